"""Detections that belong to nothing known become candidates, and these earn their place or go."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..maths.geometry import Array
from .candidate import Candidate
from .outline import Outline, likeness, on_course
from .pairing import tailed

_MOST_FOR_A_HIT = 2.5  # log-odds; false detections repeat too, so no single hit proves much
_FOR_A_MISS = 0.4  # log-odds, as for a sensor that sees a new thing one time in three
_FOR_A_BLANK = 0.1  # the same, in a scan that saw little else either
_BEST_START = 2.0  # log-odds, for a sensor whose new detections nearly all prove real
_GIVEN_UP = 3.0  # log-odds below a candidate's start
ON_TRUST = 2
"""Sightings; any two may pair by chance, so what is believed so soon has yet to prove real."""
_MOST_CANDIDATES = 2000
_RATE_MEMORY = 50  # scans
_STANDS, _MOVES = 5.0, -6.0  # log-odds of standing from which the kind is settled
_SHORTEST_STAND = 1.0  # s; a person may pause for less
_NEAR = 1.0  # m; the least reach of a sensor


@dataclass(frozen=True)
class Terms:
    """What a kind of detection may be, and what it takes to be believed."""

    may_stand: bool
    may_move: bool
    odds: float
    area: float = 0.5  # the share of the disc round the sensor in which new ones turn up


class Nursery:
    """The candidates of one kind of detection from one sensor, and that sensor's clutter."""

    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        self.candidates: list[Candidate] = []
        self.reach = _NEAR
        self._strays, self._scans = 0.5, 1.0  # detections that were of nothing seen before
        self._outcomes: dict[
            int, list[int]
        ] = {}  # by grade of score: how many were false, and real

    @property
    def clutter(self) -> float:
        """False and new detections in a scan, per m²."""
        return max(self._strays / self._scans, 0.02) / (self.terms.area * math.pi * self.reach**2)

    def densities(self, t: float, seen: Array, noise: Array) -> Array:
        """(n, candidates), for complex positions in the world with variances (n,)."""
        terms, total = self.terms, np.zeros((len(seen), len(self.candidates)))
        if not self.candidates:
            return total
        share: Array | float = 1.0
        if terms.may_stand:
            places, spreads = np.array([(c.place, c.spread) for c in self.candidates]).T
            if terms.may_move:
                share = 1 / (1 + np.exp([-c.stillness for c in self.candidates]))
            total += share * _round_density(seen[:, None] - places, noise[:, None] + spreads.real)
        if terms.may_move:
            places, spreads = np.array([c.expected(t) for c in self.candidates]).T
            share = 1 - share if terms.may_stand else 1.0
            total += share * _round_density(seen[:, None] - places, noise[:, None] + spreads.real)
        return total

    def tend(
        self,
        t: float,
        seen: Array,
        noise: Array,
        merits: Array,
        speed_std: float,
        busy: bool,
        outlines: Sequence[Outline] = (),
    ) -> list[tuple[Candidate, bool]]:
        """Take in a scan's leftovers, and return the candidate of each and whether it is believed.

        `merits` are the log-odds that their scores add. Boxes have `outlines`.
        """
        owners = self._assign(t, seen, noise, outlines)
        miss = _FOR_A_MISS if busy else _FOR_A_BLANK
        for candidate in self.candidates:
            candidate.odds -= miss
        sighted = []
        for row, (point, variance) in enumerate(zip(seen.tolist(), noise.tolist(), strict=True)):
            if row in owners:
                candidate, gain = owners[row]
                candidate.sight(t, point, variance)
                candidate.odds += miss + min(gain, _MOST_FOR_A_HIT)
            else:
                candidate = Candidate(
                    t, point, variance, speed_std**2, grade=math.floor(merits[row])
                )
                candidate.odds = candidate.start = self._start(candidate.grade)
                self.candidates.append(candidate)
            candidate.outline = outlines[row] if outlines else None
            candidate.odds = min(candidate.odds + merits[row], self.terms.odds + _GIVEN_UP)
            is_believed = candidate.odds >= self.terms.odds and self._is_settled(candidate)
            sighted.append((candidate, is_believed))

        gone = {candidate for candidate, is_believed in sighted if is_believed}
        waiting = []
        for candidate in self.candidates:
            if candidate in gone:
                if (
                    candidate.hits > ON_TRUST or self.terms.odds > _MOST_FOR_A_HIT
                ):  # else the proof is yet to come
                    self.proved(candidate, real=True)
            elif candidate.odds > candidate.start - _GIVEN_UP:
                waiting.append(candidate)
            else:
                self.proved(candidate, real=False)
        self.candidates = waiting[-_MOST_CANDIDATES:]
        fade = 1 - 1 / _RATE_MEMORY
        self._strays, self._scans = (
            fade * self._strays + len(seen) - len(owners),
            fade * self._scans + 1,
        )
        return sighted

    def proved(self, candidate: Candidate, real: bool) -> None:
        self._outcomes.setdefault(candidate.grade, [2, 2])[real] += 1

    def _start(self, grade: int) -> float:
        """The log-odds that a new detection is real, by how those like it have turned out."""
        false, real = self._outcomes.get(grade, (1, 1))
        return min(max(math.log(real / false), -_GIVEN_UP), _BEST_START)

    def stands(self, candidate: Candidate) -> bool:
        return self.terms.may_stand and (not self.terms.may_move or candidate.stillness > 0)

    def _is_settled(self, candidate: Candidate) -> bool:
        if not (self.terms.may_stand and self.terms.may_move):
            return True
        stood = candidate.t - candidate.born >= _SHORTEST_STAND
        return candidate.stillness < _MOVES or (candidate.stillness > _STANDS and stood)

    def _assign(
        self, t: float, seen: Array, noise: Array, outlines: Sequence[Outline]
    ) -> dict[int, tuple[Candidate, float]]:
        """Each row's candidate, if that is likelier than clutter, and by what log-odds."""
        if not self.candidates or not len(seen):
            return {}
        odds = self.densities(t, seen, noise) / self.clutter
        if outlines:
            known = [each.outline for each in self.candidates if each.outline]
            moves = seen[:, None] - [each.origin for each in self.candidates]
            odds *= likeness(outlines, known) * on_course(moves, known)
        gains = np.log(np.maximum(odds, 1e-9))
        # A fast thing's second sighting could be anywhere, so it is tried even against the odds.
        floor = np.array([-1.0 * (c.hits == 1 and self.terms.may_move) for c in self.candidates])
        rows, columns = linear_sum_assignment(np.maximum(gains - floor, 0.0), maximize=True)
        return {
            row: (self.candidates[column], gains.item(row, column))
            for row, column in zip(rows.tolist(), columns.tolist(), strict=True)
            if gains[row, column] > floor[column]
        }


def _round_density(residuals: Array, variances: Array) -> Array:
    return tailed((residuals.real**2 + residuals.imag**2) / variances) / variances
