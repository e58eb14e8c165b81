"""Finds the robot anywhere in a map of submaps, a few of them for each scan."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from ..maths.geometry import Array, Pose, compose, inverse, wrap
from .scan_matching import aligned, searched
from .submap import Submap
from .surfaces import Surface

_SUBMAPS_A_SCAN = 6
_TURNS = np.linspace(0, math.tau, 90, endpoint=False)
_MARGIN = 1.5  # m round the places from which a submap was seen
_GOOD_FIT, _DISTINCT = 0.65, 0.85  # and another place's fit, over the best one's
_SAME = 0.4, 0.1  # m and rad
_FEWEST_POINTS, _MOST_POINTS = 30, 200


class GlobalSearch:
    """A place counts once two searches running, each with a scan of its own, have
    singled it out.
    """

    def __init__(self) -> None:
        self._search: Iterator[None] | None = None
        self._found: list[Pose] = []  # the odometry's frame in the map, by the last two
        self.is_ambiguous = False

    def step(
        self,
        surface: Surface,
        odometry: Pose,
        submaps: Mapping[int, Submap],
        origins: Mapping[int, Pose],
    ) -> Pose | None:
        """The robot's pose in the map, once it is known."""
        if self._search is None and len(surface.points) >= _FEWEST_POINTS:
            points = surface.thinned(_MOST_POINTS)
            self._search = self._searching(points, odometry, dict(submaps), dict(origins))
        for _ in range(_SUBMAPS_A_SCAN):
            if self._search and next(self._search, True):
                self._search = None
        poses = [compose(frame, odometry) for frame in self._found]
        return poses[1] if len(poses) == 2 and _same(*poses) else None

    def _searching(
        self, points: Array, odometry: Pose, submaps: dict[int, Submap], origins: dict[int, Pose]
    ) -> Iterator[None]:
        places: list[tuple[float, Pose]] = []
        for number, origin in origins.items():
            submap = submaps[number]
            if not len(submap.patch.points):
                continue
            stops = np.array([complex(*each.pose[:2]) for each in submap.scans])
            middle = complex(stops.mean())
            reach = _MARGIN + float(abs(stops - middle).max())
            guess = middle.real, middle.imag, 0.0
            start, score, other = searched(submap.patch, points, guess, reach, _TURNS)
            match = aligned(submap.patch, points, start, np.eye(3))
            places.append((match.fit, compose(origin, match.pose)))
            places.append((match.fit * (other / (score + 1e-9)) ** 2, (math.inf, 0.0, 0.0)))
            submap.release_patch()
            yield
        fit, best = max(places, default=(0.0, odometry))
        rival = max((each for each, pose in places if not _same(pose, best)), default=0.0)
        self.is_ambiguous = fit > _GOOD_FIT and rival >= _DISTINCT * fit
        is_found = fit > _GOOD_FIT and not self.is_ambiguous
        self._found = [*self._found[-1:], compose(best, inverse(odometry))] if is_found else []


def _same(one: Pose, other: Pose) -> bool:
    return math.dist(one[:2], other[:2]) < _SAME[0] and abs(wrap(one[2] - other[2])) < _SAME[1]
