"""All the rigid bodies in one Gaussian state: they coast, are sighted, expire and are read out."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from operator import itemgetter

import numpy as np

from ..config import Config
from ..data import Box, Motion, Observation, PointKey, TrackedObject, disclaim_heading
from ..drops import Drops
from ..estimator import departed, expiry
from ..geometry import Array, wrap
from ..models import BODY_ORDER, relative_pose
from .body import POSE, Body
from .gaussian import EGO, Gaussian, Innovation
from .steps import FIRST_BODY, propagate

_MISSES_TO_RESTART = 3
_MEASURE_EVERY = 32  # scans


@dataclass(slots=True)
class _Layout:
    """Indices that hold until a body or point comes or goes."""

    rows: Array  # (k, 6), in the order of `TrackedObject.state`
    frames: dict[PointKey, int]  # the number of each point's body, from 1
    cells: Array  # (3, points): the position and the yaw of each point's body, and the point
    feature_ids: list[tuple[str, ...]]
    entries: Array = field(init=False)  # of the bodies' covariances
    version: int = -1  # the state's layout, on which the points' cells and the entries depend


class Objects:
    def __init__(self, state: Gaussian, drops: Drops) -> None:
        self.bodies: dict[str, Body] = {}
        self._state = state
        self._drops = drops
        self._cached: _Layout | None = None
        self._point_seen: dict[PointKey, float] = {}
        self._point_misses: dict[PointKey, int] = {}
        self._predicted: list[tuple[float, ...]] = []
        self._scans = 0
        self._swept = -math.inf

    def clear(self) -> None:
        for name in list(self.bodies):
            self._remove(name)

    def propagate(self, motion: Motion, t: float, dt: float, config: Config) -> None:
        """Let the unseen expire, then move the ego, and the bodies at constant twist."""
        oldest, noises = expiry(t, config), []
        for body in list(self.bodies.values()):
            if body.last_seen < oldest:
                self._remove(body.name)
            else:
                noises.append(body.noise(config))
        if noises:
            self._layout()
        propagate(self._state, motion, dt, noises)
        self._predicted = self._twists() if noises else []

    def frames(self, keys: list[PointKey]) -> list[int]:
        return list(map(self._layout().frames.__getitem__, keys))

    def box_innovation(self, boxes: list[Box]) -> tuple[Innovation, Array]:
        """Linearise boxes of known bodies. Also says which came flipped."""
        state = self._state
        self._layout()
        size = FIRST_BODY + 6 * len(self.bodies)
        rows = np.array([state.rows(self.bodies[box.object_id].keys)[POSE] for box in boxes])
        expected, by_ego, by_body = relative_pose(state.mean[EGO], state.mean[rows])
        jacobian = np.zeros((len(boxes), 3, size))
        jacobian[..., EGO] = by_ego
        np.put_along_axis(jacobian, rows[:, None, :].repeat(3, axis=1), by_body, axis=2)
        residual = np.array([box.pose for box in boxes]) - expected
        flipped = abs(wrap(residual[:, 2])) > math.pi / 2
        residual[:, 2] = 0.5 * wrap(2 * residual[:, 2])
        noise = np.array([box.covariance for box in boxes])
        return state.innovation(
            slice(size), jacobian.reshape(-1, size), residual.ravel(), noise
        ), flipped

    def review(
        self, t: float, sighted: list[PointKey], failed: list[PointKey], config: Config
    ) -> set[str]:
        """Take note of an update, and return the objects whose sightings mostly failed.

        A box counts as a sighting of the point (object id, "").
        """
        self._point_seen.update(dict.fromkeys(sighted, t))
        names, missed, twists = dict(sighted), set(), self._twists()
        if failed or self._point_misses:
            missed = self._count_misses(sighted, failed)
        for i, (name, body) in enumerate(self.bodies.items()):
            if name in names and name not in missed:
                elapsed = t - body.last_seen
                body.behaviour.corrected(self._predicted[i], twists[i], elapsed, config.still_speed)
                body.last_seen, body.misses = t, 0
        for name in missed:
            body = self.bodies[name]
            body.misses += 1
            body.behaviour.surprised()
            if body.misses >= _MISSES_TO_RESTART:
                self._drops.add("object_restarted", f"{name!r} is not where it was; started anew")
                self._remove(name)
        return missed and missed.intersection(self.bodies)

    def grow(self, observation: Observation, doubted: set[str], config: Config) -> None:
        """Start the objects and points that are new."""
        for box in observation.boxes:
            body = self.bodies.get(box.object_id)
            if body is None or not body.boxed:
                self._start(box, observation.t, True, config)
        for name, rows in observation.rows_by_object().items():
            new = {(name, k): row for k, row in rows.items() if (name, k) not in self._state.cells}
            if new and name not in doubted:
                self._add_points(name, new, observation, config)

    def maintain(self, observation: Observation, config: Config) -> None:
        """Note classes, and now and then let go of points that have left and measure the rest."""
        for name, class_id in observation.classes.items():
            if (body := self.bodies.get(name)) and class_id and class_id != body.class_id:
                body.classify(class_id, config)

        if observation.t - self._swept >= config.point_timeout / 2:
            self._swept = observation.t
            if (
                min(self._point_seen.values(), default=math.inf)
                < self._swept - config.point_timeout
            ):
                for body in self.bodies.values():
                    self._shed_points(body, config)
        self._scans += 1
        if self._scans % _MEASURE_EVERY == 0:
            for body in self.bodies.values():
                body.measure()

    def read_out(self) -> list[TrackedObject]:
        if not self.bodies:
            return []
        state, layout = self._state, self._layout()
        cells = state.mean.view(complex).take(layout.cells)
        points = np.exp(1j * cells[1].real) * cells[2] + cells[0]
        features = points.view(float).reshape(-1, 2)
        states, covariances = state.mean.take(layout.rows), state.entries(layout.entries)
        tracked, end = [], 0
        for i, body in enumerate(self.bodies.values()):
            ids, mean = layout.feature_ids[i], states[i]
            if abs(yaw := mean.item(2)) > math.pi:
                mean[2] = wrap(yaw)
            if not body.heading_known:
                disclaim_heading(mean, covariances[i])
            start, end = end, end + len(ids)
            tracked.append(
                TrackedObject(
                    body.name,
                    mean,
                    covariances[i],
                    ids,
                    features[start:end],
                    body.last_seen,
                    body.heading_known,
                    body.behaviour.stands_still,
                    body.class_id,
                    body.size,
                    body.class_noise,
                )
            )
        return tracked

    def _twists(self) -> list[tuple[float, ...]]:
        """For each body: vx, vy and yaw rate, then their variances."""
        size, state = FIRST_BODY + 6 * len(self.bodies), self._state
        values = state.mean[:size].tolist() + state.variances[:size].tolist()
        return [pick(values) for pick in _twist_pickers(size)]

    def _count_misses(self, sighted: list[PointKey], failed: list[PointKey]) -> set[str]:
        """A point that keeps failing while its siblings pass is dropped, to be started anew."""
        seen, failures = Counter(name for name, _ in sighted), Counter(name for name, _ in failed)
        missed = {name for name, times in failures.items() if 2 * times > seen[name]}
        for key in set(sighted).difference(failed):
            self._point_misses.pop(key, None)
        for key in failed:
            if key[0] not in missed:
                self._point_misses[key] = self._point_misses.get(key, 0) + 1
                if self._point_misses[key] >= _MISSES_TO_RESTART and key[1]:
                    self._remove_points(key[0], [key])
        return missed

    def _start(self, first: Box, t: float, boxed: bool, config: Config) -> None:
        name = first.object_id
        if name in self.bodies:
            self._remove(name)
        self.bodies[name] = Body(self._state, name, t, first, boxed, config)
        self._cached = None

    def _add_points(
        self, name: str, rows: dict[PointKey, int], observation: Observation, config: Config
    ) -> None:
        index = list(rows.values())
        seen, noise = observation.positions[index], observation.covariances[index]
        if name not in self.bodies:
            x, y = seen.mean(axis=0).tolist()
            self._start(Box(name, (x, y, 0.0)), observation.t, False, config)
        self.bodies[name].add_points(list(rows), seen, noise)
        self._point_seen.update(dict.fromkeys(rows, observation.t))
        self._cached = None
        if len(self.bodies[name].points) > config.max_points_per_object:
            self._shed_points(self.bodies[name], config)

    def _shed_points(self, body: Body, config: Config) -> None:
        seen = {key: self._point_seen[key] for key in body.points}
        if gone := departed(seen, body.last_seen, config):
            self._remove_points(body.name, gone)

    def _remove_points(self, name: str, keys: list[PointKey]) -> None:
        self.bodies[name].remove_points(keys)
        self._forget(keys)

    def _remove(self, name: str) -> None:
        body = self.bodies.pop(name)
        body.remove()
        self._forget([*body.points, (name, "")])

    def _forget(self, keys: list[PointKey]) -> None:
        self._cached = None
        for key in keys:
            self._point_seen.pop(key, None)
            self._point_misses.pop(key, None)

    def _layout(self) -> _Layout:
        state, layout = self._state, self._cached
        if layout is None:
            bodies = list(self.bodies.values())
            state.lead_with([key for body in bodies for key in body.keys])
            frames = {key: i for i, body in enumerate(bodies, 1) for key in body.points}
            rows = FIRST_BODY + 6 * np.arange(len(bodies))[:, None] + BODY_ORDER
            layout = self._cached = _Layout(
                rows,
                frames,
                3 * np.array(list(frames.values()), dtype=np.intp) + np.array([[-1], [1], [0]]),
                [tuple(feature for _, feature in body.points) for body in bodies],
            )
        if layout.version != state.layout:
            layout.version, layout.entries = state.layout, state.entry_places(layout.rows)
            layout.cells[2] = list(map(state.cells.__getitem__, layout.frames))
        return layout


@cache
def _twist_pickers(size: int) -> list[Callable[[list[float]], tuple[float, ...]]]:
    twists = ((row + BODY_ORDER[3:]).tolist() for row in range(FIRST_BODY, size, 6))
    return [itemgetter(*rows, *(size + row for row in rows)) for rows in twists]
