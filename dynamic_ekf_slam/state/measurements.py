"""The sensor models applied to a state: linearising sightings, and starting what is new."""

import cmath
from collections.abc import Hashable, Sequence

import numpy as np

from ..maths.geometry import Array, rotation
from ..maths.sensing import world_jacobian
from .gaussian import Gaussian, Noise, Rows
from .innovation import Innovation


def sight_landmarks(
    state: Gaussian, cells: Array, seen: Array, noise: Noise, pose: Rows | None = None
) -> Innovation:
    """Linearise z = h(x, f) for sightings (k, 2) of the landmarks in `cells`.

    They are seen from the ego, or from the `pose` in these rows.
    """
    pose = state.ego.rows if pose is None else pose
    x, y, yaw = state.mean[pose].tolist()
    turn, arms = cmath.rect(1.0, yaw), state.points(cells) - complex(x, y)
    residual = seen.view(complex).ravel() * turn - arms
    return state.innovation(
        pose, world_jacobian(arms), residual.view(float), _turned(noise, yaw), cells
    )


def add_points(state: Gaussian, keys: Sequence[Hashable], seen: Array, noise: Noise) -> None:
    """Feature augmentation: append ℓ(x, z) for sightings (k, 2)."""
    x, y, yaw = state.pose
    arms = seen.view(complex).ravel() * cmath.rect(1.0, yaw)
    # ℓ undoes h, whose Jacobian by the point is the identity.
    points, jacobian = (arms + complex(x, y)).view(float), -world_jacobian(arms)
    state.add(keys, points, state.ego.rows, jacobian, _turned(noise, yaw), in_world=True)


def _turned(noise: Noise, yaw: float) -> Noise:
    if isinstance(noise, float):
        return noise
    turn = rotation(yaw) if noise.ndim == 3 else np.kron(np.eye(len(noise) // 2), rotation(yaw))
    return turn @ noise.dot(turn.T)
