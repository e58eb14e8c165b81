"""Pairs two sets of points that are in one frame, by position alone."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from ..maths.geometry import Array

_LARGEST_ASSIGNMENT = 250_000  # pairs; beyond that, only mutual nearest neighbours are paired


def nearest_pairs(points: Array, others: Array, reach: float | Array) -> tuple[Array, Array]:
    """Rows of `points` (n, 2) and `others` (m, 2), one to one and within `reach`, () or (m,)."""
    reach = np.broadcast_to(reach, len(others))
    if len(points) * len(others) > _LARGEST_ASSIGNMENT:
        gaps, rows = cKDTree(points).query(others)
        mutual = cKDTree(others).query(points)[1][rows] == np.arange(len(others))
        columns = np.flatnonzero(mutual & (gaps < reach))
        return rows[columns], columns
    costs = np.minimum(np.nan_to_num(cdist(points, others) / reach, nan=1.0), 1.0)
    rows, columns = linear_sum_assignment(costs)
    near = costs[rows, columns] < 1.0
    return rows[near], columns[near]


def spacing(points: Array) -> float:
    """The median distance from a point to the next; infinite for fewer than two."""
    return float(np.median(cKDTree(points).query(points, 2)[0][:, 1])) if len(points) else np.inf
