"""Finds the robot in a loaded map from the first landmarks that it sees."""

import math

import numpy as np

from ..data import Landmarks
from ..ekf.invariant import InvariantEkf
from ..estimator.drops import Drops
from ..estimator.protocol import Start
from ..maps.naming import FACING
from ..maths.geometry import (
    IDENTITY,
    Array,
    Pose,
    as_complex,
    compose,
    fit_rigid_consensus,
    transform,
)
from ..places.alignment import Alignment
from ..places.constellation import BENT, Constellations
from ..step_input import Motion, Observation
from .tags import with_facings

_SIGHTINGS_KEPT = 30
_MAX_YAW_STD = 0.15  # rad; from further off, an update is not linear enough
_SEARCH_EVERY = (
    3  # scans, or a tenth of those so far: the search is dear, and the view changes slowly
)
_CONSTELLATION = 24  # landmarks, the nearest
_LEAST_STD = 0.05  # m


class _ByIds:
    """Gathers sightings along the odometry, so seeing one landmark at a time will do."""

    def __init__(self, landmarks: Landmarks) -> None:
        self._landmarks = landmarks
        self._rows = {name: row for row, name in enumerate(landmarks.ids)}
        self._pose = IDENTITY
        self._drift = np.zeros(2)  # variance of position and of yaw gathered so far
        self._seen: dict[int, tuple[Array, float, Array]] = {}

    def find(self, motion: Motion, observation: Observation) -> tuple[Pose, Array] | None:
        """The pose in the map and a generous covariance, once the sightings agree on one."""
        self._pose = compose(self._pose, motion.step)
        self._drift = np.add(self._drift, (motion.noise[0] + motion.noise[3], motion.noise[5]))
        points = transform(self._pose, observation.positions)
        for row, name in enumerate(observation.landmark_ids):
            if (known := self._rows.get(name)) is not None:
                noise = observation.covariances[row].trace() * observation.persistence
                self._seen[known] = (*self._averaged(known, points[row], noise), self._drift)
        self._seen = dict(list(self._seen.items())[-_SIGHTINGS_KEPT:])
        if len(self._seen) < 2:
            return None

        rows = list(self._seen)
        seen, noise, drift_then = map(np.array, zip(*self._seen.values(), strict=True))
        drift = self._drift - drift_then
        ranges = np.linalg.norm(seen - self._pose[:2], axis=1)
        std = np.sqrt(noise + drift[:, 0] + drift[:, 1] * ranges**2)
        frame, agree = fit_rigid_consensus(seen, self._landmarks.positions[rows], 3 * std + 0.1)
        if agree.sum() < max(2, len(rows) // 2 + 1):
            return None
        spread = float(np.linalg.norm(seen[agree] - seen[agree].mean(axis=0)))
        if std[agree].mean() > _MAX_YAW_STD * spread:
            return None
        # Wide enough to say nothing about where the map itself lies.
        map_variance = self._landmarks.covariances[rows].trace(axis1=1, axis2=2).max()
        variance = 1.0 + (ranges.max() * _MAX_YAW_STD) ** 2 + 100 * map_variance
        covariance = np.diag([variance, variance, math.pow(2 * _MAX_YAW_STD, 2)])
        return compose(frame, self._pose), covariance

    def _averaged(self, row: int, point: Array, noise: float) -> tuple[Array, float]:
        """With the earlier sightings of this landmark, as far as the odometry lets them count."""
        if (earlier := self._seen.pop(row, None)) is None:
            return point, noise
        mean, variance, drift = earlier[0], earlier[1], self._drift - earlier[2]
        variance += drift[0] + drift[1] * np.square(point - self._pose[:2]).sum()
        if np.square(point - mean).sum() > 9 * (variance + noise):
            return point, noise
        gain = variance / (variance + noise)
        return mean + gain * (point - mean), gain * noise


class _ByShape:
    """Maps the surroundings afresh, and looks for that constellation in the loaded map."""

    def __init__(self, landmarks: Landmarks, start: Start) -> None:
        rows = [row for row, name in enumerate(landmarks.ids) if not name.endswith(FACING)]
        self.constellations = Constellations(as_complex(landmarks.positions[rows]))
        self._spreads = landmarks.covariances[rows].trace(axis1=1, axis2=2)
        self._surveyed = bool(start.map and start.map.surveyed)
        config = start.config.updated({"localization": False, "dense": False})
        self._local = InvariantEkf(
            Start(config, IDENTITY, 1e-12 * np.eye(3), Drops(), None, start.calibration)
        )
        self._scans, self._due, self._noise = 0, 0, 0.0

    def find(self, motion: Motion, observation: Observation) -> tuple[Pose, Array] | None:
        self._local.step(motion, observation)
        self._scans += 1
        if len(observation.positions):
            self._noise = float(np.median(observation.covariances.trace(axis1=1, axis2=2))) / 2
        if self._scans < self._due:
            return None
        self._due = self._scans + min(max(_SEARCH_EVERY, self._scans // 10), 10 * _SEARCH_EVERY)
        x, y, yaw = self._local.estimate().pose.tolist()
        points = as_complex(self._local.map().landmarks().positions)
        points = points[np.argsort(abs(points - complex(x, y)))[:_CONSTELLATION]]
        ranges = abs(points - complex(x, y))
        own = float(np.median(self._spreads)) / 2 * self._surveyed
        std = np.sqrt(self._noise + own + _LEAST_STD**2 + (BENT * ranges) ** 2)
        if not (match := self.constellations.find(points, std)):
            return None
        # Tight enough to pair by, and as wide as the map's own place is unsure.
        found = points[match.points]
        variance, spread = 4 * float(np.mean(std[match.points] ** 2)), float(np.var(found))
        drift = 0.0 if self._surveyed else float(self._spreads[match.partners].max())
        position = variance * (1 + abs(found.mean() - complex(x, y)) ** 2 / spread) + drift
        return compose(match.pose, (x, y, yaw)), np.diag([position, position, variance / spread])


class Relocaliser:
    """By ids where the map has them, and otherwise by shape, or by positions from outside."""

    def __init__(self, points: Landmarks, start: Start) -> None:
        self._points, self._start = points, start
        self._known = set(points.ids)
        self._by_ids = _ByIds(points)
        self._by_shape: _ByShape | None = None
        self._alignment, self._pose = Alignment(), IDENTITY

    @property
    def is_ambiguous(self) -> bool:
        return bool(self._by_shape and self._by_shape.constellations.is_ambiguous)

    def find(self, motion: Motion, observation: Observation) -> tuple[Pose, Array] | None:
        config, self._pose = self._start.config, compose(self._pose, motion.step)
        if observation.position:
            placement = self._alignment.add(self._pose, observation.position)
            if placement.is_settled:
                return compose(placement.motion, self._pose), placement.noise
        tags = with_facings(observation, config.tag_yaw_noise * (config.estimator == "ekf"))
        if found := self._by_ids.find(motion, tags):
            return found
        strangers = len(observation.landmark_ids) > 3 and self._known.isdisjoint(
            observation.landmark_ids
        )
        has_landmarks = not all(name.endswith(FACING) for name in self._known)
        if self._by_shape is None and (observation.unassociated or strangers) and has_landmarks:
            self._by_shape = _ByShape(self._points, self._start)
        return self._by_shape.find(motion, observation) if self._by_shape else None
