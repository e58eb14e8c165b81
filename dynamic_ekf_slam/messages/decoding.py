"""Input messages to samples and scans. Takes rclpy's and rosbags' messages alike."""

import math
from typing import Any

import numpy as np

from ..data import Box, Odometry, Scan
from ..estimator.drops import Drops
from ..maths.geometry import Array, symmetric
from .mounts import CENTRED, Mount, rotation_of, yaw_of

PLANAR = np.ix_([0, 1, 5], [0, 1, 5])
"""x, y and yaw in a ROS 6×6 covariance."""

NO_POSE_COVARIANCE = -1.0
"""As the first entry of an odometry's pose covariance: take the noise from the twist's."""

_UNUSED_VARIANCE = 1e6


def seconds(stamp: Any) -> float:
    return float(stamp.sec + stamp.nanosec / 1e9)


def planar_covariance(flat: Any) -> Array:
    return np.asarray(flat, dtype=float).reshape(6, 6)[PLANAR]


def decode_odometry(message: Any, dt: float | None, drops: Drops) -> Odometry | None:
    """`dt` is the time since the sample before, if the twist covariance is to give the noise."""
    t, pose = seconds(message.header.stamp), message.pose.pose
    if (yaw := yaw_of(pose.orientation)) is None:
        drops.add("bad_quaternion", f"odometry at t={t} has a zero or non-finite quaternion")
        return None
    covariance = None
    if dt:
        covariance = planar_covariance(message.twist.covariance)
        covariance = covariance * dt**2 if abs(covariance).max() < _UNUSED_VARIANCE else None
    return Odometry(t, pose.position.x, pose.position.y, yaw, covariance)


def decode_features(message: Any, mount: Mount, source: str, drops: Drops) -> Scan | None:
    t, count = seconds(message.header.stamp), len(message.feature_ids)
    positions, flat = np.asarray(message.positions), np.asarray(message.covariances)
    if len(positions) != 2 * count or len(flat) not in (0, 3 * count):
        drops.add(
            "unequal_lengths", f"the scan at t={t} from {source} has arrays of unequal length"
        )
        return None
    positions = positions.reshape(count, 2)
    covariances = symmetric(flat) if len(flat) else None
    if mount is not CENTRED:
        turn = mount.rotation[:2, :2]
        with np.errstate(all="ignore"):
            positions = positions @ turn.T + mount.translation[:2]
            covariances = None if covariances is None else turn @ covariances @ turn.T
    scan = Scan(t, message.object_ids, message.feature_ids, positions, covariances, source=source)
    scan.sensor_position = _position(mount)
    return scan


def decode_detections(
    message: Any, static: bool, mount: Mount, source: str, min_score: float, drops: Drops
) -> Scan:
    """The full 3D mount is applied first, and the result then projected onto the ground."""
    t = seconds(message.header.stamp)
    keys: list[tuple[str, str]] = []
    points: list[tuple[float, float, float]] = []
    noises, boxes, classes = [], [], {}
    with np.errstate(all="ignore"):
        for detection in message.detections:
            best = max(detection.results, key=lambda result: result.hypothesis.score, default=None)
            if best and min_score and not best.hypothesis.score >= min_score:
                drops.add("low_score", f"a detection from {source} scores below min_score")
                continue
            pose = _pose_of(detection, best)
            point = pose.position.x, pose.position.y, pose.position.z
            noise = np.reshape(best.pose.covariance, (6, 6)) if best else np.zeros((6, 6))
            name, slash, feature = detection.id.rpartition("/")
            if static:
                keys.append(("", detection.id))
            elif slash and name:
                keys.append((name, feature))
            else:
                name = detection.id if not slash else ""
                if box := _box(name, pose, detection.bbox.size, noise, mount):
                    boxes.append(box)
                else:
                    drops.add("bad_quaternion", f"a box from {source} has no usable orientation")
            if len(keys) > len(points):
                points.append(point)
                noises.append(noise[:3, :3])
            if best and not static:
                classes[name] = best.hypothesis.class_id
        to_ground = mount.rotation[:2]
        positions = np.reshape(points, (-1, 3)) @ to_ground.T + mount.translation[:2]
        covariances = _projected(np.reshape(noises, (-1, 3, 3)), to_ground)
    object_ids, feature_ids = [key[0] for key in keys], [key[1] for key in keys]
    return Scan(
        t, object_ids, feature_ids, positions, covariances, boxes, classes, source, _position(mount)
    )


def _position(mount: Mount) -> tuple[float, float]:
    return float(mount.translation[0]), float(mount.translation[1])


def _pose_of(detection: Any, best: Any) -> Any:
    """The box's centre; or the best result's pose, from a detector that leaves the box empty."""
    centre, size = detection.bbox.center.position, detection.bbox.size
    filled = centre.x or centre.y or centre.z or size.x or size.y or size.z
    return detection.bbox.center if filled or not best else best.pose.pose


def _projected(covariances: Array, projection: Array) -> Array:
    """A huge variance marks an axis as unused; it counts only if that axis reaches the ground."""
    unused = ~(covariances.diagonal(axis1=1, axis2=2) < _UNUSED_VARIANCE)
    unused &= abs(projection).max(axis=0) < 1e-3
    covariances = np.where(unused[:, :, None] | unused[:, None, :], 0.0, covariances)
    return projection @ covariances @ projection.T


def _box(name: str, pose: Any, size: Any, noise: Array, mount: Mount) -> Box | None:
    if (orientation := rotation_of(pose.orientation)) is None:
        return None
    position = pose.position.x, pose.position.y, pose.position.z
    x, y, _ = (mount.rotation @ position + mount.translation).tolist()
    axes, extent = mount.rotation @ orientation, [size.x, size.y, size.z]
    # Length is along the box's x axis, unless that is the one that points up.
    up = int(abs(axes[2]).argmax())
    along, across = (axis for axis in range(3) if axis != up)
    projection = np.zeros((3, 6))
    projection[:2, :3], projection[2, 3:] = mount.rotation[:2], mount.rotation[2]
    return Box(
        name,
        (x, y, math.atan2(axes[1, along], axes[0, along])),
        (extent[along], extent[across], extent[up]),
        _projected(noise[None], projection)[0],
    )
