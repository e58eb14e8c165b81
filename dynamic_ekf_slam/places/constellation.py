"""Finds a group of unlabelled points in a map by its shape, or says that it is unsure."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..maths.geometry import Array, Pose, as_points, fit_rigid

BENT = 0.01
"""The share of a length by which drift may have bent one map against another."""

_FEWEST = 4  # points in common; three alike are found anywhere
_UNMAPPED = 0.25  # the share of points that the map may lack
_SEEDS = 8  # pairs of points from which placements are proposed
_MOST_PLACEMENTS = 20_000  # for each seed
_NEIGHBOURS = 24  # of a map's point, among which a seed's other end is sought
_FEWEST_TRIED = 100  # a search that is repeated scan after scan tries at least so many
_REFINED = 40
_SURE = 5.0  # log-odds, over chance and over the best other placement
_SELF_SIMILAR = 0.6  # of the best score; a rival above that shows a pattern that repeats


@dataclass
class Match:
    pose: Pose  # carries the points into the map
    points: Array  # the indices of those that were found,
    partners: Array  # and of the map's points that they are
    margin: float  # log-odds beyond what it takes to be sure
    log_density: float  # of so many points lying there by chance


class Constellations:
    """A map's points (n,), as complex numbers, prepared for search."""

    def __init__(self, places: Array) -> None:
        self._places = places
        self._tree = cKDTree(as_points(places).reshape(-1, 2))
        self.is_ambiguous = False
        """Whether the last search found several places that fit."""
        count = min(_NEIGHBOURS + 1, len(places))
        if count < _FEWEST:
            return
        gaps, others = self._tree.query(self._tree.data, count)
        nearest = min(4, count - 1)
        self._density = nearest / (math.pi * np.maximum(gaps[:, nearest], 1e-3) ** 2)
        order = np.argsort(gaps[:, 1:], axis=None)
        self._lengths = gaps[:, 1:].ravel()[order]
        self._ends = order // (count - 1), others[:, 1:].ravel()[order]

    def find(self, points: Array, std: Array) -> Match | None:
        """`std` (k,) is each point's error along an axis, the map's included."""
        self.is_ambiguous = False
        if min(len(points), len(self._places)) < _FEWEST:
            return None
        placed = self._placements(points, std)
        if not len(placed):
            return None
        chance = math.log(max(len(placed), _FEWEST_TRIED))
        placed = placed[np.argsort(-self._scores(placed, 2 * std)[0])[:_REFINED]]
        for width in (2, 1):
            placed = self._refitted(points, placed, width * std)
        scores, partners, found = self._scores(placed, std)
        best = int(scores.argmax())
        elsewhere = ((partners == partners[best]) & found[best]).sum(axis=1) < 0.5 * found[
            best
        ].sum()
        rival = scores[elsewhere].max(initial=0.0)
        if found[best].sum() < _FEWEST or scores[best] < chance + _SURE:
            return None
        if rival > min(scores[best] - _SURE, _SELF_SIMILAR * scores[best]):
            self.is_ambiguous = True
            return None
        index = np.flatnonzero(found[best])
        index = index[np.unique(partners[best, index], return_index=True)[1]]
        pose = fit_rigid(as_points(points[index]), as_points(self._places[partners[best, index]]))
        margin, partners = float(scores[best] - chance - _SURE), partners[best, index]
        return Match(pose, index, partners, margin, float(np.log(self._density[partners]).sum()))

    def _placements(self, points: Array, std: Array) -> Array:
        """(h, k): the points, with two of them laid on each pair in the map that is as long."""
        gaps = abs(points[:, None] - points)
        wanted = np.quantile(self._lengths, 0.25)  # long enough to fix a heading, and in the table
        partners = np.where(gaps > 0, abs(gaps - wanted), np.inf).argmin(axis=1)
        firsts = np.linspace(0, len(points) - 1, min(_SEEDS, len(points))).astype(int)
        placed = [np.empty((0, len(points)), dtype=complex)]
        for a, b in {tuple(sorted((first, partners[first]))) for first in firsts.tolist()}:
            slack = 2 * math.hypot(std[a], std[b])
            low, high = np.searchsorted(self._lengths, (gaps[a, b] - slack, gaps[a, b] + slack))
            span = slice(low, high, 1 + (high - low) // _MOST_PLACEMENTS)
            one, other = (self._places[end[span]] for end in self._ends)
            turn = np.exp(1j * (np.angle(other - one) - np.angle(points[b] - points[a])))
            arms = points - (points[a] + points[b]) / 2
            placed.append((one + other)[:, None] / 2 + turn[:, None] * arms)
        return np.concatenate(placed)

    def _scores(self, placed: Array, std: Array) -> tuple[Array, Array, Array]:
        """Each placement's log-odds against chance; each point's nearest; whether that is it."""
        gaps, partners = self._tree.query(as_points(placed), distance_upper_bound=4 * std.max())
        partners = np.minimum(partners, len(self._places) - 1)
        odds = np.exp(-0.5 * (gaps / std) ** 2) / (math.tau * std**2 * self._density[partners])
        # Two points fit any placement by construction.
        gains = np.log(_UNMAPPED + (1 - _UNMAPPED) * odds)
        return gains.sum(axis=1) - gains.max(axis=1), partners, gaps < 3 * std

    def _refitted(self, points: Array, placed: Array, std: Array) -> Array:
        _, partners, found = self._scores(placed, std)
        weights = found / std**2 + 1e-12
        weights /= weights.sum(axis=1, keepdims=True)
        targets = np.where(found, self._places[partners], placed)
        centre = (weights * targets).sum(axis=1, keepdims=True)
        arms = points - (weights @ points)[:, None]
        turn = np.angle((weights * arms.conj() * (targets - centre)).sum(axis=1, keepdims=True))
        return centre + np.exp(1j * turn) * arms
