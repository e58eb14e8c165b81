"""Weighs, for each calibration state, whether its parameter is simply right as given.

Most are, so each state has a spike-and-slab prior: zero, or else Gaussian with the variance σ². The
filter runs with the slabs alone. If it has a state as N(μ, v), the Savage-Dickey ratio gives

    odds of an error = prior odds · √(v / σ²) · exp(μ² / 2v)

A spike is then stood in for by the pseudo-measurement "state = 0" with the variance v · odds, which
gives the mixture's mean. As in expectation propagation, each is found with all the others in place.
What the filter reports is conditioned on these, so a robot pays only for the faults that it has.
"""

from typing import NamedTuple

import numpy as np

from ..maths.geometry import Array
from ..maths.linalg import inverse

_MOST_ODDS = 12.0  # log-odds either way
_DECISIVE = 6.0  # times the log-odds
_SHOWN = 4.6  # log-odds, which is 99 %


class Belief(NamedTuple):
    """Of the calibration states, with the spikes."""

    mean: Array
    is_shown: Array  # whether the evidence shows an error
    gain: Array  # (P + R)⁻¹ of the pseudo-measurements
    pull: Array  # that, times the filter's mean
    doubt: Array  # on the square of each gain: what its mixture adds to a covariance

    def change(self, cross: Array) -> Array:
        """Of anything that has this covariance with the states."""
        return -self.pull.dot(cross)

    def added_covariance(self, cross: Array) -> Array:
        gains = self.gain.dot(cross)
        return (gains.T * self.doubt - cross.T).dot(gains)


class Spikes:
    def __init__(self) -> None:
        self._variances = np.empty(0)  # of the pseudo-measurements

    def belief(
        self,
        mean: Array,
        covariance: Array,
        priors: Array,
        prior_odds: Array,
        decisive: bool = False,
    ) -> Belief:
        """One step of the iteration, which follows the filter from scan to scan.

        If `decisive`, the mean is nearly that of the likelier account, and not of the mixture.
        """
        slabs, free = priors**2 + 1e-30, priors > 0
        if len(self._variances) != len(mean):
            self._variances = np.append(
                self._variances, (prior_odds * slabs)[len(self._variances) :]
            )
            self._variances = np.where(free, self._variances, 1.0)
        used, gain = self._variances, inverse(covariance + np.diag(self._variances))
        spreads = 1 / gain.diagonal()
        means, variances = gain.dot(mean) * spreads, np.maximum(spreads - used, 1e-9 * slabs)
        odds = np.log(prior_odds) + 0.5 * (np.log(variances / slabs) + means**2 / variances)
        odds = odds.clip(-_MOST_ODDS, _MOST_ODDS)
        taken = (_DECISIVE * odds).clip(-_MOST_ODDS, _MOST_ODDS) if decisive else odds
        wanted = np.where(free, variances * np.exp(taken), used)
        # One at a time, for states that the course cannot tell apart would all give way at once.
        worst = abs(wanted / (wanted + variances) - used / (used + variances)) * (
            1 + means**2 / variances
        )
        row = (worst >= 0.999 * worst.max()).argmax()  # rounding must not break a tie
        change = wanted[row] - used[row]
        gain = gain - np.outer(gain[row], gain[row] * (change / (1 + change * gain[row, row])))
        self._variances = used = used.copy()
        used[row] = wanted[row]
        pull = gain.dot(mean)
        doubt = np.where(free, means**2 * used / variances, 0.0)
        if decisive:  # the covariance still covers the other account
            doubt = free * (means * (1 + used / variances)) ** 2 / (1 + np.exp(abs(odds)))
        return Belief(used * pull * free, free & (odds > _SHOWN), gain, pull, doubt)
