"""A log's features.csv and boxes.csv."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from ...data import Box, Scan
from ...estimator.drops import Drops
from ...estimator.recording import natural_order
from ...maths.geometry import Array
from ...step_input import KINDS
from .odometry_table import diagonal_cells, stamped_rows
from .table import PLANAR_NOISE, Table, cells_of, write_table

FEATURE = ("t", "object_id", "feature_id", "x", "y")
_PLACE = ("t", "x", "y")
_ABOUT_A_FEATURE = (*PLANAR_NOISE, "kind", "class_id", "score", "z", "yaw", "source")
_BOX = ("t", "object_id", "x", "y")
_SIZE = ("length", "width", "height")
_ABOUT_A_BOX = ("z", "yaw", *_SIZE, "class_id", "score", *PLANAR_NOISE, "var_yaw", "source")


def read_features(path: Path, drops: Drops) -> list[Scan]:
    table = Table(path, _PLACE, (*FEATURE[1:3], *_ABOUT_A_FEATURE), may_be_empty=("x", "y"))
    objects, features = table.texts("object_id"), table.texts("feature_id")
    positions, noise = table.numbers("x", "y"), table.covariances()
    kinds, classes = _kinds(table), table.texts("class_id")
    extras = table.numbers("score")[:, 0], table.numbers("z")[:, 0], table.angles("yaw")
    scores, heights, yaws = (None if np.isnan(each).all() else each for each in extras)
    scans = []
    for (t, source), rows in _scans(table, drops, objects, features):
        scan = Scan(t, [objects[i] for i in rows], [features[i] for i in rows], positions[rows])
        scan.source = source
        scan.covariances, scan.scores, scan.heights, scan.yaws = (
            None if each is None else each[rows] for each in (noise, scores, heights, yaws)
        )
        scan.classes = {objects[i]: classes[i] for i in rows if objects[i] and classes[i]}
        if any(classes[i] and not objects[i] for i in rows):
            scan.class_ids = [classes[i] for i in rows]
        if any(kinds[i] for i in rows):
            scan.kinds = [kinds[i] for i in rows]
        scans.append(scan)
    return scans


def read_boxes(path: Path, drops: Drops) -> dict[tuple[float, str], list[Box]]:
    """By stamp and source."""
    table = Table(path, _PLACE, ("object_id", *_ABOUT_A_BOX), may_be_empty=("x", "y"))
    names, classes, noise = table.texts("object_id"), table.texts("class_id"), _box_noise(table)
    positions, yaws = table.numbers("x", "y").tolist(), table.angles("yaw").tolist()
    sizes = table.numbers(*_SIZE)
    sizes[np.isnan(sizes)] = 0.0
    scores, heights = (cells_of(each, len(table)) for each in table.numbers("score", "z").T)

    def box(i: int) -> Box:
        known, (length, width, height) = not math.isnan(yaws[i]), sizes[i].tolist()
        pose = positions[i][0], positions[i][1], yaws[i] if known else 0.0
        covariance = None if noise is None or not noise[i].any() else noise[i]
        size = length, width, height
        return Box(names[i], pose, size, covariance, scores[i], classes[i], known, heights[i])

    return {key: list(map(box, rows)) for key, rows in _scans(table, drops, names)}


def write_features(path: Path, scans: Sequence[Scan]) -> None:
    named = _has_several_sources(scans)
    rows = [(*row, scan.source * named) for scan in scans for row in _feature_rows(scan)]
    _write_used_columns(path, FEATURE, _ABOUT_A_FEATURE, rows)


def write_boxes(path: Path, scans: Sequence[Scan]) -> None:
    named = _has_several_sources(scans)
    rows = [(*_box_row(scan, box), scan.source * named) for scan in scans for box in scan.boxes]
    _write_used_columns(path, _BOX, _ABOUT_A_BOX, rows)


def _has_several_sources(scans: Sequence[Scan]) -> bool:
    return len({scan.source for scan in scans}) > 1


def _kinds(table: Table) -> list[str]:
    kinds = [kind.lower() for kind in table.texts("kind")]
    for row, kind in enumerate(kinds):
        if kind and kind not in KINDS:
            raise table.error(row, f"kind is {kind[:40]!r}, and not one of {', '.join(KINDS)}")
    return kinds


def _box_noise(table: Table) -> Array | None:
    planar, turning = table.covariances(), table.variances("var_yaw")
    if planar is None and turning is None:
        return None
    noise = np.zeros((len(table), 3, 3))
    noise[:, :2, :2] = 0.0 if planar is None else planar
    noise[:, 2, 2] = 0.0 if turning is None else turning[:, 0]
    return noise


def _scans(
    table: Table, drops: Drops, *ids: list[str]
) -> Iterator[tuple[tuple[float, str], list[int]]]:
    """The rows of each stamp and source. A row with nothing else is a scan that saw nothing."""
    stamps, places = table.numbers("t")[:, 0], table.numbers("x", "y").tolist()
    nowhere = table.empty_together("x", "y").tolist()
    for row in np.flatnonzero(nowhere).tolist():
        nowhere[row] = not any(column[row] for column in ids)

    def order(row: int) -> tuple[Any, ...]:
        """One order within a scan, so that a shuffled file gives the very same numbers."""
        return *(natural_order(column[row]) for column in ids), places[row]

    scan_of = list(zip(stamps.tolist(), table.texts("source"), strict=True)).__getitem__
    for key, rows in groupby(sorted(stamped_rows(table.path, stamps, drops), key=scan_of), scan_of):
        yield key, sorted((row for row in rows if not nowhere[row]), key=order)


def _feature_rows(scan: Scan) -> Iterable[tuple[Any, ...]]:
    """Without the last column, `source`."""
    count = len(scan.feature_ids)
    if not count:
        return [] if scan.boxes else [(scan.t, *[None] * (len(FEATURE + _ABOUT_A_FEATURE) - 2))]
    noise = np.full((count, 2, 2), np.nan) if scan.covariances is None else scan.covariances
    numbers = *scan.positions.T, noise[:, 0, 0], noise[:, 0, 1], noise[:, 1, 1]
    return zip(
        [scan.t] * count,
        scan.object_ids,
        scan.feature_ids,
        *(cells_of(each, count) for each in numbers),
        scan.kinds or [""] * count,
        scan.class_ids or [scan.classes.get(name, "") for name in scan.object_ids],
        *(cells_of(each, count) for each in (scan.scores, scan.heights, scan.yaws)),
        strict=True,
    )


def _box_row(scan: Scan, box: Box) -> tuple[Any, ...]:
    x, y, yaw = box.pose
    xx, yy, turning = diagonal_cells(box.covariance)
    xy = None if box.covariance is None else float(box.covariance[0, 1])
    class_id = box.class_id or scan.classes.get(box.object_id, "")
    shape = box.z, yaw if box.heading_known else None, *box.size
    return scan.t, box.object_id, x, y, *shape, class_id, box.score, xx, xy, yy, turning


def _write_used_columns(
    path: Path, always: tuple[str, ...], optional: tuple[str, ...], rows: list[tuple[Any, ...]]
) -> None:
    header = always + optional
    used = [
        place
        for place, name in enumerate(header)
        if name in always or any(row[place] not in (None, "") for row in rows)
    ]
    write_table(path, [header[i] for i in used], ([row[i] for i in used] for row in rows))
