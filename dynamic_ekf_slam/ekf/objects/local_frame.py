"""A frame that is right over a few seconds, and never leaps, as `odom` is.

The filter's world turns and shifts as a whole when a loop closes or the calibration changes. What
judges a thing's motion from its last positions needs a frame that does not. This one hangs on a
recent clone of the robot's pose. It follows the calibration as it is reported, for the filter's own
gives way to a car that pulls out, which would then seem to stand.
"""

import cmath
import math

import numpy as np

from ...maths.geometry import IDENTITY, Pose, as_pose, compose, inverse
from ...maths.sensing import relative_pose
from ..hypothesis import Hypothesis
from ..learning import Learning
from ..state.gaussian import Gaussian

_CLONE = ("clone", 0), ("clone", 1)
_RENEWAL = 2.0  # s


class LocalFrame:
    def __init__(self, learning: Learning) -> None:
        self._learning = learning
        self._home: Gaussian | None = None  # the state that holds the clone
        self._cloned_at, self._clone = -math.inf, IDENTITY  # when, and its pose in this frame
        self.from_world = IDENTITY
        """Carries the filter's world into this frame."""

    def place(self, point: complex) -> complex:
        x, y, yaw = self.from_world
        return complex(x, y) + cmath.rect(1.0, yaw) * point

    def follow(self, best: Hypothesis, t: float) -> Pose:
        """After an update. Returns how the filter's world has moved since the last call."""
        state, before = best.state, self.from_world
        if state is self._home:
            rows = np.concatenate([state.rows(_CLONE)[:3], state.ego.pose_rows])
            step, *jacobians = relative_pose(*state.mean[rows].reshape(2, 3))
            step += np.hstack(jacobians).dot(self._learning.change(best, rows))
            self.from_world = compose(compose(self._clone, as_pose(step)), inverse(state.pose))
        if state is not self._home or t > self._cloned_at + _RENEWAL:
            self.release()
            state.copy_ego(_CLONE)
            self._home, self._cloned_at = state, t
            self._clone = compose(self.from_world, state.pose)
        return compose(inverse(self.from_world), before)

    def release(self, leap: Pose = IDENTITY) -> None:
        """Give up the clone. The world has moved by the `leap`."""
        if self._home:
            self._home.remove(_CLONE)
        self._home, self.from_world = None, compose(self.from_world, inverse(leap))
