"""The landmarks of a filter: which are known, where they are, and where new ones go."""

from collections.abc import Sequence

import numpy as np

from ...association.roster import Roster
from ...data import Landmarks
from ...estimator.protocol import Start
from ...maps.naming import FACING
from ...maps.spatial_index import Grid
from ...maps.tree import Map
from ...maths.geometry import Array, as_complex
from ...step_input import Observation
from ..state.gaussian import Gaussian
from ..state.measurements import add_points
from .fixed_map import FixedMap
from .submaps import Submaps


class StaticMap:
    def __init__(self, state: Gaussian, start: Start, dense: bool) -> None:
        self._state = state
        self._drops = start.drops
        self._limit = start.config.max_landmarks
        self.is_fixed = bool(start.config.localization and start.map)
        self._store = (
            FixedMap(state, start.map)
            if start.config.localization and start.map
            else Submaps(state, start.map, dense)
        )
        self.roster = Roster(start.map.names() if start.map else ())
        self._grid: Grid | None = None  # made when something first comes without an id

    def __contains__(self, name: str) -> bool:
        return name in self._state.cells or name in self._store

    def place(self, name: str) -> complex:
        """Of a live landmark."""
        return complex(self._state.mean.view(complex)[self._state.cells[name]])

    def live(self) -> tuple[list[str], Array]:
        """The names and complex places of those in the state."""
        names = [
            key for key in self._store.live if isinstance(key, str) and not key.endswith(FACING)
        ]
        cells = np.fromiter(map(self._state.cells.__getitem__, names), np.intp, len(names))
        return names, self._state.points(cells)

    def grid(self, reach: float) -> Grid:
        """Every landmark by its place, as of when it was last live."""
        if self._grid is None or not 0.25 < self._grid.cell / reach < 4:
            landmarks, self._grid = self.snapshot().landmarks(), Grid(reach)
            self._grid.put(landmarks.ids, as_complex(landmarks.positions).tolist())
        return self._grid

    def reindex(self, all_moved: bool = False) -> None:
        if all_moved:
            self._grid = None
        elif self._grid:
            names, places = self.live()
            self._grid.put(names, places.tolist())

    def recall(self, ids: Sequence[str], nearby: Sequence[str] = ()) -> list[str]:
        """Begin a scan: make these live. Returns those of the `ids` that stay in store."""
        deferred = self._store.recall([*ids, *nearby] if nearby else ids)
        if deferred := deferred and [name for name in deferred if name not in nearby]:
            self._drops.add(
                "deferred", "a far part of the map was not fetched this time", len(deferred)
            )
        return deferred

    def fetch(self, names: Sequence[str]) -> None:
        self._store.fetch(names)

    def add(self, observation: Observation, rows: list[int], belief: float | None = None) -> None:
        """Start the landmarks in these rows of the observation."""
        ids = list(map(observation.landmark_ids.__getitem__, rows))
        if not ids:
            return
        if isinstance(self._store, FixedMap):
            named = [name for name in ids if not name.endswith(FACING) and name not in self._store]
            self._drops.add("not_in_map", f"the fixed map has no landmark {ids[0]!r}", len(named))
            return
        noise = observation.variance or observation.covariances.take(rows, 0)
        add_points(
            self._state, ids, observation.positions.take(rows, 0), noise * observation.persistence
        )
        self._store.adopt(ids)
        self.roster.started(ids, belief)
        if self._grid:
            named = [name for name in ids if not name.endswith(FACING)]
            self._grid.put(named, map(self.place, named))

    def deposit(self, landmarks: Landmarks) -> None:
        if isinstance(self._store, Submaps) and landmarks.ids:
            self._store.deposit(landmarks)
            if self._grid:
                self._grid.put(landmarks.ids, as_complex(landmarks.positions).tolist())

    def evict(self, name: str) -> bool:
        """Take a live landmark out of the map. A fixed map only sets it aside."""
        if name not in self._state.cells:
            return False
        self._store.evict(name)
        self.roster.forget(name)
        if self._grid and not self.is_fixed:
            self._grid.discard(name)
        self.evict(name + FACING)
        return True

    def end_scan(self) -> None:
        if isinstance(self._store, Submaps):
            self._store.store_idle()
            for name in self._store.forget_oldest(self._limit) if self._limit else ():
                self.roster.forget(name, faded=False)
                if self._grid:
                    self._grid.discard(name)

    def snapshot(self) -> Map:
        return self._store.snapshot()
