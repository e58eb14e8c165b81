"""Publishes the map a slice of time at a time, so that a large one never holds up a scan."""

import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...data import Landmarks
from ...display import style
from ...display.outlines import ellipses
from ...maps.tree import Map
from ..conversions import landmarks_message
from ..markers import (
    LINE_LIST,
    NO_POINTS,
    SPHERE_LIST,
    Layer,
    deletion,
    label,
    marker,
    marker_array,
    paint,
    points,
    segments,
)
from .viewpoint import Viewpoint

_SLICE = 0.003  # s of work for each tick
_CHUNK = 250  # landmarks in one marker
_DETAILED = 120  # the nearest landmarks get an ellipse, and a tag a stroke the way that it faces
_LABELLED, _LABEL_RANGE = 15, 55.0  # the nearest get their id, within this many scales
_DOT, _LETTERS, _LINE, _FACING = 0.7, 1.1, 0.08, 1.5  # scales


class MapOutput:
    def __init__(self, landmarks: Any, markers: Any, period: float) -> None:
        self._landmarks, self._markers = landmarks, markers
        self._period = period
        self._sweep: Iterator[None] | None = None
        self._version: object = None
        self._audience = (0, 0)
        self._began = self._due = -math.inf
        self._chunks = 0
        self._details = Layer()
        self.viewpoint = Viewpoint()

    @property
    def busy(self) -> bool:
        return self._sweep is not None

    def wants(self, version: object) -> bool:
        """Whether to begin anew: someone has joined, or the map has changed and a while passed."""
        before = self._audience
        self._audience = (
            self._landmarks.get_subscription_count(),
            self._markers.get_subscription_count(),
        )
        if self._audience[0] > before[0] or self._audience[1] > before[1]:
            return True
        waiting = self.busy or time.monotonic() < self._due
        return any(self._audience) and version != self._version and not waiting

    def begin(self, header: Any, snapshot: Map, version: object) -> None:
        self._version, self._began = version, time.monotonic()
        self._sweep = self._steps(header, snapshot)

    def work(self) -> None:
        end = time.monotonic() + _SLICE
        for _ in self._sweep or ():
            if time.monotonic() > end:
                return
        if self._sweep:
            # Resting for as long again as it took keeps the load the same on any map.
            now = time.monotonic()
            self._sweep, self._due = None, max(self._began + self._period, 2 * now - self._began)

    def _steps(self, header: Any, snapshot: Map) -> Iterator[None]:
        pieces = []
        for piece in snapshot.pieces():
            pieces.append(piece)
            yield
        landmarks = snapshot.described(Landmarks.join(pieces))
        self._landmarks.publish(landmarks_message(header, landmarks))
        if self._audience[1]:
            yield from self._draw(header, landmarks)

    def _draw(self, header: Any, landmarks: Landmarks) -> Iterator[None]:
        ranges = np.hypot(*(landmarks.positions - self.viewpoint.position).T)
        nearest = np.argsort(ranges)[:_DETAILED]
        if not self.viewpoint.is_measured:  # a loaded map, before any scan
            self.viewpoint.measure(landmarks.positions[nearest[:_LABELLED]])
        scale, yellow = self.viewpoint.scale, paint(style.LANDMARK)
        heights = np.zeros(len(ranges)) if landmarks.heights is None else landmarks.heights
        places = np.column_stack([landmarks.positions, np.nan_to_num(heights)])

        rings, strokes = [NO_POINTS], [NO_POINTS]
        outlines = ellipses(landmarks.positions[nearest], landmarks.covariances[nearest], 16)
        for row, ring in zip(nearest, outlines, strict=True):
            rings.append(segments([ring], places[row, 2]))
            if landmarks.yaws is not None and np.isfinite(yaw := landmarks.yaws[row]):
                way = _FACING * scale * np.array([np.cos(yaw), np.sin(yaw), 0.0])
                strokes.append(np.array([places[row], places[row] + way]))
            yield
        lines, faint = LINE_LIST, paint(style.LANDMARK, 0.6)
        markers = [
            marker(
                header,
                "landmark_ellipses",
                0,
                lines,
                _LINE * scale,
                faint,
                points=np.concatenate(rings),
            ),
            marker(
                header,
                "landmark_facings",
                0,
                lines,
                2 * _LINE * scale,
                yellow,
                points=np.concatenate(strokes),
            ),
        ]
        free = style.uncrowded(places[nearest].tolist(), 2 * _LETTERS * scale, _LABELLED)
        for number, row in enumerate(nearest[free]):
            if ranges[row] < _LABEL_RANGE * scale:
                name, at = style.short(landmarks.ids[row]), places[row] + (0, 0, 2 * scale)
                markers.append(
                    label(header, "landmark_labels", number, _LETTERS * scale, yellow, name, at)
                )
        markers = self._details.replace(header, markers)

        chunks = -(-len(places) // _CHUNK)
        markers += [deletion(header, "landmarks", number) for number in range(chunks, self._chunks)]
        self._chunks = chunks
        for number in range(chunks):
            dots, kind = points(places[number * _CHUNK : (number + 1) * _CHUNK]), SPHERE_LIST
            markers.append(
                marker(header, "landmarks", number, kind, _DOT * scale, yellow, points=dots)
            )
            self._markers.publish(marker_array(markers))
            markers = []
            yield
        if markers:
            self._markers.publish(marker_array(markers))
