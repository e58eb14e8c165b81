"""Finds what moves in a scan: a small thing that stands where beams have lately passed through."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ..maths.geometry import Array, Pose
from .beams import Returns
from .surfaces import carried

_SECTORS = 360
_MEMORY, _SPACING = 4.0, 0.25  # s of past views, and between two of one lidar
_MOST_VIEWS = 48
_FARTHEST = 10.0  # m; further off, a leg has hardly a beam
_GAP = 0.08  # m between two returns of one thing, besides the beams' spacing
_CLEAR = 0.2  # m by which a beam must have passed a place, and a thing stand before the rest
_ACROSS = np.linspace(-0.12, 0.12, 5)  # m: the pose is not exact, so a whole bundle must have passed
_LEG, _WIDEST = 0.45, 1.5  # m
_STRIDE = 0.7  # m between the legs of one person
_FOLLOWED = 0.35  # m from a mover of the last scan
_TRAVELLED, _PAUSE = 1.0, 10.0  # m; and s for which what has come so far may stand
_PERSON = 0.5  # m across


class Mover(NamedTuple):
    place: complex
    width: float
    is_person: bool


class _View(NamedTuple):
    t: float
    sensor: complex
    ranges: Array  # the shortest in each sector, or NaN; no return may be glass, and is not free


class _Trail(NamedTuple):
    place: complex
    start: complex
    proved: float  # when it last stood in free space


class Movers:
    """Places are in the frame of the laser's odometry."""

    def __init__(self) -> None:
        self._views: deque[_View] = deque(maxlen=_MOST_VIEWS)
        self._viewed: dict[str, float] = {}
        self._trails: list[tuple[float, _Trail]] = []

    def find(self, t: float, returns: Returns, pose: Pose) -> tuple[list[Mover], Array]:
        """The movers, in the robot's frame, and a mask of their returns."""
        while self._views and self._views[0].t < t - _MEMORY:
            self._views.popleft()
        self._trails = [each for each in self._trails if each[0] > t - 1.0]
        mask, (first, last) = np.zeros(len(returns.points), dtype=bool), _segments(returns)
        if not (len(first) and self._views):
            return [], mask
        points, sums = returns.points, np.append(0, returns.points.cumsum())
        centres = (sums[last + 1] - sums[first]) / (last - first + 1)
        widths, places = abs(points[last] - points[first]), carried(pose, centres)
        is_free = self._was_free(places)
        if (wide := is_free & (widths > _LEG)).any():
            for quarter in (0.25, 0.75):
                rows = (first + quarter * (last - first)).astype(int)[wide]
                is_free[wide] &= self._was_free(carried(pose, points[rows]))
        found = self._followed(t, places, is_free, widths)
        for row in found:
            mask[first[row] : last[row] + 1] = True
        return _paired(centres[found].tolist(), widths[found].tolist()), mask

    def expected(self, returns: Returns, pose: Pose) -> Array:
        """A mask of the returns that lie where movers have just been."""
        places = np.array([trail.place for _, trail in self._trails] + [np.inf])
        return abs(carried(pose, returns.points)[:, None] - places).min(axis=1) < _FOLLOWED

    def remember(self, t: float, source: str, returns: Returns, pose: Pose) -> None:
        if t >= self._viewed.get(source, -math.inf) + _SPACING:
            sensor, ranges = carried(pose, np.array(returns.sensor)), np.full(_SECTORS, np.nan)
            beams = carried(pose, returns.points) - sensor
            np.fmin.at(ranges, _sectors(beams), abs(beams))
            self._views.append(_View(t, complex(sensor), ranges))
            self._viewed[source] = t

    def _was_free(self, places: Array) -> Array:
        """Whether beams have passed through each, and more often than they have ended there."""
        _, sensors, ranges = map(np.array, zip(*self._views, strict=True))
        beams = places - sensors[:, None] + 1e-9
        reach = abs(beams)
        bundles = beams[..., None] * (1 + 1j * _ACROSS / reach[..., None])
        ends = ranges[np.arange(len(ranges))[:, None, None], _sectors(bundles)] - reach[..., None]
        passed = ((np.fmin.reduce(ends, axis=2) > _CLEAR) & (reach < _FARTHEST)).sum(axis=0)
        return (passed >= 2) & (passed > (abs(ends) < _CLEAR).any(axis=2).sum(axis=0))

    def _followed(self, t: float, places: Array, is_free: Array, widths: Array) -> list[int]:
        """Those in free space, and those that have walked to where they are and paused."""
        known, found = [trail for _, trail in self._trails], []
        gaps = abs(places[:, None] - np.array([each.place for each in known] + [np.inf]))
        nearest, is_near = gaps.argmin(axis=1).tolist(), gaps.min(axis=1) < _FOLLOWED
        for row in np.flatnonzero(is_free | (is_near & (widths < _LEG))).tolist():
            place = places.item(row)
            _, start, proved = known[nearest[row]] if is_near[row] else (place, place, t)
            proved = t if is_free[row] else proved
            if proved == t or (abs(place - start) > _TRAVELLED and t < proved + _PAUSE):
                found.append(row)
                self._trails.append((t, _Trail(place, start, proved)))
        renewed = np.array([trail.place for when, trail in self._trails if when == t] + [np.inf])
        self._trails = [
            (when, trail)
            for when, trail in self._trails
            if when == t or abs(renewed - trail.place).min() > _FOLLOWED
        ]
        return found


def _sectors(beams: Array) -> Array:
    return (np.angle(beams) * (_SECTORS / math.tau) + _SECTORS).astype(int) % _SECTORS


def _segments(returns: Returns) -> tuple[Array, Array]:
    """The first and the last return of each small thing that stands before its surroundings."""
    points, ranges = returns.points, abs(returns.points - returns.sensor)
    if len(points) < 3:
        return np.empty(0, int), np.empty(0, int)
    gaps = _GAP + 4 * returns.spacing * np.minimum(ranges[1:], ranges[:-1])
    is_blank = np.diff(returns.beams) > 2
    cuts = np.flatnonzero((abs(np.diff(points)) > gaps) | is_blank)
    first, last = np.append(0, cuts + 1), np.append(cuts, len(points) - 1)
    steps = np.diff(ranges)[cuts]
    before = np.append(False, (steps < -_CLEAR) | is_blank[cuts])
    after = np.append((steps > _CLEAR) | is_blank[cuts], False)
    widths = abs(points[last] - points[first])
    kept = np.where(widths < _LEG, before | after, before & after) & (widths < _WIDEST)
    kept &= (last > first) & (ranges[first] < _FARTHEST)
    return first[kept], last[kept]


def _paired(places: list[complex], widths: list[float]) -> list[Mover]:
    """Two legs are one person."""
    movers = [Mover(p, w, False) for p, w in zip(places, widths, strict=True) if w >= _LEG]
    legs = [place for place, width in zip(places, widths, strict=True) if width < _LEG]
    pairs = sorted((abs(a - b), i, j) for i, a in enumerate(legs) for j, b in enumerate(legs[:i]))
    single = set(range(len(legs)))
    for gap, i, j in pairs:
        if gap < _STRIDE and {i, j} <= single:
            single -= {i, j}
            movers.append(Mover((legs[i] + legs[j]) / 2, _PERSON, True))
    return movers + [Mover(legs[i], _PERSON, True) for i in sorted(single)]
