"""A frame that is right over a few seconds, and never leaps, as `odom` is.

The filter's world turns and shifts as a whole when a loop closes or the calibration changes, and
the tracks must not take that for motion. So their frame hangs on a recent clone of the robot's
pose. It follows the calibration as it is reported, for the filter's own gives way to a car that
pulls out, which would then seem to stand.
"""

import cmath
import math

import numpy as np

from ..maths.geometry import IDENTITY, Array, as_pose, compose, pose_rotation
from ..maths.sensing import relative_pose
from ..state.keys import CLONE
from ..step_input import Motion
from .detections import Detections
from .host import Host

_COARSE = 16.0  # times the variance that such a bias adds
_RENEWAL = 2.0  # s
_UNFOUND_BIAS = 0.007  # rad in 1 s: a gyro's bias that is not known yet fakes that much motion


class LocalFrame:
    def __init__(self, host: Host) -> None:
        self._host = host
        self._cloned_at, self._clone = -math.inf, IDENTITY
        self.robot = IDENTITY
        """The robot's pose in this frame."""
        self.is_coarse = False
        """Whether the odometry's heading is noisier than any bias could make it."""
        self._noise, self._unfound = np.zeros((3, 3)), 0.0

    @property
    def step_noise(self) -> Array:
        """The covariance of the robot's last step, in this frame's axes."""
        return self._noise + np.diag([0.0, 0.0, self._unfound])

    def place(self, point: complex) -> complex:
        """Of a point in the robot's frame."""
        return complex(*self.robot[:2]) + cmath.rect(1.0, self.robot[2]) * point

    def predict(self, motion: Motion, dt: float, may_be_biased: bool) -> None:
        axes = pose_rotation(self.robot[2])
        self._noise, self._unfound = axes @ motion.covariance @ axes.T, _UNFOUND_BIAS**2 * dt
        self.is_coarse = motion.noise[5] > _COARSE * self._unfound
        self._unfound *= may_be_biased
        self.robot = compose(self.robot, motion.step)

    def doubt_at(self, seen: Detections) -> Array:
        """The variance along each axis that the last step adds to these detections."""
        xx, yy, tt = self.step_noise.diagonal().tolist()
        return 0.5 * (xx + yy + tt * abs(seen.beams) ** 2)

    def correct(self, information: Array | None) -> None:
        """After an update that had this Hᵀ S⁻¹ H by the robot's pose."""
        state = self._host.state
        if information is not None:
            # As in a disturbance smoother.
            axes, noise = pose_rotation(self.robot[2] - state.pose[2]), self._noise
            values, vectors = np.linalg.eigh(noise - noise @ axes @ information @ axes.T @ noise)
            self._noise = (vectors * np.maximum(values, 0.0)) @ vectors.T
        if self._host.information is not None:
            self._unfound = 0.0
        if CLONE[0] in state.cells:
            rows = np.concatenate([state.rows(CLONE)[:3], state.ego.pose_rows])
            step, *jacobians = relative_pose(*state.mean[rows].reshape(2, 3))
            step += np.hstack(jacobians).dot(self._host.reported_change(rows))
            self.robot = compose(self._clone, as_pose(step))

    def renew(self, t: float) -> None:
        if CLONE[0] not in self._host.state.cells or t > self._cloned_at + _RENEWAL:
            self._host.clone_pose()
            self._cloned_at, self._clone = t, self.robot
