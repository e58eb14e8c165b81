"""A scan as segments: runs of returns that may be of one thing."""

import math
from typing import NamedTuple

import numpy as np

from ..kernels import segmentation
from ..maths.geometry import Array
from .beams import Returns
from .surfaces import Surface, surface_of

_GAP = 0.08  # m between two returns of one thing, besides the beams' spacing
_GRAZING = 0.35  # m between a segment's last two returns, beyond which its end is vague
_OFF_WALL = 0.09  # m
_LAST_METRES = 0.1  # of the reach, in which returns come and go


class Segments(NamedTuple):
    """The arrays have an entry for each point of the surface."""

    surface: Surface
    labels: Array
    returns: Array  # how many it is the mean of
    is_cut: Array  # it ends a segment, and the thing may go on unseen
    rows: Array  # each return's point

    def apart_from_walls(self, distances: Array) -> "Segments":
        """What stands out from a known wall is a segment of its own, however close it is.

        `distances` are the points', from the local map.
        """
        is_wall = np.bincount(self.labels, 2.0 * (distances < _OFF_WALL) - 1) > 0
        if not (is_off := is_wall[self.labels] & (distances > _OFF_WALL) & (distances < 1)).any():
            return self
        runs = (is_off & ~np.append(False, is_off[:-1])).cumsum()
        return self._replace(labels=np.where(is_off, len(is_wall) - 1 + runs, self.labels))


def segments_of(returns: Returns) -> Segments:
    points, beams, ranges = returns.points, returns.beams, returns.ranges
    labels = np.empty(len(points), np.intp)
    segmentation.link(points, beams, returns.sensor, returns.spacing, _GAP, labels)
    surface, rows = surface_of(points, returns.sensor, labels, returns.flows)
    own, is_cut = np.empty(len(surface.weights), np.intp), np.zeros(len(surface.weights), bool)
    if len(points):
        last = np.append(np.flatnonzero(labels[1:] != labels[:-1]), len(points) - 1)
        first = np.append(0, last[:-1] + 1)
        is_round = (len(ranges) + 1.5) * returns.spacing > math.tau
        seam = _GAP + 3 * returns.spacing * ranges[beams[0]]
        inner = np.append(np.minimum(first + 1, last), np.maximum(last - 1, first))
        ends, sides = np.append(first, last), np.repeat([-1, 1], len(first))
        around = np.append(ranges, ranges[[0, -1]] if is_round else [np.nan, np.nan])
        reach = ranges[beams[ends]]
        is_open = (around[beams[ends] + sides] > reach) & (
            reach < returns.reach * (1 - _LAST_METRES)
        )
        is_open &= abs(points[ends] - points[inner]) < _GRAZING
        if is_round and abs(points[0] - points[-1]) < seam:
            labels[labels == labels[-1]], is_open[[0, -1]] = 0, True
        is_cut[rows[ends[~is_open]]] = True
    own[rows] = labels
    return Segments(surface, own, np.bincount(rows), is_cut, rows)
