"""The odometry after the landmarks have overruled it: it is not trusted for a while."""

import math
from collections import deque

import numpy as np

from ..estimator.drops import Drops
from ..maths.geometry import IDENTITY, Array, Pose, compose, pose_rotation
from ..step_input import Motion
from .state.gaussian import Gaussian

_RECENT = 10  # scans in which a slip builds up until it is noticed
_DISTRUST = 3.0  # s
_ALONG_ITS_PATH = 4.0  # variance, in squared steps: the wheels may turn while the robot does not
_ANY_WAY = 0.05  # the same, in any direction
_LOST_YAW_STD = 0.3  # rad; an update cannot be linearised over more


class Slip:
    def __init__(self, state: Gaussian, drops: Drops) -> None:
        self._state, self._drops = state, drops
        self._steps: deque[Pose] = deque([IDENTITY], maxlen=_RECENT)
        self._distrust = 0.0

    def allowed_for(self, motion: Motion, dt: float) -> Motion:
        self._steps.append(motion.step)
        if self._distrust <= 0:
            return motion
        self._distrust -= dt
        noise = (motion.covariance + _ALONG_ITS_PATH * _doubt(np.array(motion.step)))[
            np.triu_indices(3)
        ]
        return Motion(
            motion.step,
            tuple(noise.tolist()),
            motion.travel and motion.travel._replace(sound=False),
        )

    def reach(self, ranges: Array) -> Array:
        """How far the latest steps, had they not happened, would displace landmarks."""
        x, y, turn = abs(np.array(self._steps)).sum(axis=0)
        return math.hypot(x, y) + turn * ranges

    def overrule(self, correction: Pose, miss: float, reach: float) -> None:
        """Carry the ego by `correction`, and leave it loose enough for the landmarks to place it.

        They lie `reach` away, and were off by `miss` in a way that no slip explains.
        """
        state = self._state
        pose = compose(correction, state.pose)
        yaw_std = min(_LOST_YAW_STD, miss / max(reach, 1e-3))
        recent = pose_rotation(pose[2]) @ np.sum(self._steps, axis=0)
        noise = np.diag([miss**2, miss**2, yaw_std**2]) + _doubt(recent)
        state.transform(state.ego.rows, np.array(pose), np.eye(3), noise)
        self.distrust()

    def distrust(self) -> None:
        self._drops.add("odometry_overruled", "the landmarks agree that the odometry has slipped")
        self._distrust = _DISTRUST


def _doubt(step: Array) -> Array:
    length = step[0] ** 2 + step[1] ** 2
    return np.outer(step, step) + _ANY_WAY / _ALONG_ITS_PATH * np.diag(
        [length, length, step[2] ** 2]
    )
