"""One submap: a few key scans about an origin."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..maps.key_scans import KeyScan
from ..maths.geometry import Array, Pose, wrap
from .surfaces import Patch, carried, surface_of

_MOST_SCANS = 12  # for each lidar
_SAME_VIEW = 0.25  # m, with a radian counted as a metre


class Submap:
    def __init__(self, scans: tuple[KeyScan, ...] = (), is_loaded: bool = False) -> None:
        self.scans, self.is_loaded = scans, is_loaded
        self.finished = self.matched = -math.inf
        """The count of key scans at which it was finished, and last matched."""

    @cached_property
    def patch(self) -> Patch:
        """It is kept while the scans are replaced, or errors would add up with each visit."""
        scans = sorted(self.scans, key=lambda each: -each.number)
        return Patch(surface_of(each.points, each.sensor)[0].placed(each.pose) for each in scans)

    @property
    def patch_cost(self) -> float:
        """Of making it, in about milliseconds."""
        return 0.0 if "patch" in self.__dict__ else 0.12 * len(self.scans)

    def release_patch(self) -> None:
        self.__dict__.pop("patch", None)

    def points(self) -> Array:
        return np.concatenate(
            [carried(each.pose, each.points.astype(complex)) for each in self.scans]
        )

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

    def erase(self, is_gone: Callable[[Array], Array]) -> bool:
        """Returns of movers go on clearing space. The result says whether there were any."""
        if not (gone := is_gone(self.points())).any():
            return False
        masks = np.split(gone, np.cumsum([len(each.points) for each in self.scans[:-1]], dtype=int))
        self.scans = tuple(
            replace(each, points=each.points[~mask], free=np.append(each.free, each.points[mask]))
            if mask.any()
            else each
            for each, mask in zip(self.scans, masks, strict=True)
        )
        self.release_patch()
        return True
