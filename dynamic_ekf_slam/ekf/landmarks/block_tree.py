"""The stored blocks of a map, and how they hang together.

Blocks are never changed, and the tree is held in flat dictionaries. So hypotheses share the blocks,
and a copy of the tree is cheap.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from ...maps.tree import Key, Map, MapBlock

LIVE, NOWHERE = 0, -1
"""The parents of the blocks that are conditional on the live state, and on nothing."""


class BlockTree:
    """Blocks are known by their numbers."""

    def __init__(self, prior: Map) -> None:
        self.blocks: dict[int, MapBlock] = {}
        self.homes: dict[Key, int] = {}  # of each stored landmark or pose, the oldest first
        self._parents: dict[int, int] = {}
        self._children: dict[int, tuple[int, ...]] = {LIVE: ()}
        self._last = LIVE
        for block, parent in zip(prior.blocks, prior.parents, strict=True):
            self.add(block, (), NOWHERE if parent < 0 else parent + 1)

    def copy(self) -> "BlockTree":
        twin = BlockTree(Map())
        twin.blocks, twin.homes, twin._last = self.blocks.copy(), self.homes.copy(), self._last
        twin._parents, twin._children = self._parents.copy(), self._children.copy()
        return twin

    @property
    def top(self) -> dict[int, MapBlock]:
        """The blocks that are conditional on the live state."""
        return {number: self.blocks[number] for number in self._children[LIVE]}

    def add(self, block: MapBlock, below: Sequence[int], parent: int = LIVE) -> None:
        """Hang in a block, which takes over some of its parent's children."""
        number = self._last = self._last + 1
        self.blocks[number], self._parents[number] = block, parent
        self._children[number] = tuple(below)
        self._parents.update(dict.fromkeys(below, number))
        self.homes.update((key, number) for key in block.keys if not isinstance(key, int))
        if parent != NOWHERE:
            siblings = self._children[parent]
            self._children[parent] = *(each for each in siblings if each not in below), number

    def pop(self, number: int) -> MapBlock:
        """Take out a leaf, or a block that goes into the live state."""
        block, parent = self.blocks.pop(number), self._parents.pop(number)
        if parent != NOWHERE:
            self._children[parent] = tuple(n for n in self._children[parent] if n != number)
        self._children[LIVE] += (children := self._children.pop(number))
        self._parents.update(dict.fromkeys(children, LIVE))
        for key in block.keys:
            self.homes.pop(key, None)
        return block

    def pop_oldest(self) -> MapBlock:
        """Take out a leaf below the oldest landmark, and any blocks that only served it."""
        number = next(iter(self.homes.values()))
        while self._children[number]:
            number = self._children[number][0]
        parent, block = self._parents[number], self.pop(number)
        while parent > LIVE and not self._children[parent]:
            if not all(isinstance(key, int) for key in self.blocks[parent].keys):
                break
            number, parent = parent, self._parents[parent]
            self.pop(number)
        return block

    def path(self, name: Key) -> list[int]:
        """The blocks from a stored landmark's up to the live state."""
        path, number = [], self.homes.get(name, LIVE)
        while number > LIVE:
            path.append(number)
            number = self._parents[number]
        return path

    def rename_condition(self, old: Key, new: Key) -> None:
        """A live variable has a new key."""
        pending = list(self._children[LIVE])
        while pending:
            block = self.blocks[number := pending.pop()]
            if old in block.given:
                given = tuple(new if key == old else key for key in block.given)
                self.blocks[number] = replace(block, given=given)
                pending += self._children[number]

    def under(self, live: MapBlock) -> Map:
        blocks, parents = [live], [-1]
        pending = [(number, 0) for number in self._children[LIVE]]
        pending += [(number, -1) for number in self._islands()]
        while pending:
            number, parent = pending.pop()
            pending += [(child, len(blocks)) for child in self._children[number]]
            blocks.append(self.blocks[number])
            parents.append(parent)
        return Map(tuple(blocks), tuple(parents))

    def _islands(self) -> Iterator[int]:
        """The roots of a loaded map that have not been visited."""
        return (number for number, parent in self._parents.items() if parent == NOWHERE)
