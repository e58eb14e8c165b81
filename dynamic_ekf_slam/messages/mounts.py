"""Sensor mounts in three dimensions, and a tree of fixed transforms that resolves them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..maths.geometry import Array

_MAX_FRAMES = 10_000


def frame_name(frame_id: str) -> str:
    """tf2 has no leading slashes; older drivers still send them."""
    return frame_id.lstrip("/")


def rotation_of(quaternion: Any) -> Array | None:
    """The matrix of a quaternion message, or None if it is zero or not finite."""
    x, y, z, w = quaternion.x, quaternion.y, quaternion.z, quaternion.w
    norm = x * x + y * y + z * z + w * w
    if not 1e-6 < norm < 1e6:
        return None
    return np.eye(3) + (2 / norm) * np.array(
        [
            [-y * y - z * z, x * y - z * w, x * z + y * w],
            [x * y + z * w, -x * x - z * z, y * z - x * w],
            [x * z - y * w, y * z + x * w, -x * x - y * y],
        ]
    )


def yaw_of(quaternion: Any) -> float | None:
    """The heading of a quaternion message's x axis, or None if it is zero or not finite."""
    x, y, z, w = quaternion.x, quaternion.y, quaternion.z, quaternion.w
    if not 1e-6 < x * x + y * y + z * z + w * w < 1e6:
        return None
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)


@dataclass(frozen=True)
class Mount:
    """Carries coordinates from a sensor's frame into the base frame."""

    rotation: Array
    translation: Array

    @staticmethod
    def of(transform: Any) -> "Mount | None":
        """From a geometry_msgs/Transform, unless it is not finite."""
        rotation, shift = rotation_of(transform.rotation), transform.translation
        translation = np.array([shift.x, shift.y, shift.z])
        usable = rotation is not None and abs(translation).max() < 1e9
        return Mount(rotation, translation) if usable and rotation is not None else None

    def __matmul__(self, inner: "Mount") -> "Mount":
        return Mount(
            self.rotation @ inner.rotation, self.rotation @ inner.translation + self.translation
        )

    def inverse(self) -> "Mount":
        return Mount(self.rotation.T, -self.rotation.T @ self.translation)


CENTRED = Mount(np.eye(3), np.zeros(3))


class StaticTree:
    """The transforms of /tf_static."""

    def __init__(self) -> None:
        self._parents: dict[str, tuple[str, Mount]] = {}

    def add(self, message: Any) -> None:
        """Take in a tf2_msgs/TFMessage."""
        for stamped in message.transforms:
            child, mount = frame_name(stamped.child_frame_id), Mount.of(stamped.transform)
            if mount and (child in self._parents or len(self._parents) < _MAX_FRAMES):
                self._parents[child] = frame_name(stamped.header.frame_id), mount

    def look_up(self, base: str, sensor: str, _stamp: Any = None) -> Mount | None:
        above_base, above_sensor = self._ancestors(base), self._ancestors(sensor)
        shared = next((frame for frame in above_sensor if frame in above_base), None)
        return None if shared is None else above_base[shared].inverse() @ above_sensor[shared]

    def _ancestors(self, frame: str) -> dict[str, Mount]:
        chain = {frame: CENTRED}
        while frame in self._parents and self._parents[frame][0] not in chain:
            parent, mount = self._parents[frame]
            chain[parent] = mount @ chain[frame]
            frame = parent
        return chain
