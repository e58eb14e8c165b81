"""Keeps the submaps: builds new ones on new ground, and revises the old ones elsewhere."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from ..estimator.protocol import Verdict
from ..maps.key_scans import KeyScan, Submaps
from ..maths.geometry import IDENTITY, Array, Pose, between, compose, inverse
from .final_path import FinalPath
from .front_end import Clearing
from .scan_matching import Match
from .submap import Submap
from .surfaces import carried

_SCANS = 8  # key scans of each lidar in a new submap
_COVERED, _LATELY = 1.5, 4  # m from the scans of a submap that was matched so many key scans ago
_GRACE = 20  # key scans for which a pose that was given is checked, before it is mapped from
_CHANGED_FIT = 0.7  # below it, a submap's patch is made anew from its newest scans
_KEPT_PATCHES = 200  # key scans after its last match, for which a submap keeps its patch


class Revisit(NamedTuple):
    """A scan's match with an older submap."""

    submap: int
    match: Match


class Mapper:
    def __init__(self, prior: Submaps, is_fixed: bool) -> None:
        self.submaps = {number: Submap(scans, True) for number, scans in prior.items()}
        self.path: FinalPath | None = None
        self.count = 1 + max((scan.number for own in prior.values() for scan in own), default=0)
        """Of key scans on the move."""
        self.version = self.count
        """It rises with every change, and numbers the key scans."""
        self._is_fixed = is_fixed
        self._host: tuple[int, Pose] | None = None  # of the last key scan; its origin by odometry
        self._is_building = False
        self.note_placed()

    def snapshot(self) -> Submaps:
        return {number: submap.scans for number, submap in self.submaps.items()}

    def keep_only(self, numbers: Collection[int]) -> None:
        """The filter may forget the oldest, to keep within `max_landmarks`."""
        if len(numbers) != len(self.submaps):
            self.submaps = {n: submap for n, submap in self.submaps.items() if n in numbers}

    def note_placed(self) -> None:
        """The robot has been put somewhere, so the submap that was being built ends here."""
        self._finish()
        self._host, self._placed = None, self.count
        self._covered = self.count if self.submaps else -math.inf

    def is_in_doubt(self, verdict: Verdict) -> bool:
        """Whether the map contradicts the robot's pose, or has yet to confirm a new one."""
        is_unconfirmed = not verdict.is_confirmed and self.count < self._placed + _GRACE
        return bool(self.submaps) and (is_unconfirmed or verdict.submap_doubt > 0)

    def clear(self, clearing: Clearing, origins: Mapping[int, Pose]) -> None:
        """Of movers. `origins` are those of the submaps nearby, in the laser odometry's frame."""

        def is_gone(origin: Pose, points: Array) -> Array:
            return clearing.erases(carried(origin, points))

        for number, origin in () if self._is_fixed else origins.items():
            self.version += self.submaps[number].erase(partial(is_gone, origin))

    def add(
        self,
        scan: KeyScan,
        odometry: Pose,
        revisits: Sequence[Revisit],
        is_doubtful: bool,
        lidars: int,
    ) -> int | None:
        """A key scan, at this pose of the laser odometry. Returns the number of a new submap."""
        is_standing = scan.weight > 1
        self.count, self.version = self.count + (not is_standing), self.version + 1
        scan = replace(scan, number=self.version)
        if self.path:
            for number, match in revisits:
                self.path.tie(number, match.pose, match.fit / match.covariance[:2, :2].trace())
        hosts = [each for each in revisits if self._distance(each) < _COVERED]
        self._covered = self.count if hosts else self._covered
        if self._is_fixed or is_doubtful:
            return None
        if hosts and not self._is_building:
            number, match = min(hosts, key=self._distance)
            self._host = number, compose(odometry, inverse(match.pose))
            if match.fit < _CHANGED_FIT:
                self.submaps[number].release_patch()
        elif not (self._is_building or is_standing):
            return self._begin(scan, odometry) if self.count > self._covered + _LATELY else None
        if not (self._host and (submap := self.submaps.get(self._host[0]))):
            self._is_building = False
            return None
        scan = replace(scan, pose=between(self._host[1], odometry))
        if self._is_building and not is_standing:
            submap.scans += (scan,)
            submap.release_patch()
            if len(submap.scans) > _SCANS * lidars:
                self._finish()
        else:
            submap.revise(scan, lidars)
        return None

    def _finish(self) -> None:
        if self._is_building and self._host and (submap := self.submaps.get(self._host[0])):
            submap.finished = self.count
        self._is_building = False

    def _distance(self, revisit: Revisit) -> float:
        return self.submaps[revisit.submap].distance(revisit.match.pose)

    def _begin(self, scan: KeyScan, odometry: Pose) -> int:
        number = 1 + max(self.submaps, default=0)
        for each in self.submaps.values() if number % 8 == 0 else ():
            if max(each.matched, each.finished) < self.count - _KEPT_PATCHES:
                each.release_patch()
        submap = self.submaps[number] = Submap((scan,))
        submap.finished, self._host, self._is_building = math.inf, (number, odometry), True
        if self.path:
            self.path.tie(number, IDENTITY, math.inf)
        return number
