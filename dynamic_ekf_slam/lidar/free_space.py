"""The space that the last few scans have shown to be free. Places are complex numbers."""

import cmath
import math
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..kernels import visibility
from ..maths.geometry import Array, Pose
from .beams import Returns

_MARGIN = 0.07, 0.14  # m by which a beam must have passed a place: from one viewpoint, and from two
_ELSEWHERE = 0.15  # m or rad, from one viewpoint to another
_SPACING, _MEMORY = 0.12, 5.0  # s between two views of one lidar that are kept, and for how long
_AGES = 0.15, 0.3, 0.5, 0.8, 1.2, 1.8, 2.7, 4.0  # s, of those that are asked
_MOST_BINS = 2000


class Evidence(NamedTuple):
    """For each place: the views in which beams ended there, and in which they passed through.

    Those that passed and met nothing count apart, since they may have met glass or dark cloth.
    """

    ended: Array
    passed: Array
    vanished: Array

    @property
    def free(self) -> Array:
        return self.passed + self.vanished


class View:
    """One scan as a range image, at its pose in the frame of the laser odometry."""

    def __init__(self, t: float, lidar: object, returns: Returns, pose: Pose) -> None:
        self.lidar, self.unrest = lidar, 1.0
        """The greatest `parallax` with its lidar's past views."""
        self.t, self._back = t, cmath.rect(1.0, -pose[2])
        self.sensor = complex(pose[0], pose[1]) + returns.sensor / self._back
        self._image = np.zeros(min(round(math.tau / returns.spacing), _MOST_BINS) or 1)
        visibility.project(0.9 * (returns.misses - returns.sensor), -1.0, self._image)
        visibility.project(returns.points - returns.sensor, 1.0, self._image)
        self.points = np.empty(0, complex)
        """Those of no mover."""

    def leave_out(self, points: Array) -> None:
        """These returns are of movers, so they are no sign that anything stands there."""
        visibility.project(0.999 * self._back * (points - self.sensor), -1.0, self._image)

    def parallax(self, other: "View") -> float:
        """From 0 for the same viewpoint to 1. Furniture flickers as a scan's plane moves on it."""
        return min(
            (abs(self.sensor - other.sensor) + abs(self._back - other._back)) / _ELSEWHERE, 1.0
        )

    def tally(self, places: Array, margin: float, counts: Array) -> None:
        visibility.tally(self._image, self.sensor, self._back, places, margin, counts)


def evidence(views: Iterable[View], places: Array, parallax: float = 1.0) -> Evidence:
    margin = _MARGIN[0] + (_MARGIN[1] - _MARGIN[0]) * parallax
    counts = np.zeros((len(places), 3), np.intp)
    for view in views:
        view.tally(places, margin, counts)
    return Evidence(*counts.T)


class PastViews:
    def __init__(self) -> None:
        self._views: dict[object, deque[View]] = {}

    def add(self, view: View) -> None:
        views = self._views.setdefault(view.lidar, deque())
        if not views or view.t >= views[-1].t + _SPACING:
            views.append(view)

    def before(self, t: float) -> list[View]:
        """A few of each lidar, from the newest back."""
        chosen = []
        for views in self._views.values():
            while views and views[0].t < t - _MEMORY:
                views.popleft()
            ages = iter(_AGES)
            due = next(ages)
            for view in reversed(views):
                if t - view.t >= due - 1e-3:
                    chosen.append(view)
                    due = next((age for age in ages if age > t - view.t), math.inf)
        return chosen
