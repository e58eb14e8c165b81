"""A map as a tree of Gaussian blocks, whose size is linear in the number of landmarks.

The root block is a plain Gaussian. Every other block is conditional on a few variables of its
parent, so a correction at the root reaches the whole map when it is read out.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from ..data import Landmarks, OccupancyGrid
from ..maths.geometry import Array, Pose, as_complex, as_matrix, chord, quarter_turn, wrap
from ..maths.linalg import diagonal_blocks, pair_rows, square
from .geodesy import Datum
from .key_scans import Submaps
from .naming import FACING, FACING_LEVER, PoseCell, pose_cells

_ANCHORED = (
    12  # landmarks in a block: its covariance grows with the square, its overhead not at all
)
_SURVEYED_YAW_STD = 0.02  # rad, about a degree
_FIXED = np.diag([1e-3, 1e-3, 1e-4, 0.0]) ** 2  # m and rad, of a submap that is taken as exact

Key = str | PoseCell | int
"""Names a pair of numbers: a landmark, half a pose, a helper position (> 0) or a helper yaw (< 0).

The number beside a helper yaw is the sensor's range offset at that time, or zero.
"""


def is_position(keys: tuple[Key, ...]) -> Array:
    return np.array([isinstance(key, str) or _is_position(key) for key in keys], dtype=bool)


def _is_position(key: PoseCell | int) -> bool:
    return key > 0 if isinstance(key, int) else not key.is_yaw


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
        change.real[~given_positions] = wrap(change.real[~given_positions])
        arc = chord(change[1].real)
        tangent = np.where(given_positions, change / arc, change)
        shift = (self.gain @ tangent.view(float)).view(complex) * np.where(positions, arc, 1.0)
        jacobian = self.gain.copy()
        jacobian[:, 2] += (1j * shift * positions).view(float)
        jacobian[:, 2] -= self.gain @ (1j * change * given_positions).view(float)
        return self.mean + shift.view(float), jacobian

    def moved(self, motion: Pose) -> "MapBlock":
        """After a rigid motion of the whole world."""
        (mean, own), (given, theirs) = (
            _moved(self.keys, self.mean, motion),
            _moved(self.given, self.given_mean, motion),
        )
        return replace(
            self,
            mean=mean,
            covariance=own @ self.covariance @ own.T,
            given_mean=given,
            gain=own @ self.gain @ theirs.T,
        )


def _moved(keys: tuple[Key, ...], values: Array, motion: Pose) -> tuple[Array, Array]:
    positions, jacobian = is_position(keys), np.eye(len(values))
    turns = np.where(positions, np.exp(1j * motion[2]), 1.0)
    diagonal_blocks(jacobian)[...] = as_matrix(turns)
    shifts = np.where(positions, complex(*motion[:2]), motion[2])
    return (turns * values.view(complex) + shifts).view(float), jacobian


def anchored_blocks(
    landmarks: Landmarks, anchor: tuple[Key, ...], pose: Pose
) -> Iterator[MapBlock]:
    """Landmarks that move rigidly with a pose, and whose other errors are independent."""
    for start in range(0, len(landmarks.ids), _ANCHORED):
        part = slice(start, start + _ANCHORED)
        positions = landmarks.positions[part]
        gain, covariance = np.zeros((len(positions), 2, 4)), np.zeros((positions.size,) * 2)
        gain[..., :2], gain[..., 2] = np.eye(2), quarter_turn(positions - pose[:2])
        diagonal_blocks(covariance)[...] = landmarks.covariances[part]
        keys, given = tuple(landmarks.ids[part]), np.array([*pose, 0.0])
        yield MapBlock(
            keys, positions.flatten(), covariance, anchor, given, gain.reshape(-1, 4).copy()
        )


@dataclass(frozen=True)
class Map:
    """A snapshot of a whole map. `parents[i]` precedes block i; a root's is −1.

    `heights` are those of the landmarks that have one. A `surveyed` map's errors are each
    landmark's own, and not the drift of a robot. `submaps` are a laser's, and `datum` is
    the latitude and the longitude of its origin. `base` is the occupancy grid that the map began
    as, over which its scans are drawn.
    """

    blocks: tuple[MapBlock, ...] = ()
    parents: tuple[int, ...] = ()
    heights: Mapping[str, float] = field(default_factory=dict)
    surveyed: bool = False
    submaps: Submaps = field(default_factory=dict)
    datum: Datum | None = None
    base: OccupancyGrid | None = None

    @staticmethod
    def of_roots(blocks: list[MapBlock]) -> "Map":
        """A map that records no correlation between its blocks."""
        return Map(tuple(blocks), (-1,) * len(blocks))

    @staticmethod
    def of_survey(landmarks: Landmarks) -> "Map":
        """A map of landmarks whose errors are independent. Ids must be unique and not empty."""
        blocks, heights, unknown = [], {}, np.full(len(landmarks.ids), np.nan)
        for name, position, covariance, height, yaw in zip(
            landmarks.ids,
            landmarks.positions,
            landmarks.covariances,
            (unknown if landmarks.heights is None else landmarks.heights).tolist(),
            (unknown if landmarks.yaws is None else landmarks.yaws).tolist(),
            strict=True,
        ):
            if math.isnan(yaw):
                blocks.append(MapBlock.unconditional((name,), position.copy(), covariance.copy()))
            else:
                facing = position + FACING_LEVER * np.array([math.cos(yaw), math.sin(yaw)])
                joint = np.tile(covariance, (2, 2))
                joint[2:, 2:] += (FACING_LEVER * _SURVEYED_YAW_STD) ** 2 * np.eye(2)
                blocks.append(
                    MapBlock.unconditional(
                        (name, name + FACING), np.append(position, facing), joint
                    )
                )
            if not math.isnan(height):
                heights[name] = height
        return Map(tuple(blocks), (-1,) * len(blocks), heights, surveyed=True)

    def roots(self) -> Iterator[MapBlock]:
        """The joint Gaussian of the landmarks in each root block."""
        for block in compress(self.blocks, (parent < 0 for parent in self.parents)):
            named = [i for i, key in enumerate(block.keys) if isinstance(key, str)]
            rows, keys = pair_rows(named), tuple(block.keys[i] for i in named)
            yield MapBlock.unconditional(keys, block.mean[rows], square(block.covariance, rows))

    def extended(self, landmarks: Landmarks, pose: Pose, covariance: Array) -> "Map":
        """With landmarks whose covariances are given this pose, under a root of their own."""
        number = 1 + max(
            (abs(k) for b in self.blocks for k in b.keys if isinstance(k, int)), default=0
        )
        anchor = number, -number
        root = MapBlock.unconditional(anchor, np.array([*pose, 0.0]), np.pad(covariance, (0, 1)))
        blocks = tuple(anchored_blocks(landmarks, anchor, pose))
        parents = (*self.parents, -1, *[len(self.blocks)] * len(blocks))
        return replace(self, blocks=(*self.blocks, root, *blocks), parents=parents)

    def with_fixed(self, poses: Mapping[int, Pose], submaps: Submaps) -> "Map":
        """With these submaps, whose poses later scans do not move. Internal."""
        blocks = tuple(
            MapBlock.unconditional(pose_cells(number), np.array([*pose, 0.0]), _FIXED)
            for number, pose in poses.items()
        )
        parents = (*self.parents, *[-1] * len(blocks))
        return replace(self, blocks=self.blocks + blocks, parents=parents, submaps=submaps)

    def names(self) -> Iterator[str]:
        return (key for block in self.blocks for key in block.keys if isinstance(key, str))

    def landmarks(self) -> Landmarks:
        """Every landmark with its marginal covariance."""
        return self.described(self.points())

    def points(self) -> Landmarks:
        """The same, with the points that hold facings. Internal."""
        return Landmarks.join(self.pieces())

    @property
    def is_empty(self) -> bool:
        """Whether it has nothing by which a robot could find itself. Internal."""
        return all(isinstance(key, int) for block in self.blocks for key in block.keys)

    def means(self) -> dict[Key, complex]:
        """Of every variable. It is far quicker than `points`. Internal."""
        found: dict[Key, complex] = {}
        for block in self.blocks:
            given = np.array([found[key] for key in block.given], complex).view(float)
            found.update(zip(block.keys, block.at(given)[0].view(complex).tolist(), strict=True))
        return found

    def submap_poses(self) -> dict[int, Pose]:
        """Internal."""
        means, poses = self.means(), {}
        for number in sorted({key.submap for key in means if isinstance(key, PoseCell)}):
            place, yaw = map(means.get, pose_cells(number))
            if place is not None and yaw is not None:
                poses[number] = place.real, place.imag, wrap(yaw.real)
        return poses

    def described(self, points: Landmarks) -> Landmarks:
        """The landmarks among all the `pieces`, with their heights and the way that they face."""
        facings = {n[: -len(FACING)]: row for row, n in enumerate(points.ids) if n.endswith(FACING)}
        if not facings and not self.heights:
            return points
        rows = [row for row, name in enumerate(points.ids) if not name.endswith(FACING)]
        found = Landmarks(
            [points.ids[row] for row in rows], points.positions[rows], points.covariances[rows]
        )
        if self.heights:
            found.heights = np.array([self.heights.get(name, np.nan) for name in found.ids])
        if not facings.keys().isdisjoint(found.ids):
            places = np.append(as_complex(points.positions), np.nan)
            found.yaws = np.angle(
                places[[facings.get(name, -1) for name in found.ids]] - places[rows]
            )
        return found

    def pieces(self) -> Iterator[Landmarks]:
        """Every point, a block at a time, for a caller that cannot wait for a large map."""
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
            covariance = 0.5 * (covariance + covariance.T)  # asymmetry would grow along a chain
            named = [i for i, key in enumerate(block.keys) if isinstance(key, str)]
            yield Landmarks(
                [str(block.keys[i]) for i in named],
                mean.reshape(-1, 2)[named],
                diagonal_blocks(covariance)[named],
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
