"""The landmarks of one hypothesis: which there are, what is known of each, and where it is kept."""

from collections.abc import Hashable, Iterator, Sequence
from copy import copy

import numpy as np

from ...association.existence import MOST, Records, confirmed
from ...association.labels import Labels
from ...data import Landmarks
from ...estimator.protocol import Start
from ...maps.naming import FACING
from ...maps.spatial_index import Grid
from ...maps.tree import Key, Map
from ...maths.geometry import Array, Pose, as_complex
from ...state.gaussian import Gaussian
from .block_store import BlockStore
from .fixed_map import FixedMap


class Tentative:
    """The key of a landmark that is in the state, but not in the map, and has no name."""

    __slots__ = ()


def store_for(state: Gaussian, start: Start, dense: bool) -> FixedMap | BlockStore:
    if start.config.localization and start.map:
        return FixedMap(state, start.map)
    return BlockStore(state, start.map, dense)


class StaticMap:
    def __init__(self, state: Gaussian, start: Start, names: Iterator[str]) -> None:
        self._state = state
        self._limit = start.config.max_landmarks
        self._store = store_for(state, start, start.config.dense)
        self.is_fixed = isinstance(self._store, FixedMap)
        loaded = list(start.map.names()) if start.map else []
        self.is_loaded = bool(start.map and not start.map.is_empty)
        self.records, self.labels = Records(loaded), Labels(loaded)
        self.tentative: dict[Tentative, None] = {}
        self.names = names
        """For what comes without an id. All hypotheses and the objects draw on them."""

    def copy(self, state: Gaussian) -> "StaticMap":
        """For a copy of the state. The stored blocks are shared."""
        twin = copy(self)
        twin._state, twin._store = state, self._store.copy(state)
        twin.records, twin.labels = self.records.copy(), self.labels.copy()
        twin.tentative = self.tentative.copy()
        return twin

    def __contains__(self, key: Hashable) -> bool:
        return key in self._state.cells or key in self._store

    @property
    def keys(self) -> list[Hashable]:
        """Of all its cells in the state."""
        return [*self._store.live, *self.tentative]

    def live(self) -> list[Hashable]:
        """The landmarks in the state."""
        keys = self._store.live
        return [*(k for k in keys if type(k) is str and not k.endswith(FACING)), *self.tentative]

    def places(self, keys: Sequence[Hashable]) -> Array:
        """Of live landmarks, as complex numbers."""
        return self._state.points(self._state.cells_of(keys))

    def around(self, centre: complex, radius: float, reach: float) -> tuple[list[str], Array]:
        """At least the stored landmarks within the radius, and their places as last indexed."""
        store = self._store
        if store.index is None or not 0.25 < store.index.cell / reach < 4:
            landmarks, store.index = store.snapshot().landmarks(), Grid(reach)
            store.index.put(landmarks.ids, as_complex(landmarks.positions).tolist())
        index, cells = store.index, self._state.cells
        names = [n for n in index.around(centre, radius) if n not in cells and n in store]
        return names, np.fromiter(map(index.places.__getitem__, names), complex, len(names))

    def forget_index(self) -> None:
        """A large correction has moved the stored landmarks."""
        if not self.is_fixed:
            self._store.index = None

    def move(self, motion: Pose) -> None:
        """What is not in the state, by a rigid motion of the whole world."""
        if isinstance(self._store, BlockStore):
            self._store.move(motion)
        self.records.table["aspect"] *= np.exp(1j * motion[2])

    def recall(self, names: Sequence[Key]) -> list[Key]:
        """Begin a scan: make these live. Returns those that stay in store for now."""
        return self._store.recall(names)

    def fetch(self, names: Sequence[Key]) -> None:
        self._store.fetch(names)

    def adopt(self, keys: Sequence[Hashable], records: Array) -> None:
        """These have just been added to the state."""
        self.records.add(keys, records)
        self.tentative.update((key, None) for key in keys if isinstance(key, Tentative))
        if isinstance(self._store, BlockStore):
            self._store.adopt([key for key in keys if isinstance(key, str)])

    def adopt_pose(self, cells: Sequence[Key]) -> None:
        """A submap's pose has just been added to the state."""
        assert isinstance(self._store, BlockStore)
        self._store.adopt(cells)

    def spread_from(self, cells: Sequence[Key]) -> Array:
        """The covariance of the robot's pose relative to the pose in these cells, in world axes."""
        if not (joint := isinstance(self._store, BlockStore) and self._store.with_ego(cells)):
            return self._state.ego_covariance
        (x, y, _, far_x, far_y, *_), jacobian = joint[0].tolist(), np.eye(3, 7) - np.eye(3, 7, 3)
        jacobian[:2, 5] = y - far_y, far_x - x
        return jacobian @ joint[1] @ jacobian.T + 1e-9 * np.eye(3)

    def confirm(self, key: Tentative) -> str:
        """Name a tentative landmark, and take it into the map."""
        assert isinstance(self._store, BlockStore)
        label = self.labels.of(key)
        name = self.labels.free_name(label, self) if label else next(self.names)
        del self.tentative[key]
        self._state.rename(key, name)
        self.records.rename(key, name)
        self._store.adopt([name])
        if label and name != label:
            self.labels.add(label, name)
        self.labels.remove(key, self)
        return name

    def inherit_name(self, key: Hashable) -> Hashable:
        """A live landmark takes the id that it carries as its name, once no other has it."""
        label = self.labels.of(key)
        if self.is_fixed or not (isinstance(key, str) and label and label not in self):
            return key
        assert isinstance(self._store, BlockStore)
        if key + FACING in self._state.cells:
            self.remove(key + FACING)
        self._store.rename(key, label)
        self.records.rename(key, label)
        self.labels.remove(key, self)
        return label

    def deposit(self, landmarks: Landmarks, t: float, driven: float) -> None:
        """Store landmarks that were never live."""
        if isinstance(self._store, BlockStore) and landmarks.ids:
            self._store.deposit(landmarks)
            self.records.add(landmarks.ids, confirmed(t, driven))

    def remove(self, key: Hashable) -> None:
        """Take a live landmark out of the map. A fixed map only sets it aside."""
        if isinstance(key, str):
            self._store.evict(key)
            if key + FACING in self._state.cells:
                self.remove(key + FACING)
            if self.is_fixed:
                self.records.table["odds"][self.records.rows([key])] = MOST
                return
        elif isinstance(key, Tentative):
            del self.tentative[key]
            self._state.remove([key])
        self.records.remove(key)
        self.labels.remove(key, self)

    def end_scan(self) -> None:
        if isinstance(self._store, BlockStore):
            self._store.store_idle()
            for name in self._store.forget_oldest(self._limit) if self._limit else ():
                self.records.remove(name)
                self.labels.remove(name, self)

    def snapshot(self, state: Gaussian) -> Map:
        """With the live part as this form of the state has it."""
        return self._store.snapshot(state)
