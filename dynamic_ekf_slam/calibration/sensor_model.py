"""A sensor's model: the noise of a detection, and the errors of its geometry and timing.

A point reported at range r and bearing β was, at the scan's stamp, at

    exp(τ ξ) ∘ mount ∘ (range_gain · r · e^(range_tilt · b) + range_offset, β + bearing_stretch · b)

where ξ is the robot's twist, and τ = sweep_time · β / 2π − delay is how long after the stamp the
beam was measured. b = ½ sin 2β is the bearing from a camera's axis, up to its sign, whether that
looks ahead, behind or sideways. It is zero on the axis, so a lens does not scale or turn the map.
"""

import cmath
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..config import Config
from ..maths.geometry import Array, Pose

NEAREST_RANGE = 0.1  # m; keeps the noise across the beam positive at range zero
_IDENTITY = np.eye(2)[None]


class Geometry(NamedTuple):
    """The parameters of `priors.SENSOR`."""

    delay: float
    x: float
    y: float
    yaw: float
    range_offset: float
    range_tilt: float
    bearing_stretch: float
    sweep_time: float


def modelled_noise(beams: Array, config: Config) -> Array:
    """Covariances (n, 2, 2) of detections that lie at these complex offsets from their sensor."""
    if config.sensor_model == "constant":
        return np.repeat(config.sensor_noise**2 * _IDENTITY, len(beams), axis=0)
    ranges = abs(beams := beams + 1e-30)  # the offset gives a beam of no length a direction
    along, across = polar_variances(ranges, config)
    mean, skew = 0.5 * (along + across), 0.5 * (along - across) * (beams / ranges) ** 2
    entries = mean + skew.real, skew.imag, skew.imag, mean - skew.real
    return np.array(entries).T.reshape(-1, 2, 2).copy()


def polar_variances(ranges: Array, config: Config) -> tuple[Any, Any]:
    """Along the beam, and across it."""
    if config.sensor_model == "constant":
        return (np.full(len(ranges), config.sensor_noise**2),) * 2
    along = config.range_noise + config.range_noise_per_metre * ranges
    across = config.lateral_noise + config.bearing_noise * np.maximum(ranges, NEAREST_RANGE)
    return along**2, across**2


def score_factors(ranks: Array, config: Config) -> Array:
    """On the variance, for scores ranked from 0 to 1 among their sensor's."""
    return config.score_noise_ratio ** (1 - 2 * ranks)


def geometry_jacobian(points: Array, origin: complex, twist: Pose) -> Array:
    """(8, n) complex: how the states of `priors.SENSOR` move detections at these points."""
    beams, flow = points - origin + 1e-30, complex(twist[0], twist[1]) + 1j * twist[2] * points
    jacobian = np.empty((8, len(points)), dtype=complex)
    jacobian[0], jacobian[1], jacobian[2], jacobian[3] = -flow, 1.0, 1j, 1j * points
    jacobian[4] = rays = beams / abs(beams)
    jacobian[5] = beams * (rays.real * rays.imag)
    jacobian[6], jacobian[7] = 1j * jacobian[5], flow * (np.angle(beams) / math.tau)
    return jacobian


def corrected(
    points: Array, origin: complex, twist: Pose, values: Sequence[float], range_gain: float
) -> Array:
    """Complex detections as they were at the scan's stamp. `values` are as in `priors.SENSOR`."""
    delay, x, y, yaw, range_offset, tilt, stretch, sweep_time = values
    beams = points - origin + 1e-30
    bearings = np.angle(beams)
    if tilt or stretch:
        beams = beams * np.exp(complex(tilt, stretch) / 2 * np.sin(2 * bearings))
    points = origin + beams * (range_gain + range_offset / abs(beams))
    points = complex(x, y) + cmath.rect(1.0, yaw) * points
    after = bearings * (sweep_time / math.tau) - delay
    half_turn = np.exp(0.5j * twist[2] * after)
    return (points * half_turn + complex(twist[0], twist[1]) * after) * half_turn
