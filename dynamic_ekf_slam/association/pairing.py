"""Pairs a scan's detections with what is expected, jointly and by likelihood.

Everything is in the world's axes, relative to the ego, and points are complex numbers.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import bmat, csr_array
from scipy.sparse.csgraph import connected_components

from ..maths.geometry import Array, as_points
from ..maths.linalg import diagonal_blocks, pair_rows, regression, square

NOTHING = -1
_TAIL_SHARE, _TAIL_WIDTH = 0.05, 5.0  # real errors have heavy tails: so many have so much variance
_FAR_OUT = 1000.0  # χ²; further out, exponentials underflow, which is slow
_NEGLIGIBLE = 0.02  # odds against "something new", below which a pairing is not tried
_PLAIN = 100.0  # odds of a pairing over all its rivals, from which it needs no search
_BEAM = 24  # hypotheses
_UNLIKELY = 9.0  # log-odds behind the best, at which a hypothesis is given up
_MOST_SEARCHED = 24  # detections, and
_MOST_TRACKS = 60  # their possible partners; these bound the cost, and the rest is held back


@dataclass
class Expected:
    """Where m things should be seen, and the joint covariance (2m, 2m) of that."""

    places: Array
    covariance: Array


@dataclass
class Pairing:
    """For each detection: its likeliest partner or `NOTHING`, and two probabilities."""

    partners: Array
    certainty: Array  # of that partner
    novelty: Array  # that it has none


def density(residuals: Array, covariances: Array) -> Array:
    """Of complex residuals (...) with covariances (..., 2, 2), with heavy tails."""
    return _density(
        residuals, covariances[..., 0, 0], covariances[..., 0, 1], covariances[..., 1, 1]
    )


def _density(residuals: Array, xx: Array, xy: Array, yy: Array) -> Array:
    x, y, determinant = residuals.real, residuals.imag, np.maximum(xx * yy - xy * xy, 1e-300)
    return tailed((yy * x * x - 2 * xy * x * y + xx * y * y) / determinant) / np.sqrt(determinant)


def tailed(chi2: Array) -> Array:
    """The density of a two-dimensional residual of unit variance."""
    exponent = -0.5 * np.minimum(chi2, _FAR_OUT)
    tail = np.exp(exponent / _TAIL_WIDTH) * (_TAIL_SHARE / _TAIL_WIDTH / math.tau)
    return tail + np.exp(exponent) * ((1 - _TAIL_SHARE) / math.tau)


def pair(seen: Array, noise: Array, expected: Expected, prior: Array) -> Pairing:
    """`prior` (n, m) is the odds of each pairing against none, per unit of density."""
    count = len(seen)
    result = Pairing(np.full(count, NOTHING), np.ones(count), np.ones(count))
    if not len(expected.places):
        return result
    odds = _odds(seen, noise, expected, prior)
    best, top = odds.argmax(axis=1), odds.max(axis=1)
    rivals = 1 + odds.sum(axis=1) + odds.sum(axis=0)[best] - 2 * top
    plain = top > _PLAIN * rivals
    result.partners[plain], result.novelty[plain] = best[plain], 0.0
    open_rows = np.flatnonzero(~plain & (top > _NEGLIGIBLE))
    if not len(open_rows):
        return result

    # The plain pairs fix the ego, which settles most of the others.
    odds[:, best[plain]] = 0.0
    tracks = np.flatnonzero((odds[open_rows] > _NEGLIGIBLE).any(axis=0))
    if not len(tracks):
        return result
    rest = _given(expected, tracks, best[plain], seen[plain], noise[plain])
    odds = _odds(seen[open_rows], noise[open_rows], rest, prior[np.ix_(open_rows, tracks)])
    for rows, columns in _groups(odds):
        result.certainty[open_rows[rows]] = result.novelty[open_rows[rows]] = 0.0
        rows = rows[np.argsort(-odds[rows].max(axis=1))[:_MOST_SEARCHED]]
        columns = columns[np.argsort(-odds[np.ix_(rows, columns)].max(axis=0))[:_MOST_TRACKS]]
        part = Expected(rest.places[columns], square(rest.covariance, pair_rows(columns)))
        rows, columns = open_rows[rows], tracks[columns]
        choices, weights = _search(seen[rows], noise[rows], part, prior[np.ix_(rows, columns)])
        result.partners[rows] = np.append(columns, NOTHING)[choices[0]]
        result.certainty[rows] = weights @ (choices == choices[0])
        result.novelty[rows] = weights @ (choices == NOTHING)
    return result


def _odds(seen: Array, noise: Array, expected: Expected, prior: Array) -> Array:
    # Entry by entry, since sums over trailing axes of two are slow.
    own = diagonal_blocks(expected.covariance)
    entries = (own[:, i, j] + noise[:, i, j, None] for i, j in ((0, 0), (0, 1), (1, 1)))
    return prior * _density(seen[:, None] - expected.places, *entries)


def _given(expected: Expected, tracks: Array, paired: Array, seen: Array, noise: Array) -> Expected:
    """What is expected of `tracks`, once the `paired` ones have been seen."""
    rows, used = pair_rows(tracks), pair_rows(paired[:_MOST_TRACKS])
    places, covariance = expected.places[tracks], square(expected.covariance, rows)
    if len(used):
        spread, cross = square(expected.covariance, used), expected.covariance[np.ix_(rows, used)]
        diagonal_blocks(spread)[...] += noise[:_MOST_TRACKS]
        gain = regression(cross, spread)
        residual = (seen - expected.places[paired])[:_MOST_TRACKS]
        places = places + (gain @ residual.view(float)).view(complex)
        covariance -= gain @ cross.T
    return Expected(places, covariance)


def _groups(odds: Array) -> list[tuple[Array, Array]]:
    """The detections and partners to search together: all, or if they are many, the rivals."""
    possible = odds > _NEGLIGIBLE
    rows, columns = np.flatnonzero(possible.any(axis=1)), np.flatnonzero(possible.any(axis=0))
    if len(rows) <= _MOST_SEARCHED:
        return [(rows, columns)] if len(rows) else []
    _, labels = connected_components(
        bmat([[None, csr_array(possible)], [csr_array(possible.T), None]])
    )
    of_rows, of_columns = labels[: len(odds)], labels[len(odds) :]
    return [
        (np.flatnonzero(of_rows == label), np.flatnonzero(of_columns == label))
        for label in np.unique(of_rows[rows])
    ]


def _search(seen: Array, noise: Array, expected: Expected, prior: Array) -> tuple[Array, Array]:
    """A beam search, in which each choice narrows what is expected of the rest.

    Returns the surviving hypotheses' partners (h, n), the best first, and their probabilities.
    """
    count = len(expected.places)
    places, covariances = expected.places[None], expected.covariance[None]
    choices, scores = np.empty((1, 0), dtype=int), np.zeros(1)
    free, tracks = np.ones((1, count + 1), dtype=bool), np.arange(count)
    for point, own, odds in zip(seen, noise, prior, strict=True):
        blocks = covariances.reshape(-1, count, 2, count, 2)
        spreads = blocks[:, tracks, :, tracks].swapaxes(0, 1) + own
        options = np.ones((len(scores), count + 1))
        options[:, :count] = odds * density(point - places, spreads) * free[:, :count]
        totals = (scores[:, None] + np.log(options + 1e-300)).ravel()
        kept = np.argsort(-totals)[:_BEAM]
        kept = kept[totals[kept] > totals[kept[0]] - _UNLIKELY]
        parent, choice = np.divmod(kept, count + 1)
        pairs, track = choice < count, np.minimum(choice, count - 1)

        cross = blocks[parent, track].reshape(-1, 2, 2 * count) * pairs[:, None, None]
        gain = np.linalg.solve(spreads[parent, track], cross).swapaxes(1, 2)
        shift = gain @ as_points(point - places[parent, track])[..., None]
        places = places[parent] + shift.reshape(-1, 2 * count).view(complex)
        covariances = covariances[parent] - gain @ cross
        scores, free = totals[kept], free[parent]
        free[np.arange(len(kept)), choice] = False
        choices = np.column_stack([choices[parent], np.where(pairs, choice, NOTHING)])
    weights = np.exp(scores - scores[0])
    return choices, weights / weights.sum()
