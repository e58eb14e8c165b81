"""Matches key scans against the older submaps nearby, which closes loops and localises.

One false match would ruin the map. So a match that is not where the robot is known to be counts
only once a later key scan has confirmed it.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..maths.geometry import Array, Pose, between, compose, inverse, wrap
from .laser_odometry import LOCAL_SCANS
from .scan_matching import Match, aligned, searched
from .submap import Submap
from .surfaces import Surface, carried

_NEAR = 6.0  # m to a submap's origin
_CANDIDATES, _MATCHED = 6, 2  # submaps that are considered, and matched, for one key scan
_MOST_POINTS = 200
_GOOD_FIT, _FOLLOWING_FIT = 0.6, 0.45
_FIRM = 0.025**-2  # the least information on a position that is searched for
_DISTINCT = 0.88  # another pose's score, over the best one's
_LATELY = 5  # key scans
_AGREES = 0.15, 0.04  # m and rad
_REACH, _TURN = (0.5, 0.02, 3.0), (0.04, 0.002, 0.2)  # at least, for each key scan, and at most
_PRIOR = np.diag([0.2, 0.2, 0.1]) ** 2
_IN_VIEW = 1.0  # m from its scans, within which a submap must match
_CONTRADICTING_FIT = 0.3  # of a robot that may have drifted, or see the place from a new side


class Revisit(NamedTuple):
    submap: int
    match: Match


class Revisits:
    def __init__(self, is_fixed: bool) -> None:
        self._is_fixed = is_fixed
        self.is_verified = True
        """False from when the robot is put somewhere until the map has confirmed that."""
        self._pending: list[tuple[int, Pose]] = []  # a count, and the odometry's frame in the map
        self.matched = -math.inf
        """The count of key scans at the last match."""
        self.contradictions = 0
        """Key scans running that were taken in a submap, and did not fit it."""

    def restart(self, count: int, is_verified: bool) -> None:
        """The robot has been put somewhere."""
        self._pending, self.contradictions, self.is_verified = [], 0, is_verified
        self.matched = count if is_verified else count - _LATELY

    def find(
        self,
        count: int,
        surface: Surface,
        pose: Pose,
        odometry: Pose,
        submaps: Mapping[int, Submap],
        origins: Mapping[int, Pose],
    ) -> list[Revisit]:
        """The robot is believed at `pose`, and the laser's odometry has it at `odometry`."""
        points, found = surface.thinned(_MOST_POINTS), []
        candidates = _candidates(count, points, pose, submaps, origins)
        is_following, prior = count <= self.matched + _LATELY, np.linalg.inv(_PRIOR)
        has_searched, best_fit = False, 0.0
        for number, guess in candidates[: _MATCHED + 1]:
            submap = submaps[number]
            if is_following:
                match = aligned(submap.patch, points, guess, prior)
                best_fit = max(best_fit, match.fit)
                if match.fit > _FOLLOWING_FIT and _agree(match.pose, guess):
                    found.append(Revisit(number, match))
                    if len(found) == _MATCHED:
                        break
                    continue
            if has_searched or (found and count <= submap.matched + LOCAL_SCANS):
                continue
            has_searched, unseen = True, count - max(submap.matched, submap.finished)
            match, is_clear = _search(submap, points, guess, unseen)
            best_fit = max(best_fit, match.fit)
            frame = compose(compose(origins[number], match.pose), inverse(odometry))
            if is_clear and self._confirms(count, frame, odometry):
                found.append(Revisit(number, match))
        for each in found:
            submaps[each.submap].matched = self.matched = count
        self.is_verified |= bool(found)
        least = _FOLLOWING_FIT if self._is_fixed else _CONTRADICTING_FIT
        is_inside = any(submaps[number].distance(guess) < _IN_VIEW for number, guess in candidates)
        is_contradicted = (
            is_inside and not found and best_fit < (least if self.is_verified else _GOOD_FIT)
        )
        self.contradictions = (self.contradictions + 1) * is_contradicted
        return found

    def _confirms(self, count: int, frame: Pose, odometry: Pose) -> bool:
        self._pending = [each for each in self._pending if each[0] >= count - 2 * _LATELY]
        here = compose(frame, odometry)
        is_known = any(_agree(compose(other, odometry), here) for _, other in self._pending)
        self._pending.append((count, frame))
        return is_known


def _candidates(
    count: int,
    points: Array,
    pose: Pose,
    submaps: Mapping[int, Submap],
    origins: Mapping[int, Pose],
) -> list[tuple[int, Pose]]:
    """With the robot's pose in each, and the one that overlaps the scan most first."""
    near = [
        (number, between(origin, pose))
        for number, origin in origins.items()
        if math.dist(origin[:2], pose[:2]) < _NEAR
        and submaps[number].finished < count - LOCAL_SCANS
    ]
    near.sort(key=lambda each: submaps[each[0]].distance(each[1]))
    near = [each for each in near[:_CANDIDATES] if len(submaps[each[0]].patch.points)]

    def overlap(candidate: tuple[int, Pose]) -> int:
        patch = submaps[candidate[0]].patch
        return len(patch.nearest(carried(candidate[1], points[::4]), 0.5)[0])

    return sorted(near, key=overlap, reverse=True)


def _search(submap: Submap, points: Array, guess: Pose, unseen: float) -> tuple[Match, bool]:
    """As far as the robot may have drifted in so many key scans. Also whether the match
    is clear.
    """
    reach, turn = (min(least + rate * unseen, most) for least, rate, most in (_REACH, _TURN))
    start, score, other = searched(
        submap.patch, points, guess, reach, np.arange(-turn, turn, 0.025)
    )
    match = aligned(submap.patch, points, start, np.eye(3))
    is_firm = np.linalg.eigvalsh(match.information[:2, :2])[0] > _FIRM
    is_clear = match.fit > _GOOD_FIT and other < _DISTINCT * score and is_firm
    # The inside of one corner has the shape of the outside of another.
    return match, bool(is_clear and not submap.patch.is_seen_from_behind(points, match.pose))


def _agree(one: Pose, other: Pose) -> bool:
    return math.dist(one[:2], other[:2]) < _AGREES[0] and abs(wrap(one[2] - other[2])) < _AGREES[1]
