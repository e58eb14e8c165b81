"""Odometry samples in, the motion between any two instants out."""

import math
from bisect import bisect_left, bisect_right
from copy import copy
from dataclasses import dataclass
from operator import attrgetter

from ..calibration.leg import Leg
from ..calibration.odometry_learner import OdometryLearner
from ..config import Config
from ..data import Odometry
from ..estimator.drops import Drops
from ..maths.geometry import IDENTITY, Array, Pose, Upper, between, scale_step
from ..step_input import Motion
from .screening import step_noise

_time = attrgetter("t")

# A step is a jump if it strays further than these from the motion before it.
_SLACK = 0.5  # m and rad, for jitter in the stamps
_MAX_ACCELERATION = 400.0
_MAX_TURN_RATE = 20.0
_SHORTEST = 1e-4  # s
_HISTORY = 1.0  # s kept behind the cursor, for a delay that is found to be longer


@dataclass(slots=True)
class _Sample:
    t: float
    pose: Pose
    given_noise: Upper | None
    step: Pose = IDENTITY  # from the sample before
    noise: Upper | None = None
    sound: bool = True
    period: float = 0.0
    twist: Pose | None = None  # the last plausible step, per second
    reported_twist: Pose = IDENTITY


class OdometryBuffer:
    """Holds samples in time order, and hands out the motion up to a `cursor`.

    Times are those of the scans: a sample's stamp plus the given delay. Only the look-up of the
    motion allows for a delay that has been learnt on top of that.
    """

    def __init__(self, config: Config, drops: Drops, learner: OdometryLearner) -> None:
        self._config = config
        self._drops = drops
        self._learner = learner
        self._samples: list[_Sample] = []
        self._origin: Pose | None = None
        self._leg = Leg()  # the motion up to `_reached` that no scan has claimed yet
        self._reached = -math.inf
        self._lag = 0.0  # the learnt delay, as of `_reached`
        self._ahead: Leg | None = None  # cache: all unclaimed motion up to the newest sample
        self._usual_period = 0.0
        self.cursor = -math.inf
        self.oldest = -math.inf  # the earliest time that a scan can still be fused at
        self.newest = -math.inf

    @property
    def lag(self) -> float:
        return self._learner.config.odometry_delay - self._config.odometry_delay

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
        samples, t = self._samples, odometry.t + self._config.odometry_delay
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
            if self._ahead and index:
                self._walk(self._ahead, samples[index - 1].t, t)
        else:
            self._link(sample, samples[index + 1])
            self._ahead = None
        if len(samples) > self._config.max_queued_odometry:
            passed = len(samples) // 4 + 1
            self._claim(max(samples[passed].t + self.lag, self.cursor))
            del samples[: min(passed, bisect_right(samples, self._reached, key=_time) - 1)]

    def twist(self) -> tuple[Pose, Array]:
        """The newest step per second, in the body frame, and its covariance."""
        sample, last = self._samples[-1], Leg()
        if sample.period:
            last.extend(
                sample.step, sample.period, sample.noise, self._learner.config, sample.sound
            )
        leg, dt = Motion(last.step, last.noise), self._span(sample)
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
        if self._learner.follows_speed:
            index = bisect_left(self._samples, t, key=_time)
            recent = [s.twist for s in self._samples[max(index - 2, 0) : index + 1] if s.twist]
            self._learner.note_speed(min((math.hypot(x, y) for x, y, _ in recent), default=0.0))
        self._claim(t)
        leg, samples = self._leg, self._samples
        self._leg, self._ahead = Leg(leg.twist), None
        if samples[0].t < self._reached - 2 * _HISTORY:
            del samples[: bisect_right(samples, self._reached - _HISTORY, key=_time) - 1]
        return leg.motion(self._learner.config)

    def ahead(self) -> Motion:
        """The motion since the last `advance`, up to the newest sample."""
        if self._ahead is None:
            self._ahead = copy(self._leg)
            self._walk(self._ahead, self._start(), self.newest)
        return Motion(self._ahead.step, self._ahead.noise)

    def forget_ahead(self) -> None:
        """The parameters have changed."""
        self._ahead = None

    def _start(self) -> float:
        """The estimator has already moved the ego by any change in the delay."""
        return min(max(self._reached + self._lag - self.lag, self._samples[0].t), self.newest)

    def _claim(self, t: float) -> None:
        self._origin = self._origin or self._samples[0].pose
        start, self._lag = self._start(), self.lag
        self._reached = min(max(t - self._lag, start), self.newest)
        self._walk(self._leg, start, self._reached)
        self.cursor = self.oldest = t

    def _walk(self, leg: Leg, start: float, end: float) -> None:
        samples, config = self._samples, self._learner.config
        index = bisect_right(samples, start, key=_time)
        while start < end:
            sample = samples[index]
            dt, step, noise = (
                (end if end < sample.t else sample.t) - start,
                sample.step,
                sample.noise,
            )
            if (share := dt / sample.period) < 1:
                step = scale_step(step, share, share)
                noise = noise and tuple(share * variance for variance in noise)
            leg.extend(step, dt, noise, config, sample.sound)
            start, index = sample.t, index + 1

    def _span(self, sample: _Sample) -> float:
        """The time that a step took. Samples stamped on arrival come in bursts, far too close."""
        usual = self._usual_period
        return sample.period if sample.period > 0.5 * usual + _SHORTEST else max(usual, _SHORTEST)

    def _link(self, before: _Sample, sample: _Sample) -> None:
        dt = sample.t - before.t
        step = between(before.pose, sample.pose)
        sample.period = dt
        span = self._span(sample)
        sample.twist = sample.reported_twist = step[0] / span, step[1] / span, step[2] / span
        noise = sample.given_noise
        sample.sound = self._is_plausible(step, span, before)
        if not sample.sound:
            self._drops.add(
                "odometry_jump",
                f"odometry jumped by {math.hypot(step[0], step[1]):.3g} m and {step[2]:.2f} rad "
                f"in {dt:.3g} s; it was re-anchored",
            )
            vx, vy, rate = sample.twist = before.twist or IDENTITY
            span = min(span, 1.0)
            step = vx * span, vy * span, rate * span
            noise = (span**2, 0.0, 0.0, span**2, 0.0, 0.25 * span**2)
        sample.step, sample.noise = step, noise

    def _is_plausible(self, step: Pose, dt: float, before: _Sample) -> bool:
        x, y, turn = step
        if math.hypot(x, y) > _SLACK + self._config.max_speed * dt:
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
