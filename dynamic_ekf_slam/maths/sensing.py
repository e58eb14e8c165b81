"""How the ego sees points and boxes, with Jacobians.

Leading dimensions broadcast, so one call serves a whole scan. Poses are (..., 3) and points
(..., 2). Symbols are those of Chiu, "SLAM Backends with Objects in Motion".
"""

import numpy as np

from .geometry import Array, as_complex, as_matrix, as_points, quarter_turn, wrap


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


def world_jacobian(arms: Array) -> Array:
    """R ∂h/∂x, (2k, 3), for points of the world at these complex offsets from the ego."""
    jacobian = np.empty((3, len(arms)), dtype=complex)
    jacobian[:2] = _BY_POSITION
    np.multiply(arms, -1j, out=jacobian[2])
    return jacobian.view(float).T


_BY_POSITION = np.array([[-1], [-1j]])
