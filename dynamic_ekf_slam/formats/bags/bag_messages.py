"""A bag's messages, of whatever age, in the shape in which the live node gets them."""

from types import SimpleNamespace
from typing import Any

from ...messages.intake import TOPIC_TYPES
from ...messages.mounts import frame_name, numbers_of
from ...messages.wire import Link, OdometryReport, Stamp, read_links, read_odometry
from .bag_types import TF_TYPE, Channel

_QUICK = {TF_TYPE: read_links, TOPIC_TYPES["odom"]: read_odometry}  # alike in every ROS 2


def read_message(channel: Channel, data: bytes) -> Any:
    if not channel.is_ros1 and (reader := _QUICK.get(channel.kind)):
        return reader(data)
    message = channel.deserialise(data)
    if hasattr(message, "transforms"):
        return list(map(_link, message.transforms))
    if hasattr(message, "twist"):
        return _odometry(message)
    if hasattr(message, "detections"):
        message.detections = list(map(_detection, message.detections))
    return message


def _frames(stamped: Any) -> tuple[Stamp, str, str]:
    stamp, parent = stamped.header.stamp, frame_name(stamped.header.frame_id)
    return (stamp.sec, stamp.nanosec), parent, frame_name(stamped.child_frame_id)


def _link(stamped: Any) -> Link:
    transform = stamped.transform
    pose = SimpleNamespace(position=transform.translation, orientation=transform.rotation)
    return Link(*_frames(stamped), numbers_of(pose))


def _odometry(old: Any) -> OdometryReport:
    linear, angular = old.twist.twist.linear, old.twist.twist.angular
    return OdometryReport(
        *_frames(old),
        numbers_of(old.pose.pose),
        tuple(old.pose.covariance),
        (linear.x, linear.y, linear.z, angular.x, angular.y, angular.z),
        tuple(old.twist.covariance),
    )


def _detection(detection: Any) -> Any:
    """Until Foxy, a detection had at most a tracking id."""
    name = getattr(detection, "id", getattr(detection, "tracking_id", ""))
    results = list(map(_result, detection.results))
    return SimpleNamespace(header=detection.header, results=results, bbox=detection.bbox, id=name)


def _result(result: Any) -> Any:
    """Until Foxy, a result's id was its class."""
    if hasattr(result, "hypothesis"):
        return result
    hypothesis = SimpleNamespace(class_id=str(result.id), score=result.score)
    return SimpleNamespace(hypothesis=hypothesis, pose=result.pose)
