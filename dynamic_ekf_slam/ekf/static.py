"""The landmarks of a filter: which are known, and where new ones go."""

import numpy as np

from ..data import Observation
from ..estimator import Start
from ..maps import Map
from .fixed_map import FixedMap
from .gaussian import Gaussian
from .steps import add_features
from .submaps import Submaps


class StaticMap:
    def __init__(self, state: Gaussian, start: Start, dense: bool) -> None:
        self._state = state
        self._drops = start.drops
        self._store = (
            FixedMap(state, start.map)
            if start.config.localization and start.map
            else Submaps(state, start.map, dense)
        )

    def look_up(self, ids: list[str]) -> list[int | None]:
        """Each landmark's cell, or None for one that is not in the map."""
        self._store.recall(ids)
        return list(map(self._state.cells.get, ids))

    def add(self, observation: Observation, rows: list[int]) -> None:
        """Start the landmarks in these rows of the observation."""
        ids = [observation.landmark_ids[row] for row in rows]
        if not ids:
            return
        if isinstance(self._store, FixedMap):
            self._drops.add("not_in_map", f"the fixed map has no landmark {ids[0]!r}", len(ids))
            return
        index = np.array(rows)
        seen, noise = observation.positions.take(index, 0), observation.covariances.take(index, 0)
        add_features(self._state, ids, seen, noise)
        self._store.adopt(ids)

    def evict(self, name: str) -> bool:
        """Take a landmark out of the map, unless the map is fixed."""
        if isinstance(self._store, FixedMap):
            return False
        self._store.evict(name)
        return True

    def end_scan(self) -> None:
        if isinstance(self._store, Submaps):
            self._store.store_idle()

    def snapshot(self) -> Map:
        return self._store.snapshot()
