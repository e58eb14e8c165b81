"""What is known of each landmark besides its place: its history, its names, and belief in it."""

import math
from collections import deque
from collections.abc import Iterable
from itertools import count

from ..maps.naming import AUTOMATIC, TWIN

_MOST_BELIEF = 15.0  # log-odds; a long history must not outweigh a few seconds of absence
_FOR_A_SIGHTING = 4.0  # log-odds, at each audit
_ESTABLISHED = 10.0
_GONE = -1.0
_VIEWS = 32  # scans that are remembered, which is more than lie between two audits
_TOGETHER = 3  # of them; a false detection may fall on a landmark once or twice


class Roster:
    """Scans are counted from 1. A landmark without an entry came from a map, and is established."""

    def __init__(self, names: Iterable[str]) -> None:
        self.scan = 0
        self.born: dict[str, int] = {}
        self.confirmed: dict[str, int] = {}  # the last scan that saw it where it is mapped
        self.seen_at: dict[str, float] = {}  # the way driven by then, if anything needs it
        self.misses: dict[str, int] = {}
        self.twins: dict[str, list[str]] = {}  # an id that several landmarks carry, and their names
        self._belief: dict[str, float] = {}
        self._views: deque[set[str]] = deque(maxlen=_VIEWS)
        self._distinct: dict[str, set[str]] = {}
        self._kept, self._faded = 10, 0.5
        self._torn: list[tuple[int, int]] = []
        largest = 0
        for name in names:
            label, mark, number = name.rpartition(TWIN)
            if mark and label and number.isdecimal():
                self.twins.setdefault(label, [label]).append(name)
            elif name.startswith(AUTOMATIC) and name[len(AUTOMATIC) :].isdecimal():
                largest = max(largest, int(name[len(AUTOMATIC) :]))
        self._numbers = count(largest + 1)

    def new_name(self) -> str:
        return f"{AUTOMATIC}{next(self._numbers)}"

    def new_twin(self, label: str) -> str:
        names = self.twins.setdefault(label, [label])
        names.append(next(n for k in count(2) if (n := f"{label}{TWIN}{k}") not in names))
        return names[-1]

    def confirm(self, names: list[str]) -> None:
        self.confirmed.update(dict.fromkeys(names, self.scan))

    def note_paired(self, names: list[str], driven: float) -> None:
        """For a scan with nameless detections."""
        self.seen_at.update(dict.fromkeys(names, driven))
        self._views.append(set(names))

    def are_two(self, one: str, other: str) -> bool:
        """Whether they have been seen together, lately or when this was last asked."""
        if sum(one in view and other in view for view in self._views) >= _TOGETHER:
            self._distinct.setdefault(other, set()).add(one)
        return one in self._distinct.get(other, ())

    def started(self, names: list[str], belief: float | None = None) -> None:
        """Without a `belief`, these are trusted as far as new ids have proved true."""
        if belief is None:
            belief = min(max(math.log(self._kept / self._faded), 0.0), _FOR_A_SIGHTING)
        for name in names:
            self.born[name] = self.confirmed[name] = self.scan
            self._belief[name] = belief

    def forget(self, name: str, faded: bool = True) -> None:
        self._faded += faded and self.confirmed.get(name) == self.born.get(name, -1)
        for table in (
            self.born,
            self.confirmed,
            self.misses,
            self._belief,
            self.seen_at,
            self._distinct,
        ):
            table.pop(name, None)

    def is_established(self, name: str) -> bool:
        return self._belief.get(name, _MOST_BELIEF) >= _ESTABLISHED or name not in self._belief

    def believe(self, name: str) -> None:
        if (belief := self._belief.get(name)) is not None:
            self._kept += belief <= _FOR_A_SIGHTING
            self._belief[name] = belief + _FOR_A_SIGHTING
            if belief + _FOR_A_SIGHTING >= _MOST_BELIEF:
                del self._belief[name]

    def doubt(self, name: str, evidence: float) -> bool:
        """Lower the belief by these log-odds. Returns whether the landmark should go."""
        self._belief[name] = self._belief.get(name, _MOST_BELIEF) - evidence
        return self._belief[name] < _GONE

    def tear(self, since: int) -> None:
        """The ego was found to be wrong, and may have been at any time since this scan."""
        self._torn = [*self._torn[-7:], (since, self.scan)]

    def is_suspect(self, name: str) -> bool:
        """Whether it was mapped during such a stretch, and has not been confirmed since."""
        born, confirmed = self.born.get(name, 0), self.confirmed.get(name, 0)
        return any(since < born and confirmed <= until for since, until in self._torn)
