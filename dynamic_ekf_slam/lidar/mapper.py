"""Keeps the submaps: builds new ones on new ground, and revises the old ones elsewhere."""

import math
from collections.abc import Container, Sequence

from ..estimator.protocol import Verdict
from ..maps.key_scans import KeyScan, Submaps
from ..maths.geometry import IDENTITY, Pose, between
from .beams import Returns
from .final_path import FinalPath
from .submap import Revisit, Submap

_SCANS = 8  # key scans of each lidar in a new submap
_COVERED, _LATELY = 1.5, 4  # m from the scans of a submap that was matched so many key scans ago
_GRACE = 20  # key scans for which a pose that was given is checked, before it is mapped from
_CHANGED_FIT = 0.7  # below it, a submap's patch is made anew from its newest scans
_KEPT_PATCHES = 200  # key scans after its last match, for which a submap keeps its patch


class Mapper:
    def __init__(self, prior: Submaps, is_fixed: bool) -> None:
        self.submaps = {number: Submap(scans) for number, scans in prior.items()}
        self.path: FinalPath | None = None
        self.count = 1 + max((scan.number for own in prior.values() for scan in own), default=0)
        """Of key scans."""
        self._is_fixed = is_fixed
        self._building: tuple[int, Pose] | None = None  # and its origin in the odometry's frame
        self.note_placed()

    def snapshot(self) -> Submaps:
        return {number: submap.scans for number, submap in self.submaps.items()}

    def keep_only(self, numbers: Container[int]) -> None:
        """The filter may forget the oldest, to keep within `max_landmarks`."""
        self.submaps = {n: submap for n, submap in self.submaps.items() if n in numbers}

    def note_placed(self) -> None:
        """The robot has been put somewhere, so the submap that was being built ends here."""
        if self._building and (submap := self.submaps.get(self._building[0])):
            submap.finished = self.count
        self._building, self._placed = None, self.count
        self._covered = self.count if self.submaps else -math.inf

    def is_in_doubt(self, verdict: Verdict) -> bool:
        """Whether the map contradicts the robot's pose, or has yet to confirm a new one."""
        is_unconfirmed = not verdict.is_confirmed and self.count < self._placed + _GRACE
        return bool(self.submaps) and (is_unconfirmed or verdict.submap_doubt > 0)

    def add(
        self,
        returns: Returns,
        odometry: Pose,
        revisits: Sequence[Revisit],
        is_doubtful: bool,
        lidars: int,
    ) -> int | None:
        """A key scan, at this pose of the laser odometry. Returns the number of a new submap."""
        self.count += 1
        if self.path:
            for number, match in revisits:
                self.path.tie(number, match.pose, match.fit * match.firmness)
        hosts = [each for each in revisits if self._distance(each) < _COVERED]
        self._covered = self.count if hosts else self._covered
        if self._is_fixed or is_doubtful:
            return None
        if self._building and (submap := self.submaps.get(self._building[0])):
            submap.scans += (self._key_scan(returns, between(self._building[1], odometry)),)
            if len(submap.scans) <= _SCANS * lidars:
                return None
            submap.finished = self.count
        self._building = None
        if hosts:
            number, match = min(hosts, key=self._distance)
            self.submaps[number].revise(self._key_scan(returns, match.pose), lidars)
            if match.fit < _CHANGED_FIT:
                self.submaps[number].release_patch()
        elif self.count > self._covered + _LATELY:
            return self._begin(returns, odometry)
        return None

    def _distance(self, revisit: Revisit) -> float:
        return self.submaps[revisit.submap].distance(revisit.match.pose)

    def _key_scan(self, returns: Returns, pose: Pose) -> KeyScan:
        return KeyScan(self.count, pose, returns.sensor, returns.points.astype("c8"))

    def _begin(self, returns: Returns, odometry: Pose) -> int:
        for each in self.submaps.values():
            if max(each.matched, each.finished) < self.count - _KEPT_PATCHES:
                each.release_patch()
        number = 1 + max(self.submaps, default=0)
        submap = self.submaps[number] = Submap((self._key_scan(returns, IDENTITY),))
        submap.finished, self._building = math.inf, (number, odometry)
        if self.path:
            self.path.tie(number, IDENTITY, math.inf)
        return number
