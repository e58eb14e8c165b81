"""Every Jacobian against central differences, and the models against each other."""

import numpy as np
import pytest
from helpers import numerical_jacobian
from numpy.testing import assert_allclose

from dynamic_ekf_slam import geometry, models
from dynamic_ekf_slam.data import Motion
from dynamic_ekf_slam.ekf import steps
from dynamic_ekf_slam.ekf.gaussian import Gaussian
from dynamic_ekf_slam.graph import terms, ties

pytestmark = pytest.mark.parametrize("seed", range(3))


def assert_jacobians(model, *arguments):
    for index, jacobian in enumerate(model(*arguments)[1:]):

        def value(x, index=index):
            return model(*arguments[:index], x, *arguments[index + 1 :])[0]

        expected = numerical_jacobian(value, arguments[index])
        assert_allclose(np.reshape(jacobian, expected.shape), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("model", "shapes"),
    [
        (models.propagate, [3, 3]),
        (models.observe, [3, 2]),
        (models.locate, [3, 2]),
        (models.relative_pose, [3, 3]),
        (models.move_features, [3, 2, 2]),
        (models.unmove_features, [3, 2, 2]),
        (models.fit_motion, [(4, 2), (4, 2), 2]),
        (lambda *a: models.fit_motion(*a, held_yaw=0.7), [(1, 2), (1, 2), 2]),
        (lambda *a: models.smoothness(*a, 1.7), [3, 3, 3]),
        (lambda body: models.coast(body, 0.8), [(1, 6)]),
    ],
)
def test_model_jacobians(model, shapes, seed):
    rng = np.random.default_rng(seed)
    assert_jacobians(model, *(rng.normal(size=shape) for shape in shapes))


def test_coasting_is_smooth_through_a_zero_yaw_rate(seed):
    body = np.random.default_rng(seed).normal(size=(1, 6)) * [1, 1, 1, 1, 1, 0]
    assert_jacobians(lambda x: models.coast(x, 0.8), body)


ALL_TERMS = {name: term for name, term in vars(terms).items() if isinstance(term, terms.Term)}
ALL_TERMS |= {name: getattr(ties, name).term for name in ("CONSTANT_TWIST", "FREE_MOTION")}
ALL_TERMS["object_motion"] = terms.object_motion(3)


@pytest.mark.parametrize("name", ALL_TERMS)
def test_term_jacobians(name, seed):
    rng, term = np.random.default_rng(seed), ALL_TERMS[name]
    data = rng.uniform(0.1, 0.5, (1, 2 if name.endswith("SIGHTING") else 3))
    variables = [0.3 * rng.normal(size=(1, size)) for size in term.sizes]
    assert_jacobians(lambda *values: term.evaluate(*values, data), *variables)


def test_inverse_models_undo_their_models(seed):
    rng = np.random.default_rng(seed)
    pose, points, centre = rng.normal(size=3), rng.normal(size=(5, 2)), rng.normal(size=2)
    assert_allclose(models.observe(pose, models.locate(pose, points)[0])[0], points)
    moved = models.move_features(pose, points, centre)[0]
    assert_allclose(models.fit_motion(points, moved, centre)[0], pose)
    assert_allclose(models.unmove_features(pose, moved, centre)[0], points)


def test_rigid_fit_is_wahbas_svd_solution(seed):
    source, target = np.random.default_rng(seed).normal(size=(2, 6, 2))
    left, _, right = np.linalg.svd((target - target.mean(0)).T @ (source - source.mean(0)))
    expected = left @ np.diag([1, np.linalg.det(left @ right)]) @ right
    assert_allclose(geometry.rotation(geometry.fit_rigid(source, target)[2]), expected, atol=1e-12)


def random_state(rng, keys):
    spread = rng.normal(size=(3, 3))
    state = Gaussian(tuple(rng.normal(size=3)), spread @ spread.T, invariant=False)
    size = 2 * len(keys)
    noise = rng.normal(size=(size, size))
    state.add(
        keys, rng.normal(size=size), slice(3), rng.normal(size=(size, 3)), noise @ noise.T, True
    )
    return state, np.arange(4 + size)


def test_the_filters_propagation_is_g_and_coasting(seed):
    rng = np.random.default_rng(seed)
    state, rows = random_state(rng, list("abcde"))
    mean, covariance = state.mean[rows], state.covariance(rows)
    motion = Motion((0.4, -0.1, 0.3), (0.2, 0.01, 0.02, 0.3, 0.03, 0.1))
    steps.propagate(state, motion, 0.5, [(0.7, 0.2)])

    jacobian, noise = np.eye(len(rows)), np.zeros((len(rows), len(rows)))
    mean[:3], jacobian[:3, :3], by_step = models.propagate(mean[:3], np.array(motion.step))
    mean[4:10], jacobian[4:10, 4:10] = (part[0] for part in models.coast(mean[None, 4:10], 0.5))
    noise[:3, :3] = by_step @ motion.covariance @ by_step.T
    noise[4:10, 4:10] = models.coast_noise(0.7, 0.2, 0.5)
    assert_allclose(state.mean[rows], mean)
    assert_allclose(state.covariance(rows), jacobian @ covariance @ jacobian.T + noise, atol=1e-12)


def test_the_filters_sightings_give_the_textbook_update(seed):
    rng = np.random.default_rng(seed)
    state, rows = random_state(rng, list("abcde"))  # a body, a landmark, a point on the body
    mean, covariance = state.mean[rows], state.covariance(rows)
    seen, noise = (
        rng.normal(size=(2, 2)),
        np.array([[[2.0, 0.5], [0.5, 1.0]], [[1.0, 0], [0, 3.0]]]),
    )
    state.correct(steps.sightings(state, np.array([5, 6]), seen, noise, [0, 1], bodies=1))

    def h(x):
        world = [x[10:12], models.locate(x[[4, 5, 8]], x[12:14])[0]]
        return models.observe(x[:3], np.array(world))[0].ravel()

    jacobian, full = numerical_jacobian(h, mean), np.zeros((4, 4))
    full[:2, :2], full[2:, 2:] = noise
    gain = covariance @ jacobian.T @ np.linalg.inv(jacobian @ covariance @ jacobian.T + full)
    mean += gain @ (seen.ravel() - h(mean))
    mean[2] = geometry.wrap(mean[2])
    assert_allclose(state.mean[rows], mean, atol=1e-6)
    assert_allclose(state.covariance(rows), covariance - gain @ jacobian @ covariance, atol=1e-6)
