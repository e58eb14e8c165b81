"""The robot's motion when there is no odometry: a smooth course, or none at all."""

import math

from ..data import Estimate
from ..maths.geometry import IDENTITY, Pose, as_pose, between, step_at
from ..maths.motion import FREE_ACCELERATION, FREE_TWIST_STD
from ..step_input import Motion

_MEMORY = 0.2  # s, of the twist
_LONGEST_COAST = 2.0  # s; a longer gap is a pause in the input, or a clock that was set


class FreeMotion:
    """It guesses each step from the last estimates. The default filter keeps a twist of its own."""

    def __init__(self) -> None:
        self.twist = IDENTITY
        self._t = math.nan
        self._last: Estimate | None = None
        self.stds: tuple[float, ...] = FREE_TWIST_STD

    def advance(self, t: float, twist: Pose | None) -> Motion:
        """`twist` is a laser's, which knows better."""
        dt, self._t = 0.0 if math.isnan(self._t) else min(t - self._t, _LONGEST_COAST), t
        step = step_at(twist or self.twist, dt)
        xx, yy, tt = (
            (std**2 + push**2 * dt) * dt**2 + 1e-12
            for std, push in zip(self.stds, FREE_ACCELERATION, strict=True)
        )
        return Motion(step, (xx, 0.0, 0.0, yy, 0.0, min(tt, 1.0)), None, dt)

    def follow(self, estimate: Estimate) -> None:
        last, self._last = self._last, estimate
        if last and (dt := estimate.t - last.t) > 0:
            step, share = (
                between(as_pose(last.pose), as_pose(estimate.pose)),
                -math.expm1(-dt / _MEMORY),
            )
            x, y, yaw = (
                old + share * (new / dt - old) for old, new in zip(self.twist, step, strict=True)
            )
            self.twist = x, y, yaw
            self.stds = tuple(push * math.sqrt(_MEMORY) for push in FREE_ACCELERATION)

    def forget(self) -> None:
        """The pose is about to leap."""
        self._last = None
