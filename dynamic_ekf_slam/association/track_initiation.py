"""Detections of nothing known start tentative tracks, which are confirmed or deleted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..maths.geometry import Array
from .existence import BEST_START
from .outline import Outline, likeness, on_course
from .pairing import log_density
from .tentative_track import TentativeTrack

_MOST_FOR_A_HIT = 2.5  # log-odds; false detections repeat too, so no single hit proves much
_FOR_A_MISS = 0.4  # log-odds, as for a sensor that sees a new thing one time in three
_FOR_A_BLANK = 0.1  # the same, in a scan that saw little else either
_GIVEN_UP = 3.0  # log-odds below a track's start
UNPROVEN = 2
"""Sightings; any two may pair by chance, so what is confirmed so soon has yet to prove real."""
_MOST_TRACKS = 2000
_RATE_MEMORY = 50  # scans
_STANDS, _MOVES = 5.0, -6.0  # log-odds of standing from which the kind is settled
_SHORTEST_STAND = 1.0  # s; a person may pause for less
_NEAR = 1.0  # m; the least reach of a sensor


@dataclass(frozen=True)
class Terms:
    """What a kind of detection may be, and what it takes to be confirmed."""

    may_stand: bool
    odds: float
    area: float = 0.5  # the share of the disc round the sensor in which new ones turn up


class Initiator:
    """The tracks of one kind of detection from one sensor, and that sensor's clutter."""

    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        self.tracks: list[TentativeTrack] = []
        self.reach = _NEAR
        self._strays, self._scans = 0.5, 1.0  # detections that were of nothing seen before
        self._outcomes: dict[
            int, list[int]
        ] = {}  # by grade of score: how many were false, and real

    @property
    def clutter(self) -> float:
        """False and new detections in a scan, per m²."""
        return max(self._strays / self._scans, 0.02) / (self.terms.area * math.pi * self.reach**2)

    def density(self, t: float, seen: Array, noise: Array) -> Array:
        """That complex positions in the world, with these variances, are clutter or of a track."""
        exists = 1 / (1 + np.exp([-each.odds for each in self.tracks]))
        return self.clutter + self._densities(t, seen, noise).dot(exists)

    def _densities(self, t: float, seen: Array, noise: Array) -> Array:
        """(n, tracks)."""
        if not self.tracks:
            return np.zeros((len(seen), 0))
        places, spreads = np.array([each.expected(t) for each in self.tracks]).T
        moving = _round_density(seen[:, None] - places, noise[:, None] + spreads.real)
        if not self.terms.may_stand:
            return moving
        places, spreads = np.array([(each.place, each.spread) for each in self.tracks]).T
        standing = _round_density(seen[:, None] - places, noise[:, None] + spreads.real)
        return moving + (standing - moving) / (
            1 + np.exp([-each.stillness for each in self.tracks])
        )

    def update(
        self,
        t: float,
        seen: Array,
        noise: Array,
        merits: Array,
        speed_std: float,
        busy: bool,
        outlines: Sequence[Outline] = (),
    ) -> list[tuple[TentativeTrack, bool]]:
        """Take in a scan's leftovers, and return the track of each and whether it is confirmed.

        `merits` are the log-odds that their scores add. Boxes have `outlines`.
        """
        owners = self._assign(t, seen, noise, outlines)
        miss = _FOR_A_MISS if busy else _FOR_A_BLANK
        for track in self.tracks:
            track.odds -= miss
        sighted = []
        for row, (point, variance) in enumerate(zip(seen.tolist(), noise.tolist(), strict=True)):
            if row in owners:
                track, gain = owners[row]
                track.sight(t, point, variance)
                track.odds += miss + min(gain, _MOST_FOR_A_HIT)
            else:
                track = TentativeTrack(
                    t, point, variance, speed_std**2, grade=math.floor(merits[row])
                )
                track.odds = track.start = self._start(track.grade)
                self.tracks.append(track)
            track.outline = outlines[row] if outlines else None
            track.odds = min(track.odds + merits[row], self.terms.odds + _GIVEN_UP)
            is_confirmed = track.odds >= self.terms.odds and self._is_settled(track)
            sighted.append((track, is_confirmed))

        gone = {track for track, is_confirmed in sighted if is_confirmed}
        waiting = []
        for track in self.tracks:
            if track in gone:
                if (
                    track.hits > UNPROVEN or self.terms.odds > _MOST_FOR_A_HIT
                ):  # else the proof is yet to come
                    self.proved(track, real=True)
            elif track.odds > track.start - _GIVEN_UP:
                waiting.append(track)
            else:
                self.proved(track, real=False)
        self.tracks = waiting[-_MOST_TRACKS:]
        fade = 1 - 1 / _RATE_MEMORY
        self._strays, self._scans = (
            fade * self._strays + len(seen) - len(owners),
            fade * self._scans + 1,
        )
        return sighted

    def proved(self, track: TentativeTrack, real: bool) -> None:
        self._outcomes.setdefault(track.grade, [2, 2])[real] += 1

    def _start(self, grade: int) -> float:
        """The log-odds that a new detection is real, by how those like it have turned out."""
        false, real = self._outcomes.get(grade, (1, 1))
        return min(max(math.log(real / false), -_GIVEN_UP), BEST_START)

    def stands(self, track: TentativeTrack) -> bool:
        return self.terms.may_stand and track.stillness > 0

    def _is_settled(self, track: TentativeTrack) -> bool:
        if not self.terms.may_stand:
            return True
        stood = track.t - track.born >= _SHORTEST_STAND
        return track.stillness < _MOVES or (track.stillness > _STANDS and stood)

    def _assign(
        self, t: float, seen: Array, noise: Array, outlines: Sequence[Outline]
    ) -> dict[int, tuple[TentativeTrack, float]]:
        """Each row's track, if that is likelier than clutter, and by what log-odds."""
        if not self.tracks or not len(seen):
            return {}
        odds = self._densities(t, seen, noise) / self.clutter
        if outlines:
            known = [each.outline for each in self.tracks if each.outline]
            moves = seen[:, None] - [each.origin for each in self.tracks]
            odds *= likeness(outlines, known) * on_course(moves, known)
        gains = np.log(np.maximum(odds, 1e-9))
        # A fast thing's second sighting could be anywhere, so it is tried even against the odds.
        floor = np.array([-1.0 * (c.hits == 1) for c in self.tracks])
        rows, columns = linear_sum_assignment(np.maximum(gains - floor, 0.0), maximize=True)
        return {
            row: (self.tracks[column], gains.item(row, column))
            for row, column in zip(rows.tolist(), columns.tolist(), strict=True)
            if gains[row, column] > floor[column]
        }


def _round_density(residuals: Array, variances: Array) -> Array:
    return np.exp(log_density((residuals.real**2 + residuals.imag**2) / variances, variances**2))
