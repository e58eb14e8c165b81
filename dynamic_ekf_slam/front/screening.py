"""Checks that keep a bad item from the state."""

import math
from collections.abc import Sequence
from itertools import starmap

import numpy as np

from ..config import Config
from ..data import Box, Observation, Odometry, PointKey, Scan
from ..estimator.drops import Drops
from ..maths.blas import length
from ..maths.geometry import Array, Upper
from .noise import box_noise, distinct_rows, is_positive, sensor_noise, upper_triangle

_LARGEST_STAMP = 1e11
_LARGEST_COORDINATE = 1e9
_Arrays = tuple[list[str], list[str], Array, "Array | None"]


def odometry_is_usable(sample: Odometry, drops: Drops) -> bool:
    if abs(sample.t) < _LARGEST_STAMP and (
        abs(sample.x) + abs(sample.y) + abs(sample.yaw) < _LARGEST_COORDINATE
    ):
        return True
    _count_bad_numbers(
        (sample.t, sample.x, sample.y, sample.yaw), f"odometry at t={sample.t}", drops
    )
    return False


def step_noise(sample: Odometry, drops: Drops) -> Upper | None:
    """The upper triangle of the sample's covariance; None where the parameters must stand in."""
    if sample.covariance is None:
        return None
    upper = upper_triangle(sample.covariance)
    if upper is None:
        detail = f"odometry at t={sample.t} has a covariance that is not positive; parameters used"
        drops.add("bad_covariance", detail)
    return upper if upper and any(upper) else None


def screen(scan: Scan, config: Config, drops: Drops) -> Observation | None:
    """The usable part of a scan, or None if it cannot be read at all."""
    if not abs(scan.t) < _LARGEST_STAMP:
        _count_bad_numbers((scan.t,), "a scan's stamp", drops)
        return None
    count = len(scan.feature_ids)
    if count + len(scan.boxes) > config.max_features_per_scan:
        drops.add("too_many_features", f"{_name(scan)} exceeds max_features_per_scan")
        return None
    if (arrays := _copied_arrays(scan, count)) is None:
        drops.add("unequal_lengths", f"{_name(scan)} has arrays of unequal length")
        return None

    objects, features, positions, noise = arrays
    static, keys = _split(objects, features)
    distinct = distinct_rows(noise)
    usual = _ids_are_usual(objects, features, static, keys, config)
    if not usual or (count and not _all_sound(positions, distinct, config)):
        objects, features, positions, noise = _usable_rows(scan, arrays, config, drops)
        (static, keys), distinct = _split(objects, features), distinct_rows(noise)
    if noise is None:
        noise = sensor_noise(positions, scan, config)
        distinct = distinct_rows(noise)

    first = distinct[0][0] if distinct else None
    observation = Observation(
        float(scan.t),
        features[:static],
        keys,
        positions,
        noise,
        _usable_boxes(scan, config, drops) if scan.boxes else (),
        _short_classes(scan, config) if scan.classes else scan.classes,
        first if distinct == [[first, 0.0, 0.0, first]] else None,
    )
    return observation if config.track_objects else observation.where([True] * static)


def _copied_arrays(scan: Scan, count: int) -> _Arrays | None:
    """Copies, because the scan may wait in the queue while its sender reuses the arrays."""
    try:
        positions, noise = np.array(scan.positions, float, order="C").reshape(count, 2), None
        if scan.covariances is not None:
            noise = np.array(scan.covariances, float, order="C").reshape(count, 2, 2)
    except (ValueError, TypeError):
        return None
    objects = list(scan.object_ids)
    return (objects, list(scan.feature_ids), positions, noise) if len(objects) == count else None


def _split(objects: list[str], features: list[str]) -> tuple[int, list[PointKey]]:
    """The number of landmarks, and the keys of the rows after that many."""
    static = objects.count("")
    return static, list(zip(objects[static:], features[static:], strict=True))


def _usable_rows(scan: Scan, arrays: _Arrays, config: Config, drops: Drops) -> _Arrays:
    """The slow path: drop what is bad, put the landmarks first, and fill in missing noise."""
    objects, features, positions, noise = arrays
    rows = _rows_with_usable_ids(scan, config, drops)
    rows = _rows_with_usable_numbers(scan, rows, positions, noise, config, drops)
    rows.sort(key=lambda row: objects[row] != "")
    positions = positions[rows]
    if noise is not None:
        noise = noise[rows]
        absent = ~noise.any(axis=(1, 2))
        noise[absent] = sensor_noise(positions[absent], scan, config)
    return [objects[row] for row in rows], [features[row] for row in rows], positions, noise


def _short_classes(scan: Scan, config: Config) -> dict[str, str]:
    return {name: str(label)[: config.max_id_length] for name, label in scan.classes.items()}


def _name(scan: Scan) -> str:
    return f"the scan at t={scan.t}" + (f" from {scan.source}" if scan.source else "")


def _count_bad_numbers(values: Sequence[float], what: str, drops: Drops) -> None:
    if all(map(math.isfinite, values)):
        drops.add("out_of_range", f"{what} holds an impossibly large number")
    else:
        drops.add("non_finite", f"{what} holds NaN or infinity")


def _ids_are_usual(
    objects: list[str], features: list[str], static: int, keys: list[PointKey], config: Config
) -> bool:
    """Whether every id is usable, and the landmarks come first."""
    try:
        short = len("".join(objects)) + len("".join(features)) <= config.max_id_length or (
            max(map(len, (*objects, *features))) <= config.max_id_length
        )
        unique = len({*features[:static], *keys}) == len(features)
    except TypeError:
        return False
    return short and unique and "" not in features and "" not in objects[static:]


def _rows_with_usable_ids(scan: Scan, config: Config, drops: Drops) -> list[int]:
    rows: dict[PointKey, int] = {}
    for row, key in enumerate(zip(scan.object_ids, scan.feature_ids, strict=True)):
        if not (_is_id(key[1], config) and (key[0] == "" or _is_id(key[0], config))):
            drops.add("bad_id", f"{_name(scan)} has an id that is empty, too long or not text")
        elif rows.setdefault(key, row) != row:
            drops.add("repeated_id", f"{_name(scan)} has the id {key[1]!r} twice")
    return list(rows.values())


def _is_id(name: object, config: Config) -> bool:
    return isinstance(name, str) and 0 < len(name) <= config.max_id_length


def _all_sound(positions: Array, covariances: list[list[float]], config: Config) -> bool:
    """A quick sufficient test; a scan that fails it is checked row by row."""
    return length(positions.ravel()) < config.max_range and all(starmap(is_positive, covariances))


def _rows_with_usable_numbers(
    scan: Scan, rows: list[int], positions: Array, given: Array | None, config: Config, drops: Drops
) -> list[int]:
    points = positions[rows]
    noise = np.zeros((len(rows), 2, 2)) if given is None else given[rows]
    with np.errstate(all="ignore"):
        finite = np.isfinite(points).all(axis=1) & np.isfinite(noise).all(axis=(1, 2))
        near = np.hypot(*points.T) <= config.max_range
    entries = noise.reshape(-1, 4).tolist()
    positive = np.array([is_positive(*row) or not any(row) for row in entries], dtype=bool)
    for reason, bad, cause in (
        ("non_finite", ~finite, "NaN or infinity"),
        ("out_of_range", finite & ~near, "a detection beyond max_range"),
        ("bad_covariance", finite & near & ~positive, "a covariance that is not positive"),
    ):
        drops.add(reason, f"{_name(scan)} holds {cause}", bad.sum())
    return [row for row, good in zip(rows, finite & near & positive, strict=True) if good]


def _usable_boxes(scan: Scan, config: Config, drops: Drops) -> list[Box]:
    boxes: dict[str, Box] = {}
    for box in scan.boxes:
        numbers = (*box.pose, *box.size)
        if not _is_id(box.object_id, config):
            drops.add("bad_id", f"{_name(scan)} has a box whose id is empty, too long or not text")
        elif box.object_id in boxes:
            drops.add("repeated_id", f"{_name(scan)} has the box {box.object_id!r} twice")
        elif not sum(map(abs, numbers)) < config.max_range:
            _count_bad_numbers(numbers, f"a box in {_name(scan)}", drops)
        elif (covariance := box_noise(box, scan, config)) is None:
            drops.add("bad_covariance", f"{_name(scan)} has a box covariance that is not positive")
        else:
            size = abs(box.size[0]), abs(box.size[1]), abs(box.size[2])
            boxes[box.object_id] = Box(box.object_id, box.pose, size, covariance)
    return list(boxes.values())
