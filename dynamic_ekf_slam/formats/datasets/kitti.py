"""A sequence of the KITTI tracking benchmark (Geiger, Lenz and Urtasun) as a recording.

The body frame is that of the GPS/IMU. Odometry is its forward speed and yaw rate alone.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...data import Box, Odometry, Scan
from ...errors import InputError
from ...estimator.drops import Drops
from ...estimator.recording import Recording, Track, Truth, in_time_order
from ...maths.geometry import Array, as_complex, as_points, wrap
from ..files import data_lines, numbers
from ..notices import notice
from .kitti_boxes import Camera, Sighting, read_camera, read_sightings

PERIOD = 0.1036
"""s between frames. The files have no stamps; this makes the speeds add up to the GPS's path."""

_OXTS_WIDTH = 30
_LATITUDE, _LONGITUDE, _YAW, _SPEED, _YAW_RATE = 0, 1, 5, 8, 22
_EQUATOR, _ECCENTRICITY_SQUARED = 6378137.0, 6.69437999e-3  # of WGS 84
_SLOPE_FRAMES = 5  # either side, over which a label's velocity is taken
_TAKEN_FOR = {"Van": "Car", "Person": "Pedestrian", "Person_sitting": "Pedestrian"}


@dataclass
class KittiRecording(Recording):
    """It keeps what `kitti.txt` needs: the camera, and each frame's detections."""

    camera: Camera = field(kw_only=True)
    frames: list[list[Sighting]] = field(kw_only=True)


def is_kitti(path: Path) -> bool:
    return (path / "oxts").is_dir()


def read_kitti(folder: Path, sequence: int | None, detections: Path | None) -> KittiRecording:
    known = sorted(int(p.stem) for p in (folder / "oxts").glob("*.txt") if p.stem.isdecimal())
    if sequence is None or sequence not in known:
        raise InputError(
            f"{folder} is a KITTI tracking folder: choose its sequence with --sequence; "
            f"oxts/ has {', '.join(map(str, known)) or 'no file like 0000.txt'}"
        )
    name, drops = f"{sequence:04d}.txt", Drops()
    source = _detection_file(folder, detections, name)
    oxts, camera = _read_oxts(folder / "oxts" / name), read_camera(folder / "calib" / name)
    frames: list[list[Sighting]] = [[] for _ in oxts]
    for each in read_sightings(source, camera, len(oxts), drops):
        frames[each.frame].append(each)
    times = np.round(PERIOD * np.arange(len(oxts)), 6)
    scans = [
        _scan(t, [each.box for each in seen], camera)
        for t, seen in zip(times.tolist(), frames, strict=True)
    ]
    ego = Track(times, _true_poses(oxts))
    truth = Truth(ego)
    if (labels := folder / "label_02" / name).is_file():
        detected = {_family(each.box) for seen in frames for each in seen}
        try:
            labelled = read_sightings(labels, camera, len(oxts), Drops())
            truth.objects = _true_objects(ego, (s for s in labelled if _family(s.box) in detected))
        except InputError as error:
            notice(f"{error}; so objects are not scored")
    events = in_time_order(_dead_reckoned(times, oxts), scans)
    return KittiRecording(events, truth, drops=drops, camera=camera, frames=frames)


def _detection_file(folder: Path, given: Path | None, name: str) -> Path:
    if given is None:
        found = {path.parent.name for path in folder.glob(f"*/{name}")} - {"oxts", "calib"}
        raise InputError(
            f"{folder}: name the folder of a detector's boxes with --detections"
            + (f"; here are {', '.join(sorted(found))}" if found else "")
        )
    for place in (given, folder / given):
        for path in (place, place / name, (place / name).with_suffix(".csv")):
            if path.is_file():
                return path
    raise InputError(f"{given / name}: no such file")


def _read_oxts(path: Path) -> Array:
    rows = []
    for line, words in data_lines(path):
        rows.append(row := numbers(path, line, words, _OXTS_WIDTH))
        if not all(abs(row[i]) < 1e3 for i in (_LATITUDE, _LONGITUDE, _YAW, _SPEED, _YAW_RATE)):
            raise InputError(f"{path}, line {line}: a position, speed or yaw rate is impossible")
    if not rows:
        raise InputError(f"{path}: there are no rows")
    return np.array(rows)


def _scan(t: float, boxes: list[Box], camera: Camera) -> Scan:
    return Scan(t, [], [], np.empty((0, 2)), boxes=boxes, sensor_position=camera.lidar_position)


def _dead_reckoned(times: Array, oxts: Array) -> list[Odometry]:
    rates = oxts[:, [_SPEED, _YAW_RATE]]
    lengths, turns = (PERIOD * (rates[:-1] + rates[1:]) / 2).T
    yaws = np.append(0.0, turns.cumsum())
    path = np.append(0j, np.cumsum(lengths * np.exp(1j * (yaws[1:] - turns / 2))))
    rows = np.column_stack([times, as_points(path), wrap(yaws)]).tolist()
    return [Odometry(t, x, y, yaw) for t, x, y, yaw in rows]


def _true_poses(oxts: Array) -> Array:
    """In the plane that touches the ellipsoid at the first pose, and in that pose's frame."""
    latitude = np.radians(oxts[0, _LATITUDE])
    flattening = 1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2
    east_radius = _EQUATOR * np.cos(latitude) / np.sqrt(flattening)
    north_radius = _EQUATOR * (1 - _ECCENTRICITY_SQUARED) / flattening**1.5
    moved = oxts - oxts[0]
    east, north = np.radians(moved[:, [_LONGITUDE, _LATITUDE]].T)
    path = (east * east_radius + 1j * north * north_radius) * np.exp(-1j * oxts[0, _YAW])
    return np.column_stack([as_points(path), wrap(moved[:, _YAW])])


def _family(box: Box) -> str:
    """Labels are scored only in the classes that the detector reports."""
    return _TAKEN_FOR.get(box.class_id, box.class_id)


def _true_objects(ego: Track, labels: Iterable[Sighting]) -> dict[str, Track]:
    poses: dict[str, dict[int, tuple[float, float, float]]] = {}
    for each in labels:
        poses.setdefault(each.box.object_id, {})[each.frame] = each.box.pose
    objects = {}
    for name, by_frame in poses.items():
        frames = sorted(by_frame)
        seen, origin = np.array([by_frame[frame] for frame in frames]), ego.values[frames]
        path = as_complex(origin[:, :2]) + np.exp(1j * origin[:, 2]) * as_complex(seen[:, :2])
        velocity = _slopes(np.array(frames), path) / PERIOD
        columns = as_points(path), wrap(origin[:, 2] + seen[:, 2]), as_points(velocity)
        objects[name] = Track(ego.times[frames], np.column_stack(columns))
    return objects


def _slopes(frames: Array, path: Array) -> Array:
    """Of a line fitted to the frames round each one."""
    near = abs(frames[:, None] - frames) <= _SLOPE_FRAMES
    offsets = near * (frames - (near @ frames / near.sum(axis=1))[:, None])
    return offsets @ path / np.maximum((offsets**2).sum(axis=1), 1e-9)
