"""The interacting multiple model filter against the textbook's formulas, one mode at a time."""

import numpy as np
import pytest
from helpers import numerical_jacobian
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

from dynamic_ekf_slam.objects import imm


@pytest.fixture
def mixture():
    rng = np.random.default_rng(0)
    roots = rng.normal(size=(1, 3, 6, 6))
    return imm.Mixture(
        np.array([[0.5, 0.3, 0.2]]), rng.normal(size=(1, 3, 6)), roots @ roots.swapaxes(2, 3)
    )


def test_mixing_keeps_the_moments(mixture):
    transitions = np.random.default_rng(1).dirichlet(np.ones(3), (1, 3))
    mixed = imm.mixed(mixture, transitions)
    assert_allclose(mixed.weights, mixture.weights @ transitions[0])
    for before, after in zip(mixture.moments(), mixed.moments(), strict=True):
        assert_allclose(before, after)


@pytest.mark.parametrize("otherwise", [0.0, 0.01])
def test_the_update_is_that_of_probabilistic_data_association(mixture, otherwise):
    place, arm, noise = 0.5 - 1j, 1 + 0.5j, np.array([[0.3, 0.1], [0.1, 0.2]])
    updated = imm.with_places(
        mixture, *(np.array([each]) for each in (place, arm, noise, otherwise))
    )[0]

    def h(x):
        return np.array([complex(*x[:2]) + arm * np.exp(1j * x[4])]).view(float)

    likelihoods = []
    for mode, (mean, covariance) in enumerate(
        zip(mixture.means[0], mixture.covariances[0], strict=True)
    ):
        jacobian, residual = numerical_jacobian(h, mean), (place.real, place.imag) - h(mean)
        spread = jacobian @ covariance @ jacobian.T + noise
        gain, density = (
            covariance @ jacobian.T @ np.linalg.inv(spread),
            multivariate_normal(cov=spread).pdf(residual),
        )
        right, change = density / (density + otherwise), gain @ residual
        expected = covariance - right * (
            gain @ spread @ gain.T - (1 - right) * np.outer(change, change)
        )
        assert_allclose(updated.means[0, mode], mean + right * change, atol=1e-6)
        assert_allclose(updated.covariances[0, mode], expected, atol=1e-6)
        likelihoods.append((density + otherwise) * mixture.weights[0, mode])
    assert_allclose(updated.weights[0], np.array(likelihoods) / sum(likelihoods), atol=1e-6)
