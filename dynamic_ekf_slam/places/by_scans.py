"""Finds a lidar's scan in the submaps: near the predicted pose, or anywhere.

Both are one correlative search, with different windows. One false match would ruin the map, so a
place that had to be searched for counts only once a later scan has confirmed it.
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ..lidar.laser_odometry import LOCAL_SCANS
from ..lidar.scan_matching import Match, correlative_search, icp
from ..lidar.submap import Revisit, Submap
from ..lidar.surfaces import Surface, carried
from ..maths.geometry import Array, Pose, between, compose, inverse, wrap

_NEAR = 6.0  # m to a submap's origin
_CANDIDATES, _MATCHED = 6, 2  # submaps that are considered, and matched, for one key scan
_FEWEST_POINTS, _MOST_POINTS = 30, 200
_GOOD_FIT, _FOLLOWING_FIT = 0.6, 0.45
_FIRM = 0.025**-2  # the least information on a position that is searched for
_DISTINCT = 0.88  # another pose's score, over the best one's
_LATELY = 5  # key scans
_AGREES, _SAME_PLACE = (0.15, 0.04), (0.4, 0.1)  # m and rad
_REACH, _TURN = (0.5, 0.02, 3.0), (0.04, 0.002, 0.2)  # at least, for each key scan, and at most
_PRIOR = np.linalg.inv(np.diag([0.2, 0.2, 0.1]) ** 2)
_IN_VIEW = 1.0  # m from its scans, within which a submap must match
_CONTRADICTING_FIT = 0.3  # of a robot that may have drifted, or see the place from a new side
_ADRIFT = 12  # key scans without a match, in a fixed map or since the robot was put somewhere
_ALL_TURNS = np.linspace(0, math.tau, 90, endpoint=False)
_MARGIN = 1.5  # m round the places from which a submap was seen
_FIT_ANYWHERE, _DISTINCT_ANYWHERE = 0.65, 0.85  # and another place's fit, over the best one's


class SubmapView(NamedTuple):
    """The submaps with their poses, and the count of key scans so far."""

    submaps: Mapping[int, Submap]
    poses: Mapping[int, Pose]
    key_scans: int


class ScanSearch:
    """Each call is also given the robot's pose in the frame of the laser `odometry`."""

    def __init__(self, is_fixed: bool) -> None:
        self._is_fixed = is_fixed
        self._pending: list[tuple[int, Pose]] = []  # a count, and the odometry's frame in the map
        self._matched = -math.inf  # the count at the last match
        self._everywhere: Iterator[None] | None = None
        self._found: list[Pose] = []  # the odometry's frame, by the last two searches of it all
        self.is_ambiguous = False

    def note_placed(self, count: int, is_found: bool) -> None:
        """The robot has been put somewhere: where it was found, or where it is said to be."""
        self._pending, self._matched = [], count if is_found else count - _LATELY
        self.stop()

    def stop(self) -> None:
        self._everywhere, self._found, self.is_ambiguous = None, [], False

    def is_adrift(self, count: int, is_confirmed: bool) -> bool:
        return (self._is_fixed or not is_confirmed) and count > self._matched + _ADRIFT

    def nearby(
        self, surface: Surface, pose: Pose, odometry: Pose, view: SubmapView, is_confirmed: bool
    ) -> tuple[list[Revisit], bool]:
        """A key scan's matches, and whether it contradicts the map at the predicted `pose`."""
        scan, found, (submaps, poses, count) = surface.thinned(_MOST_POINTS), [], view
        candidates = _candidates(scan.points, pose, view)
        has_searched, best_fit = False, 0.0
        for number, guess in candidates[: _MATCHED + 1]:
            submap = submaps[number]
            if count <= self._matched + _LATELY:
                match = icp(submap.patch, scan, guess, _PRIOR)
                best_fit = max(best_fit, match.fit)
                if match.fit > _FOLLOWING_FIT and _agree(match.pose, guess, _AGREES):
                    found.append(Revisit(number, match))
                    if len(found) == _MATCHED:
                        break
                    continue
            if has_searched or (found and count <= submap.matched + LOCAL_SCANS):
                continue
            has_searched, unseen = True, count - max(submap.matched, submap.finished)
            reach, turn = (
                min(least + rate * unseen, most) for least, rate, most in (_REACH, _TURN)
            )
            match, rivalry = _search(submap, scan, guess, reach, np.arange(-turn, turn, 0.025))
            best_fit = max(best_fit, match.fit)
            frame = compose(compose(poses[number], match.pose), inverse(odometry))
            if _is_clear(submap, scan, match, rivalry) and self._confirms(count, frame, odometry):
                found.append(Revisit(number, match))
        for each in found:
            submaps[each.submap].matched = self._matched = count
        least = _FOLLOWING_FIT if self._is_fixed else _CONTRADICTING_FIT
        is_inside = any(submaps[number].distance(guess) < _IN_VIEW for number, guess in candidates)
        return found, is_inside and not found and best_fit < (least if is_confirmed else _GOOD_FIT)

    def anywhere(self, surface: Surface, odometry: Pose, view: SubmapView) -> Pose | None:
        """The robot's pose in the map, once it is known. Each call searches a few submaps."""
        if self._everywhere is None and len(surface.points) >= _FEWEST_POINTS:
            view = SubmapView(dict(view.submaps), dict(view.poses), view.key_scans)
            self._everywhere = self._search_all(surface.thinned(_MOST_POINTS), odometry, view)
        for _ in range(_CANDIDATES):
            if self._everywhere and next(self._everywhere, True):
                self._everywhere = None
        poses = [compose(frame, odometry) for frame in self._found]
        return poses[1] if len(poses) == 2 and _agree(poses[0], poses[1], _SAME_PLACE) else None

    def _search_all(self, scan: Surface, odometry: Pose, view: SubmapView) -> Iterator[None]:
        places: list[tuple[float, Pose]] = []
        for number, submap in view.submaps.items():
            if number not in view.poses or not len(submap.patch.points):
                continue
            stops = np.array([complex(*each.pose[:2]) for each in submap.scans])
            middle = complex(stops.mean())
            reach = _MARGIN + float(abs(stops - middle).max())
            match, rivalry = _search(submap, scan, (middle.real, middle.imag, 0), reach, _ALL_TURNS)
            places.append((match.fit, compose(view.poses[number], match.pose)))
            places.append((match.fit * rivalry**2, (math.inf, 0.0, 0.0)))
            submap.release_patch()
            yield
        fit, best = max(places, default=(0.0, odometry))
        others = (each for each, pose in places if not _agree(pose, best, _SAME_PLACE))
        fits = fit > _FIT_ANYWHERE
        self.is_ambiguous = fits and max(others, default=0.0) >= _DISTINCT_ANYWHERE * fit
        is_found = fits and not self.is_ambiguous
        self._found = [*self._found[-1:], compose(best, inverse(odometry))] if is_found else []

    def _confirms(self, count: int, frame: Pose, odometry: Pose) -> bool:
        self._pending = [each for each in self._pending if each[0] >= count - 2 * _LATELY]
        here = compose(frame, odometry)
        is_known = any(_agree(compose(each, odometry), here, _AGREES) for _, each in self._pending)
        self._pending.append((count, frame))
        return is_known


def _candidates(points: Array, pose: Pose, view: SubmapView) -> list[tuple[int, Pose]]:
    """With the robot's pose in each, and the one that overlaps the scan most first."""
    submaps = view.submaps
    near = [
        (number, between(origin, pose))
        for number, origin in view.poses.items()
        if math.dist(origin[:2], pose[:2]) < _NEAR
        and number in submaps
        and submaps[number].finished < view.key_scans - LOCAL_SCANS
    ]
    near.sort(key=lambda each: submaps[each[0]].distance(each[1]))
    near = [each for each in near[:_CANDIDATES] if len(submaps[each[0]].patch.points)]

    def overlap(candidate: tuple[int, Pose]) -> int:
        patch = submaps[candidate[0]].patch
        return len(patch.nearest(carried(candidate[1], points[::4]), 0.5)[0])

    return sorted(near, key=overlap, reverse=True)


def _search(
    submap: Submap, scan: Surface, guess: Pose, reach: float, turns: Array
) -> tuple[Match, float]:
    """The best match in this window, and the score of another pose over its own."""
    start, score, other = correlative_search(submap.patch, scan.points, guess, reach, turns)
    return icp(submap.patch, scan, start, np.eye(3)), other / (score + 1e-9)


def _is_clear(submap: Submap, scan: Surface, match: Match, rivalry: float) -> bool:
    is_firm = np.linalg.eigvalsh(match.information[:2, :2])[0] > _FIRM
    is_clear = match.fit > _GOOD_FIT and rivalry < _DISTINCT and is_firm
    # The inside of one corner has the shape of the outside of another.
    return bool(is_clear and not submap.patch.is_seen_from_behind(scan.points, match.pose))


def _agree(one: Pose, other: Pose, within: tuple[float, float]) -> bool:
    return math.dist(one[:2], other[:2]) < within[0] and abs(wrap(one[2] - other[2])) < within[1]
