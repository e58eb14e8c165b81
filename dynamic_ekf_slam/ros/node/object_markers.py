"""The markers of the ego and the objects. Lengths are in scales, unless they say otherwise."""

import math
import textwrap
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...data import GOOD, Estimate, TrackedObject
from ...display import style
from ...display.outlines import Body, body, ellipse_axes, ellipses
from ...estimator.prediction import predicted_paths
from ...maths.geometry import Array, as_pose
from ...messages.wire import spatial
from ..markers import (
    ARROW,
    CUBE,
    CYLINDER,
    LINE_LIST,
    LINE_STRIP,
    NO_POINTS,
    SPHERE_LIST,
    Marker,
    label,
    marker,
    paint,
    points,
    segments,
)

_MOST_DETAILED = 30  # the nearest objects get more than a body
_MOST_LABELLED = 12  # more labels than this cover each other
_TRAIL_POINTS, _TRAIL_SPACING = 30, 0.7
_HEIGHT = 1.4  # of an object that does not say
_LETTERS, _LABEL_GAP = 1.3, 5.0
_LINE = 0.12
_SHORTEST_ARROW = 1.5  # its head must fit
_VAGUEST = 5.0  # a prediction ends before its ellipse is so wide that it seems nobody's
_UNSEEN_AFTER = 0.5  # s; a detector that misses a scan or two must not make a body flicker
_HINT_WIDTH = 44  # characters
_MOST_LINES = 4  # beyond which a hint's letters shrink, to stay in view


def tracking_label(header: Any, state: str, hint: str, at: Sequence[float], scale: float) -> Marker:
    """Above the ego's place. The library's hints may begin with the state themselves."""
    lines = [state.replace("_", " ").upper()]
    lines += textwrap.wrap(hint.removeprefix(f"{state}: "), _HINT_WIDTH)
    letters, colour = _LETTERS * scale, paint(style.TRACKING.get(state, "#ffffff"))
    letters *= min(1.0, math.sqrt(_MOST_LINES / len(lines)))
    above = style.ego_size(scale)[2] + (2.2 + 0.9 * len(lines)) * letters
    return label(header, "tracking", 0, letters, colour, "\n".join(lines), (*at, above))


class ObjectMarkers:
    """Ids count up from zero in each namespace, whatever the objects are called."""

    def __init__(self) -> None:
        self._trails: dict[str, deque[tuple[float, float, float]]] = {}  # the ego's has no name
        self._header: Any = None
        self._scale = 1.0

    def draw(
        self,
        header: Any,
        estimate: Estimate,
        velocity: Array,
        scale: float,
        ahead: tuple[float, int],
        hint: str = "",
    ) -> Iterator[Marker]:
        """`velocity` is the ego's in `map`, and `ahead` the step and the count of a prediction.

        `hint` says why the ego is lost, or which input is missing.
        """
        self._header, self._scale = header, scale
        here = estimate.pose[:2].tolist()
        nearest = sorted(estimate.objects, key=lambda each: math.dist(each.state[:2], here))
        detailed = nearest[:_MOST_DETAILED]
        self._trails = {
            name: self._trails.get(name) or deque(maxlen=_TRAIL_POINTS)
            for name in ("", *(each.id for each in detailed))
        }
        yield from self._ego(estimate, velocity)
        if estimate.tracking != GOOD or hint:
            yield tracking_label(header, estimate.tracking, hint, here, scale)
        by_interest = sorted(detailed, key=lambda each: each.stands_still)
        places = [each.state[:2].tolist() for each in by_interest]
        chosen = style.uncrowded(places, _LABEL_GAP * scale, _MOST_LABELLED)
        labelled = {by_interest[index].id for index in chosen}
        for number, each in enumerate(nearest):
            unseen = estimate.t - each.last_seen > _UNSEEN_AFTER
            yield from self._object(number, each, unseen, each.id in labelled)
        yield from self._predictions(detailed, *ahead)
        features = np.concatenate([np.empty((0, 2)), *(each.features for each in detailed)])
        white, dots = paint("#ffffff", 0.9), points(features)
        yield marker(header, "features", 0, SPHERE_LIST, 0.3 * scale, white, points=dots)

    def _ego(self, estimate: Estimate, velocity: Array) -> Iterator[Marker]:
        length, width, height = style.ego_size(self._scale)
        shape, colour = (
            Body(as_pose(estimate.pose), length, width),
            style.TRACKING[estimate.tracking],
        )
        yield self._solid("ego", 0, shape, height, height / 2, paint(colour))
        yield self._arrow("ego", 1, shape, velocity, height / 2, colour)
        yield self._trail("ego", 2, "", shape, style.EGO)
        (ring,) = ellipses(estimate.pose[None, :2], estimate.covariance[None, :2, :2])
        yield self._line("ego", 3, LINE_STRIP, points(ring), paint(colour, 0.8))

    def _object(
        self, number: int, each: TrackedObject, unseen: bool, labelled: bool
    ) -> Iterator[Marker]:
        scale, colour = self._scale, style.colour_of(each.id)
        shape, height = body(each.state, each.size, each.features, scale), each.size[2]
        middle = each.z if height and each.z else (height or _HEIGHT * scale) / 2
        height = height or _HEIGHT * scale
        fill = paint(colour, 0.45 if unseen else 1.0)
        yield self._solid("bodies", number, shape, height, middle, fill)
        if number < _MOST_DETAILED and not each.stands_still:
            yield self._trail("trails", number, each.id, shape, colour)
            yield self._arrow("velocities", number, shape, each.state[3:5], middle, colour)
        if labelled:
            speed = 0.0 if each.stands_still else math.hypot(*each.state[3:5])
            motion = f"{speed:.1f} m/s" if speed else ""
            text = f"{style.name_of(each.id, each.class_id)}\n{motion}".strip()
            above = middle + height / 2 + (2.8 if motion else 1.8) * _LETTERS * scale
            white, at = paint("#ffffff", 0.6 if unseen else 1.0), (*shape.pose[:2], above)
            yield label(self._header, "labels", number, _LETTERS * scale, white, text, at)

    def _predictions(
        self, objects: Sequence[TrackedObject], step: float, count: int
    ) -> list[Marker]:
        """A dashed path from each object, in its colour, to the uncertainty at the path's end."""
        moving = [each for each in objects if each.state[3:5].any() and not each.stands_still]
        if not moving or not count:
            return []
        poses, spreads = predicted_paths(moving[:_MOST_LABELLED], step, count)
        radii = np.linalg.norm(ellipse_axes(spreads[:, :, :2, :2]), axis=2).max(axis=2)
        reaches = (radii < _VAGUEST * self._scale).cumprod(axis=1).sum(axis=1)
        markers = []
        for number in np.flatnonzero(reaches).tolist():
            each, last = moving[number], reaches[number] - 1
            path = np.vstack([each.state[:2], poses[number, : last + 1, :2]])
            (ring,) = ellipses(path[-1:], spreads[None, number, last, :2, :2], 20)
            dashes = np.stack([path[:-1] + 0.35 * np.diff(path, axis=0), path[1:]], axis=1)
            colour = style.colour_of(each.id)
            line, faint = paint(colour, 0.8), paint(colour, 0.35)
            markers += [
                self._line("predictions", number, LINE_LIST, segments(dashes), line),
                self._line("prediction_ellipses", number, LINE_STRIP, points(ring), faint),
            ]
        return markers

    def _solid(
        self, name: str, number: int, shape: Body, height: float, middle: float, colour: Any
    ) -> Marker:
        kind, pose = CYLINDER if shape.is_round else CUBE, shape.pose
        size = shape.length, shape.width, height
        return marker(self._header, name, number, kind, size, colour, pose=spatial(pose, middle))

    def _arrow(
        self, name: str, number: int, shape: Body, velocity: Array, z: float, colour: str
    ) -> Marker:
        """It starts at the body's edge, so that the body does not swallow a slow one."""
        scale, speed, ends = self._scale, math.hypot(*velocity), NO_POINTS
        if speed > 0.01:
            way = math.atan2(velocity[1], velocity[0]) - shape.pose[2]
            edge = 0.5 / max(abs(math.cos(way)) / shape.length, abs(math.sin(way)) / shape.width)
            tip = edge + max(style.ARROW_SECONDS * speed, _SHORTEST_ARROW * scale)
            ends = points(shape.pose[:2] + np.outer([0.0, tip], velocity / speed), z)
        size = 0.25 * scale, 0.8 * scale, 1.0 * scale
        return marker(self._header, name, number, ARROW, size, paint(colour), points=ends)

    def _trail(self, name: str, number: int, object_id: str, shape: Body, colour: str) -> Marker:
        trail, (x, y, _) = self._trails[object_id], shape.pose
        now = x, y, 0.0
        line = np.array([*trail, now])
        if not trail or math.dist(now, trail[-1]) > _TRAIL_SPACING * self._scale:
            trail.append(now)
        return self._line(name, number, LINE_STRIP, line, paint(colour, 0.55), 2.0)

    def _line(
        self, name: str, number: int, kind: int, line: Array, colour: Any, weight: float = 1.0
    ) -> Marker:
        width = weight * _LINE * self._scale
        return marker(self._header, name, number, kind, width, colour, points=line)
