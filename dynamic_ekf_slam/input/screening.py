"""Checks that keep a bad item from the state."""

import math
from collections.abc import Sequence
from itertools import starmap

import numpy as np

from ..config import Config
from ..data import Box, Odometry, Scan
from ..estimator.drops import Drops
from ..maths.geometry import Upper
from ..step_input import OBJECT, CheckedBox, Observation
from .array_shapes import (
    MALFORMED,
    ShapeError,
    column_of,
    completed_box,
    covariances_of,
    points_of,
    with_lists,
)
from .covariances import box_covariance, distinct_rows, is_positive, upper_triangle
from .ids import name_usual_rows, named_boxes, named_rows
from .raw_scans import FEWEST_RETURNS, without_raw_returns

_LARGEST_STAMP = 1e11
_LARGEST_COORDINATE = 1e9
_NO_READING = 1e-6  # m; a detector says "no depth" with a point at its own origin
_WRONG_TYPE = TypeError, ValueError, LookupError, AttributeError, OverflowError
_RAW = (
    "looks like a raw laser scan, with many points on each surface; give a laser to the LaserScan "
    "input (Slam.add_laser_scan, or the topic scan), or cluster it into one point for each thing"
)


def stamp_is_number(t: float, drops: Drops) -> bool:
    try:
        math.isnan(t)
    except _WRONG_TYPE:
        drops.add_and_warn(MALFORMED, f"a stamp is a {type(t).__name__}, not a number of seconds")
        return False
    return True


def odometry_is_usable(sample: Odometry, drops: Drops) -> bool:
    try:
        if abs(sample.t) < _LARGEST_STAMP and (
            abs(sample.x) + abs(sample.y) + abs(sample.yaw) < _LARGEST_COORDINATE
        ):
            return True
    except _WRONG_TYPE:
        drops.add_and_warn(MALFORMED, "an Odometry must have one number each for t, x, y and yaw")
        return False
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
    try:
        observation = _copied(scan, config)
        scan = with_lists(scan, len(observation.positions))
    except ShapeError as error:
        drops.add_and_warn(error.reason, f"{_name(scan)} {error}")
        return None
    except _WRONG_TYPE as error:
        drops.add_and_warn(MALFORMED, f"{_name(scan)} has a field of the wrong type ({error})")
        return None
    distinct = [] if scan.covariances is None else distinct_rows(observation.covariances)
    sound = _all_sound(observation, distinct, config)
    if not (sound and name_usual_rows(observation, scan, config)):
        rows = (
            list(range(len(observation.positions)))
            if sound
            else _rows_with_usable_numbers(scan, observation, config, drops)
        )
        observation = named_rows(observation, rows, scan, config, drops, _name(scan))
    if len(observation.unassociated) >= FEWEST_RETURNS and (
        rest := without_raw_returns(observation)
    ):
        drops.add_and_warn("raw_scan", f"{_name(scan)} {_RAW}")
        observation = rest
    if scan.boxes:
        observation.boxes = named_boxes(
            _usable_boxes(scan, config, drops), config, drops, _name(scan)
        )
    if not config.track_objects:
        static = [True] * len(observation.landmark_ids) + [False] * len(observation.point_keys)
        observation = observation.where(
            static + [each.kind != OBJECT for each in observation.unassociated], ()
        )
    if len(observation.positions) + len(observation.boxes) > config.max_features_per_scan:
        observation = _nearest(observation, config.max_features_per_scan, drops, _name(scan))
    return observation


def _copied(scan: Scan, config: Config) -> Observation:
    """Its arrays, with no names yet. It may wait in the queue while its sender reuses them."""
    positions, heights = points_of(scan)
    count, origin = len(positions), complex(scan.sensor_position[0], scan.sensor_position[1])
    noise, source = covariances_of(scan, count), str(scan.source or "")
    copy = Observation(float(scan.t), [], [], positions, noise, source=source, heights=heights)
    if not (scan.scores is scan.heights is scan.yaws is None):
        copy.ranks, copy.yaws = column_of(scan, "scores", count), column_of(scan, "yaws", count)
        copy.heights = heights if scan.heights is None else column_of(scan, "heights", count)
    copy.origin = origin if abs(origin) < config.max_range else 0j
    if scan.classes:
        copy.classes = {str(k): str(v)[: config.max_id_length] for k, v in scan.classes.items()}
    return copy


def _nearest(observation: Observation, limit: int, drops: Drops, what: str) -> Observation:
    ranges = np.hypot(*observation.positions.T).tolist()
    ranges += [math.hypot(*box.pose[:2]) for box in observation.boxes]
    drops.add("too_many_features", f"{what} exceeds max_features_per_scan", len(ranges) - limit)
    kept, count = np.sort(np.argsort(ranges, kind="stable")[:limit]), len(observation.positions)
    boxes = [observation.boxes[row - count] for row in kept[kept >= count]]
    return observation.take(kept[kept < count].tolist(), boxes)


def _name(scan: Scan) -> str:
    return f"the scan at t={scan.t}" + (f" from {scan.source}" if scan.source else "")


def _count_bad_numbers(values: Sequence[float], what: str, drops: Drops) -> None:
    if all(map(math.isfinite, values)):
        drops.add("out_of_range", f"{what} holds an impossibly large number")
    else:
        drops.add("non_finite", f"{what} holds NaN or infinity")


def _all_sound(observation: Observation, covariances: list[list[float]], config: Config) -> bool:
    """A quick sufficient test; a scan that fails it is checked row by row."""
    if not len(observation.positions):
        return True
    ranges = abs(observation.beams).tolist()
    plausible = (
        sum(ranges) < math.inf and min(ranges) > _NO_READING and max(ranges) < config.max_range
    )
    return plausible and all(starmap(is_positive, covariances))


def _rows_with_usable_numbers(
    scan: Scan, copy: Observation, config: Config, drops: Drops
) -> list[int]:
    points, noise = copy.positions, copy.covariances
    with np.errstate(all="ignore"):
        finite = np.isfinite(points).all(axis=1) & np.isfinite(noise).all(axis=(1, 2))
        near = np.hypot(*points.T) <= config.max_range
        read = abs(copy.beams) > _NO_READING
    entries = noise.reshape(-1, 4).tolist()
    positive = np.array([not any(row) or is_positive(*row) for row in entries], dtype=bool)
    for reason, bad, cause in (
        ("non_finite", ~finite, "NaN or infinity"),
        ("out_of_range", finite & ~near, "a detection beyond max_range"),
        ("no_reading", finite & near & ~read, "a detection at the sensor's own origin"),
        ("bad_covariance", finite & near & read & ~positive, "a covariance that is not positive"),
    ):
        drops.add(reason, f"{_name(scan)} holds {cause}", bad.sum())
    return list(np.flatnonzero(finite & near & read & positive).tolist())


def _usable_boxes(scan: Scan, config: Config, drops: Drops) -> list[CheckedBox]:
    boxes = []
    for box in scan.boxes:
        try:
            if checked := _checked_box(completed_box(box), scan, config, drops):
                boxes.append(checked)
        except _WRONG_TYPE as error:
            drops.add_and_warn(MALFORMED, f"{_name(scan)} has a box that cannot be read ({error})")
    return boxes


def _checked_box(box: Box, scan: Scan, config: Config, drops: Drops) -> CheckedBox | None:
    (x, y, yaw), (length, width, height) = map(float, box.pose), box.size
    yaw = yaw if box.heading_known else 0.0
    numbers = x, y, yaw, length, width, height
    if not sum(map(abs, numbers)) < config.max_range:
        _count_bad_numbers(numbers, f"a box in {_name(scan)}", drops)
    elif math.hypot(x - scan.sensor_position[0], y - scan.sensor_position[1]) <= _NO_READING:
        drops.add("no_reading", f"{_name(scan)} holds a box at the sensor's own origin")
    elif (covariance := box_covariance(box)) is None:
        drops.add("bad_covariance", f"{_name(scan)} has a box covariance that is not positive")
    else:
        size = abs(length), abs(width), abs(height)
        score, z = (math.nan if each is None else float(each) for each in (box.score, box.z))
        named = box.class_id or (scan.classes or {}).get(box.object_id, "")
        class_id = str(named)[: config.max_id_length]
        return CheckedBox(
            box.object_id, (x, y, yaw), size, covariance, score, class_id, box.heading_known, z
        )
    return None
