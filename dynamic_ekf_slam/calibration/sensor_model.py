"""A sensor's model: the noise of a detection, by the parameters."""

from typing import Any

import numpy as np

from ..config import Config
from ..maths.geometry import Array

NEAREST_RANGE = 0.1  # m; keeps the noise across the beam positive at range zero
_FEW = 6  # detections; up to so many, floats are quicker than arrays
_IDENTITY = np.eye(2)[None]


def modelled_noise(beams: Array, config: Config) -> Array:
    """Covariances (n, 2, 2) of detections that lie at these complex offsets from their sensor."""
    if config.sensor_model == "constant":
        return np.repeat(config.sensor_noise**2 * _IDENTITY, len(beams), axis=0)
    if len(beams) <= _FEW:
        return np.array([_entries(beam, config) for beam in beams.tolist()]).reshape(-1, 2, 2)
    return np.array(_entries(beams, config)).T.reshape(-1, 2, 2).copy()


def _entries(beam: Any, config: Config) -> tuple[Any, ...]:
    """xx, xy, yx, yy by the `range_bearing` model, for one beam or an array of them."""
    distance = abs(beam := beam + 1e-30)  # the offset gives a beam of no length a direction
    lever = 0.5 * (distance + NEAREST_RANGE + abs(distance - NEAREST_RANGE))  # the larger
    along = (config.range_noise + config.range_noise_per_metre * distance) ** 2
    across = (config.lateral_noise + config.bearing_noise * lever) ** 2
    mean, skew = 0.5 * (along + across), 0.5 * (along - across) * (beam / distance) ** 2
    return mean + skew.real, skew.imag, skew.imag, mean - skew.real


def score_factors(ranks: Array, config: Config) -> Array:
    """On the variance, for scores ranked from 0 to 1 among their sensor's."""
    return config.score_noise_ratio ** (1 - 2 * ranks)
