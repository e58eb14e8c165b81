"""Estimates as rclpy messages, and back."""

import array
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from ..config import Config
from ..data import Estimate, Fix, Landmarks, TrackedObject
from ..estimator.prediction import predicted_paths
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
            fields[name] = array.array("d", value.tobytes())
    return message_type(kind)(**fields)


encode = Encoder(make)


def pose_message(header: Any, estimate: Estimate) -> Any:
    pose = encode.uncertain_pose(estimate.pose, estimate.covariance)
    return make("geometry_msgs/PoseWithCovarianceStamped", header=header, pose=pose)


def odometry_message(header: Any, child: str, fix: Fix, reported: Any) -> Any:
    """`reported` is the odometry's own twist, which is passed on if the driver filled it in."""
    linear, noise = reported.twist.linear, planar_covariance(reported.covariance)
    twist = linear.x, linear.y, reported.twist.angular.z
    if not 1e-9 < sum(map(abs, twist)) < 1e6:
        twist = fix.twist
    if not 0 < abs(noise).max() < 1e6:
        noise = fix.twist_covariance
    return make(
        "nav_msgs/Odometry",
        header=header,
        child_frame_id=child,
        pose=encode.uncertain_pose(fix.pose, fix.covariance),
        twist=encode.uncertain_twist(twist, noise),
    )


def objects_message(header: Any, estimate: Estimate, config: Config) -> Any:
    paths = predicted_paths(estimate.objects, config.prediction_step, config.prediction_count)
    objects = []
    for each, poses, spreads in zip(estimate.objects, *paths, strict=True):
        to_body = pose_rotation(-each.state[2])
        objects.append(
            make(
                "dynamic_ekf_slam/TrackedObject",
                id=each.id,
                class_id=each.class_id,
                pose=encode.uncertain_pose(each.state, each.covariance[:3, :3]),
                twist=encode.uncertain_twist(
                    to_body @ each.state[3:], to_body @ each.covariance[3:, 3:] @ to_body.T
                ),
                size=encode.vector(*each.size),
                feature_ids=list(each.feature_ids),
                feature_positions=each.features.ravel(),
                last_seen=header.stamp
                if each.last_seen == estimate.t
                else encode.stamp(each.last_seen),
                heading_known=bool(each.heading_known),
                stands_still=bool(each.stands_still),
                prediction_step=float(config.prediction_step),
                predicted_path=list(map(encode.uncertain_pose, poses, spreads)),
            )
        )
    return make("dynamic_ekf_slam/TrackedObjectArray", header=header, objects=objects)


def detections_message(header: Any, estimate: Estimate) -> Any:
    detections = [
        encode.detection(
            header, each.id, each.state, each.covariance[:3, :3], each.size, each.class_id
        )
        for each in estimate.objects
    ]
    return encode.detections(header, detections)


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
    )


def read_landmarks(message: Any) -> Landmarks:
    positions = np.reshape(message.positions, (-1, 2))
    return Landmarks(list(message.feature_ids), positions, symmetric(message.covariances))
