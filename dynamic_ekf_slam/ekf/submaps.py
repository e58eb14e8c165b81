"""Keeps the live state small by storing the landmarks out of view as conditional Gaussians.

The stored blocks form a junction tree under the live state (conditionally independent submaps,
after Piniés and Tardós). Two exact operations reshape it: `_store` moves variables out of the live
state, given those that stay, and `_restore` moves a child block back in. To reach a far landmark,
the root walks there block by block with what is in view, which is what closes a loop.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import count

import numpy as np

from ..geometry import Array
from ..maps import Key, Map, MapBlock, is_position, pair_rows
from .gaussian import EGO, Gaussian, regression

_LEAST_IDLE, _IDLE_BY_SIGHTINGS = 12, 300
_BLOCK_CELLS = 64
_SEPARATOR_CELLS = 64  # beyond those in view; more are thinned out
_VIEW_MARGIN = 3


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
        self._live: dict[Key, None] = {}
        self._last_seen: dict[Key, int] = {}
        self._homes: dict[Key, _Node] = {}  # of each stored landmark
        self._children: list[_Node] = []
        self._islands: dict[_Node, None] = {}  # roots of a loaded map that have not been visited
        self._scan = 0
        self._most_seen = 0  # in one scan, lately
        self._after_tidying = 0  # live cells
        self._anchor: tuple[Key, ...] = ()
        self._numbers = count(1 + self._load(prior or Map()))

    def recall(self, ids: Sequence[str]) -> None:
        """Begin a scan: make those of these landmarks live that the map holds."""
        self._scan += 1
        self._anchor = ()
        self._most_seen = max(self._most_seen, len(ids))
        self._last_seen.update(dict.fromkeys(ids, self._scan))
        if self._homes.keys().isdisjoint(ids):
            return
        view = self._view()
        for name in ids:
            path, node = [], self._homes.get(name)
            while node:
                path.append(node)
                node = node.parent
            for node in reversed(path):
                self._store_all_but({*view, *ids, *node.block.given})
                self._restore(node)
        self._after_tidying = len(self._live)

    def adopt(self, ids: Sequence[str]) -> None:
        """These landmarks were just added to the state."""
        self._live.update(dict.fromkeys(ids))

    def evict(self, name: str) -> None:
        """Take a live landmark out of the map. Blocks that depend on it keep it, nameless."""
        number = next(self._numbers)
        self._state.rename(name, number)
        self._live[number] = self._live.pop(name)
        _rename(self._children, name, number)
        self._drop_unused_helpers()

    def store_idle(self) -> None:
        """End a scan: store what is out of view, once that is worth it."""
        if not self._dense and len(self._live) >= self._after_tidying + self._idle_limit:
            self._store_all_but(self._view())
            self._after_tidying = len(self._live)
            self._most_seen -= self._most_seen // 8

    def snapshot(self) -> Map:
        keys = tuple(self._live)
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

    @property
    def _idle_limit(self) -> int:
        """Storing fewer cells costs more than carrying them, which is cheap when little is seen."""
        return max(_LEAST_IDLE, _IDLE_BY_SIGHTINGS // (self._most_seen + 1))

    def _register(self, node: _Node) -> None:
        self._homes.update((key, node) for key in node.block.keys if isinstance(key, str))

    def _view(self) -> set[Key]:
        """The landmarks likely to be seen next: the latest and the nearest."""
        names = [key for key in self._live if isinstance(key, str)]
        x, y, _ = self._state.pose
        distances = abs(self._state.mean[self._state.rows(names)].view(complex) - complex(x, y))
        latest = sorted(names, key=lambda name: -self._last_seen.get(name, 0))
        size = self._most_seen + _VIEW_MARGIN
        return {*latest[:size], *(names[i] for i in np.argsort(distances)[:size].tolist())}

    def _store_all_but(self, kept: set[Key]) -> None:
        idle = [key for key in self._live if key not in kept and key not in self._anchor]
        if self._dense or len(idle) < self._idle_limit:
            return
        blocks = -(-len(idle) // max(_BLOCK_CELLS, self._most_seen))
        size = -(-len(idle) // blocks)
        for start in range(0, len(idle), size):
            if keys := [key for key in idle[start : start + size] if key in self._live]:
                self._store(keys)
        self._state.tidy()

    def _store(self, keys: list[Key]) -> None:
        state, leaving = self._state, set(keys)
        anchor = self._freeze_ego()
        staying = [key for key in self._live if key not in leaving and key not in anchor]
        given = (*anchor, *self._thinned(keys, anchor, staying))
        below = [node for node in self._children if not leaving.isdisjoint(node.block.given)]

        # A variable that a block below needs, and that was thinned out, gets a nameless copy.
        needed = {key for node in below for key in node.block.given}
        cut = [key for key in staying if key in needed and key not in given]
        copies = [next(self._numbers) * (1 if flag else -1) for flag in is_position(tuple(cut))]
        rows, size = state.rows([*keys, *cut, *given]), 2 * (len(keys) + len(cut))
        mean, joint = state.mean[rows], state.covariance(rows)
        gain = regression(joint[:size, size:], joint[size:, size:])
        rest = joint[:size, :size] - gain @ joint[size:, :size]
        block = MapBlock(
            (*keys, *copies), mean[:size], 0.5 * (rest + rest.T), given, mean[size:], gain
        )

        for key, copy in zip(cut, copies, strict=True):
            _rename(below, key, copy)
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
        self._live.update(dict.fromkeys(block.keys))
        for key in block.keys:
            self._homes.pop(key, None)
        for child in node.children:
            child.parent = None
        self._islands.pop(node, None)
        self._children = [other for other in self._children if other is not node] + node.children
        self._drop_unused_helpers()

    def _freeze_ego(self) -> tuple[Key, ...]:
        """A copy of the ego's pose, which ties a block to the rest when no landmark does."""
        if not self._anchor:
            self._anchor = next(self._numbers), -next(self._numbers)
            state = self._state
            copy = np.eye(4, 3)
            state.add(self._anchor, copy @ state.mean[EGO], EGO, copy, 0.0, (True, False))
            self._live.update(dict.fromkeys(self._anchor))
        return self._anchor

    def _thinned(self, keys: list[Key], anchor: tuple[Key, ...], staying: list[Key]) -> list[Key]:
        excess = len(staying) - _SEPARATOR_CELLS - self._most_seen
        if excess <= 0:
            return staying
        joint = self._state.covariance(self._state.rows([*keys, *anchor, *staying]))
        kept = _most_informative(joint, len(keys), len(keys) + len(anchor), excess)
        return [staying[i] for i in kept]

    def _drop_unused_helpers(self) -> None:
        used = set(self._anchor).union(*(node.block.given for node in self._children))
        self._forget([key for key in self._live if isinstance(key, int) and key not in used])

    def _forget(self, keys: list[Key]) -> None:
        self._state.remove(keys)
        for key in keys:
            del self._live[key]
            self._last_seen.pop(key, None)


def _rename(nodes: Iterable[_Node], old: Key, new: Key) -> None:
    pending = list(nodes)
    while pending:
        node = pending.pop()
        if old in node.block.given:
            given = tuple(new if key == old else key for key in node.block.given)
            node.block = replace(node.block, given=given)
            pending += node.children


def _most_informative(joint: Array, targets: int, first: int, excess: int) -> list[int]:
    """Of the cells from `first` on, all but the `excess` that say least about the first `targets`.

    Cells go a few at a time, by their partial correlation with the targets, so that of a group
    that stand in for each other some remain.
    """
    information = regression(np.eye(len(joint)), joint + np.diag(1e-9 * joint.diagonal() + 1e-8))
    kept, size = list(range(len(joint) // 2 - first)), 2 * targets
    while excess:
        links = information[2 * first :, :size]
        explained = (regression(links, information[:size, :size]) * links).sum(axis=1)
        scores = (explained / information.diagonal()[2 * first :]).reshape(-1, 2).sum(axis=1)
        weakest = np.argsort(scores)[: max(min(excess, 2), excess // 4)]
        gone = pair_rows(first + weakest)
        rest = np.delete(np.arange(len(information)), gone)
        coupling = information[rest][:, gone]
        through = regression(coupling, information[gone][:, gone]) @ coupling.T
        information = information[rest][:, rest] - through
        kept = np.delete(kept, weakest).tolist()
        excess -= len(weakest)
    return kept
