"""The spike-and-slab prior, against the exact mixture."""

import numpy as np
import pytest
from scipy.stats import norm

from dynamic_ekf_slam.calibration.sparsity import Spikes


def settled(mean, covariance, priors, odds):
    spikes = Spikes()
    for _ in range(30):
        belief = spikes.belief(
            np.array(mean), np.array(covariance), np.array(priors), np.array(odds)
        )
    return belief


@pytest.mark.parametrize("reading", [0.01, 0.06, 0.2])
def test_one_state_has_the_mean_and_variance_of_the_mixture(reading):
    prior, noise, odds = 0.1, 0.03, 0.5
    variance = 1 / (prior**-2 + noise**-2)
    mean = variance * reading / noise**2
    slab = odds * norm.pdf(reading, scale=np.hypot(prior, noise))
    share = slab / (slab + norm.pdf(reading, scale=noise))

    belief = settled([mean], [[variance]], [prior], [odds])
    assert belief.mean[0] == pytest.approx(share * mean, rel=1e-3)
    assert belief.is_shown[0] == (share > 0.99)
    found = variance + belief.added_covariance(np.array([[variance]]))[0, 0]
    assert found == pytest.approx(share * (variance + (1 - share) * mean**2), rel=1e-3)


def test_of_two_states_that_cannot_be_told_apart_one_carries_the_error():
    covariance = np.linalg.inv(np.eye(2) / 0.1**2 + np.ones((2, 2)) / 0.002**2)
    mean = covariance @ np.full(2, 0.08 / 0.002**2)
    assert settled(mean, covariance, [0.1, 0.1], [0.4, 0.4]).mean.sum() == pytest.approx(0.08, 0.02)
