"""Objects and their predictions as obstacles for a planner: a grid of costs, and outlines."""

from collections.abc import Sequence

import numpy as np

from ..data import OccupancyGrid, TrackedObject
from ..estimator.prediction import predicted_paths
from ..maths.geometry import Array, Pose, as_points, as_pose
from .outlines import Body, body

_SCALE = 0.35  # m, which makes a point as wide as a person
_NEAREST_COST, _FARTHEST_COST = 95, 40  # of a prediction; 100 is lethal
_STEP = 0.15  # s between predicted bodies
_WIDENING = 0.08  # m that a predicted body grows on each side, for each second ahead
_WINDOW = 20.0  # m round the robot, without a laser's map
_COARSEST = 0.1  # m, of that window's cells
_OUTLINE_STEP, _OUTLINE_AHEAD, _SPACING = 0.5, 3, 0.1  # s, such steps, and m between points
_MOST_OBJECTS = 100  # the nearest


def window(robot: Pose, resolution: float) -> OccupancyGrid:
    """An empty grid about the robot."""
    resolution = max(resolution, _COARSEST)
    x, y = (round((each - _WINDOW) / resolution) * resolution for each in robot[:2])
    return OccupancyGrid(np.empty((round(2 * _WINDOW / resolution),) * 2), (x, y), resolution)


def nearest(objects: Sequence[TrackedObject], robot: Pose) -> list[TrackedObject]:
    return sorted(objects, key=lambda o: np.hypot(*(o.state[:2] - robot[:2])))[:_MOST_OBJECTS]


def _bodies(objects: Sequence[TrackedObject], step: float, count: int) -> list[list[Body]]:
    """Of each object: now, and unless it stands, every `step` seconds."""
    paths, found = predicted_paths(objects, step, count)[0], []
    for each, path in zip(objects, paths, strict=True):
        now = body(each.state, each.size, each.features, _SCALE)
        now = now._replace(is_round=now.is_round or not each.heading_known)
        poses = now.pose + (path - each.state[:3])[: 0 if each.stands_still else count]
        found.append([now, *(now._replace(pose=as_pose(pose)) for pose in poses)])
    return found


def object_grid(
    objects: Sequence[TrackedObject], like: OccupancyGrid, horizon: float
) -> OccupancyGrid:
    """Objects are at 100, where they will be is less, and the rest is unknown."""
    cells, count = np.full(like.cells.shape, -1, np.int8), round(horizon / _STEP)
    costs = [100, *np.linspace(_NEAREST_COST, _FARTHEST_COST, count).astype(int).tolist()]
    for shapes in _bodies(objects, _STEP, count):
        for k, ((x, y, yaw), length, width, is_round) in enumerate(shapes):
            half = (np.array([length, width]) / 2 + _WIDENING * _STEP * k) / like.resolution + 0.5
            centre, reach = (
                (complex(x, y) - complex(*like.origin)) / like.resolution,
                np.hypot(*half),
            )
            box = np.array([centre.real, centre.imag]) + np.array([[-reach], [reach + 1]])
            (left, bottom), (right, top) = box.clip(0, cells.shape[::-1]).astype(int).tolist()
            places = np.arange(left, right) + 0.5 + 1j * (np.arange(bottom, top)[:, None] + 0.5)
            offsets = abs(as_points((places - centre) * np.exp(-1j * yaw)) / half)
            inside = (np.hypot(*offsets.T).T if is_round else offsets.max(axis=-1)) <= 1
            part = cells[bottom:top, left:right]
            part[inside] = np.maximum(part[inside], costs[k])
    return OccupancyGrid(cells, like.origin, like.resolution)


def object_outlines(objects: Sequence[TrackedObject]) -> Array:
    """Points (n, 2) round each object, and round where it will soon be."""
    rings = [np.empty(0, complex)]
    for shapes in _bodies(objects, _OUTLINE_STEP, _OUTLINE_AHEAD):
        for shape in shapes:
            corners = shape.outline() @ [1, 1j]
            lengths = np.append(0, abs(np.diff(corners)).cumsum())
            count = min(int(lengths[-1] / _SPACING) + 1, 200)
            rings.append(
                np.interp(np.linspace(0, lengths[-1], count, endpoint=False), lengths, corners)
            )
    return as_points(np.concatenate(rings))
