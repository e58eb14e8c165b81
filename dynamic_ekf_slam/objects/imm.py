"""The interacting multiple model filter (Blom and Bar-Shalom), for n objects with m modes at once.

Each mode has a mean (x, y, vx, vy, yaw, yaw rate) and a covariance, and `weights` are the modes'
probabilities. Yaws are not wrapped, so that they can be averaged.
"""

import math
from typing import NamedTuple

import numpy as np

from ..maths.geometry import Array, as_points

_LEAST_WEIGHT = 1e-30


class Mixture(NamedTuple):
    weights: Array  # (n, m)
    means: Array  # (n, m, 6)
    covariances: Array  # (n, m, 6, 6)

    def mean(self) -> Array:
        return (self.weights[:, None] @ self.means)[:, 0]

    def moments(self) -> tuple[Array, Array]:
        """The mean (n, 6) and the covariance (n, 6, 6) over all modes."""
        means, covariances = _merged(self.weights[:, None], self.means, self.covariances)
        return means[:, 0], covariances[:, 0]


def mixed(mixture: Mixture, transitions: Array) -> Mixture:
    """The start of a step. `transitions` (n, m, m) are the probabilities from row to column."""
    joint = mixture.weights[:, None] * transitions.transpose(0, 2, 1)
    weights = joint.sum(axis=2)
    return Mixture(weights, *_merged(joint / weights[..., None], *mixture[1:]))


def _merged(shares: Array, means: Array, covariances: Array) -> tuple[Array, Array]:
    """Gaussians (n, k) with the moments of the modes in these shares (n, k, m)."""
    merged = shares @ means
    gaps = means[:, None] - merged[:, :, None]
    within = shares @ covariances.reshape(*means.shape[:2], 36)
    between = (gaps.swapaxes(2, 3) * shares[:, :, None]) @ gaps
    return merged, within.reshape(between.shape) + between


def with_yaws(mixture: Mixture, yaws: Array, variances: Array) -> Mixture:
    """Updated with a measurement (n,) of each yaw."""
    weights, means, covariances = mixture
    cross, residuals = covariances[:, :, 4], yaws[:, None] - means[..., 4]
    spreads = cross[..., 4] + variances[:, None]
    gains = cross / spreads[..., None]
    fits = -0.5 * (residuals**2 / spreads + np.log(spreads))
    return Mixture(
        _normalised(weights * np.exp(fits - fits.max(axis=1, keepdims=True))),
        means + gains * residuals[..., None],
        covariances - gains[..., None] * cross[:, :, None],
    )


def with_places(
    mixture: Mixture, places: Array, arms: Array, noise: Array, otherwise: Array
) -> tuple[Mixture, Array, Array]:
    """Updated with the complex places (n,) of the points at `arms` in the objects' own frames.

    As in probabilistic data association, a place may be wrong: `otherwise` (n,) is the odds of
    that, times its density then. Also returns the probability that each is right, and its χ².
    """
    weights, means, covariances = mixture
    turned = arms[:, None] * np.exp(1j * means[..., 4])
    residuals = places[:, None] - turned - (means[..., 0] + 1j * means[..., 1])
    by_yaw = as_points(1j * turned)
    cross = covariances[:, :, :2] + by_yaw[..., None] * covariances[:, :, 4:5]
    spreads = cross[..., :2] + cross[..., 4:5] * by_yaw[:, :, None] + noise[:, None]

    # Whitened by the Cholesky factor (a 0; b c) of each 2 × 2 innovation covariance.
    a = np.sqrt(spreads[..., 0, 0])
    b = spreads[..., 0, 1] / a
    c = np.sqrt(np.maximum(spreads[..., 1, 1] - b * b, 1e-12 * a * a))
    cross[:, :, 0] /= a[..., None]
    cross[:, :, 1] = (cross[:, :, 1] - b[..., None] * cross[:, :, 0]) / c[..., None]
    u = residuals.real / a
    v = (residuals.imag - b * u) / c
    chi2, change = u * u + v * v, u[..., None] * cross[:, :, 0] + v[..., None] * cross[:, :, 1]

    fits = -0.5 * chi2 - np.log(math.tau * a * c)
    with np.errstate(divide="ignore"):
        either = np.logaddexp(fits, np.log(otherwise)[:, None])
    right = np.exp(fits - either)
    weights = _normalised(weights * np.exp(either - either.max(axis=1, keepdims=True)))
    share = right[..., None, None]
    doubt = (1 - share) * change[..., None] * change[:, :, None]
    covariances = covariances + share * (doubt - cross.swapaxes(2, 3) @ cross)
    updated = Mixture(weights, means + right[..., None] * change, covariances)
    return updated, (weights * right).sum(axis=1), (weights * chi2).sum(axis=1)


def _normalised(weights: Array) -> Array:
    return np.maximum(weights / weights.sum(axis=1, keepdims=True), _LEAST_WEIGHT)
