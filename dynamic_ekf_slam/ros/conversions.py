"""Estimates as rclpy messages, and back."""

import array
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from ..data import Landmarks, OccupancyGrid, TrackedObject
from ..maths.geometry import Array, Pose, pose_rotation, symmetric
from ..messages.decoding import planar_covariance, seconds
from ..messages.encoding import Encoder
from ..messages.mounts import yaw_of


@cache
def message_type(name: str) -> Any:
    """The class of "package/Type" or "package/msg/Type"."""
    package, *_, kind = name.split("/")
    return getattr(import_module(f"{package}.msg"), kind)


def make(kind: str, /, **fields: Any) -> Any:
    for name, value in fields.items():
        if isinstance(value, np.ndarray) and name != "covariance":  # which has a fixed size
            fields[name] = array.array(value.dtype.char, value.tobytes())
    return message_type(kind)(**fields)


encode = Encoder(make)


def landmarks_message(header: Any, landmarks: Landmarks) -> Any:
    ids = landmarks.ids
    return encode.features(header, [""] * len(ids), ids, landmarks.positions, landmarks.covariances)


def read_pose(uncertain: Any) -> tuple[Pose, Array]:
    """From a PoseWithCovariance. A zero quaternion gives a yaw of NaN."""
    position, yaw = uncertain.pose.position, yaw_of(uncertain.pose.orientation)
    pose = position.x, position.y, np.nan if yaw is None else yaw
    return pose, planar_covariance(uncertain.covariance)


def read_object(message: Any) -> TrackedObject:
    pose, spread = read_pose(message.pose)
    twist, to_map = message.twist.twist, pose_rotation(pose[2])
    covariance = np.zeros((6, 6))
    covariance[:3, :3] = spread
    covariance[3:, 3:] = to_map @ planar_covariance(message.twist.covariance) @ to_map.T
    return TrackedObject(
        message.id,
        np.append(pose, to_map @ (twist.linear.x, twist.linear.y, twist.angular.z)),
        covariance,
        message.feature_ids,
        np.reshape(message.feature_positions, (-1, 2)),
        seconds(message.last_seen),
        message.heading_known,
        message.stands_still,
        message.class_id,
        (message.size.x, message.size.y, message.size.z),
        z=message.pose.pose.position.z,
    )


def read_grid(message: Any) -> OccupancyGrid:
    info = message.info
    cells = np.asarray(message.data, np.int8).reshape(info.height, info.width)
    corner = info.origin.position
    return OccupancyGrid(cells, (corner.x, corner.y), round(info.resolution, 6))


def read_landmarks(message: Any) -> Landmarks:
    positions = np.reshape(message.positions, (-1, 2))
    return Landmarks(list(message.feature_ids), positions, symmetric(message.covariances))
