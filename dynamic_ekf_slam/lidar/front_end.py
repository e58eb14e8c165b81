"""One laser scan: from its beams to a match with the last few scans, and to moving objects."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..calibration.sensors import Movement, Sensor, SensorKey
from ..data import LaserScan
from ..maths.geometry import Pose, between, compose
from ..maths.motion import chain_noise
from ..step_input import STILL, CheckedBox, Motion, ScanMatches
from .beams import Returns, duration, returns_of
from .laser_odometry import LaserOdometry
from .movers import Mover, Movers
from .surfaces import Surface, surface_of

_KEY_STEP = 0.3  # m or rad from one key scan of a lidar to its next
_POOR_FIT, _IN_DOUBT = 0.3, 0.25  # and s between key scans then, even if the robot stands
_NEW_SWEEP = 0.005  # s by which a sweep time must change for earlier scans to be mended
_MOVER_NOISE = np.diag([0.1, 0.1, 100.0]) ** 2  # m: legs swing about a person's centre
_PERSON_HEIGHT = 1.7


class MatchedScan(NamedTuple):
    matches: ScanMatches
    correction: Pose  # of the predicted pose
    returns: Returns  # of what stands
    surface: Surface  # the same
    boxes: list[CheckedBox]


@dataclass
class _Lidar:
    sweep_error: float  # that its key scans have been corrected for
    key: Pose | None = None  # in the laser odometry's frame
    key_time: float = -math.inf


class LidarFrontEnd:
    """Of all the robot's lidars. It is given the predicted motion, and returns measurements."""

    def __init__(self, has_odometry: bool) -> None:
        self._has_odometry = has_odometry
        self.odometry, self._movers = LaserOdometry(), Movers()
        self._lidars: dict[SensorKey, _Lidar] = {}
        self._prediction = STILL  # since the last laser scan

    @property
    def lidars(self) -> int:
        return len(self._lidars)

    def predict(self, motion: Motion) -> None:
        step, noise = self._prediction[:2]
        end = compose(step, motion.step)
        moved = complex(end[0] - step[0], end[1] - step[1])
        self._prediction = Motion(end, chain_noise(noise, step[2], moved, motion.noise))

    def match(self, scan: LaserScan, sensor: Sensor, movement: Movement) -> MatchedScan:
        odometry, prediction, self._prediction = self.odometry, self._prediction, STILL
        lidar = self._lidars.setdefault(sensor.key, _Lidar(sensor.errors[-1]))
        if abs(change := sensor.errors[-1] - lidar.sweep_error) > _NEW_SWEEP:
            odometry.revise_sweep(sensor.key, change)
            lidar.sweep_error += change
        returns, guess = returns_of(scan, sensor, movement), compose(odometry.pose, prediction.step)

        # Movers are kept out of the match by the predicted pose, and then found by the match.
        expected = self._movers.expected(returns, guess)
        surface = surface_of(returns.points[~expected], returns.flows[~expected])
        middle = 0.0 if self._has_odometry else 0.5 * duration(scan) - sensor.geometry.delay
        matches = odometry.follow(scan.t, surface, prediction, sensor.sweep_std, middle)
        if (match := odometry.match) and match.sweep_error:
            points = returns.points + match.sweep_error * returns.flows
            returns = returns._replace(points=points, flows=match.sweep_doubt * returns.flows)
            surface = surface.swept(match.sweep_error)
            surface = surface._replace(flows=match.sweep_doubt * surface.flows)
        movers, moving = self._movers.find(scan.t, sensor.name, returns, odometry.pose)
        returns = returns._replace(points=returns.points[~moving], flows=returns.flows[~moving])
        if (moving != expected).any():
            surface = surface_of(returns.points, returns.flows)
        correction = between(guess, odometry.pose)
        return MatchedScan(matches, correction, returns, surface, list(map(_box, movers)))

    def keep_if_key(self, scan: MatchedScan, sensor: Sensor, t: float, is_in_doubt: bool) -> None:
        """A key scan joins the local map, and is the one to be compared with the submaps."""
        lidar, odometry = self._lidars[sensor.key], self.odometry
        x, y, turn = between(lidar.key, odometry.pose) if lidar.key else (math.inf, 0.0, 0.0)
        is_in_doubt |= not odometry.match or odometry.match.fit < _POOR_FIT
        has_moved = max(math.hypot(x, y), abs(turn)) > _KEY_STEP
        is_due = has_moved or (is_in_doubt and t > lidar.key_time + _IN_DOUBT)
        if is_due and len(scan.surface.points):
            odometry.add_key(sensor.key, scan.surface)
            lidar.key, lidar.key_time, scan.matches.is_key = odometry.pose, t, True

    def note_placed(self) -> None:
        """The next scans are to be compared with the submaps at once."""
        for lidar in self._lidars.values():
            lidar.key = None


def _box(mover: Mover) -> CheckedBox:
    size = mover.width, mover.width, _PERSON_HEIGHT * mover.is_person
    pose, class_id = (mover.place.real, mover.place.imag, 0.0), "person" * mover.is_person
    return CheckedBox("", pose, size, _MOVER_NOISE.copy(), class_id=class_id, oriented=False)
