"""The recording as the filter's best hypothesis finally has it, which is where `batch` starts.

Least squares cannot tell a receiver that leaps from wheels that spin: each is a minimum of a robust
cost. The filter has weighed those accounts, so its last word decides.
"""

import cmath
from dataclasses import dataclass, replace

import numpy as np

from ..association.integrity import SENSOR, WHEELS
from ..calibration.sensors import SensorKey, Sensors
from ..data import UNKNOWN_VARIANCE, UNKNOWN_YAW_VARIANCE
from ..estimator.faults import FRAME, Faults
from ..estimator.protocol import Start
from ..maths.geometry import IDENTITY, Array, Pose, between, compose, inverse
from ..step_input import LIDAR, RECEIVER, Motion, Observation, ScanMatches

_ANYWHERE = np.diag([UNKNOWN_VARIANCE, UNKNOWN_VARIANCE, UNKNOWN_YAW_VARIANCE])
_TURNED = 0.3  # rad; no update turns the robot further, unless the whole map turns with it
_COVERED = 3.0  # σ


@dataclass
class Step:
    """One observation, with the motion before it and what the filter made of both."""

    motion: Motion
    observation: Observation
    predicted: Pose
    std: float  # of that position
    pose: Pose
    placement: tuple[Pose, Array] | None
    applied: list[float]  # the states of `priors.SENSOR` for which it was corrected
    matches: ScanMatches | None
    refined: Motion  # by those
    is_slipping: bool = False  # the wheels were wrong about the motion
    is_off: bool = False  # its position or its scan match is wrong

    def residual(self, pose: Pose) -> complex:
        """Of its position, if the robot had this pose."""
        if not (position := self.observation.position):
            return 0j
        return position.place - complex(*pose[:2]) - cmath.rect(1.0, pose[2]) * position.mount


class Account:
    """`steps` have their faults marked. They and the `start` are in the map's final frame."""

    def __init__(self, steps: list[Step], start: Start, faults: Faults, sensors: Sensors) -> None:
        self.steps = [replace(step) for step in steps]
        self.start = start.pose, start.covariance
        self.has_positions = any(step.observation.position for step in steps)
        self.is_by_course = start.config.motion == "free" and not any(
            step.matches or step.observation.landmark_ids for step in steps
        )
        """Nothing but positions shows how the robot moves."""
        self.is_lidar_alone = all(step.observation.kind == LIDAR for step in steps)

        rows: dict[SensorKey, list[int]] = {}
        for row, step in enumerate(steps):
            rows.setdefault(sensors.of(step.observation).key, []).append(row)
        culprits: dict[SensorKey, dict[float, str]] = {key: {} for key in rows}
        for t, key, culprit in faults:
            culprits[key].setdefault(t, culprit)
        is_loaded = bool(start.map and not start.map.is_empty)
        for key, own in rows.items():
            found = [culprits[key].get(steps[row].observation.t, "") for row in own]
            if key[0] == RECEIVER:
                _settle(found, [steps[row] for row in own])
            self._mark(own, found)
        if self.has_positions and not is_loaded:
            judged = (t for key, own in culprits.items() if key[0] == RECEIVER for t in own)
            self._carry(min(judged, default=np.inf))

    def _mark(self, rows: list[int], culprits: list[str]) -> None:
        """Of one sensor's steps. The wheels have erred at some time since its last one."""
        for before, row, culprit in zip([rows[0] - 1, *rows], rows, culprits, strict=False):
            self.steps[row].is_off = culprit == SENSOR
            for step in self.steps[before + 1 : row + 1] if culprit == WHEELS else ():
                step.is_slipping = True

    def _carry(self, settled: float) -> None:
        """Undo the leaps by which the filter laid its map on the positions.

        It did so up to the time `settled`, and whenever it found another heading. A pose that was
        given before such a leap no longer says anything.
        """
        frame, is_carried = IDENTITY, False
        for step in reversed(self.steps):
            is_turned = abs(between(step.predicted, step.pose)[2]) > _TURNED
            step.pose = compose(frame, step.pose)
            if step.observation.position and (step.observation.t <= settled or is_turned):
                frame, is_carried = compose(step.pose, inverse(step.predicted)), True
            if step.placement and is_carried:
                step.placement = compose(frame, step.placement[0]), _ANYWHERE
        self.start = compose(frame, self.start[0]), _ANYWHERE


def _settle(culprits: list[str], steps: list[Step]) -> None:
    """Revise one receiver's disputes: those that it has won, and one that is open at the end.

    At the start, and after a long outage, its positions were believed with little to check them by.
    They were wrong if the dispute outlasted them. Any other that it has won began with a slip.
    """
    times, stds = np.array([(step.observation.t, step.std) for step in steps]).T
    innovations = [step.residual(step.predicted) for step in steps]
    for end, culprit in enumerate(culprits):
        is_won = culprit == FRAME
        if not (is_won or (culprit == SENSOR and end == len(times) - 1)):
            continue
        first = end
        while first and culprits[first - 1] == SENSOR:
            first -= 1
        leap = innovations[first]
        start = np.flatnonzero(_COVERED * stds[:first] > abs(leap)).max(initial=0)
        # A leap back towards the dead reckoning speaks for the later positions too.
        is_won |= not start or abs(innovations[start] + leap) < abs(innovations[start])
        is_outlasted = start < first and times[first] - times[start] < times[end] - times[first]
        if is_won and is_outlasted:
            culprits[start : end + 1] = [SENSOR] * (first - start) + [""] * (end + 1 - first)
        elif culprit == FRAME:
            culprits[first : end + 1] = [WHEELS * (first < end)] + [""] * (end - first)
