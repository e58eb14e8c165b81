"""Markers for RViz. What is numerous goes into list types, as each marker is dear in rclpy."""

from collections import deque
from collections.abc import Iterable
from copy import copy
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker

from ..maths.geometry import Array
from .conversions import encode

Size = float | tuple[float, float, float]

_BLANK = Marker()
_SPACE = 0.3  # of a letter's height; RViz's own space is a metre wide at any height


def points(positions: Array, z: float = 0.0) -> list[Any]:
    """From rows of x and y, or of x, y and z."""
    rows = np.asarray(positions, dtype=float)
    if rows.ndim == 2 and rows.shape[1] == 3:
        return [Point(x=x, y=y, z=z) for x, y, z in rows.tolist()]
    return [Point(x=x, y=y, z=float(z)) for x, y in rows.reshape(-1, 2).tolist()]


def segments(lines: Iterable[Array], z: float = 0.0) -> list[Any]:
    """Polylines as the pairs of points that a LINE_LIST takes."""
    return [point for line in lines for pair in pairwise(points(line, z)) for point in pair]


@lru_cache(maxsize=256)
def paint(colour: str, alpha: float = 1.0) -> Any:
    """From "#rrggbb". The message is shared, so it must not be changed."""
    red, green, blue = (value / 255 for value in bytes.fromhex(colour[1:]))
    return ColorRGBA(r=red, g=green, b=blue, a=alpha)


def marker(
    header: Any, name: str, number: int, kind: int, size: Size, colour: Any, **fields: Any
) -> Any:
    """A marker with no points is an error to RViz, so that becomes its deletion."""
    if "points" in fields and len(fields["points"]) < (1 if kind == Marker.SPHERE_LIST else 2):
        return deletion(header, name, number)
    if not isinstance(size, tuple):
        size = (size, size, size) if kind == Marker.SPHERE_LIST else (size, 0.0, 0.0)
    scale = Vector3(x=float(size[0]), y=float(size[1]), z=float(size[2]))
    return _marker(
        header=header, ns=name, id=number, type=kind, scale=scale, color=colour, **fields
    )


def label(
    header: Any, name: str, number: int, height: float, colour: Any, text: str, at: Iterable[float]
) -> Any:
    """RViz draws text byte by byte, so whatever is not ASCII becomes a question mark."""
    x, y, z = at
    text = "".join(c if " " <= c <= "~" or c == "\n" else "?" for c in text)
    size, pose = (_SPACE * height, 0.0, height), encode.pose((x, y, 0.0), z)
    return marker(header, name, number, Marker.TEXT_VIEW_FACING, size, colour, text=text, pose=pose)


def deletion(header: Any, name: str, number: int) -> Any:
    return _marker(header=header, ns=name, id=number, action=Marker.DELETE)


def _marker(**fields: Any) -> Any:
    """The constructor would build a dozen nested messages anew, which a copy shares."""
    message = copy(_BLANK)
    for name, value in fields.items():
        setattr(message, name, value)
    return message


class Layer:
    """Markers that replace one another as a whole.

    A deletion is sent `repeats` times, for a subscriber that takes only the newest message.
    """

    def __init__(self, repeats: int = 1) -> None:
        self._shown: deque[set[tuple[str, int]]] = deque(maxlen=repeats)

    def replace(self, header: Any, markers: Iterable[Any]) -> list[Any]:
        """The new markers, and the deletion of each old one that they do not overwrite."""
        added = [each for each in markers if each.action == Marker.ADD]
        shown = {(each.ns, each.id) for each in added}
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
