"""Checks that keep a bad item from the state, and the noise of detections that bring none."""

import math
from collections.abc import Sequence
from itertools import starmap

import numpy as np
from scipy.linalg.blas import dnrm2

from ..config import Config
from ..data import Box, Observation, Odometry, PointKey, Scan
from ..drops import Drops
from ..geometry import Array, Upper, as_complex, as_matrix

_LARGEST_STAMP = 1e11
_LARGEST_COORDINATE = 1e9
_LARGEST_VARIANCE = 1e12
_SMALLEST_VARIANCE = 1e-16
_NEAREST_RANGE = 0.1  # keeps the noise across the beam positive at range zero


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
    upper = _upper_triangle(sample.covariance)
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
    try:
        positions = np.array(scan.positions, dtype=float, order="C").reshape(count, 2)
        given = scan.covariances
        given = (
            None if given is None else np.array(given, dtype=float, order="C").reshape(count, 2, 2)
        )
    except (ValueError, TypeError):
        positions = None
    if positions is None or len(scan.object_ids) != count:
        drops.add("unequal_lengths", f"{_name(scan)} has arrays of unequal length")
        return None

    object_ids, feature_ids = list(scan.object_ids), list(scan.feature_ids)
    static = object_ids.count("")
    keys = (
        list(zip(object_ids[static:], feature_ids[static:], strict=True)) if static < count else []
    )
    rows = (
        None
        if _ids_are_usual(object_ids, feature_ids, static, keys, config)
        else _rows_with_usable_ids(scan, config, drops)
    )
    distinct = _distinct(given)
    if rows is None and count and not _all_sound(positions, distinct, config):
        rows = list(range(count))
    if rows is not None:
        rows = _rows_with_usable_numbers(scan, rows, positions, given, config, drops)
        rows.sort(key=lambda row: object_ids[row] != "")
        object_ids, feature_ids = [object_ids[i] for i in rows], [feature_ids[i] for i in rows]
        positions, static = positions[rows], object_ids.count("")
        keys = list(zip(object_ids[static:], feature_ids[static:], strict=True))
        if given is not None:
            given = given[rows]
            absent = ~given.any(axis=(1, 2))
            given[absent] = _sensor_noise(positions[absent], scan, config)
            distinct = _distinct(given)
    if given is None:
        given = _sensor_noise(positions, scan, config)
        distinct = _distinct(given)
    variance = None
    if len(distinct) == 1 and distinct[0] == [distinct[0][0], 0.0, 0.0, distinct[0][0]]:
        variance = distinct[0][0]

    observation = Observation(
        float(scan.t),
        feature_ids[:static],
        keys,
        positions,
        given,
        _usable_boxes(scan, config, drops) if scan.boxes else (),
        _short_classes(scan, config) if scan.classes else scan.classes,
        variance,
    )
    return observation if config.track_objects else observation.where([True] * static)


def _short_classes(scan: Scan, config: Config) -> dict[str, str]:
    return {name: str(label)[: config.max_id_length] for name, label in scan.classes.items()}


def _distinct(covariances: Array | None) -> list[list[float]]:
    """The covariances as rows of four; only one if all are the same, as they often are."""
    if covariances is None:
        return []
    raw, flat = covariances.tobytes(), covariances.reshape(-1, 4)
    return (flat[:1] if raw == raw[:32] * len(flat) else flat).tolist()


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
    return dnrm2(positions.ravel()) < config.max_range and all(starmap(_positive, covariances))


def _positive(xx: float, xy: float, yx: float, yy: float) -> bool:
    return (
        _SMALLEST_VARIANCE < xx < _LARGEST_VARIANCE
        and yy < _LARGEST_VARIANCE
        and xy * xy < xx * yy
        and abs(xy - yx) < 1e-6 * (xx + yy)
    )


def _rows_with_usable_numbers(
    scan: Scan, rows: list[int], positions: Array, given: Array | None, config: Config, drops: Drops
) -> list[int]:
    points = positions[rows]
    noise = np.zeros((len(rows), 2, 2)) if given is None else given[rows]
    with np.errstate(all="ignore"):
        finite = np.isfinite(points).all(axis=1) & np.isfinite(noise).all(axis=(1, 2))
        near = np.hypot(*points.T) <= config.max_range
    entries = noise.reshape(-1, 4).tolist()
    positive = np.array([_positive(*row) or not any(row) for row in entries], dtype=bool)
    for reason, bad, cause in (
        ("non_finite", ~finite, "NaN or infinity"),
        ("out_of_range", finite & ~near, "a detection beyond max_range"),
        ("bad_covariance", finite & near & ~positive, "a covariance that is not positive"),
    ):
        drops.add(reason, f"{_name(scan)} holds {cause}", bad.sum())
    return [row for row, good in zip(rows, finite & near & positive, strict=True) if good]


def _sensor_noise(positions: Array, scan: Scan, config: Config) -> Array:
    noise = np.zeros((len(positions), 2, 2))
    if config.sensor_model == "constant":
        noise[:, 0, 0] = noise[:, 1, 1] = config.sensor_noise**2
        return noise
    origin = complex(*scan.sensor_position)
    beams = as_complex(positions) - (origin if abs(origin) < config.max_range else 0.0)
    ranges = abs(beams)
    noise[:, 0, 0] = (config.range_noise + config.range_noise_per_metre * ranges) ** 2
    noise[:, 1, 1] = (config.bearing_noise * np.maximum(ranges, _NEAREST_RANGE)) ** 2
    turn = as_matrix(np.exp(1j * np.angle(beams)))
    return turn @ noise @ turn.transpose(0, 2, 1)


def _upper_triangle(covariance: Array) -> Upper | None:
    """(xx, xy, xθ, yy, yθ, θθ) of a (3, 3) matrix, or None unless it is positive semi-definite."""
    try:
        (xx, xy, xt), (_, yy, yt), (_, _, tt) = np.asarray(covariance, dtype=float).tolist()
    except (ValueError, TypeError):
        return None
    if xy == xt == yt == 0 <= xx and yy >= 0 and tt >= 0 and xx + yy + tt < _LARGEST_VARIANCE:
        return xx, xy, xt, yy, yt, tt
    slack = 1 + 1e-9
    determinant = xx * (yy * tt * slack - yt * yt) - xy * (xy * tt - 2 * yt * xt) - xt * xt * yy
    sound = (
        min(xx, yy, tt, determinant) >= 0
        and xx + yy + tt < _LARGEST_VARIANCE
        and xy * xy <= xx * yy * slack
        and xt * xt <= xx * tt * slack
        and yt * yt <= yy * tt * slack
    )
    return (xx, xy, xt, yy, yt, tt) if sound else None


def pose_covariance_is_usable(covariance: Array) -> bool:
    return _upper_triangle(covariance) is not None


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
        elif (covariance := _box_noise(box, scan, config)) is None:
            drops.add("bad_covariance", f"{_name(scan)} has a box covariance that is not positive")
        else:
            size = abs(box.size[0]), abs(box.size[1]), abs(box.size[2])
            boxes[box.object_id] = Box(box.object_id, box.pose, size, covariance)
    return list(boxes.values())


def _box_noise(box: Box, scan: Scan, config: Config) -> Array | None:
    """The box's covariance, with the parameters standing in for a position or yaw part of zero."""
    upper = _upper_triangle(np.zeros((3, 3)) if box.covariance is None else box.covariance)
    if upper is None:
        return None
    xx, xy, xt, yy, yt, tt = upper
    noise = np.array([[xx, xy, xt], [xy, yy, yt], [xt, yt, tt or config.box_yaw_noise**2]])
    if xx == yy == 0:
        noise[:2, :2] = _sensor_noise(np.array([box.pose[:2]]), scan, config)[0]
    return noise if np.linalg.eigvalsh(noise)[0] > _SMALLEST_VARIANCE else None
