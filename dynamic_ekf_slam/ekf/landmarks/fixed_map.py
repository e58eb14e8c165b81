"""The static part of a state in localisation mode."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from ...data import Landmarks
from ...maps.spatial_index import Grid
from ...maps.tree import Map
from ...state.gaussian import Gaussian

_LINGER = 100  # scans for which a surveyed landmark stays live, so that its error counts once
_SET_ASIDE = 600  # scans; the ego may have been at fault after all


class FixedMap:
    """Landmarks enter the state while they are in view, and nothing is written back.

    Those that a robot mapped enter without variance: their errors are mostly one drift, and the
    pose is wanted relative to the map. Surveyed ones bring their own.
    """

    def __init__(self, state: Gaussian, prior: Map) -> None:
        self._state = state
        self._map = prior
        self._landmarks = Landmarks.join(prior.pieces())
        self._rows = {name: row for row, name in enumerate(self._landmarks.ids)}
        self.live: dict[str, int] = {}  # and the scan that last asked for each
        self._resting: dict[str, int] = {}  # and the scan from which each is tried again
        self._scan = 0
        self.index: Grid | None = None

    def copy(self, state: Gaussian) -> "FixedMap":
        twin = copy(self)
        twin._state, twin.live, twin._resting = state, self.live.copy(), self._resting.copy()
        return twin

    def __contains__(self, name: object) -> bool:
        return name in self._rows

    def recall(self, ids: Sequence[str]) -> list[str]:
        self._scan += 1
        self.fetch(ids)
        oldest = self._scan - _LINGER * self._map.surveyed
        self._state.remove(gone := [name for name, scan in self.live.items() if scan < oldest])
        for name in gone:
            del self.live[name]
        return []

    def fetch(self, names: Sequence[str]) -> None:
        names = [
            name
            for name in dict.fromkeys(names)
            if name in self._rows and self._resting.get(name, 0) <= self._scan
        ]
        if new := [name for name in names if name not in self.live]:
            rows, state = [self._rows[name] for name in new], self._state
            positions = self._landmarks.positions[rows].ravel()
            noise = self._landmarks.covariances[rows] if self._map.surveyed else 0.0
            state.add(new, positions, state.ego.rows, np.zeros((len(positions), 3)), noise, True)
        self.live.update(dict.fromkeys(names, self._scan))

    def evict(self, name: str) -> None:
        """Do without a landmark for a while."""
        self._state.remove([name])
        del self.live[name]
        self._resting[name] = self._scan + _SET_ASIDE

    def snapshot(self, state: Gaussian | None = None) -> Map:
        return self._map
