"""Blocks, inverses and regressions of small dense covariances."""

from collections.abc import Iterable

import numpy as np

from ..errors import NumericalError
from .blas import cholesky, invert_lower
from .geometry import Array

_JITTERS = (1e-13, 1e-10, 1e-7, 1e-4)  # of the diagonal, tried in turn: the least that works
_PAIR = np.arange(2)
_JITTER_FLOOR = 1e-6  # m² or rad², so that a variance of zero gets some too


def pair_rows(pairs: Iterable[int]) -> Array:
    """The rows 2i and 2i + 1 of each pair i."""
    if isinstance(pairs, np.ndarray):
        return (2 * pairs[:, None] + _PAIR).ravel()
    return np.array([row for pair in pairs for row in (2 * pair, 2 * pair + 1)], np.intp)


def square(matrix: Array, rows: Array) -> Array:
    return matrix.take(rows, 0).take(rows, 1)


def diagonal_blocks(matrix: Array, size: int = 2) -> Array:
    """A writable (k, size, size) view of the blocks on a contiguous square matrix's diagonal."""
    down, right = matrix.strides
    shape, strides = (len(matrix) // size, size, size), (size * (down + right), down, right)
    return np.ndarray(shape, float, matrix, 0, strides) if len(matrix) else np.empty(shape)


def inverse_root(covariance: Array) -> Array:
    """L⁻¹, where L Lᵀ is the covariance, made just positive if it is singular."""
    floor = abs(covariance.diagonal()) + _JITTER_FLOOR
    for jitter in _JITTERS:
        padded = np.array(covariance, order="C")
        padded.ravel()[:: len(padded) + 1] += jitter * floor
        if (factor := cholesky(padded)) is not None:
            return invert_lower(factor)
    raise NumericalError("a covariance is not positive")


def inverse(covariance: Array) -> Array:
    root = inverse_root(covariance)
    return root.T @ root


def regression(cross: Array, covariance: Array) -> Array:
    """cross · covariance⁻¹."""
    root = inverse_root(covariance)
    return cross @ root.T @ root
