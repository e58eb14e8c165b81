"""The paper's models of an object as a set of features in rigid motion, with Jacobians."""

import numpy as np

from .geometry import Array, as_complex, rotation, wrap
from .sensing import locate, observe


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
