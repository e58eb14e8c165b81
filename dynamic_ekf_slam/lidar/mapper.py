"""Keeps the submaps: builds new ones on new ground, and revises the old ones elsewhere."""

import math
from collections.abc import Callable

import numpy as np

from ..maps.key_scans import KeyScan, Submaps, origins
from ..maps.tree import Map
from ..maths.geometry import IDENTITY, Array, Pose, between, inverse, pose_rotation
from ..step_input import SubmapSighting
from .final_path import FinalPath
from .laser_odometry import LOCAL_SCANS
from .revisits import Revisit, Revisits
from .submap import Submap
from .surfaces import Surface

_SCANS = 8  # key scans of each lidar in a new submap
_COVERED, _LATELY = 1.5, 4  # m from the scans of a submap that was matched so many key scans ago
_GRACE = 20  # key scans for which a pose that was given is checked, before it is mapped from
_CHANGED_FIT = 0.7  # below it, a submap's patch is made anew from its newest scans
_FLOOR = np.diag([0.02, 0.02, 0.005]) ** 2  # of a match: submaps are not rigid, and errors last
_ANYWHERE = np.diag([0.01, 0.01, 1.0])  # information, for a direction that the scan leaves open
_EXACT = np.diag([0.002, 0.002, 0.0005]) ** 2
_KEPT_PATCHES = 200  # key scans after its last match, for which a submap keeps its patch


class Mapper:
    def __init__(self, prior: Map | None, is_fixed: bool) -> None:
        self.submaps = {n: Submap(scans) for n, scans in (prior.submaps if prior else {}).items()}
        self.origins = origins(prior.submaps, prior.points()) if prior else {}
        self.revisits = Revisits(is_fixed)
        self.path: FinalPath | None = None
        self.count = 1 + max((k.number for s in self.submaps.values() for k in s.scans), default=0)
        """Of key scans."""
        self._is_fixed, self._is_stale = is_fixed, False
        self._building: tuple[int, Pose] | None = None  # and its origin in the odometry's frame
        self._covered = self._placed = -math.inf
        if self.submaps:
            self.interrupt(is_verified=False)

    @property
    def is_in_doubt(self) -> bool:
        """Whether the map contradicts the robot's pose, or has yet to confirm a new one."""
        is_unconfirmed = not self.revisits.is_verified and self.count < self._placed + _GRACE
        return is_unconfirmed or self.revisits.contradictions > 0

    def snapshot(self) -> Submaps:
        return {number: submap.scans for number, submap in self.submaps.items()}

    def refresh(self, snapshot: Callable[[], Map]) -> None:
        """Read the origins from the filter's map, if they may have moved."""
        if self._is_stale and not self._is_fixed:
            self.origins, self._is_stale = origins(self.snapshot(), snapshot().points()), False
            # The filter may forget the oldest, to keep within `max_landmarks`.
            self.submaps = {number: self.submaps[number] for number in self.origins}

    def note_moved(self) -> None:
        """Something other than the laser has corrected the map."""
        self._is_stale = True

    def interrupt(self, is_verified: bool) -> None:
        """The robot has been moved, so the submap that was being built ends here."""
        if self._building and (submap := self.submaps.get(self._building[0])):
            submap.finished = self.count
        self._building, self._is_stale = None, True
        self.revisits.restart(self.count, is_verified or not self.submaps)
        self._placed = self.count
        self._covered = self.count if self.submaps else -math.inf

    def add(
        self, surface: Surface, scan: KeyScan, pose: Pose, odometry: Pose, lidars: int
    ) -> list[SubmapSighting]:
        """A key scan, taken where the robot is believed to be. Returns what the filter
        is to know.
        """
        self.count += 1
        found = self.revisits.find(self.count, surface, pose, odometry, self.submaps, self.origins)
        sightings = [self._sighting(each, pose) for each in found]
        hosts = [e for e in found if self.submaps[e.submap].distance(e.match.pose) < _COVERED]
        self._covered = self.count if hosts else self._covered
        if (
            self._is_fixed
            or self.revisits.contradictions > 1
            or (self.is_in_doubt and not self.revisits.is_verified)
        ):
            return sightings
        if self._building and (submap := self.submaps.get(self._building[0])):
            own = between(self._building[1], odometry)
            submap.scans = (*submap.scans, KeyScan(self.count, own, scan.sensor, scan.points))
            if len(submap.scans) <= _SCANS * lidars:
                return sightings
            submap.finished = self.count
        self._building = None
        if hosts:
            self._revise(hosts, scan, lidars)
        elif self.count > self._covered + _LATELY:
            sightings.append(self._begin(scan, odometry))
        return sightings

    def _sighting(self, revisit: Revisit, pose: Pose) -> SubmapSighting:
        number, (own, information, fit) = revisit
        axes = pose_rotation(own[2])
        noise: Array = axes.T @ np.linalg.inv(information + _ANYWHERE) @ axes + _FLOOR
        x, y, turn = between(between(self.origins[number], pose), own)
        self._is_stale |= math.hypot(x, y, 5 * turn) > 0.05 or self.count % LOCAL_SCANS == 0
        if self.path:
            self.path.tie(number, own, fit * revisit.match.firmness)
        return SubmapSighting(number, inverse(own), noise)

    def _revise(self, hosts: list[Revisit], scan: KeyScan, lidars: int) -> None:
        number, match = min(hosts, key=lambda e: self.submaps[e.submap].distance(e.match.pose))
        submap = self.submaps[number]
        submap.revise(KeyScan(self.count, match.pose, scan.sensor, scan.points), lidars)
        if match.fit < _CHANGED_FIT:
            submap.release_patch()

    def _begin(self, scan: KeyScan, odometry: Pose) -> SubmapSighting:
        for each in self.submaps.values():
            if max(each.matched, each.finished) < self.count - _KEPT_PATCHES:
                each.release_patch()
        number, self.revisits.is_verified = 1 + max(self.submaps, default=0), True
        submap = self.submaps[number] = Submap(
            (KeyScan(self.count, IDENTITY, scan.sensor, scan.points),)
        )
        submap.finished, self._building, self._is_stale = math.inf, (number, odometry), True
        if self.path:
            self.path.tie(number, IDENTITY, math.inf)
        return SubmapSighting(number, IDENTITY, _EXACT)
