"""All that the node draws. Nothing is built for a topic that nobody listens to."""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ...config import Config
from ...data import LOST, Estimate, Fix, TrackedObject
from ...display import style
from ...maps.tree import Map
from ...maths.geometry import Array, transform
from ...pipeline.slam import Slam
from ..conversions import encode
from ..markers import (
    DELETE_ALL,
    LINE_LIST,
    Layer,
    Marker,
    Publishers,
    marker,
    marker_array,
    paint,
    segments,
)
from .map_output import MapOutput
from .object_markers import ObjectMarkers, tracking_label
from .viewpoint import Viewpoint

_SCANS_STOPPED = 0.6  # s of odometry after a scan; from then on the ego is drawn without scans
_LONGEST_PERIOD = 2.5  # s between the scans of a slow detector
_SHORTEST_LIFE = 1.0  # s; a marker must outlast the wait for the next
_REPEATS = 5  # of a deletion; an RViz that skips more messages falls back on the lifetime
_MOST_SIGHTINGS = 300  # of each kind
_WAITING = "waiting"
_CROSS = np.array([[[-0.6, -0.6], [0.6, 0.6]], [[-0.6, 0.6], [0.6, -0.6]]])  # scales


class Display:
    """Owns the marker topics and, since it is read out with the map's markers, `~/landmarks`.

    `~/markers` has all of `~/markers/bodies` and `~/markers/map`. Those are apart because RViz
    takes one message a frame: it needs a long queue for a map's parts, in which bodies fall behind.

    `advertise(name, type_name, depth, latched)` makes a publisher under `~/`, and whoever gives it
    destroys the publishers. Then call
    - `show(stamp, estimate, slam)` as soon as scans are fused, with the newest estimate;
    - `tick(slam)` every `display_period`;
    - `map.work()` for as long as `map.busy`;
    - `clear()` after a reset, and before the publishers go.
    The live parameters are read from `slam.config`.
    """

    def __init__(self, advertise: Callable[[str, str, int, bool], Any], config: Config) -> None:
        self._frame = config.map_frame
        both, bodies, map_parts, self._sightings = self._topics = [
            advertise(name, "visualization_msgs/MarkerArray", 10, name != "sightings")
            for name in ("markers", "markers/bodies", "markers/map", "sightings")
        ]
        self._markers = Publishers(both, bodies)
        self.fault = ""
        """The gravest error of the input. It is shown until a scan has been fused."""
        landmarks = advertise("landmarks", "dynamic_ekf_slam/FeatureArray", 1, True)
        self.map = MapOutput(landmarks, Publishers(both, map_parts), config.map_period)
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._viewpoint = self.map.viewpoint = Viewpoint()
        self._objects, self._layer = ObjectMarkers(), Layer(_REPEATS)
        self._header = encode.header(encode.stamp(0.0), self._frame)
        self._estimate: Estimate | None = None
        self._drawn: object = None  # the time that is shown, and the audience that has it
        self._due = self._arrived = -math.inf
        self._fused_at = -math.inf  # the odometry's time then, which a slow detector's scan trails

    def show(self, stamp: Any, estimate: Estimate, slam: Slam) -> None:
        """Draw a scan at once, under its own stamp, unless scans outrun `display_period`."""
        self._header, self._estimate = encode.header(stamp, self._frame), estimate
        self._viewpoint.position = estimate.pose[:2]
        now = self._arrived = time.monotonic()
        if now >= self._due:
            # Half a period of credit: scans at that very period jitter, and none is to be skipped.
            period = slam.config.display_period
            self._due = max(self._due, now - period / 2) + period
            self._draw_scan(estimate, slam)

    def tick(self, slam: Slam) -> None:
        """The map, and what no scan has drawn: for a newcomer, or because scans have stopped."""
        config, estimate = slam.config, self._estimate
        self._viewpoint.chosen_scale = config.marker_scale
        audience = self._audience()
        if audience[0] and not slam.status().localised:
            self._draw_hint(
                LOST, "; ".join(filter(None, (slam.warnings()[LOST], self.fault))), slam
            )
        elif audience[0] and self.fault and not (estimate or slam.current()):
            self._draw_hint(_WAITING, self.fault, slam)
        elif any(audience) and time.monotonic() - self._arrived > config.display_period:
            fix = slam.current()
            if fix and (not estimate or fix.t - max(estimate.t, self._fused_at) > _SCANS_STOPPED):
                if audience[0] and self._drawn != (fix.t, audience):
                    self._draw_between_scans(fix, slam)
            elif estimate and self._drawn != (estimate.t, audience):
                self._draw_scan(estimate, slam)
        elif not any(audience):
            self._drawn = None
        version = slam.resets, estimate and estimate.t, self._viewpoint.scale
        if (estimate or config.map_file) and self.map.wants(version):
            self.map.begin(self._header, slam.map(), version)

    def clear(self) -> None:
        """No marker stays behind, and the map is published empty."""
        header = self._header
        for publisher in self._topics:
            publisher.publish(marker_array([Marker(header, action=DELETE_ALL)]))
        self._start_afresh()
        self.map.begin(header, Map(), None)
        self.map.work()

    def _audience(self) -> tuple[int, int]:
        return self._markers.get_subscription_count(), self._sightings.get_subscription_count()

    def _draw_scan(self, estimate: Estimate, slam: Slam) -> None:
        bodies, sightings = audience = self._audience()
        if not (bodies or sightings):
            return
        (used, rejected), fix = slam.sightings(), slam.current()
        velocity, self._fused_at = _velocity(fix), fix.t if fix else estimate.t
        self._drawn = estimate.t, audience
        self._viewpoint.chosen_scale = slam.config.marker_scale
        self._viewpoint.measure(np.concatenate([used, rejected]), math.hypot(*velocity))
        if bodies:
            self._draw_bodies(self._header, estimate, velocity, slam)
        if sightings:
            markers = self._sighting_markers(used[:_MOST_SIGHTINGS], rejected[:_MOST_SIGHTINGS])
            _publish(self._sightings, markers, _SHORTEST_LIFE)

    def _draw_hint(self, state: str, hint: str, slam: Slam) -> None:
        """With no pose to put it at, the label stands at the origin, where RViz then looks."""
        text = tracking_label(self._header, state, hint, (0, 0), self._viewpoint.scale)
        self._replace_bodies(self._header, [text], slam.config)

    def _draw_between_scans(self, fix: Fix, slam: Slam) -> None:
        """The ego drives on. Objects coast, and leave if no scan comes."""
        last, self._drawn = self._estimate, (fix.t, self._audience())
        objects = [
            _coasted(each, fix.t - last.t)
            for each in (last.objects if last else ())
            if last and fix.t - last.t <= max(slam.config.object_timeout, _LONGEST_PERIOD)
        ]
        estimate = Estimate(fix.t, np.array(fix.pose), fix.covariance, objects, fix.tracking)
        self._viewpoint.position = estimate.pose[:2]
        header = encode.header(encode.stamp(fix.t), self._frame)
        self._draw_bodies(header, estimate, _velocity(fix), slam)

    def _draw_bodies(self, header: Any, estimate: Estimate, velocity: Array, slam: Slam) -> None:
        config, scale = slam.config, self._viewpoint.scale
        hint = slam.warnings().get(LOST, "") if estimate.tracking == LOST else ""
        hint = hint or ("" if self._estimate else self.fault)
        ahead = config.prediction_step, config.prediction_count
        markers = self._objects.draw(header, estimate, velocity, scale, ahead, hint)
        self._replace_bodies(header, markers, config)

    def _replace_bodies(self, header: Any, markers: Iterable[Any], config: Config) -> None:
        life = max(config.object_timeout, 2 * config.display_period, _SHORTEST_LIFE)
        _publish(self._markers, self._layer.replace(header, markers), life)

    def _sighting_markers(self, used: Array, rejected: Array) -> list[Any]:
        """A ray to each detection that was used, and a cross on each of the rest."""
        scale, here, lines = self._viewpoint.scale, self._viewpoint.position, LINE_LIST
        rays = segments(np.array([here, point]) for point in used)
        crosses = segments((rejected[:, None, None] + scale * _CROSS).reshape(-1, 2, 2))
        green, pink = paint(style.SEEN, 0.35), paint(style.REJECTED)
        return [
            marker(self._header, "seen", 0, lines, 0.07 * scale, green, points=rays),
            marker(self._header, "rejected", 0, lines, 0.2 * scale, pink, points=crosses),
        ]


def _coasted(tracked: TrackedObject, dt: float) -> TrackedObject:
    state, way = tracked.state.copy(), dt * tracked.state[3:5]
    state[:2] += way
    return replace(tracked, state=state, features=tracked.features + way)


def _velocity(fix: Fix | None) -> Array:
    """The ego's, in `map`."""
    return transform((0.0, 0.0, fix.pose[2]), np.array([fix.twist[:2]]))[0] if fix else np.zeros(2)


def _publish(publisher: Any, markers: Iterable[Any], life: float) -> None:
    """With a lifetime, so that RViz clears them even if the node has died."""
    publisher.publish(marker_array(markers, life))
