"""The tracking state, and the hint that goes with it."""

import math

from ..association.integrity import SENSOR, WHEELS
from ..data import DEAD_RECKONING, GOOD, LOST, UNSURE
from ..estimator.protocol import MAP, TURNS, Verdict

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
_OVERRULED = {
    WHEELS: "the wheels disagree with {0}, which is being followed; are they slipping, or is the "
    "mount of {0} wrong, or does it see only what moves with the robot?",
    SENSOR: "{0} disagrees with the wheels, which are being followed; is it disturbed, as by a "
    "reflection or by something large that moves, or was the robot carried?",
}


class Tracking:
    def __init__(self) -> None:
        self.hints: dict[str, str] = {}
        """At most one, under the state that it explains."""
        self._is_ambiguous = False
        self._aided_at, self._placed_at = math.nan, -math.inf

    def begin(self, t: float) -> None:
        """The first odometry starts the wait for something fixed."""
        if not math.isfinite(self._aided_at):
            self._aided_at = t

    def placed(self, t: float) -> None:
        self.hints, self._is_ambiguous, self._placed_at = {}, False, t
        self._aided_at = t

    def update(self, t: float, verdict: Verdict) -> None:
        self._is_ambiguous = verdict.is_ambiguous
        if verdict.is_aided:
            self._aided_at = t
        if verdict.contradicts == MAP:
            if self.hints.get(LOST) not in (_MISPLACED, _DISPLACED):
                is_recent = t < self._placed_at + _AFTER_A_POSE
                self.hints = {LOST: _MISPLACED if is_recent else _DISPLACED}
        elif verdict.contradicts:
            self.hints = {LOST: _MIRRORED if verdict.contradicts == TURNS else _ASTRAY}
        elif dispute := verdict.dispute:
            sensor = repr(dispute.source) if dispute.source else "the sensor"
            self.hints = {UNSURE: _OVERRULED[dispute.loser].format(sensor)}
        else:
            self.hints = {}

    def at(self, t: float) -> str:
        if self.hints:
            return next(iter(self.hints))
        if self._is_ambiguous:
            return UNSURE
        return DEAD_RECKONING if t > self._aided_at + _UNAIDED else GOOD
