"""One submap: a few key scans about an origin."""

import math
from typing import NamedTuple

import numpy as np

from ..maps.key_scans import KeyScan
from ..maths.geometry import Pose, wrap
from ..step_input import PoseMatch
from .scan_matching import Match
from .surfaces import Patch, surface_of

_MOST_SCANS = 12  # for each lidar
_FLOOR = np.diag([0.02, 0.02, 0.005]) ** 2  # of a match: submaps are not rigid, and errors last
_SAME_VIEW = 0.4  # m, with a radian counted as a metre


class Revisit(NamedTuple):
    """A scan's match with an older submap."""

    submap: int
    match: Match

    @property
    def measurement(self) -> PoseMatch:
        return PoseMatch(self.submap, self.match.pose, self.match.covariance + _FLOOR)


class Submap:
    def __init__(self, scans: tuple[KeyScan, ...] = ()) -> None:
        self.scans = scans
        self.finished = self.matched = -math.inf
        """The count of key scans at which it was finished, and last matched."""
        self._patch: Patch | None = None

    @property
    def patch(self) -> Patch:
        """It is kept while the scans are replaced, or errors would add up with each visit."""
        if self._patch is None:
            scans = sorted(self.scans, key=lambda each: -each.number)
            self._patch = Patch(
                surface_of(each.points).facing(each.sensor).placed(each.pose) for each in scans
            )
        return self._patch

    def release_patch(self) -> None:
        self._patch = None

    def distance(self, pose: Pose) -> float:
        """From the nearest place at which one of its scans was taken."""
        return min(math.dist(each.pose[:2], pose[:2]) for each in self.scans)

    def revise(self, scan: KeyScan, lidars: int) -> None:
        """Take in a later scan, in place of the one most like it, so that its size is bounded."""
        gaps = [
            math.dist(each.pose[:2], scan.pose[:2])
            + abs(wrap(each.pose[2] - scan.pose[2]))
            + 10 * abs(each.sensor - scan.sensor)
            for each in self.scans
        ]
        row = int(np.argmin(gaps))
        if gaps[row] < _SAME_VIEW or len(gaps) >= _MOST_SCANS * lidars:
            self.scans = self.scans[:row] + self.scans[row + 1 :]
        self.scans = (*self.scans, scan)
