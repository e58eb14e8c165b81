"""Finds the robot in a loaded map from the first known landmarks that it sees."""

import math

import numpy as np

from ..data import Landmarks, Motion, Observation
from ..maths.geometry import IDENTITY, Array, Pose, compose, fit_rigid_consensus, transform

_SIGHTINGS_KEPT = 30
_MAX_YAW_STD = 0.15


class Relocaliser:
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
                self._seen.pop(known, None)
                self._seen[known] = points[row], observation.covariances[row].trace(), self._drift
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
