"""Whether a covariance can be used, and the noise of detections that bring none."""

import numpy as np

from ..config import Config
from ..data import Box, Scan
from ..maths.geometry import Array, Upper, as_complex, as_matrix

_LARGEST_VARIANCE = 1e7  # beside a larger one, an update would lose a small one to rounding
_SMALLEST_VARIANCE = 1e-16
_NEAREST_RANGE = 0.1  # keeps the noise across the beam positive at range zero


def distinct_rows(covariances: Array | None) -> list[list[float]]:
    """The covariances as rows of four; only one if all are the same, as they often are."""
    if covariances is None:
        return []
    raw, flat = covariances.tobytes(), covariances.reshape(-1, 4)
    return (flat[:1] if raw == raw[:32] * len(flat) else flat).tolist()


def is_positive(xx: float, xy: float, yx: float, yy: float) -> bool:
    return (
        _SMALLEST_VARIANCE < xx < _LARGEST_VARIANCE
        and yy < _LARGEST_VARIANCE
        and xy * xy < xx * yy
        and abs(xy - yx) < 1e-6 * (xx + yy)
    )


def sensor_noise(positions: Array, scan: Scan, config: Config) -> Array:
    noise = np.zeros((len(positions), 2, 2))
    if config.sensor_model == "constant":
        noise[:, 0, 0] = noise[:, 1, 1] = config.sensor_noise**2
        return noise
    origin = complex(*scan.sensor_position)
    beams = as_complex(positions) - (origin if abs(origin) < config.max_range else 0.0)
    ranges = abs(beams)
    noise[:, 0, 0] = (config.range_noise + config.range_noise_per_metre * ranges) ** 2
    noise[:, 1, 1] = (config.bearing_noise * np.maximum(ranges, _NEAREST_RANGE)) ** 2
    turn = as_matrix(np.exp(1j * np.angle(beams)))
    return turn @ noise @ turn.transpose(0, 2, 1)


def upper_triangle(covariance: Array) -> Upper | None:
    """(xx, xy, xθ, yy, yθ, θθ) of a (3, 3) matrix, or None unless it is positive semi-definite."""
    try:
        (xx, xy, xt), (_, yy, yt), (_, _, tt) = np.asarray(covariance, dtype=float).tolist()
    except (ValueError, TypeError):
        return None
    if xy == xt == yt == 0 <= xx and yy >= 0 and tt >= 0 and xx + yy + tt < _LARGEST_VARIANCE:
        return xx, xy, xt, yy, yt, tt
    slack = 1 + 1e-9
    determinant = xx * (yy * tt * slack - yt * yt) - xy * (xy * tt - 2 * yt * xt) - xt * xt * yy
    sound = (
        min(xx, yy, tt, determinant) >= 0
        and xx + yy + tt < _LARGEST_VARIANCE
        and xy * xy <= xx * yy * slack
        and xt * xt <= xx * tt * slack
        and yt * yt <= yy * tt * slack
    )
    return (xx, xy, xt, yy, yt, tt) if sound else None


def box_noise(box: Box, scan: Scan, config: Config) -> Array | None:
    """The box's covariance, with the parameters standing in for a position or yaw part of zero."""
    upper = upper_triangle(np.zeros((3, 3)) if box.covariance is None else box.covariance)
    if upper is None:
        return None
    xx, xy, xt, yy, yt, tt = upper
    noise = np.array([[xx, xy, xt], [xy, yy, yt], [xt, yt, tt or config.box_yaw_noise**2]])
    if xx == yy == 0:
        noise[:2, :2] = sensor_noise(np.array([box.pose[:2]]), scan, config)[0]
    return noise if np.linalg.eigvalsh(noise)[0] > _SMALLEST_VARIANCE else None
