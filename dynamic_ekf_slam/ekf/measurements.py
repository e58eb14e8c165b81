"""The sensor models applied to a state: linearising sightings, and starting what is new."""

from collections.abc import Hashable, Sequence

import numpy as np

from ..maths.geometry import IDENTITY, Array, as_matrix, as_pose, rotation, wrap
from ..maths.sensing import held_jacobian, holder_terms, relative_pose
from ..step_input import CheckedBox
from .gaussian import Gaussian, Noise
from .innovation import Innovation
from .variable import Variable


def sight_landmarks(state: Gaussian, cells: Array, seen: Array, noise: Noise) -> Innovation:
    """Linearise z = h(x, f) for sightings (k, 2) of the landmarks in `cells`."""
    ego, points = state.pose, state.points(cells)
    terms = holder_terms(ego, IDENTITY)
    residual = seen.view(complex).ravel() * terms[0] - (points + terms[1])
    jacobian = held_jacobian(np.array(terms[2:])[:, None], points)[:3]
    innovation = state.innovation(
        state.ego.rows, jacobian.view(float).T, residual.view(float), _turned(noise, ego[2]), cells
    )
    innovation.turns = terms[0]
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
    nowhere = lead.stop  # takes the Jacobian by the world's own pose, and is cut off
    rows = np.array([*(body.pose_rows for body in bodies), np.full(3, nowhere)])
    poses = [*state.mean.take(rows[:-1]).tolist(), IDENTITY]
    terms = np.array([holder_terms(ego, pose) for pose in poses]).T.take(holders, 1)
    turns, by_poses = terms[0], held_jacobian(terms[2:], points)
    residual = seen.view(complex).ravel() * turns - (points + terms[1])
    jacobian = np.zeros((nowhere + 1, len(cells)), dtype=complex)
    jacobian[state.ego.rows] = by_poses[:3]
    jacobian[rows.T.take(holders, 1), np.arange(len(cells))] = by_poses[3:]
    if not isinstance(noise, float):
        turn = as_matrix(turns)
        noise = turn @ noise @ turn.transpose(0, 2, 1)
    innovation = state.innovation(
        lead, jacobian[lead].view(float).T, residual.view(float), noise, cells
    )
    innovation.turns = turns
    return innovation


def expect(state: Gaussian, keys: Sequence[Hashable]) -> tuple[Array, Array]:
    """Where world points should be seen, in the world's axes, and the joint covariance of that."""
    cells = np.fromiter(map(state.cells.__getitem__, keys), np.intp, len(keys))
    points, terms = state.points(cells), holder_terms(state.pose, IDENTITY)
    jacobian = held_jacobian(np.array(terms[2:])[:, None], points)[:3]
    return points + terms[1], state.project(state.ego.rows, jacobian.view(float).T, cells)[0]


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
    ego, holder = state.pose, as_pose(state.mean[body.pose_rows]) if body else IDENTITY
    terms = holder_terms(ego, holder)
    points = seen.view(complex).ravel() * terms[0] - terms[1]
    # ℓ undoes h, whose Jacobian by the point is the identity.
    jacobian = -held_jacobian(np.array(terms[2:])[:, None], points).view(float).T
    noise = _turned(noise, ego[2] - holder[2])
    if body:
        given = np.concatenate([state.ego.pose_rows, body.pose_rows])
        state.add(keys, points.view(float), given, jacobian, noise, in_world=False)
    else:
        state.add(keys, points.view(float), state.ego.rows, jacobian[:, :3], noise, in_world=True)


def _turned(noise: Noise, yaw: float) -> Noise:
    if isinstance(noise, float):
        return noise
    turn = rotation(yaw)
    return turn @ noise.dot(turn.T)
