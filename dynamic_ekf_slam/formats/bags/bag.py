"""Bags, through `rosbags` and so without ROS."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ...config import Config
from ...data import LaserScan
from ...errors import InputError, SlamError
from ...estimator.drops import Drops
from ...estimator.recording import Event, Recording
from ...messages.encoding import InputEncoder
from ...messages.frame_tree import FrameTree
from ...messages.intake import PRIVATE, TOPIC_TYPES, Intake
from ...messages.wire import read_links, read_odometry
from ..files import filling_folder
from .bag_ros1 import Ros1Storage
from .bag_storage import Storage, is_ros1
from .bag_storage import is_bag as is_bag
from .bag_topics import TF_TYPE, nothing_found, roles_of

# Older bags carry no definitions, and rosbags knows only the core packages.
DEFINITIONS = {
    "dynamic_ekf_slam/msg/FeatureArray": (
        "std_msgs/Header header",
        "string[] object_ids",
        "string[] feature_ids",
        "float64[] positions",
        "float64[] covariances",
    ),
    "vision_msgs/msg/Detection3DArray": ("std_msgs/Header header", "Detection3D[] detections"),
    "vision_msgs/msg/Detection3D": (
        "std_msgs/Header header",
        "ObjectHypothesisWithPose[] results",
        "BoundingBox3D bbox",
        "string id",
    ),
    "vision_msgs/msg/ObjectHypothesisWithPose": (
        "ObjectHypothesis hypothesis",
        "geometry_msgs/PoseWithCovariance pose",
    ),
    "vision_msgs/msg/ObjectHypothesis": ("string class_id", "float64 score"),
    "vision_msgs/msg/BoundingBox3D": ("geometry_msgs/Pose center", "geometry_msgs/Vector3 size"),
}


def read_bag(path: Path, config: Config, chosen: Mapping[str, str]) -> Recording:
    """The events in the order in which they were recorded, as the live node would have had them."""
    typestore()
    drops, tree = Drops(), FrameTree()
    heard: set[str] = set()
    intake = Intake(config, drops, tree, lambda topic, _: heard.add(topic))
    events: list[Event] = []
    try:
        with ExitStack() as stack:
            bag = Ros1Storage(path, stack) if is_ros1(path) else _Ros2Storage(path, drops, stack)
            roles = roles_of(path, bag.types, chosen, config.motion == "odometry")
            # The node is handed these when it subscribes. A robot's own overrule the global ones.
            for topic in sorted((t for t in roles if roles[t] == "tf_static"), key=len):
                for _, links in _decoded(bag, {topic: roles.pop(topic)}, drops):
                    tree.fix(links)
            for role, message in _decoded(bag, roles, drops):
                is_tf = role == "tf"
                events += intake.receive_links(message) if is_tf else intake.receive(role, message)
    except SlamError:
        raise
    except Exception as error:  # the storage libraries raise errors of many kinds on a damaged file
        cause = " ".join(str(error).split()) or type(error).__name__
        raise InputError(f"{path}: the bag cannot be read: {cause}") from None
    if not heard and set(roles.values()) <= {"odom", "tf"}:
        raise nothing_found(path, "detections", bag.types)
    if not (events := events + intake.finish()):
        raise InputError(f"{path}: the bag cannot be read: no usable message is in it")
    if "scan" not in chosen and heard - set(
        PRIVATE
    ):  # tags, which show only once /tf has been read
        events = [each for each in events if not isinstance(each, LaserScan)]
    if frame := intake.motion.unmounted:
        base = intake.motion.base_frame
        drops.add(
            "no_mount", f"no transform links the odometry's {frame!r} to {base!r}; taken as one"
        )
    return Recording(events, drops=drops)


class _Ros2Storage(Storage):
    def message(self, topic: str, data: bytes) -> Any:
        if reader := {TF_TYPE: read_links, TOPIC_TYPES["odom"]: read_odometry}.get(
            self.types[topic]
        ):
            return reader(data)
        return typestore().deserialize_cdr(data, self.types[topic])


def _decoded(
    bag: Ros1Storage | _Ros2Storage, roles: Mapping[str, str], drops: Drops
) -> Iterator[tuple[str, Any]]:
    for topic, data in bag.messages(roles):
        try:
            message = bag.message(topic, data)
        except Exception:
            drops.add("corrupt_message", f"a message on {topic} cannot be read")
        else:
            yield roles[topic], message


def write_bag(folder: Path, recording: Recording, storage: str, as_detections: bool) -> None:
    """`storage` is "mcap" or "sqlite3"."""
    store = typestore()
    from rosbags.interfaces import (
        Qos,
        QosDurability,
        QosHistory,
        QosLiveliness,
        QosReliability,
        QosTime,
    )
    from rosbags.rosbag2 import StoragePlugin, Writer

    encoder, never = InputEncoder(_make), QosTime(0, 0)
    latched = Qos(
        QosHistory.KEEP_LAST,
        1,
        QosReliability.RELIABLE,
        QosDurability.TRANSIENT_LOCAL,
        never,
        never,
        QosLiveliness.AUTOMATIC,
        never,
        False,
    )
    name = folder.resolve().name
    with filling_folder(folder, (f"{name}.mcap", f"{name}.db3")) as scratch:
        with Writer(
            scratch / name, version=8, storage_plugin=StoragePlugin[storage.upper()]
        ) as writer:
            mounts = writer.add_connection(
                "/tf_static", TF_TYPE, typestore=store, offered_qos_profiles=[latched]
            )
            links = [encoder.sensor_mount(), *encoder.mounts(recording.events)]
            mount = _make("tf2_msgs/TFMessage", transforms=links)
            writer.write(
                mounts, round(recording.events[0].t * 1e9), store.serialize_cdr(mount, TF_TYPE)
            )
            connections = {}
            for t, topic, message in encoder.messages(recording.events, as_detections):
                kind = TOPIC_TYPES[topic]
                if topic not in connections:
                    connections[topic] = writer.add_connection(f"/{topic}", kind, typestore=store)
                writer.write(connections[topic], round(t * 1e9), store.serialize_cdr(message, kind))
        for path in (scratch / name).iterdir():
            path.replace(scratch / path.name)
        (scratch / name).rmdir()


@cache
def typestore() -> Any:
    try:
        from rosbags.typesys import Stores, get_types_from_msg, get_typestore
    except ImportError:
        raise InputError("bags need the Python package rosbags: pip install rosbags") from None
    store, types = get_typestore(Stores.ROS2_JAZZY), {}
    for name, fields in DEFINITIONS.items():
        types.update(get_types_from_msg("\n".join(fields), name))
    store.register(types)
    return store


def _make(kind: str, **fields: Any) -> Any:
    arrays = {k: np.ascontiguousarray(v) for k, v in fields.items() if isinstance(v, np.ndarray)}
    return typestore().types[kind.replace("/", "/msg/")](**(fields | arrays))
