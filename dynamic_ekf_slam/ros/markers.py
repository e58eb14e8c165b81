"""Markers for RViz. They are few and list-typed, because each one is dear in rclpy."""

from collections import deque
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker

from ..data import Estimate, TrackedObject
from ..geometry import Array
from ..models import predicted_paths
from ..shapes import ellipses, outline
from .messages import encode

Colour = tuple[float, float, float, float]
_OBJECT: Colour = (0.25, 0.65, 1.0, 1.0)
_FAINT: Colour = (0.25, 0.65, 1.0, 0.45)
_WHITE: Colour = (1.0, 1.0, 1.0, 1.0)
_MOST_DETAILED = 30  # objects that get a label, an arrow and a trail
_TRAIL_POINTS = 60
_ARROW_SECONDS = 0.5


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


class ObjectMarkers:
    """Ids count up from zero in each namespace, whatever the objects are called."""

    def __init__(self) -> None:
        self._trails: dict[str, deque[Any]] = {}
        self._shown: set[tuple[str, int]] = set()

    def draw(self, header: Any, estimate: Estimate, step: float, count: int) -> list[Any]:
        objects, lines = estimate.objects, Marker.LINE_LIST
        nearest = sorted(objects, key=lambda each: np.hypot(*(each.state[:2] - estimate.pose[:2])))
        detailed = nearest[:_MOST_DETAILED]
        features = np.concatenate([np.empty((0, 2)), *(each.features for each in objects)])
        outlines = segments(map(outline, objects))
        markers = [
            marker(header, "outlines", 0, lines, 0.1, _OBJECT, points=outlines),
            marker(
                header, "features", 0, Marker.SPHERE_LIST, 0.2, _OBJECT, points=points(features)
            ),
            marker(
                header, "predictions", 0, lines, 0.05, _FAINT, points=_paths(detailed, step, count)
            ),
        ]
        self._trails = {e.id: self._trails.get(e.id, deque(maxlen=_TRAIL_POINTS)) for e in detailed}
        for number, each in enumerate(detailed):
            markers += self._details(header, number, each)
        added = [each for each in markers if each.action == Marker.ADD]
        shown = {(each.ns, each.id) for each in added}
        gone, self._shown = self._shown - shown, shown
        return added + [deletion(header, *key) for key in sorted(gone)]

    def _details(self, header: Any, number: int, each: TrackedObject) -> list[Any]:
        position, velocity, trail = each.state[:2], each.state[3:5], self._trails[each.id]
        trail += points(position)
        speed = float(np.hypot(*velocity))
        arrow = (
            points(np.array([position, position + _ARROW_SECONDS * velocity]))
            if speed > 0.01
            else []
        )
        motion = "still" if each.stands_still else f"{speed:.1f} m/s" if speed else ""
        text = "\n".join(filter(None, (f"{each.class_id} {each.id}".strip(), motion)))
        above = encode.pose((*position, 0.0), 1.5)
        return [
            marker(header, "trails", number, Marker.LINE_STRIP, 0.06, _FAINT, points=list(trail)),
            marker(header, "velocities", number, Marker.ARROW, 0.12, _OBJECT, points=arrow),
            marker(
                header,
                "labels",
                number,
                Marker.TEXT_VIEW_FACING,
                0.8,
                _WHITE,
                text=text,
                pose=above,
            ),
        ]


def _paths(objects: Sequence[TrackedObject], step: float, count: int) -> list[Any]:
    """Each predicted path, with the uncertainty at its end."""
    moving = [each for each in objects if each.state[3:5].any() and not each.stands_still]
    if not moving or not count:
        return []
    poses, spreads = predicted_paths(moving, step, count)
    paths = [np.vstack([e.state[:2], path[:, :2]]) for e, path in zip(moving, poses, strict=True)]
    return segments([*paths, *ellipses(poses[:, -1, :2], spreads[:, -1, :2, :2], 16)])
