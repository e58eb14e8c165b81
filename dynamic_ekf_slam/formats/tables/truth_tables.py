"""A log's truth_*.csv and gps.csv, which serve only scores and pictures."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np

from ...errors import InputError
from ...estimator.recording import Track, Truth
from ...maths.geometry import Array
from ..files import find_file
from ..notices import notice
from .detection_tables import FEATURE
from .odometry_table import POSE, check_path
from .table import Table, write_table

TRUTH_FILES = tuple(
    f"truth_{name}.csv" for name in ("ego", "landmarks", "objects", "object_features")
)
GPS_FILE = "gps.csv"

_LANDMARK = ("feature_id", "x", "y")
_OBJECT = ("t", "object_id", "x", "y", "yaw", "vx", "vy")
_Key = TypeVar("_Key", bound=Hashable)


@dataclass
class TruthWithGps(Truth):
    """`gps` holds x and y, in a frame of its own."""

    gps: Track | None = None

    def __bool__(self) -> bool:
        return bool(self.gps) or super().__bool__()


def gps_of(truth: Truth) -> Track | None:
    return truth.gps if isinstance(truth, TruthWithGps) else None


def beside_gps(times: Array, poses: Array, truth: Truth) -> tuple[Array, Array, Array]:
    """The stamps of the fixes that a path spans, the path's positions then, and the fixes."""
    if not ((gps := gps_of(truth)) and len(times)):
        return np.empty(0), np.empty((0, 2)), np.empty((0, 2))
    during = (gps.times >= times[0]) & (gps.times <= times[-1])
    ours = [np.interp(gps.times[during], times, axis) for axis in poses.T[:2]]
    return gps.times[during], np.column_stack(ours), gps.values[during]


def read_truth(folder: Path) -> Truth:
    truth = TruthWithGps()
    ego, landmarks, objects, points = (find_file(folder, name) for name in TRUTH_FILES)
    if ego:
        table = Table(ego, POSE)
        check_path(table, poses := table.numbers(*POSE))
        truth.ego = tracks([""] * len(table), poses).get("")
    if landmarks:
        table = Table(landmarks, _LANDMARK)
        positions = zip(table.texts("feature_id"), table.numbers("x", "y"), strict=True)
        truth.landmarks = {name: p for name, p in positions if np.isfinite(p).all()}
    if objects:
        table = Table(objects, _OBJECT[:5], _OBJECT[5:])
        values = table.numbers("t", *_OBJECT[2 : None if table.has("vx", "vy") else 5])
        values[table.empty_together("vx", "vy"), 4:] = 0.0
        truth.objects = tracks(table.texts("object_id"), values)
    if points:
        table = Table(points, FEATURE)
        keys = list(zip(table.texts("object_id"), table.texts("feature_id"), strict=True))
        truth.object_features = tracks(keys, table.numbers("t", "x", "y"))
    if (path := find_file(folder, GPS_FILE)) and (gps := _read_gps(path)):
        truth.own_frame, truth.gps = not truth, gps
    return truth


def write_truth(folder: Path, truth: Truth) -> None:
    ego, landmarks, objects, points = (folder / name for name in TRUTH_FILES)
    write_table(ego, POSE, _track_rows({(): truth.ego} if truth.ego else {}))
    write_table(landmarks, _LANDMARK, ((k, *p.tolist()) for k, p in truth.landmarks.items()))
    width = min((track.values.shape[1] for track in truth.objects.values()), default=5)
    rows = _track_rows({(name,): track for name, track in truth.objects.items()})
    write_table(objects, _OBJECT[: 2 + width], (row[: 2 + width] for row in rows))
    write_table(points, FEATURE, _track_rows(dict(truth.object_features.items())))


def tracks(keys: Sequence[_Key], rows: Array) -> dict[_Key, Track]:
    """A track for each key, from finite rows (t, values…) in any order."""
    members: dict[_Key, list[int]] = {}
    finite = np.ravel(np.isfinite(rows).all(axis=1))
    for row in np.argsort(rows[:, 0], kind="stable").tolist():
        if finite[row]:
            members.setdefault(keys[row], []).append(row)
    return {key: Track(rows[index, 0], rows[index, 1:]) for key, index in members.items()}


def _read_gps(path: Path) -> Track | None:
    """Many a log has a gps.csv of another form, which must not keep it from being run."""
    try:
        table = Table(path, POSE[:3])
    except InputError as error:
        notice(f"{error}; so there is no score against GPS")
        return None
    return tracks([""] * len(table), table.numbers(*POSE[:3])).get("")


def _track_rows(named: dict[tuple[str, ...], Track]) -> list[tuple[object, ...]]:
    rows = [
        (t, *key, *values)
        for key, track in named.items()
        for t, values in zip(track.times.tolist(), track.values.tolist(), strict=True)
    ]
    return sorted(rows, key=lambda row: row[0])
