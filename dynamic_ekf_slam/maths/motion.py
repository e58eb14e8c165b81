"""How the ego and the objects move, with Jacobians. Leading dimensions broadcast.

Symbols are those of Chiu, "SLAM Backends with Objects in Motion". The `_floats` forms take and
give flat tuples: for one pose, a NumPy call costs as much as thirty float operations.
"""

import math
from collections.abc import Sequence
from typing import Any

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


def coast_floats(
    body: Sequence[Any], dt: Any, rolls: float = 1.0
) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
    """A body after `dt` at constant twist in its own frame, and the Jacobian.

    Its velocity turns with it, unless `rolls` is 0, but need not point along its heading. The yaw
    is not wrapped.
    """
    x, y, vx, vy, yaw, rate = body
    half = 0.5 * dt * rate * rolls + 1e-30  # the offset keeps sin(h) / h defined
    half_turn = math.e ** (1j * half)
    sinc = half_turn.imag / half
    chord, turn, velocity = half_turn * (dt * sinc), half_turn * half_turn, vx + 1j * vy
    shift, after = chord * velocity, turn * velocity
    bend = (
        velocity
        * half_turn
        * ((half_turn.real - sinc) / half + 1j * sinc)
        * (0.5 * dt * dt * rolls)
    )
    swing = 1j * dt * rolls * after
    jacobian = (
        1.0, 0.0, chord.real, -chord.imag, 0.0, bend.real,
        0.0, 1.0, chord.imag,  chord.real, 0.0, bend.imag,
        0.0, 0.0,  turn.real,  -turn.imag, 0.0, swing.real,
        0.0, 0.0,  turn.imag,   turn.real, 0.0, swing.imag,
        0.0, 0.0,        0.0,         0.0, 1.0, dt,
        0.0, 0.0,        0.0,         0.0, 0.0, 1.0,
    )  # fmt: skip
    return (x + shift.real, y + shift.imag, after.real, after.imag, yaw + dt * rate, rate), jacobian


def coast(bodies: Array, dt: float | Array, rolls: Any = 1.0) -> tuple[Array, Array]:
    """`coast_floats` on columns: bodies (k, 6) after `dt`, and the (k, 6, 6) Jacobian."""
    moved, entries = coast_floats(list(bodies.T), dt + np.zeros(len(bodies)), rolls)
    jacobian = np.empty((len(entries), len(bodies)))
    for index, entry in enumerate(entries):
        jacobian[index] = entry
    return np.array(moved).T, jacobian.T.reshape(-1, 6, 6)


def coast_noise_floats(linear: float, angular: float, dt: float) -> Floats:
    """The covariance that white accelerations of these densities add to a body in `dt`."""
    v, w = linear * linear * dt, angular * angular * dt
    pv, pp, tw, tt = v * dt / 2, v * dt * dt / 3, w * dt / 2, w * dt * dt / 3
    return (
         pp, 0.0,  pv, 0.0, 0.0, 0.0,
        0.0,  pp, 0.0,  pv, 0.0, 0.0,
         pv, 0.0,   v, 0.0, 0.0, 0.0,
        0.0,  pv, 0.0,   v, 0.0, 0.0,
        0.0, 0.0, 0.0, 0.0,  tt,  tw,
        0.0, 0.0, 0.0, 0.0,  tw,   w,
    )  # fmt: skip


def coast_noise(linear: float, angular: float, dt: float) -> Array:
    return np.reshape(coast_noise_floats(linear, angular, dt), (6, 6))
