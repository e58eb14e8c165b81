"""Keeps the live state small by storing the landmarks out of view as conditional Gaussians.

The stored blocks form a junction tree under the live state (conditionally independent submaps,
after Piniés and Tardós). Two exact operations reshape it: `_store` moves variables out of the live
state, given those that stay, and `_restore` moves a child block back in. To reach a far landmark,
the root walks there block by block with what is in view, which is what closes a loop.
Where such walks are frequent, `Tiles` flattens the tree.
"""

from collections import deque
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, count

from ...data import Landmarks
from ...maps.tree import Key, Map, MapBlock, anchored_blocks, is_position
from ...maths.linalg import regression
from ..state.gaussian import Gaussian
from .thinning import most_informative
from .tiles import Tiles

_IDLE_CELLS = 12  # landmarks; storing fewer costs more than carrying them
_IDLE_ON_A_WALK = 24  # landmarks; larger blocks shorten the next walk
_BLOCK_CELLS = 64  # landmarks in a block, which is restored in whole
_SEPARATOR_CELLS = 24  # conditions beyond those in view; more add cost and little accuracy
_LEAST_OPTIONAL = 4  # conditions; two landmarks fix a pose, and two more make it firm
_VIEW_MARGIN = 2  # landmarks kept live beyond the most that one scan has seen
_RECENT_SCANS = 6  # outlasts a detector's dropouts
_HOPS_PER_SCAN, _HOPS_SAVED = 1, 100  # blocks; keeps the mean cost flat, yet closes a long loop
_ENOUGH_LIVE = 3  # landmarks, which hold the ego even if one is wrong


@dataclass(eq=False)
class _Node:
    block: MapBlock
    parent: "_Node | None" = None
    children: list["_Node"] = field(default_factory=list)


class Submaps:
    """The static part of a state. With `dense`, nothing is ever stored."""

    def __init__(self, state: Gaussian, prior: Map | None, dense: bool) -> None:
        self._state = state
        self._dense = dense
        self.live: dict[Key, None] = {}
        self._recent: deque[Sequence[str]] = deque(maxlen=_RECENT_SCANS)
        self._homes: dict[Key, _Node] = {}  # of each stored landmark
        self._children: list[_Node] = []
        self._islands: dict[_Node, None] = {}  # roots of a loaded map that have not been visited
        self._most_seen = 0  # in one scan, lately
        self._after_tidying = 0  # live cells
        self._hops_owed = -_HOPS_SAVED
        self._anchor: tuple[Key, ...] = ()  # of the blocks that this scan stores
        self._tiles = Tiles()
        self._tile_anchor: tuple[Key, ...] = ()
        self._numbers = count(1 + self._load(prior or Map()))

    def __contains__(self, name: str) -> bool:
        return name in self._homes

    def fetch(self, names: Sequence[str]) -> None:
        """Make these live, whatever the walk costs."""
        self._anchor = ()
        self._walk_to(names, {*self._view(), *names}, may_defer=False)

    def recall(self, ids: Sequence[str]) -> list[str]:
        """Begin a scan: make those of these landmarks live that the map holds.

        Returns the ones left in store, because a walk to them is over budget and enough others
        hold the ego. The budget keeps the mean cost of a scan constant where loops abound.
        """
        self._anchor = ()
        self._recent.append(ids)
        if len(ids) > self._most_seen:
            self._most_seen = len(ids)
        if self._hops_owed > -_HOPS_SAVED:
            self._hops_owed -= _HOPS_PER_SCAN
        if self._homes.keys().isdisjoint(ids):
            return []
        self._walk_to(ids, {*self._view(), *ids}, may_defer=True)
        return [name for name in ids if name in self._homes]

    def _walk_to(self, ids: Sequence[str], view: set[Key], may_defer: bool) -> None:
        for name in ids:
            path = self._path(name)
            if (
                may_defer
                and len(path) > 1
                and self._hops_owed > 0
                and len(self.live.keys() & ids) >= _ENOUGH_LIVE
            ):
                continue
            for node in reversed(path):
                self._hops_owed += self._store_all_but({*view, *node.block.given}, _IDLE_ON_A_WALK)
                self._restore(node)
                self._after_tidying = len(self.live)

    def adopt(self, ids: Sequence[str]) -> None:
        """These landmarks were just added to the state."""
        self.live.update(dict.fromkeys(ids))

    def deposit(self, landmarks: Landmarks) -> None:
        """Store landmarks that were never live. Their covariances are given the ego as it is."""
        self._anchor = ()
        for block in anchored_blocks(landmarks, self._freeze_ego(), self._state.pose):
            self._children.append(node := _Node(block))
            self._register(node)

    def forget_oldest(self, limit: int) -> list[str]:
        """Drop the blocks that were stored longest ago, down to this many landmarks."""
        gone: list[str] = []
        while len(self._homes) + len(self.live) > limit and self._homes:
            node = next(iter(self._homes.values()))
            while node.children:
                node = node.children[0]
            gone += self._drop_leaf(node)
        if gone and (hubs := self._tiles.hubs):  # one that no tile needs would stay for good
            given = (node.block.given for node in self._children)
            self._tiles.forget(hubs.difference(*(g for g in given if g[:2] == self._tile_anchor)))
        return gone

    def _drop_leaf(self, node: _Node) -> list[str]:
        names = [key for key in node.block.keys if isinstance(key, str)]
        for name in names:
            del self._homes[name]
        self._tiles.forget(names)
        if (parent := node.parent) is None:
            self._islands.pop(node, None)
            self._children = [other for other in self._children if other is not node]
            self._drop_unused_helpers()
        else:
            parent.children.remove(node)
            if not parent.children and not any(isinstance(key, str) for key in parent.block.keys):
                self._drop_leaf(parent)
        return names

    def evict(self, name: str) -> None:
        """Take a live landmark out of the map. Blocks that depend on it keep it, nameless."""
        number = next(self._numbers)
        self._state.rename(name, number)
        self.live[number] = self.live.pop(name)
        _rename(self._children, name, number)
        self._tiles.forget([name])
        self._drop_unused_helpers()

    def store_idle(self) -> None:
        """End a scan: store what is out of view, once that is worth it."""
        grown = len(self.live) - self._after_tidying
        if grown >= _IDLE_CELLS and not self._dense:
            self._store_all_but(self._view(), _IDLE_CELLS)
            self._after_tidying = len(self.live)
            self._most_seen -= self._most_seen // 8

    def snapshot(self) -> Map:
        keys = tuple(self.live)
        rows = self._state.rows(keys)
        blocks = [
            MapBlock.unconditional(keys, self._state.mean[rows], self._state.covariance(rows))
        ]
        parents = [-1]
        pending = [(node, 0) for node in self._children] + [(node, -1) for node in self._islands]
        while pending:
            node, parent = pending.pop()
            pending += [(child, len(blocks)) for child in node.children]
            blocks.append(node.block)
            parents.append(parent)
        return Map(tuple(blocks), tuple(parents))

    def _load(self, prior: Map) -> int:
        """Hang a map's blocks into the tree, and return the largest helper number in it."""
        nodes, largest = [_Node(block) for block in prior.blocks], 0
        for node, parent in zip(nodes, prior.parents, strict=True):
            if parent < 0:
                self._islands[node] = None
            else:
                node.parent = nodes[parent]
                nodes[parent].children.append(node)
            self._register(node)
            largest = max(largest, 0, *(abs(k) for k in node.block.keys if isinstance(k, int)))
        return largest

    def _path(self, name: str) -> list[_Node]:
        """The blocks from a stored landmark's up to the live state."""
        path, node = [], self._homes.get(name)
        while node:
            path.append(node)
            node = node.parent
        return path

    def _register(self, node: _Node) -> None:
        self._homes.update((key, node) for key in node.block.keys if isinstance(key, str))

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
        idle = [key for key in self.live if key not in kept]
        if enough := len(idle) >= at_least:
            blocks = -(-len(idle) // max(_BLOCK_CELLS, self._most_seen))
            size = -(-len(idle) // blocks)
            for start in range(0, len(idle), size):
                if keys := [key for key in idle[start : start + size] if key in self.live]:
                    self._store(keys, self._freeze_ego(), self.live)
        if enough or tiles:
            self._state.tidy()
        return enough

    def _store(self, keys: list[Key], anchor: tuple[Key, ...], optional: Container[Key]) -> None:
        """Given the anchor, what the blocks below need, and the best of the `optional` ones."""
        state, leaving = self._state, set(keys)
        below = [node for node in self._children if not leaving.isdisjoint(node.block.given)]
        needed = set(anchor).union(*(node.block.given for node in below))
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

        stored = _Node(block, None, below)
        for node in below:
            node.parent = stored
        self._children = [node for node in self._children if node.parent is None] + [stored]
        self._register(stored)
        self._forget(keys)
        self._drop_unused_helpers()

    def _restore(self, node: _Node) -> None:
        block, state = node.block, self._state
        rows = state.rows(block.given)
        mean, jacobian = block.at(state.mean[rows])
        if block.keys:
            state.add(block.keys, mean, rows, jacobian, block.covariance, is_position(block.keys))
        self.live.update(dict.fromkeys(block.keys))
        names = [key for key in block.keys if isinstance(key, str)]
        for name in names:
            del self._homes[name]
        self._tiles.restored(names)
        for child in node.children:
            child.parent = None
        self._islands.pop(node, None)
        self._children = [other for other in self._children if other is not node] + node.children
        self._drop_unused_helpers()

    def _freeze_ego(self) -> tuple[Key, ...]:
        """A copy of the ego's pose, which ties a block to the rest when no landmark does."""
        if not self._anchor:
            self._anchor = next(self._numbers), -next(self._numbers)
            self._state.copy_ego(self._anchor)
            self.live.update(dict.fromkeys(self._anchor))
        return self._anchor

    def _thinned(self, keys: list[Key], needed: list[Key], optional: list[Key]) -> list[Key]:
        """Those of the `optional` conditions for which a separator has room."""
        room = max(_SEPARATOR_CELLS + self._most_seen - len(needed), _LEAST_OPTIONAL)
        if len(optional) <= room:
            return optional
        joint = self._state.covariance(self._state.rows([*keys, *needed, *optional]))
        kept = most_informative(joint, len(keys), len(keys) + len(needed), len(optional) - room)
        return [optional[i] for i in kept]

    def _drop_unused_helpers(self) -> None:
        anchors = {*self._anchor, *self._tile_anchor}
        used = anchors.union(*(node.block.given for node in self._children))
        self._forget([key for key in self.live if isinstance(key, int) and key not in used])

    def _forget(self, keys: list[Key]) -> None:
        self._state.remove(keys)
        for key in keys:
            del self.live[key]


def _rename(nodes: Iterable[_Node], old: Key, new: Key) -> None:
    pending = list(nodes)
    while pending:
        node = pending.pop()
        if old in node.block.given:
            given = tuple(new if key == old else key for key in node.block.given)
            node.block = replace(node.block, given=given)
            pending += node.children
