"""Finds landmarks that were mapped twice: next to each other, or a whole loop's drift apart."""

import math
from collections import deque

import numpy as np
from scipy.spatial import cKDTree

from ..estimator.drops import Drops
from ..maps.constellation import Constellations
from ..maps.naming import AUTOMATIC
from ..maths.geometry import Array, Pose, as_points
from .landmarks.static_map import StaticMap
from .state.gaussian import Gaussian
from .state.innovation import Innovation

_SAME = 9.2  # χ² of the gap between two that are one, at 99 %
_SURE = 20.0  # odds of that over their being neighbours by chance
_BY_CHANCE = 0.3  # other landmarks that are expected so near; a pair further apart is not tried
_RECENT = 14  # landmarks that make a constellation
_NEW_BETWEEN_SEARCHES = 2
_MOST_SEARCHED = 400  # older landmarks, the nearest
_WORST_DRIFT = 0.06  # of the way driven since a landmark was seen
_FOLDED = 0.3  # of that way; a landmark further off than that was simply left behind
_TEAR_EVERY = 3  # searches; one that drift does not bound is dear
_WIDEST_SEARCH = 8.0  # times the sensor's reach
_BENT = 0.01  # of a constellation's size: how much drift may have bent it
_PLAUSIBLE = 25.0  # χ² for each pair of a closure
_OVERCONFIDENT = 1000.0  # the same for a firm match, since the filter may have been wrong
_FIRM_MARGIN = 4.0  # log-odds
_TORN_MARGIN = 22.0  # log-odds, to believe a match that no drift explains: corridors look alike


class Merger:
    def __init__(self, state: Gaussian, landmarks: StaticMap, drops: Drops) -> None:
        self._state, self._landmarks, self._drops = state, landmarks, drops
        self._roster = landmarks.roster
        self._recent: deque[str] = deque(maxlen=_RECENT)
        self._unsearched = self._searches = 0
        self.driven = 0.0
        self.merged: dict[str, str] = {}  # each name that is gone, and what it proved to be

    def started(self, names: list[str]) -> None:
        self._recent += names
        self._unsearched += len(names)

    def merge_neighbours(self, noise: float) -> None:
        """`noise` is a sighting's variance. Two that have been seen together are two."""
        names, places = self._landmarks.live()
        if len(names) < 3:
            return
        gaps, nearest = cKDTree(as_points(places)).query(as_points(places), min(5, len(names)))
        # The median, since landmarks that were mapped twice would pass for a dense cluster.
        density = (gaps.shape[1] - 1) / (math.pi * np.median(gaps[:, -1]) ** 2 + 1e-9)
        born, done = self._roster.born, set[str]()
        for i in np.flatnonzero(math.pi * gaps[:, 1] ** 2 * density < _BY_CHANCE).tolist():
            old, new = sorted(
                (names[i], names[nearest[i, 1]]),
                key=lambda n: (n.startswith(AUTOMATIC), born.get(n, 0), n),
            )
            if old == new or not new.startswith(AUTOMATIC) or done & {old, new}:
                continue
            if self._roster.are_two(old, new):
                continue
            gap = self._gaps([new], [old], noise)
            chi2 = gap.whitened @ gap.whitened
            odds = math.exp(-chi2 / 2) / (math.tau * gap.factor.diagonal().prod() * density)
            if chi2 < _SAME and odds > _SURE:
                self._merge([new], [old], gap)
                done |= {old, new}

    def close_loop(self, noise: float, reach: float) -> Pose | None:
        """Match the newest landmarks against older ones.

        Returns a correction for the ego if the match is too far off for drift to explain.
        """
        if self._unsearched < _NEW_BETWEEN_SEARCHES:
            return None
        self._unsearched = 0
        recent = [name for name in self._recent if name in self._state.cells]
        older, places, drifts = self._older(recent, reach)
        if not older:
            return None
        points, sky = (
            np.array([self._landmarks.place(name) for name in recent]),
            Constellations(places),
        )
        std = np.sqrt(noise + (_BENT * abs(points - points.mean())) ** 2)
        self._searches += 1
        if match := sky.find(points, std, within=drifts.max()):
            new, old = [recent[i] for i in match.points], [older[i] for i in match.partners]
            gaps = abs(points[match.points] - places[match.partners])
            if (gaps < drifts[match.partners]).mean() > 0.5:
                self._close(new, old, recent, noise, match.margin)
            return None
        match = sky.find(points, std) if self._searches % _TEAR_EVERY == 0 else None
        if not match or match.margin < _TORN_MARGIN:
            return None
        new, old = [recent[i] for i in match.points], [older[i] for i in match.partners]
        self._roster.tear(max(self._roster.confirmed.get(name, 0) for name in old))
        for name in recent:
            self._landmarks.evict(name)
        self.merged.update(zip(new, old, strict=True))
        return match.pose

    def _close(
        self, new: list[str], old: list[str], recent: list[str], noise: float, margin: float
    ) -> None:
        self._landmarks.fetch([*old, *recent])
        gaps = self._gaps(new, old, noise)
        limit = _OVERCONFIDENT if margin > _FIRM_MARGIN else _PLAUSIBLE
        if gaps.whitened @ gaps.whitened < limit * len(new):
            self._merge(new, old, gaps)
            self._landmarks.reindex(all_moved=True)

    def _older(self, recent: list[str], reach: float) -> tuple[list[str], Array, Array]:
        """The nearest landmarks from before the recent ones, and how far each may have drifted."""
        nothing = np.empty(0)
        if len(recent) < 4:
            return [], nothing, nothing
        roster, grid, here = (
            self._roster,
            self._landmarks.grid(reach),
            complex(*self._state.pose[:2]),
        )
        widest = min(_WORST_DRIFT * self.driven, _WIDEST_SEARCH * reach)
        began = min(roster.born[name] for name in recent)
        names = [
            n for n in grid.around(here, 2 * reach + widest) if roster.confirmed.get(n, 0) < began
        ]
        places = np.array([grid.places[name] for name in names], dtype=complex)
        driven = self.driven - np.array([roster.seen_at.get(name, -math.inf) for name in names])
        gaps, drifts = abs(places - here), np.minimum(_WORST_DRIFT * driven, widest)
        if not (gaps < np.minimum(drifts + reach, _FOLDED * driven)).any():
            return [], nothing, nothing
        order = np.argsort(gaps)[:_MOST_SEARCHED]
        return [names[i] for i in order], places[order], drifts[order]

    def _gaps(self, new: list[str], old: list[str], noise: float) -> Innovation:
        """The measurement that each pair is one point.

        It is made in the ego's frame, or a gap would say something of the heading of the world.
        """
        state, rows = self._state, self._state.rows([*new, *old])
        difference = np.kron([1.0, -1.0], np.eye(2 * len(new)))
        gaps = difference @ state.mean[rows]
        jacobian = np.column_stack([difference, (-1j * gaps.view(complex)).view(float)])
        return state.innovation(np.append(rows, state.ego.pose_at[2]), jacobian, -gaps, noise)

    def _merge(self, new: list[str], old: list[str], gaps: Innovation) -> None:
        roster = self._roster
        self._state.correct(gaps)
        for gone, kept in zip(new, old, strict=True):
            roster.confirmed[kept] = max(roster.confirmed.get(name, 0) for name in (gone, kept))
            self._roster.seen_at[kept] = max(
                self._roster.seen_at.pop(gone, 0.0), self._roster.seen_at.get(kept, 0.0)
            )
            self._landmarks.evict(gone)
            self.merged[gone] = kept
        self._drops.add("landmark_merged", f"{new[0]!r} proved to be {old[0]!r}", len(new))
