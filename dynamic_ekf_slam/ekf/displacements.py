"""An id seen far from its landmark: the id is wrong, the landmark has moved, or the ego has.

Such a sighting starts a candidate, like any other that fits nothing. One that lies on another
landmark is a wrong id. One that keeps being seen takes belief from the landmark, quickly if others
vouch for the ego. Several that one rigid motion explains, with nobody against them, move the ego.
"""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from ..association.candidate import Candidate
from ..estimator.drops import Drops
from ..maths.geometry import IDENTITY, Array, Pose, as_complex, as_points, fit_rigid_consensus
from ..step_input import Observation
from .landmarks.static_map import StaticMap
from .state.gaussian import Gaussian

_SAME = 16.0  # χ² within which two positions are one
_MEMORY = 100  # scans for which a displaced sighting still counts towards a rigid motion
_LATELY = 30  # scans; a landmark unseen for longer closes a loop when it returns
_PERSISTENT = 3  # sightings
_REST = 2.0  # s that an id which has been on the move must stand before it is mapped again
# Log-odds that each repeated sighting elsewhere takes from a landmark, by who vouches for the ego:
_WITNESSED, _OUTNUMBERED, _ALONE = 3.0, 0.75, 0.1
# Up to these multiples of the gate, believed landmarks simply get their full weight. Further out
# that would bend the map, so the ego is placed anew. Drift explains more after a long absence.
_SLIP_EXCESS, _CLOSURE_EXCESS = 4.0, 100.0


@dataclass(slots=True)
class _Displaced:
    candidate: Candidate
    scan: int
    mapped: complex | None = None  # None once the landmark has left the map
    std: float = 0.0
    opposed: bool = False
    first_seen: complex = 0j  # from the ego
    resting_since: float = 0.0


@dataclass
class Overruling:
    """The landmarks in these `rows` are believed against the filter."""

    rows: list[int]
    correction: Pose | None  # carries the ego to where they put it; None if an update will do


class Displacements:
    def __init__(self, state: Gaussian, landmarks: StaticMap, drops: Drops) -> None:
        self._state, self._landmarks, self._drops = state, landmarks, drops
        self._roster = landmarks.roster
        self._displaced: dict[str, _Displaced] = {}
        self._ghosts: dict[str, complex] = {}  # where an id was before it moved

    def __contains__(self, name: str) -> bool:
        return name in self._displaced

    def __bool__(self) -> bool:
        return bool(self._displaced)

    def review(
        self, known: Observation, rows: list[int], stds: Array, excess: Array, reach: Array
    ) -> Overruling | None:
        """Take in the sightings in `rows`, which failed by this `excess`.

        `reach` is how far the odometry's latest motion could have displaced each.
        """
        roster, ids = self._roster, known.landmark_ids
        passing = [name for row, name in enumerate(ids) if row not in rows]
        births = sorted(roster.born.get(name, 0) for name in passing if not roster.is_suspect(name))
        places, unopposed = self._in_world(known, rows), {}
        for i, (row, place) in enumerate(zip(rows, places, strict=True)):
            name = ids[row]
            entry = self._follow(name, known.t, place, 0.5 * stds[i] ** 2)
            seen = complex(*known.positions[row])
            if entry.candidate.hits == 1:
                entry.first_seen = seen
            # What seems to travel with the robot shows that the robot does not travel.
            stuck = 2 * abs(seen - entry.first_seen) < abs(place - entry.candidate.origin)
            reach[i] *= stuck or excess[i] > _SLIP_EXCESS
            entry.mapped, entry.std = self._landmarks.place(name), stds[i]
            # Landmarks mapped since this one was last seen share the drift, and prove little.
            witnesses = int(np.searchsorted(births, roster.confirmed.get(name, 0), side="right"))
            entry.opposed = 3 * witnesses > len(rows) or roster.is_suspect(name)
            if not entry.opposed:
                unopposed[name] = i
        if believed := self._agreeing(unopposed, reach, alone=not passing):
            correction, names = believed
            index = [unopposed[name] for name in names if name in unopposed]
            return self._overrule(correction, names, [rows[i] for i in index], excess[index].min())
        for row, place, std in zip(rows, places, stds, strict=True):
            self._blame(ids[row], place, std, len(passing) >= max(3, len(rows)))
        return None

    def barred(self) -> list[str]:
        """The landmarks that others have spoken against."""
        return [name for name, entry in self._displaced.items() if entry.opposed]

    def unexplained(self) -> float:
        """How far off the ego would be, were the landmarks right that nobody speaks against."""
        lately = self._roster.scan - _LATELY
        entries = [e for e in self._displaced.values() if e.scan > lately and e.mapped is not None]
        return max(
            (abs(_miss(e)) for e in entries if e.candidate.hits > 1 and not e.opposed), default=0.0
        )

    def admits(self, observation: Observation, row: int) -> bool:
        """Whether an id that has left the map may return, because it has come to rest."""
        name, noise = observation.landmark_ids[row], 0.75 * observation.covariances[row].trace()
        (place,) = self._in_world(observation, [row])
        entry = self._follow(name, observation.t, place, noise * observation.persistence)
        candidate = entry.candidate
        if abs(place - candidate.place) ** 2 > _SAME * noise or candidate.stillness < 0:
            entry.candidate, entry.resting_since = (
                _started(observation.t, place, noise),
                observation.t,
            )
        if observation.t - entry.resting_since < _REST:
            self._drops.add("moving_landmark", f"{name!r} is kept out of the map until it rests")
            return False
        del self._displaced[name]
        return True

    def confirm(self, names: list[str]) -> None:
        """These were seen where they are mapped."""
        oldest = self._roster.scan - _MEMORY
        for name in self._displaced.keys() & names:
            del self._displaced[name]
        for name in [name for name, entry in self._displaced.items() if entry.scan < oldest]:
            del self._displaced[name]

    def clear(self) -> None:
        self._displaced.clear()

    def _in_world(self, observation: Observation, rows: list[int]) -> list[complex]:
        x, y, yaw = self._state.pose
        seen = as_complex(observation.positions[rows])
        return list((complex(x, y) + cmath.rect(1.0, yaw) * seen).tolist())

    def _follow(self, name: str, t: float, place: complex, noise: float) -> _Displaced:
        entry = self._displaced.get(name)
        if entry:
            expected, variance = entry.candidate.expected(t)
            if abs(place - expected) ** 2 < _SAME * (variance + noise):
                entry.candidate.sight(t, place, noise)
            else:
                entry.candidate, entry.resting_since = _started(t, place, noise), t
        else:
            entry = self._displaced[name] = _Displaced(
                _started(t, place, noise), 0, resting_since=t
            )
        entry.scan = self._roster.scan
        return entry

    def _agreeing(
        self, unopposed: dict[str, int], reach: Array, alone: bool
    ) -> tuple[Pose, list[str]] | None:
        """Three at once, two that persist, or a lone one just where a slip would put it."""
        if not unopposed:
            return None
        correction, names = self._consensus(list(unopposed))
        if len(names) >= max(3, len(unopposed) / 2):
            return correction, names
        persistent = [
            name
            for name, entry in self._displaced.items()
            if entry.candidate.hits >= _PERSISTENT
            and not entry.opposed
            and entry.mapped is not None
        ]
        correction, names = self._consensus(persistent)
        if len(names) >= 2 and not unopposed.keys().isdisjoint(names):
            return correction, names
        for name, i in unopposed.items() if alone else ():
            entry = self._displaced[name]
            tracked = self._roster.confirmed.get(name, -_LATELY) > self._roster.scan - _LATELY
            if tracked and entry.candidate.hits > 1 and abs(_miss(entry)) < reach[i]:
                return IDENTITY, [name]
        return None

    def _consensus(self, names: list[str]) -> tuple[Pose, list[str]]:
        entries = [self._displaced[name] for name in names]
        seen = np.array([entry.candidate.position for entry in entries], dtype=complex)
        mapped = np.array([entry.mapped for entry in entries], dtype=complex)
        tolerance = np.array([3 * entry.std for entry in entries])
        correction, agree = fit_rigid_consensus(as_points(seen), as_points(mapped), tolerance)
        return correction, [name for name, agrees in zip(names, agree, strict=True) if agrees]

    def _overrule(
        self, correction: Pose, names: list[str], rows: list[int], excess: float
    ) -> Overruling:
        roster = self._roster
        confirmed = max(roster.confirmed.get(name, 0) for name in names)
        limit = _CLOSURE_EXCESS if confirmed < roster.scan - _LATELY else _SLIP_EXCESS
        self._displaced = {k: entry for k, entry in self._displaced.items() if entry.mapped is None}
        if excess <= limit and len(names) > 1:
            return Overruling(rows, None)
        roster.tear(confirmed)
        return Overruling(rows, correction)

    def _blame(self, name: str, place: complex, std: float, outnumbered: bool) -> None:
        entry, roster = self._displaced[name], self._roster
        if entry.candidate.hits < 2 or self._lies_on_another(name, place, std):
            return
        ghost, near = self._ghosts.get(name, math.inf), _SAME * std**2
        has_left = entry.mapped is None or abs(entry.mapped - ghost) ** 2 > near
        if has_left and abs(place - ghost) ** 2 < near:
            # It is back where it was thought to have left, so there are two.
            roster.twins.setdefault(name, [name])
            del self._displaced[name]
            return
        established = roster.is_established(name)
        evidence = _WITNESSED if entry.opposed else _OUTNUMBERED if outnumbered else _ALONE
        if roster.confirmed.get(name, 0) == roster.born.get(name, -1) or roster.is_suspect(name):
            evidence, entry.resting_since = (
                math.inf,
                -math.inf,
            )  # it never stood there, so it has not moved
        elif established and entry.mapped is not None:
            self._ghosts[name] = entry.mapped
        if roster.doubt(name, evidence) and self._landmarks.evict(name):
            self._drops.add("landmark_evicted", f"{name!r} keeps being seen somewhere else")
            entry.mapped = None
            if self._landmarks.is_fixed:
                del self._displaced[name]

    def _lies_on_another(self, name: str, place: complex, std: float) -> bool:
        names, places = self._landmarks.live()
        near = abs(places - place) ** 2 < 0.5 * _SAME * std**2
        return any(
            names[i] != name and not self._roster.is_suspect(names[i]) for i in np.flatnonzero(near)
        )


def _started(t: float, place: complex, noise: float) -> Candidate:
    return Candidate(t, place, noise, speed_variance=4.0)


def _miss(entry: _Displaced) -> complex:
    return entry.candidate.position - (entry.mapped or 0j)
