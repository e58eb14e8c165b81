"""CDR, the format on the wire and in bags, for the messages that come and go most often.

rclpy builds an object for every nested field, which costs ten times as much as these bytes.
"""

import math
import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

from ..maths.geometry import Array, Pose

Stamp = tuple[int, int]
"""Seconds and nanoseconds."""

_LITTLE_ENDIAN = b"\0\1\0\0"  # the preamble, after which every number is aligned to its size


def time_of(stamp: Stamp) -> float:
    return stamp[0] + stamp[1] / 1e9


def stamp_of(t: float) -> Stamp:
    whole = math.floor(t)
    carry, nanoseconds = divmod(round((t - whole) * 1e9), 10**9)
    return whole + carry, nanoseconds


def spatial(pose: Pose, z: float = 0.0) -> tuple[float, ...]:
    """The seven numbers of a geometry_msgs/Pose or Transform."""
    return pose[0], pose[1], z, 0.0, 0.0, math.sin(pose[2] / 2), math.cos(pose[2] / 2)


class Link(NamedTuple):
    """One transform of tf. `pose` is x, y, z and the quaternion's x, y, z, w."""

    stamp: Stamp
    parent: str
    child: str
    pose: tuple[float, ...]


class Wire:
    """Writes a message, field after field in the order of its definition."""

    def __init__(self) -> None:
        self._data = bytearray(_LITTLE_ENDIAN)

    def __bytes__(self) -> bytes:
        return bytes(self._data)

    def count(self, length: int) -> "Wire":
        """What precedes a sequence."""
        self._data += bytes(-len(self._data) % 4) + struct.pack("<I", length)
        return self

    def stamp(self, stamp: Stamp) -> "Wire":
        self._data += bytes(-len(self._data) % 4) + struct.pack("<iI", *stamp)
        return self

    def text(self, *texts: str) -> "Wire":
        for text in texts:
            encoded = text.encode(errors="replace") + b"\0"
            self._data += bytes(-len(self._data) % 4) + struct.pack("<I", len(encoded)) + encoded
        return self

    def header(self, stamp: Stamp, frame: str) -> "Wire":
        return self.stamp(stamp).text(frame)

    def numbers(self, *values: float) -> "Wire":
        return self._aligned(struct.pack(f"<{len(values)}d", *values))

    def array(self, values: Array) -> "Wire":
        return self._aligned(values.astype("<f8", copy=False).tobytes())

    def raw(self, data: bytes) -> "Wire":
        self._data += data
        return self

    def piece(self) -> bytes:
        """What was written, for `raw` to repeat wherever a float64 has just ended."""
        return bytes(self._data[len(_LITTLE_ENDIAN) :])

    def _aligned(self, data: bytes) -> "Wire":
        if data:
            self._data += bytes((len(_LITTLE_ENDIAN) - len(self._data)) % 8) + data
        return self


def write_links(links: Sequence[Link]) -> bytes:
    """A tf2_msgs/TFMessage."""
    wire = Wire().count(len(links))
    for link in links:
        wire.header(link.stamp, link.parent).text(link.child).numbers(*link.pose)
    return bytes(wire)


def read_links(message: bytes) -> list[Link]:
    """From a tf2_msgs/TFMessage. Raises ValueError if it is none."""
    cursor = _Cursor(message)
    return [
        Link(cursor.stamp(), cursor.frame(), cursor.frame(), cursor.numbers(7))
        for _ in range(cursor.count())
    ]


class OdometryReport(NamedTuple):
    """A nav_msgs/Odometry. `pose` is as in `Link`, and each covariance has 36 entries."""

    stamp: Stamp
    parent: str
    child: str
    pose: tuple[float, ...]
    pose_covariance: tuple[float, ...]
    twist: tuple[float, ...]
    twist_covariance: tuple[float, ...]


def read_odometry(message: bytes) -> OdometryReport:
    """Raises ValueError if it is none."""
    cursor = _Cursor(message)
    stamp, parent, child, rest = cursor.stamp(), cursor.frame(), cursor.frame(), cursor.numbers(85)
    return OdometryReport(stamp, parent, child, rest[:7], rest[7:43], rest[43:49], rest[49:])


class _Cursor:
    def __init__(self, message: bytes) -> None:
        self._body, self._at = message[len(_LITTLE_ENDIAN) :], 0
        self._order = "<" if message[1:2] == b"\1" else ">"

    def count(self) -> int:
        return int(self._take("I", 4, 4)[0])

    def stamp(self) -> Stamp:
        sec, nanosec = self._take("iI", 4, 8)
        return sec, nanosec

    def frame(self) -> str:
        length = self.count()
        self._at += length
        return self._body[self._at - length : self._at - 1].decode(errors="replace").lstrip("/")

    def numbers(self, count: int) -> tuple[float, ...]:
        return self._take(f"{count}d", 8, 8 * count)

    def _take(self, layout: str, alignment: int, size: int) -> tuple[Any, ...]:
        start = self._at + -self._at % alignment
        self._at = start + size
        if self._at > len(self._body):
            raise ValueError("the message ends too soon")
        return struct.unpack_from(self._order + layout, self._body, start)
