"""What the sightings of its points measure of a rigid body, and how they refine its shape.

They are reduced to the weighted least-squares fit of the shape to them (Horn): the place of their
centroid, and a yaw about it. These two have independent errors. The shape is averaged outside the
filter, and its doubt is added to each sighting's noise.
"""

import math

import numpy as np

from ..config import Config
from ..maths.geometry import Array, as_complex, wrap
from .detections import Detections, Measurements
from .track_table import Tracks

_MISFIT = 16.0  # χ² of a point against the fit of its body
_MISFITS = 3  # scans running, after which a point leaves its body
_SHAPE_MEMORY = 200  # sightings
_CLEAR_SPREAD = 6.0  # × the points' own variance; less than that fixes no heading


def _sums(groups: Array, values: Array, count: int) -> Array:
    if values.dtype.kind == "c":
        return np.bincount(groups, values.real, count) + 1j * np.bincount(
            groups, values.imag, count
        )
    return np.bincount(groups, values, count)


def fitted(
    tracks: Tracks, rows: Array, seen: Detections, mean: Array, is_robust: bool
) -> tuple[Measurements, Array, Array]:
    """`seen` are of the points in these `rows`, and `mean` (n, 6) are all the tracks'.

    Also returns each sighting's offset from its point, in its body's fitted frame, and whether it
    fits.
    """
    points = tracks.points
    owners, first, groups = np.unique(points.track[rows], return_index=True, return_inverse=True)
    shape, count, variances = points.place[rows], len(owners), points.variance[rows]
    if count == len(rows):
        noise = seen.noise + variances[:, None, None] * np.eye(2)
        found = seen._replace(noise=noise).take(first)
        return Measurements(owners, shape[first], found), 0 * shape, np.ones(count, dtype=bool)

    spreads, predicted = seen.variances + variances, mean[owners, 4]
    offsets = seen.places - tracks.point_places(mean)[rows]
    trust = 1 / (1 + is_robust * abs(offsets) ** 2 / (_MISFIT * spreads))
    for _ in range(2):
        weights = trust / spreads
        total = _sums(groups, weights, count)
        arms = _sums(groups, weights * shape, count) / total
        places = _sums(groups, weights * seen.places, count) / total
        own, theirs = shape - arms[groups], seen.places - places[groups]
        information = _sums(groups, weights * abs(own) ** 2, count) * tracks.has_heading[owners]
        turns = np.angle(_sums(groups, weights * own.conj() * theirs, count))
        yaws = predicted + wrap(turns - predicted) * (information > 1)
        offsets = theirs * np.exp(-1j * yaws)[groups] - own
        fits = abs(offsets) ** 2 < (_MISFIT if is_robust else math.inf) * spreads
        trust = np.where(fits, 1.0, 1e-6)

    shares = weights / total[groups]
    noise = np.zeros((count, 2, 2))
    own_noise = seen.noise + variances[:, None, None] * np.eye(2)
    np.add.at(noise, groups, shares[:, None, None] ** 2 * own_noise)
    with np.errstate(divide="ignore"):
        yaw_noise = 1 / (information * (information > 1))
    found = seen.take(first)._replace(places=places, noise=noise, yaws=yaws, yaw_noise=yaw_noise)
    counts = np.maximum(_sums(groups, fits, count), 1)
    offsets[counts[groups] == 1] = 0.0  # one point alone says nothing of the shape
    return Measurements(owners, arms, found, counts), offsets, fits


def refine(tracks: Tracks, rows: Array, seen: Detections, offsets: Array, t: float) -> None:
    """With the sightings that fit."""
    points, noise = tracks.points, seen.variances
    variances = points.variance[rows]
    gains = variances / (variances + noise) * (offsets != 0)
    points.place[rows] += gains * offsets
    points.variance[rows] = np.maximum((1 - gains) * variances, (gains > 0) * noise / _SHAPE_MEMORY)
    points.noise[rows], points.seen[rows], points.misfits[rows] = noise, t, 0


def add_points(
    tracks: Tracks, owners: Array, features: list[str], seen: Detections, t: float
) -> Array:
    """Returns their rows. `reshape` must follow."""
    mean = tracks.mixture(owners).mean()
    tracks.renamed()
    return tracks.points.append(
        len(owners),
        track=owners,
        feature=features,
        place=(seen.places - as_complex(mean[:, :2])) * np.exp(-1j * mean[:, 4]),
        variance=seen.variances,
        noise=seen.variances,
        seen=t,
    )


def departed(tracks: Tracks, timeouts: Array, config: Config) -> Array:
    """A mask of the points that have timed out or do not fit, or are the stalest of too many."""
    points = tracks.points
    gone = points.seen < (tracks.seen - timeouts)[points.track]
    gone |= points.misfits >= _MISFITS
    excess = tracks.counts - config.max_points_per_object
    for track in np.flatnonzero(excess > 0).tolist():
        own = np.flatnonzero(points.track == track)
        gone[own[points.seen[own].argsort(kind="stable")[: excess[track]]]] = True
    return gone


def remove_points(tracks: Tracks, gone: Array) -> None:
    owners = np.unique(tracks.points.track[gone])
    tracks.points.keep(~gone)
    tracks.renamed()
    reshape(tracks, owners)


def reshape(tracks: Tracks, rows: Array) -> None:
    """Centre these tracks on their points, and take their size and heading from them."""
    points, counts = tracks.points, tracks.counts
    if not len(rows := rows[~tracks.is_boxed[rows] & (counts[rows] > 0)]):
        return
    groups, count = points.track, len(tracks)
    tracks.shift_frames(rows, _sums(groups, points.place, count)[rows] / counts[rows])
    points.variance[(counts[groups] == 1) & ~tracks.is_boxed[groups]] = 0.0
    spread = _sums(groups, abs(points.place) ** 2 - 2 * _CLEAR_SPREAD * points.variance, count)
    is_clear = (spread[rows] > 0) & (counts[rows] > 1)
    gained = rows[is_clear & ~tracks.has_heading[rows]]
    tracks.frame_doubt[gained] = (
        1 / _sums(groups, abs(points.place) ** 2 / points.noise, count)[gained]
    )
    tracks.set_heading(gained, True)
    tracks.set_heading(rows[~is_clear], False)
    places = points.place.view(float).reshape(-1, 2)
    lowest, highest = np.full((count, 2), np.inf), np.full((count, 2), -np.inf)
    np.minimum.at(lowest, groups, places)
    np.maximum.at(highest, groups, places)
    tracks.size[rows, :2] = (highest - lowest)[rows]
