"""The sensor models applied to a state: linearising sightings, and starting what is new."""

import cmath
from collections.abc import Hashable, Sequence
from functools import lru_cache

import numpy as np

from ..maths.geometry import IDENTITY, Array, as_matrix, as_pose, rotation, wrap
from ..maths.sensing import held_jacobian, holder_terms, relative_pose, world_jacobian
from ..step_input import CheckedBox
from .gaussian import Gaussian, Noise
from .innovation import Innovation
from .variable import Variable


def sight_landmarks(state: Gaussian, cells: Array, seen: Array, noise: Noise) -> Innovation:
    """Linearise z = h(x, f) for sightings (k, 2) of the landmarks in `cells`."""
    x, y, yaw = state.pose
    turn, arms = cmath.rect(1.0, yaw), state.points(cells) - complex(x, y)
    residual = seen.view(complex).ravel() * turn - arms
    innovation = state.innovation(
        state.ego.rows, world_jacobian(arms), residual.view(float), _turned(noise, yaw), cells
    )
    innovation.turns = turn
    return innovation


def sight_points(
    state: Gaussian,
    cells: Array,
    seen: Array,
    noise: Noise,
    bodies: Sequence[Variable],
    holders: Array,
) -> Innovation:
    """The same for points that `holders` (k,) says lie on one of the `bodies`, or at −1 on none.

    The cells must have been looked up since the state's `lead` was.
    """
    lead, ego, points = state.lead(), state.pose, state.points(cells)
    values: list[complex] = []
    for body in bodies:
        values += holder_terms(ego, state.mean[body.pose_rows].tolist())
    values += holder_terms(ego, IDENTITY)
    terms = (
        np.fromiter(values, complex, len(values)).reshape(len(bodies) + 1, -1).T.take(holders, 1)
    )
    turns, residual = terms[0], seen.view(complex).ravel() * terms[0] - (points + terms[1])
    # One row more takes the Jacobian by the world's own pose, and is cut off.
    jacobian = np.zeros((lead.stop + 1, len(cells)), dtype=complex)
    rows = _pose_rows(state.ego.pose_at, tuple(body.pose_at for body in bodies), lead.stop)
    jacobian.put(
        rows.take(holders, 1) * len(cells) + np.arange(len(cells)), held_jacobian(terms[2:], points)
    )
    if not isinstance(noise, float):
        turn = as_matrix(turns)
        noise = turn @ noise @ turn.transpose(0, 2, 1)
    innovation = state.innovation(
        lead, jacobian[lead].view(float).T, residual.view(float), noise, cells
    )
    innovation.turns = turns
    return innovation


@lru_cache(maxsize=64)
def _pose_rows(ego: tuple[int, ...], bodies: tuple[tuple[int, ...], ...], nowhere: int) -> Array:
    """(6, holders): the rows of the ego's pose and then of each holder's, with the world last."""
    return np.array([ego + holder for holder in (*bodies, (nowhere,) * 3)]).T.copy()


def expect(state: Gaussian, keys: Sequence[Hashable]) -> tuple[Array, Array, Array]:
    """Where world points should be seen, in the world's axes; H P Hᵀ of that; and H P."""
    cells = np.fromiter(map(state.cells.__getitem__, keys), np.intp, len(keys))
    arms = state.points(cells) - complex(*state.pose[:2])
    return arms, *state.project(state.ego.rows, world_jacobian(arms), cells)


def sight_boxes(
    state: Gaussian, boxes: Sequence[CheckedBox], bodies: Sequence[Variable], noise: Array
) -> Innovation:
    """Linearise each box against its body."""
    lead = state.lead()
    rows = np.array([body.pose_rows for body in bodies])
    expected, by_ego, by_body = relative_pose(state.mean[state.ego.rows], state.mean[rows])
    jacobian = np.zeros((len(boxes), 3, lead.stop))
    jacobian[..., state.ego.rows] = by_ego
    np.put_along_axis(jacobian, rows[:, None, :].repeat(3, axis=1), by_body, axis=2)
    residual = np.array([box.pose for box in boxes]) - expected
    residual[:, 2] = wrap(residual[:, 2]) * [box.oriented for box in boxes]
    return state.innovation(lead, jacobian.reshape(-1, lead.stop), residual.ravel(), noise)


def add_points(
    state: Gaussian,
    keys: Sequence[Hashable],
    seen: Array,
    noise: Noise,
    body: Variable | None = None,
) -> None:
    """Feature augmentation: append ℓ(x, z) for sightings (k, 2), in the world or on a body."""
    ego, seen = state.pose, seen.view(complex).ravel()
    # ℓ undoes h, whose Jacobian by the point is the identity.
    if body is None:
        arms = seen * cmath.rect(1.0, ego[2])
        points, jacobian = arms + complex(ego[0], ego[1]), -world_jacobian(arms)
        state.add(
            keys,
            points.view(float),
            state.ego.rows,
            jacobian,
            _turned(noise, ego[2]),
            in_world=True,
        )
        return
    holder = as_pose(state.mean[body.pose_rows])
    turn, offset, *at_origin = holder_terms(ego, holder)
    points, given = seen * turn - offset, np.array(state.ego.pose_at + body.pose_at)
    jacobian = -held_jacobian(np.array(at_origin)[:, None], points).view(float).T
    state.add(
        keys,
        points.view(float),
        given,
        jacobian,
        _turned(noise, ego[2] - holder[2]),
        in_world=False,
    )


def _turned(noise: Noise, yaw: float) -> Noise:
    if isinstance(noise, float):
        return noise
    turn = rotation(yaw)
    return turn @ noise.dot(turn.T)
