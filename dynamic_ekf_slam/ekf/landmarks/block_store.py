"""Keeps the live state small by storing the landmarks out of view as conditional Gaussians.

The stored blocks form a junction tree under the live state (conditionally independent submaps,
after Piniés and Tardós). Two exact operations reshape it: `_store` moves variables out of the live
state, given those that stay, and `_restore` moves a child block back in. To reach a far landmark,
the root walks there block by block with what is in view, which is what closes a loop.
Where such walks are frequent, `Tiles` flattens the tree.
"""

from collections import deque
from collections.abc import Container, Iterable, Sequence
from copy import copy
from itertools import chain, count

import numpy as np

from ...data import Landmarks
from ...maps.naming import FACING, PoseCell
from ...maps.spatial_index import Grid
from ...maps.tree import Key, Map, MapBlock, anchored_blocks, is_position
from ...maths.geometry import Array, Pose
from ...maths.linalg import pair_rows, regression, square
from ...state.gaussian import Gaussian
from ..calibration_states import RANGE_OFFSET
from .block_tree import BlockTree
from .thinning import most_informative
from .tiles import Tiles

_IDLE_CELLS = 12  # landmarks; storing fewer costs more than carrying them
_IDLE_ON_A_WALK = 24  # landmarks; larger blocks shorten the next walk
_BLOCK_CELLS = 64  # landmarks in a block, which is restored in whole
_SEPARATOR_CELLS = 24  # conditions beyond those in view; more add cost and little accuracy
_SHORTLIST = 24  # further conditions, the nearest, among which those are chosen
_LEAST_OPTIONAL = 4  # conditions; two landmarks fix a pose, and two more make it firm
_VIEW_MARGIN = 2  # landmarks kept live beyond the most that one scan has seen
_RECENT_SCANS = 6  # outlasts a detector's dropouts
_HOPS_PER_SCAN, _HOPS_SAVED = 1, 100  # blocks; keeps the mean cost flat, yet closes a long loop
_ENOUGH_LIVE = 3  # landmarks, which constrain the ego even if one is wrong


class BlockStore:
    """The static part of a state. With `dense`, nothing is ever stored."""

    def __init__(self, state: Gaussian, prior: Map | None, dense: bool) -> None:
        self._state = state
        self._dense = dense
        self.live: dict[Key, None] = {}
        self._recent: deque[Sequence[Key]] = deque(maxlen=_RECENT_SCANS)
        self._tree = BlockTree(prior or Map())
        self.index: Grid | None = None
        """Of the stored landmarks, once anything has asked for it."""
        self._most_seen = 0  # in one scan, lately
        self._after_tidying = 0  # live cells
        self._hops_owed = -_HOPS_SAVED
        self._anchor: tuple[Key, ...] = ()  # of the blocks that this scan stores
        self._tiles = Tiles()
        self._tile_anchor: tuple[Key, ...] = ()
        helpers = (k for b in self._tree.blocks.values() for k in b.keys if isinstance(k, int))
        self._numbers = count(1 + max(map(abs, helpers), default=0))

    def copy(self, state: Gaussian) -> "BlockStore":
        twin = copy(self)
        twin._state, twin._tree, twin._tiles = state, self._tree.copy(), self._tiles.copy()
        twin.live, twin._recent = self.live.copy(), self._recent.copy()
        twin.index = self.index and self.index.copy()
        return twin

    def __contains__(self, name: object) -> bool:
        return name in self._tree.homes

    def fetch(self, names: Sequence[Key]) -> None:
        """Make these live, whatever the walk costs."""
        if not self._tree.homes.keys().isdisjoint(names):
            self._anchor = ()
            self._walk_to(names, {*self._view(), *names}, may_defer=False)

    def recall(self, ids: Sequence[Key]) -> list[Key]:
        """Begin a scan: make those of these landmarks live that the map holds.

        Returns the ones left in store, because a walk to them is over budget and enough others
        constrain the ego. The budget keeps the mean cost of a scan constant where loops abound.
        """
        self._anchor = ()
        self._recent.append(ids)
        if len(ids) > self._most_seen:
            self._most_seen = len(ids)
        if self._hops_owed > -_HOPS_SAVED:
            self._hops_owed -= _HOPS_PER_SCAN
        if self._tree.homes.keys().isdisjoint(ids):
            return []
        self._walk_to(ids, {*self._view(), *ids}, may_defer=True)
        return [name for name in ids if name in self._tree.homes]

    def _walk_to(self, ids: Sequence[Key], view: set[Key], may_defer: bool) -> None:
        for name in ids:
            path = self._tree.path(name)
            if (
                may_defer
                and len(path) > 1
                and self._hops_owed > 0
                and len(self.live.keys() & ids) >= _ENOUGH_LIVE
            ):
                continue
            for number in reversed(path):
                needed = {*view, *self._tree.blocks[number].given}
                self._hops_owed += self._store_all_but(needed, _IDLE_ON_A_WALK)
                self._restore(number)
                self._after_tidying = len(self.live)

    def adopt(self, ids: Sequence[Key]) -> None:
        """These landmarks or poses were just added to the state."""
        self.live.update(dict.fromkeys(ids))

    def deposit(self, landmarks: Landmarks) -> None:
        """Store landmarks that were never live. Their covariances are given the ego as it is."""
        self._anchor = ()
        for block in anchored_blocks(landmarks, self._freeze_ego(), self._state.pose):
            self._hang(block, ())

    def forget_oldest(self, limit: int) -> list[str]:
        """Drop the blocks that were stored longest ago, down to this many landmarks."""
        gone: list[str] = []
        while len(self._tree.homes) + len(self.live) > limit and self._tree.homes:
            names = [key for key in self._tree.pop_oldest().keys if isinstance(key, str)]
            self._unindex(names)
            self._tiles.forget(names)
            self._drop_unused_helpers()
            gone += names
        if gone and (hubs := self._tiles.hubs):  # one that no tile needs would stay for good
            given = (block.given for block in self._tree.top.values())
            self._tiles.forget(hubs.difference(*(g for g in given if g[:2] == self._tile_anchor)))
        return gone

    def evict(self, name: str) -> None:
        """Take a live landmark out of the map. Blocks that depend on it keep it, unlabelled."""
        self.rename(name, next(self._numbers))
        self._drop_unused_helpers()

    def rename(self, name: str, key: Key) -> None:
        """Of a live landmark."""
        self._state.rename(name, key)
        self.live[key] = self.live.pop(name)
        self._tree.rename_condition(name, key)
        self._unindex([name])
        self._tiles.forget([name])

    def move(self, motion: Pose) -> None:
        """The stored blocks, by a rigid motion of the whole world."""
        self._tree.blocks = {n: block.moved(motion) for n, block in self._tree.blocks.items()}
        self.index = None

    def store_idle(self) -> None:
        """End a scan: store what is out of view, once that is worth it."""
        grown = len(self.live) - self._after_tidying
        if grown >= _IDLE_CELLS and not self._dense:
            self._store_all_but(self._view(), _IDLE_CELLS)
            self._after_tidying = len(self.live)
            self._most_seen -= self._most_seen // 8

    def with_ego(self, keys: Sequence[Key]) -> tuple[Array, Array] | None:
        """The mean and covariance of the robot's pose and of some cells, which stay stored."""
        blocks = [self._tree.blocks[number] for number in reversed(self._tree.path(keys[-1]))]
        state, wanted = self._state, [*(block.given for block in blocks), tuple(keys)]
        if not all(key in state.cells for key in wanted[0]):
            return None
        rows = np.append(state.ego.pose_rows, state.rows(wanted[0]))
        mean, covariance = state.mean[rows], state.covariance(rows)
        for block, needed in zip(blocks, wanted[1:], strict=True):
            own, jacobian = block.at(mean[3:])
            cells = {key: cell for cell, key in enumerate(block.given + block.keys)}
            if not all(key in cells for key in needed):
                return None
            size = len(mean)
            rows = np.append(state.ego.pose_rows, 3 + pair_rows([cells[key] for key in needed]))
            whole = np.vstack([np.eye(size), np.pad(jacobian, ((0, 0), (3, 0)))])[rows]
            mean, covariance = np.append(mean, own)[rows], whole @ covariance @ whole.T
            new = np.flatnonzero(rows >= size)
            covariance[np.ix_(new, new)] += square(block.covariance, rows[new] - size)
        return mean, covariance

    def snapshot(self, state: Gaussian | None = None) -> Map:
        keys, state = tuple(self.live), state or self._state
        rows = state.rows(keys)
        return self._tree.under(
            MapBlock.unconditional(keys, state.mean[rows], state.covariance(rows))
        )

    def _hang(self, block: MapBlock, below: Sequence[int]) -> None:
        self._tree.add(block, below)
        if self.index:
            places = zip(block.keys, block.mean.view(complex).tolist(), strict=True)
            named = {k: p for k, p in places if isinstance(k, str) and not k.endswith(FACING)}
            self.index.put(named, named.values())

    def _unindex(self, names: Sequence[str]) -> None:
        if self.index:
            for name in names:
                self.index.discard(name)

    def _places(self) -> dict[Key, complex]:
        """Of the live landmarks."""
        names = [key for key in self.live if isinstance(key, str)]
        points = self._state.mean[self._state.rows(names)].view(complex)
        return dict(zip(names, points.tolist(), strict=True))

    def _view(self) -> set[Key]:
        """The landmarks likely to be seen next: the latest and the nearest."""
        places, ego = self._places(), complex(*self._state.pose[:2])
        latest = list(dict.fromkeys(chain.from_iterable(reversed(self._recent))))
        size = self._most_seen + _VIEW_MARGIN
        return {*latest[:size], *sorted(places, key=lambda name: abs(places[name] - ego))[:size]}

    def _store_all_but(self, view: set[Key], at_least: int) -> bool:
        """Returns whether a block was stored that is no tile."""
        if self._dense:
            return False
        ego = complex(*self._state.pose[:2])
        kept, tiles = self._tiles.arrange(self._places(), view, ego, self._most_seen)
        for tile in tiles:
            self._tile_anchor = self._tile_anchor or self._freeze_ego()
            self._store(tile.landmarks, self._tile_anchor, tile.hubs)
        kept.update(view, self._anchor, self._tile_anchor)
        kept.update(_other_halves(kept))
        idle = [key for key in self.live if key not in kept]
        if enough := len(idle) >= at_least:
            blocks = -(-len(idle) // max(_BLOCK_CELLS, self._most_seen))
            size = -(-len(idle) // blocks)
            for start in range(0, len(idle), size):
                part = idle[start : start + size]
                part = list(dict.fromkeys([*part, *_other_halves(part)]))
                if keys := [key for key in part if key in self.live]:
                    self._store(keys, self._freeze_ego(), self.live)
        if enough or tiles:
            self._state.tidy()
        return enough

    def _store(self, keys: list[Key], anchor: tuple[Key, ...], optional: Container[Key]) -> None:
        """Given the anchor, what the blocks below need, and the best of the `optional` ones."""
        state, leaving = self._state, set(keys)
        below = {n: b for n, b in self._tree.top.items() if not leaving.isdisjoint(b.given)}
        needed = set(anchor).union(*(block.given for block in below.values()))
        staying = [key for key in self.live if key not in leaving and key not in anchor]
        given = [*anchor, *(key for key in staying if key in needed)]
        further = [key for key in staying if key in optional and key not in needed]
        given += self._thinned(keys, given, further)

        rows, size = state.rows([*keys, *given]), 2 * len(keys)
        mean, joint = state.mean[rows], state.covariance(rows)
        gain = regression(joint[:size, size:], joint[size:, size:])
        rest = joint[:size, :size] - gain @ joint[size:, :size]
        block = MapBlock(
            tuple(keys), mean[:size], 0.5 * (rest + rest.T), tuple(given), mean[size:], gain
        )

        self._hang(block, list(below))
        self._forget(keys)
        self._drop_unused_helpers()

    def _restore(self, number: int) -> None:
        block, state = self._tree.pop(number), self._state
        rows = state.rows(block.given)
        mean, jacobian = block.at(state.mean[rows])
        if block.keys:
            state.add(block.keys, mean, rows, jacobian, block.covariance, is_position(block.keys))
        self.live.update(dict.fromkeys(block.keys))
        self._tiles.restored([key for key in block.keys if isinstance(key, str)])
        self._drop_unused_helpers()

    def _freeze_ego(self) -> tuple[Key, ...]:
        """A copy of the ego's pose, which ties a block to the rest when no landmark does.

        The range offset goes with it, because an error in that stretches the stored map.
        """
        if not self._anchor:
            self._anchor = next(self._numbers), -next(self._numbers)
            self._state.copy_ego(self._anchor, RANGE_OFFSET)
            self.live.update(dict.fromkeys(self._anchor))
        return self._anchor

    def _thinned(self, keys: list[Key], needed: list[Key], optional: list[Key]) -> list[Key]:
        """Those of the `optional` conditions for which a separator has room."""
        room = max(_SEPARATOR_CELLS + self._most_seen - len(needed), _LEAST_OPTIONAL)
        if len(optional) <= room:
            return optional
        if len(optional) > room + _SHORTLIST:
            own, others = (self._state.points(self._state.cells_of(k)) for k in (keys, optional))
            nearest = abs(others[:, None] - own).min(axis=1).argsort()[: room + _SHORTLIST]
            optional = [optional[i] for i in sorted(nearest.tolist())]
        joint = self._state.covariance(self._state.rows([*keys, *needed, *optional]))
        kept = most_informative(joint, len(keys), len(keys) + len(needed), len(optional) - room)
        return [optional[i] for i in kept]

    def _drop_unused_helpers(self) -> None:
        anchors = {*self._anchor, *self._tile_anchor}
        used = anchors.union(*(block.given for block in self._tree.top.values()))
        self._forget([key for key in self.live if isinstance(key, int) and key not in used])

    def _forget(self, keys: list[Key]) -> None:
        self._state.remove(keys)
        for key in keys:
            del self.live[key]


def _other_halves(keys: Iterable[Key]) -> list[Key]:
    """A pose is stored whole, or not at all."""
    return [key._replace(is_yaw=not key.is_yaw) for key in keys if isinstance(key, PoseCell)]
