"""A rigid motion of the world, applied to a vector that mixes positions, velocities and headings.

The vector is read in pairs. `in_world` is non-zero for the pairs that turn with the world, of which
the `velocities` are not shifted. `yaws` are the rows that hold headings.
"""

import cmath
from collections.abc import Sequence

import numpy as np

from .geometry import Array, Pose, as_matrix
from .linalg import diagonal_blocks

_Index = Sequence[int] | Array


def carried(
    vector: Array, in_world: Array, yaws: _Index, motion: Pose, velocities: _Index = ()
) -> tuple[Array, Array]:
    """The vector after the motion, and its Jacobian by the vector before."""
    turns = np.where(in_world != 0, cmath.rect(1.0, motion[2]), 1.0)
    shifts = complex(*motion[:2]) * _is_position(in_world, velocities)
    moved, jacobian = (turns * vector.view(complex) + shifts).view(float), np.eye(len(vector))
    moved[list(yaws)] += motion[2]
    diagonal_blocks(jacobian)[...] = as_matrix(turns)
    return moved, jacobian


def by_rigid_motion(
    vector: Array, in_world: Array, yaws: _Index, velocities: _Index, centre: Array
) -> Array:
    """(n, 3): how the vector changes with a small shift, and a small turn about the centre."""
    positions = _is_position(in_world, velocities)
    arms = (vector.view(complex) - complex(*centre) * positions) * (in_world != 0)
    jacobian = np.array([positions + 0j, 1j * positions, 1j * arms]).view(float).T
    jacobian[list(yaws), 2] = 1.0
    return jacobian


def _is_position(in_world: Array, velocities: _Index) -> Array:
    positions = in_world != 0
    positions[list(velocities)] = False
    return positions
