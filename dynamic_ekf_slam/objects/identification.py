"""Which track each of a scan's detections is of: by its id, or else by its place."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..association.existence import probability
from ..association.pairing import NOTHING
from ..maths.geometry import Array
from ..step_input import OBJECT, UNKNOWN, CheckedBox, Observation
from . import gating
from .detections import Detections, boxes_in, points_in
from .detector import Detector
from .local_frame import LocalFrame
from .track_table import Tracks

_NEW_POINTS = 1e-3  # per m², on an object that has an id
_IN_VIEW = 2.0  # odds that an object in view is detected


@dataclass
class Identified:
    """A scan's points, or its boxes. `columns` are rows of `Tracks.points`, or of `Tracks`."""

    seen: Detections
    owners: Array  # the ids of their objects, or ""
    columns: Array
    densities: Array  # of those that were paired by place

    @property
    def paired(self) -> Array:
        return np.flatnonzero(self.columns != NOTHING)

    def pair(self, rows: Array, pairs: gating.Pairs) -> None:
        self.columns[rows[pairs.rows]] = pairs.columns
        self.densities[rows[pairs.rows]] = pairs.densities


@dataclass
class IdentifiedPoints(Identified):
    rows: Array  # in the observation
    features: Array  # their ids on their objects, or ""
    hints: Array  # the ids of those of unknown kind
    is_unknown: Array


def points_of(scan: Observation, others: Sequence[int], frame: LocalFrame) -> IdentifiedPoints:
    """The named points of objects, and these `others` of the unassociated rows."""
    named, rest = scan.point_keys, [scan.unassociated[row - scan.named] for row in others]
    rows, blank = np.array([*range(len(scan.landmark_ids), scan.named), *others], int), [""]
    owners = [name for name, _ in named] + [each.label for each in rest]
    classes = [scan.classes.get(name, "") for name, _ in named] + [each.class_id for each in rest]
    return IdentifiedPoints(
        points_in(scan, rows, classes, frame.robot),
        np.array(owners, object),
        np.full(len(rows), NOTHING),
        np.zeros(len(rows)),
        rows,
        np.array([feature for _, feature in named] + blank * len(rest), object),
        np.array(blank * len(named) + [each.hint for each in rest], object),
        np.array([False] * len(named) + [each.kind == UNKNOWN for each in rest], bool),
    )


def identify_points(
    tracks: Tracks,
    scan: Observation,
    unknown: Mapping[int, str],
    detector: Detector,
    frame: LocalFrame,
) -> IdentifiedPoints:
    """`unknown` are the rows of unknown kind, each with the landmark that it is of, or ""."""
    watched = {name: row for row, name in enumerate(tracks.landmark[tracks.points.track]) if name}
    others = [
        row
        for row, each in enumerate(scan.unassociated, scan.named)
        if each.kind == OBJECT or (row in unknown and (not unknown[row] or unknown[row] in watched))
    ]
    found, named = points_of(scan, others, frame), len(scan.point_keys)
    if named:
        by_key = tracks.by_key
        found.columns[:named] = [by_key.get(key, NOTHING) for key in scan.point_keys]
    if not others:
        return found
    found.columns[named:] = [watched.get(unknown.get(row, ""), NOTHING) for row in others]
    detector.observe(found.seen.take(np.flatnonzero(found.owners == "")), frame.robot[2])
    rows = named + np.flatnonzero(found.columns[named:] == NOTHING)
    free = np.ones(len(tracks.points), dtype=bool)
    free[found.columns[found.paired]] = False
    pairs, odds = _point_odds(tracks, found, rows, free, detector, frame)
    found.pair(rows, gating.assigned(pairs, odds))
    return found


def _candidates(
    tracks: Tracks,
    found: IdentifiedPoints,
    rows: Array,
    free: Array,
    detector: Detector,
    frame: LocalFrame,
) -> tuple[gating.Pairs, Array]:
    """The possible pairs, and each one's track."""
    seen, points = found.seen.take(rows), tracks.points
    pairs = gating.point_pairs(tracks, np.flatnonzero(free), seen, frame.doubt_at(seen))
    owners, given = points.track[pairs.columns], found.owners[rows[pairs.rows]]
    may_be_any = ~tracks.has_id[owners] | (tracks.counts[owners] == 1)
    pairs = pairs.take(np.where(given == "", may_be_any, given == tracks.name[owners]))
    by_ids = detector.by_ids(found.hints[rows[pairs.rows]], points.hint[pairs.columns])
    return pairs._replace(densities=pairs.densities * by_ids), points.track[pairs.columns]


def _point_odds(
    tracks: Tracks,
    found: IdentifiedPoints,
    rows: Array,
    free: Array,
    detector: Detector,
    frame: LocalFrame,
) -> tuple[gating.Pairs, Array]:
    pairs, owners = _candidates(tracks, found, rows, free, detector, frame)
    odds, is_loose = pairs.densities / _NEW_POINTS, found.owners[rows[pairs.rows]] == ""
    if is_loose.any():
        by_place = detector.odds(found.seen.take(rows[pairs.rows]), tracks.odds[owners])
        odds = np.where(is_loose, pairs.densities * by_place, odds)
    return pairs, odds


def mover_density(
    tracks: Tracks, scan: Observation, rows: list[int], detector: Detector, frame: LocalFrame
) -> Array:
    """That each of these unassociated rows is of a track, unless that is a landmark's."""
    found, named = points_of(scan, rows, frame), len(scan.point_keys)
    free, own = tracks.landmark[tracks.points.track] == "", named + np.arange(len(rows))
    pairs, owners = _candidates(tracks, found, own, free, detector, frame)
    weights = _IN_VIEW * probability(tracks.odds[owners]) * pairs.densities
    return np.bincount(pairs.rows, weights, len(rows))


def identify_boxes(
    tracks: Tracks, scan: Observation, detector: Detector, frame: LocalFrame
) -> Identified:
    boxes: Sequence[CheckedBox] = scan.boxes
    owners, by_name = np.array([box.object_id for box in boxes], object), tracks.by_name
    columns = np.array([by_name.get(name, NOTHING) for name in owners], int)
    columns[~np.append(tracks.is_boxed, False)[columns]] = NOTHING
    found = Identified(boxes_in(scan, boxes, frame.robot), owners, columns, np.zeros(len(boxes)))
    if len(rows := np.flatnonzero(owners == "")):
        seen, free = found.seen.take(rows), tracks.detected > -np.inf
        detector.observe(seen, frame.robot[2])
        free[columns[found.paired]] = False
        pairs = gating.box_pairs(tracks, np.flatnonzero(free), seen, frame.doubt_at(seen))
        odds = pairs.densities * detector.odds(seen.take(pairs.rows), tracks.odds[pairs.columns])
        found.pair(rows, gating.assigned(pairs, odds))
    return found
