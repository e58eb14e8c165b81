"""The odometry's model: reported steps in; the robot's motion, its noise and its Jacobian out.

A reported arc of length s and turn φ, over a time dt, stands for the true arc

    s' = distance_gain · s
    φ' = turn_gain · φ + veer · s + yaw_rate_bias · dt

and the robot's frame moves by M⁻¹ ∘ (s', φ') ∘ M, where M is the error of the sensor's mount.
"""

import cmath
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..maths.geometry import IDENTITY, Pose, Upper, between, chord, compose
from ..maths.motion import chain_noise
from ..step_input import Motion, OdometryTerms

_IDLE_VARIANCE = 1e-10  # m² and rad² a second; keeps a covariance invertible at a standstill
_LONGEST_IDLE = 1e3  # s
_TWIST_MEMORY = 0.03  # s; averages a fast driver's jitter, and lags less than a lidar's sweep
_LONGEST_ARC, _MOST_ARCS = 0.4, 100  # s; beyond so many, they grow longer
_SHORTEST_ARC = 1e-9  # s; a shorter one has no twist that floats can hold
_JITTER_STEP = 1.1  # by which a running median moves towards each sample
_CHANGE = 4.5  # σ by which a rate must leave its mean to count as a new one
_LEAPS = 20  # that are remembered
_BEND = 6.0  # times that variance, by which it must leave its trend to be evidence of a delay


class OdometryModel(NamedTuple):
    """The parameters of these names. `errors` are the states of `priors.ODOMETRY` in them."""

    distance_gain: float
    turn_gain: float
    veer: float
    yaw_rate_bias: float
    errors: list[float]
    position_noise: float
    drift_noise: float
    turn_noise: float
    position_scale: float
    heading_scale: float
    slip_noise: float

    @property
    def lag(self) -> float:
        """The delay beyond the given one."""
        return self.errors[4]

    @property
    def mount(self) -> Pose:
        return self.errors[5], self.errors[6], self.errors[7]


class SteadyTwist:
    """The twist without its noise: each rate is the mean since it last changed significantly.

    It stands for the reported twist in every Jacobian, as an instrumental variable. A regressor
    that shared the noise of the step would bias the gains: a straight road would prove the turn
    gain to be zero.
    """

    def __init__(self) -> None:
        self._rates = [_SteadyRate() for _ in range(3)]

    @property
    def twist(self) -> Pose:
        forward, left, rate = (each.steady for each in self._rates)
        return forward, left, rate

    def follow(self, amounts: Pose, variances: Pose, dt: float) -> Pose:
        """Take in a step's forward, sideways and turning amounts.

        Returns how the twist has changed, free of this step's noise unless it has leapt.
        """
        moves = any(amounts)
        forward, left, rate = (
            each.follow(amount / dt, variance / dt**2, dt, moves)
            for each, amount, variance in zip(self._rates, amounts, variances, strict=True)
        )
        return forward, left, rate


class _SteadyRate:
    def __init__(self) -> None:
        self.steady = self._mean = self._span = self._last = 0.0
        self._trend, self._spikes = _Trend(), _SpikeFilter()
        self._jitter = 1.0  # the share of the modelled variance that shows in the reported rate

    def follow(self, rate: float, variance: float, dt: float, moves: bool) -> float:
        if moves:  # a running median, of a χ² with one degree of freedom
            is_above = (rate - self._last) ** 2 > 2 * 0.455 * self._jitter * variance
            self._jitter *= _JITTER_STEP if is_above else 1 / _JITTER_STEP
            self._jitter = min(max(self._jitter, 1e-4), 1.0)
        steady, span, band = self._mean, self._span, _CHANGE**2 * self._jitter * variance
        if (rate - steady) ** 2 > band * (1 + dt / (span or math.inf)):
            steady, span = rate, 0.0
        elif steady**2 * span < band * dt:
            steady = 0.0
        self._mean = (self._mean * span + rate * dt) / (span + dt)
        change = self._trend.follow(self._spikes.follow(rate, band), _BEND * band, dt)
        self.steady, self._span, self._last = steady, span + dt, rate
        return change


class _SpikeFilter:
    """A median of three, for odometry whose rate mostly leaps only to come back.

    It has stalled or caught up then, which would pass for a delay, however long that already is.
    """

    def __init__(self) -> None:
        self._rates = 0.0, 0.0
        self._balance = 0  # leaps that came back, less those that lasted

    def follow(self, rate: float, band: float) -> float:
        (earlier, last), self._rates = self._rates, (self._rates[1], rate)
        if (last - earlier) ** 2 > band:
            came_back = abs(rate - earlier) < abs(rate - last)
            # The way back is a leap too, and one that lasts.
            self._balance = min(max(self._balance + (3 if came_back else -1), -_LEAPS), _LEAPS)
        return sorted((earlier, last, rate))[1] if self._balance > 0 else rate


class _Trend:
    """A straight line through a rate's past, which is bent only when the rate leaves a band."""

    def __init__(self) -> None:
        self._value, self._slope, self._age, self._last = math.nan, 0.0, 0.0, 0.0

    def follow(self, rate: float, band: float, dt: float) -> float:
        """Returns the line's change."""
        jump, self._last = rate - self._last, rate
        before = rate if math.isnan(self._value) else self._value
        self._value, self._age = before + self._slope * dt, self._age + dt
        if (error := rate - self._value) ** 2 > band:
            self._slope = 0.0 if jump**2 > band else self._slope + error / self._age
            self._value, self._age = rate, 0.0
        return self._value - before


class _Arc(NamedTuple):
    """A part of an increment, short enough to count as driven at one twist."""

    start: Pose = IDENTITY
    length: complex = 0j  # forward and sideways
    duration: float = 0.0
    position_variance: float = 0.0
    heading_variance: float = 0.0
    sound: bool = True


class Increment:
    """The motion between two scans, integrated from the odometry's steps in plain floats."""

    def __init__(self, twist: Pose = IDENTITY) -> None:
        self.noise: Upper = (0.0,) * 6
        self.twist = twist  # at the end, in m/s and rad/s
        self._end = IDENTITY
        self._arcs: tuple[_Arc, ...] = (_Arc(),)
        self._duration = self._distance = self._turning = self._reported_turn = 0.0
        self._stated_position = self._stated_heading = 0.0

    def extend(
        self, reported: Pose, dt: float, stated: Upper | None, model: OdometryModel, sound: bool
    ) -> None:
        """Add a step as the odometry reports it. One that is not `sound` teaches nothing."""
        arc = complex(reported[0], reported[1]) / chord(reported[2])
        turn = model.turn_gain * reported[2] + model.veer * arc.real + model.yaw_rate_bias * dt
        learnt = model.errors[1] * reported[2] + model.errors[2] * arc.real + model.errors[3] * dt
        self._reported_turn += turn - learnt
        arc *= model.distance_gain
        shift = arc * chord(turn)
        if stated is None:
            noise = _modelled_noise(shift, abs(turn), dt, model)
            self._distance += abs(shift)
            self._turning += abs(turn)
        else:
            noise = _scaled_noise(stated, model) if sound else stated
            self._stated_position += 0.5 * (noise[0] + noise[3])
            self._stated_heading += noise[5]

        *earlier, last = self._arcs
        if last.duration > max(_LONGEST_ARC, self._duration / _MOST_ARCS):
            earlier, last = [*earlier, last], _Arc(self._end)
        start, length, span, position, heading, was_sound = last
        position, heading = position + 0.5 * (noise[0] + noise[3]), heading + noise[5]
        self._arcs = (
            *earlier,
            _Arc(start, length + arc, span + dt, position, heading, was_sound and sound),
        )

        x, y, yaw = self._end
        moved = shift * cmath.rect(1.0, yaw)
        self.noise = chain_noise(self.noise, yaw, moved, noise) if self._duration else noise
        self._end = x + moved.real, y + moved.imag, yaw + turn
        self._duration += dt
        old = math.exp(-dt / _TWIST_MEMORY)
        (forward, left, rate), new = self.twist, (1 - old) / dt
        self.twist = (
            old * forward + new * arc.real,
            old * left + new * arc.imag,
            old * rate + new * turn,
        )

    def step(self, model: OdometryModel) -> Pose:
        if not any(mount := model.mount):
            return self._end
        return *between(mount, compose(self._end, mount))[:2], self._end[2]

    def motion(self, model: OdometryModel, steady: SteadyTwist, is_dense: bool = True) -> Motion:
        """Unless the samples are dense, the twist at the end is unknown, and shows no delay."""
        shifts, turns, end = [0j] * len(model.errors), [0.0] * len(model.errors), self._end
        for arc, (x, y, yaw) in zip(
            self._arcs, [*(a.start for a in self._arcs[1:]), end], strict=True
        ):
            if arc.duration > _SHORTEST_ARC and arc.sound:
                amounts = arc.length.real, arc.length.imag, yaw - arc.start[2]
                noise = arc.position_variance, arc.position_variance, arc.heading_variance
                change = steady.follow(amounts, noise, arc.duration)
                change = change if is_dense else IDENTITY
                axes, lever = cmath.rect(1.0, arc.start[2]), 1j * complex(end[0] - x, end[1] - y)
                for i, (shift, turn) in enumerate(
                    _jacobian(steady.twist, change, arc.duration, model)
                ):
                    shifts[i] += axes * shift + lever * turn
                    turns[i] += turn
        variances = (
            model.position_noise**2 * self._distance,
            model.drift_noise**2 * self._distance,
            model.turn_noise**2 * self._turning,
            self._stated_position,
            self._stated_heading,
        )
        jacobian = np.array([[each.real for each in shifts], [each.imag for each in shifts], turns])
        sound, twists = all(arc.sound for arc in self._arcs), (self.twist, steady.twist)
        gain = 1 - model.errors[0] / model.distance_gain
        reported = gain * end[0], gain * end[1], self._reported_turn
        terms = OdometryTerms(
            self._duration, model.errors, jacobian, variances, *twists, sound, reported
        )
        return Motion(self.step(model), self.noise, terms)


def _jacobian(
    now: Pose, change: Pose, dt: float, model: OdometryModel
) -> Iterator[tuple[complex, float]]:
    """The shift and the turn of an arc at the twist `now`, by each state of `priors.ODOMETRY`."""
    velocity, rate = complex(now[0], now[1]), now[2]
    end, turn = velocity * dt * chord(rate * dt), cmath.rect(1.0, rate * dt)
    forward = velocity.real * dt / model.distance_gain
    turned = (rate * dt - model.veer * forward - model.yaw_rate_bias * dt) / model.turn_gain
    swing = 0.5j * end  # a heading error that builds up along the arc
    shifts = (
        end / model.distance_gain,
        swing * turned,
        swing * forward,
        swing * dt,
        -complex(change[0], change[1]) - change[2] * swing,
        turn - 1,
        1j * (turn - 1),
        -1j * end,
    )
    turns = [0.0, turned, forward, dt, -change[2], 0.0, 0.0, 0.0]
    return zip(shifts, turns, strict=True)


def _modelled_noise(shift: complex, turning: float, dt: float, model: OdometryModel) -> Upper:
    """Variance in proportion to distance and turn, so the message rate does not matter."""
    x, y, distance = shift.real, shift.imag, abs(shift)
    idle = _IDLE_VARIANCE * min(dt, _LONGEST_IDLE)
    position = model.position_noise**2 * distance + model.slip_noise**2 * turning + idle
    yaw = model.drift_noise**2 * distance + model.turn_noise**2 * turning + idle
    # Heading error that arises along the step also swings its end sideways.
    xx, yy = position + yaw * y * y / 3, position + yaw * x * x / 3
    return xx, -yaw * x * y / 3, -yaw * y / 2, yy, yaw * x / 2, yaw


def _scaled_noise(stated: Upper, model: OdometryModel) -> Upper:
    p, h = model.position_scale, model.heading_scale
    xx, xy, xt, yy, yt, tt = stated
    return p * p * xx, p * p * xy, p * h * xt, p * p * yy, p * h * yt, h * h * tt
