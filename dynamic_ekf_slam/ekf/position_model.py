"""A position from outside, such as a GNSS fix, as a measurement.

A position of the point m on the robot, with the stated covariance L Lᵀ, obeys

    z = p + R (m + C δ) + o + L (√0.9 b + √w n)

where δ is the receiver's calibration, n is white, and b is a first-order Gauss-Markov state: most
of the error lasts, and so does not average out. The white share w is learnt. The offset o exists
only in a hypothesis that takes the receiver to be off, as in a reflection.
"""

import cmath
import math
from functools import partial

import numpy as np

from ..association.integrity import SENSOR, WHEELS
from ..calibration.priors import HEADING_ERROR_LASTS, LASTING_SHARE, POSITION_ERROR_LASTS
from ..calibration.sensors import Sensor
from ..data import UNKNOWN_YAW_VARIANCE
from ..estimator.faults import FRAME
from ..maths.geometry import Array, Pose, chord, wrap
from ..state.innovation import Innovation
from ..step_input import CheckedPosition
from . import accounts
from .accounts import Account, Interval, prior_cost
from .hypothesis import Hypothesis

_ITERATIONS = 3
_REFLECTIONS, _OFF_AT_RETURN = 0.05, 0.2  # for each second; and the chance of one after an outage
_REFLECTION_LASTS = 10.0  # s, on average
_OFFSET = 8.0, 0.3  # σ, and m: the usual size of one
_DISTINCT = 4.0  # times the variance; a smaller offset is the receiver's usual error
_YAW_GATE = 10.8  # χ² at 99.9 %


class PositionModel:
    """Of one position, while the robot has this `twist`."""

    def __init__(
        self, sensor: Sensor, position: CheckedPosition, interval: Interval, twist: Pose
    ) -> None:
        self._sensor, self._position = sensor, position
        self._interval, self._twist = interval, twist
        self._root = np.linalg.cholesky(LASTING_SHARE * position.covariance)
        self._bias, self.offset = [("bias", sensor.key)], [("offset", sensor.key)]

    def predict(self, hypothesis: Hypothesis) -> None:
        rows = hypothesis.own_rows(self._bias, np.ones(2))
        state, kept = hypothesis.state, math.exp(-self._interval.dt / POSITION_ERROR_LASTS)
        noise = self._sensor.scale.variance * (1 - kept**2)
        state.transform(rows, kept * state.mean[rows], kept * np.eye(2), noise)

    def accounts(self, hypothesis: Hypothesis) -> list[Account]:
        """It is sound, the wheels have erred, or the receiver's offset has begun or changed."""
        is_off = self.offset[0] in hypothesis.state.cells
        cost = partial(prior_cost, hypothesis, self._sensor)
        sound = self.innovation(hypothesis, with_offset=False)
        found = [Account(accounts.log_likelihood(sound) - cost(""), self._take_as_sound)]
        if sound.misfit < accounts.ORDINARY and not cost(""):
            return found
        innovation = self.innovation(hypothesis) if is_off else sound
        variance = self._position.covariance.trace() * self._sensor.scale.variance
        offset = hypothesis.state.mean[hypothesis.state.rows(self.offset * is_off)]
        if offset.dot(offset) > _DISTINCT * variance:
            score = accounts.log_likelihood(innovation) - self._interval.dt / _REFLECTION_LASTS
            found.append(Account(score, partial(self._take, 0.0)))

        dt, root = self._interval.dt, accounts.step_error(hypothesis, self._interval)
        score, scale = accounts.with_fault(innovation, self._by_pose(hypothesis) @ root)
        take = partial(self._overrule_wheels, accounts.scaled(root, scale))
        found.append(Account(score - cost(WHEELS, accounts.WHEEL_FAULTS * dt), take))

        size = max(_OFFSET[0] * math.sqrt(self._position.covariance.trace() / 2), _OFFSET[1])
        score, scale = accounts.with_fault(innovation, size * np.eye(2))
        chance = min(_REFLECTIONS * dt, _OFF_AT_RETURN) * (10 if is_off else 1)
        found.append(Account(score + math.log(chance + 1e-9), partial(self._take, scale * size**2)))
        return found

    def innovation(
        self, hypothesis: Hypothesis, shift: complex = 0, turn: float = 0, with_offset: bool = True
    ) -> Innovation:
        """Linearised at the pose that a correction by `shift` and `turn` leads to."""
        state, position = hypothesis.state, self._position
        x, y, yaw = state.pose
        axes = cmath.rect(1.0, yaw + turn)
        lever = shift * chord(turn) + axes * position.mount
        gap = position.place - complex(x, y) - lever + shift + 1j * turn * lever
        rows, columns = [state.ego.pose_rows, state.rows(self._bias)], [1, 1j, 1j * lever]
        columns += [complex(*each) for each in self._root.T]
        applied = [0.0, 0.0]
        if with_offset and self.offset[0] in state.cells:
            rows, columns = [*rows, state.rows(self.offset)], [*columns, 1, 1j]
            applied += [0.0, 0.0]
        if (own := hypothesis.sensor_rows(self._sensor)) is not None:
            flow = complex(*self._twist[:2]) + 1j * self._twist[2] * position.mount
            rows, columns = [*rows, own[:3]], [*columns, -axes * flow, axes, 1j * axes]
            applied += self._sensor.errors[:3]
        given, jacobian = np.concatenate(rows), np.array(columns, complex)
        gap -= jacobian[3:].dot(state.mean[given[3:]] - applied)
        noise = self._sensor.white.value * self._sensor.scale.variance * position.covariance
        by_states = np.array([jacobian.real, jacobian.imag])
        return state.innovation(given, by_states, np.array([gap.real, gap.imag]), noise)

    def teach(self, before: Innovation, best: Hypothesis) -> None:
        """The receiver's record learns its noise from the innovation, once `best` has taken it."""
        sensor = self._sensor
        std = math.sqrt(sensor.scale.variance * self._position.covariance.trace() / 2)
        sensor.white.note(complex(*before.residual) / std)
        sensor.white.residual = complex(*self.innovation(best).residual) / std
        sensor.scale.note(before.misfit / 2)

    def start_anew(self, rival: Hypothesis, is_turned: bool) -> None:
        """In a rival that has been moved onto the positions, and perhaps off their headings."""
        rival.disown(self.offset)
        rival.disown(self._bias)
        rival.faults = rival.faults.after(self._interval.t, self._sensor.key, FRAME)
        own = rival.sensor_rows(self._sensor)
        if is_turned and own is not None and self._position.yaw_variance < math.inf:
            rival.state.disturb(own[3:4], np.array([UNKNOWN_YAW_VARIANCE]))

    def _by_pose(self, hypothesis: Hypothesis) -> Array:
        lever = cmath.rect(1.0, hypothesis.state.pose[2]) * self._position.mount
        return np.array([[1, 0, -lever.imag], [0, 1, lever.real]])

    def _take_as_sound(self, hypothesis: Hypothesis) -> None:
        hypothesis.disown(self.offset)
        innovation = self.innovation(hypothesis)
        evidence = accounts.evidence_of(innovation, self._by_pose(hypothesis))
        accounts.note_evidence(hypothesis, self._sensor, self._interval, evidence, "")
        self._correct(hypothesis, innovation)

    def _overrule_wheels(self, error: Array, hypothesis: Hypothesis) -> None:
        evidence = accounts.evidence_of(self.innovation(hypothesis), self._by_pose(hypothesis))
        accounts.note_evidence(hypothesis, self._sensor, self._interval, evidence, WHEELS)
        hypothesis.state.disturb_pose(hypothesis.state.ego.pose_rows, error)
        self._correct(hypothesis, self.innovation(hypothesis))

    def _take(self, jump: float, hypothesis: Hypothesis) -> None:
        """With an offset, which has just changed with the variance `jump`."""
        hypothesis.state.disturb(hypothesis.own_rows(self.offset, np.zeros(2)), np.full(2, jump))
        accounts.note_evidence(hypothesis, self._sensor, self._interval, None, SENSOR)
        hypothesis.drops.add("position_outlier", "a position disagrees with the robot's own motion")
        self._correct(hypothesis, self.innovation(hypothesis))

    def _correct(self, hypothesis: Hypothesis, innovation: Innovation) -> None:
        """As in an iterated EKF.

        The invariant error turns the robot about the place where it is linearised. After a single
        step, a large shift would therefore pass for knowledge of the heading.
        """
        evidence = accounts.evidence_of(innovation, self._by_pose(hypothesis))
        for _ in range(_ITERATIONS):
            weights = np.linalg.solve(innovation.covariance, innovation.residual)
            x, y, turn = weights.dot(innovation.cross[:, hypothesis.state.ego.rows]).tolist()
            if abs(complex(x, y) * turn) < 1e-6:
                break
            innovation = self.innovation(hypothesis, complex(x, y), turn)
        hypothesis.correct_pose(innovation, evidence)
        if self._position.yaw_variance < math.inf:
            self._correct_yaw(hypothesis)

    def _correct_yaw(self, hypothesis: Hypothesis) -> None:
        state, position = hypothesis.state, self._position
        repeats = HEADING_ERROR_LASTS / (self._interval.dt or HEADING_ERROR_LASTS)
        variance = position.yaw_variance * max(repeats, 1.0)
        rows, jacobian, gap = state.ego.pose_rows[2:], np.eye(1), position.yaw - state.pose[2]
        if (own := hypothesis.sensor_rows(self._sensor)) is not None:
            rows, jacobian = np.append(rows, own[:4]), np.array([[1, -self._twist[2], 0, 0, 1]])
            gap -= jacobian[0, 1:].dot(state.mean[own[:4]] - self._sensor.errors[:4])
        innovation = state.innovation(rows, jacobian, np.array([wrap(gap)]), float(variance))
        if innovation.misfit < _YAW_GATE:
            state.correct(innovation)
