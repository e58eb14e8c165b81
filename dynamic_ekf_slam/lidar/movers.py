"""Finds what moves in a scan: a small thing that stands where beams have lately passed through."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..maths.geometry import Array, Pose, inverse
from .beams import Returns
from .surfaces import carried

_SECTORS = 360
_MEMORY, _SPACING = 4.0, 0.25  # s of past views, and between two of one lidar
_MOST_VIEWS = 48
_FARTHEST = 10.0  # m; further off, a leg has hardly a beam
_COARSE = math.radians(0.75)  # between beams; two returns then make a thing, and otherwise three
_GAP = 0.08  # m between two returns of one thing, besides the beams' spacing
_CLEAR = 0.2  # m by which a beam must have passed a place, and a thing stand before the rest
_ACROSS = np.linspace(
    -0.12, 0.12, 5
)  # m: the pose is not exact, so a whole bundle must have passed
_LEG, _WIDEST = 0.45, 1.5  # m
_STRIDE = 0.7  # m between the legs of one person
_RECENT = 0.7  # s
_ENDED = 1  # views
_FOLLOWED, _STEP = 0.35, 0.8  # m from a recent mover: of one that pauses, and of one that walks
_SET_OFF = 0.4  # m that it must have come; glass and table legs flicker, but stay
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
    blobs: Array  # the places of the small things in it


class _Trail(NamedTuple):
    t: float
    place: complex
    start: complex
    proved: float  # when it last stood in free space


class Movers:
    """Places are in the frame of the laser's odometry."""

    def __init__(self) -> None:
        self._views: deque[_View] = deque(maxlen=_MOST_VIEWS)
        self._viewed: dict[str, float] = {}
        self._trails: list[_Trail] = []

    def expected(self, returns: Returns, pose: Pose) -> Array:
        """A mask of the returns that lie where movers have just been."""
        places = np.array([trail.place for trail in self._trails] + [np.inf])
        return abs(carried(pose, returns.points)[:, None] - places).min(axis=1) < _FOLLOWED

    def find(
        self, t: float, source: str, returns: Returns, pose: Pose
    ) -> tuple[list[Mover], Array]:
        """The movers, in the robot's frame, and a mask of the returns that may be of one."""
        while self._views and self._views[0].t < t - _MEMORY:
            self._views.popleft()
        self._trails = [each for each in self._trails if each.t > t - _RECENT]
        points, (first, last) = carried(pose, returns.points), _segments(returns)
        sums, mask = np.append(0, points.cumsum()), np.zeros(len(points), dtype=bool)
        places, widths = (
            (sums[last + 1] - sums[first]) / (last - first + 1),
            abs(points[last] - points[first]),
        )
        sensor, ranges = complex(carried(pose, np.array(returns.sensor))), np.full(_SECTORS, np.nan)
        np.fmin.at(ranges, _sectors(points - sensor), abs(points - sensor))
        view, travelled = _View(t, sensor, ranges, places[widths < _LEG]), []
        if len(first) and self._views:
            is_free = self._is_new(view, places)
            for quarter in (0.25, 0.75) if (is_free & (widths > _LEG)).any() else ():
                inside = points[(first + quarter * (last - first)).astype(int)]
                is_free &= (widths < _LEG) | self._is_new(view, inside)
            for row, trail in self._followed(t, places, is_free, widths).items():
                mask[first[row] : last[row] + 1] = True
                travelled += [row] * (abs(trail.place - trail.start) > _SET_OFF)
        if t >= self._viewed.get(source, -math.inf) + _SPACING:
            self._views.append(view)
            self._viewed[source] = t
        return _paired(
            carried(inverse(pose), places[travelled]).tolist(), widths[travelled].tolist()
        ), mask

    def _is_new(self, view: _View, places: Array) -> Array:
        """Whether beams have passed through each place, more often than they have ended there.

        What walks ahead into unseen space is known by the place that it has just left.
        """
        passed, ended = _evidence(self._views, places)
        earlier = np.concatenate(
            [view.blobs[:0], *(each.blobs for each in self._views if each.t > view.t - _RECENT)]
        )
        left = earlier[_evidence([view], earlier)[0] > 0]
        has_left = (abs(places[:, None] - left) < _STEP).any(axis=1)
        return ((passed >= 2) & (passed > ended)) | (has_left & (ended <= _ENDED))

    def _followed(
        self, t: float, places: Array, is_free: Array, widths: Array
    ) -> dict[int, _Trail]:
        """The rows of those that are new, or have walked to where they are and paused."""
        known, found = self._trails, {}
        gaps = abs(places[:, None] - np.array([each.place for each in known] + [np.inf]))
        nearest, is_near = (
            gaps.argmin(axis=1).tolist(),
            gaps.min(axis=1) < np.where(is_free, _STEP, _FOLLOWED),
        )
        for row in np.flatnonzero(is_free | (is_near & (widths < _LEG))).tolist():
            place = places.item(row)
            _, _, start, proved = known[nearest[row]] if is_near[row] else (t, place, place, t)
            proved = t if is_free[row] else proved
            if proved == t or (abs(place - start) > _TRAVELLED and t < proved + _PAUSE):
                found[row] = _Trail(t, place, start, proved)
        renewed = {nearest[row] for row in found if is_near[row]}
        self._trails = [*found.values(), *(e for i, e in enumerate(known) if i not in renewed)]
        return found


def _evidence(views: Sequence[_View], places: Array) -> tuple[Array, Array]:
    """In how many views beams have passed through each place, and in how many they ended there."""
    sensors, ranges = (
        np.array([each.sensor for each in views]),
        np.array([each.ranges for each in views]),
    )
    beams = places - sensors[:, None] + 1e-9
    reach = abs(beams)
    bundles = beams[..., None] * (1 + 1j * _ACROSS / reach[..., None])
    ends = ranges[np.arange(len(ranges))[:, None, None], _sectors(bundles)] - reach[..., None]
    passed = (np.fmin.reduce(ends, axis=2) > _CLEAR) & (reach < _FARTHEST)
    return passed.sum(axis=0), (abs(ends) < _CLEAR).any(axis=2).sum(axis=0)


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
    kept &= (last - first >= (1 if returns.spacing > _COARSE else 2)) & (ranges[first] < _FARTHEST)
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
