"""Messages of bare points to scans. Takes rclpy's and rosbags' messages alike."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..config import Config
from ..data import LaserScan, Scan
from ..estimator.drops import Drops
from ..maths.geometry import Array, symmetric
from .mounts import CENTRED, Mount

PLANAR = np.ix_([0, 1, 5], [0, 1, 5])
"""x, y and yaw in a ROS 6×6 covariance."""

NO_POSE_COVARIANCE = -1.0
"""As the first entry of an odometry's pose covariance: take the noise from the twist's."""

UNUSED_VARIANCE = 1e6
"""From here on a variance marks its axis as not measured."""

_LEVEL = math.cos(math.radians(30))
_POINT_FIELD_TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8"), 1))


def seconds(stamp: Any) -> float:
    return float(stamp.sec + stamp.nanosec / 1e9)


def planar_covariance(flat: Any) -> Array:
    return np.asarray(flat, dtype=float).reshape(6, 6)[PLANAR]


@dataclass(frozen=True)
class View:
    """The circumstances of a scan. `mount` leads from its frame to the level base frame.

    `origin` is where the sensor is in that, and `kind` what its topic says it sees.
    """

    t: float
    source: str
    kind: str
    mount: Mount
    origin: Array
    config: Config
    drops: Drops

    def scan(self, points: Array) -> Scan:
        """Of points (n, 3) in the sensor's frame, as yet with no ids."""
        with np.errstate(all="ignore"):
            placed = points @ self.mount.rotation.T + self.mount.translation
        unlabelled = [""] * len(points)
        return Scan(
            self.t,
            unlabelled,
            unlabelled,
            placed[:, :2],
            source=self.source,
            sensor_position=self.sensor_position,
            kinds=[self.kind] * len(points),
            heights=placed[:, 2],
        )

    @property
    def sensor_position(self) -> tuple[float, float]:
        return float(self.origin[0]), float(self.origin[1])


def decode_features(message: Any, view: View) -> Scan | None:
    count, mount = len(message.feature_ids), view.mount
    positions, flat = np.asarray(message.positions), np.asarray(message.covariances)
    if len(positions) != 2 * count or len(flat) not in (0, 3 * count):
        detail = f"the scan at t={view.t} from {view.source} has arrays of unequal length"
        view.drops.add("unequal_lengths", detail)
        return None
    positions = positions.reshape(count, 2)
    covariances = symmetric(flat) if len(flat) else None
    if mount is not CENTRED:
        turn = mount.rotation[:2, :2]
        with np.errstate(all="ignore"):
            positions = positions @ turn.T + mount.translation[:2]
            covariances = None if covariances is None else turn @ covariances @ turn.T
    scan = Scan(view.t, message.object_ids, message.feature_ids, positions, covariances)
    scan.source, scan.sensor_position = view.source, view.sensor_position
    return scan


def decode_poses(message: Any, view: View) -> Scan:
    """A geometry_msgs/PoseArray, of which only the positions count."""
    points = [(each.position.x, each.position.y, each.position.z) for each in message.poses]
    return view.scan(np.reshape(points, (-1, 3)))


def decode_laser_scan(message: Any, view: View) -> LaserScan | None:
    """A sensor_msgs/LaserScan, projected onto the ground. That also rights one that is
    upside down.
    """
    if abs(view.mount.rotation[2, 2]) < _LEVEL:
        view.drops.add("bad_laser_scan", f"the lidar of {view.source} is tilted by over 30°")
        return None
    ranges, (x, y, _) = np.array(message.ranges, float), view.mount.translation.tolist()
    with np.errstate(all="ignore"):
        angles = message.angle_min + message.angle_increment * np.arange(len(ranges))
        beams = view.mount.rotation[:2, :2] @ np.array([np.cos(angles), np.sin(angles)])
        ranges[~((ranges >= message.range_min) & (ranges < message.range_max))] = np.nan
    limits = 0.0, math.inf if message.range_min < message.range_max else 0.0
    ranges, angles = ranges * np.hypot(*beams), np.arctan2(beams[1], beams[0])
    increment = message.time_increment
    return LaserScan(view.t, ranges, angles, increment, (x, y, 0.0), *limits, view.source)


def decode_cloud(message: Any, view: View) -> Scan | None:
    """A sensor_msgs/PointCloud2. A raw one is thinned here, before it costs anything per point."""
    try:
        points = _cloud_points(message)
    except (KeyError, ValueError, TypeError, OverflowError):
        detail = f"a cloud from {view.source} lacks x or y, or is shorter than it says"
        view.drops.add("bad_cloud", detail)
        return None
    finite = np.isfinite(points).all(axis=1)
    view.drops.add("no_reading", f"a cloud from {view.source} has empty points", (~finite).sum())
    points, limit = points[finite], view.config.max_features_per_scan
    if len(points) > limit:
        detail = f"a cloud from {view.source} exceeds max_features_per_scan"
        view.drops.add("too_many_features", detail, len(points) - limit)
        with np.errstate(all="ignore"):
            beams = points - (view.origin - view.mount.translation) @ view.mount.rotation
            ranges = np.linalg.norm(beams, axis=1)
        points = points[np.sort(np.argpartition(np.where(ranges, ranges, np.inf), limit)[:limit])]
    return view.scan(points)


def _cloud_points(message: Any) -> Array:
    shape, data = (message.height, message.width), memoryview(message.data)
    if not shape[0] * shape[1]:
        return np.empty((0, 3))
    if shape[0] * shape[1] * max(message.point_step, 1) > len(data):
        raise ValueError
    fields, order = {f.name: f for f in message.fields}, ">" if message.is_bigendian else "<"
    strides = message.row_step or shape[1] * message.point_step, message.point_step
    points = np.zeros((*shape, 3))
    for axis, name in enumerate("xyz" if "z" in fields else "xy"):
        kind = order + _POINT_FIELD_TYPES[fields[name].datatype]
        with np.errstate(all="ignore"):
            points[..., axis] = np.ndarray(shape, kind, data, fields[name].offset, strides)
    return points.reshape(-1, 3)
