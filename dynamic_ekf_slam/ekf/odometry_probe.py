"""Measures the odometry's error over each stretch, and mends the state when a fault is found."""

import cmath

import numpy as np

from ..calibration.leg import FAULTS
from ..calibration.self_calibration import SelfCalibration
from ..calibration.stretch import Stretch
from ..maths import blas
from ..maths.geometry import IDENTITY, Array, Upper, compose, inverse, pose_rotation
from ..step_input import Motion, Travel
from .frame import Frame
from .state.gaussian import Gaussian
from .state.transition import Transition
from .state.variable import Variable

_TRACER = 1e-24  # a variance that changes nothing, and that doubles still resolve in full
_OFFSET = [list(FAULTS).index(f"sensor_offset_{axis}") for axis in ("x", "y", "yaw")]
_STRETCH = 8  # scans that saw something; in fewer the odometry errs too little to measure
_LONG_STRETCH, _CALM = 32, 2  # the same once so many fits have changed little, which saves work
_STUCK, _CLEARLY = 0.7, 4.0  # of the way claimed; and σ of the measurement that this way must be
_MOST_LEGS = 2000


class OdometryProbe:
    """Two variables beside the ego.

    One sums the odometry's noise, so the filter estimates that sum like anything else. The other
    stands for the faults, with a variance next to zero. Its covariance with the rest is then the
    whole state's sensitivity to them, which the filter keeps up to date at no further cost.
    """

    def __init__(self, state: Gaussian, calibration: SelfCalibration, frame: Frame) -> None:
        self._frame = frame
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
        heading = cmath.rect(1.0, yaw)
        c, s = heading.real, heading.imag
        xx, xy, xt, yy, yt, tt = motion.noise
        in_world: list[float] = []
        for shift, turn in travel.sensitivity:
            shift *= heading
            in_world += shift.real, shift.imag, turn
        transition.depend(ego, self._faults, in_world)
        transition.disturb(self._error, self._error, (xx, xy, xt, xy, yy, yt, xt, yt, tt))
        shared = (
            c * xx - s * xy, c * xy - s * yy, c * xt - s * yt,
            s * xx + c * xy, s * xy + c * yy, s * xt + c * yt,
            xt, yt, tt,
        )  # fmt: skip
        transition.disturb(ego, self._error, shared)
        self._travels.append(travel)
        self._way += complex(motion.step[0], motion.step[1])
        self._noises.append(motion.noise)
        self._sound &= travel.sound

    def end_scan(self, saw_something: bool, landmarks: bool) -> bool:
        """Returns whether the robot was found to be stuck."""
        self._sensors.end_scan()
        if landmarks and not self._firm:
            self._firm = True
            self._learner.note_landmarks()
        self._sightings += saw_something
        if len(self._travels) > _MOST_LEGS:
            self._begin_stretch()
        length = _LONG_STRETCH if self._firm and self._learner.calm >= _CALM else _STRETCH
        if not saw_something or self._sightings < length or not self._travels:
            return False
        stretch = self._stretch()
        stuck = self._firm and self._is_stuck(stretch)
        if self._sound and not stuck and (change := self._learner.learn(stretch)) is not None:
            self._mend(change)
        self._begin_stretch()
        return stuck

    def _stretch(self) -> Stretch:
        state, rows = self._state, self._error.rows
        xx, xy, xt, yy, yt, tt = map(sum, zip(*self._noises, strict=True))
        noise = Motion(IDENTITY, (xx + _TRACER, xy, xt, yy + _TRACER, yt, tt + _TRACER)).covariance
        sensitivity = state.cross(rows, self._faults.rows) / _TRACER
        error, left = state.mean[rows].copy(), state.covariance(rows)
        return Stretch(self._travels, noise, error, left, sensitivity, self._firm)

    def _is_stuck(self, stretch: Stretch) -> bool:
        """Whether the error takes back nearly all the way that the odometry claims."""
        if (length := abs(self._way)) == 0:
            return False
        along = np.array([self._way.real / length, self._way.imag / length, 0.0])
        own, left = (along.dot(each).dot(along) for each in (stretch.noise, stretch.left))
        seen = max(own - left, _TRACER)
        error = along.dot(stretch.error) * own / seen
        return bool(error < -_STUCK * length and length**2 > _CLEARLY**2 * (own / seen - 1) * own)

    def widen(self, ego_covariance: Array) -> None:
        """Add what the uncertainty of the believed faults does, and of the frame."""
        if (spread := self._learner.spread) is not None:
            by_faults = self._state.cross(self._faults.rows, self._state.ego.rows)
            blas.add_gram(ego_covariance, spread.dot(by_faults), _TRACER**-2)
        self._frame.widen(ego_covariance)

    def doubt(self, cross: Array) -> Array:
        """What faults not yet known may add to the covariance of a measurement with this H P."""
        sensitivity = cross[:, self._faults.rows] / _TRACER
        return sensitivity @ self._learner.doubt @ sensitivity.T

    def _mend(self, change: Array) -> None:
        """Move the state to where it would be had the faults been known from the start."""
        state = self._state
        shift = state.cross(slice(None), self._faults.rows) @ (change / _TRACER)
        shift[self._faults.rows] = 0.0
        state.shift(self._frame.kept_through(shift))
        x, y, yaw = change[_OFFSET].tolist()
        state.mean[state.ego.rows] = compose(state.pose, inverse((x, y, yaw)))

    def _begin_stretch(self) -> None:
        self._state.forget(self._error, 0.0)
        self._way = 0j
        self._travels: list[Travel] = []
        self._noises: list[Upper] = []
        self._sightings, self._sound, self._firm = 0, True, False
