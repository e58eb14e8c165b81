"""The joint Gaussian state. Only this module touches the covariance and its indices."""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np
from scipy.linalg.blas import dgemm, dtrsm, dtrsv
from scipy.linalg.lapack import dpotrf

from ..errors import NumericalError
from ..geometry import Array, Pose, as_pose, chord, wrap
from ..maps import diagonal_blocks, pair_rows

Rows = Array | slice
EGO = slice(0, 3)
_EGO_KEYS = (("", 0), ("", 1))
_YAW = 2
_SPARE_ROWS = 8
_SYMMETRISE_EVERY = 64


class Innovation:
    """A linearised measurement against the state: residual y, S = H P Hᵀ + R, and H P."""

    def __init__(self, residual: Array, covariance: Array, cross: Array) -> None:
        self.residual, self.covariance, self.cross = residual, covariance, cross
        self.factor, failed = dpotrf(covariance.T, lower=1, clean=0)
        if failed:
            raise NumericalError("the innovation covariance is not positive definite")
        self.whitened: Array = dtrsv(self.factor, residual, lower=1)

    def weakened(self, extra_noise: Array, kept: Array) -> "Innovation":
        """With `extra_noise` (k, d, d) added to each detection, and only the `kept` (k,) ones."""
        size = extra_noise.shape[1]
        covariance = self.covariance.copy()
        diagonal_blocks(covariance, size)[...] += extra_noise
        rows = np.flatnonzero(kept.repeat(size))
        return Innovation(self.residual[rows], _square(covariance, rows), self.cross[rows])


class Gaussian:
    """Mean and covariance over named cells. A cell is two numbers: a vector, or a yaw and its rate.

    The ego comes first. New cells go into spare rows, and removed ones stay in place until
    `tidy` finds enough of them, so that the arrays are seldom rebuilt.

    With `invariant`, corrections are those of the right-invariant EKF (Barrau and Bonnabel), which
    gains no false knowledge of the global heading.
    """

    def __init__(self, pose: Pose, covariance: Array, invariant: bool) -> None:
        self.cells: dict[Hashable, int] = {key: i for i, key in enumerate(_EGO_KEYS)}
        self.layout = 0  # changes whenever cells are renumbered
        self.mean = np.array([*pose, 0.0])
        self._covariance = np.zeros((4, 4))
        self._covariance[EGO, EGO] = covariance
        self._in_world = np.array([1, 0], dtype=complex)  # per cell: a vector in the world frame?
        self._invariant = invariant
        self._used = 4
        self._tidied = 0

    @property
    def size(self) -> int:
        return 2 * len(self.cells) - 1

    @property
    def pose(self) -> Pose:
        return as_pose(self.mean)

    def rows(self, keys: Iterable[Hashable]) -> Array:
        return pair_rows(list(map(self.cells.__getitem__, keys)))

    def covariance(self, rows: Rows) -> Array:
        """The marginal covariance of some rows, as a symmetric copy."""
        whole = self._covariance
        block = whole[rows, rows] if isinstance(rows, slice) else _square(whole, rows)
        return 0.5 * (block + block.T)

    def variances(self, rows: Array) -> Array:
        return self._covariance.diagonal()[rows]

    def block_covariances(self, rows: Array) -> Array:
        """The marginal covariances (k, d, d) of k groups of rows (k, d)."""
        blocks = self._covariance[rows[:, :, None], rows[:, None, :]]
        return 0.5 * (blocks + blocks.transpose(0, 2, 1))

    def add(
        self,
        keys: Sequence[Hashable],
        mean: Array,
        given: Rows,
        jacobian: Array,
        noise: Array,
        in_world: bool | Sequence[bool] | Array,
    ) -> None:
        """Append cells f(x[given]) + noise, from f's value and Jacobian: augmentation.

        `noise` is a full matrix, or its diagonal blocks (k, d, d).
        """
        first, end = self._used, self._used + 2 * len(keys)
        if end > len(self.mean):
            self._reallocate(slice(first), first, end + max(_SPARE_ROWS, end // 16 * 2))
        self._write(slice(first, end), mean, given, jacobian, noise)
        self._in_world[first // 2 : end // 2] = in_world
        self.cells.update(zip(keys, range(first // 2, end // 2), strict=True))
        self._used = end

    def transform(self, rows: Rows, mean: Array, jacobian: Array, noise: Array) -> None:
        """x[rows] ← f(x[rows]) + noise, from f's value and Jacobian: propagation, in O(n)."""
        self._write(rows, mean, rows, jacobian, noise)

    def remove(self, keys: Iterable[Hashable]) -> None:
        """Marginalise cells, which in covariance form is to ignore them."""
        for key in keys:
            del self.cells[key]

    def rename(self, old: Hashable, new: Hashable) -> None:
        self.cells[new] = self.cells.pop(old)

    def tidy(self) -> None:
        """Reclaim removed cells once they are worth a copy, and undo rounding asymmetry."""
        live = 2 * len(self.cells)
        if self._used - live > max(_SPARE_ROWS, live // 8):
            self._reallocate(pair_rows(list(self.cells.values())), live, live + _SPARE_ROWS)
            self.cells = {key: i for i, key in enumerate(self.cells)}
            self.layout += 1
        self._tidied += 1
        if self._tidied % _SYMMETRISE_EVERY == 0:
            self._covariance = 0.5 * (self._covariance + self._covariance.T)

    def innovation(
        self, own: Array, shared: Rows, jacobian: Array, residual: Array, noise: Array
    ) -> Innovation:
        """Linearise a measurement in which row i is x[own[i]] + jacobian[i] · x[shared] + noise.

        That compact form fits every measurement here, and needs no product with a full H.
        """
        cross = self._covariance.take(own, axis=0)
        _add_product(cross, jacobian, self._covariance[shared])
        covariance = cross.take(own, axis=1)
        _add_product(covariance, cross[:, shared], jacobian.T)
        diagonal_blocks(covariance, noise.shape[1])[...] += noise
        return Innovation(residual, covariance, cross)

    def correct(self, innovation: Innovation) -> None:
        """The Kalman update, P ← P − W Wᵀ with W = P Hᵀ L⁻ᵀ, in place. Consumes the innovation."""
        root = dtrsm(
            1.0, innovation.factor, innovation.cross.T, side=1, lower=1, trans_a=1, overwrite_b=1
        )
        change = root @ innovation.whitened
        if not change @ change < 1e30:
            raise NumericalError("the correction is not finite")
        dgemm(-1.0, root, root, beta=1.0, c=self._covariance.T, trans_b=1, overwrite_c=1)
        self._shift(change)

    def follow(self, leader: "Gaussian") -> None:
        """Take over another state's belief about the ego, keeping all that is known relative to it."""
        own = self.covariance(EGO)
        gain = regression(self._covariance[:, EGO], own)
        gain[EGO] = np.eye(3)
        change = leader.mean[EGO] - self.mean[EGO]
        change[_YAW] = wrap(change[_YAW])
        change[:2] = (change[:2].view(complex) / chord(change[_YAW])).view(float)
        self._shift(gain @ change)
        gain = regression(self._covariance[:, EGO], own := self.covariance(EGO))
        gain[EGO] = np.eye(3)
        _add_product(self._covariance, gain @ (leader.covariance(EGO) - own), gain.T)

    def repair(self) -> None:
        """Make the covariance positive semi-definite again, after rounding has spoilt it."""
        values, vectors = np.linalg.eigh(0.5 * (self._covariance + self._covariance.T))
        self._covariance = (vectors * np.maximum(values, 1e-14 * values[-1])) @ vectors.T

    def _shift(self, change: Array) -> None:
        if self._invariant:
            # World vectors move along the SE(2) exponential. Their change d, turned by 90°, then
            # re-centres the covariance: P ← M P Mᵀ with M = I + d e_yawᵀ, a rank-two update.
            vectors = change.view(complex)
            moved = vectors * self._in_world
            arc = chord(float(change[_YAW]))
            vectors += moved * (arc - 1)
            sides = np.empty((3, len(change)))
            sides[0] = sides[2] = (moved * (1j * arc)).view(float)
            with_yaw = self._covariance[_YAW]
            sides[1] = with_yaw + (0.5 * with_yaw[_YAW]) * sides[0]
            _add_product(self._covariance, sides[:2].T, sides[1:])
        self.mean += change
        self.mean[_YAW] = wrap(float(self.mean[_YAW]))

    def _write(self, rows: Rows, mean: Array, given: Rows, jacobian: Array, noise: Array) -> None:
        whole = self._covariance
        cross = jacobian @ whole[given]
        block = cross[:, given] @ jacobian.T
        if noise.ndim == 2:
            block += noise
        else:
            diagonal_blocks(block, noise.shape[1])[...] += noise
        cross[:, rows] = block
        whole[:, rows] = cross.T
        whole[rows] = cross
        self.mean[rows] = mean

    def _reallocate(self, rows: Rows, used: int, capacity: int) -> None:
        mean, covariance = np.zeros(capacity), np.zeros((capacity, capacity))
        in_world = np.zeros(capacity // 2, dtype=complex)
        mean[:used] = self.mean[rows]
        covariance[:used, :used] = self._covariance[rows][:, rows]
        in_world[: used // 2] = self._in_world.repeat(2)[rows][::2]
        self.mean, self._covariance, self._in_world = mean, covariance, in_world
        self._used = used


def regression(cross: Array, covariance: Array) -> Array:
    """cross · covariance⁻¹, where the covariance may be singular."""
    variances = covariance.diagonal()
    for jitter in (1e-13, 1e-10, 1e-7, 1e-4):
        padded = covariance + np.diag(jitter * (abs(variances) + 1e-6))
        factor, failed = dpotrf(padded.T, lower=1, clean=0, overwrite_a=1)
        if not failed:
            half = dtrsm(1.0, factor, cross, side=1, lower=1, trans_a=1)
            return np.ascontiguousarray(dtrsm(1.0, factor, half, side=1, lower=1, overwrite_b=1))
    raise NumericalError("the state's covariance is not positive")


def _square(matrix: Array, rows: Array) -> Array:
    return matrix.take(rows, axis=0).take(rows, axis=1)


def _add_product(target: Array, left: Array, right: Array) -> None:
    """target += left @ right without a temporary. `target` must be C-contiguous."""
    dgemm(1.0, right.T, left.T, beta=1.0, c=target.T, overwrite_c=1)
