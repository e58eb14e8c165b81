"""Odometry samples in, the motion between any two instants out."""

import math
from bisect import bisect_left
from dataclasses import dataclass
from operator import attrgetter

from ..config import Config
from ..data import Motion, Odometry
from ..estimator.drops import Drops
from ..maths.geometry import IDENTITY, Array, Pose, Upper, between, compose, scale_step, turned
from .screening import step_noise

_NO_LEG = Motion(IDENTITY, (0.0,) * 6)
_time = attrgetter("t")

# A step is a jump if it strays further than these from the motion before it.
_SLACK = 0.5  # m and rad, for jitter in the stamps
_MAX_ACCELERATION = 400.0
_MAX_TURN_RATE = 20.0
_SHORTEST = 1e-4  # s
_IDLE_VARIANCE = 1e-10  # per second; keeps a step's covariance invertible at a standstill


@dataclass(slots=True)
class _Sample:
    t: float
    pose: Pose
    given_noise: Upper | None
    leg: Motion = _NO_LEG  # from the sample before
    period: float = 0.0
    twist: Pose | None = None  # the last plausible step, per second
    reported_twist: Pose = IDENTITY


class OdometryBuffer:
    """Holds samples in time order from the `cursor`, up to which the motion has been handed out."""

    def __init__(self, config: Config, drops: Drops) -> None:
        self.config = config
        self._drops = drops
        self._samples: list[_Sample] = []
        self._origin: Pose | None = None
        self._folded = _NO_LEG  # motion before the cursor that no scan has claimed yet
        self._ahead: Motion | None = None  # cache: all unclaimed motion up to the newest sample
        self._usual_period = 0.0
        self.cursor = -math.inf
        self.oldest = -math.inf  # the earliest time that a scan can still be fused at
        self.newest = -math.inf

    def __len__(self) -> int:
        return len(self._samples)

    @property
    def origin(self) -> Pose:
        """The first sample's pose."""
        return self._origin or self._samples[0].pose

    @property
    def newest_pose(self) -> Pose:
        return self._samples[-1].pose

    def add(self, odometry: Odometry) -> None:
        samples, t = self._samples, odometry.t + self.config.odometry_delay
        index = len(samples) if t > self.newest else bisect_left(samples, t, key=_time)
        if index < len(samples) and samples[index].t == t:
            self._drops.add("duplicate", f"two odometry samples are stamped {odometry.t}")
            return
        if t <= self.cursor:
            self._drops.add("too_old", f"odometry at t={odometry.t} came after a later scan")
            return
        pose = float(odometry.x), float(odometry.y), float(odometry.yaw)
        sample = _Sample(t, pose, step_noise(odometry, self._drops))
        samples.insert(index, sample)
        if index:
            self._link(samples[index - 1], sample)
        else:
            self.oldest = t
        # A late sample adds no time, so swapped ones average out.
        usual, added = self._usual_period or sample.period, sample.period * (t > self.newest)
        self._usual_period = 0.97 * usual + 0.03 * min(added, 8 * usual)
        if t > self.newest:
            self.newest = t
            self._ahead = self._ahead and chained(self._ahead, sample.leg)
        else:
            self._link(sample, samples[index + 1])
            self._ahead = None
        if len(samples) > self.config.max_queued_odometry:
            self._folded = self._claim(samples[len(samples) // 4 + 1].t)

    def twist(self) -> tuple[Pose, Array]:
        """The newest step per second, in the body frame, and its covariance."""
        leg, dt = self._samples[-1].leg, self._span(self._samples[-1])
        forward, left, _ = scale_step(leg.step, 1 / dt, 0.0)
        return (forward, left, leg.step[2] / dt), leg.covariance / dt**2

    def has_gap_before(self, t: float) -> bool:
        """Whether a sample that shapes the motion up to `t` may still be on its way."""
        samples = self._samples
        index = len(samples) - 1 if t == self.newest else bisect_left(samples, t, key=_time)
        longest = 1.5 * self._usual_period
        return samples[index].period > longest or (
            index > 0 and samples[index - 1].period > longest
        )

    def advance(self, t: float) -> Motion:
        """The motion since the last call, up to a `t` between `oldest` and `newest`."""
        leg = self._claim(t)
        self._folded, self._ahead = _NO_LEG, None
        return leg

    def ahead(self) -> Motion:
        """The motion since the last `advance`, up to the newest sample."""
        self._ahead = self._ahead or self._walk(self.newest)[0]
        return self._ahead

    def _claim(self, t: float) -> Motion:
        self._origin = self._origin or self._samples[0].pose
        leg, passed = self._walk(t)
        del self._samples[:passed]
        self.cursor = self.oldest = t
        return leg

    def _walk(self, t: float) -> tuple[Motion, int]:
        """The unclaimed motion up to `t`, and the index of the last sample at or before `t`."""
        samples, leg, start = self._samples, self._folded, self.oldest
        index = 0
        while start < t:
            sample = samples[index + 1]
            end, part = (t if t < sample.t else sample.t), sample.leg
            if (share := (end - start) / sample.period) < 1:
                noise = tuple(share * variance for variance in part.noise)
                part = Motion(scale_step(part.step, share, share), noise)
            leg = part if leg is _NO_LEG else chained(leg, part)
            start = end
            index += end == sample.t
        return leg, index

    def _span(self, sample: _Sample) -> float:
        """The time that a step took. Samples stamped on arrival come in bursts, far too close."""
        usual = self._usual_period
        return sample.period if sample.period > 0.5 * usual + _SHORTEST else max(usual, _SHORTEST)

    def _link(self, before: _Sample, sample: _Sample) -> None:
        config, dt = self.config, sample.t - before.t
        step = between(before.pose, sample.pose)
        sample.period = dt
        span = self._span(sample)
        sample.twist = sample.reported_twist = step[0] / span, step[1] / span, step[2] / span
        noise = sample.given_noise
        if not self._is_plausible(step, span, before):
            self._drops.add(
                "odometry_jump",
                f"odometry jumped by {math.hypot(step[0], step[1]):.3g} m and {step[2]:.2f} rad "
                f"in {dt:.3g} s; it was re-anchored",
            )
            vx, vy, rate = sample.twist = before.twist or IDENTITY
            span = min(span, 1.0)
            step = vx * span, vy * span, rate * span
            noise = (span**2, 0.0, 0.0, span**2, 0.0, 0.25 * span**2)
        if config.odometry_distance_gain != 1 or config.odometry_turn_gain != 1:
            step = scale_step(step, config.odometry_distance_gain, config.odometry_turn_gain)
        sample.leg = Motion(step, noise or self._modelled_noise(step, dt))

    def _is_plausible(self, step: Pose, dt: float, before: _Sample) -> bool:
        x, y, turn = step
        if math.hypot(x, y) > _SLACK + self.config.max_speed * dt:
            return False
        if abs(turn) > _SLACK + _MAX_TURN_RATE * dt:
            return False
        if before.twist is None or math.hypot(x, y) < _SLACK:
            return True
        # Two alike steps in a row are believed, so that a sudden start costs one sample at most.
        slack = _SLACK + 0.5 * _MAX_ACCELERATION * dt * dt
        for vx, vy, _ in (before.twist, before.reported_twist):
            stray = math.hypot(x - vx * dt, y - vy * dt) - slack
            if stray <= 0 or stray <= 0.5 * math.hypot(vx, vy) * max(dt, before.period):
                return True
        return False

    def _modelled_noise(self, step: Pose, dt: float) -> Upper:
        """Variance in proportion to distance and turn, so the message rate does not matter."""
        config, (x, y, turn) = self.config, step
        distance, idle = math.hypot(x, y), _IDLE_VARIANCE * min(dt, 1e3)
        position = config.odometry_position_noise**2 * distance + idle
        position += config.odometry_slip_noise**2 * abs(turn)
        yaw = config.odometry_drift_noise**2 * distance + idle
        yaw += config.odometry_turn_noise**2 * abs(turn)
        # Heading error that arises along the step also swings its end sideways.
        xx, yy = position + yaw * y * y / 3, position + yaw * x * x / 3
        return xx, -yaw * x * y / 3, -yaw * y / 2, yy, yaw * x / 2, yaw


def chained(first: Motion, second: Motion) -> Motion:
    """Two legs in a row: Σ = F Σ₁ Fᵀ + R Σ₂ Rᵀ, in plain floats because it runs for each sample."""
    start, end = first.step, compose(first.step, second.step)
    u, v = start[1] - end[1], end[0] - start[0]
    xx, xy, xt, yy, yt, tt = first.noise
    added = turned(second.noise, start[2])
    noise = (
        added[0] + xx + 2 * u * xt + u * u * tt,
        added[1] + xy + u * yt + v * xt + u * v * tt,
        added[2] + xt + u * tt,
        added[3] + yy + 2 * v * yt + v * v * tt,
        added[4] + yt + v * tt,
        added[5] + tt,
    )
    return Motion(end, noise)
