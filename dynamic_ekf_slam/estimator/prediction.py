"""Where tracked objects will be."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ..data import TrackedObject
from ..maths.geometry import Array, wrap
from ..maths.linalg import square
from ..maths.motion import BODY_ORDER, coast, coast_noise


def coasted(
    states: Array, covariances: Array, noises: Array, dt: float, rolls: Array | float = 1.0
) -> tuple[Array, Array]:
    """The states (k, 6) and covariances of `TrackedObject`s after `dt`, given their noises."""
    moved, jacobians = _coast(states, dt, rolls)
    return moved, jacobians @ covariances @ jacobians.transpose(0, 2, 1) + _added(noises, dt)


def _coast(states: Array, dt: Array | float, rolls: Array | float) -> tuple[Array, Array]:
    moved, jacobians = coast(states[:, np.argsort(BODY_ORDER)], dt, rolls)
    moved[:, 4] = wrap(moved[:, 4])
    return moved[:, BODY_ORDER], jacobians[:, BODY_ORDER][:, :, BODY_ORDER]


def _added(noises: Array, dt: float) -> Array:
    return (noises**2 @ _unit_noises(dt)).reshape(-1, 6, 6)


@lru_cache(maxsize=8)
def _unit_noises(dt: float) -> Array:
    units = [square(coast_noise(*unit, dt), BODY_ORDER) for unit in ((1, 0), (0, 1))]
    return np.reshape(units, (2, 36))


def predicted_paths(
    objects: Sequence[TrackedObject], step: float, count: int
) -> tuple[Array, Array]:
    """Each object's poses (k, count, 3) and covariances (k, count, 3, 3), every `step` seconds."""
    states = np.reshape([each.state for each in objects], (-1, 6))
    covariances = np.reshape([each.covariance for each in objects], (-1, 6, 6))
    noises = np.reshape([each.motion_noise for each in objects], (-1, 2))
    straight = np.array([not each.heading_known for each in objects], dtype=bool)
    covariances[straight, 5, 5] = noises[straight, 1] = 0.0  # an unknown yaw rate bends no path
    rolls = np.array([each.rolls for each in objects], dtype=float)
    # Coasting is exact, so the start of every step can be found at once.
    shape, rolls = (len(states), count), np.repeat(rolls, count)
    times = np.tile(step * np.arange(count), len(states))
    starts, _ = _coast(np.repeat(states, count, axis=0), times, rolls)
    ends, jacobians = _coast(starts, step, rolls)
    added, spreads = _added(noises, step), np.empty((*shape, 3, 3))
    for index, jacobian in enumerate(jacobians.reshape(*shape, 6, 6).swapaxes(0, 1)):
        covariances = jacobian @ covariances @ jacobian.transpose(0, 2, 1) + added
        spreads[:, index] = covariances[:, :3, :3]
    return ends.reshape(*shape, 6)[..., :3], spreads
