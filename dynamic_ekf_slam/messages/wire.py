"""CDR, the format on the wire and in bags, for the messages that come and go most often.

rclpy builds an object for every nested field, which costs ten times as much as these bytes.
"""

import math
import struct
from collections.abc import Iterable, Sequence
from typing import NamedTuple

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
            self.count(len(encoded)).raw(encoded)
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
    try:
        return list(_links(message[len(_LITTLE_ENDIAN) :], "<" if message[1] & 1 else ">"))
    except (struct.error, IndexError):
        raise ValueError("the message ends too soon") from None


def _links(body: bytes, order: str) -> Iterable[Link]:
    at = 4
    for _ in range(*struct.unpack_from(f"{order}I", body)):
        stamp, frames = struct.unpack_from(f"{order}iI", body, at), []
        at += 8
        for _ in ("parent", "child"):
            at += -at % 4 + 4
            (length,) = struct.unpack_from(f"{order}I", body, at - 4)
            frames.append(body[at : at + length - 1].decode(errors="replace").lstrip("/"))
            at += length
        at += -at % 8
        yield Link(stamp, frames[0], frames[1], struct.unpack_from(f"{order}7d", body, at))
        at += 56
