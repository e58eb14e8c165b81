"""The Gaussian state and its steps, against the textbook's dense formulas."""

import numpy as np
import pytest
from helpers import numerical_jacobian
from numpy.testing import assert_allclose

from dynamic_ekf_slam.ekf.state.gaussian import Gaussian
from dynamic_ekf_slam.ekf.state.measurements import add_points, sight_landmarks, sight_points
from dynamic_ekf_slam.ekf.state.transition import Transition
from dynamic_ekf_slam.ekf.state.variable import Variable
from dynamic_ekf_slam.maths import motion
from dynamic_ekf_slam.maths.geometry import wrap
from dynamic_ekf_slam.maths.sensing import locate, observe

pytestmark = pytest.mark.parametrize("seed", range(3))
NOISE = np.array([[[2.0, 0.5], [0.5, 1.0]], [[1.0, 0], [0, 3.0]]])


def random_state(rng):
    """The ego, a landmark, a body, and a point on that body, added in that order."""

    def belief(size):
        root = rng.normal(size=(size, size))
        return rng.normal(size=size), state.ego.rows, rng.normal(size=(size, 3)), root @ root.T

    state = Gaussian(tuple(rng.normal(size=3)), np.diag(rng.uniform(1, 2, 3)), invariant=False)
    body = Variable(6, (True, True, False), motion.BODY_POSE)
    state.add(["post"], *belief(2), True)
    state.attach(body, *belief(6))
    state.add(["point"], *belief(2), False)
    return state, body


def moments(state):
    rows = state.rows(state.cells)
    return state.mean[rows], state.covariance(rows)


def test_a_variable_knows_its_place_wherever_the_state_puts_it(seed):
    state, body = random_state(np.random.default_rng(seed))
    rows, mean, covariance = body.rows, state.mean[body.rows], state.covariance(body.rows)
    assert state.lead().stop == body.rows.stop < rows.stop
    assert np.array_equal(state.mean[body.pose_rows], mean[motion.BODY_POSE])
    assert np.array_equal(state.covariance(body.rows), covariance)
    state.detach(body)
    assert state.size == 3 + 2 + 2


def test_prediction_moves_each_variable_and_nothing_else(seed):
    state, body = random_state(np.random.default_rng(seed))
    state.lead()
    (mean, covariance), transition = moments(state), Transition()
    jacobian, noise = np.eye(len(mean)), np.zeros((len(mean), len(mean)))
    step = motion.propagate_floats(state.pose, (0.4, -0.1, 0.3), (0.2, 0.01, 0.02, 0.3, 0.03, 0.1))
    coast = *motion.coast_floats(mean[body.rows], 0.5), motion.coast_noise_floats(0.7, 0.2, 0.5)
    for variable, floats in ((state.ego, step), (body, coast)):
        transition.move(variable, *floats)
        rows = variable.rows
        mean[rows] = floats[0]
        jacobian[rows, rows], noise[rows, rows] = np.reshape(floats[1:], (2, variable.size, -1))
    state.predict(transition)
    assert_allclose(moments(state)[0], mean)
    assert_allclose(moments(state)[1], jacobian @ covariance @ jacobian.T + noise, atol=1e-12)


@pytest.mark.parametrize("count", [1, 2])
def test_sightings_give_the_textbook_update(seed, count):
    rng = np.random.default_rng(seed)
    state, body = random_state(rng)
    state.lead()
    (mean, covariance), seen = moments(state), rng.normal(size=(count, 2))
    cells = np.array([state.cells["post"], state.cells["point"]])[:count]
    if count == 1:
        state.correct(sight_landmarks(state, cells, seen, NOISE[:1]))
    else:
        state.correct(sight_points(state, cells, seen, NOISE, [body], (-1, 0)))

    def h(x):
        post, point = x[state.rows(["post", "point"])].reshape(2, 2)
        world = np.array([post, locate(x[body.pose_rows], point)[0]])
        return observe(x[state.ego.rows], world[:count])[0].ravel()

    jacobian, full = numerical_jacobian(h, mean), np.zeros((4, 4))
    full[:2, :2], full[2:, 2:] = NOISE
    spread = jacobian @ covariance @ jacobian.T + full[: 2 * count, : 2 * count]
    gain = covariance @ jacobian.T @ np.linalg.inv(spread)
    mean += gain @ (seen.ravel() - h(mean))
    mean[2] = wrap(mean[2])
    assert_allclose(moments(state)[0], mean, atol=1e-6)
    assert_allclose(moments(state)[1], covariance - gain @ jacobian @ covariance, atol=1e-6)


def test_a_new_point_on_a_body_is_placed_by_the_plain_models(seed):
    rng = np.random.default_rng(seed)
    state, body = random_state(rng)
    (mean, covariance), seen = moments(state), rng.normal(size=2)

    def place(x, z=seen):
        return observe(x[body.pose_rows], locate(x[state.ego.rows], z)[0])[0]

    by_state, by_seen = (
        numerical_jacobian(place, mean),
        numerical_jacobian(lambda z: place(mean, z), seen),
    )
    add_points(state, ["new"], seen[None], NOISE[:1], body)
    expected = by_state @ covariance @ by_state.T + by_seen @ NOISE[0] @ by_seen.T
    assert_allclose(state.mean[state.rows(["new"])], place(mean))
    assert_allclose(state.covariance(state.rows(["new"])), expected, atol=1e-6)
