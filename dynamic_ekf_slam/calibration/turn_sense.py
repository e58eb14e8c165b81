"""Compares the odometry's turns with the estimated ones, to find a mirrored sensor.

A gain of −1 is far outside the prior of the calibration's state, and the filter may put each turn
down to a push. So this regresses the sine of the estimated turn of the last seconds, with all of
its corrections, on the sine of the reported one.
"""

import math
from collections import deque

_WINDOW, _WIDEST = 5.0, 2.0  # s, and rad of the reported turn
_ENOUGH, _MEMORY = 0.3, 20.0  # s with a right angle in the window


class TurnSense:
    def __init__(self) -> None:
        self._past: deque[tuple[float, float, float]] = deque()  # time, reported and estimated yaw
        self._t = self._reported = self._squares = self._products = 0.0

    @property
    def gain(self) -> float:
        return self._products / self._squares if self._squares > _ENOUGH else 1.0

    def follow(self, turn: float, dt: float) -> None:
        self._reported += turn
        self._t += dt

    def skip(self) -> None:
        """The pose has been set, which is no turn."""
        self._past.clear()

    def compare(self, yaw: float) -> None:
        """With a heading that rests on landmarks."""
        past, t = self._past, self._t
        if past and t == past[-1][0]:  # no odometry since, so the window would never empty
            return
        dt = min(t - past[-1][0], 1.0) if past else 0.0
        past.append((t, self._reported, yaw))
        while t - past[0][0] > _WINDOW or abs(self._reported - past[0][1]) > _WIDEST:
            past.popleft()
        reported, estimated = math.sin(self._reported - past[0][1]), math.sin(yaw - past[0][2])
        fade = math.exp(-(reported**2) * dt / _MEMORY)
        self._squares = fade * self._squares + reported**2 * dt
        self._products = fade * self._products + reported * estimated * dt
