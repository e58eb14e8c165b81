"""Decides who is wrong when sightings of landmarks fail: the detection, the landmark or the filter.

One that disagrees with its neighbours is a wrong detection. One that keeps disagreeing alike is a
landmark that has moved or was started wrongly. Several that agree with each other, with no
neighbour to speak against them, show that the filter is off.
"""

import math
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from ..maths.geometry import IDENTITY, Array, Pose, as_points, fit_rigid_consensus
from .gating import GROSS, Suspects

_VOTES_TO_EVICT = 8  # a scan gives two at most
_WEAK_VOTE = 0.25  # of neighbours that may share the filter's drift
_FAILURES_TO_RESTART = 2  # of a landmark that no second sighting has confirmed
_PERSISTENT = 3
_RECENT_SCANS = 30
# Up to these multiples of the gate, believed landmarks simply get their full weight. Further out
# that would bend the map, so the ego is placed anew. Drift explains more after a long absence.
_SLIP_EXCESS, _CLOSURE_EXCESS = 4.0, 100.0
_PROBATION = 2.0  # s at rest before an evicted landmark returns; doubles each time


@dataclass(slots=True)
class _Doubt:
    scan: int
    mapped: complex
    residual: complex  # where it was seen, less where it is mapped
    std: float
    failures: int = 1
    votes: float = 0.0
    opposed: bool = False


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
    correction: Pose = IDENTITY  # carries the ego to where the trusted landmarks put it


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

    def judge(self, ids: list[str], suspects: Suspects, mapped: Array) -> Verdict:
        """`ids` and `mapped` (complex) describe the scan's known landmarks.

        Suspects beyond them are points of objects, and are left to the caller.
        """
        rows = [row for row in suspects.index.tolist() if row < len(ids)]
        passing = [ids[row] for row in sorted(set(range(len(ids))).difference(rows))]
        births = np.sort([self._born.get(name, 0) for name in passing])
        outnumbered = len(passing) >= max(3, len(rows))
        dropped, trusted = np.zeros((2, len(suspects.index)), dtype=bool)
        verdict, unopposed = Verdict(dropped, trusted), {}
        for i, row in enumerate(rows):
            name = ids[row]
            confirmed = self._confirmed.get(name, 0)
            # Landmarks mapped since this one was last seen share the drift, and prove little.
            witnesses = int(np.searchsorted(births, confirmed, side="right"))
            std = math.sqrt(abs(suspects.covariances[i].trace()))
            doubt = self._doubt(
                name, _Doubt(self.scan, mapped[row], complex(*suspects.residuals[i]), std)
            )
            doubt.opposed = 3 * witnesses > len(rows)
            doubt.votes += min(witnesses, 2) if doubt.opposed else _WEAK_VOTE * outnumbered
            if not doubt.opposed:
                unopposed[name] = i
            dropped[i] = suspects.excess[i] > GROSS and (
                outnumbered or (doubt.opposed and witnesses > 1)
            )
            unconfirmed = confirmed == self._born.get(name)
            if doubt.votes >= _VOTES_TO_EVICT or (
                unconfirmed and doubt.failures >= _FAILURES_TO_RESTART
            ):
                dropped[i] = True
                verdict.evicted.append(name)
        self.confirm(passing)
        if unopposed:
            self._doubt_the_filter(verdict, unopposed, suspects.excess)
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

    def _doubt(self, name: str, doubt: _Doubt) -> _Doubt:
        """Failures add up while they are alike."""
        before = self._doubts.get(name)
        if before and abs(doubt.residual - before.residual) < 0.6 * abs(doubt.residual):
            doubt.failures += before.failures
            doubt.votes = before.votes
        self._doubts[name] = doubt
        return doubt

    def _doubt_the_filter(self, verdict: Verdict, unopposed: dict[str, int], excess: Array) -> None:
        """Believe landmarks that one rigid motion explains: three at once, or two that persist."""
        correction, agreeing = self._consensus(list(unopposed))
        if len(agreeing) < max(3, len(unopposed) / 2):
            persistent = [
                name
                for name, doubt in self._doubts.items()
                if doubt.failures >= _PERSISTENT
                and not doubt.opposed
                and doubt.scan > self.scan - _RECENT_SCANS
            ]
            correction, agreeing = self._consensus(persistent)
        believed = [unopposed[name] for name in agreeing if name in unopposed]
        if not believed:
            return
        verdict.evicted = []
        verdict.dropped[believed], verdict.trusted[believed] = False, True
        returning = all(
            self._confirmed.get(name, 0) < self.scan - _RECENT_SCANS for name in agreeing
        )
        if excess[believed].min() > (_CLOSURE_EXCESS if returning else _SLIP_EXCESS):
            verdict.lost, verdict.correction = True, correction
            self._doubts.clear()

    def _consensus(self, names: list[str]) -> tuple[Pose, list[str]]:
        doubts = [self._doubts[name] for name in names]
        mapped = np.array([doubt.mapped for doubt in doubts], dtype=complex)
        seen = mapped + [doubt.residual for doubt in doubts]
        tolerance = np.array([3 * doubt.std for doubt in doubts])
        correction, agree = fit_rigid_consensus(as_points(seen), as_points(mapped), tolerance)
        return correction, list(compress(names, agree)) if agree.sum() >= 2 else []
