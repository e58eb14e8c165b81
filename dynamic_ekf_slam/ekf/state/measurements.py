"""The sensor models applied to a state: linearising sightings, and starting what is new."""

import cmath
from collections.abc import Hashable, Sequence
from functools import lru_cache

import numpy as np

from ...maths.geometry import IDENTITY, Array, as_matrix, as_pose, rotation, wrap
from ...maths.sensing import held_jacobian, holder_terms, relative_pose, world_jacobian
from ...step_input import CheckedBox
from .gaussian import Gaussian, Noise, Rows
from .innovation import Innovation
from .variable import Variable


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
    innovation = state.innovation(
        pose, world_jacobian(arms), residual.view(float), _turned(noise, yaw), cells
    )
    innovation.turns = turn
    return innovation


def sight_points(
    state: Gaussian,
    cells: Array,
    seen: Array,
    noise: Noise,
    bodies: Sequence[Variable],
    holders: tuple[int, ...],
) -> Innovation:
    """The same for points that `holders` says lie on one of the `bodies`, or at −1 on none.

    The cells must have been looked up since the state's `lead` was.
    """
    lead, ego, points = state.lead(), state.pose, state.points(cells)
    moving, poses = state.mean[lead].tolist(), tuple([body.pose_at for body in bodies])
    values: list[complex] = []
    for x, y, yaw in poses:
        values += holder_terms(ego, (moving[x], moving[y], moving[yaw]))
    values += holder_terms(ego, IDENTITY)
    picks, places = _places(state.ego.pose_at, poses, holders, lead.stop)
    terms = np.fromiter(values, complex, len(values)).take(picks)
    turns = terms[0]
    residual = seen.view(complex).ravel() * turns - (points + terms[1])
    # One row more takes the Jacobian by the world's own pose, and is cut off.
    jacobian = np.zeros((lead.stop + 1, len(cells)), dtype=complex)
    jacobian.put(places, held_jacobian(terms[2:], points))
    if not isinstance(noise, float):
        turn = as_matrix(turns)
        noise = turn @ noise @ turn.transpose(0, 2, 1)
    innovation = state.innovation(
        lead, jacobian[lead].view(float).T, residual.view(float), noise, cells
    )
    innovation.turns = turns
    return innovation


@lru_cache(maxsize=64)
def _places(
    ego: tuple[int, ...],
    bodies: tuple[tuple[int, ...], ...],
    holders: tuple[int, ...],
    nowhere: int,
) -> tuple[Array, Array]:
    """Flat places: (8, k) of each point's `holder_terms`, and (6, k) of its Jacobian's entries."""
    rows = np.array([ego + holder for holder in (*bodies, (nowhere,) * 3)])[holders, :].T
    picks = np.arange(8 * (len(bodies) + 1)).reshape(-1, 8)[holders, :].T
    return picks.copy(), (rows * len(holders) + np.arange(len(holders))).copy()


def expect(state: Gaussian, keys: Sequence[Hashable]) -> tuple[Array, Array]:
    """Where world points should be seen, in the world's axes, and H P Hᵀ of that."""
    cells = state.cells_of(keys)
    arms = state.points(cells) - complex(*state.pose[:2])
    return arms, state.project(state.ego.rows, world_jacobian(arms), cells)[0]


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
