"""Odometry samples in, the motion between any two instants out."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field
from operator import attrgetter

from ..calibration.odometry_model import Increment, SteadyTwist
from ..calibration.self_calibration import SelfCalibration
from ..config import Config
from ..data import Odometry
from ..estimator.drops import Drops
from ..maths.geometry import IDENTITY, Array, Pose, Upper, between, compose, scale_step, step_at
from ..step_input import Motion
from .plausibility import Step, judge_step
from .screening import step_noise

_time = attrgetter("t")

_GAP = 4.0, 0.2  # usual periods, and s; a longer silence is a gap
_LONGEST_REPEAT = 0.3  # s; a pose that stays the same for longer has really stopped
_SPARSE = 0.6  # s between samples
_SHORTEST = 1e-4  # s
_HISTORY = 1.5  # s kept behind the cursor, for a sensor's delay, or one that is found to be longer


@dataclass(slots=True)
class _Sample:
    t: float
    pose: Pose
    given_noise: Upper | None
    step: Step = field(default_factory=Step)  # from the sample before
    period: float = 0.0
    changed: float = -math.inf  # when the pose was last new


class OdometryBuffer:
    """Holds samples in time order, and hands out the motion up to a `cursor`.

    Times are those of the scans: a sample's stamp plus the given delay. Only the look-up of the
    motion allows for a delay that has been learnt on top of that.
    """

    def __init__(self, config: Config, drops: Drops, calibration: SelfCalibration) -> None:
        self._config = config
        self._drops = drops
        self._calibration = calibration
        self._steady = SteadyTwist()
        self._samples: list[_Sample] = []
        self._origin: Pose | None = None
        self._increment = Increment()  # the motion up to `_reached` that no scan has claimed yet
        self._reached = -math.inf
        self._lag = 0.0  # the learnt delay, as of `_reached`
        self._ahead: Increment | None = None  # cache: all unclaimed motion up to the newest sample
        self._usual_period = 0.0
        self._repeats = 0  # times that a repeated pose has caught up
        self._held: Odometry | None = None
        self.cursor = -math.inf
        self.oldest = -math.inf  # the earliest time that a scan can still be fused at
        self.newest = -math.inf

    @property
    def lag(self) -> float:
        return self._calibration.odometry.lag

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
        """A driver that is known to repeat its pose is waited for, until it has a new one."""
        last, t = (
            self._samples[-1] if self._repeats > 2 else None,
            odometry.t + self._config.odometry_delay,
        )
        if (
            last
            and last.pose == (odometry.x, odometry.y, odometry.yaw)
            and last.t < t < last.changed + _LONGEST_REPEAT
        ):
            self._held = odometry
        else:
            self._held = None
            self._insert(odometry, t)

    def release(self) -> None:
        if held := self._held:
            self._held = None
            self._insert(held, held.t + self._config.odometry_delay)

    def _insert(self, odometry: Odometry, t: float) -> None:
        samples = self._samples
        index = len(samples) if t > self.newest else bisect_left(samples, t, key=_time)
        if index < len(samples) and samples[index].t == t:
            self._drops.add("duplicate", f"two odometry samples are stamped {odometry.t}")
            return
        if t <= self.cursor:
            self._drops.add("too_old", f"odometry at t={odometry.t} came after a later scan")
            return
        pose = float(odometry.x), float(odometry.y), float(odometry.yaw)
        sample = _Sample(t, pose, step_noise(odometry, self._drops), changed=t)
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
        sample, last, model = self._samples[-1], Increment(), self._calibration.odometry
        if sample.period:
            step = sample.step
            last.extend(step.motion, sample.period, step.noise, model, step.sound)
        motion, dt = Motion(last.step(model), last.noise), self._span(sample)
        forward, left, _ = scale_step(motion.step, 1 / dt, 0.0)
        return (forward, left, motion.step[2] / dt), motion.covariance / dt**2

    def movement(self, t: float, awaited: float, offsets: Sequence[float]) -> list[Pose]:
        """The robot's poses at these offsets from `t`, in its frame at `t`.

        Odometry was `awaited` for so many seconds past `t`. Beyond that the twist is kept up, so
        that the result does not depend on what else has happened to arrive.
        """
        now, first = t - self.lag, self._samples[0].t
        last = max(min(now + awaited, self.newest), first)
        increment, reached, poses = Increment(), min(max(now + min(0.0, *offsets), first), last), {}
        for offset in sorted({0.0, *offsets}):
            end = min(max(now + offset, first), last)
            self._walk(increment, reached, end)
            pose, reached = increment.step(self._calibration.odometry), end
            if beyond := now + offset - end:
                index = min(max(bisect_left(self._samples, end, key=_time), 1), len(self) - 1)
                pose = compose(pose, step_at(self._samples[index].step.twist or IDENTITY, beyond))
            poses[offset] = pose
        return [between(poses[0.0], poses[offset]) for offset in offsets]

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
        if self._calibration.awaits_anchor:
            index = bisect_left(self._samples, t, key=_time)
            recent = [
                s.step.twist for s in self._samples[max(index - 2, 0) : index + 1] if s.step.twist
            ]
            self._calibration.note_speed(min((math.hypot(x, y) for x, y, _ in recent), default=0.0))
        self._claim(t)
        increment, samples = self._increment, self._samples
        self._increment, self._ahead = Increment(increment.twist), None
        if samples[0].t < self._reached - 2 * _HISTORY:
            del samples[: bisect_right(samples, self._reached - _HISTORY, key=_time) - 1]
        is_dense = self._usual_period < _SPARSE
        return increment.motion(self._calibration.odometry, self._steady, is_dense)

    def ahead(self) -> Motion:
        """The motion since the last `advance`, up to the newest sample."""
        if self._ahead is None:
            self._ahead = copy(self._increment)
            self._walk(self._ahead, self._start(), self.newest)
        return Motion(self._ahead.step(self._calibration.odometry), self._ahead.noise)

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
        self._walk(self._increment, start, self._reached)
        self.cursor = self.oldest = t

    def _walk(self, increment: Increment, start: float, end: float) -> None:
        samples, model = self._samples, self._calibration.odometry
        index = bisect_right(samples, start, key=_time)
        while start < end:
            sample = samples[index]
            dt = (end if end < sample.t else sample.t) - start
            step, noise = sample.step.motion, sample.step.noise
            if (share := dt / sample.period) < 1:
                step = scale_step(step, share, share)
                noise = noise and tuple(share * variance for variance in noise)
            increment.extend(step, dt, noise, model, sample.step.sound)
            start, index = sample.t, index + 1

    def _span(self, sample: _Sample) -> float:
        """The time that a step took. Samples stamped on arrival come in bursts, far too close."""
        usual = self._usual_period
        return sample.period if sample.period > 0.5 * usual + _SHORTEST else max(usual, _SHORTEST)

    def _link(self, before: _Sample, sample: _Sample) -> None:
        sample.period = sample.t - before.t
        if sample.pose == before.pose:
            sample.changed = before.changed
        span, repeated = self._span(sample), before.t - before.changed
        if sample.changed == sample.t and 0 < repeated < _LONGEST_REPEAT:
            # The pose was repeated and now catches up, so the step took all that time.
            span, self._repeats = sample.t - before.changed, self._repeats + 1
        is_gap = (
            sample.period > max(_GAP[0] * self._usual_period, _GAP[1]) and self._usual_period > 0
        )
        reported = between(before.pose, sample.pose)
        sample.step = judge_step(
            reported,
            sample.pose,
            span,
            is_gap,
            sample.given_noise,
            before.step,
            self._config,
            self._drops,
        )
        if sample.t - _LONGEST_REPEAT < sample.changed < sample.t:
            sample.step.twist = before.step.twist
