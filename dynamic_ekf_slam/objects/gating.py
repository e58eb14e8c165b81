"""Pairs detections with tracks by their place: gating, and then global nearest neighbour.

A pair's odds are r P g / b: the track's probability of existing and of being detected, the density
of the detection under the track's modes, and the density of new objects there.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..association.pairing import log_density, misfit
from ..maths.geometry import Array, as_complex
from . import box_model
from .detections import DEEPEST, WILD, Detections
from .track_table import Tracks

_GATE = 6.0  # σ
_MOST_PAIRS, _NEAREST = 2000, 6  # in a scan; beyond that, each detection keeps only so many


class Pairs(NamedTuple):
    """Detections, the tracks or points that they may be of, and their density then."""

    rows: Array
    columns: Array
    densities: Array

    def take(self, kept: Array) -> "Pairs":
        return Pairs(*(each[kept] for each in self))


def point_pairs(tracks: Tracks, free: Array, seen: Detections, step_noise: Array) -> Pairs:
    """With the `free` rows of the points. `step_noise` (k,) is what the robot's doubt adds."""
    points, mean = tracks.points, tracks.mixture().mean()
    places = tracks.point_places(mean)
    rows, columns = _gated(tracks, points.track[free], places[free], seen, step_noise)
    columns, seen = free[columns], seen.take(rows)
    owners, arms = points.track[columns], points.place[columns]
    variances = step_noise[rows] + points.variance[columns]
    return Pairs(rows, columns, _densities(tracks, owners, arms, seen, variances))


def box_pairs(tracks: Tracks, free: Array, seen: Detections, step_noise: Array) -> Pairs:
    """The same with the `free` rows of the tracks."""
    mean = tracks.mixture().mean()
    rows, columns = _gated(tracks, free, as_complex(mean[free, :2]), seen, step_noise)
    columns, seen = free[columns], seen.take(rows)
    found = box_model.aligned(tracks, columns, mean[columns], seen).found
    densities = _densities(tracks, columns, np.zeros(len(rows)), found, step_noise[rows])
    return Pairs(
        rows, columns, densities * box_model.likeness(tracks, columns, mean[columns], seen)
    )


def assigned(pairs: Pairs, odds: Array) -> Pairs:
    """The likeliest set of the pairs, given the odds of each."""
    pairs, gains = pairs.take(odds > 1), np.log(odds[odds > 1])
    rows, down = np.unique(pairs.rows, return_inverse=True)
    columns, across = np.unique(pairs.columns, return_inverse=True)
    if len(rows) == len(columns) == len(gains):
        return pairs
    table, index = np.zeros((len(rows), len(columns))), np.full((len(rows), len(columns)), -1)
    table[down, across], index[down, across] = gains, np.arange(len(gains))
    chosen = index[linear_sum_assignment(table, maximize=True)]
    return pairs.take(chosen[chosen >= 0])


def _gated(
    tracks: Tracks, owners: Array, places: Array, seen: Detections, step_noise: Array
) -> tuple[Array, ...]:
    covariances = tracks.covariances[owners]
    widest = (covariances[..., 0, 0] + covariances[..., 1, 1]).max(axis=1, initial=0.0)
    reach = _GATE * np.sqrt(0.5 * widest) + tracks.diagonals[owners]
    own = _GATE * np.sqrt(seen.variances + step_noise) + DEEPEST * abs(seen.beams)
    gaps = abs(seen.places[:, None] - places)
    is_near = gaps < own[:, None] + reach
    if np.count_nonzero(is_near) > _MOST_PAIRS and len(places) > _NEAREST:
        gaps[~is_near] = np.inf
        is_near &= gaps < np.partition(gaps, _NEAREST, axis=1)[:, _NEAREST, None]
    return np.nonzero(is_near)


def _densities(
    tracks: Tracks, owners: Array, arms: Array, seen: Detections, variances: Array
) -> Array:
    weights, means = tracks.weights[owners], tracks.means[owners]
    xx, xy, yy, tt = (
        tracks.covariances[:, :, i, j][owners] for i, j in ((0, 0), (0, 1), (1, 1), (4, 4))
    )
    places = means[..., 0] + 1j * means[..., 1] + arms[:, None] * np.exp(1j * means[..., 4])
    residuals, noise = seen.places[:, None] - places, seen.noise[:, None]
    added = variances[:, None] + 0.5 * tt * abs(arms[:, None]) ** 2
    spreads = xx + noise[..., 0, 0] + added, xy + noise[..., 0, 1], yy + noise[..., 1, 1] + added
    usual = (weights * np.exp(log_density(*misfit(residuals, *spreads)))).sum(axis=1)
    doubt = (weights * (0.5 * (xx + yy) + added)).sum(axis=1)
    # Two sightings can always be joined by calling one of them wild.
    wild = WILD * (tracks.hits[owners] > 2)
    return usual + wild * seen.wild_density((weights * residuals).sum(axis=1), doubt)
