"""The joint Gaussian state. Only this module touches the covariance and its indices."""

import math
from collections.abc import Hashable, Iterable, Sequence
from functools import lru_cache

import numpy as np
from scipy.linalg.blas import daxpy, dgemm, dger, dnrm2, dtrsm, dtrsv, zaxpy, zscal
from scipy.linalg.lapack import dpotrf

from ..errors import NumericalError
from ..geometry import Array, Pose, as_pose, chord, wrap
from ..linalg import diagonal_blocks, pair_rows, regression, square

Rows = Array | slice
Noise = Array | float
"""A full covariance, its diagonal blocks (k, d, d), or a multiple of the identity."""

EGO = slice(0, 3)
_EGO_KEYS = (("", 0), ("", 1))
_EGO_ROWS = np.arange(3)
_YAW = 2
_SPARE_ROWS = 8
_SYMMETRISE_EVERY = 64


class Innovation:
    """A linearised measurement against the state: residual y, S = H P Hᵀ + R, and H P."""

    __slots__ = ("covariance", "cross", "factor", "residual", "whitened")

    def __init__(self, residual: Array, covariance: Array, cross: Array) -> None:
        self.residual, self.covariance, self.cross = residual, covariance, cross
        self.factor, failed = dpotrf(covariance.T, 1, 0)  # lower triangle
        if failed:
            raise NumericalError("the innovation covariance is not positive definite")
        self.whitened: Array = dtrsv(self.factor, residual, 1, 0, 1)

    def weakened(self, extra_noise: Array, kept: Array) -> "Innovation":
        """With `extra_noise` (k, d, d) added to each detection, and only the `kept` (k,) ones."""
        size = extra_noise.shape[1]
        covariance = self.covariance.copy()
        diagonal_blocks(covariance, size)[...] += extra_noise
        rows = np.flatnonzero(kept.repeat(size))
        return Innovation(self.residual[rows], square(covariance, rows), self.cross[rows])


class Gaussian:
    """Mean and covariance over named cells. A cell is two numbers: a vector, or a yaw and its rate.

    The ego comes first. New cells go into spare rows, and removed ones stay in place until
    `tidy` finds enough of them, so that the arrays are seldom rebuilt.

    With `invariant`, corrections are those of the right-invariant EKF (Barrau and Bonnabel), which
    gains no false knowledge of the global heading.
    """

    def __init__(self, pose: Pose, covariance: Array, invariant: bool) -> None:
        self.cells: dict[Hashable, int] = {key: i for i, key in enumerate(_EGO_KEYS)}
        self.layout = 0  # changes whenever the arrays are rebuilt
        self.mean = np.array([*pose, 0.0])
        self._covariance = np.zeros((4, 4))
        self._covariance[EGO, EGO] = covariance
        self._quarter_turns = np.array([1j, 0])  # per cell: i for a vector in the world frame, or 0
        self._invariant = invariant
        self._used = 4
        self._tidied = 0
        self._ego_places = self.entry_places(_EGO_ROWS)

    @property
    def size(self) -> int:
        return 2 * len(self.cells) - 1

    @property
    def pose(self) -> Pose:
        return as_pose(self.mean)

    @property
    def ego_covariance(self) -> Array:
        return self._covariance.take(self._ego_places)

    def rows(self, keys: Iterable[Hashable]) -> Array:
        return pair_rows(map(self.cells.__getitem__, keys))

    def covariance(self, rows: Rows) -> Array:
        """The marginal covariance of some rows, as a symmetric copy."""
        whole = self._covariance
        block = whole[rows, rows] if isinstance(rows, slice) else square(whole, rows)
        return 0.5 * (block + block.T)

    @property
    def variances(self) -> Array:
        return self._covariance.diagonal()

    def entry_places(self, rows: Array) -> Array:
        """Where `entries` finds the covariances (k, d, d) of groups of rows (k, d).

        Valid until `layout` changes. All are in the upper triangle, so the result is symmetric.
        """
        down, across = rows[..., :, None], rows[..., None, :]
        return np.minimum(down, across) * len(self.mean) + np.maximum(down, across)

    def entries(self, places: Array) -> Array:
        return self._covariance.take(places)

    def add(
        self,
        keys: Sequence[Hashable],
        mean: Array,
        given: Rows,
        jacobian: Array,
        noise: Noise,
        in_world: bool | Array,
    ) -> None:
        """Append cells f(x[given]) + noise, from f's value and Jacobian: augmentation."""
        first, end = self._used, self._used + 2 * len(keys)
        if end > len(self.mean):
            self._reallocate(slice(first), first, end + max(_SPARE_ROWS, end // 16 * 2))
        self._write(slice(first, end), mean, given, jacobian, noise)
        self._quarter_turns[first // 2 : end // 2] = 1j * in_world
        for cell, key in enumerate(keys, first // 2):
            self.cells[key] = cell
        self._used = end

    def transform(self, rows: Rows, mean: Array, jacobian: Array, noise: Noise) -> None:
        """x[rows] ← f(x[rows]) + noise, from f's value and Jacobian: propagation, in O(n)."""
        self._write(rows, mean, rows, jacobian, noise)

    def remove(self, keys: Iterable[Hashable]) -> None:
        """Marginalise cells, which in covariance form is to ignore them."""
        for key in keys:
            del self.cells[key]

    def rename(self, old: Hashable, new: Hashable) -> None:
        self.cells[new] = self.cells.pop(old)

    def lead_with(self, keys: list[Hashable]) -> None:
        """Put these cells right behind the ego's, where one slice covers them all."""
        if any(self.cells[key] != place for place, key in enumerate(keys, len(_EGO_KEYS))):
            self.cells = {key: self.cells[key] for key in (*_EGO_KEYS, *keys, *self.cells)}
            self._compact()

    def tidy(self) -> None:
        """Reclaim removed cells once they are worth a copy, and undo rounding asymmetry."""
        live = 2 * len(self.cells)
        if self._used - live > _SPARE_ROWS + live // 16:
            self._compact()
        self._tidied += 1
        if self._tidied % _SYMMETRISE_EVERY == 0:
            self._covariance = 0.5 * (self._covariance + self._covariance.T)

    def innovation(
        self,
        rows: Rows,
        jacobian: Array,
        residual: Array,
        noise: Noise,
        cells: Array | None = None,
    ) -> Innovation:
        """Linearise a measurement jacobian · x[rows] + noise, plus the values of `cells` if given.

        That compact form fits every measurement here, and needs no product with a full H.
        """
        whole, count = self._covariance, len(residual)
        if cells is None:
            cross = np.dot(jacobian, whole[rows])
            covariance = np.dot(cross[:, rows], jacobian.T)
        else:
            cross = whole.reshape(len(whole) // 2, -1).take(cells, 0).reshape(count, -1)
            dgemm(1.0, whole[rows].T, jacobian, 1.0, cross.T, 0, 1, 1)
            covariance = cross.view(complex).take(cells, 1).view(float)
            dgemm(1.0, jacobian, cross[:, rows].T, 1.0, covariance.T, 0, 0, 1)
        _add_noise(covariance, noise)
        return Innovation(residual, covariance, cross)

    def correct(self, innovation: Innovation) -> None:
        """The Kalman update, P ← P − W Wᵀ with W = P Hᵀ L⁻ᵀ, in place. Consumes the innovation."""
        root = dtrsm(1.0, innovation.factor, innovation.cross.T, 1, 1, 1, 0, 1)  # from the right
        change = root.dot(innovation.whitened)
        if not dnrm2(change) < 1e15:
            raise NumericalError("the correction is not finite")
        dgemm(-1.0, root, root, 1.0, self._covariance.T, 0, 1, 1)
        self._shift(change)

    def follow(self, leader: "Gaussian") -> None:
        """Take over another state's belief about the ego, keeping what is known relative to it."""
        own = self.covariance(EGO)
        gain = regression(self._covariance[:, EGO], own)
        gain[EGO] = np.eye(3)
        change = leader.mean[EGO] - self.mean[EGO]
        change[_YAW] = wrap(change[_YAW])
        change[:2] = (change[:2].view(complex) / chord(change[_YAW])).view(float)
        self._shift(gain @ change)
        gain = regression(self._covariance[:, EGO], own := self.covariance(EGO))
        gain[EGO] = np.eye(3)
        self._covariance += gain @ (leader.covariance(EGO) - own) @ gain.T

    def repair(self) -> None:
        """Make the covariance positive semi-definite again, after rounding has spoilt it."""
        values, vectors = np.linalg.eigh(0.5 * (self._covariance + self._covariance.T))
        self._covariance = (vectors * np.maximum(values, 1e-14 * values[-1])) @ vectors.T

    def _shift(self, change: Array) -> None:
        if self._invariant:
            # World vectors move along the SE(2) exponential. Their change d, turned by 90°, then
            # re-centres the covariance: P ← M P Mᵀ with M = I + d e_yawᵀ.
            arc, across = chord(change.item(_YAW)), change.view(complex) * self._quarter_turns
            zaxpy(across, change.view(complex), len(across), 1j - 1j * arc)
            whole, across = self._covariance, zscal(arc, across).view(float)
            dger(1.0, whole[_YAW], across, 1, 1, whole.T, 1, 1, 1)
            dger(1.0, across, whole[:, _YAW], 1, 1, whole.T, 1, 1, 1)
        daxpy(change, self.mean)
        if abs(yaw := self.mean.item(_YAW)) > math.pi:
            self.mean[_YAW] = wrap(yaw)

    def _write(self, rows: Rows, mean: Array, given: Rows, jacobian: Array, noise: Noise) -> None:
        whole = self._covariance
        cross = jacobian.dot(whole[given])
        block = cross[:, given].dot(jacobian.T)
        _add_noise(block, noise)
        cross[:, rows] = block
        whole[:, rows] = cross.T
        whole[rows] = cross
        self.mean[rows] = mean

    def _compact(self) -> None:
        live = 2 * len(self.cells)
        self._reallocate(pair_rows(self.cells.values()), live, live + _SPARE_ROWS)
        self.cells = dict(zip(self.cells, range(live // 2), strict=True))

    def _reallocate(self, rows: Rows, used: int, capacity: int) -> None:
        mean, covariance = np.zeros(capacity), np.zeros((capacity, capacity))
        turns = np.zeros(capacity // 2, dtype=complex)
        mean[:used] = self.mean[rows]
        whole = self._covariance
        covariance[:used, :used] = (
            whole[rows, rows] if isinstance(rows, slice) else square(whole, rows)
        )
        turns[: used // 2] = self._quarter_turns.repeat(2)[rows][::2]
        self.mean, self._covariance, self._quarter_turns = mean, covariance, turns
        self._used = used
        self._ego_places = self.entry_places(_EGO_ROWS)
        self.layout += 1


_ones = lru_cache(maxsize=256)(np.ones)


def _add_noise(covariance: Array, noise: Noise) -> None:
    if isinstance(noise, float):
        size = len(covariance)
        daxpy(_ones(size), covariance.ravel(), size, noise, 0, 1, 0, size + 1)  # the diagonal
    elif noise.ndim == 2:
        covariance += noise
    else:
        blocks = diagonal_blocks(covariance, noise.shape[1])
        blocks += noise
