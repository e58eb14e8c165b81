"""Finds that the newest landmarks are older ones, where the robot is too far off to pair them.

With ids, the pairs are given. Without, the newest landmarks are searched for as a constellation.
Either way a match only starts a rival hypothesis, which later scans confirm or refute.
"""

import math
from collections.abc import Hashable

import numpy as np

from ..association.existence import FIRM
from ..association.integrity import UNSURE
from ..association.loop_closure import Closure, likeliest_cause
from ..maths.geometry import Array, as_complex, as_points, fit_rigid, transform
from ..places.by_ids import match_by_ids
from ..places.constellation import BENT, Constellations
from .displacement import closed, gaps_between
from .hypothesis import Hypothesis
from .landmarks.sightings import Sightings

_RECENT = 14  # landmarks that make a constellation
_NEW_BETWEEN_SEARCHES = 2
_SCANS_BETWEEN_SEARCHES = 6
_RETRY = 0.25  # of a new landmark, for each scan in doubt
_MOST_SEARCHED = 400  # older landmarks, the nearest
_WIDEST_SEARCH = 8.0  # times the sensor's reach
_WHEN_LOST = 12  # times as many, at any distance
_FOLDED = 0.3  # of the way driven since; a landmark further off than that was simply left behind
_UNPROVEN = 3.0  # log-odds that a match must win back from later scans

_Match = tuple[list[Hashable], list[str], float, float]
"""New and old landmarks; the log-density of as many births; the most that the match can gain."""


class PlaceRecognition:
    def __init__(self) -> None:
        self._unsearched, self._rested = 0.0, 0
        # The time and the way driven, when a scan last contradicted the map.
        self._contradicted = -math.inf, -math.inf
        self._tried: set[frozenset[Hashable]] = set()

    def rival(self, best: Hypothesis, scan: Sightings, is_contradicted: bool) -> Hypothesis | None:
        is_doubted = best.integrity.landmarks.doubt > UNSURE
        self._unsearched += _RETRY * is_doubted
        if is_contradicted or is_doubted:
            self._contradicted = scan.observation.t, scan.driven
        outcome = best.explanation.outcome
        self._unsearched += outcome.confirmed if outcome else 0
        noise, match = None, None
        if best.landmarks.labels.contested:
            match = self._by_ids(best, scan, noise := _noise(scan))
        self._rested += 1
        is_due = (
            self._unsearched >= _NEW_BETWEEN_SEARCHES and self._rested >= _SCANS_BETWEEN_SEARCHES
        )
        if not match and is_due and not all(scan.labels):
            self._unsearched = self._rested = 0
            match = self._by_shape(best, scan, noise := _noise(scan))
        return _proposed(best, match, noise, self._contradicted[0]) if match and noise else None

    def note_births(self, count: int) -> None:
        self._unsearched += count

    def _by_ids(self, best: Hypothesis, scan: Sightings, noise: float) -> _Match | None:
        """Ids that keep being seen away from their landmarks, all by one rigid motion."""
        landmarks = best.landmarks
        new = [key for key in landmarks.live() if landmarks.labels.of(key) not in ("", key)]
        new = [key for key in new if landmarks.labels.of(key) in landmarks]
        if len(new) < 2:
            return None
        records, originals = (
            landmarks.records.of(new),
            landmarks.records.of(old := [landmarks.labels.of(key) for key in new]),
        )
        usable = (records["odds"] > 0) & (originals["seen"] < records["born"])
        usable &= originals["odds"] >= FIRM
        pairs = {old[i]: new[i] for i in np.flatnonzero(usable)}
        if len(pairs) < 2 or (tried := frozenset(pairs.values())) in self._tried:
            return None
        self._tried = {tried}
        old, new = list(pairs), list(pairs.values())
        landmarks.fetch([*old, *(key for key in new if isinstance(key, str))])
        if not all(name in best.state.cells for name in old):
            return None
        points, places = landmarks.places(new), landmarks.places(old)
        tolerance = 4 * np.sqrt(noise + (BENT * abs(points - points.mean())) ** 2)
        if not (match := match_by_ids(points, places, tolerance)):
            return None
        rows = match[1]
        births = len(rows) * math.log(scan.model.misread / scan.model.area)
        return [new[i] for i in rows], [old[i] for i in rows], births, math.inf

    def _by_shape(self, best: Hypothesis, scan: Sightings, noise: float) -> _Match | None:
        landmarks, reach, here = best.landmarks, scan.model.reach, complex(*best.state.pose[:2])
        live = landmarks.live()
        records = landmarks.records.of(live)
        firm = np.flatnonzero((records["odds"] >= FIRM) & (records["born"] > -np.inf))
        newest = firm[np.argsort(records["born"][firm])[-_RECENT:]]
        if len(newest) < 4:
            return None
        since = np.median(records["born"][newest])
        newest = newest[records["seen"][newest] >= since]

        wider = _WHEN_LOST if best.integrity.is_lost else 1
        stored, places = landmarks.around(here, wider**2 * _WIDEST_SEARCH * reach, reach)
        names = [key for key in live if isinstance(key, str)]
        names, places = names + stored, np.append(landmarks.places(names), places)
        older, gaps = landmarks.records.of(names), abs(places - here)
        rows = np.flatnonzero((older["seen"] < since) & (older["odds"] >= FIRM))
        is_folded = (gaps[rows] < _FOLDED * (scan.driven - older["driven"][rows])).any()
        if not (is_folded or scan.driven < self._contradicted[1] + 2 * reach):
            return None
        rows = rows[np.argsort(gaps[rows])[: wider * _MOST_SEARCHED]]
        new = [live[i] for i in newest]
        points = landmarks.places(new)
        std = np.sqrt(noise + (BENT * abs(points - points.mean())) ** 2)
        if not (match := Constellations(places[rows]).find(points, std)):
            return None
        old = [names[i] for i in rows[match.partners]]
        landmarks.fetch([*old, *(key for key in new if isinstance(key, str))])
        if not all(name in best.state.cells for name in old):
            return None
        return [new[i] for i in match.points], old, match.log_density, match.margin


def _noise(scan: Sightings) -> float:
    return 0.5 * float(np.median(scan.noise.trace(axis1=1, axis2=2)))


def _proposed(
    best: Hypothesis, match: _Match, noise: float, contradicted: float
) -> Hypothesis | None:
    new, old, births, most = match
    points, places = (as_points(best.landmarks.places(keys)) for keys in (new, old))
    correction = fit_rigid(points, places)
    misfits: Array = as_complex(transform(correction, points) - places)
    noise += float(np.mean((BENT * (points - points.mean(axis=0))) ** 2))
    rows, jacobian, gaps = gaps_between(best, new, old, correction[2])
    drift = best.state.project(rows, jacobian, None)[0]
    # While landmarks are tracked as expected, the robot has not been displaced.
    possible = most == math.inf or contradicted > best.landmarks.records.of(old)["seen"].min()
    cause = likeliest_cause(gaps, drift, noise, as_complex(places), misfits if possible else None)
    gain = min(cause.log_density - births, most) - cause.cost
    if gain < -_UNPROVEN:
        return None
    rival = closed(best, Closure(new, old, correction, noise, cause.is_displacement))
    rival.score += min(gain, 0.0 if most < math.inf else gain) - _UNPROVEN
    return rival
