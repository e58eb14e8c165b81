"""The static part of a state in localisation mode."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from ...data import Landmarks
from ...maps.spatial_index import Grid
from ...maps.tree import Key, Map, is_position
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
        self._rows: dict[Key, int] = {name: row for row, name in enumerate(self._landmarks.ids)}
        means = prior.means().items()
        self._means: dict[Key, complex] = {k: z for k, z in means if not isinstance(k, int)}
        self.live: dict[Key, int] = {}  # and the scan that last asked for each
        self._resting: dict[Key, int] = {}  # and the scan from which each is tried again
        self._scan = 0
        self.index: Grid | None = None

    def copy(self, state: Gaussian) -> "FixedMap":
        twin = copy(self)
        twin._state, twin.live, twin._resting = state, self.live.copy(), self._resting.copy()
        return twin

    def __contains__(self, name: object) -> bool:
        return name in self._means

    def recall(self, ids: Sequence[Key]) -> list[Key]:
        self._scan += 1
        self.fetch(ids)
        oldest = self._scan - _LINGER * self._map.surveyed
        self._state.remove(gone := [name for name, scan in self.live.items() if scan < oldest])
        for name in gone:
            del self.live[name]
        return []

    def fetch(self, names: Sequence[Key]) -> None:
        names = [
            name
            for name in dict.fromkeys(names)
            if name in self._means and self._resting.get(name, 0) <= self._scan
        ]
        if new := [name for name in names if name not in self.live]:
            state, noise = self._state, np.zeros((len(new), 2, 2))
            if self._map.surveyed:
                noise = self._landmarks.covariances[[self._rows[name] for name in new]]
            mean = np.array([self._means[name] for name in new]).view(float)
            independent = np.zeros((len(mean), 3))
            state.add(new, mean, state.ego.rows, independent, noise, is_position(tuple(new)))
        self.live.update(dict.fromkeys(names, self._scan))

    def evict(self, name: str) -> None:
        """Do without a landmark for a while."""
        self._state.remove([name])
        del self.live[name]
        self._resting[name] = self._scan + _SET_ASIDE

    def snapshot(self, state: Gaussian | None = None) -> Map:
        return self._map
