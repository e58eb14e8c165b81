"""The steps that both filters share: propagation, feature augmentation and sightings."""

import cmath
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from ..data import Motion
from ..geometry import Array, Pose, as_matrix, compose, rotation
from ..models import carried_by
from .gaussian import EGO, Gaussian, Innovation

_NO_MEMORY = np.zeros((3, 3))


def move_ego(state: Gaussian, motion: Motion) -> None:
    """State propagation with g(x) = x ∘ u: `models.propagate`, written out for one pose."""
    start = state.pose
    end = compose(start, motion.step)
    c, s = math.cos(start[2]), math.sin(start[2])
    by_pose = (1.0, 0.0, start[1] - end[1], 0.0, 1.0, end[0] - start[0], 0.0, 0.0, 1.0)
    by_step = (c, -s, 0.0, s, c, 0.0, 0.0, 0.0, 1.0)
    jacobian, turn = np.array(by_pose + by_step).reshape(2, 3, 3)
    state.transform(EGO, np.array(end), jacobian, turn @ motion.covariance @ turn.T)


def place_ego(state: Gaussian, pose: Pose, covariance: Array) -> None:
    state.transform(EGO, np.array(pose), _NO_MEMORY, covariance)


def add_features(state: Gaussian, keys: Sequence[Hashable], seen: Array, noise: Array) -> None:
    """Feature augmentation: append ℓ(x, z) for sightings (k, 2) with covariances (k, 2, 2)."""
    x, y, yaw = state.pose
    turn = rotation(yaw)
    arms = seen.view(complex)[:, 0] * cmath.exp(1j * yaw)
    positions = (arms + complex(x, y)).view(float)
    state.add(keys, positions, EGO, carried_by(arms).reshape(-1, 3), turn @ noise @ turn.T, True)


@dataclass(slots=True)
class Carriers:
    """The bodies that the last sightings of a scan are fixed to.

    `rows` (b, 3) are the state rows of each body's x, y and yaw; `index` gives each sighting's body.
    """

    rows: Array
    index: Array


def sightings(
    state: Gaussian, cells: Array, seen: Array, noise: Array, carriers: Carriers | None = None
) -> Innovation:
    """Linearise z = h(x, f) for features in `cells`: world points first, then body-fixed ones.

    Each residual is turned into the frame that holds its feature. That leaves the update as it is,
    and makes the Jacobian by the feature the identity.
    """
    x, y, yaw = state.pose
    ego, heading = complex(x, y), cmath.exp(1j * yaw)
    features = state.mean.view(complex)[cells]
    measured = seen.view(complex)[:, 0] * heading
    own = (2 * cells[:, None] + _PAIR).ravel()

    # The Jacobian is built transposed, with each sighting's two rows as one complex number.
    if carriers is None:
        arms = features - ego
        jacobian = np.empty((3, len(cells)), dtype=complex)
        jacobian[:2], jacobian[2] = _BY_EGO_POSITION, -1j * arms
        turn = rotation(yaw)
        residual, noise = (measured - arms).view(float), turn @ noise @ turn.T
        return state.innovation(own, EGO, jacobian.view(float).T, residual, noise)

    index, first = carriers.index, len(cells) - len(carriers.index)
    bodies = state.mean[carriers.rows]
    into_frame = np.ones(len(cells), dtype=complex)
    into_frame[first:] = np.exp(-1j * bodies[:, 2])[index]
    from_ego = np.full(len(cells), -ego)
    from_ego[first:] += bodies[:, :2].view(complex)[index, 0]
    arms = features + from_ego * into_frame

    jacobian = np.zeros((1 + len(bodies), 3, len(cells)), dtype=complex)
    by_ego = jacobian[0]
    by_ego[:2], by_ego[2] = _BY_EGO_POSITION * into_frame, -1j * arms
    by_body = -by_ego[:, first:]
    by_body[2] = 1j * features[first:]
    jacobian[index + 1, :, np.arange(first, len(cells))] = by_body.T

    turn = as_matrix(into_frame * heading)
    return state.innovation(
        own,
        np.concatenate([_EGO_ROWS, carriers.rows.ravel()]),
        jacobian.reshape(-1, len(cells)).view(float).T,
        (measured * into_frame - arms).view(float),
        turn @ noise @ turn.transpose(0, 2, 1),
    )


_PAIR = np.array([0, 1])
_EGO_ROWS = np.arange(3)
_BY_EGO_POSITION = np.array([[-1], [-1j]])
