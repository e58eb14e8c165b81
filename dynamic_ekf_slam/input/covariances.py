"""Whether a covariance can be used."""

import numpy as np

from ..data import Box
from ..maths.geometry import Array, Upper

_LARGEST_VARIANCE = 1e7  # beside a larger one, an update would lose a small one to rounding
_SMALLEST_VARIANCE = 1e-16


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


def box_covariance(box: Box) -> Array | None:
    """A box's own covariance, if it is usable. Its position or yaw part may be zero."""
    if box.covariance is None:
        return np.zeros((3, 3))
    if (upper := upper_triangle(box.covariance)) is None:
        return None
    xx, xy, xt, yy, yt, tt = upper
    noise = np.array([[xx, xy, xt], [xy, yy, yt], [xt, yt, tt]])
    filled = noise + np.diag([xx == yy == 0, xx == yy == 0, tt == 0])
    return noise if np.linalg.eigvalsh(filled)[0] > _SMALLEST_VARIANCE else None
