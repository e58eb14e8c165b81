"""Finds how one lidar map lies in another, submap by submap.

Submaps of the second are searched for anywhere in the first. Each pose found is then followed
outwards through its neighbours, which must fit too, and must not stand in the first's free space.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter

from ..errors import InputError
from ..lidar.atlas import Atlas
from ..lidar.correlative_search import Window, finished
from ..lidar.occupancy import grid_of
from ..lidar.submap import Submap
from ..lidar.surfaces import Surface, carried
from ..maps.tree import Map
from ..maths.geometry import IDENTITY, Array, Pose, as_points, compose, inverse
from .by_scans import FEWEST_POINTS, Place, agree, cloud_of, find
from .global_search import find_anywhere, whole_field

_FEWEST = 3  # submaps that must fit, or all those of a smaller map
_SEARCHES = 80  # submaps that are searched for, at most
_RANGE = 12.0  # m from a submap's origin, of the points that count
_NEAR, _CELL, _LEVELS, _PEAKS = 10.0, 0.15, 3, 3  # m to the submaps that are searched in; m
_SLACK, _DRIFT = (0.6, 0.06), (0.04, 0.002)  # m and rad; and those for each metre from a tie
_WIDEST = 5.0, 0.3  # m and rad, of a window
_LEAST_FIT = 0.5
_GRID, _CLEAR = 0.1, 0.25  # m: of a cell; and from anything else, of space that is surely free
_CONFLICT = 0.15  # of a submap's points, which may stand in such space
_AGAINST = 0.25  # submaps that may contradict, for each that fits
_CLEAN, _CLEAN_SHARE = 0.01, 0.25  # of its points that do in a clean one; and of the ties
_RIVAL = 0.5  # of the submaps that fit one way, which make another way a rival


class Tie(NamedTuple):
    """The second map's submap `other` has this pose in the first's `submap`."""

    submap: int
    other: int
    pose: Pose
    covariance: Array  # in the axes of `submap`
    motion: Pose  # which carries the second map into the first, around here
    place: complex  # in the second map


@dataclass
class _Way:
    """One way in which the maps may lie."""

    ties: list[Tie] = field(default_factory=list)
    against: int = 0
    clean: int = 0
    is_distinct: bool = False  # whether one of its submaps fits nowhere else

    @property
    def is_sound(self) -> bool:
        """A wing that is built like another fits it throughout, but nowhere in its furniture."""
        count = len(self.ties)
        return self.against <= _AGAINST * count and self.clean >= _CLEAN_SHARE * count

    def admits(self, tie: Tie) -> bool:
        """Whether drift can explain the difference."""
        near = nearest_tie(self.ties, tie.place)
        pose = tie.place.real, tie.place.imag, 0.0
        within = _tolerance(abs(tie.place - near.place))
        return agree(compose(near.motion, pose), compose(tie.motion, pose), within)


def nearest_tie(ties: list[Tie], place: complex) -> Tie:
    return min(ties, key=lambda each: abs(each.place - place))


class SubmapMatcher:
    def __init__(self, first: Map, second: Map) -> None:
        self._first, self._second = _atlas(first), _atlas(second)
        clouds = {number: _cloud(each) for number, each in self._second.submaps.items()}
        self._clouds = {n: each for n, each in clouds.items() if len(each.weights) >= FEWEST_POINTS}
        grid = grid_of(first, _GRID)
        assert grid
        side = 2 * math.ceil(_CLEAR / grid.resolution - 0.5) + 1
        self._free = grid._replace(cells=minimum_filter(grid.cells == 0, side, mode="constant"))

    def near(self, motion: Pose, place: complex) -> list[Tie]:
        """The ties, if the maps are known to lie so around this place of the second."""
        return self._followed(motion, place).ties

    def anywhere(self) -> list[Tie]:
        """Raises `InputError` unless the maps fit in exactly one way."""
        ways = sorted(self._ways(), key=lambda way: -len(way.ties))
        fewest = min(_FEWEST, len(self._first.submaps), len(self._clouds))
        sound = [way for way in ways if way.is_sound]
        if not ways:
            raise InputError("their scans do not overlap")
        if not sound or len(sound[0].ties) < fewest:
            count, clean, against = len(ways[0].ties), ways[0].clean, ways[0].against
            raise InputError(
                f"their scans do not overlap enough: at best {count} submaps fit, where it takes "
                f"{fewest}; {count - clean} of them differ in detail, and {against} more contradict"
            )
        best, *others = sound
        least = _RIVAL * len(best.ties)
        has_rival = False
        for way in (each for each in others if len(each.ties) >= fewest):
            admitted = list(filter(best.admits, way.ties))
            if 2 * len(admitted) <= len(way.ties):
                has_rival |= len(way.ties) >= least
            elif (
                way.is_distinct
            ):  # the same way from another seed, or the maps meet again elsewhere
                tied, best.is_distinct = {tie.other for tie in best.ties}, True
                best.ties += [tie for tie in admitted if tie.other not in tied]
        if has_rival or not best.is_distinct:
            raise InputError("their scans fit in several ways")
        return best.ties

    def _ways(self) -> list[_Way]:
        ways: list[_Way] = []
        for seed, is_distinct in self._seeds():
            holders = (way for way in ways if any(tie.other == seed.other for tie in way.ties))
            if not (way := next((each for each in holders if each.admits(seed)), None)):
                way = self._followed(seed.motion, seed.place)
                ways += [way] * bool(way.ties)
            way.is_distinct |= is_distinct
        return ways

    def _seeds(self) -> Iterator[tuple[Tie, bool]]:
        if not (whole := finished(whole_field(self._first))):
            return
        for other in list(self._clouds)[:: len(self._clouds) // _SEARCHES + 1]:
            if place := finished(find_anywhere(self._clouds[other], self._first, whole)):
                yield self._tie(other, place), place.is_distinct

    def _followed(self, motion: Pose, start: complex) -> _Way:
        """Each submap is looked for where the nearest tie puts it, the nearest to a tie first."""
        way, others = _Way(), list(self._clouds)
        places = np.array([complex(*self._second.poses[other][:2]) for other in others])
        gaps, motions = abs(places - start), [motion] * len(others)
        is_left = np.ones(len(others), bool)
        while is_left.any() and way.against <= len(way.ties) + _FEWEST:
            row = int(np.where(is_left, gaps, np.inf).argmin())
            is_left[row], other = False, others[row]
            guess = compose(motions[row], self._second.poses[other])
            place = self._search(other, guess, gaps[row])
            is_match = place and place.match.fit > _LEAST_FIT
            conflict = self._conflict(other, place.pose if place else guess)
            if conflict > _CONFLICT:
                way.against += 1
            elif place and is_match and (place.is_distinct or gaps[row] < _NEAR):
                way.ties.append(tie := self._tie(other, place))
                way.clean += conflict < _CLEAN
                for nearer in np.flatnonzero(abs(places - tie.place) <= gaps).tolist():
                    gaps[nearer], motions[nearer] = abs(places[nearer] - tie.place), tie.motion
        return way

    def _search(self, other: int, guess: Pose, gap: float) -> Place | None:
        reach, turn = map(min, _tolerance(gap), _WIDEST)
        numbers = self._first.near(guess, _NEAR + reach)
        if not (local := finished(self._first.field(numbers, _CELL, _LEVELS))):
            return None
        window = Window(guess, complex(reach, reach), turn)
        return finished(find(self._clouds[other], self._first, numbers, local, window, _PEAKS))

    def _conflict(self, other: int, pose: Pose) -> float:
        """The share of the submap's points at which the first map is free."""
        free, points = self._free, carried(pose, self._clouds[other].points)
        cells = np.floor((as_points(points) - free.origin) / free.resolution).astype(int)
        columns, rows = cells[((cells >= 0) & (cells < free.cells.shape[::-1])).all(axis=1)].T
        return np.count_nonzero(free.cells[rows, columns]) / len(points)

    def _tie(self, other: int, place: Place) -> Tie:
        own, match = self._second.poses[other], place.match
        motion = compose(place.pose, inverse(own))
        return Tie(place.submap, other, match.pose, match.covariance, motion, complex(*own[:2]))


def _tolerance(gap: float) -> tuple[float, float]:
    return _SLACK[0] + _DRIFT[0] * gap, _SLACK[1] + _DRIFT[1] * gap


def _atlas(source: Map) -> Atlas:
    submaps = {number: Submap(scans, True) for number, scans in source.submaps.items()}
    return Atlas(submaps, source.submap_poses())


def _cloud(submap: Submap) -> Surface:
    surface = submap.patch.surface
    return cloud_of([surface.take(abs(surface.points) < _RANGE)], IDENTITY)
