"""The joint Gaussian state. Only this module touches the covariance and its indices."""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np
from scipy.linalg.blas import dgemm, dnrm2, dtrsm, dtrsv
from scipy.linalg.lapack import dpotrf

from ..errors import NumericalError
from ..geometry import Array, Pose, as_pose, chord, wrap
from ..maps import diagonal_blocks, pair_rows

Rows = Array | slice
Noise = Array | float
"""A full covariance, its diagonal blocks (k, d, d), or a multiple of the identity."""

EGO = slice(0, 3)
_EGO_KEYS = (("", 0), ("", 1))
_EGO_UPPER = np.minimum(*np.indices((3, 3))), np.maximum(*np.indices((3, 3)))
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

    @property
    def ego_covariance(self) -> Array:
        return self._covariance[_EGO_UPPER]

    def rows(self, keys: Iterable[Hashable]) -> Array:
        return pair_rows(list(map(self.cells.__getitem__, keys)))

    def covariance(self, rows: Rows) -> Array:
        """The marginal covariance of some rows, as a symmetric copy."""
        whole = self._covariance
        block = whole[rows, rows] if isinstance(rows, slice) else _square(whole, rows)
        return 0.5 * (block + block.T)

    @property
    def variances(self) -> Array:
        return self._covariance.diagonal()

    def entries(self, rows: Array, columns: Array) -> Array:
        return self._covariance[rows, columns]

    def add(
        self,
        keys: Sequence[Hashable],
        mean: Array,
        given: Rows,
        jacobian: Array,
        noise: Noise,
        in_world: bool | Sequence[bool] | Array,
    ) -> None:
        """Append cells f(x[given]) + noise, from f's value and Jacobian: augmentation."""
        first, end = self._used, self._used + 2 * len(keys)
        if end > len(self.mean):
            self._reallocate(slice(first), first, end + max(_SPARE_ROWS, end // 16 * 2))
        self._write(slice(first, end), mean, given, jacobian, noise)
        self._in_world[first // 2 : end // 2] = in_world
        self.cells.update(zip(keys, range(first // 2, end // 2), strict=True))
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
        if self._used - live > max(_SPARE_ROWS, live // 8):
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
            cross = whole.reshape(len(whole) // 2, -1).take(cells, axis=0).reshape(count, -1)
            _add_product(cross, jacobian, whole[rows])
            covariance = cross.view(complex).take(cells, axis=1).view(float)
            _add_product(covariance, cross[:, rows], jacobian.T)
        _add_noise(covariance, noise)
        return Innovation(residual, covariance, cross)

    def correct(self, innovation: Innovation) -> None:
        """The Kalman update, P ← P − W Wᵀ with W = P Hᵀ L⁻ᵀ, in place. Consumes the innovation."""
        root = dtrsm(
            1.0, innovation.factor, innovation.cross.T, side=1, lower=1, trans_a=1, overwrite_b=1
        )
        change = root.dot(innovation.whitened)
        if not dnrm2(change) < 1e15:
            raise NumericalError("the correction is not finite")
        _add_product(self._covariance, root, root.T, -1.0)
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
            arc = chord(change.item(_YAW))
            factors = np.array(((1j * arc,), (0j,), (1j * arc,), (arc - 1,)))
            sides = (factors * (change.view(complex) * self._in_world)).view(float)
            change += sides[3]
            with_yaw = self._covariance[_YAW]
            sides[1] = with_yaw + (0.5 * with_yaw.item(_YAW)) * sides[0]
            _add_product(self._covariance, sides[:2].T, sides[1:3])
        self.mean += change
        self.mean[_YAW] = wrap(self.mean.item(_YAW))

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
        self._reallocate(pair_rows(list(self.cells.values())), live, live + _SPARE_ROWS)
        self.cells = dict(zip(self.cells, range(live // 2), strict=True))
        self.layout += 1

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


def _add_noise(covariance: Array, noise: Noise) -> None:
    if isinstance(noise, float):
        covariance.ravel()[:: len(covariance) + 1] += noise
    elif noise.ndim == 2:
        covariance += noise
    else:
        blocks = diagonal_blocks(covariance, noise.shape[1])
        blocks += noise


def _add_product(target: Array, left: Array, right: Array, factor: float = 1.0) -> None:
    """target += factor · left @ right, with no copy in either memory order. `target` is C-ordered."""
    first, flip_first = (right, 1) if right.flags.f_contiguous else (right.T, 0)
    second, flip_second = (left, 1) if left.flags.f_contiguous else (left.T, 0)
    dgemm(factor, first, second, 1.0, target.T, flip_first, flip_second, 1)
