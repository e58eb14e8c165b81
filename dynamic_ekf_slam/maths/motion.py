"""How the ego and the objects move, with Jacobians. Leading dimensions broadcast.

Symbols are those of Chiu, "SLAM Backends with Objects in Motion". The `_floats` forms take and
give flat tuples: for one pose, a NumPy call costs as much as thirty float operations.
"""

import math

import numpy as np

from .geometry import Array, Pose, Upper, compose, turned, wrap
from .sensing import locate

Floats = tuple[float, ...]
"""A vector, or a matrix row by row."""

BODY_POSE, BODY_TWIST = np.array([0, 1, 4]), np.array([2, 3, 5])
"""A body is (x, y, vx, vy, yaw, yaw_rate) in the world frame: vectors stay in pairs."""

BODY_ORDER = np.concatenate([BODY_POSE, BODY_TWIST])
"""Picks `TrackedObject.state` (x, y, yaw, vx, vy, yaw_rate) out of a body."""

INITIAL_YAW_RATE_STD = 0.5
"""rad/s that a new object may turn at: a car at a junction."""

FREE_TWIST_STD, FREE_ACCELERATION = (3.0, 1.5, 0.6), (1.5, 0.6, 0.8)
"""Of a robot without odometry: its first twist, and the change of that in 1 s (m/s and rad/s)."""

OFF_COURSE = 0.2, 0.5
"""m/s sideways and rad/s, of a robot that is taken to head where it goes."""

_SLACK, _SLACK_BY_WAY, _SLACK_BY_TURN = 0.03, 0.1, 0.2


def propagate(pose: Array, step: Array) -> tuple[Array, Array, Array]:
    """g(x, u) = x ∘ u for a step in the body frame, ∂g/∂x and ∂g/∂u."""
    position, position_by_pose, turn = locate(pose, step[..., :2])
    yaw = wrap(pose[..., 2:] + step[..., 2:])
    by_pose, by_step = np.zeros((2, *position.shape[:-1], 3, 3))
    by_pose[..., :2, :] = position_by_pose
    by_step[..., :2, :2] = turn
    by_pose[..., 2, 2] = by_step[..., 2, 2] = 1.0
    return np.concatenate([position, yaw], axis=-1), by_pose, by_step


def propagate_floats(pose: Pose, step: Pose, noise: Upper) -> tuple[Pose, Floats, Floats]:
    """`propagate` for one pose: g, ∂g/∂x, and the step's noise carried through ∂g/∂u."""
    end = compose(pose, step)
    xx, xy, xt, yy, yt, tt = turned(noise, pose[2])
    by_pose = (
        1.0, 0.0, pose[1] - end[1],
        0.0, 1.0, end[0] - pose[0],
        0.0, 0.0, 1.0,
    )  # fmt: skip
    return end, by_pose, (xx, xy, xt, xy, yy, yt, xt, yt, tt)


def step_slack(step: Pose) -> Pose:
    """The standard deviations of a step's error where real odometry lags, stalls or catches up."""
    position = _SLACK + _SLACK_BY_WAY * math.hypot(step[0], step[1])
    return position, position, position + _SLACK_BY_TURN * abs(step[2])


def chain_noise(first: Upper, yaw: float, moved: complex, second: Upper) -> Upper:
    """The noise after a further step, F Σ₁ Fᵀ + R Σ₂ Rᵀ, which starts at `yaw` and has `moved`."""
    u, v = -moved.imag, moved.real
    xx, xy, xt, yy, yt, tt = first
    added = turned(second, yaw)
    return (
        added[0] + xx + 2 * u * xt + u * u * tt,
        added[1] + xy + u * yt + v * xt + u * v * tt,
        added[2] + xt + u * tt,
        added[3] + yy + 2 * v * yt + v * v * tt,
        added[4] + yt + v * tt,
        added[5] + tt,
    )


def coast(bodies: Array, dt: float | Array, rolls: Array | float = 1.0) -> tuple[Array, Array]:
    """Bodies (k, 6) after `dt` at constant twist in their own frames, and the Jacobians (k, 6, 6).

    A velocity turns with its body, unless `rolls` is 0, but need not point along its heading. The
    yaw is not wrapped.
    """
    moved, turning = np.array(bodies, order="C"), dt * rolls
    vectors, rates = moved.view(complex), moved[:, 5]
    half = 0.5 * turning * rates + 1e-30  # the offset keeps sin(h) / h defined
    half_turn = np.exp(1j * half)
    sinc = half_turn.imag / half
    chord, turn, velocity = half_turn * (dt * sinc), half_turn * half_turn, vectors[:, 1].copy()
    vectors[:, 0] += chord * velocity
    vectors[:, 1] *= turn
    moved[:, 4] += dt * rates

    # Transposed, so that each column's pairs of rows are complex numbers.
    jacobians = np.zeros((len(moved), 6, 6))
    jacobians.reshape(-1, 36)[:, ::7], jacobians[:, 5, 4] = 1.0, dt
    columns = jacobians.view(complex)
    columns[:, 2, 0], columns[:, 2, 1] = chord, turn
    columns[:, 3, :2] = 1j * columns[:, 2, :2]
    bend = half_turn * ((half_turn.real - sinc) / half + 1j * sinc)
    columns[:, 5, 0], columns[:, 5, 1] = (
        0.5 * dt * turning * bend * velocity,
        1j * turning * vectors[:, 1],
    )
    return moved, jacobians.swapaxes(1, 2)


def coast_noise(linear: float, angular: float, dt: float) -> Array:
    """The covariance that white accelerations of these densities add to a body in `dt`."""
    v, w = linear * linear * dt, angular * angular * dt
    pv, pp, tw, tt = v * dt / 2, v * dt * dt / 3, w * dt / 2, w * dt * dt / 3
    return np.array((
         pp, 0.0,  pv, 0.0, 0.0, 0.0,
        0.0,  pp, 0.0,  pv, 0.0, 0.0,
         pv, 0.0,   v, 0.0, 0.0, 0.0,
        0.0,  pv, 0.0,   v, 0.0, 0.0,
        0.0, 0.0, 0.0, 0.0,  tt,  tw,
        0.0, 0.0, 0.0, 0.0,  tw,   w,
    )).reshape(6, 6)  # fmt: skip
