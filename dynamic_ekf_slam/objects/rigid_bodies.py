"""Finds rigid bodies among moving points, as ClusterSLAM does (Huang and others, 2019).

Points of one body keep their distances. The misfit of two points is the variance of their distance
over the last sightings, in units of the sensor's noise. Neighbouring tracks whose points fit are
merged, and a body is split by average-linkage clustering of its points' misfits.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import squareform

from ..maths.geometry import Array, as_complex
from . import point_model
from .track_management import PROVEN, moving
from .track_table import HISTORY, Tracks

_SPACING = 0.15  # s between the sightings that are kept
_FEWEST = 7  # of those that two points must share
_RIGID, _LOOSE = 1.8, 3.0  # the mean misfit up to which two parts join, and from which they part
_WORST = 12.0  # misfit; one wrong pairing must not outweigh the rest
_LINK = 3.0  # m from a point to the next of its body, at most
_SMALLEST = 3  # points; two people walk side by side
_EVIDENCE = 40  # free distances times sightings; a few people in a crowd keep theirs for a while
_ENOUGH_BENDS, _MEDIAN_CHI2, _LEAST_SHARE = 40, 0.455, 0.01
_MOST_POINTS = 300


class _Misfits(NamedTuple):
    """(k, k), of pairs of points."""

    values: Array
    counts: Array  # of the sightings that they share, or zero if those are too few
    is_near: Array


class RigidBodies:
    def __init__(self, names: Iterator[str]) -> None:
        self._names = names
        self._due = -math.inf

    def follow(self, tracks: Tracks, t: float, rows: Array, places: Array) -> None:
        """The points in these rows were seen at these places."""
        points = tracks.points
        if t < self._due:
            return
        self._due, points.history = t + _SPACING, np.roll(points.history, 1, axis=1)
        points.history[:, 0] = np.nan
        points.history[rows, 0] = places
        may_join = tracks.is_unknown & (moving(tracks) | (tracks.counts > 1))
        is_known = np.isfinite(points.history).sum(axis=1) >= _FEWEST
        rows = np.flatnonzero(may_join[points.track] & is_known)[:_MOST_POINTS]
        if len(rows) < 2:
            return
        misfits = _misfits(points.history[rows], points.noise[rows])
        for part in list(_loose_parts(points.track[rows], tracks.counts, misfits)):
            _split_off(tracks, rows[part])
        for members in _bodies(points.track[rows], tracks.counts, misfits):
            if moving(tracks)[members].all():
                self._merge(tracks, members)

    def _merge(self, tracks: Tracks, members: Array) -> None:
        """Into the largest, or else the oldest."""
        points, mean = tracks.points, tracks.mixture().mean()
        order = np.lexsort((tracks.born[members], -tracks.counts[members]))
        host, others = members[order[0]], members[order[1:]]
        joining, taken = np.isin(points.track, others), set(points.feature[points.track == host])
        offsets = tracks.point_places(mean)[joining] - complex(*mean[host, :2])
        points.place[joining], points.track[joining] = offsets * np.exp(-1j * mean[host, 4]), host
        new = joining | ((points.track == host) & (points.variance == 0))
        points.variance[new] = points.noise[new]
        for row in np.flatnonzero(joining).tolist():
            if points.feature[row] in taken:
                points.feature[row] = next(self._names)
            taken.add(points.feature[row])
        tracks.give_up(others)
        point_model.reshape(tracks, np.array([host]))


def _misfits(history: Array, noise: Array) -> _Misfits:
    distances = abs(history[:, None] - history)
    noise = noise[:, None] + noise
    # The sensor's noise may not have been learnt yet. Second differences show it, free of motion.
    bends = (np.diff(distances, 2) ** 2 / (6 * noise[..., None]))[np.triu_indices(len(noise), 1)]
    if len(bends := bends[np.isfinite(bends)]) > _ENOUGH_BENDS:
        noise *= np.clip(np.median(bends) / _MEDIAN_CHI2, _LEAST_SHARE, 1.0)
    counts, distances = np.isfinite(distances).sum(axis=2), np.nan_to_num(distances)
    is_known, counts = counts >= _FEWEST, np.maximum(counts, 2)
    means = distances.sum(axis=2) / counts
    variances = ((distances**2).sum(axis=2) - counts * means**2) / (counts - 1)
    values = (variances / noise).clip(0.0, _WORST)
    return _Misfits(np.where(is_known, values, 1.0), counts * is_known, is_known & (means < _LINK))


def _loose_parts(owners: Array, counts: Array, misfits: _Misfits) -> Iterator[Array]:
    """The groups of points that no longer keep to the largest part of their body."""
    for body in np.flatnonzero(np.bincount(owners) > 1).tolist():
        own = np.flatnonzero(owners == body)
        if counts[body] < _SMALLEST:
            yield own[1:]
        elif (values := misfits.values[np.ix_(own, own)]).max() > _LOOSE:
            tree = linkage(squareform(values, checks=False), "average")
            labels = fcluster(tree, _LOOSE, "distance")
            yield from (own[labels == k] for k in set(labels) - {np.bincount(labels).argmax()})


def _split_off(tracks: Tracks, rows: Array) -> None:
    """The new track starts as a copy of the body's."""
    points, body = tracks.points, tracks.points.track[rows[:1]]
    own = points.track == body
    points.variance[own], points.misfits[own] = 4 * points.noise[own], 0
    points.track[rows] = part = tracks.repeat(body)
    tracks.name[part], tracks.hits[part] = "", PROVEN
    tracks.renamed()
    point_model.reshape(tracks, np.append(body, part))


def _bodies(owners: Array, counts: Array, misfits: _Misfits) -> Iterator[Array]:
    """The groups of tracks that are one body. `counts` are the numbers of their points."""
    tracks, groups = np.unique(owners, return_inverse=True)
    belongs, (values, shared, is_near) = np.eye(len(tracks))[groups], misfits
    is_known = shared > 0
    sums, pairs, links, samples = (
        belongs.T @ each @ belongs for each in (values * is_known, is_known, is_near, shared)
    )
    for each in (sums, pairs, samples):
        np.fill_diagonal(each, 0.0)
    if not (edges := (links > 0) & (sums < _RIGID * pairs)).any():
        return
    labels = connected_components(edges)[1]
    for label in np.flatnonzero(np.bincount(labels) > 1).tolist():
        members = np.flatnonzero(labels == label)
        # A point may keep its distance from two bodies by chance, so the worst leave first.
        while len(members) > 1 and (size := counts[tracks[members]].sum()) >= _SMALLEST:
            block = np.ix_(members, members)
            each = sums[block].sum(axis=1) / np.maximum(pairs[block].sum(axis=1), 1e-9)
            if each.max() < _RIGID:
                if (2 * size - 3) * samples[block].sum() >= _EVIDENCE * pairs[block].sum():
                    yield tracks[members]
                break
            members = np.delete(members, each.argmax())


def riding(tracks: Tracks) -> Array:
    """A mask of the new single points that lie by a body, and so may be about to join it."""
    mask, counts = np.zeros(len(tracks), dtype=bool), tracks.counts
    if len(bodies := np.flatnonzero(tracks.is_unknown & (counts >= _SMALLEST))):
        rows = np.flatnonzero(tracks.is_unknown & (tracks.name == "") & (counts == 1))
        places = as_complex(tracks.mixture().mean()[:, :2])
        reach = 0.5 * np.hypot(*tracks.size[bodies, :2].T) + 0.3 * _LINK
        mask[rows] = (abs(places[rows, None] - places[bodies]) < reach).any(axis=1)
    return mask & (tracks.hits < 3 * HISTORY)
