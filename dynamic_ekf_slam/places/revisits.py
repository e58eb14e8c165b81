"""Matches a lidar's key scans with the old submaps near the predicted pose, which closes loops.

While the robot follows old ground, each key scan is matched from its prediction. Otherwise the last
few metres of scans are searched for, as widely as the covariance between there and here says.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..lidar.atlas import Atlas
from ..lidar.correlative_search import Job, Runner, Window
from ..lidar.laser_odometry import LOCAL_SCANS, LaserOdometry
from ..lidar.mapper import Revisit
from ..lidar.scan_matching import icp
from ..lidar.surfaces import Surface, carried
from ..maths.geometry import IDENTITY, Array, Pose, between, compose, inverse
from ..maths.motion import propagate_floats
from ..step_input import PoseMatch
from .by_scans import FEWEST_POINTS, Place, agree, cloud_of, find

Spread = Callable[[int], Array]
"""The covariance of the robot's pose relative to a submap, in the map's axes."""

_NEAR = 6.0  # m to a submap's origin
_CANDIDATES, _MATCHED, _MOST_POINTS = 6, 2, 200  # submaps that are considered, and matched
_FOLLOWING_FIT, _SEARCHED_FIT, _CONTRADICTING_FIT = 0.45, 0.28, 0.3
_LATELY = 5  # key scans
_AGREES = 0.2, 0.04  # m and rad
_PRIOR = np.diag([0.15, 0.15, 0.04]) ** 2
_FLOOR = np.diag([0.02, 0.02, 0.005]) ** 2  # of a match: submaps are not rigid, and errors last
_IN_VIEW = 1.0  # m from its scans, within which a submap must match
_EVERY, _CLOUD, _SPAN = 1.2, 5.0, 8.0  # m: between searches; of new scans; of old ones either way
_SIGMAS, _REACH, _TURN = 4.0, (0.6, 20.0), (0.05, 1.2)  # at least and at most, in m and rad
_PASSES, _PASS = 4, 5  # that are considered; and submaps either way that are of one
_DRIFT = 0.1  # of the way, at most; and a submap is about so many metres of it:
_SUBMAP = 5.0
_TIED, _LOOSE = 0.12, 0.35  # m of standard deviation


class Revisits(NamedTuple):
    followed: list[Revisit]
    measurements: list[PoseMatch]
    contradicts_map: bool


class _Pass(NamedTuple):
    """An earlier drive past here, by its nearest submap."""

    number: int
    spread: Array
    std: float


class LoopCloser:
    def __init__(self, is_fixed: bool) -> None:
        self._is_fixed = is_fixed
        self._runner = Runner[Place | None]()
        self._start = IDENTITY  # of the last search, in the laser odometry's frame
        self._found: tuple[int, Pose] | None = None  # a submap, and that frame in it
        self._searches, self._std = 0, math.inf
        self._passes: list[_Pass] = []
        self.matched = -math.inf
        """The count of key scans at the last match."""
        self.may_be_open = False

    def note_placed(self, count: int, is_found: bool) -> None:
        """The robot has been put somewhere: where it was found, or where it is said to be."""
        self.matched, self._found, self._searches = count - _LATELY * (not is_found), None, 0
        self._runner.stop()
        self._std, self._passes, self.may_be_open = math.inf, [], False

    def work(self, budget: float) -> None:
        self._runner.advance(budget)

    def match(
        self,
        scan: Surface,
        pose: Pose,
        odometry: LaserOdometry,
        atlas: Atlas,
        spread: Spread,
        count: int,
        is_confirmed: bool,
        budget: float,
    ) -> Revisits:
        """Of a key scan, the `count`th, which is predicted to have this pose in the map."""
        scan = scan.thinned(_MOST_POINTS)
        is_due = math.hypot(*between(self._start, odometry.pose)) > _EVERY or not self._searches
        if (is_due or not is_confirmed) and self._runner.is_idle:
            self._passes = _passes(pose, atlas, spread, count)
            self._std = min((each.std for each in self._passes), default=math.inf)
            self._begin(pose, odometry, atlas, count)
        self.work(budget)
        followed, contradicts = self._follow(scan, pose, odometry.pose, atlas, count)
        measurements = [PoseMatch(n, m.pose, m.covariance + _FLOOR) for n, m in followed]
        if place := self._runner.take():
            self._found = place.submap, compose(place.match.pose, inverse(self._start))
            if place.submap in atlas.submaps and place.submap not in dict(followed):
                measurements.append(_carried_on(place, between(self._start, odometry.pose)))
        for number, _ in followed:
            atlas.submaps[number].matched = self.matched = count
        self._passes = [each for each in self._passes if not _is_followed(each, atlas, count)]
        self.may_be_open = any(_may_be_on(each, pose, atlas) for each in self._passes)
        return Revisits(
            followed, measurements, contradicts and (is_confirmed <= (self._std < _LOOSE))
        )

    def _follow(
        self, scan: Surface, pose: Pose, odometry: Pose, atlas: Atlas, count: int
    ) -> tuple[list[Revisit], bool]:
        """The matches from the prediction, and whether it is within a submap and fits none."""
        candidates, found, best_fit = _candidates(scan.points, pose, atlas, count), [], 0.0
        is_tied = count < self.matched + _LATELY or self._std < _TIED
        if self._found and (origin := atlas.poses.get(self._found[0])):
            is_tied |= agree(compose(origin, compose(self._found[1], odometry)), pose, _AGREES)
            self._found = None if is_tied else self._found
        for number, guess in candidates[: _MATCHED + 1]:
            match = icp(atlas.submaps[number].patch, scan, guess, _PRIOR)
            best_fit = max(best_fit, match.fit)
            if is_tied and match.fit > _FOLLOWING_FIT and agree(match.pose, guess, _AGREES):
                found.append(Revisit(number, match))
            if len(found) == _MATCHED:
                break
        self._std = 0.0 if found else self._std
        least = _FOLLOWING_FIT if self._is_fixed else _CONTRADICTING_FIT
        is_inside = any(atlas.submaps[n].distance(guess) < _IN_VIEW for n, guess in candidates)
        return found, is_inside and not found and best_fit < least

    def _begin(self, pose: Pose, odometry: LaserOdometry, atlas: Atlas, count: int) -> None:
        """By turns, with the loosest pass and with the firmest."""
        self._start, self._searches = odometry.pose, self._searches + 1
        is_following = count < self.matched + _LATELY
        passes = [each for each in self._passes if each.std > _TIED or not is_following]
        if (
            not passes
            or len((cloud := cloud_of(odometry.recent(_CLOUD), odometry.pose)).weights)
            < FEWEST_POINTS
        ):
            return
        number, spread, _ = (max if self._searches % 2 else min)(passes, key=lambda each: each.std)
        self._runner.start(_search(cloud, pose, atlas, number, spread, count))


def _search(
    cloud: Surface, pose: Pose, atlas: Atlas, number: int, spread: Array, count: int
) -> Job[Place | None]:
    xx, yy, tt = (_SIGMAS * np.sqrt(spread.diagonal())).tolist()
    x, y = (min(_REACH[0] + each, _REACH[1]) for each in (xx, yy))
    origin, span = atlas.poses[number], _SPAN + min(max(x, y), 10.0)
    # Other passes may lie askew, unless the map was loaded whole.
    numbers = [
        n
        for n in atlas.near(origin, span)
        if _is_old(n, atlas, count) and (abs(n - number) <= 2 * _PASS or atlas.submaps[n].is_loaded)
    ]
    field = yield from atlas.field(
        numbers, 0.15 if max(x, y) < 5 else 0.25, 2 + (max(x, y) > 1) * 2
    )
    window = Window(pose, complex(x, y), min(_TURN[0] + tt, _TURN[1]))
    place = (yield from find(cloud, atlas, numbers, field, window, 4)) if field else None
    return place if place and place.is_distinct and place.match.fit > _SEARCHED_FIT else None


def _is_old(number: int, atlas: Atlas, count: int) -> bool:
    """Whether it has left the local map."""
    return atlas.submaps[number].finished < count - LOCAL_SCANS


def _passes(pose: Pose, atlas: Atlas, spread: Spread, count: int) -> list[_Pass]:
    """Those that the robot may be on, for all that is known."""
    gaps, numbers = atlas.distances(pose), atlas.numbers
    drift = np.minimum(_DRIFT * _SUBMAP * (numbers.max(initial=0) - numbers), _REACH[1])
    rows = np.flatnonzero(gaps < 2 * _NEAR + drift)
    firsts: list[int] = []
    for number in numbers[rows[gaps[rows].argsort()]].tolist():
        if all(abs(number - each) > _PASS for each in firsts) and _is_old(number, atlas, count):
            firsts.append(number)
    passes = []
    for number in firsts[:_PASSES]:
        if not _is_followed(each := _Pass(number, np.zeros(0), 0.0), atlas, count):
            covariance = spread(number)
            each = _Pass(number, covariance, math.sqrt(np.linalg.eigvalsh(covariance[:2, :2])[1]))
            if _distance(number, pose, atlas) < min(_SIGMAS * each.std, _REACH[1]) + _NEAR - 1:
                passes.append(each)
    return passes


def _distance(number: int, pose: Pose, atlas: Atlas) -> float:
    return atlas.submaps[number].distance(between(atlas.poses[number], pose))


def _is_followed(earlier: _Pass, atlas: Atlas, count: int) -> bool:
    own = map(atlas.submaps.get, range(earlier.number - _PASS, earlier.number + _PASS + 1))
    return earlier.number not in atlas.submaps or any(
        each and count < each.matched + _LATELY for each in own
    )


def _may_be_on(earlier: _Pass, pose: Pose, atlas: Atlas) -> bool:
    own = range(earlier.number - 1, earlier.number + 2)
    gap = min(_distance(number, pose, atlas) for number in own if number in atlas.submaps)
    return earlier.std > _LOOSE and gap < 2 * _IN_VIEW + 1.5 * earlier.std


def _carried_on(place: Place, step: Pose) -> PoseMatch:
    """The robot has made this step while the search ran."""
    match = place.match
    pose, jacobian, _ = propagate_floats(match.pose, step, (0.0,) * 6)
    by_start = np.reshape(jacobian, (3, 3))
    covariance = by_start @ (match.covariance / match.fit + 2 * _FLOOR) @ by_start.T
    return PoseMatch(place.submap, pose, covariance, is_searched=True)


def _candidates(points: Array, pose: Pose, atlas: Atlas, count: int) -> list[tuple[int, Pose]]:
    """With the robot's pose in each, and the one that overlaps the scan most first."""
    submaps, old = atlas.submaps, [n for n in atlas.near(pose, _NEAR) if _is_old(n, atlas, count)]
    near = [(number, between(atlas.poses[number], pose)) for number in old[: 2 * _CANDIDATES]]
    near.sort(key=lambda each: submaps[each[0]].distance(each[1]))

    def overlap(candidate: tuple[int, Pose]) -> int:
        return int(
            submaps[candidate[0]].patch.covers(carried(candidate[1], points[::4]), 0.3).sum()
        )

    return sorted(near[:_CANDIDATES], key=overlap, reverse=True)
