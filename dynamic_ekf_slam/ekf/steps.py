"""The steps that both filters share: propagation, feature augmentation and sightings.

They are the models g, ℓ and h arranged for speed. A NumPy call costs as much as thirty float
operations in Python, so what is per pose is worked out in floats, and what is per feature in a few
calls over the whole scan. Bodies, where there are any, follow the ego in the state.
"""

import cmath
import math
from collections.abc import Hashable, Sequence
from functools import cache, lru_cache

import numpy as np

from ..data import Motion
from ..geometry import Array, Pose, as_matrix, compose, rotation, turned
from ..models import COAST_ENTRIES, COAST_NOISE_ENTRIES, coast_noise_terms, coast_terms
from .gaussian import EGO, Gaussian, Innovation, Noise

FIRST_BODY = 4
"""The row of the first body. Each takes six."""


def propagate(
    state: Gaussian, motion: Motion, dt: float = 0.0, bodies: Sequence[tuple[float, float]] = ()
) -> None:
    """Move the ego by x ∘ u, and let the bodies, given by their motion noise, coast for `dt`."""
    size = FIRST_BODY + 6 * len(bodies)
    mean = state.mean[:size].tolist()
    end = compose(mean, motion.step)
    xx, xy, xt, yy, yt, tt = turned(motion.noise, mean[2])
    values = [*end, mean[1] - end[1], end[0] - mean[0], xx, xy, xt, xy, yy, yt, xt, yt, tt]
    for index, (linear, angular) in enumerate(bodies):
        values += coast_terms(mean[(row := FIRST_BODY + 6 * index) : row + 6], dt)
        values += coast_noise_terms(linear, angular, dt)
    template, places = _propagation_layout(size)
    packed = template.copy()
    packed.put(places, np.fromiter(values, float))
    state.transform(slice(size), packed[0], packed[1 : size + 1], packed[size + 1 :])


@cache
def _propagation_layout(size: int) -> tuple[Array, Array]:
    """The mean, the Jacobian and the noise stacked in one array, and where each value goes."""
    jacobian, noise = np.array([1, 0]), np.array([size + 1, 0])
    places = [[(0, i) for i in range(3)], [(1, 2), (2, 2)], np.argwhere(np.ones((3, 3))) + noise]
    for row in range(FIRST_BODY, size, 6):
        places.append([(0, row + i) for i in range(6)])
        places += [COAST_ENTRIES + row + jacobian, COAST_NOISE_ENTRIES + row + noise]
    return np.eye(2 * size + 1, size, -1), np.concatenate(places) @ (size, 1)


def place_ego(state: Gaussian, pose: Pose, covariance: Array) -> None:
    state.transform(EGO, np.array(pose), np.zeros((3, 3)), covariance)


def add_features(state: Gaussian, keys: Sequence[Hashable], seen: Array, noise: Noise) -> None:
    """Feature augmentation: append ℓ(x, z) = p + R z for sightings (k, 2)."""
    x, y, yaw = state.pose
    c, s = math.cos(yaw), math.sin(yaw)
    # Each coordinate of ℓ, followed by its row of ∂ℓ/∂x, is affine in z.
    affine = np.array((
        c, 0.0, 0.0, -s, s, 0.0, 0.0, c,
        -s, 0.0, 0.0, -c, c, 0.0, 0.0, -s,
        x, 1.0, 0.0, 0.0, y, 0.0, 1.0, 0.0,
    )).reshape(3, 8)  # fmt: skip
    rows = (seen.dot(affine[:2]) + affine[2]).reshape(-1, 4)
    state.add(keys, rows[:, 0], EGO, rows[:, 1:], _in_world(noise, yaw), True)


def sightings(
    state: Gaussian,
    cells: Array,
    seen: Array,
    noise: Noise,
    frames: Sequence[int] = (),
    bodies: int = 0,
) -> Innovation:
    """Linearise z = h(x, f) for the features in `cells`.

    `frames` says what holds each: 0 is the world and i the i-th of the `bodies`. Each residual is
    turned into that frame, which changes no result and makes the Jacobian by the feature the
    identity. The rest of the Jacobian is built transposed, a sighting's two rows as one complex.
    """
    size = FIRST_BODY + 6 * bodies
    mean = state.mean[:size].tolist()
    ego, heading = complex(mean[0], mean[1]), cmath.rect(1.0, mean[2])
    features, measured = state.mean.view(complex).take(cells), seen.view(complex).ravel()
    if not bodies:
        arms = features - ego
        jacobian = _by_ego_position(len(cells)).copy()
        jacobian[2] = arms * -1j
        residual = (measured * heading - arms).view(float)
        return state.innovation(
            EGO, jacobian.view(float).T, residual, _in_world(noise, mean[2]), cells
        )

    # A column for each frame: the Jacobian of a point at its origin, then how the ego lies in it.
    values = [-1.0, -1j, 1j * ego, -ego, heading]
    for row in range(FIRST_BODY, size, 6):
        back = cmath.rect(1.0, -mean[row + 4])
        origin = back * (complex(mean[row], mean[row + 1]) - ego)
        values += (-back, -1j * back, -1j * origin, back, 1j * back, origin, back * heading)
    template, places = _sighting_layout(size)
    table = template.copy()
    table.put(places, np.fromiter(values, complex))
    table = table.take(frames, 1)
    jacobian = table[:size] * features
    jacobian += table[size:-2]
    residual = measured * table[-1] - (features + table[-2])
    if not isinstance(noise, float):
        turn = as_matrix(table[-1])
        noise = turn @ noise @ turn.transpose(0, 2, 1)
    return state.innovation(slice(size), jacobian.view(float).T, residual.view(float), noise, cells)


@lru_cache(maxsize=64)
def _by_ego_position(count: int) -> Array:
    return np.array([[-1], [-1j], [0]]).repeat(count, axis=1)


@cache
def _sighting_layout(size: int) -> tuple[Array, Array]:
    """The table of `sightings` under the Jacobian's part that grows with the feature's offset."""
    rows = range(FIRST_BODY, size, 6)
    template = np.zeros((2 * size + 2, 1 + len(rows)), dtype=complex)
    template[2] = -1j
    places = [(size + i, 0) for i in (0, 1, 2, size, size + 1)]
    for frame, row in enumerate(rows, 1):
        template[row + 4, frame] = 1j
        places += [(size + i, frame) for i in (0, 1, 2, row, row + 1, size, size + 1)]
    return template, np.array(places) @ (template.shape[1], 1)


def _in_world(noise: Noise, yaw: float) -> Noise:
    if isinstance(noise, float):
        return noise
    turn = rotation(yaw)
    return turn @ noise.dot(turn.T)
