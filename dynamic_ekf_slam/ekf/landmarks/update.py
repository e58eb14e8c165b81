"""The Kalman update with paired landmarks, made robust by weighing down what fits badly."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from ...calibration.sensor_noise import Residuals
from ...maths.geometry import Array
from ...maths.linalg import diagonal_blocks
from ...state import residuals
from ...state.gaussian import Gaussian
from ...state.innovation import Innovation
from .observation_model import ObservationModel
from .sightings import Sightings

FULL_WEIGHT = 9.2  # χ² at 99 %; beyond it the noise grows in proportion


class Fit(NamedTuple):
    """How the detections fitted: each by itself, and as evidence on the robot's pose."""

    rows: Array  # in the sightings
    residuals: Residuals
    chi2: Array
    total: float  # χ² of them all
    score: Array  # Hᵀ S⁻¹ y and
    information: Array  # Hᵀ S⁻¹ H, by the pose


class LandmarkUpdate:
    """`inflation` is the factor on the noise, or on each detection's, for errors that persist."""

    def __init__(
        self,
        model: ObservationModel,
        scan: Sightings,
        rows: Array,
        keys: Sequence[Hashable],
        inflation: Array | float,
    ) -> None:
        places, covariance, cross, by_pose = model.project(keys)
        points, noise = scan.points.take(rows), scan.noise.take(rows, 0)
        factor = inflation if isinstance(inflation, float) else inflation[:, None, None]
        self._noise = model.turned(noise) * factor
        diagonal_blocks(covariance)[...] += self._noise
        innovation = Innovation((model.turn * points - places).view(float), covariance, cross)

        beams = points - scan.observation.origin + 1e-30
        ranges, root = abs(beams), residuals.inverse_factor(innovation)
        directions, whitened = beams / ranges, innovation.whitened
        errors, spreads = residuals.left_out(whitened, root.view(complex), directions * model.turn)
        own = residuals.along_and_across(noise, directions)
        others, seen = residuals.rest_of(spreads, own, inflation), root.dot(by_pose)
        ranks = scan.observation.ranks
        ranks = np.full(len(rows), 0.5) if ranks is None else ranks.take(scan.rows.take(rows))
        self._innovation = innovation
        self.fit = Fit(
            rows,
            Residuals(keys, ranges, ranks, errors, own, others),
            residuals.chi2(errors, own + others),
            innovation.misfit,
            whitened.dot(seen),
            seen.T.dot(seen),
        )
        self.worst: float = max(self.fit.chi2.tolist())

    def apply(self, state: Gaussian, robust: bool) -> None:
        innovation = self._innovation
        if robust and self.worst > FULL_WEIGHT:
            excess = self.fit.chi2 / FULL_WEIGHT - 1
            extra = self._noise * np.maximum(excess, 0)[:, None, None]
            innovation = innovation.weakened(extra, np.ones(len(excess), dtype=bool))
        state.correct(innovation)
