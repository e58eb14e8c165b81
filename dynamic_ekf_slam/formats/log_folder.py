"""The log folder: odometry.csv, features.csv and the optional truth_*.csv."""

from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np

from ..data import Odometry, Scan
from ..errors import InputError
from ..estimator.drops import Drops
from ..estimator.recording import Recording, Track, Truth, in_time_order, natural_order
from ..maths.geometry import Array, symmetric
from .files import filling_folder, find_file
from .table import Table, write_table

_POSE = ("t", "x", "y", "yaw")
_STEP_NOISE = ("var_x", "var_y", "var_yaw")
_FEATURE = ("t", "object_id", "feature_id", "x", "y")
_FEATURE_NOISE = ("var_x", "cov_xy", "var_y")
_LANDMARK = ("feature_id", "x", "y")
_OBJECT = ("t", "object_id", "x", "y", "yaw", "vx", "vy")
_TRUTH_FILES = tuple(
    f"truth_{name}.csv" for name in ("ego", "landmarks", "objects", "object_features")
)
_Key = TypeVar("_Key", bound=Hashable)


def is_log_folder(path: Path) -> bool:
    return path.is_dir() and any(find_file(path, name) for name in ("odometry.csv", "features.csv"))


def read_log_folder(folder: Path) -> Recording:
    drops = Drops()
    odometry = _read_odometry(_required(folder, "odometry.csv"), drops)
    scans = _read_scans(_required(folder, "features.csv"), drops)
    return Recording(in_time_order(odometry, scans), _read_truth(folder), drops=drops)


def write_log_folder(folder: Path, recording: Recording) -> None:
    """Write a recording whose items all carry their noise, as a simulated one's do."""
    truth = recording.truth
    odometry = [
        (o.t, o.x, o.y, o.yaw, *np.asarray(o.covariance).diagonal().tolist())
        for o in recording.odometry
    ]
    features = (
        (scan.t, object_id, feature_id, *position, xx, xy, yy)
        for scan in recording.scans
        for object_id, feature_id, position, ((xx, xy), (_, yy)) in zip(
            scan.object_ids,
            scan.feature_ids,
            scan.positions.tolist(),
            np.asarray(scan.covariances).tolist(),
            strict=True,
        )
    )
    with filling_folder(folder, _TRUTH_FILES) as scratch:
        write_table(scratch / "odometry.csv", _POSE + _STEP_NOISE, odometry)
        write_table(scratch / "features.csv", _FEATURE + _FEATURE_NOISE, features)
        ego, landmarks, objects, points = (scratch / name for name in _TRUTH_FILES)
        write_table(ego, _POSE, _track_rows({(): truth.ego} if truth.ego else {}))
        write_table(landmarks, _LANDMARK, ((k, *p.tolist()) for k, p in truth.landmarks.items()))
        write_table(objects, _OBJECT, _track_rows({(k,): v for k, v in truth.objects.items()}))
        write_table(points, _FEATURE, _track_rows(dict(truth.object_features.items())))


def _track_rows(tracks: dict[tuple[str, ...], Track]) -> list[tuple[object, ...]]:
    rows = [
        (t, *key, *values)
        for key, track in tracks.items()
        for t, values in zip(track.times.tolist(), track.values.tolist(), strict=True)
    ]
    return sorted(rows, key=lambda row: row[0])


def _required(folder: Path, name: str) -> Path:
    if path := find_file(folder, name):
        return path
    raise InputError(f"{folder / name}: missing; a log folder needs odometry.csv and features.csv")


def _stamped_rows(path: Path, times: Array, drops: Drops) -> list[int]:
    stamped = np.isfinite(times)
    drops.add("non_finite", f"{path} has a row whose t is NaN or infinite", (~stamped).sum())
    return np.flatnonzero(stamped).tolist()


def _read_odometry(path: Path, drops: Drops) -> list[Odometry]:
    table = Table(path, _POSE, _STEP_NOISE)
    if not len(table):
        raise InputError(f"{path}: there are no rows under the header")
    poses = table.numbers(*_POSE)
    noise = table.numbers(*_STEP_NOISE) if table.has(*_STEP_NOISE) else None
    samples = []
    for row in _stamped_rows(path, poses[:, 0], drops):
        t, x, y, yaw = poses[row].tolist()
        samples.append(Odometry(t, x, y, yaw, None if noise is None else np.diag(noise[row])))
    return samples


def _read_scans(path: Path, drops: Drops) -> list[Scan]:
    table = Table(path, _FEATURE, _FEATURE_NOISE)
    stamps, positions = table.numbers("t")[:, 0], table.numbers("x", "y")
    objects, features = table.texts("object_id"), table.texts("feature_id")
    noise = None
    if table.has(*_FEATURE_NOISE):
        noise = symmetric(table.numbers(*_FEATURE_NOISE))
    order = np.array(_stamped_rows(path, stamps, drops), dtype=int)
    order = order[np.argsort(stamps[order], kind="stable")]
    scans = []
    for group in np.split(order, np.flatnonzero(np.diff(stamps[order])) + 1) if len(order) else ():
        # One order within a scan, so that a shuffled file gives the very same numbers.
        rows = sorted(
            group.tolist(), key=lambda i: (natural_order(objects[i]), natural_order(features[i]))
        )
        t = float(stamps[rows[0]])
        object_ids, feature_ids = [objects[i] for i in rows], [features[i] for i in rows]
        covariances = None if noise is None else noise[rows]
        scans.append(Scan(t, object_ids, feature_ids, positions[rows], covariances))
    return scans


def _read_truth(folder: Path) -> Truth:
    truth = Truth()
    ego, landmarks, objects, points = (find_file(folder, name) for name in _TRUTH_FILES)
    if ego:
        table = Table(ego, _POSE)
        truth.ego = tracks([""] * len(table), table.numbers(*_POSE)).get("")
    if landmarks:
        table = Table(landmarks, _LANDMARK)
        positions = zip(table.texts("feature_id"), table.numbers("x", "y"), strict=True)
        truth.landmarks = {name: p for name, p in positions if np.isfinite(p).all()}
    if objects:
        table = Table(objects, _OBJECT[:5], _OBJECT[5:])
        moving = table.has("vx", "vy")
        values = table.numbers("t", *_OBJECT[2 : None if moving else 5])
        truth.objects = tracks(table.texts("object_id"), values)
    if points:
        table = Table(points, _FEATURE)
        keys = list(zip(table.texts("object_id"), table.texts("feature_id"), strict=True))
        truth.object_features = tracks(keys, table.numbers("t", "x", "y"))
    return truth


def tracks(keys: Sequence[_Key], rows: Array) -> dict[_Key, Track]:
    """A track for each key, from finite rows (t, values…) in any order."""
    members: dict[_Key, list[int]] = {}
    finite = np.isfinite(rows.sum(axis=1))
    for row in np.argsort(rows[:, 0], kind="stable").tolist():
        if finite[row]:
            members.setdefault(keys[row], []).append(row)
    return {key: Track(rows[index, 0], rows[index, 1:]) for key, index in members.items()}
