"""Finds the robot in a loaded map at the start, from landmarks or from positions."""

import math

import numpy as np

from ..data import Landmarks
from ..ekf.invariant import InvariantEkf
from ..estimator.drops import Drops
from ..estimator.protocol import Start
from ..maps.naming import AUTOMATIC, FACING
from ..maths.geometry import IDENTITY, Array, Pose, as_complex, compose
from ..places.alignment import Alignment
from ..places.by_ids import match_by_ids
from ..places.constellation import BENT, Constellations
from ..step_input import DETECTOR, Motion, Observation

_MAX_YAW_STD = 0.15  # rad; from further off, an update is not linear enough
_SEARCH_EVERY = (
    3  # scans, or a tenth of those so far: a search is dear, and the view changes slowly
)
_CONSTELLATION = 24  # landmarks, the nearest
_LEAST_STD = 0.05  # m


class Relocaliser:
    """It maps the surroundings afresh, so the landmarks need not be in view at the same time.

    Those are then found in the loaded map by their ids, or else by their shape.
    """

    def __init__(self, known: Landmarks, start: Start) -> None:
        self._rows = {name: row for row, name in enumerate(known.ids)}
        self._places = as_complex(known.positions)
        self._spreads = known.covariances.trace(axis1=1, axis2=2)
        self._plain = np.flatnonzero([not name.endswith(FACING) for name in known.ids])
        self._constellations: Constellations | None = None
        self._is_surveyed = bool(start.map and start.map.surveyed)
        facings = start.config.tag_yaw_noise * (start.config.estimator == "ekf")
        own = {"localization": False, "dense": False, "tag_yaw_noise": facings}
        exact = 1e-12 * np.eye(3)
        self._local = InvariantEkf(
            Start(start.config.updated(own), IDENTITY, exact, Drops(), None, start.calibration)
        )
        self._alignment = Alignment()
        self._scans = self._due = 0
        self._noise = 0.0

    @property
    def is_ambiguous(self) -> bool:
        return bool(self._constellations and self._constellations.is_ambiguous)

    def find(self, motion: Motion, observation: Observation) -> tuple[Pose, Array] | None:
        """The pose in the map and a generous covariance, once the readings agree on one."""
        has_landmarks = observation.kind == DETECTOR and len(self._plain)
        self._local.step(motion, observation if has_landmarks else Observation.empty(observation.t))
        if observation.position:
            x, y, yaw = self._local.estimate().pose.tolist()
            placement = self._alignment.add((x, y, yaw), observation.position)
            if placement.is_settled:
                return compose(placement.motion, (x, y, yaw)), placement.noise
        if not (has_landmarks and len(observation.positions)):
            return None
        self._noise = float(np.median(observation.covariances.trace(axis1=1, axis2=2))) / 2
        names, points, variances = self._local.surroundings()
        ids = observation.landmark_ids
        is_unnamed = observation.unassociated or (
            len(ids) > 3 and self._rows.keys().isdisjoint(ids)
        )
        if found := self._by_ids(names, points, variances):
            return found
        if is_unnamed or self._constellations:
            return self._by_shape(points[[not name.endswith(FACING) for name in names]])
        return None

    def _by_ids(
        self, names: list[str], points: Array, variances: Array
    ) -> tuple[Pose, Array] | None:
        own = [i for i, name in enumerate(names) if name in self._rows and AUTOMATIC not in name]
        rows, stds = [self._rows[names[i]] for i in own], np.sqrt(variances[own])
        if not (match := match_by_ids(points[own], self._places[rows], 3 * stds + 0.1)):
            return None
        pose, agree = match
        found = points[own][agree]
        if 2 * len(found) <= len(own):
            return None
        if stds[agree].mean() > _MAX_YAW_STD * np.linalg.norm(found - found.mean()):
            return None
        # Wide enough to say nothing about where the map itself lies.
        variance = 1.0 + (abs(found).max() * _MAX_YAW_STD) ** 2 + 100 * self._spreads[rows].max()
        return pose, np.diag([variance, variance, math.pow(2 * _MAX_YAW_STD, 2)])

    def _by_shape(self, points: Array) -> tuple[Pose, Array] | None:
        self._scans += 1
        if self._scans < self._due:
            return None
        self._due = self._scans + min(max(_SEARCH_EVERY, self._scans // 10), 10 * _SEARCH_EVERY)
        self._constellations = self._constellations or Constellations(self._places[self._plain])
        points, spreads = points[abs(points).argsort()[:_CONSTELLATION]], self._spreads[self._plain]
        surveyed = float(np.median(spreads)) / 2 * self._is_surveyed
        std = np.sqrt(self._noise + surveyed + _LEAST_STD**2 + (BENT * abs(points)) ** 2)
        if not (match := self._constellations.find(points, std)):
            return None
        # Tight enough to pair by, and as wide as the map's own place is unsure.
        found = points[match.points]
        variance, spread = 4 * float(np.mean(std[match.points] ** 2)), float(np.var(found))
        drift = 0.0 if self._is_surveyed else float(spreads[match.partners].max())
        position = variance * (1 + abs(found.mean()) ** 2 / spread) + drift
        return match.pose, np.diag([position, position, variance / spread])
