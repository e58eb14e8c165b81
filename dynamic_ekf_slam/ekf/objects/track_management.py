"""Track management for objects without ids: initiation, existence and deletion.

A point of unknown kind is a tentative track until it has shown whether it stands or moves.
"""

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...association.outline import Outline
from ...association.tentative_track import TentativeTrack
from ...association.track_initiation import UNPROVEN, Initiator, Terms
from ...calibration.kinds import VEHICLE, kind_of
from ...config import Config
from ...data import PointKey
from ...estimator.drops import Drops
from ...maths.geometry import Array, Pose, as_complex
from ...step_input import OBJECT, UNKNOWN, CheckedBox, Motion, Observation
from ..hypothesis import Hypothesis
from .body import Body
from .object_filter import ObjectFilter

BOXES = "boxes"
_POINT = "0"  # the feature id of an object that is one point

_TERMS = {
    OBJECT: Terms(may_stand=False, odds=3.0),
    UNKNOWN: Terms(may_stand=True, odds=4.5),
    # A detector has judged a box already, and boxes bunch along roads and aisles.
    BOXES: Terms(may_stand=False, odds=1.0, area=0.1),
}
_MERIT = 4.0  # log-odds between a sensor's lowest and highest scores
_NEUTRAL = 0.2  # the rank at which a score says nothing: most of what a detector reports is real
_JITTER = 1.5  # times a sighting's variance: the ego is not exact either
_CONSTRAINED = 0.1  # of the odometry's noise remains while landmarks constrain the ego
_MOST_INITIATORS = 64
_FOR_A_HIT, _FOR_A_MISS = 1.0, 0.3  # log-odds that an object exists
_MOST, _GONE = 7.0, -4.5  # the same; enough to outlast an occlusion of two seconds
_SETTLED = 3.0  # s for which something of unknown kind has stood where it was found
_STRAYED = 0.5  # m
_DEPARTURE = 1.0  # m from a missing landmark within which a new mover is that landmark


def round_noise(observation: Observation) -> Array:
    """Each row's variance along one axis, for the tentative tracks."""
    covariances = observation.covariances
    return (covariances[:, 0, 0] + covariances[:, 1, 1]) * (
        0.5 * _JITTER * observation.persistence**0.5
    )


def outline(box: CheckedBox, ego_yaw: float) -> Outline:
    yaw = box.pose[2] + ego_yaw if box.oriented else math.nan
    return Outline(box.size, yaw, box.class_id, kind_of(box.class_id, box.size) is VEHICLE)


def _merit(rank: Any) -> Any:
    """The log-odds that a detection is real which its score adds."""
    return _MERIT * (rank - _NEUTRAL)


def _box_merit(box: CheckedBox) -> float:
    return 0.0 if math.isnan(box.score) else _merit(box.rank)


@dataclass
class Births:
    """The detections whose tracks have been confirmed."""

    names: dict[int, PointKey] = field(default_factory=dict)
    boxes: list[CheckedBox] = field(default_factory=list)
    tracks: dict[str, TentativeTrack] = field(default_factory=dict)  # of these objects
    standing: list[int] = field(default_factory=list)  # rows that are landmarks


class TrackManagement:
    def __init__(self, drops: Drops, names: Iterator[str]) -> None:
        self._drops, self._names = drops, names
        self._initiators: dict[tuple[str, str], Initiator] = {}
        self._unproven: dict[str, tuple[Initiator, TentativeTrack]] = {}  # confirmed at once
        self._of_unknown_kind: dict[str, complex] = {}  # objects, and where each was found
        self._is_constrained = False

    def __bool__(self) -> bool:
        return bool(self._initiators)

    def initiator(self, source: str, kind: str) -> Initiator:
        key = source if len(self._initiators) < _MOST_INITIATORS else "", kind
        return self._initiators.get(key) or self._initiators.setdefault(
            key, Initiator(_TERMS[kind])
        )

    def clear(self) -> None:
        for initiator in self._initiators.values():
            initiator.tracks = []

    def carry(self, motion: Pose) -> None:
        for initiator in self._initiators.values():
            for track in initiator.tracks:
                track.carry(complex(*motion[:2]), cmath.rect(1.0, motion[2]))

    def drift(self, pose: Pose, motion: Motion) -> None:
        here, share = complex(*pose[:2]), _CONSTRAINED if self._is_constrained else 1.0
        position, heading = 0.5 * (motion.noise[0] + motion.noise[3]), motion.noise[5]
        for initiator in self._initiators.values():
            for track in initiator.tracks:
                track.add_noise(share * (position + heading * abs(track.position - here) ** 2))

    def density(self, observation: Observation, rows: list[int], pose: Pose) -> Array:
        """How likely each of these points is to be false, new, or of a tentative track."""
        seen, density = as_complex(observation.positions).take(rows), np.empty(len(rows))
        places = complex(*pose[:2]) + cmath.rect(1.0, pose[2]) * seen
        kinds = np.array([observation.unassociated[row - observation.named].kind for row in rows])
        for kind in set(kinds.tolist()):
            own, initiator = kinds == kind, self.initiator(observation.source, kind)
            initiator.reach = max(initiator.reach, abs(seen[own]).max())
            noise = round_noise(observation).take(rows)[own]
            density[own] = initiator.density(observation.t, places[own], noise)
        return density

    def weigh(self, known: Observation, filters: Sequence[ObjectFilter]) -> None:
        """Without an id, an object's existence rises with each sighting and falls with misses."""
        hits = {box.object_id: _box_merit(box) for box in known.boxes}
        hits |= {name: 0.0 for name, _ in known.point_keys}
        self._review({n: body for each in filters for n, body in each.objects.bodies.items()})
        origins, self._of_unknown_kind = self._of_unknown_kind, {}
        for each in filters:
            for name, body in list(each.objects.bodies.items()):
                if body.existence is None:
                    continue
                if name in hits:
                    body.existence = min(body.existence + _FOR_A_HIT + hits[name], _MOST)
                    body.source = known.source
                elif body.source == known.source:
                    body.existence -= _FOR_A_MISS
                # What has not gone anywhere was a landmark after all, and will be found as one.
                stayed = name in origins and abs(body.motion.centre - origins[name]) < _STRAYED
                if body.existence < _GONE or (stayed and body.motion.mode.rested > _SETTLED):
                    each.objects.remove(name)
                elif stayed:
                    self._of_unknown_kind[name] = origins[name]

    def initiate(self, left: Observation, best: Hypothesis, config: Config) -> Births:
        """Pass on the detections that are of nothing known, now that the ego has been corrected."""
        (x, y, yaw), births, fit = best.state.pose, Births(), best.explanation.fit
        paired = len(fit.rows) if fit else 0
        self._is_constrained, speed = paired > 1, config.object_initial_speed_std
        places = complex(x, y) + cmath.rect(1.0, yaw) * as_complex(left.positions)
        ranks = np.full(len(places), 0.5) if left.ranks is None else left.ranks
        noise, merits = round_noise(left), _merit(ranks) * (ranks != 0.5)
        for kind in {each.kind for each in left.unassociated} | {BOXES for _ in left.boxes}:
            self.initiator(left.source, kind)
        for (source, kind), initiator in self._initiators.items():
            if source != left.source and source:
                continue
            if kind == BOXES:
                self._initiate_boxes(initiator, left, (x, y, yaw), speed, births)
                continue
            rows = [row for row, each in enumerate(left.unassociated) if each.kind == kind]
            initiator.reach = abs(places[rows] - complex(x, y)).max(initial=initiator.reach)
            busy = paired + len(places) > 2
            sighted = initiator.update(left.t, places[rows], noise[rows], merits[rows], speed, busy)
            for row, (track, is_confirmed) in zip(rows, sighted, strict=True):
                if is_confirmed and initiator.stands(track):
                    births.standing.append(row)
                elif is_confirmed:
                    name = next(self._names)
                    births.names[row], births.tracks[name] = (name, _POINT), track
                    if kind == UNKNOWN:
                        self._of_unknown_kind[name] = track.origin
                        self._note_departure(track, best)
        return births

    def _review(self, bodies: dict[str, Body]) -> None:
        """Tell the initiators what became of the boxes that were confirmed at once."""
        for name in list(self._unproven):
            body = bodies.get(name)
            if body is None or body.boxes > UNPROVEN or (body.existence or 0) < 0:
                initiator, track = self._unproven.pop(name)
                initiator.proved(track, real=body is not None and body.boxes > UNPROVEN)

    def _initiate_boxes(
        self, initiator: Initiator, left: Observation, pose: Pose, speed: float, births: Births
    ) -> None:
        (x, y, yaw), boxes = pose, left.boxes
        seen = np.array([complex(*box.pose[:2]) for box in boxes], dtype=complex)
        initiator.reach = abs(seen).max(initial=initiator.reach)
        noise = np.array(
            [0.5 * _JITTER * box.persistence * box.covariance[:2, :2].trace() for box in boxes]
        )
        merits = np.array([_box_merit(box) for box in boxes])
        places = complex(x, y) + cmath.rect(1.0, yaw) * seen
        outlines = [outline(box, yaw) for box in boxes]
        sighted = initiator.update(left.t, places, noise, merits, speed, True, outlines)
        for box, (track, is_confirmed) in zip(boxes, sighted, strict=True):
            if is_confirmed:
                births.tracks[name := next(self._names)] = track
                births.boxes.append(replace(box, object_id=name))
                if track.hits <= UNPROVEN:
                    self._unproven[name] = initiator, track

    def _note_departure(self, mover: TentativeTrack, best: Hypothesis) -> None:
        """A mover that set out from a landmark, unseen since, is that landmark."""
        landmarks = best.landmarks
        keys = landmarks.live()
        gaps = abs(landmarks.places(keys) - mover.origin)
        if landmarks.is_fixed or not keys:
            return
        key, lifetime = keys[gaps.argmin()], mover.t - mover.born
        unseen = mover.t - landmarks.records.of([key])["seen"].item()
        near = gaps.min() < _DEPARTURE + 3 * math.sqrt(mover.position_variance)
        if near and lifetime <= unseen <= 2 * lifetime + 1:
            landmarks.remove(key)
            self._drops.add("landmark_evicted", f"{key!r} has set off, and is an object now")
