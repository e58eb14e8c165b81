"""Where tracked objects will be."""

from collections.abc import Sequence

import numpy as np

from ..data import TrackedObject
from ..maths.geometry import Array, wrap
from ..maths.linalg import square
from ..maths.motion import BODY_ORDER, coast, coast_noise


def coasted(
    states: Array, covariances: Array, noises: Array, dt: float, rolls: Array | float = 1.0
) -> tuple[Array, Array]:
    """The states (k, 6) and covariances of `TrackedObject`s after `dt`, given their noises."""
    moved, jacobians = coast(states[:, np.argsort(BODY_ORDER)], dt, rolls)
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
    rolls = np.array([each.rolls for each in objects], dtype=float)
    poses, spreads = np.empty((len(states), count, 3)), np.empty((len(states), count, 3, 3))
    for index in range(count):
        states, covariances = coasted(states, covariances, noises, step, rolls)
        poses[:, index], spreads[:, index] = states[:, :3], covariances[:, :3, :3]
    return poses, spreads
