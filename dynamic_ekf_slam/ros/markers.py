"""Markers for RViz, written straight to the wire: rclpy would build an object for each point."""

import struct
from collections import deque
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..maths.geometry import IDENTITY, Array
from ..messages.wire import Wire, spatial, stamp_of

ARROW, CUBE, CYLINDER, LINE_STRIP, LINE_LIST, SPHERE_LIST, TEXT = 0, 1, 3, 4, 5, 7, 9
ADD, DELETE, DELETE_ALL = 0, 2, 3
"""The types and the actions of visualization_msgs/Marker."""

Colour = tuple[float, float, float, float]
Size = float | tuple[float, float, float]

NO_POINTS = np.empty((0, 3))
_SPACE = 0.3  # of a letter's height; RViz's own space is a metre wide at any height


class Marker(NamedTuple):
    header: Any
    name: str = ""
    number: int = 0
    action: int = ADD
    kind: int = ARROW
    size: tuple[float, float, float] = (0.0, 0.0, 0.0)
    colour: Colour = (0.0, 0.0, 0.0, 0.0)
    pose: tuple[float, ...] = spatial(IDENTITY)
    points: Array = NO_POINTS
    text: str = ""


def marker_array(markers: Iterable[Marker], life: float = 0.0) -> bytes:
    """A visualization_msgs/MarkerArray. A `life` of zero seconds is for ever."""
    markers, lifetime = list(markers), stamp_of(life)
    wire = Wire().count(len(markers))
    for each in markers:
        stamp = each.header.stamp
        wire.header((stamp.sec, stamp.nanosec), each.header.frame_id).text(each.name)
        wire.count(each.number).count(each.kind).count(each.action).numbers(*each.pose, *each.size)
        wire.raw(struct.pack("<4fiI?", *each.colour, *lifetime, False))
        wire.count(len(each.points)).array(each.points).count(0).text("")
        wire.header((0, 0), "").text("").count(0).count(0)  # no texture,
        wire.text(each.text, "", "").count(0).raw(b"\0")  # and no mesh
    return bytes(wire)


def points(positions: Array, z: float = 0.0) -> Array:
    """(n, 3), from rows of x and y, or of x, y and z."""
    rows = np.asarray(positions, dtype=float)
    if rows.ndim == 2 and rows.shape[1] == 3:
        return rows
    raised = np.full((rows.size // 2, 3), float(z))
    raised[:, :2] = rows.reshape(-1, 2)
    return raised


def segments(lines: Iterable[Array], z: float = 0.0) -> Array:
    """Polylines as the pairs of points that a LINE_LIST takes."""
    pairs = [np.repeat(line, 2, axis=0)[1:-1] for line in lines]
    return points(np.concatenate(pairs), z) if pairs else NO_POINTS


@lru_cache(maxsize=256)
def paint(colour: str, alpha: float = 1.0) -> Colour:
    """From "#rrggbb"."""
    red, green, blue = (value / 255 for value in bytes.fromhex(colour[1:]))
    return red, green, blue, alpha


def marker(
    header: Any, name: str, number: int, kind: int, size: Size, colour: Colour, **fields: Any
) -> Marker:
    """A marker with no points is an error to RViz, so that becomes its deletion."""
    if "points" in fields and len(fields["points"]) < (1 if kind == SPHERE_LIST else 2):
        return deletion(header, name, number)
    if not isinstance(size, tuple):
        size = (size, size, size) if kind == SPHERE_LIST else (size, 0.0, 0.0)
    return Marker(header, name, number, ADD, kind, size, colour, **fields)


def label(
    header: Any,
    name: str,
    number: int,
    height: float,
    colour: Colour,
    text: str,
    at: Iterable[float],
) -> Marker:
    """RViz draws text byte by byte, so whatever is not ASCII becomes a question mark."""
    x, y, z = at
    text = "".join(c if " " <= c <= "~" or c == "\n" else "?" for c in text)
    size, pose = (_SPACE * height, 0.0, height), spatial((x, y, 0.0), z)
    return marker(header, name, number, TEXT, size, colour, text=text, pose=pose)


def deletion(header: Any, name: str, number: int) -> Marker:
    return Marker(header, name, number, DELETE)


class Layer:
    """Markers that replace one another as a whole.

    A deletion is sent `repeats` times, for a subscriber that takes only the newest message.
    """

    def __init__(self, repeats: int = 1) -> None:
        self._shown: deque[set[tuple[str, int]]] = deque(maxlen=repeats)

    def replace(self, header: Any, markers: Iterable[Marker]) -> list[Marker]:
        """The new markers, and the deletion of each old one that they do not overwrite."""
        added = [each for each in markers if each.action == ADD]
        shown = {(each.name, each.number) for each in added}
        gone = set().union(*self._shown) - shown
        self._shown.append(shown)
        return added + [deletion(header, *key) for key in sorted(gone)]


class Publishers:
    """Several topics that carry the same messages."""

    def __init__(self, *publishers: Any) -> None:
        self._publishers = publishers

    def get_subscription_count(self) -> int:
        return sum(each.get_subscription_count() for each in self._publishers)

    def publish(self, message: Any) -> None:
        for each in self._publishers:
            if each.get_subscription_count():
                each.publish(message)
