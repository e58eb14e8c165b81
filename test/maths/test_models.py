"""Every Jacobian against central differences, and the models against each other."""

import numpy as np
import pytest
from helpers import numerical_jacobian
from numpy.testing import assert_allclose

from dynamic_ekf_slam.graph import terms, ties
from dynamic_ekf_slam.maths import geometry, motion, rigid_features, sensing
from dynamic_ekf_slam.step_input import Motion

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
        (motion.propagate, [3, 3]),
        (sensing.observe, [3, 2]),
        (sensing.locate, [3, 2]),
        (sensing.relative_pose, [3, 3]),
        (rigid_features.move_features, [3, 2, 2]),
        (rigid_features.unmove_features, [3, 2, 2]),
        (rigid_features.fit_motion, [(4, 2), (4, 2), 2]),
        (lambda *a: rigid_features.fit_motion(*a, held_yaw=0.7), [(1, 2), (1, 2), 2]),
        (lambda *a: rigid_features.smoothness(*a, 1.7), [3, 3, 3]),
        (lambda body: motion.coast(body, 0.8), [(1, 6)]),
    ],
)
def test_model_jacobians(model, shapes, seed):
    rng = np.random.default_rng(seed)
    assert_jacobians(model, *(rng.normal(size=shape) for shape in shapes))


def test_coasting_is_smooth_through_a_zero_yaw_rate(seed):
    body = np.random.default_rng(seed).normal(size=(1, 6)) * [1, 1, 1, 1, 1, 0]
    assert_jacobians(lambda x: motion.coast(x, 0.8), body)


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
    assert_allclose(sensing.observe(pose, sensing.locate(pose, points)[0])[0], points)
    moved = rigid_features.move_features(pose, points, centre)[0]
    assert_allclose(rigid_features.fit_motion(points, moved, centre)[0], pose)
    assert_allclose(rigid_features.unmove_features(pose, moved, centre)[0], points)


def test_rigid_fit_is_wahbas_svd_solution(seed):
    source, target = np.random.default_rng(seed).normal(size=(2, 6, 2))
    left, _, right = np.linalg.svd((target - target.mean(0)).T @ (source - source.mean(0)))
    expected = left @ np.diag([1, np.linalg.det(left @ right)]) @ right
    assert_allclose(geometry.rotation(geometry.fit_rigid(source, target)[2]), expected, atol=1e-12)


def test_propagation_in_floats_is_the_plain_one(seed):
    pose, step = np.random.default_rng(seed).normal(size=(2, 3))
    noisy = Motion(tuple(step), (0.2, 0.01, 0.02, 0.3, 0.03, 0.1))
    end, by_pose, by_step = motion.propagate(pose, step)
    plain = end, by_pose, by_step @ noisy.covariance @ by_step.T
    for fast, expected in zip(motion.propagate_floats(tuple(pose), *noisy[:2]), plain, strict=True):
        assert_allclose(fast, expected.ravel(), atol=1e-12)


def test_the_fast_form_of_h_is_the_plain_one_in_the_worlds_axes(seed):
    rng = np.random.default_rng(seed)
    ego, point = rng.normal(size=3), rng.normal(size=2)
    fast = sensing.world_jacobian(np.array([complex(*(point - ego[:2]))]))
    assert_allclose(fast, geometry.rotation(ego[2]) @ sensing.observe(ego, point)[1], atol=1e-12)
