"""Markers for RViz. They are few and list-typed, because each one is dear in rclpy."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker

from ..maths.geometry import Array
from .conversions import encode

Colour = tuple[float, float, float, float]


def points(positions: Array, z: float = 0.0) -> list[Any]:
    return [Point(x=x, y=y, z=z) for x, y in np.reshape(positions, (-1, 2)).astype(float).tolist()]


def segments(lines: Iterable[Array]) -> list[Any]:
    """Polylines as the pairs of points that a LINE_LIST takes."""
    pairs = []
    for line in map(points, lines):
        pairs += [point for pair in pairwise(line) for point in pair]
    return pairs


def marker(
    header: Any, name: str, number: int, kind: int, size: float, colour: Colour, **fields: Any
) -> Any:
    """A marker with no points is an error to RViz, so that becomes its deletion."""
    if "points" in fields and len(fields["points"]) < (1 if kind == Marker.SPHERE_LIST else 2):
        return deletion(header, name, number)
    scale = {
        Marker.SPHERE_LIST: (size, size, size),
        Marker.ARROW: (size, 3 * size, 0.0),
        Marker.TEXT_VIEW_FACING: (0.0, 0.0, size),
    }.get(kind, (size, 0.0, 0.0))
    red, green, blue, alpha = colour
    color = ColorRGBA(r=red, g=green, b=blue, a=alpha)
    return Marker(
        header=header,
        ns=name,
        id=number,
        type=kind,
        scale=encode.vector(*scale),
        color=color,
        **fields,
    )


def deletion(header: Any, name: str, number: int) -> Any:
    return Marker(header=header, ns=name, id=number, action=Marker.DELETE)
