"""The static part of a state in localisation mode."""

from collections.abc import Sequence

import numpy as np

from ..maps.tree import Map
from .gaussian import Gaussian


class FixedMap:
    """Landmarks enter the state without variance while they are in view, so nothing moves them."""

    def __init__(self, state: Gaussian, prior: Map) -> None:
        self._state = state
        self._map = prior
        self._landmarks = prior.landmarks()
        self._rows = {name: row for row, name in enumerate(self._landmarks.ids)}
        self._live: set[str] = set()

    def recall(self, ids: Sequence[str]) -> list[str]:
        self._state.remove(self._live.difference(ids))
        self._live.intersection_update(ids)
        if names := [name for name in ids if name in self._rows and name not in self._live]:
            positions = self._landmarks.positions[[self._rows[name] for name in names]]
            self._state.add(
                names,
                positions.ravel(),
                self._state.ego.rows,
                np.zeros((positions.size, 3)),
                0.0,
                True,
            )
            self._live.update(names)
        return []

    def snapshot(self) -> Map:
        return self._map
