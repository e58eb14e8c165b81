"""The Gaussian state and its steps, against the textbook's dense formulas."""

import numpy as np
import pytest
from helpers import numerical_jacobian
from numpy.testing import assert_allclose

from dynamic_ekf_slam.maths.geometry import compose, transform, wrap
from dynamic_ekf_slam.maths.sensing import locate, observe
from dynamic_ekf_slam.state.gaussian import Gaussian
from dynamic_ekf_slam.state.measurements import add_points, sight_landmarks

pytestmark = pytest.mark.parametrize("seed", range(3))
NOISE = np.array([[[2.0, 0.5], [0.5, 1.0]], [[1.0, 0], [0, 3.0]]])


def random_state(rng):
    state = Gaussian(tuple(rng.normal(size=3)), np.diag(rng.uniform(1, 2, 3)), invariant=False)
    root, by_ego = rng.normal(size=(4, 4)), rng.normal(size=(4, 3))
    state.add(["post", "pole"], rng.normal(size=4), state.ego.rows, by_ego, root @ root.T, True)
    return state


def moments(state):
    rows = state.rows(state.cells)
    return state.mean[rows], state.covariance(rows)


def test_a_displacement_is_a_rigid_motion_of_the_ego_and_some_points(seed):
    state, motion = random_state(np.random.default_rng(seed)), (0.4, -0.1, 0.3)
    mean, covariance = moments(state)

    def moved(x):
        return np.r_[compose(motion, x[:3]), x[3], transform(motion, x[None, 4:6])[0], x[6:]]

    state.displace(["post"], motion, np.zeros((3, 3)))
    jacobian = numerical_jacobian(moved, mean)
    assert_allclose(moments(state)[0], moved(mean))
    assert_allclose(moments(state)[1], jacobian @ covariance @ jacobian.T, atol=1e-6)


@pytest.mark.parametrize("count", [1, 2])
def test_sightings_give_the_textbook_update(seed, count):
    state = random_state(rng := np.random.default_rng(seed))
    (mean, covariance), seen = moments(state), rng.normal(size=(count, 2))
    state.correct(
        sight_landmarks(state, state.cells_of(["post", "pole"][:count]), seen, NOISE[:count])
    )

    def h(x):
        return observe(x[:3], x[4:].reshape(2, 2)[:count])[0].ravel()

    jacobian, full = numerical_jacobian(h, mean), np.zeros((4, 4))
    full[:2, :2], full[2:, 2:] = NOISE
    spread = jacobian @ covariance @ jacobian.T + full[: 2 * count, : 2 * count]
    gain = covariance @ jacobian.T @ np.linalg.inv(spread)
    mean += gain @ (seen.ravel() - h(mean))
    mean[2] = wrap(mean[2])
    assert_allclose(moments(state)[0], mean, atol=1e-6)
    assert_allclose(moments(state)[1], covariance - gain @ jacobian @ covariance, atol=1e-6)


def test_a_new_point_is_placed_by_the_plain_models(seed):
    state = random_state(rng := np.random.default_rng(seed))
    (mean, covariance), seen = moments(state), rng.normal(size=2)

    def place(x, z=seen):
        return locate(x[:3], z)[0]

    by_state, by_seen = (
        numerical_jacobian(place, mean),
        numerical_jacobian(lambda z: place(mean, z), seen),
    )
    add_points(state, ["new"], seen[None], NOISE[:1])
    expected = by_state @ covariance @ by_state.T + by_seen @ NOISE[0] @ by_seen.T
    assert_allclose(state.mean[state.rows(["new"])], place(mean))
    assert_allclose(state.covariance(state.rows(["new"])), expected, atol=1e-6)
