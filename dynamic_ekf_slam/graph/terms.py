"""The kinds of residual term. Each evaluates all the terms of its kind at once."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..maths.geometry import Array, wrap
from ..maths.motion import BODY_ORDER, coast
from ..maths.rigid_features import move_features, smoothness
from ..maths.sensing import observe, relative_pose


@dataclass(frozen=True)
class Term:
    """`evaluate(*variables, data)` takes arrays (k, size) for variables of these `sizes`.

    It returns the residuals (k, d) and a Jacobian (k, d, size) for each variable. The robust loss
    applies to `robust` terms, which are the measurements that can be wrong. It sets in at the χ²
    `outlying` if that is below its own threshold.
    """

    sizes: tuple[int, ...]
    evaluate: Callable[..., tuple[Array, ...]]
    robust: bool = False
    outlying: float = math.inf


def _identity(like: Array) -> Array:
    return np.broadcast_to(np.eye(like.shape[1]), (*like.shape, like.shape[1]))


def _pose_difference(a: Array, b: Array) -> Array:
    difference = a - b
    difference[:, 2] = wrap(difference[:, 2])
    return difference


def _vector_prior(value: Array, mean: Array) -> tuple[Array, ...]:
    return value - mean, _identity(value)


def _pose_prior(pose: Array, mean: Array) -> tuple[Array, ...]:
    return _pose_difference(pose, mean), _identity(pose)


def _sighting(ego: Array, point: Array, seen: Array) -> tuple[Array, ...]:
    expected, by_ego, by_point = observe(ego, point)
    return expected - seen, by_ego, by_point


def pose_between(before: Array, after: Array, step: Array) -> tuple[Array, ...]:
    expected, by_before, by_after = relative_pose(before, after)
    return _pose_difference(expected, step), by_before, by_after


def _additive_step(before: Array, after: Array, step: Array) -> tuple[Array, ...]:
    return _pose_difference(after - before, step), -_identity(before), _identity(after)


def _box(ego: Array, body: Array, box: Array) -> tuple[Array, ...]:
    residual, by_ego, by_body = pose_between(ego, body, box)
    residual[:, 2] = 0.5 * wrap(2 * residual[:, 2])  # a box may come flipped
    return residual, by_ego, by_body


def _body_sighting(ego: Array, body: Array, point: Array, seen: Array) -> tuple[Array, ...]:
    world, by_body, by_point, _ = move_features(body, point, np.zeros(2))
    residual, by_ego, by_world = _sighting(ego, world, seen)
    return residual, by_ego, by_world @ by_body, by_world @ by_point


def _rigidity(
    body_then: Array, then: Array, body: Array, now: Array, _: Array
) -> tuple[Array, ...]:
    """A feature keeps its place on its object: fₜ = Tₜ Tₛ⁻¹ fₛ, written in the object's frame."""
    old, by_body_then, by_then = observe(body_then, then)
    new, by_body, by_now = observe(body, now)
    return new - old, -by_body_then, -by_then, by_body, by_now


def smoothing(oldest: Array, previous: Array, newest: Array, gaps: Array) -> tuple[Array, ...]:
    return smoothness(oldest, previous, newest, gaps[:, 1] / gaps[:, 0])


def standing(before: Array, after: Array, _: Array) -> tuple[Array, ...]:
    return _additive_step(before, after, np.zeros(3))


def constant_twist(
    pose_before: Array, twist_before: Array, pose: Array, twist: Array, gaps: Array
) -> tuple[Array, ...]:
    """A twist is (vx, vy, yaw_rate) in the world frame."""
    bodies = np.empty((len(pose), 6))
    bodies[:, BODY_ORDER] = np.hstack([pose_before, twist_before])
    moved, jacobian = coast(bodies, gaps[:, 0])
    residual = _pose_difference(np.hstack([pose, twist]), moved[:, BODY_ORDER])
    before, now = -jacobian[:, BODY_ORDER][:, :, BODY_ORDER], _identity(residual)
    return residual, before[..., :3], before[..., 3:], now[..., :3], now[..., 3:]


@cache
def object_motion(founders: int) -> Term:
    """fₜ − gᵒ(ξ, f₀), over ξ, f₀, fₜ and the founders, whose centroid ξ turns about."""

    def evaluate(motion: Array, first: Array, now: Array, *rest: Array) -> tuple[Array, ...]:
        centre = np.mean(rest[:founders], axis=0)
        moved, by_motion, by_first, by_centre = move_features(motion, first, centre)
        by_founders = (-by_centre / founders,) * founders
        return now - moved, -by_motion, -by_first, _identity(now), *by_founders

    return Term((3, 2, 2) + (2,) * founders, evaluate)


@cache
def prior(size: int) -> Term:
    return Term((size,), _vector_prior)


@cache
def random_walk(size: int) -> Term:
    """xₜ − a xₛ. With the datum a below 1, it is a first-order Gauss-Markov process."""

    def evaluate(before: Array, now: Array, kept: Array) -> tuple[Array, ...]:
        return now - kept * before, -kept[..., None] * _identity(now), _identity(now)

    return Term((size, size), evaluate)


POSE_PRIOR = Term((3,), _pose_prior)
TWIST_PRIOR = prior(3)
BETWEEN = Term((3, 3), pose_between)
ADDITIVE_STEP = Term((3, 3), _additive_step)
SIGHTING = Term((3, 2), _sighting, robust=True)
BOX = Term((3, 3), _box, robust=True)
BODY_SIGHTING = Term((3, 3, 2), _body_sighting, robust=True)
RIGIDITY = Term((3, 2, 3, 2), _rigidity)
SMOOTHING = Term((3, 3, 3), smoothing)
