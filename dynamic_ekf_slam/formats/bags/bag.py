"""Bags, through `rosbags` and so without ROS."""

import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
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
from ...messages.wire import Link
from ..files import filling_folder
from .bag_messages import read_message
from .bag_ros1 import Ros1Storage
from .bag_storage import Storage, is_ros1
from .bag_storage import is_bag as is_bag
from .bag_topics import nothing_found, roles_of
from .bag_types import TF_TYPE, typestore

_TAG_LIKE = re.compile(r"((?:.*[/_])?(?:(?:april)?tag|marker|aruco|fiducial)\D*)\d.*", re.I)


def read_bag(path: Path, config: Config, chosen: Mapping[str, str]) -> Recording:
    """The events in the order in which they were recorded, as the live node would have had them."""
    typestore()
    drops, tree = Drops(), FrameTree()
    heard: set[str] = set()
    intake = Intake(config, drops, tree, lambda topic, _: heard.add(topic))
    events: list[Event] = []
    try:
        with ExitStack() as stack:
            bag = Ros1Storage(path, stack) if is_ros1(path) else Storage(path, drops, stack)
            roles = roles_of(path, bag.types, chosen, config.motion == "odometry")
            mounts = _Mounts(bag, [topic for topic in roles if roles[topic] == "tf_static"], tree)
            for topic, message in _decoded(bag, list(roles), drops):
                if roles[topic] == "tf_static":
                    mounts.fix(topic, message)
                    events += intake.retry()
                elif roles[topic] == "tf":
                    events += intake.receive_links(message)
                else:
                    events += intake.receive(roles[topic], message)
    except SlamError:
        raise
    except Exception as error:  # the storage libraries raise errors of many kinds on a damaged file
        cause = " ".join(str(error).split()) or type(error).__name__
        raise InputError(f"{path}: the bag cannot be read: {cause}") from None
    if not heard and set(roles.values()) <= {"odom", "tf", "tf_static"}:
        raise InputError(f"{nothing_found(path, 'detections', bag.types)}{_tag_hint(tree, config)}")
    if not (events := events + intake.finish()):
        raise InputError(f"{path}: the bag cannot be read: no usable message is in it")
    # Tags show only once /tf has been read.
    if "scan" not in chosen and heard - set(PRIVATE):
        events = [each for each in events if not isinstance(each, LaserScan)]
    if frame := intake.motion.unmounted:
        base = intake.motion.base_frame
        drops.add(
            "no_mount", f"no transform links the odometry's {frame!r} to {base!r}; taken as one"
        )
    return Recording(events, drops=drops)


class _Mounts:
    """A frame's first static transform holds from the start, since the node is handed it when it
    subscribes. A later one holds from then on. A robot's own topic overrules the global one.
    """

    def __init__(self, bag: Ros1Storage | Storage, topics: list[str], tree: FrameTree) -> None:
        self._tree = tree
        self._topics: dict[str, str] = {}  # by frame
        for topic, links in reversed(list(_decoded(bag, topics, Drops()))):
            self.fix(topic, links)

    def fix(self, topic: str, links: list[Link]) -> None:
        for link in links:
            if len(topic) >= len(self._topics.get(link.child, "")):
                self._topics[link.child] = topic
                self._tree.fix([link])


def _decoded(
    bag: Ros1Storage | Storage, topics: list[str], drops: Drops
) -> Iterator[tuple[str, Any]]:
    for channel, data in bag.messages(topics) if topics else ():
        try:
            message = read_message(channel, data)
        except Exception:
            drops.add("corrupt_message", f"a message on {channel.topic} cannot be read")
        else:
            yield channel.topic, message


def _tag_hint(tree: FrameTree, config: Config) -> str:
    found = next(filter(None, map(_TAG_LIKE.fullmatch, tree.frames)), None)
    if not found:
        return ""
    return (
        f"; if frames such as {found[0]!r} are tags, set the parameter tag_frames to "
        f"'{found[1]}*' (it is {config.tag_frames!r})"
    )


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


def _make(kind: str, **fields: Any) -> Any:
    arrays = {k: np.ascontiguousarray(v) for k, v in fields.items() if isinstance(v, np.ndarray)}
    return typestore().types[kind.replace("/", "/msg/")](**(fields | arrays))
