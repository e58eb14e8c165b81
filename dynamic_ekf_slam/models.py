"""The motion and measurement models, each returned with its Jacobians.

Leading dimensions broadcast, so one call serves a whole scan or all the terms of a kind. Poses are
(..., 3) and points (..., 2). Symbols are those of Chiu, "SLAM Backends with Objects in Motion".
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from .data import TrackedObject
from .geometry import Array, as_complex, as_matrix, as_points, quarter_turn, rotation, wrap
from .linalg import square


def propagate(pose: Array, step: Array) -> tuple[Array, Array, Array]:
    """g(x, u) = x ∘ u for a step in the body frame, ∂g/∂x and ∂g/∂u."""
    position, position_by_pose, turn = locate(pose, step[..., :2])
    yaw = wrap(pose[..., 2:] + step[..., 2:])
    by_pose, by_step = np.zeros((2, *position.shape[:-1], 3, 3))
    by_pose[..., :2, :] = position_by_pose
    by_step[..., :2, :2] = turn
    by_pose[..., 2, 2] = by_step[..., 2, 2] = 1.0
    return np.concatenate([position, yaw], axis=-1), by_pose, by_step


def observe(pose: Array, point: Array) -> tuple[Array, Array, Array]:
    """h(x, f) = Rᵀ(f − p): a point as the pose sees it, ∂h/∂x and ∂h/∂f."""
    back = np.exp(-1j * pose[..., 2])
    seen = np.asarray(back * (as_complex(point) - as_complex(pose[..., :2])))
    by_pose = np.empty((*seen.shape, 2, 3))
    by_pose[..., :2] = as_matrix(-back)
    by_pose[..., 2] = -quarter_turn(as_points(seen))
    return as_points(seen), by_pose, -by_pose[..., :2]


def locate(pose: Array, seen: Array) -> tuple[Array, Array, Array]:
    """ℓ(x, z) = p + R z, the inverse of h, ∂ℓ/∂x and ∂ℓ/∂z."""
    turn = np.exp(1j * pose[..., 2])
    arm = as_points(np.asarray(turn * as_complex(seen)))
    by_pose, by_seen = np.empty((*arm.shape, 3)), np.empty((*arm.shape, 2))
    by_pose[..., :2], by_pose[..., 2], by_seen[...] = np.eye(2), quarter_turn(arm), as_matrix(turn)
    return pose[..., :2] + arm, by_pose, by_seen


def relative_pose(pose: Array, other: Array) -> tuple[Array, Array, Array]:
    """pose⁻¹ ∘ other: an odometry step, or a box as the ego sees it, and both Jacobians."""
    seen, seen_by_pose, seen_by_other = observe(pose, other[..., :2])
    by_pose, by_other = np.zeros((2, *seen.shape[:-1], 3, 3))
    by_pose[..., :2, :], by_pose[..., 2, 2] = seen_by_pose, -1.0
    by_other[..., :2, :2], by_other[..., 2, 2] = seen_by_other, 1.0
    return np.concatenate([seen, wrap(other[..., 2:] - pose[..., 2:])], axis=-1), by_pose, by_other


def move_features(motion: Array, first: Array, centre: Array) -> tuple[Array, Array, Array, Array]:
    """gᵒ(ξ, f₀) = R(f₀ − c) + c + t, and its Jacobians by ξ, f₀ and the centre c."""
    moved, by_motion, by_first = locate(motion, first - centre)
    return moved + centre, by_motion, by_first, np.eye(2) - by_first


def unmove_features(motion: Array, now: Array, centre: Array) -> tuple[Array, Array, Array, Array]:
    """The f₀ that gᵒ(ξ, ·) carries to fₜ, and its Jacobians by ξ, fₜ and the centre c."""
    first, by_motion, by_now = observe(motion, now - centre)
    return first + centre, by_motion, by_now, np.eye(2) - by_now


def fit_motion(
    first: Array, now: Array, centre: Array, held_yaw: float | None = None
) -> tuple[Array, Array, Array, Array]:
    """γ(f₀, fₜ): the ξ for which gᵒ best explains one object's features, both (k, 2).

    Returns ξ and its Jacobians by f₀ (3, 2k), fₜ (3, 2k) and the centre (3, 2). The angle is
    Wahba's; `held_yaw` stands in for it where the points fix none.
    """
    count = len(first)
    a, b = as_complex(first - first.mean(axis=0)), as_complex(now - now.mean(axis=0))
    if held_yaw is None:
        product = np.vdot(a, b)
        yaw = float(np.angle(product))
        yaw_by_first = (-1j * b / product).view(float)
        yaw_by_now = (1j * a / np.conj(product)).view(float)
    else:
        yaw, yaw_by_first, yaw_by_now = held_yaw, np.zeros(2 * count), np.zeros(2 * count)
    turn = rotation(yaw)
    arm = turn @ (centre - first.mean(axis=0))
    by_yaw = np.array([-arm[1], arm[0], 1.0])
    by_first, by_now = np.outer(by_yaw, yaw_by_first), np.outer(by_yaw, yaw_by_now)
    by_first[:2] -= np.tile(turn, count) / count
    by_now[:2] += np.tile(np.eye(2), count) / count
    by_centre = np.vstack([turn - np.eye(2), np.zeros(2)])
    return np.append(now.mean(axis=0) + arm - centre, yaw), by_first, by_now, by_centre


def fixes_heading(points: Array, noise: Array) -> bool:
    """Whether points (k, 2) are spread well beyond the noise (n, 2, 2) of their sightings."""
    if len(points) < 2:
        return False
    spread = np.square(points - points.mean(axis=0)).sum() / len(points)
    return bool(spread > 3 * noise.trace(axis1=1, axis2=2).mean())


def are_alike(first: Array, now: Array) -> bool:
    """Whether some rotation fits two sets of points (k, 2) at all. None fits a mirror image."""
    a, b = as_complex(first - first.mean(axis=0)), as_complex(now - now.mean(axis=0))
    return bool(abs(np.vdot(a, b)) > 0.1 * np.linalg.norm(a) * np.linalg.norm(b))


def smoothness(
    oldest: Array, previous: Array, newest: Array, ratio: float | Array = 1.0
) -> tuple[Array, Array, Array, Array]:
    """s = (ξₜ − ξₜ₋₁) − ρ (ξₜ₋₁ − ξₜ₋₂) with yaw differences wrapped, and its three Jacobians.

    ρ is the newer time step over the older one; the paper's steps are equal.
    """
    newer, older = newest - previous, previous - oldest
    newer[..., 2], older[..., 2] = wrap(newer[..., 2]), wrap(older[..., 2])
    weight = np.asarray(ratio)[..., None]
    identity = np.broadcast_to(np.eye(3), (*newer.shape, 3))
    by_oldest = weight[..., None] * identity
    return newer - weight * older, by_oldest, -identity - by_oldest, identity


BODY_ORDER = np.array([0, 1, 4, 2, 3, 5])
"""Picks `TrackedObject.state` (x, y, yaw, vx, vy, yaw_rate) out of a body's state."""


INITIAL_YAW_RATE_STD = 0.5
"""The yaw rate that a new object may have (rad/s)."""

COAST_ENTRIES = np.array([divmod(n, 10) for n in (2, 3, 5, 12, 13, 15, 22, 23, 25, 32, 33, 35, 45)])
"""Row and column of each entry in which the Jacobian of coasting differs from the identity."""

COAST_NOISE_ENTRIES = np.array(
    [divmod(n, 10) for n in (0, 2, 20, 22, 11, 13, 31, 33, 44, 45, 54, 55)]
)


def coast_terms(body: Sequence[Any], dt: Any) -> tuple[Any, ...]:
    """A body after `dt` at constant twist in its own frame, followed by the `COAST_ENTRIES`.

    A body is (x, y, vx, vy, yaw, yaw_rate) in the world frame, each a float or an array. Its
    velocity turns with it but need not point along its heading. The yaw is not wrapped.
    """
    x, y, vx, vy, yaw, rate = body
    half = 0.5 * dt * rate + 1e-30  # the offset keeps sin(h) / h defined
    half_turn = math.e ** (1j * half)
    sinc = half_turn.imag / half
    chord, turn, velocity = half_turn * (dt * sinc), half_turn * half_turn, vx + 1j * vy
    shift, turned = chord * velocity, turn * velocity
    bend = velocity * half_turn * ((half_turn.real - sinc) / half + 1j * sinc) * (0.5 * dt * dt)
    return (
        x + shift.real, y + shift.imag, turned.real, turned.imag, yaw + dt * rate, rate,
        chord.real, -chord.imag, bend.real,
        chord.imag, chord.real, bend.imag,
        turn.real, -turn.imag, -dt * turned.imag,
        turn.imag, turn.real, dt * turned.real,
        dt,
    )  # fmt: skip


@lru_cache(maxsize=64)
def coast_noise_terms(linear: float, angular: float, dt: float) -> tuple[float, ...]:
    """The `COAST_NOISE_ENTRIES` of the covariance that white accelerations add in `dt`."""
    a, b, half, third = linear * linear * dt, angular * angular * dt, dt / 2, dt * dt / 3
    return (a * third, a * half, a * half, a) * 2 + (b * third, b * half, b * half, b)


def coast(bodies: Array, dt: float | Array) -> tuple[Array, Array]:
    """`coast_terms` for bodies (k, 6): the moved bodies and the (k, 6, 6) Jacobian."""
    terms = np.array(coast_terms(list(bodies.T), dt + np.zeros(len(bodies)))).T
    jacobian = np.tile(np.eye(6), (len(bodies), 1, 1))
    jacobian[:, COAST_ENTRIES[:, 0], COAST_ENTRIES[:, 1]] = terms[:, 6:]
    return terms[:, :6], jacobian


def coast_noise(linear: float, angular: float, dt: float) -> Array:
    noise = np.zeros((6, 6))
    noise[tuple(COAST_NOISE_ENTRIES.T)] = coast_noise_terms(linear, angular, dt)
    return noise


def coasted(states: Array, covariances: Array, noises: Array, dt: float) -> tuple[Array, Array]:
    """The states (k, 6) and covariances of `TrackedObject`s after `dt`, given their noises."""
    moved, jacobians = coast(states[:, np.argsort(BODY_ORDER)], dt)
    moved[:, 4] = wrap(moved[:, 4])
    jacobians = jacobians[:, BODY_ORDER][:, :, BODY_ORDER]
    units = np.array([square(coast_noise(*unit, dt), BODY_ORDER) for unit in ((1, 0), (0, 1))])
    added = np.tensordot(noises**2, units, axes=1)
    return moved[:, BODY_ORDER], jacobians @ covariances @ jacobians.transpose(0, 2, 1) + added


def predicted_paths(
    objects: Sequence[TrackedObject], step: float, count: int
) -> tuple[Array, Array]:
    """Each object's poses (k, count, 3) and covariances (k, count, 3, 3), every `step` seconds."""
    states = np.reshape([each.state for each in objects], (-1, 6))
    covariances = np.reshape([each.covariance for each in objects], (-1, 6, 6))
    noises = np.reshape([each.motion_noise for each in objects], (-1, 2))
    straight = np.array([not each.heading_known for each in objects], dtype=bool)
    covariances[straight, 5, 5] = noises[straight, 1] = 0.0  # an unknown yaw rate bends no path
    poses, spreads = np.empty((len(states), count, 3)), np.empty((len(states), count, 3, 3))
    for index in range(count):
        states, covariances = coasted(states, covariances, noises, step)
        poses[:, index], spreads[:, index] = states[:, :3], covariances[:, :3, :3]
    return poses, spreads
