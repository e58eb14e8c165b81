"""What the pictures of a result need to know of its size, and how they thin it."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from scipy.spatial import cKDTree

from ..data import OccupancyGrid
from ..maths.geometry import Array
from ..pipeline.result import Result
from .style import scene_scale

_Item = TypeVar("_Item")
_MOMENTS_MEASURED = 100
_IN_VIEW = 10  # a result does not say which landmarks were seen, so the nearest stand in


def spread(count: int, most: int) -> list[int]:
    """At most `most` evenly spaced indices, with the first and the last."""
    return [round(index) for index in np.linspace(0, count - 1, min(count, most))]


def thinned(items: Sequence[_Item], most: int) -> list[_Item]:
    return [items[index] for index in spread(len(items), most)]


def rounded(values: Any, digits: int = 3) -> Any:
    """As lists for JSON, with None for what is not finite."""
    array = np.asarray(values, dtype=float).round(digits)
    return np.ma.masked_array(array, ~np.isfinite(array)).tolist()


def ego_path(result: Result) -> Array:
    return np.reshape([each.pose[:2] for each in result.estimates], (-1, 2))


def grid_corners(grid: OccupancyGrid) -> Array:
    """The lowest and the highest."""
    return grid.origin + np.outer([0, grid.resolution], grid.cells.shape[::-1])


def result_scale(result: Result) -> float:
    """The scene's scale, from how far things are from the ego and how fast it goes."""
    moments = thinned(result.estimates, _MOMENTS_MEASURED)
    if not moments:
        return 1.0
    path = np.array([each.pose[:2] for each in moments])
    ranges = [np.hypot(*(o.state[:2] - each.pose[:2])) for each in moments for o in each.objects]
    if count := min(len(result.landmarks.ids), _IN_VIEW):
        ranges += np.ravel(cKDTree(result.landmarks.positions).query(path, count)[0]).tolist()
    speed = usual_speed(np.column_stack([[each.t for each in moments], path]))
    return scene_scale(float(np.median(ranges)) if ranges else 0.0, speed)


def usual_speed(path: Array) -> float:
    """The median, from rows of t, x and y."""
    steps = np.diff(path[spread(len(path), _MOMENTS_MEASURED)], axis=0)
    steps = steps[steps[:, 0] > 0]
    return float(np.median(np.hypot(*steps.T[1:]) / steps[:, 0])) if len(steps) else 0.0
