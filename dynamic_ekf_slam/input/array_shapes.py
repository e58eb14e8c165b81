"""Reads the arrays of a scan in each shape that has one plain meaning, and explains the rest."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..data import Box, Scan
from ..maths.geometry import Array

MALFORMED = "malformed"


class ShapeError(Exception):
    """Its text continues "the scan at t=…", and `reason` is that of the drop."""

    def __init__(self, text: str, reason: str = MALFORMED) -> None:
        super().__init__(text)
        self.reason = reason


def points_of(scan: Scan) -> tuple[Array, Array | None]:
    """A copy of the positions (n, 2), and their third column if they have one."""
    if scan.positions is None:
        return np.empty((0, 2)), None
    points = _numbers(scan.positions, "positions")
    if points.ndim == 2 and points.shape[1] == 2:
        return points, None
    if points.shape[-1:] == (3,) and points.size:
        points = points.reshape(-1, 3)
        return points[:, :2].copy(), points[:, 2].copy()
    is_flat = points.ndim == 1 and points.size % 2 == 0
    if is_flat or not points.size or points.squeeze().shape[-1:] == (2,):
        return points.reshape(-1, 2), None
    raise ShapeError(f"has positions of shape {points.shape}, not (n, 2) or (n, 3)")


def covariances_of(scan: Scan, count: int) -> Array:
    """A copy (count, 2, 2). One matrix serves for all rows, and of a 3 × 3 one z is left out."""
    if scan.covariances is None:
        return np.zeros((count, 2, 2))
    noise = _numbers(scan.covariances, "covariances")
    if noise.shape == (count, 2, 2):
        return noise
    if noise.shape[-2:] in ((2, 2), (3, 3)) and noise.shape[:-2] in ((), (1,), (count,)):
        return np.broadcast_to(noise[..., :2, :2], (count, 2, 2)).copy()
    if noise.size == 4 * count:
        return noise.reshape(count, 2, 2)
    text = f"has covariances of shape {noise.shape}, not ({count}, 2, 2) or (2, 2)"
    raise ShapeError(text, "unequal_lengths")


def column_of(scan: Scan, name: str, count: int) -> Array | None:
    """A copy of an optional field that has a number for each row."""
    if (given := getattr(scan, name)) is None:
        return None
    column = _numbers(given, name).reshape(-1)
    if len(column) != count:
        raise _unequal(name, len(column), count)
    return column


def with_lists(scan: Scan, count: int) -> Scan:
    """With ids and boxes that can be indexed, and empty ids in place of None."""
    objects, features = scan.object_ids, scan.feature_ids
    if (
        type(objects) is type(features) is list
        and len(objects) == len(features) == count
        and scan.kinds is scan.class_ids is None
        and type(scan.boxes) in (list, tuple)
    ):
        return scan
    lists: dict[str, Any] = {"object_ids": [""] * count, "feature_ids": [""] * count}
    for name in ("object_ids", "feature_ids", "kinds", "class_ids"):
        if (given := getattr(scan, name)) is not None:
            lists[name] = list(given)
            if len(lists[name]) != count:
                raise _unequal(name, len(lists[name]), count)
    return replace(scan, boxes=() if scan.boxes is None else list(scan.boxes), **lists)


def completed_box(box: Box) -> Box:
    """A pose without a yaw has no heading, and what a size or a covariance leaves out is zero."""
    if len(box.pose) not in (2, 3):
        raise ValueError(f"its pose has {len(box.pose)} numbers, not x, y and yaw")
    if len(box.pose) == 2 or box.pose[2] is None:
        box = replace(box, pose=(box.pose[0], box.pose[1], 0.0), heading_known=False)
    if box.size is None or len(box.size) < 3:
        length, width, *_ = *(() if box.size is None else box.size), 0.0, 0.0
        box = replace(box, size=(length, width, 0.0))
    if box.covariance is not None and np.shape(box.covariance) == (2, 2):
        box = replace(box, covariance=np.pad(box.covariance, (0, 1)))
    return box


def _numbers(given: Any, name: str) -> Array:
    try:
        return np.array(given, float, order="C")
    except (TypeError, ValueError, OverflowError):
        raise ShapeError(f"has {name} that are not an array of numbers") from None


def _unequal(name: str, length: int, count: int) -> ShapeError:
    return ShapeError(f"has {count} positions and {length} {name}", "unequal_lengths")
