"""The tracking state, and the hint that goes with `lost`."""

import math

from ..data import DEAD_RECKONING, GOOD, LOST, UNSURE
from ..estimator.protocol import Verdict

_UNAIDED = 3.0  # s with nothing fixed in view, after which the robot is dead reckoning
_AFTER_A_POSE = 10.0  # s for which a contradiction is put down to an initial pose

NOT_FOUND = "not yet found in the loaded map; show it known landmarks, or send initialpose"
AMBIGUOUS = "not yet found: what is seen fits several places in the loaded map; send initialpose"
_MIRRORED = (
    "lost: the detections turn against the odometry; is the sensor upside down or mirrored, "
    "or has the odometry's turn the wrong sign?"
)
_MISPLACED = "lost: what is seen does not fit the map at the initial pose; send a better one"
_DISPLACED = (
    "lost: the mapped landmarks are not where they should be; was the robot pushed or carried, or "
    "has the place changed? Drive past known landmarks, or send initialpose"
)
_ASTRAY = (
    "lost: the detections do not move as the odometry says; check the sensor's mount, the units "
    "and the stamps of both"
)


class Tracking:
    def __init__(self) -> None:
        self.hint, self._is_ambiguous = "", False
        self._aided_at, self._placed_at = math.nan, -math.inf

    def begin(self, t: float) -> None:
        """The first odometry starts the wait for something fixed."""
        if not math.isfinite(self._aided_at):
            self._aided_at = t

    def placed(self, t: float) -> None:
        self.hint, self._is_ambiguous, self._placed_at = "", False, t
        self._aided_at = t

    def update(self, t: float, verdict: Verdict) -> None:
        self._is_ambiguous = verdict.is_ambiguous
        if verdict.is_aided:
            self._aided_at = t
        if verdict.turn_gain < -0.3:
            self.hint = _MIRRORED
        elif verdict.contradicts_odometry:
            self.hint = _ASTRAY
        elif not verdict.contradicts_map:
            self.hint = ""
        elif self.hint not in (_MISPLACED, _DISPLACED):
            self.hint = _MISPLACED if t < self._placed_at + _AFTER_A_POSE else _DISPLACED

    def at(self, t: float) -> str:
        if self.hint:
            return LOST
        if self._is_ambiguous:
            return UNSURE
        return DEAD_RECKONING if t > self._aided_at + _UNAIDED else GOOD
