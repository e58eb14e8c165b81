"""The joint Gaussian state. Only this module touches the covariance and decides who lies where."""

import cmath
import math
from collections.abc import Hashable, Iterable, Sequence
from copy import copy

import numpy as np

from ..errors import NumericalError
from ..maths import blas
from ..maths.geometry import Array, Pose, as_matrix, chord, wrap
from ..maths.linalg import diagonal_blocks, pair_rows, square
from .innovation import Innovation

Rows = Array | slice
Noise = Array | float
"""A full covariance, its diagonal blocks (k, d, d), or a multiple of the identity."""

_SPARE_ROWS = 8  # at least, and a share of the state, so that the arrays are seldom rebuilt
_SYMMETRISE_EVERY = 64  # scans; rounding needs far longer to matter
_ABSURD_CHANGE = 1e15  # m; only a failed update moves the state so far
_LEAST_EIGENVALUE = 1e-14  # of the largest, which is what doubles resolve


class Ego:
    """Where the robot's pose lies in a state: in its first two cells."""

    keys = ("ego", 0), ("ego", 1)
    rows, pose_rows, yaw_row = slice(0, 3), np.arange(3), 2
    in_world = np.array([True, False])


class Gaussian:
    """Mean and covariance over named cells. A cell is two numbers, mostly a point.

    New cells go into spare rows, and removed ones stay in place until `tidy` finds enough of them.

    With `invariant`, corrections are those of the right-invariant EKF (Barrau and Bonnabel), which
    gains no false knowledge of the global heading.
    """

    ego = Ego

    def __init__(self, pose: Pose, covariance: Array, invariant: bool) -> None:
        self.cells: dict[Hashable, int] = {key: cell for cell, key in enumerate(self.ego.keys)}
        self.mean = np.array([*pose, 0.0])
        self._covariance = np.pad(np.array(covariance, dtype=float), (0, 1))
        self._quarter_turns = 1j * self.ego.in_world  # per cell: i for a world vector, or 0
        self._invariant = invariant
        self._used = len(self.mean)
        self._tidied = 0

    @property
    def size(self) -> int:
        return 2 * len(self.cells) - 1

    @property
    def pose(self) -> Pose:
        x, y, yaw = self.mean[self.ego.rows].tolist()
        return x, y, yaw

    @property
    def ego_covariance(self) -> Array:
        return self.covariance(self.ego.rows)

    @property
    def variances(self) -> Array:
        return self._covariance.diagonal()

    def rows(self, keys: Iterable[Hashable]) -> Array:
        return pair_rows(map(self.cells.__getitem__, keys))

    def is_in_world(self, key: Hashable) -> bool:
        return bool(self._quarter_turns[self.cells[key]])

    def cells_of(self, keys: Sequence[Hashable]) -> Array:
        return np.fromiter(map(self.cells.__getitem__, keys), np.intp, len(keys))

    def points(self, cells: Array) -> Array:
        """The values of some cells, as complex numbers."""
        return self.mean.view(complex).take(cells)

    def covariance(self, rows: Rows) -> Array:
        """The marginal covariance of some rows, as a symmetric copy."""
        block = self._block(rows)
        return 0.5 * (block + block.T)

    def cross(self, rows: Array) -> Array:
        """The covariance of some rows with all of them, as a copy."""
        return self._covariance.take(rows, 0)

    def marginal(self, keys: Iterable[Hashable]) -> "Gaussian":
        """A new state of the ego and these plain cells."""
        twin = copy(self)
        twin.cells = {key: self.cells[key] for key in (*self.ego.keys, *keys)}
        twin._compact()
        return twin

    def altered(self, change: Array, added: Array) -> "Gaussian":
        """A copy to read, with a matrix added to the covariance and the mean corrected."""
        twin = copy(self)
        twin.mean, twin._covariance = self.mean.copy(), self._covariance + added
        twin.shift(change)
        return twin

    def add(
        self,
        keys: Sequence[Hashable],
        mean: Array,
        given: Rows,
        jacobian: Array,
        noise: Noise,
        in_world: bool | Array,
    ) -> None:
        """Augmentation: append cells f(x[given]) + noise, from f's value and Jacobian."""
        first, end = self._used, self._used + 2 * len(keys)
        if end > len(self.mean):
            self._reallocate(slice(first), first, end + max(_SPARE_ROWS, end // 16 * 2))
        self.propagate(slice(first, end), mean, given, jacobian, noise)
        self._quarter_turns[first // 2 : end // 2] = 1j * in_world
        for cell, key in enumerate(keys, first // 2):
            self.cells[key] = cell
        self._used = end

    def copy_ego(self, keys: Sequence[Hashable], beside_yaw: Hashable = None) -> None:
        """Append the ego's pose as two cells, which stay behind when it moves on.

        The number beside the yaw is zero, or a copy of the first in the cell `beside_yaw`.
        """
        given: Rows = self.ego.rows
        if beside_yaw in self.cells:
            given = np.append(self.ego.pose_rows, 2 * self.cells[beside_yaw])
        values = self.mean[given]
        copy = np.eye(4, len(values))
        self.add(keys, copy.dot(values), given, copy, 0.0, self.ego.in_world)

    def remove(self, keys: Iterable[Hashable]) -> None:
        """Marginalise cells, which in covariance form is to ignore them."""
        for key in keys:
            del self.cells[key]

    def rename(self, old: Hashable, new: Hashable) -> None:
        self.cells[new] = self.cells.pop(old)

    def transform(self, rows: Rows, mean: Array, jacobian: Array, noise: Noise) -> None:
        """x[rows] ← f(x[rows]) + noise, from f's value and Jacobian, in O(n)."""
        self.propagate(rows, mean, rows, jacobian, noise)

    def disturb(self, rows: Array, variances: Array) -> None:
        self._covariance[rows, rows] += variances

    def disturb_pose(self, rows: Array, covariance: Array) -> None:
        self._covariance[np.ix_(rows, rows)] += covariance

    def disturb_along(self, effect: Array) -> None:
        """Add the noise that changes the whole state by `effect` for each σ."""
        blas.add_outer(self._covariance, effect, effect)

    def displace(self, keys: Sequence[Hashable], motion: Pose, noise: Array) -> None:
        """Move the ego and these cells as one body, which is then unsure by `noise`.

        A cell that is no point of the world is taken for a yaw.
        """
        rows = self.rows([*self.ego.keys, *keys])
        in_world = self._quarter_turns[rows[::2] // 2] != 0
        turns = np.where(in_world, cmath.rect(1.0, motion[2]), 1.0)
        points = turns * self.mean[rows].view(complex) + complex(*motion[:2]) * in_world
        mean, jacobian = points.view(float), np.eye(len(rows))
        yaws = 2 * np.flatnonzero(~in_world)
        mean[yaws] += motion[2]
        mean[2] = wrap(mean[2])
        diagonal_blocks(jacobian)[...] = as_matrix(turns)
        by_ego = (np.array([[1], [1j], [0]]) * in_world).view(float).T
        by_ego[:, 2], by_ego[yaws, 2] = (1j * (points - points[0]) * in_world).view(float), 1.0
        self.transform(rows, mean, jacobian, by_ego @ noise @ by_ego.T)

    def place_ego(self, pose: Pose, covariance: Array) -> None:
        """Independently of all that is known."""
        self.transform(self.ego.rows, np.array(pose), np.zeros((3, 3)), covariance)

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
        covariance, cross = self.project(rows, jacobian, cells)
        _add_noise(covariance, noise)
        return Innovation(residual, covariance, cross)

    def project(self, rows: Rows, jacobian: Array, cells: Array | None) -> tuple[Array, Array]:
        """H P Hᵀ and H P of such a measurement."""
        whole = self._covariance
        if cells is None:
            cross = jacobian.dot(whole[rows])
            return cross[:, rows].dot(jacobian.T), cross
        cross = whole.reshape(len(whole) // 2, -1).take(cells, 0).reshape(len(jacobian), -1)
        blas.add_product(cross, jacobian, whole[rows])
        covariance = cross.view(complex).take(cells, 1).view(float)
        blas.add_product(covariance, cross[:, rows], jacobian.T)
        return covariance, cross

    def correct(self, innovation: Innovation) -> None:
        """The Kalman update, P ← P − Wᵀ W with W = L⁻¹ H P. Consumes the innovation."""
        root = blas.solve_lower_in_place(innovation.factor, innovation.cross)
        change = innovation.whitened.dot(root)
        if not blas.length(change) < _ABSURD_CHANGE:
            raise NumericalError("the correction is not finite")
        blas.add_gram(self._covariance, root, -1.0)
        self.shift(change)

    def tidy(self) -> None:
        """Reclaim removed cells once they are worth a copy, and undo rounding asymmetry."""
        live = 2 * len(self.cells)
        if self._used - live > _SPARE_ROWS + live // 16:
            self._compact()
        self._tidied += 1
        if self._tidied % _SYMMETRISE_EVERY == 0:
            self._covariance = 0.5 * (self._covariance + self._covariance.T)

    def repair(self) -> None:
        """Make the covariance positive semi-definite again, after rounding has spoilt it."""
        values, vectors = np.linalg.eigh(0.5 * (self._covariance + self._covariance.T))
        values = np.maximum(values, _LEAST_EIGENVALUE * values[-1])
        self._covariance = (vectors * values) @ vectors.T

    def shift(self, change: Array) -> None:
        """Move the mean by a correction, which this consumes."""
        yaw = self.ego.yaw_row
        if self._invariant:
            # World vectors move along the SE(2) exponential. Their change d, turned by 90°, then
            # re-centres the covariance: P ← M P Mᵀ with M = I + d e_yawᵀ.
            arc, vectors = chord(change.item(yaw)), change.view(complex)
            across = vectors * self._quarter_turns
            vectors += across * (1j - 1j * arc)
            whole, across = self._covariance, (across * arc).view(float)
            blas.add_outer(whole, across, whole[yaw])
            blas.add_outer(whole, whole[:, yaw], across)
        self.mean += change
        if abs(heading := self.mean.item(yaw)) > math.pi:
            self.mean[yaw] = wrap(heading)

    def propagate(
        self, rows: Rows, mean: Array, given: Rows, jacobian: Array, noise: Noise
    ) -> None:
        """x[rows] ← f(x[given]) + noise, from f's value and Jacobian, in O(n)."""
        whole = self._covariance
        cross = jacobian.dot(whole[given])
        block = cross[:, given].dot(jacobian.T)
        _add_noise(block, noise)
        cross[:, rows] = block
        whole[:, rows] = cross.T
        whole[rows] = cross
        self.mean[rows] = mean

    def _block(self, rows: Rows) -> Array:
        whole = self._covariance
        return whole[rows, rows] if isinstance(rows, slice) else square(whole, rows)

    def _compact(self) -> None:
        live = 2 * len(self.cells)
        self._reallocate(pair_rows(self.cells.values()), live, live + _SPARE_ROWS)
        self.cells = dict(zip(self.cells, range(live // 2), strict=True))

    def _reallocate(self, rows: Rows, used: int, capacity: int) -> None:
        mean, covariance = np.zeros(capacity), np.zeros((capacity, capacity))
        turns = np.zeros(capacity // 2, dtype=complex)
        mean[:used] = self.mean[rows]
        covariance[:used, :used] = self._block(rows)
        turns[: used // 2] = self._quarter_turns.repeat(2)[rows][::2]
        self.mean, self._covariance, self._quarter_turns = mean, covariance, turns
        self._used = used


def _add_noise(covariance: Array, noise: Noise) -> None:
    if isinstance(noise, float):
        blas.add_to_diagonal(covariance, noise)
    elif noise.ndim == 2:
        covariance += noise
    else:
        blocks = diagonal_blocks(covariance, noise.shape[1])
        blocks += noise
