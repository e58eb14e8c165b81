"""BLAS and LAPACK by what they do. SciPy's checked wrappers cost more than these small products.

Arrays are in C order. BLAS reads them as their transposes, which is what lets it work in place.
"""

from functools import lru_cache

import numpy as np
from scipy.linalg.blas import daxpy, dgemm, dger, dnrm2, dtrsm, dtrsv
from scipy.linalg.lapack import dpotrf, dtrtri

from .geometry import Array

# Arguments are positional, because parsing keywords would double the cost of a call.
_PLAIN, _TRANSPOSED = 0, 1
_FROM_THE_RIGHT = _LOWER = _IN_PLACE = _STRIDE = 1
_NO_OFFSET = _STORED_DIAGONAL = 0
_ones = lru_cache(maxsize=256)(np.ones)


def cholesky(matrix: Array) -> Array | None:
    """The lower triangular L with L Lᵀ = matrix, or None unless that is positive definite."""
    factor, failed = dpotrf(matrix.T, _LOWER)
    return None if failed else factor


def invert_lower(factor: Array) -> Array:
    """L⁻¹. Consumes L."""
    return dtrtri(factor, _LOWER, _STORED_DIAGONAL, _IN_PLACE)[0]


def solve_lower(factor: Array, vector: Array) -> Array:
    """L⁻¹ vector."""
    return dtrsv(factor, vector, _STRIDE, _NO_OFFSET, _LOWER)


def solve_lower_in_place(factor: Array, matrix: Array) -> Array:
    """L⁻¹ matrix. Consumes the matrix."""
    return dtrsm(
        1.0, factor, matrix.T, _FROM_THE_RIGHT, _LOWER, _TRANSPOSED, _STORED_DIAGONAL, _IN_PLACE
    ).T


def add_product(target: Array, left: Array, right: Array) -> None:
    """target += left · right."""
    dgemm(1.0, right.T, left, 1.0, target.T, _PLAIN, _TRANSPOSED, _IN_PLACE)


def add_gram(target: Array, rows: Array, weight: float) -> None:
    """target += weight · rowsᵀ rows."""
    dgemm(weight, rows.T, rows.T, 1.0, target.T, _PLAIN, _TRANSPOSED, _IN_PLACE)


def add_outer(target: Array, column: Array, row: Array) -> None:
    """target += column rowᵀ."""
    dger(1.0, row, column, _STRIDE, _STRIDE, target.T, _IN_PLACE, _IN_PLACE, _IN_PLACE)


def add_to_diagonal(target: Array, value: float) -> None:
    size = len(target)
    daxpy(_ones(size), target.ravel(), size, value, _NO_OFFSET, _STRIDE, _NO_OFFSET, size + 1)


def length(vector: Array) -> float:
    """The Euclidean norm: NaN if an entry is, and without overflow."""
    return dnrm2(vector)
