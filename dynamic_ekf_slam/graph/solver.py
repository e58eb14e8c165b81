"""The normal equations: their factorisation, and marginal covariances out of them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from ..errors import NumericalError
from ..maths.geometry import Array
from ..maths.linalg import inverse, square

_DENSE_UP_TO = 400  # variables; a window this small is mostly its prior, which is dense


@dataclass
class Quadratic:
    """δᵀ H δ + 2 gᵀ δ for each of k terms, over its `columns` (k, n)."""

    columns: Array
    hessians: Array
    gradients: Array


def assemble(parts: list[Quadratic], size: int, dense: bool = False) -> tuple[Array, Array]:
    """The sum of the parts: H, which is sparse if it is large, and g."""
    columns = np.concatenate([part.columns.ravel() for part in parts])
    gradient = np.bincount(columns, np.concatenate([p.gradients.ravel() for p in parts]), size)
    places = [(p.columns[:, :, None] * size + p.columns[:, None, :]).ravel() for p in parts]
    flat, values = np.concatenate(places), np.concatenate([p.hessians.ravel() for p in parts])
    if dense or size <= _DENSE_UP_TO or len(values) > size * size / 2:
        return np.bincount(flat, values, size * size).reshape(size, size), gradient
    return sparse.csc_matrix((values, np.divmod(flat, size)), (size, size)), gradient


def factorise(hessian: Array, damping: float = 0.0) -> Callable[[Array], Array]:
    """A solver for (H + damping · diag H) x = b. Rounding that spoils H is damped away."""
    diagonal = hessian.diagonal()
    for extra in (0.0, 1e-12, 1e-8):
        padding = (damping + extra) * diagonal + extra
        try:
            if isinstance(hessian, np.ndarray):
                factor = linalg.cho_factor(hessian + np.diag(padding), overwrite_a=True)
                return partial(linalg.cho_solve, factor, check_finite=False)
            padded = (hessian + sparse.diags(padding)).tocsc()
            return splu(padded, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve
        except (linalg.LinAlgError, RuntimeError, ValueError):
            continue
    raise NumericalError("the normal equations are singular")


def group_covariances(hessian: Array, groups: list[Array]) -> list[Array]:
    """The diagonal blocks of H⁻¹ for groups of columns that partition it.

    The groups are eliminated in order, each becoming a conditional on the few columns that are
    still linked to it, and covariances then flow back through those conditionals. With groups in
    time order this is the Rauch-Tung-Striebel smoother, and linear in the length of the run.
    """
    order = np.concatenate(groups)
    matrix = sparse.csr_matrix(hessian)[order][:, order]
    ends = np.cumsum([len(group) for group in groups]).tolist()
    front, update, conditionals = np.empty(0, dtype=int), np.empty((0, 0)), []
    for start, end in zip([0, *ends], ends, strict=False):
        span, size = slice(matrix.indptr[start], matrix.indptr[end]), end - start
        rows = np.arange(size).repeat(np.diff(matrix.indptr[start : end + 1]))
        columns, values = matrix.indices[span], matrix.data[span]
        ahead = columns >= start
        widened = np.union1d(front, columns[ahead])
        inherited = np.searchsorted(widened, front)
        joint = np.zeros((len(widened), len(widened)))
        joint[np.ix_(inherited, inherited)] = update
        joint[rows[ahead], np.searchsorted(widened, columns[ahead])] += values[ahead]
        spread = inverse(joint[:size, :size])
        gain = -spread @ joint[:size, size:]
        front, update = widened[size:], joint[size:, size:] + joint[:size, size:].T @ gain
        conditionals.append((gain, spread, inherited))

    covariance, blocks = np.empty((0, 0)), []
    for gain, spread, inherited in reversed(conditionals):
        cross = gain @ covariance
        own = spread + cross @ gain.T
        blocks.append(0.5 * (own + own.T))
        covariance = square(np.block([[blocks[-1], cross], [cross.T, covariance]]), inherited)
    return blocks[::-1]
