"""Pairs a scan's detections with landmarks, jointly and by likelihood.

A pairing's score is the log-likelihood ratio of multiple hypothesis tracking (Reid; Blackman and
Popoli) against the account in which every landmark is missed and every detection is new:

    Σ over its pairs of   log prior odds + log p(detection | the pairs before it)

The density is Student's t, with the joint covariance of the expected places, so each pair narrows
what is expected of the rest. Everything is in the world's axes, relative to the robot, and points
are complex numbers.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..maths import blas
from ..maths.geometry import Array
from ..maths.linalg import diagonal_blocks, pair_rows, square

NOTHING = -1
GATE = 40.0
"""χ² beyond which a pair is not considered."""

_TAILS = 8.0  # Student's ν
_TRACKED = 10.0  # times a detection's variance; a landmark expected so closely is being tracked
_CLEAR = 2.0  # log-odds from which the only possible pair of a tracked landmark needs no search
_BEAM, _BEAM_DEPTH = 8, 16  # pairings kept, and detections that are searched
_UNLIKELY = 12.0  # log-odds behind the best, at which a pairing is given up


class Expected(NamedTuple):
    """Where m things should be seen, and the joint covariance (2m, 2m) of that."""

    places: Array
    covariance: Array


class Pairing(NamedTuple):
    score: float
    partners: Array  # for each detection: a landmark's index, or `NOTHING`


@dataclass(slots=True)
class _Partial:
    """A pairing of the detections searched so far, and what it expects of the rest."""

    score: float
    partners: dict[int, int]
    expected: Expected


def log_density(chi2: Any, determinant: Any) -> Any:
    """Of a residual in the plane."""
    return -0.5 * np.log(determinant * math.tau**2) - (_TAILS / 2 + 1) * np.log1p(chi2 / _TAILS)


def misfit(residuals: Array, xx: Array, xy: Array, yy: Array) -> tuple[Array, Array]:
    """The χ² of complex residuals with these covariances, and the covariances' determinants."""
    x, y, determinant = residuals.real, residuals.imag, np.maximum(xx * yy - xy * xy, 1e-200)
    return abs(yy * x * x - 2 * xy * x * y + xx * y * y) / determinant, determinant


def density(residuals: Array, covariances: Array) -> Array:
    """Of complex residuals (...) with covariances (..., 2, 2)."""
    entries = covariances[..., 0, 0], covariances[..., 0, 1], covariances[..., 1, 1]
    return np.exp(log_density(*misfit(residuals, *entries)))


def pairings(
    seen: Array, noise: Array, expected: Expected, prior: Array, firm: Array
) -> list[Pairing]:
    """The best pairing, and then the best of each other account of where the robot is.

    `prior` (n, m) is the log-odds of each pair, per unit of density. Pairings are one account if
    they mostly agree on the `firm` (m,) landmarks that are not being tracked.
    """
    partners, score = np.full(len(seen), NOTHING), 0.0
    gains = _gains(seen, noise, expected, prior)
    possible = gains > -np.inf
    if not possible.any():
        return [Pairing(score, partners)]
    spreads = expected.covariance.diagonal().reshape(-1, 2).sum(axis=1)
    tracked = spreads < _TRACKED * (noise[:, 0, 0] + noise[:, 1, 1]).take(gains.argmax(axis=0))
    alone = (possible.sum(axis=1) == 1)[:, None] & ((possible.sum(axis=0) == 1) & tracked)
    rows, columns = np.nonzero(alone & (gains > _CLEAR))
    others = np.arange(len(tracked))
    if len(rows):
        rest = possible.copy()
        rest[rows] = False
        waiting = np.flatnonzero(rest.any(axis=0))
        if given := _given(expected, columns, seen[rows], noise[rows], waiting):
            partners[rows], score = columns, given[0] + prior[rows, columns].sum()
            possible, expected, others = rest, given[1], waiting
    if not len(others):
        return [Pairing(score, partners)]

    rows = np.flatnonzero(possible.any(axis=1))
    rows = rows[np.lexsort((abs(seen[rows]), possible[rows].sum(axis=1)))]
    problem = seen[rows], noise[rows], np.where(possible, prior, -np.inf)[rows][:, others]
    found = []
    for each in _accounts(_beam_search(*problem, expected), (firm & ~tracked)[others]):
        _complete(each, *problem, expected)
        own = partners.copy()
        own[rows[list(each.partners)]] = others[list(each.partners.values())]
        found.append(Pairing(score + each.score, own))
    return sorted(found, key=lambda each: -each.score)


def _gains(seen: Array, noise: Array, expected: Expected, prior: Array) -> Array:
    """(n, m): each pair's score by itself, or −∞ outside the gate."""
    # Entry by entry, since sums over trailing axes of two are slow.
    own = diagonal_blocks(expected.covariance)
    entries = (own[:, i, j] + noise[:, i, j, None] for i, j in ((0, 0), (0, 1), (1, 1)))
    chi2, determinant = misfit(seen[:, None] - expected.places, *entries)
    return np.where(chi2 < GATE, prior + log_density(chi2, determinant), -np.inf)


def _given(
    expected: Expected, paired: Array, seen: Array, noise: Array, rest: Array, gate: float = GATE
) -> tuple[float, Expected] | None:
    """The log-density of these pairs, and what they make of the `rest`; None if they conflict."""
    used, rows = pair_rows(paired), pair_rows(rest)
    spread = square(expected.covariance, used)
    diagonal_blocks(spread)[...] += noise
    if (factor := blas.cholesky(spread)) is None:
        return None
    whitened = blas.solve_lower(factor, (seen - expected.places[paired]).view(float))
    chi2, roots = abs(whitened.view(complex)) ** 2, factor.diagonal()
    if chi2.max() > gate:
        return None
    places, covariance = expected.places[rest], square(expected.covariance, rows)
    if len(rest):
        root = blas.solve_lower_in_place(factor, expected.covariance.take(used, 0).take(rows, 1))
        places, covariance = places + whitened.dot(root).view(complex), covariance - root.T @ root
    total = log_density(chi2, (roots[::2] * roots[1::2]) ** 2).sum()
    return float(total), Expected(places, covariance)


def _beam_search(seen: Array, noise: Array, prior: Array, expected: Expected) -> list[_Partial]:
    """Over the first detections, in turn. The pairing without any pair is always kept."""
    used = np.flatnonzero((prior[:_BEAM_DEPTH] > -np.inf).any(axis=0))
    if len(used) < len(expected.places):  # the others would only be carried along
        expected = Expected(expected.places[used], square(expected.covariance, pair_rows(used)))
        prior = prior[:_BEAM_DEPTH, used]
    beam = [_Partial(0.0, {}, expected)]
    for row, (point, own) in enumerate(zip(seen[:_BEAM_DEPTH], noise.tolist(), strict=False)):
        columns = np.flatnonzero(prior[row] > -np.inf).tolist()
        options: list[tuple[float, _Partial, int]] = [(each.score, each, NOTHING) for each in beam]
        for each in beam:
            for column in set(columns).difference(each.partners.values()):
                gain = prior.item(row, column) + _log_density_of(point, own, each.expected, column)
                options.append((each.score + gain, each, column))
        options.sort(key=lambda option: -option[0])
        least = max(options[0][0] - _UNLIKELY, options[:_BEAM][-1][0])
        beam = [
            each
            if column == NOTHING
            else _Partial(
                score,
                each.partners | {row: column},
                _conditioned(each.expected, column, point, noise[row]),
            )
            for score, each, column in options
            if score >= least or (column == NOTHING and not each.partners)
        ]
    for each in beam:
        each.partners = {row: used.item(column) for row, column in each.partners.items()}
    return [each for each in beam if each.score > beam[0].score - _UNLIKELY]


def _log_density_of(point: complex, noise: list[list[float]], given: Expected, index: int) -> float:
    """`log_density` of one pair in plain floats, which is ten times faster."""
    entry, row, residual = given.covariance.item, 2 * index, point - given.places.item(index)
    xx, xy = entry(row, row) + noise[0][0], entry(row, row + 1) + noise[0][1]
    yy, x, y = entry(row + 1, row + 1) + noise[1][1], residual.real, residual.imag
    determinant, form = xx * yy - xy * xy, yy * x * x - 2 * xy * x * y + xx * y * y
    if not 0 <= form < GATE * determinant:
        return -math.inf
    tail = (_TAILS / 2 + 1) * math.log1p(form / determinant / _TAILS)
    return -0.5 * math.log(determinant * math.tau**2) - tail


def _conditioned(expected: Expected, index: int, point: complex, noise: Array) -> Expected:
    own = slice(2 * index, 2 * index + 2)
    cross, residual = expected.covariance[own], point - expected.places.item(index)
    (xx, xy), (_, yy) = (cross[:, own] + noise).tolist()
    gain = (np.array([[yy, -xy], [-xy, xx]]) / (xx * yy - xy * xy)).dot(cross)
    shift = residual.real * gain[0] + residual.imag * gain[1]
    return Expected(expected.places + shift.view(complex), expected.covariance - cross.T.dot(gain))


def _accounts(beam: list[_Partial], decisive: Array) -> list[_Partial]:
    """The best of each group that shares most of its decisive pairs."""
    kept: list[tuple[_Partial, set[tuple[int, int]]]] = []
    for each in beam:
        pairs = {pair for pair in each.partners.items() if decisive[pair[1]]}
        if not any(
            pairs == other or 2 * len(pairs & other) > max(len(pairs), len(other))
            for _, other in kept
        ):
            kept.append((each, pairs))
    return [each for each, _ in kept]


def _complete(
    partial: _Partial, seen: Array, noise: Array, prior: Array, expected: Expected
) -> None:
    """The robot is placed by now, so the remaining pairs are nearly independent."""
    if len(seen) > _BEAM_DEPTH:
        rest, rows = slice(_BEAM_DEPTH, None), list(partial.partners)
        paired, every = np.array(list(partial.partners.values())), np.arange(len(expected.places))
        if rows and (given := _given(expected, paired, seen[rows], noise[rows], every, math.inf)):
            expected = given[1]
        gains = np.maximum(_gains(seen[rest], noise[rest], expected, prior[rest]), 0.0)
        gains[:, list(partial.partners.values())] = 0.0
        for row, column in zip(*linear_sum_assignment(gains, maximize=True), strict=True):
            if gains[row, column]:
                partial.partners[_BEAM_DEPTH + row] = column
                partial.score += gains[row, column]
