"""Points with normals: a scan as the matcher sees it, and several as a patch to match against."""

import cmath
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import distance_transform_edt
from scipy.spatial import cKDTree

from ..maths.geometry import Array, Pose, as_points

_SPACING = 0.05  # m between the points that are kept
_FLAT = 0.85  # 1 for neighbours on a line, and 0 for ones that lie all round
_WIDEST_GAP = 1.5  # m to a neighbour, on a wall that is seen at a grazing angle
_CORNER = 0.6  # m within which the neighbours of a point without a normal must lie

CELL = 0.15
"""m, of the likelihood field."""


def carried(pose: Pose, points: Array) -> Array:
    """Complex points, from the frame of the pose."""
    return complex(pose[0], pose[1]) + cmath.rect(1.0, pose[2]) * points


class Surface(NamedTuple):
    """Complex. A normal is zero where the surface is not straight."""

    points: Array
    normals: Array
    flows: Array  # how each point moves with the lidar's sweep time

    def placed(self, pose: Pose) -> "Surface":
        turn = cmath.rect(1.0, pose[2])
        return Surface(carried(pose, self.points), turn * self.normals, turn * self.flows)

    def facing(self, sensor: complex) -> "Surface":
        """With its normals on the side from which it was seen."""
        is_away = ((self.points - sensor) * self.normals.conj()).real > 0
        return self._replace(normals=np.where(is_away, -self.normals, self.normals))

    def swept(self, change: float) -> "Surface":
        """As it would be with a sweep time that is longer by so much."""
        return self._replace(points=self.points + change * self.flows) if change else self

    def thinned(self, most: int) -> "Surface":
        step = -(-len(self.points) // most) or 1
        return Surface(*(each[::step] for each in self))


def _cells(points: Array) -> Array:
    return np.floor(points.real / _SPACING) * 1e6 + np.floor(points.imag / _SPACING)


def surface_of(points: Array, flows: Array | None = None) -> Surface:
    """Of a scan's points, in the order of their beams."""
    if len(points) < 5:
        return Surface(points[:0], points[:0], points[:0])
    starts = np.flatnonzero(np.diff(_cells(points), prepend=np.inf))
    points = np.add.reduceat(points, starts) / np.diff(starts, append=len(points))
    rows = np.arange(len(points))[:, None] + np.arange(-2, 3)
    offsets = points.take(rows, mode="clip") - points[:, None]
    gaps = abs(offsets)
    # Neighbours beyond an edge are of another thing.
    nearest = np.where(gaps > 0, gaps, np.inf).min(axis=1, keepdims=True)
    near = (
        (gaps < np.minimum(5 * nearest + _SPACING, _WIDEST_GAP))
        & (rows >= 0)
        & (rows < len(points))
    )
    offsets = (
        offsets - (offsets * near).sum(axis=1, keepdims=True) / near.sum(axis=1, keepdims=True)
    ) * near
    doubled, spreads = (offsets**2).sum(axis=1), (abs(offsets) ** 2).sum(axis=1)
    is_flat = (abs(doubled) > _FLAT * spreads) & (near.sum(axis=1) > 2)
    # A lone point on a far wall is where the beam was, and would hold the robot back.
    kept = is_flat | (nearest[:, 0] < _CORNER)
    normals = 1j * np.exp(0.5j * np.angle(doubled)) * is_flat
    return Surface(
        points[kept], normals[kept], (0 * points if flows is None else flows[starts])[kept]
    )


class Patch:
    """Surfaces in one frame. Where they overlap, the first one counts."""

    def __init__(self, surfaces: Iterable[Surface]) -> None:
        points, normals, flows = map(np.concatenate, zip(*surfaces, strict=True))
        rows = np.unique(_cells(points), return_index=True)[1]
        self.points, self.normals, self.flows = points[rows], normals[rows], flows[rows]
        self._tree = cKDTree(as_points(self.points), balanced_tree=False, compact_nodes=False)

    def nearest(self, points: Array, within: float) -> tuple[Array, Array]:
        """The rows of those points that have one of the patch so near, and the rows of that."""
        gaps, found = self._tree.query(as_points(points), distance_upper_bound=within)
        rows = np.flatnonzero(gaps < within)
        return rows, found[rows]

    def is_seen_from_behind(self, points: Array, pose: Pose) -> bool:
        """Whether a scan at this pose lies mostly on the backs of its `facing` surfaces."""
        partners = self.nearest(carried(pose, points), CELL)[1]
        beams = self.points[partners] - complex(pose[0], pose[1])
        return bool(np.sign((beams * self.normals[partners].conj()).real).sum() > 0)

    @cached_property
    def field(self) -> tuple[complex, Array]:
        """The corner and the cells (x, y) of its likelihood field, from 0 to 255."""
        corner = complex(self.points.real.min(), self.points.imag.min()) - (4 + 4j) * CELL
        cells = as_points((self.points - corner) / CELL).round().astype(int)
        is_empty = np.ones(cells.max(axis=0) + 5, dtype=bool)
        is_empty[cells[:, 0], cells[:, 1]] = False
        return corner, (255 * np.exp(-0.4 * distance_transform_edt(is_empty) ** 2)).astype(np.uint8)
