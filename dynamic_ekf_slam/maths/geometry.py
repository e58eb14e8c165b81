"""SE(2) and Wahba's problem.

A single pose is a tuple (x, y, yaw) of floats, which is ten times faster than an array of three.
Points are arrays of shape (n, 2); viewed as complex numbers, a rotation is one multiplication.
"""

import math
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Pose = tuple[float, float, float]
Upper = tuple[float, ...]
"""A pose's covariance as its upper triangle: xx, xy, xθ, yy, yθ, θθ."""

IDENTITY: Pose = (0.0, 0.0, 0.0)

_Angle = TypeVar("_Angle", float, Array)


def wrap(angle: _Angle) -> _Angle:
    """The same angle in [-π, π)."""
    return (angle + math.pi) % math.tau - math.pi


if np.lib.NumpyVersion(np.__version__) < "1.23.0":  # whose remainder warns of a NaN
    _plain_wrap = wrap

    def wrap(angle: _Angle) -> _Angle:
        if isinstance(angle, float) and angle == angle:
            return _plain_wrap(angle)
        with np.errstate(invalid="ignore"):
            return _plain_wrap(angle)


def as_pose(values: Array) -> Pose:
    x, y, yaw = values[:3].tolist()
    return x, y, yaw


def as_complex(points: Array) -> Array:
    """(..., 2) real → (...) complex, without a copy where the layout allows."""
    return np.ascontiguousarray(points, dtype=float).view(complex)[..., 0]


def as_points(numbers: Array) -> Array:
    """(...) complex → (..., 2) real."""
    return numbers[..., None].view(float)


def rotation(yaw: float | Array) -> Array:
    """Rotation matrices, (...) → (..., 2, 2)."""
    if isinstance(yaw, float):
        c, s = math.cos(yaw), math.sin(yaw)
        return np.array(((c, -s), (s, c)))
    return as_matrix(np.exp(1j * np.asarray(yaw)))


def pose_rotation(yaw: float) -> Array:
    """The (3, 3) matrix that turns a pose's error, or a twist, into the parent frame."""
    c, s = math.cos(yaw), math.sin(yaw)
    return np.array(((c, -s, 0.0), (s, c, 0.0), (0.0, 0.0, 1.0)))


def as_matrix(factors: Array) -> Array:
    """The real (..., 2, 2) matrices that act as multiplication by each complex factor does."""
    return (np.conj(factors)[..., None] * _ROWS).view(float).reshape(*np.shape(factors), 2, 2)


_ROWS = np.array([1, 1j])


def symmetric(upper: Array) -> Array:
    """Covariances (n, 2, 2) from rows of xx, xy, yy, which may be laid end to end."""
    return np.reshape(upper, (-1, 3))[:, [0, 1, 1, 2]].reshape(-1, 2, 2)


def quarter_turn(vectors: Array) -> Array:
    """Vectors (..., 2) turned by +90°: their derivative with respect to a rotation."""
    return as_points(1j * as_complex(vectors)[..., None])[..., 0, :]


def compose(a: Pose, b: Pose) -> Pose:
    """a ∘ b: the pose b, given in a's frame, in a's parent frame."""
    c, s = math.cos(a[2]), math.sin(a[2])
    return a[0] + c * b[0] - s * b[1], a[1] + s * b[0] + c * b[1], wrap(a[2] + b[2])


def between(a: Pose, b: Pose) -> Pose:
    """a⁻¹ ∘ b: the pose b as seen from a."""
    c, s = math.cos(a[2]), math.sin(a[2])
    dx, dy = b[0] - a[0], b[1] - a[1]
    return c * dx + s * dy, c * dy - s * dx, wrap(b[2] - a[2])


def inverse(pose: Pose) -> Pose:
    return between(pose, IDENTITY)


def turned(covariance: Upper, yaw: float) -> Upper:
    """A pose covariance given in a frame with this heading, in the parent frame."""
    xx, xy, xt, yy, yt, tt = covariance
    c, s = math.cos(yaw), math.sin(yaw)
    cc, cs, ss = c * c, c * s, s * s
    return (
        cc * xx - 2 * cs * xy + ss * yy,
        cs * (xx - yy) + (cc - ss) * xy,
        c * xt - s * yt,
        ss * xx + 2 * cs * xy + cc * yy,
        s * xt + c * yt,
        tt,
    )


def chord(turn: float) -> complex:
    """V(θ) of the SE(2) exponential: the chord of a unit arc that starts along x and turns by θ."""
    half = 0.5 * turn
    sine = math.sin(half)
    return complex(math.cos(half), sine) * (sine / half) if half else 1 + 0j


def step_at(twist: Pose, dt: float) -> Pose:
    """The SE(2) exponential: where a constant twist leads in that time."""
    forward, left, rate = twist
    shift = complex(forward, left) * dt * chord(rate * dt)
    return shift.real, shift.imag, rate * dt


def twist_of(step: Pose, dt: float) -> Pose:
    """The SE(2) logarithm: the constant twist that leads to this step in that time."""
    velocity = complex(step[0], step[1]) / chord(step[2]) / dt
    return velocity.real, velocity.imag, step[2] / dt


def scale_step(step: Pose, length_factor: float, turn_factor: float) -> Pose:
    """The step with its arc length and turn scaled. Equal factors interpolate at constant twist."""
    turn = step[2] * turn_factor
    end = complex(step[0], step[1]) / chord(step[2]) * length_factor * chord(turn)
    return end.real, end.imag, turn


def transform(pose: Pose, points: Array) -> Array:
    """Points (n, 2) given in the pose's frame, in its parent frame."""
    return points @ rotation(float(pose[2])).T + pose[:2]


def fit_rigid(source: Array, target: Array) -> Pose:
    """The pose that best carries `source` onto `target`, both (n, 2): Wahba's problem.

    In the plane the SVD solution reduces to the angle of one complex sum. Where the points do not
    fix a rotation (one point, or coincident ones) the angle is zero.
    """
    a, b = as_complex(source), as_complex(target)
    yaw = float(np.angle(np.vdot(a - a.mean(), b - b.mean())))
    shift = b.mean() - np.exp(1j * yaw) * a.mean()
    return float(shift.real), float(shift.imag), yaw


def fit_rigid_consensus(source: Array, target: Array, tolerance: Array) -> tuple[Pose, Array]:
    """`fit_rigid` to the largest group that agrees within `tolerance` (n,), and its mask."""
    a, b = as_complex(source), as_complex(target)
    first, second = np.triu_indices(min(len(a), _CONSENSUS_SEEDS), 1)
    turn = np.exp(1j * np.angle((b[second] - b[first]) * np.conj(a[second] - a[first])))
    centre_a, centre_b = (a[first] + a[second]) / 2, (b[first] + b[second]) / 2
    agree = np.abs(turn[:, None] * (a - centre_a[:, None]) + centre_b[:, None] - b) <= tolerance
    if not agree.any():
        return IDENTITY, np.zeros(len(a), dtype=bool)
    best = agree[agree.sum(axis=1).argmax()]
    return fit_rigid(source[best], target[best]), best


_CONSENSUS_SEEDS = 16
