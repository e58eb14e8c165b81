"""Positions from outside in a running cost, with the model of `ekf.position_model`.

    z = p + R (m + C δ) + o + L (√0.9 b + √w n)

The lasting error b is a variable at each position. The noise is what the filter had learnt by the
end. A stretch of positions that it took to be off has a free offset o, and shows only the motion.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from ..calibration.priors import (
    BY_KIND,
    HEADING_ERROR_LASTS,
    LASTING_SHARE,
    POSITION_ERROR_LASTS,
    RELATIVE,
)
from ..calibration.sensors import Sensor, SensorKey, Sensors
from ..config import Config
from ..data import UNKNOWN_VARIANCE
from ..maths.geometry import IDENTITY, Array, as_points, wrap
from ..maths.sensing import locate
from ..step_input import RECEIVER, CheckedPosition
from .account import Step
from .cost import whitening
from .static_graph import StaticGraph
from .terms import Term, prior, random_walk

_OUTLIER_CHI2 = 14.0
_KNOWN = 1e-6  # the σ of a calibration state that is not learnt
_UNSHOWN = 0.3  # of its prior σ, for one that the filter found no error in: most are right
_LEAST_INTERVAL = 1e-3  # s
_SPAN = 100  # positions that share one calibration; one for all would make the equations dense
_UNCHANGED = 1e-3  # of a state's σ, from one such span to the next


def _position(ego: Array, bias: Array, errors: Array, data: Array) -> tuple[Array, ...]:
    """The data are z, m, the antenna's velocity in the robot's frame, and the bias's root."""
    place, mount, flow = data[:, :2], data[:, 2:4], data[:, 4:6]
    root = data[:, 6:].reshape(-1, 2, 2)
    antenna, by_ego, axes = locate(ego, mount + errors[:, 1:3] - errors[:, :1] * flow)
    by_errors = np.concatenate([-axes @ flow[..., None], axes, 0 * flow[..., None]], axis=2)
    return antenna - place + (root @ bias[..., None])[..., 0], by_ego, root, by_errors


def _offset_position(
    ego: Array, bias: Array, errors: Array, offset: Array, data: Array
) -> tuple[Array, ...]:
    residual, *jacobians = _position(ego, bias, errors, data)
    return residual + offset, *jacobians, np.broadcast_to(np.eye(2), (len(ego), 2, 2))


def _heading(ego: Array, errors: Array, data: Array) -> tuple[Array, ...]:
    """The data are the heading and the robot's rate of turn."""
    yaw, rate = data.T
    by_ego, by_errors = np.zeros((len(ego), 1, 3)), np.zeros((len(ego), 1, RELATIVE))
    by_ego[:, 0, 2], by_errors[:, 0, 0], by_errors[:, 0, 3] = 1.0, -rate, 1.0
    return wrap(ego[:, 2] + errors[:, 3] - errors[:, 0] * rate - yaw)[:, None], by_ego, by_errors


POSITION = Term((3, 2, RELATIVE), _position, robust=True, outlying=_OUTLIER_CHI2)
OFFSET_POSITION = Term((3, 2, RELATIVE, 2), _offset_position, robust=True, outlying=_OUTLIER_CHI2)
HEADING = Term((3, RELATIVE), _heading, robust=True, outlying=_OUTLIER_CHI2)


@dataclass
class _Chain:
    """One receiver's variables: a bias for each position, and a calibration for each span."""

    key: SensorKey
    count: int = 0
    t: float = -math.inf
    offset: tuple[Hashable, complex] | None = None  # and its first guess

    def bias(self, back: int = 0) -> Hashable:
        return "bias", self.key, self.count - back

    def calibration(self, back: int = 0) -> Hashable:
        return "receiver", self.key, self.count // _SPAN - back


class Receivers:
    def __init__(self, static: StaticGraph, sensors: Sensors, config: Config) -> None:
        self._static, self._cost, self._sensors = static, static.cost, sensors
        self._learns = config.self_calibration
        self._chains: dict[SensorKey, _Chain] = {}
        self._twist = IDENTITY

    def follow(self, step: Step) -> None:
        """Add the step's position, if it has one, at the newest pose."""
        if step.motion.terms:
            self._twist = step.motion.terms.steady_twist
        if not (position := step.observation.position):
            return
        sensor, t = self._sensors.of(step.observation), step.observation.t
        chain = self._chains.setdefault(sensor.key, _Chain(sensor.key))
        dt = max(t - chain.t, _LEAST_INTERVAL)
        self._add_bias(chain, sensor, dt)
        if chain.calibration() not in self._cost:
            self._add_calibration(chain, sensor)
        if step.is_off:
            covariance = sensor.scale.variance * position.covariance
            self._follow_offset(chain, step.residual(step.pose), covariance)
        else:
            chain.offset = None
        self._add_position(chain, sensor, position, step.applied)
        if position.yaw_variance < math.inf:
            self._add_heading(chain, position, step.applied, dt)
        chain.count, chain.t = chain.count + 1, t

    def _add_bias(self, chain: _Chain, sensor: Sensor, dt: float) -> None:
        kept = math.exp(-dt / POSITION_ERROR_LASTS)
        root = np.eye(2) / math.sqrt(sensor.scale.variance * (1 - kept**2))
        self._cost.add_variables([chain.bias()], np.zeros(2))
        if chain.count:
            pair = chain.bias(1), chain.bias()
            self._cost.add_terms(random_walk(2), [pair], np.array([kept]), root)
        else:
            self._cost.add_terms(prior(2), [[chain.bias()]], np.zeros(2), root)

    def _add_calibration(self, chain: _Chain, sensor: Sensor) -> None:
        """As in the filter, the first receiver defines the robot's frame and clock, unless a
        sensor sees the surroundings.
        """
        errors = np.array(sensor.errors[:RELATIVE])
        stds = np.array(list(BY_KIND[RECEIVER].values())[:RELATIVE]) * self._learns
        stds[:-1] *= errors[:-1].any()
        stds = np.hypot(_UNSHOWN * stds, errors) + _KNOWN
        self._cost.add_variables([chain.calibration()], errors)
        if chain.count:
            pair = chain.calibration(1), chain.calibration()
            root = np.diag(1 / (_UNCHANGED * stds + _KNOWN))
            self._cost.add_terms(random_walk(RELATIVE), [pair], np.ones(1), root)
        else:
            names = [[chain.calibration()]]
            self._cost.add_terms(prior(RELATIVE), names, np.zeros(RELATIVE), np.diag(1 / stds))

    def _follow_offset(self, chain: _Chain, guess: complex, covariance: Array) -> None:
        """A new one begins where it has changed, as a frozen receiver's does all the time."""
        variance = covariance.trace() / 2
        if chain.offset and abs(guess - chain.offset[1]) ** 2 < _OUTLIER_CHI2 * variance:
            return
        name, value = ("offset", chain.key, chain.count), np.array([guess.real, guess.imag])
        self._cost.add_variables([name], value)
        self._cost.add_terms(prior(2), [[name]], value, np.eye(2) / math.sqrt(UNKNOWN_VARIANCE))
        chain.offset = name, guess

    def _add_position(
        self, chain: _Chain, sensor: Sensor, position: CheckedPosition, applied: list[float]
    ) -> None:
        flow = complex(*self._twist[:2]) + 1j * self._twist[2] * position.mount
        mount = position.mount - complex(*applied[1:3]) + applied[0] * flow
        lasting = np.linalg.cholesky(LASTING_SHARE * position.covariance)
        data = np.append(as_points(np.array([position.place, mount, flow])), lasting)
        root = whitening(sensor.white.value * sensor.scale.variance * position.covariance)
        names = self._static.ego, chain.bias(), chain.calibration()
        if chain.offset:
            self._cost.add_terms(OFFSET_POSITION, [(*names, chain.offset[0])], data, root)
        else:
            self._cost.add_terms(POSITION, [names], data, root)

    def _add_heading(
        self, chain: _Chain, position: CheckedPosition, applied: list[float], dt: float
    ) -> None:
        rate = self._twist[2]
        data = np.array([position.yaw + applied[3] - applied[0] * rate, rate])
        variance = position.yaw_variance * max(HEADING_ERROR_LASTS / dt, 1.0)
        names = self._static.ego, chain.calibration()
        self._cost.add_terms(HEADING, [names], data, np.eye(1) / math.sqrt(variance))
