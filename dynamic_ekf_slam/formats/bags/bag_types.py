"""The definitions of a bag's message types: its own where it has them, and otherwise ours."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Any

from ...errors import InputError

TF_TYPE = "tf2_msgs/msg/TFMessage"
_ALIASES = {"tf/msg/tfMessage": TF_TYPE}  # they have one checksum, so ROS 1 mixes them freely
_IDL_HEADING = re.compile(r"^=+\nIDL: .*\n", re.MULTILINE)

# Bags older than Iron carry no definitions, and rosbags knows only the core packages.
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
_OF_FOXY = {
    "vision_msgs/msg/Detection3D": (
        *DEFINITIONS["vision_msgs/msg/Detection3D"][:3],
        "sensor_msgs/PointCloud2 source_cloud",
        "bool is_tracking",
        "string tracking_id",
    )
}


@dataclass
class Channel:
    """A topic as one publisher or one file has it. The definition may be empty."""

    topic: str
    type_name: str
    definition: str
    is_ros1: bool = False

    @cached_property
    def kind(self) -> str:
        """The type, as ROS 2 spells it."""
        name = self.type_name
        return name.replace("/", "/msg/") if name.count("/") == 1 else name

    def deserialise(self, data: bytes) -> Any:
        own = _own_store(self.kind, self.definition)
        if self.is_ros1:
            return (own or _noetic_store()).deserialize_ros1(data, self.kind)
        try:
            return (own or typestore()).deserialize_cdr(data, self.kind)
        except Exception:  # rosbags raises errors of many kinds
            if own or not self.kind.startswith("vision_msgs/"):
                raise
            return _foxy_store().deserialize_cdr(data, self.kind)


def types_of(channels: Iterable[Channel]) -> dict[str, str]:
    return {each.topic: _ALIASES.get(each.kind, each.kind) for each in channels}


@cache
def typestore() -> Any:
    """Jazzy's types and ours."""
    try:
        return _store_with("ROS2_JAZZY", DEFINITIONS)
    except ImportError:
        raise InputError(
            "bags need the Python package rosbags: pip install rosbags "
            "(beside ROS on Ubuntu 24.04, add --user --break-system-packages)"
        ) from None


@cache
def _foxy_store() -> Any:
    return _store_with("ROS2_JAZZY", DEFINITIONS | _OF_FOXY)


@cache
def _noetic_store() -> Any:
    links = ("geometry_msgs/TransformStamped[] transforms",)
    return _store_with("ROS1_NOETIC", dict.fromkeys((TF_TYPE, *_ALIASES), links))


def _store_with(name: str, definitions: Mapping[str, tuple[str, ...]]) -> Any:
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    store, types = get_typestore(Stores[name]), {}
    for kind, fields in definitions.items():
        types.update(get_types_from_msg("\n".join(fields), kind))
    store.register(types)
    return store


@lru_cache(maxsize=64)
def _own_store(kind: str, definition: str) -> Any:
    """None unless the definition can be read, and is complete."""
    from rosbags.typesys import get_types_from_idl, get_types_from_msg

    with suppress(Exception):
        store, types = _store_with("EMPTY", {}), {}
        if re.search(r"^\s*module\s+\w+\s*\{", definition, re.MULTILINE):
            for text in filter(str.strip, _IDL_HEADING.split(definition)):
                types.update(get_types_from_idl(text))
        elif definition.strip():
            types = get_types_from_msg(definition, kind)
        store.register(types)
        store.get_msgdef(kind)
        return store
    return None
