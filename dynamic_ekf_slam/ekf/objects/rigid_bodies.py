"""Finds rigid bodies among moving points, as ClusterSLAM does (Huang and others, 2019).

Points of one body keep their distances. The misfit of two points is the variance of their distance
over the last sightings, in units of the sensor's noise. Neighbouring tracks whose points fit are
merged. A point leaves its body when its sightings stop fitting the body's shape.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...maths.geometry import Array, as_complex
from . import point_model
from .track_management import moving
from .tracks import HISTORY, Tracks

_SPACING = 0.15  # s between the sightings that are kept
_FEWEST = 7  # of those that two points must share
_RIGID = 2.5  # the mean misfit within a body
_WORST = 12.0  # misfit; one wrong pairing must not outweigh the rest
_LINK = 3.0  # m from a point to the next of its body, at most
_SMALLEST = 3  # points; two people walk side by side
_MOST_POINTS = 300


class RigidBodies:
    def __init__(self, names: Iterator[str]) -> None:
        self._names = names
        self._slot, self._due = 0, -math.inf

    def follow(self, tracks: Tracks, t: float, rows: Array, places: Array) -> None:
        """The points in these rows were seen at these places."""
        points = tracks.points
        if t < self._due:
            return
        self._slot, self._due = (self._slot + 1) % HISTORY, t + _SPACING
        points.history[:, self._slot] = np.nan
        points.history[rows, self._slot] = places
        is_known = np.isfinite(points.history).sum(axis=1) >= _FEWEST
        rows = np.flatnonzero((tracks.is_unknown & moving(tracks))[points.track] & is_known)
        for members in _bodies(tracks, rows[:_MOST_POINTS]) if len(rows) >= _SMALLEST else ():
            self._merge(tracks, members)

    def _merge(self, tracks: Tracks, members: Array) -> None:
        """Into the largest, or else the oldest."""
        points, mean = tracks.points, tracks.mixture().mean()
        order = np.lexsort((tracks.born[members], -tracks.counts[members]))
        host, others = members[order[0]], members[order[1:]]
        own, joining = np.flatnonzero(points.track == host), np.isin(points.track, others)
        offsets = tracks.point_places(mean)[joining] - complex(*mean[host, :2])
        points.place[joining] = offsets * np.exp(-1j * mean[host, 4])
        points.track[joining] = host
        points.variance[joining | (points.variance == 0) & (points.track == host)] = np.median(
            points.noise[joining]
        )
        taken = set(points.feature[own])
        for row in np.flatnonzero(joining).tolist():
            if points.feature[row] in taken:
                points.feature[row] = next(self._names)
            taken.add(points.feature[row])
        tracks.give_up(others)
        point_model.reshape(tracks, np.array([host]))


def _bodies(tracks: Tracks, rows: Array) -> Iterator[Array]:
    """The groups of tracks that are one body, by these rows of their points."""
    owners, groups = np.unique(tracks.points.track[rows], return_inverse=True)
    if len(owners) < 2:
        return
    history, noise = tracks.points.history[rows], tracks.points.noise[rows]
    distances = abs(history[:, None] - history)
    counts, distances = np.isfinite(distances).sum(axis=2), np.nan_to_num(distances)
    is_known, counts = counts >= _FEWEST, np.maximum(counts, 2)
    means = distances.sum(axis=2) / counts
    variances = ((distances**2).sum(axis=2) - counts * means**2) / (counts - 1)
    misfits = np.minimum(variances / (noise[:, None] + noise), _WORST)

    belongs = np.eye(len(owners))[groups]
    near = is_known & (means < _LINK)
    sums, pairs, links = (belongs.T @ each @ belongs for each in (misfits * is_known, is_known, near))
    np.fill_diagonal(sums, 0.0)
    np.fill_diagonal(pairs, 0.0)
    count, labels = connected_components((links > 0) & (sums < _RIGID * pairs))
    sizes = tracks.counts[owners]
    for label in np.flatnonzero(np.bincount(labels, minlength=count) > 1).tolist():
        members = np.flatnonzero(labels == label)
        # A point may keep its distance from two bodies by chance, so the worst leave first.
        while len(members) > 1 and sizes[members].sum() >= _SMALLEST:
            block = np.ix_(members, members)
            each = sums[block].sum(axis=1) / np.maximum(pairs[block].sum(axis=1), 1e-9)
            if each.max() < _RIGID:
                yield owners[members]
                break
            members = np.delete(members, each.argmax())


def riding(tracks: Tracks) -> Array:
    """A mask of the new tracks that move along with a body, and so may be about to join it."""
    mask, counts = np.zeros(len(tracks), dtype=bool), tracks.counts
    bodies = np.flatnonzero(tracks.is_unknown & (counts >= _SMALLEST))
    if len(bodies):
        rows = np.flatnonzero(tracks.is_unknown & (tracks.name == "") & (counts == 1))
        mean = tracks.mixture().mean()
        places, reach = as_complex(mean[:, :2]), 0.5 * np.hypot(*tracks.size[bodies, :2].T)
        gaps = abs(places[rows, None] - places[bodies])
        is_young = np.isfinite(tracks.points.history).sum(axis=1) < HISTORY - 2
        mask[rows] = (gaps < reach + 0.3 * _LINK).any(axis=1)
        mask[tracks.points.track] &= is_young
    return mask
