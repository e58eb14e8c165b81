"""Finds a sensor's noise from its residuals.

Three accounts compete: the noise as given, that noise scaled, and one that grows with range and
falls with score. A richer one wins only by a significant likelihood ratio.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from ..maths.geometry import Array
from .sensor_model import NEAREST_RANGE

_OUTLYING = 16.0  # χ² of one axis; further out is a wrong detection, not noise
_MEDIAN_CHI2 = 0.455  # of one axis
_SIGNIFICANT = 8.0  # log-likelihood, which is 4 σ: the test is repeated all the time
_SIGNIFICANT_SHAPE = 12.0  # the same, for four more parameters
_MATERIAL = 0.01  # log-likelihood for each sample, a tenth in σ; less is not worth a change
_LAG_WEIGHT = 0.9  # of each further sighting back
_WILD = 2.5  # σ; a wrong pairing must not pass for a lasting error
_MEMORY = 3000.0  # samples
_STEPS = 8
_PRIOR_WEIGHT = 0.3  # on each logarithm, which keeps what the data do not fix where it was


@dataclass
class Samples:
    """For each detection, along and across its beam."""

    squares: Array  # (n, 2): the squared residual, scaled to have the noise's variance
    weights: Array  # (n, 2): how much of the residual is the sensor's doing, squared
    given: Array  # (n, 2): the variance as given
    ranges: Array  # (n,)
    ranks: Array  # (n,), of the scores


def scale(ratios: Array, weights: Array) -> float:
    """The variance of samples, given as squares, if it is significantly not 1."""
    order = np.argsort(ratios, axis=None)
    total = np.cumsum(weights.ravel()[order])
    level = max(ratios.ravel()[order[np.searchsorted(total, total[-1] / 2)]] / _MEDIAN_CHI2, 1e-12)
    for _ in range(3):
        kept = weights * (ratios < _OUTLYING * level)
        level = max(float((kept * ratios).sum() / kept.sum()), 1e-12)
    gain = 0.5 * (level - 1 - math.log(level))
    return level if gain > _MATERIAL and gain * kept.sum() > _SIGNIFICANT else 1.0


class Persistence:
    """The integrated autocorrelation time 1 + 2 Σ ρₖ of the errors of things that stand.

    So many sightings are worth one. The lags are tapered, as in Newey and West's estimator.
    """

    def __init__(self) -> None:
        self._pasts: dict[Hashable, complex] = {}
        self._sums = np.zeros(3)

    @property
    def value(self) -> float | None:
        """None unless the errors are significantly correlated."""
        squares, products, chance = self._sums.tolist()
        if products <= 0 or products**2 < 2 * _SIGNIFICANT * chance:
            return None
        return 1 + 2 * products / squares

    def add(self, keys: Sequence[Hashable | None], errors: Array, shares: Array) -> None:
        """Errors (n, 2) of unit variance, in time order, and the sensor's share of each."""
        errors, before, self._pasts = errors.clip(-_WILD, _WILD) * shares, self._pasts, {}
        pasts = []
        for key, error in zip(keys, errors.view(complex).ravel().tolist(), strict=True):
            pasts.append(past := self._pasts.get(key) or before.get(key, 0j))
            if key is not None:
                self._pasts[key] = _LAG_WEIGHT * (past + error)
        products = errors * np.array(pasts, dtype=complex).view(float).reshape(-1, 2)
        squares = np.square(errors)[products != 0]
        self._sums *= math.exp(-len(errors) / _MEMORY)
        self._sums += squares.sum(), products.sum(), np.square(products).sum()


def shape(samples: Samples, level: float) -> Array | None:
    """Range noise, its growth, lateral noise, bearing noise and the score ratio, if they fit best.

    Fisher scoring on their logarithms, against the given noise times `level`.
    """
    ranges, falling = np.maximum(samples.ranges, NEAREST_RANGE), 0.5 - samples.ranks
    squares, plain = samples.squares, level * samples.given
    half, middle = 0.5 * math.sqrt(np.median(plain)), float(np.median(ranges))
    logs = start = np.log([half, half / middle, half, half / middle, 1.0])
    slopes = np.zeros((len(ranges), 2, len(logs)))  # of each log-variance
    slopes[..., 4] = 2 * falling[:, None]
    for step in range(_STEPS + 1):
        values = np.exp(logs)
        growth = ranges[:, None] * values[1:4:2]
        stds = values[0:4:2] + growth
        variances = stds**2 * values[4] ** slopes[..., 4]
        ratios = np.minimum(squares / variances, _OUTLYING)
        if step == _STEPS:
            break
        for axis in range(2):
            slopes[:, axis, 2 * axis + 1] = 2 * growth[:, axis] / stds[:, axis]
            slopes[:, axis, 2 * axis] = 2 - slopes[:, axis, 2 * axis + 1]
        rows = slopes.reshape(-1, len(logs))
        weighted = rows.T * (0.5 * samples.weights * (ratios < _OUTLYING)).ravel()
        information = weighted @ rows + _PRIOR_WEIGHT * np.eye(len(logs))
        pull = weighted @ (ratios.ravel() - 1) - _PRIOR_WEIGHT * (logs - start)
        logs = logs + np.linalg.solve(information, pull).clip(-1, 1)
    gains = np.log(plain / variances) + np.minimum(squares / plain, _OUTLYING) - ratios
    gain = 0.5 * float((samples.weights * gains).sum())
    return values if gain > _SIGNIFICANT_SHAPE + _MATERIAL * samples.weights.sum() else None
