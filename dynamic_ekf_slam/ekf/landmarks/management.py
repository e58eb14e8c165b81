"""Track management for landmarks: births, confirmation and deletion, by their existence."""

from collections.abc import Hashable
from statistics import median_low

import numpy as np

from ...association import existence
from ...association.detection_model import Outcome
from ...association.existence import BEST_START, FIRM, GONE, RECORD
from ...association.pairing import NOTHING
from ...estimator.drops import Drops
from ...maths.geometry import Array
from .expectation import Expectation
from .observation_model import ObservationModel
from .sightings import Sightings
from .static_map import StaticMap, Tentative
from .update import Fit

_NONE = np.empty(0)
_ID_IS_EVIDENCE = 2.0  # log-odds that an id adds to a birth, and to each sighting
_CONTESTED = -2.0  # log-odds that an id seen away from its landmark is of a real one
_UNSEEN = 0.1  # log-odds for each scan; a tentative landmark out of view does not wait for ever
_SAME_PLACE = 4.0  # times a detection's mean square error
_REST = 2.0  # s for which a contested id must stand before it is mapped at a new place


def review(
    landmarks: StaticMap,
    scan: Sightings,
    view: Expectation,
    partners: Array,
    chi2: Array,
    drops: Drops,
) -> tuple[dict[int, Hashable], Outcome]:
    """Weigh the sightings and the misses. Returns each paired row's landmark, by its new key."""
    rows = np.flatnonzero(partners != NOTHING)
    hits, before, t = partners.take(rows), view.records, scan.observation.t
    records = before.copy()
    is_mapped = np.array([type(key) is str for key in view.keys], dtype=bool)
    is_proven = is_mapped & (before["seen"] > before["born"])
    decisive, detection = view.is_its_own & (view.is_familiar | ~is_proven), view.detection
    elsewhere = view.passed_over(partners).tolist() if any(scan.labels) else []
    if elsewhere:
        decisive[elsewhere], records["visible"][elsewhere] = True, 1.0
        detection = np.maximum(
            detection, 0.5 * ~view.is_firm * np.isin(range(len(records)), elsewhere)
        )
    if len(rows) and not all(scan.labels):
        # What lies where something is seen is not hidden. So of two that are one, one fades.
        gaps = abs(view.arms[:, None] - view.arms.take(hits)) ** 2
        reach = _SAME_PLACE * scan.noise.take(rows, 0).trace(axis1=1, axis2=2)
        records["visible"][(gaps < reach).any(axis=1)] = 1.0
    records["odds"], records["visible"] = existence.after_misses(
        records["odds"] - _UNSEEN * ~is_mapped,
        records["visible"],
        detection,
        decisive,
        scan.has_moved,
    )

    if len(rows):
        records[hits] = _sighted(before.take(hits), scan, rows, view.arms.take(hits), chi2)
    landmarks.records.table[landmarks.records.rows(view.keys)] = records

    keys, false, misread = view.keys.copy(), 0, 0
    odds, is_hit = records["odds"], np.zeros(len(keys), dtype=bool)
    is_hit[hits] = True
    for column in np.flatnonzero(odds < GONE).tolist():
        key, keys[column] = keys[column], None
        if isinstance(key, Tentative) and landmarks.labels.of(key):
            misread += 1
        else:
            false += not is_proven[column]
        _delete(landmarks, key, column in elsewhere or is_hit[column], drops)
    confirmed = int(np.count_nonzero(is_hit & ~view.is_firm & (odds >= FIRM)))
    for column in np.flatnonzero(is_hit & (odds >= FIRM)).tolist() if landmarks.tentative else ():
        if isinstance(key := keys[column], Tentative) and not landmarks.is_fixed:
            if not landmarks.labels.of(key) or t - records["born"][column] >= _REST:
                keys[column] = landmarks.confirm(key)
            elif landmarks.labels.of(key) not in landmarks:
                label = landmarks.labels.of(key)
                drops.add("moving_landmark", f"{label!r} is kept out of the map until it rests")

    for column in hits.tolist() if landmarks.labels.contested else ():
        keys[column] = landmarks.inherit_name(keys[column])
    teach = np.flatnonzero(view.is_firm & view.is_its_own)
    weights = np.maximum(before["visible"], is_hit).take(teach)
    outcome = Outcome(
        view.cells.take(teach),
        is_hit.take(teach),
        weights,
        confirmed,
        false,
        sum(map(bool, scan.labels)),
        misread,
    )
    return dict(zip(rows.tolist(), map(keys.__getitem__, hits.tolist()), strict=True)), outcome


def note_sightings(
    landmarks: StaticMap, scan: Sightings, fit: Fit, turn: complex, chi2: Array
) -> Outcome:
    """`review` without the misses, for a scan whose ids are in order."""
    table, index = landmarks.records.table, landmarks.records.rows(fit.residuals.keys)
    records = table.take(index)
    were_firm = np.count_nonzero(records["odds"] >= FIRM)
    table[index] = _sighted(records, scan, fit.rows, turn * scan.points.take(fit.rows), chi2)
    confirmed = max(int(np.count_nonzero(records["odds"] >= FIRM) - were_firm), 0)
    return Outcome(_NONE, _NONE, _NONE, confirmed, 0, len(scan.labels), 0)


def _sighted(records: Array, scan: Sightings, rows: Array, arms: Array, chi2: Array) -> Array:
    """Changes the records of the landmarks that these rows have seen."""
    # If most fit badly, it is the noise or the robot that is wrong.
    chi2 = chi2 / max(0.5 * median_low(chi2.tolist()), scan.observation.persistence)
    is_confirming = chi2 < 4
    if not all(scan.labels):
        is_confirming &= [bool(scan.labels[row]) for row in rows.tolist()]
    odds = records["odds"] + _ID_IS_EVIDENCE * is_confirming
    records["odds"] = existence.odds_after_hits(odds, chi2)
    records["aspect"] += arms / (abs(arms) + 1e-30)
    records["sensors"] |= scan.model.bit
    records["visible"], records["seen"], records["driven"] = 1.0, scan.observation.t, scan.driven
    if scan.classes is not None:
        records["class"] = scan.classes.take(rows)
    return records


def start(
    landmarks: StaticMap,
    model: ObservationModel,
    scan: Sightings,
    rows: list[int],
    odds: float | None = None,
) -> dict[int, Hashable]:
    """Take unexplained detections into the state. One with a new id is in the map at once."""
    keys: dict[int, Hashable] = {}
    records, t = np.zeros(len(rows), RECORD), scan.observation.t
    records["odds"] = min(scan.model.birth_odds, BEST_START) if odds is None else odds
    for i, row in enumerate(rows):
        label = scan.labels[row]
        is_new = label and not (label in landmarks or label in landmarks.labels.contested)
        keys[row] = label if is_new and label not in keys.values() else Tentative()
        if keys[row] is label:
            records["odds"][i] = min(scan.model.birth_odds + _ID_IS_EVIDENCE, FIRM - 1)
        elif label:
            landmarks.labels.add(label, keys[row])
            records["odds"][i] = _CONTESTED
    beams = scan.beams.take(rows) * model.turn
    records["visible"], records["sensors"], records["aspect"] = (
        1,
        scan.model.bit,
        beams / abs(beams),
    )
    records["born"], records["seen"], records["driven"] = t, t, scan.driven
    if scan.classes is not None:
        records["class"] = scan.classes.take(rows)
    noise = scan.noise.take(rows, 0) * scan.observation.persistence
    model.augment(list(keys.values()), scan.points.take(rows), noise)
    landmarks.adopt(list(keys.values()), records)
    return keys


def _delete(landmarks: StaticMap, key: Hashable, has_moved: bool, drops: Drops) -> None:
    label = landmarks.labels.of(key)
    landmarks.remove(key)
    if isinstance(key, str) and has_moved:
        drops.add("landmark_evicted", f"{key!r} keeps being seen somewhere else")
        if label:
            landmarks.labels.contested.setdefault(label, ())
    elif isinstance(key, str):
        drops.add("landmark_faded", f"{key!r} is not seen where it should be")
