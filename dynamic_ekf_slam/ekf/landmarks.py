"""The landmarks of a filter: which are known, and where new ones go."""

from ..data import Observation
from ..estimator.protocol import Start
from ..maps.tree import Map
from .fixed_map import FixedMap
from .gaussian import Gaussian
from .measurements import add_points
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

    def recall(self, observation: Observation) -> Observation:
        """Make the observation's landmarks live. Returns it without those that stay in store."""
        ids = observation.landmark_ids
        if not (deferred := self._store.recall(ids)):
            return observation
        self._drops.add(
            "deferred", "a far part of the map was not fetched this time", len(deferred)
        )
        points = [True] * len(observation.point_keys)
        return observation.where([name not in deferred for name in ids] + points)

    def add(self, observation: Observation, rows: list[int]) -> list[str]:
        """Start the landmarks in these rows of the observation. Returns those that were started."""
        ids = list(map(observation.landmark_ids.__getitem__, rows))
        if not ids:
            return []
        if isinstance(self._store, FixedMap):
            self._drops.add("not_in_map", f"the fixed map has no landmark {ids[0]!r}", len(ids))
            return []
        noise = observation.variance or observation.covariances.take(rows, 0)
        add_points(self._state, ids, observation.positions.take(rows, 0), noise)
        self._store.adopt(ids)
        return ids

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
