"""What becomes of the detections that fit nothing known: landmarks, objects, or nothing."""

import cmath
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..association.candidate import Candidate
from ..association.nursery import ON_TRUST, Nursery, Terms
from ..association.outline import Outline
from ..calibration.kinds import VEHICLE, kind_of
from ..config import Config
from ..estimator.drops import Drops
from ..maths.geometry import Array, as_complex
from ..step_input import LANDMARK, OBJECT, UNKNOWN, CheckedBox, Motion, Observation
from .joint import JointFilter
from .objects.body import Body

BOXES = "boxes"
POINT = "0"
"""The feature id of an object that is one nameless point."""

_TERMS = {
    LANDMARK: Terms(may_stand=True, may_move=False, odds=4.5),  # about the fourth sighting
    OBJECT: Terms(may_stand=False, may_move=True, odds=3.0),
    UNKNOWN: Terms(may_stand=True, may_move=True, odds=4.5),
    # A detector has judged a box already, and boxes bunch along roads and aisles.
    BOXES: Terms(may_stand=False, may_move=True, odds=1.0, area=0.1),
}
_MERIT = 4.0  # log-odds between a sensor's lowest and highest scores
_NEUTRAL = 0.2  # the rank at which a score says nothing: most of what a detector reports is real
_JITTER = 1.5  # times a sighting's variance: the ego is not exact either
_HELD_DRIFT = 0.1  # of the odometry's noise remains while landmarks hold the ego
_MOST_NURSERIES = 64
_DEPARTURE = 1.0  # m from a missing landmark within which a new mover is that landmark


def round_noise(observation: Observation) -> Array:
    """Each row's variance along one axis, for the candidates."""
    covariances = observation.covariances
    return (covariances[:, 0, 0] + covariances[:, 1, 1]) * (
        0.5 * _JITTER * observation.persistence**0.5
    )


def merit(rank: Any) -> Any:
    """The log-odds that a detection is real which its score adds."""
    return _MERIT * (rank - _NEUTRAL)


def box_merit(box: CheckedBox) -> float:
    return 0.0 if math.isnan(box.score) else merit(box.rank)


def outline(box: CheckedBox, ego_yaw: float) -> Outline:
    yaw = box.pose[2] + ego_yaw if box.oriented else math.nan
    return Outline(box.size, yaw, box.class_id, kind_of(box.class_id, box.size) is VEHICLE)


@dataclass
class Newborn:
    """The detections that have earned a name, and the candidates that they were."""

    names: dict[int, str | tuple[str, str]] = field(default_factory=dict)
    boxes: list[CheckedBox] = field(default_factory=list)
    objects: dict[str, Candidate] = field(default_factory=dict)
    landmarks: dict[str, Candidate] = field(default_factory=dict)
    waiting: dict[Candidate, int] = field(default_factory=dict)  # may yet be landmarks; their rows


class Births:
    def __init__(self, main: JointFilter, drops: Drops) -> None:
        self._state, self._landmarks, self._drops = main.state, main.landmarks, drops
        self._nurseries: dict[tuple[str, str], Nursery] = {}
        self._on_trust: dict[str, tuple[Nursery, Candidate]] = {}  # believed on trust
        self.reach = 1.0
        """Of the sensors, as far as they have seen anything that could be a landmark."""

    def __bool__(self) -> bool:
        return bool(self._nurseries)

    def nursery(self, source: str, kind: str) -> Nursery:
        key = source if len(self._nurseries) < _MOST_NURSERIES else "", kind
        return self._nurseries.get(key) or self._nurseries.setdefault(key, Nursery(_TERMS[kind]))

    def clear(self) -> None:
        for nursery in self._nurseries.values():
            nursery.candidates = []

    def waiting(self) -> set[Candidate]:
        return {each for nursery in self._nurseries.values() for each in nursery.candidates}

    def review(self, bodies: Mapping[str, Body]) -> None:
        """Tell the nurseries what became of the boxes that were believed on trust."""
        for name in list(self._on_trust):
            body = bodies.get(name)
            if body is None or body.boxes > 2 or (body.belief or 0) < 0:
                nursery, candidate = self._on_trust.pop(name)
                nursery.proved(candidate, real=body is not None and body.boxes > 2)

    def note_reach(self, farthest: float) -> float:
        """A running measure that one wild detection does not spoil."""
        if farthest > self.reach:
            self.reach = farthest if self.reach == 1 else min(farthest, 1.2 * self.reach)
        return self.reach

    def drift(self, motion: Motion, held: bool) -> None:
        here, share = complex(*self._state.pose[:2]), _HELD_DRIFT if held else 1.0
        position, heading = (
            0.5 * share * (motion.noise[0] + motion.noise[3]),
            share * motion.noise[5],
        )
        for nursery in self._nurseries.values():
            for candidate in nursery.candidates:
                candidate.loosen(position + heading * abs(candidate.position - here) ** 2)

    def rival_density(self, observation: Observation, rows: list[int], places: Array) -> Array:
        """How likely each of these loose rows is to be clutter, new, or a candidate."""
        loose, first, density = observation.loose, observation.named, np.empty(len(rows))
        kinds = [loose[row - first].kind for row in rows]
        for kind in set(kinds):
            own = np.array([i for i, each in enumerate(kinds) if each == kind])
            nursery, seen = self.nursery(observation.source, kind), places.take(own)
            nursery.reach = max(nursery.reach, self.reach)
            if kind == OBJECT:
                nursery.reach = max(nursery.reach, abs(seen - complex(*self._state.pose[:2])).max())
            density[own] = nursery.clutter
            if nursery.candidates:
                beliefs = [1 / (1 + math.exp(-each.odds)) for each in nursery.candidates]
                noise = round_noise(observation).take(rows).take(own)
                density[own] += nursery.densities(observation.t, seen, noise).dot(beliefs)
        return density

    def tend(self, left: Observation, busy: bool, config: Config) -> Newborn:
        """Pass a scan's leftovers to the nurseries, now that the ego has been corrected."""
        (x, y, yaw), newborn = self._state.pose, Newborn()
        here, turn, speed = complex(x, y), cmath.rect(1.0, yaw), config.object_initial_speed_std
        places, noise = here + turn * as_complex(left.positions), round_noise(left)
        merits = (
            np.zeros(len(places)) if left.ranks is None else merit(left.ranks) * (left.ranks != 0.5)
        )
        for kind in {each.kind for each in left.loose} | {BOXES for _ in left.boxes}:
            self.nursery(left.source, kind)
        for (source, kind), nursery in self._nurseries.items():
            if source != left.source and source:
                continue
            if kind == BOXES:
                self._tend_boxes(nursery, left, speed, newborn)
                continue
            rows = [row for row, each in enumerate(left.loose) if each.kind == kind]
            sighted = nursery.tend(left.t, places[rows], noise[rows], merits[rows], speed, busy)
            for row, (candidate, is_believed) in zip(rows, sighted, strict=True):
                if is_believed:
                    self._name(row, left.loose[row].label, candidate, nursery, newborn)
                elif nursery.terms.may_stand:
                    newborn.waiting[candidate] = row
        return newborn

    def _tend_boxes(
        self, nursery: Nursery, left: Observation, speed: float, newborn: Newborn
    ) -> None:
        (x, y, yaw), boxes = self._state.pose, left.boxes
        seen = np.array([complex(*box.pose[:2]) for box in boxes], dtype=complex)
        nursery.reach = abs(seen).max(initial=nursery.reach)
        noise = np.array(
            [0.5 * _JITTER * box.persistence * box.covariance[:2, :2].trace() for box in boxes]
        )
        merits = np.array([box_merit(box) for box in boxes])
        places = complex(x, y) + cmath.rect(1.0, yaw) * seen
        outlines = [outline(box, yaw) for box in boxes]
        sighted = nursery.tend(left.t, places, noise, merits, speed, True, outlines)
        for box, (candidate, is_believed) in zip(boxes, sighted, strict=True):
            if not is_believed:
                continue
            name = self._landmarks.roster.new_name()
            newborn.boxes.append(replace(box, object_id=name))
            if candidate.hits <= ON_TRUST:
                self._on_trust[name] = nursery, candidate
            newborn.objects[name] = candidate

    def _name(
        self, row: int, label: str, candidate: Candidate, nursery: Nursery, newborn: Newborn
    ) -> None:
        roster = self._landmarks.roster
        if not nursery.stands(candidate):
            name = roster.new_name()
            newborn.names[row], newborn.objects[name] = (name, POINT), candidate
            if nursery.terms.may_stand and not self._landmarks.is_fixed:
                self._note_departure(candidate)
            return
        name = label or roster.new_name()
        if label and (label in self._landmarks or label in newborn.landmarks):
            name = roster.new_twin(label)
        newborn.names[row], newborn.landmarks[name] = name, candidate

    def _note_departure(self, mover: Candidate) -> None:
        """A mover that set out from a landmark, unseen since, is that landmark."""
        (names, places), roster = self._landmarks.live(), self._landmarks.roster
        gaps = abs(places - mover.origin)
        if len(names) and gaps.min() < _DEPARTURE + 3 * math.sqrt(mover.position_variance):
            name = names[gaps.argmin()]
            unseen = roster.scan - roster.confirmed.get(name, 0)
            if mover.hits - 1 <= unseen <= 2 * mover.hits + 5 and self._landmarks.evict(name):
                self._drops.add("landmark_evicted", f"{name!r} has set off, and is an object now")
