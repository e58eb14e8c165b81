"""Finds the parts of the robot that a sensor sees: they keep their place on it while it moves."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial import cKDTree

from ..maths.columns import Columns, column
from ..maths.geometry import IDENTITY, Array, Pose, as_points, compose

_SAME_SPOT = 0.04  # m
_CARRIED = 0.25  # m by which a near point that stood in the world would have left its spot
_ON_BOARD = 1.5  # m from the sensor, within which that is proof enough
_TURNED = 1.0  # rad, through which no wall keeps its range and nothing far off keeps pace
_LOOKS = 10  # in that turn
_MOST_MISSES = 3  # looks, of a spot that is not yet known to be of the robot
_GONE = 30  # scans running without a part, after which it is taken back
_POST = 0.25  # m across
_MOST_PARTS = 256


class _Spots(Columns):
    """Places on the robot where something has been seen in each of the last looks."""

    place = column(0j)
    # By the wheels, and by the estimate: wheels creep and estimates leap, so both must agree.
    if_standing = column((0j, 0j))  # where it would be by now
    least_turn = column((0.0, 0.0))  # of the robot's present heading from its earlier ones
    most_turn = column((0.0, 0.0))
    hits = column(1)
    misses = column(0)  # less the hits since

    def follow(self, steps: Sequence[Pose]) -> None:
        shifts, turns = [complex(x, y) for x, y, _ in steps], np.array([each[2] for each in steps])
        self.if_standing = (self.if_standing - shifts) * np.exp(-1j * turns)
        self.least_turn = np.minimum(self.least_turn + turns, 0.0)
        self.most_turn = np.maximum(self.most_turn + turns, 0.0)

    def look(self, points: Array, carried: float, turned: float) -> Array:
        """Returns the spots that have now stayed through so much motion, and forgets them."""
        gaps, rows = _nearest(points, self.place)
        is_hit, is_new = gaps < _SAME_SPOT, np.ones(len(points), dtype=bool)
        is_new[rows[is_hit]] = False
        self.hits, self.misses = self.hits + is_hit, np.maximum(self.misses + 1 - 2 * is_hit, 0)
        # Only the first sightings are averaged, or a spot would slide along a wall.
        early = np.flatnonzero(is_hit & (self.hits <= _MOST_MISSES))
        self.place[early] += (points[rows[early]] - self.place[early]) / self.hits[early]
        is_own = is_hit & (self.hits > 2 * _MOST_MISSES)
        is_own &= abs(self.if_standing - self.place[:, None]).min(axis=1) > carried
        is_own &= (self.most_turn - self.least_turn).min(axis=1) >= turned
        own = self.place[is_own]
        self.keep(~is_own & (self.misses < _MOST_MISSES))
        new = points[is_new]
        self.append(len(new), place=new, if_standing=new[:, None])
        return own


class OwnParts:
    """Of one sensor."""

    def __init__(self) -> None:
        self._near, self._any = _Spots(), _Spots()
        self._steps = [IDENTITY, IDENTITY]  # since the last look at all points
        self._misses = np.empty(0, int)
        self.places = np.empty(0, complex)

    def follow(self, by_wheels: Pose, by_estimate: Pose) -> None:
        self._steps = [compose(self._steps[0], by_wheels), compose(self._steps[1], by_estimate)]
        if self._near:
            self._near.follow((by_wheels, by_estimate))

    def among(self, points: Array, sensor: complex, are_surfaces: bool = False) -> Array:
        """A mask of those of these complex points, in the robot's frame, that are of the robot.

        A surface slides along itself, so unless it is as narrow as a post, only turns count.
        """
        is_own = self._known(points)
        is_near = (abs(points - sensor) < _ON_BOARD) & ~is_own
        if are_surfaces and is_near.any():
            is_near &= _is_narrow(points)
        if self._near or is_near.any():
            self._add(self._near.look(points[is_near], _CARRIED, 0.0))
        x, y, turn = self._steps[0]
        # In a regular grid of posts, every corner looks alike, but the way between them does not.
        is_checked = not are_surfaces and math.hypot(x, y) > _CARRIED
        if abs(turn) > _TURNED / _LOOKS or (is_checked and (self._any.hits > 1).any()):
            self._any.follow(self._steps)
            self._steps = [IDENTITY, IDENTITY]
            self._add(self._any.look(points[~is_own], 2 * _SAME_SPOT, _TURNED))
        return is_own

    def _known(self, points: Array) -> Array:
        is_own = np.zeros(len(points), dtype=bool)
        if len(self.places):
            rows = np.flatnonzero(abs(points) < abs(self.places).max() + 2 * _SAME_SPOT)
            is_at = abs(points[rows, None] - self.places) < 2 * _SAME_SPOT
            is_own[rows] = is_at.any(axis=1)
            misses = (self._misses + 1) * ~is_at.any(axis=0)
            self.places, self._misses = self.places[misses < _GONE], misses[misses < _GONE]
        return is_own

    def _add(self, places: Array) -> None:
        if len(places):
            places = places[np.unique((places * (2 / _SAME_SPOT)).round(), return_index=True)[1]]
            self.places = np.append(self.places, places)[-_MOST_PARTS:]
            self._misses = np.append(self._misses, np.zeros(len(places), int))[-_MOST_PARTS:]


def _is_narrow(points: Array) -> Array:
    """Whether each of a lidar's returns is in a short run of its own."""
    labels = np.append(0, (abs(np.diff(points)) > _POST / 2).cumsum())
    firsts = np.flatnonzero(np.diff(labels, prepend=-1))
    return (abs(points[firsts] - points[np.append(firsts[1:] - 1, -1)]) < _POST)[labels]


def _nearest(points: Array, places: Array) -> tuple[Array, Array]:
    """For each place: the distance to the nearest point, and its row."""
    if not (len(points) and len(places)):
        return np.full(len(places), np.inf), np.zeros(len(places), int)
    if len(points) * len(places) < 4096:
        gaps = abs(places[:, None] - points)
        return gaps.min(axis=1), gaps.argmin(axis=1)
    tree = cKDTree(as_points(points), balanced_tree=False, compact_nodes=False)
    return tree.query(as_points(places), distance_upper_bound=_SAME_SPOT)
