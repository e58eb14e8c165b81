"""Tells a clock that really jumped from a stray stamp."""

import math

from ..data import Odometry
from ..estimator.drops import Drops
from ..maths.geometry import wrap

_SAMPLES_TO_RESTART = 3  # fewer are strays
_MOST_HELD = 16  # with one stamp, which is a clock that is stuck
LEAST_STEP_BACK = 0.2  # s; less is a sample that came late
_CONTINUOUS = 2.5, 0.02  # times the last step, and m or rad: a pose this near has run on
_LEAP = 0.5  # m or rad; a pose that has just leapt is not running on


class Timeline:
    """Holds back odometry stamped far from the newest until later samples show what it means."""

    def __init__(self, jump: float, drops: Drops) -> None:
        self._jump = jump
        self._drops = drops
        self._newest = -math.inf
        self._last: list[Odometry] = []  # the three newest samples
        self.step_back: float | None = None
        """s by which the clock was set back at the last restart, if the pose ran on through it."""
        self._old_end = math.inf  # where time stood before it last went back
        self._early: Odometry | None = None
        self._rewound: list[Odometry] = []
        self._continued = 0  # samples on the old timeline since the last rewound one

    def admit(self, sample: Odometry) -> tuple[bool, list[Odometry]]:
        """Whether time has restarted, and the samples that may be used now."""
        behind = self._newest - sample.t
        if behind > self._jump or (behind > LEAST_STEP_BACK and (self._may_run_on(sample))):
            return self._rewind(sample)
        self._continued += sample.t != self._newest
        if self._rewound and self._continued > 1:
            self._drop_rewound()
        if sample.t <= self._newest + self._jump or self._newest == -math.inf:
            if sample.t > self._newest:
                self._drop_early()
                self._newest, self._last = sample.t, [*self._last[-2:], sample]
            return False, [sample]
        if self.is_left_over(sample.t):
            self._drops.add(
                "stray_stamp", f"odometry at t={sample.t} is from before time went back"
            )
            return False, []
        if self._early and self._early.t - self._jump <= sample.t != self._early.t:
            confirmed = self.release()
            return False, confirmed + self.admit(sample)[1]
        self._drop_early()
        self._early = sample
        return False, []

    def is_left_over(self, t: float) -> bool:
        return t > self._newest + self._jump and abs(t - self._old_end) < self._jump

    def release(self) -> list[Odometry]:
        """Believe a sample that leapt ahead: another has followed it, or the input has ended."""
        early, self._early = self._early, None
        if early is None:
            return []
        self._newest = early.t
        return [early]

    def _rewind(self, sample: Odometry) -> tuple[bool, list[Odometry]]:
        if self._rewound and sample.t < self._rewound[-1].t - self._jump:
            self._drop_rewound()
        self._rewound.append(sample)
        self._continued = 0
        stamps = {each.t for each in self._rewound}
        if len(stamps) < _SAMPLES_TO_RESTART:
            if len(self._rewound) > _MOST_HELD:  # a clock that is stuck
                self._drop_rewound()
            return False, []
        samples, self._rewound = self._rewound, []
        self.step_back = None
        if self._runs_on(samples[0]):
            self.step_back = (
                self._newest + (samples[-1].t - samples[0].t) / (len(samples) - 1) - samples[0].t
            )
        self._old_end, self._newest, self._last = self._newest, max(stamps), samples[-3:]
        self._drop_early()
        return True, samples

    def _may_run_on(self, sample: Odometry) -> bool:
        return self._runs_on(self._rewound[0] if self._rewound else sample)

    def _runs_on(self, sample: Odometry) -> bool:
        if len(self._last) < 2:
            return False
        *earlier, before, last = self._last
        step, gap = _gap(before, last), _gap(last, sample)
        if earlier and step > _CONTINUOUS[0] * _gap(earlier[0], before) + _LEAP:
            return False
        if self._newest - sample.t > self._jump:
            return gap <= _CONTINUOUS[0] * step + _CONTINUOUS[1]
        return gap <= _CONTINUOUS[0] * step and _gap(before, sample) > max(
            step, gap
        )  # onwards, unlike a late one

    def _drop_early(self) -> None:
        if self._early:
            self._drops.add(
                "stray_stamp", f"odometry at t={self._early.t} is far ahead of the rest"
            )
            self._early = None

    def _drop_rewound(self) -> None:
        detail = f"odometry at t={self._rewound[0].t} is far behind the rest"
        self._drops.add("stray_stamp", detail, len(self._rewound))
        self._rewound = []


def _gap(one: Odometry, other: Odometry) -> float:
    return math.hypot(one.x - other.x, one.y - other.y, wrap(one.yaw - other.yaw))
