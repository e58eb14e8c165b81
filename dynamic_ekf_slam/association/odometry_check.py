"""Whether the sensors move as the odometry says, within what any calibration could explain.

A mirrored or reversed sensor is far outside the priors of the calibration, and the filter may put
each step down to a push. So the estimated motion, with all of its corrections, is compared with the
reported one, window by window. Turns and travel have a sum each, since a mirrored sensor agrees on
a straight.
"""

import math

from ..maths.geometry import IDENTITY, Pose, between, compose, wrap
from .integrity import Cusum

_SHORTEST = 0.5  # s
_TURN, _TRAVEL = 0.12, 0.5  # rad and m, in a window
_CALIBRATION = 0.35  # of the motion
_JITTER = 0.2  # s, of the stamps
_LEAST_ERROR = 0.03, 0.1  # rad and m
_AGREEING = 1.5  # log-odds of a window without any error
_STRONGEST = 7.0  # log-odds of one window: a push or a closed loop must not be enough


class _Window:
    def __init__(self, t: float, start: Pose | None) -> None:
        self.t, self.start = t, start
        self.reported = IDENTITY
        self.rate = 0.0  # the highest
        self.blind = 0.0  # the longest time without a correction, in `_SHORTEST`s
        self.variance = 0.0  # of the corrections that a sound filter would have made


class OdometryCheck:
    def __init__(self) -> None:
        self.turns = self.travel = Cusum()
        self._t = -math.inf
        self.skip()

    def skip(self) -> None:
        """The pose has been set, which is no motion."""
        self._turn, self._travel = _Window(0.0, None), _Window(0.0, None)

    def follow(self, reported: Pose, turn: float, dt: float) -> None:
        """`reported` is the odometry's step as it was given, and `turn` the calibrated one."""
        if dt > 0:
            self._turn.rate = max(self._turn.rate, abs(reported[2]) / dt)
            self._travel.rate = max(self._travel.rate, math.hypot(*reported[:2]) / dt)
        self._turn.reported = 0.0, 0.0, self._turn.reported[2] + reported[2]
        self._travel.reported = compose(self._travel.reported, (*reported[:2], turn))

    def compare(self, t: float, pose: Pose, position_gain: float, yaw_gain: float) -> None:
        """With a pose that a sensor has corrected, and lowered the variances of by these gains."""
        blind, self._t = (t - self._t) / _SHORTEST, t
        window = self._turn
        window.blind = max(window.blind, blind)
        window.variance += max(yaw_gain, 0.0)
        size = abs(window.reported[2])
        if window.start and size > _TURN and t > window.t + _SHORTEST:
            error = wrap(pose[2] - window.start[2] - window.reported[2])
            self.turns = self.turns.after(_evidence(error, size, window, _LEAST_ERROR[0]))
            window.start = None
        if not window.start:
            self._turn = _Window(t, pose)

        window = self._travel
        window.blind = max(window.blind, blind)
        window.variance += max(position_gain, 0.0)
        size = math.hypot(*window.reported[:2])
        if window.start and size > _TRAVEL and t > window.t + _SHORTEST:
            error = math.dist(between(window.start, pose)[:2], window.reported[:2])
            self.travel = self.travel.after(_evidence(error, size, window, _LEAST_ERROR[1]))
            window.start = None
        if not window.start:
            self._travel = _Window(t, pose)


def _evidence(error: float, size: float, window: _Window, least: float) -> float:
    variance = (_CALIBRATION * size) ** 2 + least**2 + (_JITTER * window.rate) ** 2
    # The filter may have learnt a noise so large that it would explain anything.
    variance += min(window.variance, (_CALIBRATION * size) ** 2 * window.blind)
    return min(0.5 * error**2 / variance - _AGREEING, _STRONGEST)
