"""Makes submaps of an occupancy grid, from the scans that a lidar would take all over it.

So a grid is searched, followed and extended like any other map.
"""

import cmath
import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from ..data import OccupancyGrid
from ..errors import InputError
from ..kernels import rasters
from ..maps.key_scans import KeyScan
from ..maps.tree import Map
from ..maths.geometry import Array, Pose, as_points, wrap
from .occupancy import FREE_UP_TO, OCCUPIED_FROM
from .surfaces import SPACING, carried

_RAYS = np.exp(2j * np.pi * (np.arange(720) + 0.5) / 720)
_REACH = 30.0  # m
_BLUR = 0.12  # m of a wall's cells, in whose middle its face lies
_SOLID = 0.25  # m; a thicker wall was filled in, so its face is its edge
_UNSEEN = 0.15  # m of unknown cells beside free ones, through which rays pass
_LATTICE, _ROOMY = 0.2, 1.0  # m between possible viewpoints; and from walls, which is enough
_COVERED, _MOST_VIEWS = 1.3, 5000  # m round a viewpoint, which grows to keep to about so many
_WIDEST = 4.0  # m that it can grow to, since a robot matches only the submaps nearby
_SUBMAP, _SCANS = 2.6, 6  # m round the first viewpoint; and scans at most
_FEWEST_RETURNS = 20


class _View(NamedTuple):
    """In cells. A ray without a return has a negative range."""

    place: complex
    ranges: Array

    def sees(self, places: Array) -> Array:
        offsets = places - self.place
        rays = np.floor(np.angle(offsets) / (2 * np.pi) * len(_RAYS)).astype(int)
        return (self.ranges[rays] < 0) | (self.ranges[rays] > abs(offsets))


def map_of_grid(grid: OccupancyGrid, yaw: float = 0.0) -> Map:
    """Of cells that are turned by the yaw about their origin. Its frame is the grid's."""
    is_wall, is_free = grid.cells >= OCCUPIED_FROM, (grid.cells >= 0) & (grid.cells <= FREE_UP_TO)
    if not (is_wall.any() and is_free.any()):
        raise InputError(f"the grid has no {'free' if is_wall.any() else 'occupied'} cell")
    cell, frame = grid.resolution, (*grid.origin, wrap(yaw))
    places, spacing = _viewpoints(is_wall, is_free, cell)
    views = list(_views(_obstacles(is_wall, is_free, cell), places, spacing, cell))
    if not views:
        raise InputError("the grid has no free space from which a lidar would see walls")
    poses: dict[int, Pose] = {}
    submaps, numbers = {}, count(1)
    for number, group in enumerate(_groups(views, _SUBMAP / cell), 1):
        origin = complex(carried(frame, np.array(cell * group[0].place)))
        poses[number] = origin.real, origin.imag, frame[2]
        submaps[number] = tuple(_scan(next(numbers), v, group[0].place, cell) for v in group)
    return replace(Map().with_fixed(poses, submaps), base=_upright(grid, frame[2]))


def _obstacles(is_wall: Array, is_free: Array, cell: float) -> Array:
    """The cells that rays are cast through: 1 for a wall, 0 for space and −1 for the unknown."""
    is_space = ndimage.maximum_filter(is_free, 2 * math.ceil(_UNSEEN / cell) + 1)
    cells = np.where(is_wall, np.int8(1), is_space.astype(np.int8) - np.int8(1))
    half = max(round(_SOLID / cell / 2), 1)
    cores = ndimage.minimum_filter(is_wall, 2 * half + 1)
    cells[ndimage.maximum_filter(cores, 2 * half - 1)] = -1
    return cells


def _viewpoints(is_wall: Array, is_free: Array, cell: float) -> tuple[Array, float]:
    """Where a robot could stand, the roomiest first; and the radius of a view. In cells."""
    side = max(round(_LATTICE / cell), 1)
    rows, columns = (size // side for size in is_wall.shape)
    walls, free = (
        each[: rows * side, : columns * side].reshape(rows, side, columns, side).sum(axis=(1, 3))
        for each in (is_wall, is_free)
    )
    is_open = (walls == 0) & (2 * free > side**2)
    room = ndimage.distance_transform_edt(np.pad(is_open, 1))[1:-1, 1:-1][is_open]
    places = (np.argwhere(is_open) + 0.5) @ [1j * side, side]
    order = np.argsort(-np.minimum(room, _ROOMY / cell / side), kind="stable")
    # The nooks and the fringes of rays are seen well enough from elsewhere.
    order = order[room[order] >= min(2, room.max(initial=0))]
    thinned = min(side * math.sqrt(len(order) / _MOST_VIEWS), _WIDEST / cell)
    return places[order], max(_COVERED / cell, thinned)


def _views(obstacles: Array, places: Array, spacing: float, cell: float) -> Iterator[_View]:
    """From enough of the places that each of the others is in sight of one nearby."""
    tree, is_covered = cKDTree(as_points(places)), np.zeros(len(places), bool)
    for row, place in enumerate(places.tolist()):
        if is_covered[row]:
            continue
        view = _View(place, np.empty(len(_RAYS)))
        rasters.cast(obstacles, place, _RAYS, _REACH / cell, max(_BLUR / cell, 1.0), view.ranges)
        near = np.array(tree.query_ball_point((place.real, place.imag), spacing))
        is_covered[near[view.sees(places[near])]] = True
        if np.count_nonzero(view.ranges > 0) >= _FEWEST_RETURNS:
            yield view


def _groups(views: list[_View], radius: float) -> Iterator[list[_View]]:
    """Each is in sight of its first view, so that a submap keeps to one side of a wall."""
    places = np.array([view.place for view in views])
    is_left = np.ones(len(views), bool)
    for row, view in enumerate(views):
        if is_left[row]:
            gaps = abs(places - view.place)
            near = np.flatnonzero(is_left & (gaps < radius))
            near = near[view.sees(places[near])]
            near = near[gaps[near].argsort()[:_SCANS]]
            is_left[near] = False
            yield [views[each] for each in near]


def _scan(number: int, view: _View, origin: complex, cell: float) -> KeyScan:
    """It has no weight, since the grid itself is drawn."""
    points, place = cell * (view.ranges * _RAYS)[view.ranges > 0], cell * (view.place - origin)
    is_new = np.diff(np.round(points / SPACING), prepend=np.inf) != 0
    return KeyScan(number, (place.real, place.imag, 0.0), 0j, points[is_new].astype("c8"), weight=0)


def _upright(grid: OccupancyGrid, yaw: float) -> OccupancyGrid:
    """Along the axes of `map`, as a costmap needs it."""
    if not yaw:
        return grid
    (high, wide), turn = grid.cells.shape, cmath.rect(1.0, yaw)
    corners = as_points(turn * np.array([0, wide, 1j * high, wide + 1j * high]))
    low = complex(*corners.min(axis=0))
    shape = np.ceil(np.ptp(corners, axis=0) - 0.01).astype(int)[::-1]
    first = (low + 0.5 + 0.5j) / turn - (0.5 + 0.5j)
    back = [[turn.real, -turn.imag], [turn.imag, turn.real]]
    cells = ndimage.affine_transform(
        grid.cells, back, (first.imag, first.real), shape, order=0, mode="grid-constant", cval=-1
    )
    # Sampling alone would leave holes in thin walls.
    walls = np.argwhere(grid.cells >= OCCUPIED_FROM)
    columns, rows = as_points(turn * ((walls + 0.5) @ [1j, 1]) - low).astype(int).T
    cells[rows, columns] = grid.cells[walls[:, 0], walls[:, 1]]
    origin = complex(*grid.origin) + grid.resolution * low
    return OccupancyGrid(cells, (origin.real, origin.imag), grid.resolution)
