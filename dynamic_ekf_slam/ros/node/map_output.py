"""Publishes the map a slice of time at a time, so that a large one never holds up a scan."""

import math
import time
from collections.abc import Iterator
from typing import Any

from visualization_msgs.msg import Marker, MarkerArray

from ...data import Landmarks
from ...display.outlines import ellipses
from ...maps.tree import Map
from ..conversions import landmarks_message
from ..markers import Colour, deletion, marker, points, segments

_SLICE = 0.003  # s of work for each tick
_CHUNK = 250  # landmarks in one marker
_ELLIPSES = 120  # the nearest, since the map is read outwards from the robot
_LANDMARK: Colour = (1.0, 0.8, 0.1, 1.0)


class MapOutput:
    def __init__(self, landmarks: Any, markers: Any, period: float) -> None:
        self._landmarks, self._markers = landmarks, markers
        self._period = period
        self._sweep: Iterator[None] | None = None
        self._version: object = None
        self._audience = (0, 0)
        self._began = self._due = -math.inf
        self._chunks = 0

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
        lines = []
        for ring in ellipses(
            landmarks.positions[:_ELLIPSES], landmarks.covariances[:_ELLIPSES], 16
        ):
            lines += segments([ring])
            yield
        chunks = -(-len(landmarks.ids) // _CHUNK)
        markers = [
            marker(header, "landmark_ellipses", 0, Marker.LINE_LIST, 0.04, _LANDMARK, points=lines)
        ]
        markers += [deletion(header, "landmarks", number) for number in range(chunks, self._chunks)]
        self._chunks = chunks
        for number in range(max(chunks, 1)):
            dots = points(landmarks.positions[number * _CHUNK : (number + 1) * _CHUNK])
            markers.append(
                marker(
                    header, "landmarks", number, Marker.SPHERE_LIST, 0.35, _LANDMARK, points=dots
                )
            )
            self._markers.publish(MarkerArray(markers=markers))
            markers = []
            yield
