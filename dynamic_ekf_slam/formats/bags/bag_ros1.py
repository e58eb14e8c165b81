"""ROS 1 bags, whose messages are given the shape of ROS 2's."""

from collections.abc import Collection, Iterator
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from ...errors import InputError
from ...messages.mounts import frame_name, numbers_of
from ...messages.wire import Link, OdometryReport, Stamp


class Ros1Storage:
    def __init__(self, path: Path, stack: ExitStack) -> None:
        from rosbags.rosbag1 import Reader, ReaderError
        from rosbags.typesys import Stores, get_typestore

        try:
            self._reader = stack.enter_context(Reader(path))
        except ReaderError as error:
            raise InputError(
                f"{path}: this ROS 1 bag cannot be read ({error}); `rosbag reindex` may mend it"
            ) from None
        self._store = get_typestore(Stores.EMPTY)
        self.types = {each.topic: each.msgtype for each in self._reader.connections}

    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, bytes]]:
        from rosbags.typesys import get_types_from_msg

        wanted = [each for each in self._reader.connections if each.topic in topics]
        for each in wanted:
            self._store.register(get_types_from_msg(each.msgdef.data, each.msgtype))
        for connection, _, data in self._reader.messages(wanted) if wanted else ():
            yield connection.topic, data

    def message(self, topic: str, data: bytes) -> Any:
        message: Any = self._store.deserialize_ros1(data, self.types[topic])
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


def _detection(old: Any) -> Any:
    """There a result's id is its class, and a detection has at most a tracking id."""
    results = [
        SimpleNamespace(
            hypothesis=SimpleNamespace(class_id=str(each.id), score=each.score), pose=each.pose
        )
        for each in old.results
    ]
    name = getattr(old, "tracking_id", "")
    return SimpleNamespace(header=old.header, results=results, bbox=old.bbox, id=name)
