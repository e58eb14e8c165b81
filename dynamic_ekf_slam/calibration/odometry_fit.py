"""Finds the odometry's faults and its noise from stretches over which its error was measured.

A stretch gives the error along, across and in heading, with a variance of its own:

    error = X · faults + odometry noise + measurement noise

A fault is believed only once the evidence for it is significant, and a noise level moves only as
far from its start as the evidence forces it to.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ..maths.geometry import Array
from ..maths.linalg import inverse, inverse_root, regression
from .leg import FAULTS
from .stretch import NOISES, Stretches

_MODELLED = [name.endswith("_noise") for name in NOISES]
_TYPICAL = np.array(list(FAULTS.values()))
_PRIOR = np.diag(_TYPICAL**-2)
_GAINS = {0: [0, 1], 1: [2]}  # the faults that multiply a reported figure, and its axes
_HEADING, _STEADY = 2, slice(2, 4)  # that axis, and the faults that turn the robot steadily
_DELAY = list(FAULTS).index("odometry_delay")
_SUBSETS = np.array(list(product((0.0, 1.0), repeat=len(FAULTS))))
# Log-odds of each fault beforehand. With its width, −3 takes about 3.5 σ to be believed.
_LOG_ODDS = np.array([-3.0, -3.0, -3.0, -2.0, -3.0, -5.0, -5.0, -5.0])
# Odometry has one fault at most, or else was never calibrated, and then has them all. On a gentle
# course one would stand in for another.
_WHEELS, _UNCALIBRATED = slice(0, 4), -2.0  # those faults, and the log-odds of having them all
_SUBSETS = _SUBSETS[np.isin(_SUBSETS[:, _WHEELS].sum(axis=1), (0, 1, _WHEELS.stop))]
_SUBSET_ODDS = _SUBSETS @ _LOG_ODDS + _SUBSETS[:, _WHEELS].all(axis=1) * (
    _UNCALIBRATED - _LOG_ODDS[_WHEELS].sum()
)
# Of its typical size: so much of a fault every robot has, and it is not worth correcting.
_SLIGHT = np.array([0.03, 0.03, 0.001, 0.01, 0.1, 0.1, 0.2, 0.2])
_GUESS_WIDTH = 1.45  # of the logarithm of a default noise's variance, with heavy tails
_CLEAR = 3.0  # σ; less excitation than this, noise alone could have made
_VARIED = 2.5  # times the noise's variance: a whole drive that varies so much is excitation enough
_OUTLYING = 3.5  # σ; a slip counts as no more than this
_LEAST_LEVEL = 0.25  # of a stated variance, which may allow for slips that have not happened yet
_LEVELS = 2.0 ** np.arange(-12.0, 12.1, 0.5)  # the variances tried, as multiples of the start's
_SIGNIFICANT = 4.5  # log-likelihood, which is 3 σ
_DOUBT = 1.0  # log-likelihood; a level that has moved stays this far on the cautious side
_WARY_DOUBT = 5.0  # the same while landmarks are paired by their place alone
_MOST_DOUBT = 16.0  # times the likeliest variance, however little is known
_ROUNDS = 3


@dataclass
class Fit:
    faults: Array
    spread: Array  # rows R, with RᵀR the covariance of the believed faults
    noises: Array  # standard deviations
    doubt: Array  # the covariance of all the faults, believed or not


def fit(stretches: Stretches, start: Array, guessed: Array, last: Fit, wary: bool) -> Fit:
    """`start` has the noises to keep for want of evidence, unless they are only `guessed`."""
    faults, variances = last.faults, last.noises**2
    for _ in range(_ROUNDS):
        # With every fault free, so that one not yet believed does not pass for noise.
        information, evidence = _normal_equations(stretches, faults, variances, start**2)
        covariance = inverse(information + _PRIOR)
        faults, before = covariance @ evidence, variances
        variances = _noise_levels(stretches, faults, covariance, start**2, guessed, variances, wary)
        if np.array_equal(variances, before):
            break
    else:
        information, evidence = _normal_equations(stretches, faults, variances, start**2)
    return Fit(*_believed(information, evidence), np.sqrt(variances), covariance)


def _normal_equations(
    stretches: Stretches, faults: Array, variances: Array, start: Array
) -> tuple[Array, Array]:
    own = stretches.exposure @ variances
    total, widest = (
        own + stretches.variance,
        np.maximum(own, stretches.exposure @ start / 4) + 1e-18,
    )
    regressors = stretches.regressors.copy()
    residual = stretches.error - regressors @ faults
    # A gain multiplies a noisy figure. Regressed on that, a straight road would prove the turn
    # gain to be zero. So it is regressed on the corrected figure: total least squares.
    for fault, axes in _GAINS.items():
        kept = np.zeros(len(total), dtype=bool)
        column = regressors[:, :, fault].copy()
        # Only what it does beyond keeping pace with distance and time tells a gain from a bias.
        pace = np.zeros_like(column)
        for axis in axes:
            reported = column[:, axis].copy()
            corrected = reported + (own / total * residual)[:, axis] / max(1 + faults[fault], 0.1)
            if axis == _HEADING:
                steady = regressors[:, :, _STEADY]
                pace = steady @ _coefficients(corrected, steady[:, axis], total[:, axis])
            beyond = np.minimum(abs(reported - pace[:, axis]), abs(corrected - pace[:, axis]))
            excitation = beyond**2 / widest[:, axis]
            clear = (excitation > _CLEAR**2) | (excitation.sum() > _VARIED * len(excitation))
            column[:, axis] = np.where(clear, corrected, pace[:, axis])
            kept |= clear
        # On every axis, or the two would differ where they do not.
        regressors[:, :, fault] = np.where(kept[:, None], column, pace)
    delays = regressors[:, :, _DELAY]
    delays *= (delays**2 > _CLEAR**2 * stretches.twist_noise).any(axis=1, keepdims=True)

    whitening = stretches.decorrelation / np.sqrt(total)[:, None, :]
    rows = (whitening @ regressors).reshape(-1, len(faults))
    normal = (whitening @ residual[..., None]).ravel()
    weighted = rows.T / np.maximum(1.0, normal**2 / _OUTLYING**2)
    return weighted @ rows, weighted @ (normal + rows @ faults)


def _coefficients(values: Array, basis: Array, variances: Array) -> Array:
    """Of the weighted least-squares fit of values (n,) by the columns of `basis` (n, k)."""
    weighted = basis.T / variances
    return regression(weighted @ values, weighted @ basis)


def _noise_levels(
    stretches: Stretches,
    faults: Array,
    covariance: Array,
    start: Array,
    guessed: Array,
    variances: Array,
    wary: bool,
) -> Array:
    """Each in turn, by its likelihood over a grid."""
    regressors = stretches.regressors
    # What the fitted faults have taken out of the residuals is put back.
    squares = (stretches.error - regressors @ faults) ** 2
    squares += (regressors @ covariance * regressors).sum(axis=2)
    squares, measurement = squares.ravel(), stretches.variance.ravel()
    exposure = stretches.exposure.reshape(-1, len(start))
    variances = np.where(exposure.any(axis=0), variances, start)
    for noise in np.flatnonzero(exposure.any(axis=0) & (start > 0)).tolist():
        rows = exposure[:, noise] > 0
        own, total = exposure[rows, noise], measurement[rows] + exposure[rows] @ variances
        tried = total + np.outer(start[noise] * _LEVELS - variances[noise], own)
        misfit = squares[rows] / tried
        # Beyond the outlier limit the cost grows only with the logarithm.
        excess = np.maximum(misfit / _OUTLYING**2, 1.0)
        cost = 0.5 * (np.log(tried) + misfit / excess + _OUTLYING**2 * np.log(excess)).sum(axis=1)
        cost += guessed[noise] * 1.5 * np.log1p((np.log(_LEVELS) / _GUESS_WIDTH) ** 2)
        cost -= cost.min()
        keep = not guessed[noise] and cost[len(_LEVELS) // 2] < _SIGNIFICANT
        level = _LEVELS[cost < (_WARY_DOUBT if wary else _DOUBT)].max()
        level = min(level, _MOST_DOUBT * _LEVELS[cost.argmin()])
        if not (guessed[noise] and _MODELLED[noise]):
            level = max(level, 1.0 if wary else _LEAST_LEVEL)
        variances[noise] = start[noise] * (1.0 if keep else level)
    return variances


def _believed(information: Array, evidence: Array) -> tuple[Array, Array]:
    """The estimate and its `Fit.spread` under the most probable set of faults."""
    scaled, pull = information * np.outer(_TYPICAL, _TYPICAL), evidence * _TYPICAL
    if 0.5 * pull @ np.linalg.solve(scaled + np.eye(len(pull)), pull) < -_LOG_ODDS.max():
        return np.zeros(len(pull)), np.zeros_like(scaled)  # all together would not pay for one
    widths = np.where(_SUBSETS, 1.0, _SLIGHT)
    systems = scaled * widths[:, :, None] * widths[:, None, :] + np.eye(len(pull))
    solutions = widths * np.linalg.solve(systems, (pull * widths)[..., None])[..., 0]
    log_odds = 0.5 * (solutions @ pull - np.linalg.slogdet(systems)[1])
    best = int((log_odds + _SUBSET_ODDS).argmax())
    units = _TYPICAL * _SUBSETS[best]
    return solutions[best] * units, inverse_root(systems[best]) * units
