"""Rigid transforms in three dimensions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..maths.geometry import Array, Pose

_LARGEST_COORDINATE = 1e9  # m


def frame_name(frame_id: str) -> str:
    """tf2 has no leading slashes; older drivers still send them."""
    return frame_id.lstrip("/")


def numbers_of(pose: Any) -> tuple[float, ...]:
    """A geometry_msgs/Pose as x, y, z and the quaternion's x, y, z, w."""
    p, q = pose.position, pose.orientation
    return p.x, p.y, p.z, q.x, q.y, q.z, q.w


def is_rigid(pose: Sequence[float]) -> bool:
    """Whether seven such numbers are finite, with a quaternion that is not zero."""
    return math.hypot(*pose[:3]) < _LARGEST_COORDINATE and 1e-3 < math.hypot(*pose[3:]) < 1e3


def rotation_of(x: float, y: float, z: float, w: float) -> Array:
    """The matrix of a quaternion of any length but zero."""
    s = 2 / (x * x + y * y + z * z + w * w)
    return np.array(
        [
            [1 - s * (y * y + z * z), s * (x * y - z * w), s * (x * z + y * w)],
            [s * (x * y + z * w), 1 - s * (x * x + z * z), s * (y * z - x * w)],
            [s * (x * z - y * w), s * (y * z + x * w), 1 - s * (x * x + y * y)],
        ]
    )


def yaw_of(quaternion: Any) -> float | None:
    """The heading of a quaternion message's x axis, or None if it is zero or not finite."""
    return heading(quaternion.x, quaternion.y, quaternion.z, quaternion.w)


def heading(x: float, y: float, z: float, w: float) -> float | None:
    if not 1e-6 < x * x + y * y + z * z + w * w < 1e6:
        return None
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)


@dataclass(frozen=True)
class Mount:
    """Carries coordinates from one frame into another, as from a sensor's into the base frame."""

    rotation: Array
    translation: Array

    @staticmethod
    def of(pose: Sequence[float]) -> "Mount":
        """From seven numbers that are rigid."""
        return Mount(rotation_of(*pose[3:]), np.array(pose[:3], dtype=float))

    @property
    def planar(self) -> Pose:
        x, y, _ = self.translation.tolist()
        return x, y, math.atan2(self.rotation[1, 0], self.rotation[0, 0])

    def __matmul__(self, inner: "Mount") -> "Mount":
        if self is CENTRED or inner is CENTRED:
            return self if inner is CENTRED else inner
        return Mount(
            self.rotation @ inner.rotation, self.rotation @ inner.translation + self.translation
        )

    def inverse(self) -> "Mount":
        if self is CENTRED:
            return self
        return Mount(self.rotation.T, -self.rotation.T @ self.translation)


CENTRED = Mount(np.eye(3), np.zeros(3))
