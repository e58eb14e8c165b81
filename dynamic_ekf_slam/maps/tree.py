"""A map as a tree of Gaussian blocks, whose size is linear in the number of landmarks.

The root block is a plain Gaussian. Every other block is conditional on a few variables of its
parent, so a correction at the root reaches the whole map when it is read out.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress

import numpy as np

from ..data import Landmarks
from ..maths.geometry import Array, chord, wrap
from ..maths.linalg import diagonal_blocks, pair_rows, square

Key = str | int
"""Names a pair of numbers: a landmark's id, a helper position (> 0), or a yaw and a zero (< 0)."""


def is_position(keys: tuple[Key, ...]) -> Array:
    return np.array([isinstance(key, str) or key > 0 for key in keys], dtype=bool)


@dataclass(frozen=True)
class MapBlock:
    """keys | given ~ N(mean + gain (given − given_mean), covariance).

    The first two of `given` are the block's anchor: the position and yaw that the ego had when
    the block was made.
    """

    keys: tuple[Key, ...]
    mean: Array
    covariance: Array
    given: tuple[Key, ...]
    given_mean: Array
    gain: Array

    @staticmethod
    def unconditional(keys: tuple[Key, ...], mean: Array, covariance: Array) -> "MapBlock":
        return MapBlock(keys, mean, covariance, (), np.empty(0), np.empty((len(mean), 0)))

    def at(self, given: Array) -> tuple[Array, Array]:
        """The mean and its Jacobian, for today's values of the `given` variables.

        The change goes through the SE(2) exponential of the anchor's turn, as in the invariant
        update, so a rigid correction of any size moves the block rigidly.
        """
        if not self.given:
            return self.mean, self.gain
        given_positions, positions = is_position(self.given), is_position(self.keys)
        change = (given - self.given_mean).view(complex)
        change[~given_positions] = wrap(change[~given_positions].real)
        arc = chord(change[1].real)
        tangent = np.where(given_positions, change / arc, change)
        shift = (self.gain @ tangent.view(float)).view(complex) * np.where(positions, arc, 1.0)
        jacobian = self.gain.copy()
        jacobian[:, 2] += (1j * shift * positions).view(float)
        jacobian[:, 2] -= self.gain @ (1j * change * given_positions).view(float)
        return self.mean + shift.view(float), jacobian


@dataclass(frozen=True)
class Map:
    """A snapshot of a whole map. `parents[i]` precedes block i; a root's is −1."""

    blocks: tuple[MapBlock, ...] = ()
    parents: tuple[int, ...] = ()

    @staticmethod
    def of_roots(blocks: list[MapBlock]) -> "Map":
        """A map that records no correlation between its blocks."""
        return Map(tuple(blocks), (-1,) * len(blocks))

    def roots(self) -> Iterator[MapBlock]:
        """The joint Gaussian of the landmarks in each root block."""
        for block in compress(self.blocks, (parent < 0 for parent in self.parents)):
            named = [i for i, key in enumerate(block.keys) if isinstance(key, str)]
            rows, keys = pair_rows(named), tuple(block.keys[i] for i in named)
            yield MapBlock.unconditional(keys, block.mean[rows], square(block.covariance, rows))

    def landmarks(self) -> Landmarks:
        """Every landmark with its marginal covariance."""
        return Landmarks.join(self.pieces())

    def pieces(self) -> Iterator[Landmarks]:
        """The same, a block at a time, for a caller that cannot wait for a large map."""
        children: dict[int, list[int]] = {}
        for index, parent in enumerate(self.parents):
            children.setdefault(parent, []).append(index)
        pending = [(index, np.empty(0), np.empty((0, 0))) for index in children.get(-1, [])]
        while pending:
            index, given, given_covariance = pending.pop()
            block = self.blocks[index]
            mean, jacobian = block.at(given)
            cross = jacobian @ given_covariance
            covariance = cross @ jacobian.T + block.covariance
            named = [i for i, key in enumerate(block.keys) if isinstance(key, str)]
            marginals = diagonal_blocks(covariance)[named]
            yield Landmarks(
                [str(block.keys[i]) for i in named],
                mean.reshape(-1, 2)[named],
                0.5 * (marginals + marginals.transpose(0, 2, 1)),
            )
            if index in children:
                place = {key: i for i, key in enumerate(block.keys + block.given)}
                joint_mean = np.concatenate([mean, given])
                joint, size = np.empty((len(joint_mean),) * 2), len(mean)
                joint[:size, :size], joint[size:, size:] = covariance, given_covariance
                joint[:size, size:], joint[size:, :size] = cross, cross.T
                for child in children[index]:
                    rows = pair_rows([place[key] for key in self.blocks[child].given])
                    pending.append((child, joint_mean[rows], square(joint, rows)))
