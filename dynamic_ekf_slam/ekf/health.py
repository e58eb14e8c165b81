"""Decides who is wrong when sightings of landmarks fail: the detection, the landmark or the filter.

One that disagrees with its neighbours is a wrong detection. One that keeps disagreeing alike is a
landmark that has moved or was started wrongly. Several that agree with each other, with no
neighbour to speak against them, show that the filter is off.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from ..geometry import Array, Pose, fit_rigid_consensus
from .gating import GROSS, Suspects

_VOTES_TO_EVICT = 8  # a scan gives two at most
_FAILURES_TO_RESTART = 2  # of a landmark that no second sighting has confirmed
_PERSISTENT = 3
_RECENT_SCANS = 30
_CLOSURE_EXCESS = 100.0  # further out than this, the drift model cannot explain a closure
_PROBATION = 2.0  # s at rest before an evicted landmark returns; doubles each time


@dataclass(slots=True)
class _Doubt:
    scan: int
    residual: complex
    failures: int
    votes: int


@dataclass(slots=True)
class _Probation:
    duration: float
    position: complex = complex(math.inf)
    since: float = math.inf
    misses: int = 0


@dataclass(slots=True)
class Verdict:
    """Masks over the suspects, the landmarks to evict, and whether the ego must be found anew."""

    dropped: Array
    trusted: Array
    evicted: list[str] = field(default_factory=list)
    lost: bool = False
    pose: Pose | None = None


class LandmarkHealth:
    def __init__(self) -> None:
        self.scan = 0
        self._born: dict[str, int] = {}  # scan numbers; zero for a loaded landmark
        self._confirmed: dict[str, int] = {}
        self._doubts: dict[str, _Doubt] = {}
        self._probations: dict[str, _Probation] = {}
        self._evictions: dict[str, int] = {}

    def confirm(self, ids: list[str]) -> None:
        self._confirmed.update(dict.fromkeys(ids, self.scan))
        if self._doubts:
            passed, oldest = set(ids), self.scan - 10 * _RECENT_SCANS
            self._doubts = {
                name: doubt
                for name, doubt in self._doubts.items()
                if name not in passed and doubt.scan > oldest
            }

    def judge(self, ids: list[str], suspects: Suspects, seen: Array, mapped: Array) -> Verdict:
        """`ids`, `seen` (body frame) and `mapped` describe the scan's known landmarks.

        Suspects beyond them are points of objects, and are left to the caller.
        """
        rows = [row for row in suspects.index.tolist() if row < len(ids)]
        passing = [ids[row] for row in sorted(set(range(len(ids))).difference(rows))]
        births = np.sort([self._born.get(name, 0) for name in passing])
        dropped, trusted = np.zeros((2, len(suspects.index)), dtype=bool)
        verdict, unopposed = Verdict(dropped, trusted), []
        for i, row in enumerate(rows):
            name = ids[row]
            confirmed = self._confirmed.get(name, 0)
            # Landmarks mapped since this one was last seen share the drift, and prove nothing.
            witnesses = int(np.searchsorted(births, confirmed, side="right"))
            if 3 * witnesses <= len(rows):
                witnesses = 0
                unopposed.append(i)
            doubt = self._doubt(name, complex(*suspects.residuals[i]), witnesses)
            dropped[i] = witnesses >= 2 and suspects.excess[i] > GROSS
            unconfirmed = confirmed == self._born.get(name)
            if doubt.votes >= _VOTES_TO_EVICT or (
                unconfirmed and doubt.failures >= _FAILURES_TO_RESTART
            ):
                dropped[i] = True
                verdict.evicted.append(name)
        self.confirm(passing)
        if unopposed:
            self._doubt_the_filter(verdict, unopposed, ids, suspects, seen, mapped)
        return verdict

    def evicted(self, name: str) -> None:
        del self._doubts[name]
        if self._confirmed.pop(name, 0) != self._born.pop(name, None):
            times = self._evictions[name] = min(self._evictions.get(name, 0) + 1, 8)
            self._probations[name] = _Probation(_PROBATION * 2 ** (times - 1))

    def has_come_to_rest(self, name: str, t: float, position: complex, std: float) -> bool:
        """Follow a landmark on probation, and end it once the landmark has stayed put."""
        probation = self._probations[name]
        if abs(position - probation.position) > 4 * std:
            probation.misses += 1
            if probation.misses > 1 or probation.since == math.inf:
                probation.position, probation.since, probation.misses = position, t, 0
            return False
        probation.misses = 0
        if t - probation.since < probation.duration:
            return False
        del self._probations[name]
        return True

    def is_on_probation(self, name: str) -> bool:
        return name in self._probations

    def started(self, ids: list[str]) -> None:
        for name in ids:
            self._born[name] = self._confirmed[name] = self.scan

    def _doubt(self, name: str, residual: complex, witnesses: int) -> _Doubt:
        doubt, before = _Doubt(self.scan, residual, 1, min(witnesses, 2)), self._doubts.get(name)
        if before and abs(residual - before.residual) < 0.6 * abs(residual):
            doubt.failures += before.failures
            doubt.votes += before.votes
        self._doubts[name] = doubt
        return doubt

    def _doubt_the_filter(
        self,
        verdict: Verdict,
        unopposed: list[int],
        ids: list[str],
        suspects: Suspects,
        seen: Array,
        mapped: Array,
    ) -> None:
        group = np.array(unopposed)
        rows = suspects.index[group]
        std = np.sqrt(abs(suspects.covariances[group].trace(axis1=1, axis2=2)))
        pose, agree = fit_rigid_consensus(seen[rows], mapped[rows], 3 * std)
        if agree.sum() >= max(3, len(group) / 2):
            believed = group[agree]
        else:
            persistent = {
                name
                for name, doubt in self._doubts.items()
                if doubt.failures >= _PERSISTENT
                and not doubt.votes
                and doubt.scan > self.scan - _RECENT_SCANS
            }
            believed = group[[ids[row] in persistent for row in rows]]
            if len(persistent) < 2 or not len(believed):
                return
        latest = max(self._confirmed.get(ids[row], 0) for row in suspects.index[believed])
        returning = latest < self.scan - _RECENT_SCANS
        verdict.evicted = []
        verdict.dropped[believed] = False
        verdict.trusted[believed] = True
        if not returning or suspects.excess[believed].min() > _CLOSURE_EXCESS:
            verdict.lost, verdict.pose = True, pose if agree.sum() >= 2 else None
            self._doubts.clear()
