"""The objects' markers."""

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
from visualization_msgs.msg import Marker

from ...data import Estimate, TrackedObject
from ...display.outlines import ellipses, outline
from ...estimator.prediction import predicted_paths
from ..conversions import encode
from ..markers import Colour, deletion, marker, points, segments

_OBJECT: Colour = (0.25, 0.65, 1.0, 1.0)
_FAINT: Colour = (0.25, 0.65, 1.0, 0.45)
_WHITE: Colour = (1.0, 1.0, 1.0, 1.0)
_MOST_DETAILED = 30  # objects that get a label, an arrow and a trail
_TRAIL_POINTS = 60
_ARROW_SECONDS = 0.5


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
