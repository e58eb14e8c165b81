"""ROS 2 bags, MCAP and SQLite, through `rosbags` and so without ROS."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..config import Config
from ..errors import InputError, SlamError
from ..estimator.drops import Drops
from ..estimator.recording import Event, Recording
from ..messages.encoding import InputEncoder
from ..messages.intake import TOPIC_TYPES, Intake
from ..messages.mounts import StaticTree
from .files import filling_folder

_TF = "tf2_msgs/msg/TFMessage"
_MAGIC = (b"\x89MCAP", b"SQLite format 3")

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


def is_bag(path: Path) -> bool:
    if path.is_dir():
        return (path / "metadata.yaml").is_file() or bool(_storage_files(path))
    with path.open("rb") as stream:
        return stream.read(16).startswith(_MAGIC)


def read_bag(path: Path, config: Config, chosen: Mapping[str, str]) -> Recording:
    """The events in the order in which they were recorded, as the live node would have had them."""
    store = typestore()
    from rosbags.rosbag2 import Reader

    if path.is_dir() and not (path / "metadata.yaml").exists() and len(_storage_files(path)) == 1:
        (path,) = _storage_files(path)
    drops, tree = Drops(), StaticTree()
    intake = Intake(config, drops, tree.look_up)
    events: list[Event] = []
    try:
        with Reader(path) as reader:
            types = {connection.topic: connection.msgtype for connection in reader.connections}
            roles = _roles(path, types, chosen)
            mounts = [c for c in reader.connections if c.topic.endswith("/tf_static")]
            for connection, _, raw in reader.messages(mounts) if mounts else ():
                tree.add(store.deserialize_cdr(raw, connection.msgtype))
            for connection, _, raw in reader.messages(
                [c for c in reader.connections if c.topic in roles]
            ):
                try:
                    message = store.deserialize_cdr(raw, connection.msgtype)
                except Exception:
                    drops.add("corrupt_message", f"a message on {connection.topic} cannot be read")
                else:
                    events += intake.receive(roles[connection.topic], message)
    except SlamError:
        raise
    except Exception as error:  # the storage libraries raise errors of many kinds on a damaged file
        cause = " ".join(str(error).split()) or type(error).__name__
        raise InputError(f"{path}: the bag cannot be read: {cause}") from None
    intake.finish()
    return Recording(events, drops=drops)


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
                "/tf_static", _TF, typestore=store, offered_qos_profiles=[latched]
            )
            mount = _make("tf2_msgs/TFMessage", transforms=[encoder.sensor_mount()])
            writer.write(
                mounts, round(recording.events[0].t * 1e9), store.serialize_cdr(mount, _TF)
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


def _storage_files(folder: Path) -> list[Path]:
    return [*folder.glob("*.mcap"), *folder.glob("*.db3")]


def _roles(path: Path, types: dict[str, str], chosen: Mapping[str, str]) -> dict[str, str]:
    """The bag's topic → the node's. A topic that is not chosen is found by its type and name."""
    roles = {}
    for role, names in chosen.items():
        if role not in TOPIC_TYPES:
            raise InputError(f"{role!r} is not one of the inputs {', '.join(TOPIC_TYPES)}")
        for name in filter(None, names.split(",")):
            topic = name if name in types else "/" + name
            if types.get(topic) != TOPIC_TYPES[role]:
                raise InputError(f"{path} has no {TOPIC_TYPES[role]} on {name}; {_listing(types)}")
            roles[topic] = role
    for role, kind in TOPIC_TYPES.items():
        # The node's own output is no input, though it may have been recorded.
        free = [
            t
            for t in types
            if types[t] == kind and t not in roles and "/dynamic_ekf_slam/" not in t
        ]
        named = [topic for topic in free if topic.rpartition("/")[2] == role]
        found = named or ([] if role.endswith("detections") else free)
        if role not in chosen and len(found) > 1:
            raise InputError(
                f"{path} has several candidates for {role}: {', '.join(found)}; "
                f"choose with --topic {role}=NAME"
            )
        if role not in chosen and found:
            roles[found[0]] = role
    if "odom" not in roles.values() or set(roles.values()) == {"odom"}:
        missing = "detections" if "odom" in roles.values() else "odometry"
        raise InputError(
            f"{path}: found no {missing}; {_listing(types)}; choose with --topic INPUT=NAME, "
            f"where INPUT is one of {', '.join(TOPIC_TYPES)}"
        )
    return roles


def _listing(types: dict[str, str]) -> str:
    usable = [f"{topic} ({kind})" for topic, kind in types.items() if kind in TOPIC_TYPES.values()]
    return (
        "its candidates are " + ", ".join(usable) if usable else "it has no topic of a usable type"
    )
