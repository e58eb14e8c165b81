"""Measures the odometry's error over each stretch, and mends the state when a fault is found."""

import math

import numpy as np

from ..calibration.leg import FAULTS
from ..calibration.self_calibration import SelfCalibration
from ..maths.geometry import IDENTITY, Array, Upper, compose, inverse, pose_rotation
from ..step_input import Motion, Travel
from .gaussian import Gaussian
from .transition import Transition
from .variable import Variable

_TRACER = 1e-24  # a variance that changes nothing, and that doubles still resolve in full
_OFFSET = [list(FAULTS).index(f"sensor_offset_{axis}") for axis in ("x", "y", "yaw")]
_STRETCH = 8  # scans that saw something; in fewer the odometry errs too little to measure
_MOST_LEGS = 2000


class OdometryProbe:
    """Two variables beside the ego.

    One sums the odometry's noise, so the filter estimates that sum like anything else. The other
    stands for the faults, with a variance next to zero. Its covariance with the rest is then the
    whole state's sensitivity to them, which the filter keeps up to date at no further cost.
    """

    def __init__(self, state: Gaussian, calibration: SelfCalibration) -> None:
        self._state, self._learner, self._sensors = state, calibration.odometry, calibration.sensors
        self._learner.learns = self._sensors.learns = True
        self._error = Variable(3, in_world=(False, False))
        self._faults = Variable(len(FAULTS), in_world=(False,) * (len(FAULTS) // 2))
        for variable in (self._error, self._faults):
            size = 2 * len(variable.keys)
            state.attach(variable, np.zeros(size), state.ego.rows, np.zeros((size, 3)), 0.0)
        self._firm = False
        self.start_afresh()

    def start_afresh(self) -> None:
        """The ego has been placed, so only the sensor's offset bears on where it seems to be."""
        state, by_faults = self._state, np.zeros((3, len(FAULTS)))
        state.forget(self._faults, _TRACER)
        by_faults[:, _OFFSET] = pose_rotation(state.pose[2])
        rows = np.r_[state.ego.rows, self._faults.rows]
        jacobian = np.eye(len(rows))
        jacobian[:3, 3:] = by_faults
        state.transform(rows, state.mean[rows], jacobian, 0.0)
        self._begin_stretch()

    def spoil(self) -> None:
        """The odometry has slipped, which says nothing of its usual error."""
        self._sound = False

    def follow(self, transition: Transition, motion: Motion) -> None:
        """Add this step's part to a transition that moves the ego."""
        if (travel := motion.travel) is None:
            return
        ego, yaw = self._state.ego, self._state.pose[2]
        c, s = math.cos(yaw), math.sin(yaw)
        xx, xy, xt, yy, yt, tt = motion.noise
        count, by_faults = len(FAULTS), travel.sensitivity
        along, across = by_faults[:count], by_faults[count : 2 * count]
        in_world = [c * a - s * b for a, b in zip(along, across, strict=True)]
        in_world += [s * a + c * b for a, b in zip(along, across, strict=True)]
        transition.depend(ego, self._faults, (*in_world, *by_faults[2 * count :]))
        transition.disturb(self._error, self._error, (xx, xy, xt, xy, yy, yt, xt, yt, tt))
        shared = (
            c * xx - s * xy, c * xy - s * yy, c * xt - s * yt,
            s * xx + c * xy, s * xy + c * yy, s * xt + c * yt,
            xt, yt, tt,
        )  # fmt: skip
        transition.disturb(ego, self._error, shared)
        self._travels.append(travel)
        self._noises.append(motion.noise)
        self._sound &= travel.sound

    def end_scan(self, saw_something: bool, landmarks: bool) -> None:
        self._sensors.end_scan()
        if landmarks and not self._firm:
            self._firm = True
            self._learner.note_landmarks()
        self._sightings += saw_something
        if len(self._travels) > _MOST_LEGS:
            self._begin_stretch()
        if not saw_something or self._sightings < _STRETCH or not self._travels:
            return
        state, rows = self._state, self._error.rows
        noise = Motion(
            IDENTITY, tuple(map(sum, zip(*self._noises, strict=True)))
        ).covariance + _TRACER * np.eye(3)
        left = state.covariance(rows)
        if self._sound:
            sensitivity = state.cross(rows, self._faults.rows) / _TRACER
            change = self._learner.learn(
                self._travels, noise, state.mean[rows], left, sensitivity, self._firm
            )
            if change.any():
                self._mend(change)
        self._begin_stretch()

    def widened(self, ego_covariance: Array) -> Array:
        """With what the uncertainty of the believed faults adds."""
        if (covariance := self._learner.covariance) is None:
            return ego_covariance
        sensitivity = self._state.cross(self._state.ego.rows, self._faults.rows) / _TRACER
        added = sensitivity.dot(covariance).dot(sensitivity.T)
        return ego_covariance + 0.5 * (added + added.T)

    def _mend(self, change: Array) -> None:
        """Move the state to where it would be had the faults been known from the start."""
        state = self._state
        shift = state.cross(slice(None), self._faults.rows) @ (change / _TRACER)
        shift[self._faults.rows] = 0.0
        state.shift(shift)
        x, y, yaw = change[_OFFSET].tolist()
        state.mean[state.ego.rows] = compose(state.pose, inverse((x, y, yaw)))

    def _begin_stretch(self) -> None:
        self._state.forget(self._error, 0.0)
        self._travels: list[Travel] = []
        self._noises: list[Upper] = []
        self._sightings, self._sound, self._firm = 0, True, False
