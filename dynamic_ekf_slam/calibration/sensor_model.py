"""A sensor's model: the noise of a detection, by the parameters."""

import numpy as np

from ..config import Config
from ..maths.geometry import Array, as_matrix

NEAREST_RANGE = 0.1  # m; keeps the noise across the beam positive at range zero


def beam_stds(ranges: Array, config: Config) -> tuple[Array, Array]:
    """The error along and across the beam, for the `range_bearing` model."""
    along = config.range_noise + config.range_noise_per_metre * ranges
    return along, config.lateral_noise + config.bearing_noise * np.maximum(ranges, NEAREST_RANGE)


def modelled_noise(beams: Array, config: Config) -> Array:
    """Covariances (n, 2, 2) of detections that lie at these complex offsets from their sensor."""
    noise = np.zeros((len(beams), 2, 2))
    if config.sensor_model == "constant":
        noise[:, 0, 0] = noise[:, 1, 1] = config.sensor_noise**2
        return noise
    along, across = beam_stds(abs(beams), config)
    noise[:, 0, 0], noise[:, 1, 1] = along**2, across**2
    turn = as_matrix(np.exp(1j * np.angle(beams)))
    return turn @ noise @ turn.transpose(0, 2, 1)


def score_factors(ranks: Array, config: Config) -> Array:
    """On the variance, for scores ranked from 0 to 1 among their sensor's."""
    return config.score_noise_ratio ** (1 - 2 * ranks)
