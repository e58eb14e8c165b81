"""One laser scan: from its beams to a refined step, sightings of submaps, and moving objects."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..config import Config
from ..data import LaserScan
from ..estimator.drops import Drops
from ..estimator.protocol import Verdict
from ..maps.key_scans import KeyScan
from ..maps.tree import Map
from ..maths.geometry import IDENTITY, Array, Pose, between, compose, inverse
from ..maths.motion import chain_noise
from ..step_input import STILL, CheckedBox, Motion, Observation
from .beams import OwnParts, Returns, half_sweep, returns_of
from .global_search import GlobalSearch
from .laser_odometry import KEY_STEP, LaserOdometry
from .mapper import Mapper
from .movers import Mover, Movers
from .surfaces import Surface, surface_of

_MOST_LIDARS = 8
_SILENCE = 1.0  # s after which the wheels' odometry is on its own
_LOST_AFTER = 6  # key scans that contradict the map
_ADRIFT = 12  # key scans without a match, in a fixed map or since the robot was put somewhere
_POOR_FIT, _IN_DOUBT = 0.3, 0.25  # and s between key scans then, even if the robot stands
_FROZEN = 0.2  # m or rad of odometry during which a frame repeats
_MOVER_NOISE = np.diag([0.1, 0.1, 100.0]) ** 2  # m: legs swing about a person's centre
_PERSON_HEIGHT = 1.7
_FOUND = np.diag([3.0, 3.0, 0.2]) ** 2  # wide enough to say nothing about where the map itself lies


@dataclass
class _Lidar:
    own_parts: OwnParts = field(default_factory=OwnParts)
    pose: Pose = IDENTITY  # the odometry's, at its last scan,
    key: Pose | None = None  # and at its last key scan
    key_time: float = -math.inf
    frame: bytes = b""
    repeated: float = 0.0


class LaserFrontEnd:
    """It knows the filter as a source of poses and of the map, and hands it observations."""

    def __init__(self, config: Config, drops: Drops, prior: Map | None) -> None:
        self._config, self._drops = config, drops
        self._odometry, self._movers = LaserOdometry(config.motion == "free"), Movers()
        self.mapper = Mapper(prior, config.localization)
        self._search: GlobalSearch | None = None
        self._earlier: tuple[Pose, Array] | None = None  # the odometry's frame, before a given pose
        self._lidars: dict[str, _Lidar] = {}
        self._since, self._t = STILL, -math.inf  # the odometry since the last laser scan
        self._claimed = STILL  # what the filter has been given of that
        self._source, self._found = "", list[Mover]()
        self._returns = Returns(np.empty(0, complex), np.empty(0, int), 0j, 0.0)
        self._surface = Surface(self._returns.points, self._returns.points)

    @property
    def is_ambiguous(self) -> bool:
        return bool(self._search and self._search.is_ambiguous)

    @property
    def twist(self) -> Pose:
        return self._odometry.twist

    @property
    def is_lost(self) -> bool:
        return self.mapper.revisits.contradictions >= _LOST_AFTER

    def verdict(self, of_filter: Verdict, t: float) -> Verdict:
        return of_filter._replace(
            is_aided=of_filter.is_aided or (t == self._t and self._odometry.fit > 0),
            is_ambiguous=of_filter.is_ambiguous or not self.mapper.revisits.is_verified,
            contradicts_map=of_filter.contradicts_map or self.is_lost,
        )

    def passing(self, t: float, motion: Motion) -> Motion:
        """A step to another sensor's scan. The next laser scan will mend its error."""
        self._since = _chained(self._since, motion)
        noise = motion.noise if t > self._t + _SILENCE else STILL.noise
        self._claimed = _chained(self._claimed, Motion(motion.step, noise))
        return motion if t > self._t + _SILENCE else Motion(motion.step, noise)

    def match(self, scan: LaserScan, motion: Motion, twist: Pose | None) -> Motion:
        """Returns the step to this scan, as the filter is to take it.

        `twist` is the odometry's during the sweep.
        """
        name = (
            scan.source if len(self._lidars) < _MOST_LIDARS or scan.source in self._lidars else ""
        )
        lidar, odometry = self._lidars.setdefault(name, _Lidar()), self._odometry
        whole, claimed = _chained(self._since, motion), self._claimed
        self._since = self._claimed = STILL
        self._t, self._source, guess = scan.t, name, compose(odometry.pose, whole.step)
        own_step = between(lidar.pose, guess)
        hidden = lidar.own_parts.hidden(scan.ranges, own_step[2]) | self._is_frozen(
            lidar, scan, own_step
        )
        returns = returns_of(scan, twist or odometry.twist, hidden)

        # Movers are kept out of the match by the odometry's guess, and then found by the match.
        expected = self._movers.expected(returns, guess)
        surface = surface_of(returns.points[~expected])
        matched = odometry.follow(scan.t, surface, whole, 0.0 if twist else half_sweep(scan))
        self._found, moving = self._movers.find(scan.t, name, returns, odometry.pose)
        self._returns, lidar.pose = returns._replace(points=returns.points[~moving]), odometry.pose
        self._surface = surface_of(self._returns.points)
        if self.mapper.path:
            self.mapper.path.add(scan.t, odometry.pose)
        if any(claimed.noise):  # the laser has been silent, and the filter has gone on without it
            return motion
        return Motion(between(claimed.step, matched.step), matched.noise)

    def search(self, snapshot: Callable[[], Map] | None) -> tuple[Pose, Array] | None:
        """The robot's pose and its covariance, if it was being looked for and has been found.

        `snapshot` is the filter's map, or None while the robot has no pose at all.
        """
        mapper = self.mapper
        may_be_wrong = self._config.localization or not mapper.revisits.is_verified
        is_adrift = may_be_wrong and mapper.count > mapper.revisits.matched + _ADRIFT
        if snapshot and not (self.is_lost or is_adrift):
            self._search = None
            return None
        if self._earlier and not mapper.revisits.is_verified:
            # The map has not confirmed the given pose. On new ground a search could only find a
            # place that looks alike.
            return compose(self._earlier[0], self._odometry.pose), self._earlier[1]
        if snapshot:
            mapper.refresh(snapshot)
        self._search = self._search or GlobalSearch()
        pose = self._search.step(self._surface, self._odometry.pose, mapper.submaps, mapper.origins)
        return pose and (pose, _FOUND)

    def remember(self, pose: Pose, covariance: Array) -> None:
        """Where the robot was believed to be when it was given a pose, in case that one fails."""
        if self.mapper.revisits.is_verified:
            frame = compose(pose, inverse(compose(self._odometry.pose, self._claimed.step)))
            self._earlier = None if self.mapper.is_in_doubt else (frame, covariance)

    def placed(self, is_verified: bool) -> None:
        """The robot has been put somewhere."""
        self._search = None
        self.mapper.interrupt(is_verified)
        for lidar in self._lidars.values():
            lidar.key = None

    def observation(self, pose: Pose | None, snapshot: Callable[[], Map]) -> Observation:
        """Of the last scan. `pose` is the robot's in the map, if it has one."""
        lidar, odometry, returns = self._lidars[self._source], self._odometry, self._returns
        x, y, turn = between(lidar.key, odometry.pose) if lidar.key else (math.inf, 0.0, 0.0)
        has_moved, sightings = max(math.hypot(x, y), abs(turn)) > KEY_STEP, []
        is_in_doubt = odometry.fit < _POOR_FIT or (pose and self.mapper.is_in_doubt)
        if len(self._surface.points) and (
            has_moved or (is_in_doubt and self._t > lidar.key_time + _IN_DOUBT)
        ):
            odometry.add_key(self._surface)
            lidar.key, lidar.key_time = odometry.pose, self._t
            if pose:
                self.mapper.refresh(snapshot)
                scan = KeyScan(0, IDENTITY, returns.sensor, returns.points.astype(np.complex64))
                sightings = self.mapper.add(
                    self._surface, scan, pose, odometry.pose, len(self._lidars)
                )
        boxes = list(map(_box, self._found)) if self._config.track_objects else []
        source = self._source or "laser"
        return Observation.empty(
            self._t, boxes=boxes, source=source, origin=returns.sensor, submaps=sightings
        )

    def _is_frozen(self, lidar: _Lidar, scan: LaserScan, step: Pose) -> bool:
        frame = scan.ranges.tobytes()
        lidar.repeated = (lidar.repeated + math.hypot(*step)) * (frame == lidar.frame)
        lidar.frame = frame
        is_frozen = lidar.repeated > 0 and bool(np.isfinite(scan.ranges).any())
        if is_frozen and lidar.repeated > _FROZEN:
            detail = f"the frame from {scan.source or 'the laser'} repeats while the robot moves"
            self._drops.add("frozen_frame", detail)
        return is_frozen


def _chained(first: Motion, second: Motion) -> Motion:
    end = compose(first.step, second.step)
    moved = complex(end[0] - first.step[0], end[1] - first.step[1])
    return Motion(end, chain_noise(first.noise, first.step[2], moved, second.noise))


def _box(mover: Mover) -> CheckedBox:
    size = mover.width, mover.width, _PERSON_HEIGHT * mover.is_person
    pose, class_id = (mover.place.real, mover.place.imag, 0.0), "person" * mover.is_person
    return CheckedBox("", pose, size, _MOVER_NOISE.copy(), class_id=class_id, oriented=False)
