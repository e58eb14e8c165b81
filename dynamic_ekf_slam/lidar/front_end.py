"""One laser scan: from its beams to a match with the last few scans, and to moving objects."""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..calibration.kinds import WALKER, kind_named
from ..calibration.sensors import Movement, Sensor, SensorKey
from ..data import LaserScan
from ..maps.key_scans import KeyScan
from ..maths.geometry import IDENTITY, Array, Pose, between, compose, inverse, pose_rotation
from ..maths.motion import chain_noise
from ..step_input import STILL, CheckedBox, Motion, Observation, Outline, ScanMatches
from .beams import FieldOfView, Returns, duration, returns_of
from .claims import ON_MAP
from .free_space import View, evidence
from .laser_odometry import LaserOdometry
from .motion_detection import MotionDetector, Reported
from .mover import Footprint, Mover
from .segments import Segments, segments_of
from .surfaces import Patch, Surface, carried

_KEY_STEP = 0.3  # m or rad from one key scan of a lidar to its next
_POOR_FIT, _IN_DOUBT = 0.3, 0.25  # and s between key scans then, even if the robot stands
_REVIEW, _CHANGED, _STANDING_WEIGHT = 1.0, 4, 6  # s; points; and the scans that one counts as
_NEW_SWEEP = 0.005  # s by which a sweep time must change for earlier scans to be mended
_REPORTED_FOR, _PARKED_SAY = 0.25, 0.2  # s; and the share of its say that a reported vehicle has
_DEPTH = 0.15  # of its range, by which a detector's box may be off
_PACE = 0.3  # of the robot's speed, within which a mover keeps pace
_PERSON, _THINNEST = (0.5, 0.5, 1.7), 0.3  # m
_WIDELY = 7.0  # times the usual parallax: a person's legs may be half a metre from the track
_UNSEEN = 3.0  # m of noise, along a side that shows no edge


class Clearing(NamedTuple):
    """Where movers have been, and what is seen to stand. Both are in the odometry's frame."""

    footprints: list[Footprint]
    standing: Patch

    def erases(self, points: Array) -> Array:
        is_inside = np.any([each.holds(points) for each in self.footprints], axis=0)
        is_inside[is_inside] = ~self.standing.covers(points[is_inside], 0.1)
        return is_inside


@dataclass
class MatchedScan:
    matches: ScanMatches
    correction: Pose  # of the predicted pose
    returns: Returns
    is_moving: Array  # for each return
    surface: Surface  # of what stands
    view: View
    boxes: list[CheckedBox]
    key: KeyScan | None = None  # what the map may keep of it, without a number or a pose
    clearing: Clearing | None = None


@dataclass
class _Lidar:
    sweep_error: float  # that its key scans have been corrected for
    view: FieldOfView = field(default_factory=FieldOfView)
    key: Pose | None = None  # in the laser odometry's frame
    key_view: View | None = None
    key_time: float = -math.inf
    reviewed: float = -math.inf
    changes: int = 0  # reviews running in which the view differed from the key scan's


class LidarFrontEnd:
    """Of all the robot's lidars. It is given the predicted motion, and returns measurements."""

    def __init__(self, has_odometry: bool) -> None:
        self._has_odometry = has_odometry
        self.odometry, self._detector = LaserOdometry(), MotionDetector()
        self._lidars: dict[SensorKey, _Lidar] = {}
        self._prediction = STILL  # since the last laser scan
        self._reported: dict[str, tuple[float, list[Reported]]] = {}  # by source

    @property
    def lidars(self) -> int:
        return len(self._lidars)

    def predict(self, motion: Motion) -> None:
        step, noise = self._prediction[:2]
        end = compose(step, motion.step)
        moved = complex(end[0] - step[0], end[1] - step[1])
        self._prediction = Motion(end, chain_noise(noise, step[2], moved, motion.noise))

    def note_boxes(self, observation: Observation) -> None:
        """A detector's, which say what may move."""
        pose = compose(self.odometry.pose, self._prediction.step)
        found = [_reported(box, observation, pose) for box in observation.boxes]
        self._reported[observation.source] = observation.t, found

    def match(self, scan: LaserScan, sensor: Sensor, movement: Movement) -> MatchedScan:
        odometry, prediction, self._prediction = self.odometry, self._prediction, STILL
        if not (lidar := self._lidars.get(sensor.key)):
            lidar = self._lidars[sensor.key] = _Lidar(sensor.errors[-1])
        if abs(change := sensor.errors[-1] - lidar.sweep_error) > _NEW_SWEEP:
            odometry.revise(lambda key: key.swept(change), sensor.key)
            lidar.sweep_error += change
        returns = returns_of(scan, sensor, movement, lidar.view)
        segments, guess = segments_of(returns), compose(odometry.pose, prediction.step)
        self._reported = {k: v for k, v in self._reported.items() if v[0] > scan.t - _REPORTED_FOR}
        reported = [each for _, own in self._reported.values() for each in own]

        # Movers are kept out of the match by the predicted pose, and then found by the match.
        self._detector.predict(scan.t)
        surface, (say, is_escort) = segments.surface, self._say(segments, guess, reported)
        voters = surface.weighted(say)
        middle = 0.0 if self._has_odometry else 0.5 * duration(scan) - sensor.geometry.delay
        matches = odometry.follow(scan.t, voters, prediction, sensor.sweep_std, middle)
        if self._has_odometry:
            matches.contested = odometry.contest(prediction.step, voters, surface.take(is_escort))
        if (match := odometry.match) and match.sweep_error:
            returns = returns._replace(points=returns.points + match.sweep_error * returns.flows)
            surface = surface.swept(match.sweep_error, match.sweep_doubt)

        is_sure = match.fit > _POOR_FIT if match else not any(prediction.step) or self._has_odometry
        pose, speed = odometry.pose, math.hypot(*odometry.twist[:2]) if is_sure else None
        view = View(scan.t, sensor.key, returns, pose)
        is_moving = self._detector.update(
            view, segments, surface.placed(pose), odometry.patch, reported, speed
        )
        matches.outlines = [each.number for each in self._detector.movers if each.is_confirmed]
        matches.refutes = self._refuter(view, pose)
        seen = [each for each in self._detector.movers if each.is_confirmed and each.seen == scan.t]
        return MatchedScan(
            matches,
            between(guess, pose),
            returns,
            is_moving[segments.rows],
            surface.take(~is_moving),
            view,
            [_box(each, pose) for each in seen],
        )

    def update_local_map(self, scan: MatchedScan, sensor: Sensor, is_in_doubt: bool) -> None:
        """Clears it of movers, and adds the scan if that is to be a key scan."""
        lidar, odometry, t = self._lidars[sensor.key], self.odometry, scan.view.t
        x, y, turn = between(lidar.key, odometry.pose) if lidar.key else (math.inf, 0.0, 0.0)
        is_in_doubt |= not odometry.match or odometry.match.fit < _POOR_FIT
        is_due = max(math.hypot(x, y), abs(turn)) > _KEY_STEP
        is_due |= is_in_doubt and t > lidar.key_time + _IN_DOUBT
        is_reviewed = not is_due and t > lidar.reviewed + _REVIEW
        if is_reviewed:
            lidar.reviewed, lidar.changes = t, (lidar.changes + 1) * _differs(lidar.key_view, scan)
        self._clear(scan, is_due or is_reviewed)
        if (is_due or lidar.changes > 1) and len(scan.surface.weights):
            odometry.add_key(sensor.key, scan.surface)
            scan.key, scan.matches.is_key = _key_scan(scan, sensor, not is_due), True
            lidar.key, lidar.key_view, lidar.changes = odometry.pose, scan.view, 0
            lidar.key_time = lidar.reviewed = t

    def note_placed(self) -> None:
        """The next scans are to be compared with the submaps at once."""
        for lidar in self._lidars.values():
            lidar.key = None

    def _say(
        self, segments: Segments, guess: Pose, reported: list[Reported]
    ) -> tuple[Array, Array]:
        """Each point's share of its say in the match, and whether it keeps pace with the robot."""
        movers, count = self._detector.movers, len(segments.labels)
        say, is_escort = np.ones(count), np.zeros(count, dtype=bool)
        placed = segments.surface.placed(guess)
        for each in reported:
            say[each.footprint.holds(placed.points)] = _PARKED_SAY
        if any(each.is_moving for each in movers):
            is_mapped = self.odometry.patch.covers(placed.points, ON_MAP)
            owners = self._detector.owners(placed, segments.labels, is_mapped)
            say[np.array([each.is_moving for each in movers] + [False])[owners]] = 0.0
            own = complex(*self.odometry.twist[:2]) * cmath.rect(1.0, guess[2])
            escorts = [m.is_rigid and abs(m.velocity - own) < _PACE * abs(own) for m in movers]
            is_escort = np.array([*escorts, False])[owners]
        return say, is_escort

    def _clear(self, scan: MatchedScan, with_present_boxes: bool) -> None:
        footprints, self._detector.footprints = self._detector.footprints, []
        for each in self._detector.movers if with_present_boxes else ():
            if each.is_confirmed and each.is_rigid and each.seen == scan.view.t:
                footprints.append(each.box._replace(half=each.box.half + (0.15 + 0.15j)))
        if not footprints:
            return
        clearing = Clearing(footprints, Patch([scan.surface.placed(self.odometry.pose)]))
        scan.clearing = clearing

        def cleared(key: Surface) -> Surface:
            return key.take(~gone) if (gone := clearing.erases(key.points)).any() else key

        self.odometry.revise(cleared)

    def _refuter(self, view: View, pose: Pose) -> Callable[[Array], Array]:
        local_map = self.odometry.patch

        def refutes(places: Array) -> Array:
            places = carried(pose, places)
            return local_map.covers(places, 0.12) | (evidence([view], places, _WIDELY).passed > 0)

        return refutes


def _differs(key: View | None, scan: MatchedScan) -> bool:
    """Whether things that stand have come or gone, or have come out from behind a mover."""
    if not key:
        return False
    gone, new = evidence([scan.view], key.points), evidence([key], scan.view.points)
    return int(gone.passed.sum() + np.count_nonzero(new.ended == 0)) >= _CHANGED


def _key_scan(scan: MatchedScan, sensor: Sensor, is_standing: bool) -> KeyScan:
    returns, reach = scan.returns, min(sensor.given.laser_clear_range / scan.returns.reach, 1.0)
    points, free = returns.points[~scan.is_moving], returns.points[scan.is_moving]
    if reach:
        free = np.append(free, returns.sensor + reach * (returns.misses - returns.sensor))
    weight = _STANDING_WEIGHT if is_standing else 1
    return KeyScan(0, IDENTITY, returns.sensor, points.astype("c8"), free.astype("c8"), weight)


def _reported(box: CheckedBox, observation: Observation, pose: Pose) -> Reported:
    place, (length, width, _) = complex(*box.pose[:2]), box.size
    beam = place - observation.origin + 1e-9
    is_walker = kind_named(box.class_id or observation.classes.get(box.object_id, "")) == WALKER
    axis, half = cmath.rect(1.0, box.pose[2]), 0.5 * complex(length, width) + (0.3 + 0.3j)
    if is_walker or not box.oriented:
        radius = 0.5 * max(length, width, _PERSON[0]) + 0.3
        axis, half = beam / abs(beam), complex(radius + _DEPTH * abs(beam), radius)
    centre = complex(carried(pose, np.array(place)))
    return Reported(Footprint(centre, axis * cmath.rect(1.0, pose[2]), half), is_walker)


def _box(mover: Mover, pose: Pose) -> CheckedBox:
    """In the robot's frame. Its length lies along its travel."""
    back, axis, half = cmath.rect(1.0, -pose[2]), mover.axis, mover.box.half
    place, noise = complex(carried(inverse(pose), np.array(mover.measured))), np.zeros((3, 3))
    noise[[0, 1, 2], [0, 1, 2]] = np.square([*np.minimum(mover.noises, _UNSEEN), 0.1])
    axes = pose_rotation(cmath.phase(axis * back))
    outline, mover.shift = Outline(mover.number, mover.shift * back, mover.velocity * back), 0j
    box = CheckedBox("", (place.real, place.imag, 0.0), _PERSON, axes @ noise @ axes.T)
    box.outline, box.oriented, box.class_id = (
        outline,
        mover.is_rigid,
        "person" * (not mover.is_rigid),
    )
    if mover.is_rigid:
        quarters = mover.quarters
        length, width = (half.imag, half.real) if quarters % 2 else (half.real, half.imag)
        box.pose = place.real, place.imag, cmath.phase(axis * back * 1j**quarters)
        box.size = max(2 * length, _THINNEST), max(2 * width, _THINNEST), 0.0
    return box
