"""All the rigid bodies in one Gaussian state: they coast, are sighted, expire and are read out."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from ..config import Config
from ..data import Box, Observation, PointKey, TrackedObject, disclaim_heading
from ..drops import Drops
from ..geometry import Array, wrap
from ..maps import diagonal_blocks
from ..models import BODY_ORDER, coast, coast_noise, observe
from .body import POSE, TWIST, Body, world_points
from .gaussian import Gaussian, Innovation
from .steps import Carriers

_MISSES_TO_RESTART = 3
_MEASURE_EVERY = 16  # scans
_TIME_TOLERANCE = 1e-6


@dataclass(slots=True)
class _Layout:
    """Index arrays that hold until a body or point comes or goes, or cells are renumbered."""

    version: int
    rows: Array  # (k, 6), in the order of a body's state
    reported_rows: Array
    pose_rows: Array
    twist_rows: Array
    owners: dict[PointKey, int]
    point_cells: Array
    point_owners: Array
    feature_ids: list[tuple[str, ...]]


class Objects:
    def __init__(self, state: Gaussian, drops: Drops) -> None:
        self.bodies: dict[str, Body] = {}
        self._state = state
        self._drops = drops
        self._cached: _Layout | None = None
        self._point_seen: dict[PointKey, float] = {}
        self._point_misses: dict[PointKey, int] = {}
        self._predicted: dict[str, list[float]] = {}
        self._scans = 0

    def clear(self) -> None:
        for name in list(self.bodies):
            self._remove(name)

    def predict(self, t: float, dt: float, config: Config) -> None:
        """Let the unseen expire, and move the others on at constant twist."""
        oldest = t - config.object_timeout - _TIME_TOLERANCE
        for name in [name for name, body in self.bodies.items() if body.last_seen < oldest]:
            self._remove(name)
        if self.bodies and dt > 0:
            rows = self._layout().rows
            moved, jacobians = coast(self._state.mean[rows], dt)
            jacobian = np.zeros((rows.size, rows.size))
            diagonal_blocks(jacobian, 6)[...] = jacobians
            densities = np.array([self._noise(body, config) for body in self.bodies.values()])
            self._state.transform(rows.ravel(), moved.ravel(), jacobian, coast_noise(densities, dt))
        self._predicted = self._twists()

    def carriers(self, keys: list[PointKey]) -> Carriers:
        layout = self._layout()
        return Carriers(layout.pose_rows, np.array(list(map(layout.owners.__getitem__, keys))))

    def box_innovation(self, boxes: list[Box]) -> tuple[Innovation, Array]:
        """Linearise boxes of known bodies, in the world frame. Also says which came flipped."""
        state = self._state
        own = np.array([state.rows(self.bodies[box.object_id].keys)[POSE] for box in boxes])
        ego, bodies = state.mean[:3], state.mean[own]
        measured = np.array([box.pose for box in boxes])
        expected, by_ego, by_body = observe(ego, bodies[:, :2])
        turn, jacobian = np.zeros((2, len(boxes), 3, 3))
        turn[:, :2, :2], turn[:, 2, 2] = by_body.transpose(0, 2, 1), 1.0
        jacobian[:, :2], jacobian[:, 2, 2] = by_ego, -1.0
        turned = wrap(measured[:, 2] + ego[2] - bodies[:, 2])
        residual = np.column_stack([measured[:, :2] - expected, 0.5 * wrap(2 * turned)])
        noise = turn @ np.array([box.covariance for box in boxes]) @ turn.transpose(0, 2, 1)
        innovation = state.innovation(
            own.ravel(),
            slice(3),
            (turn @ jacobian).reshape(-1, 3),
            (turn @ residual[..., None]).ravel(),
            noise,
        )
        return innovation, abs(turned) > math.pi / 2

    def review(
        self, t: float, sighted: list[PointKey], failed: list[PointKey], config: Config
    ) -> set[str]:
        """Take note of an update, and return the objects whose sightings mostly failed.

        A box counts as a sighting of the point (object id, "").
        """
        self._point_seen.update(dict.fromkeys(sighted, t))
        names = {name for name, _ in sighted}
        missed: set[str] = set()
        if failed or self._point_misses:
            missed = self._count_misses(sighted, failed)
        for name, twist in self._twists().items():
            if name in names and name not in missed:
                body = self.bodies[name]
                elapsed, body.last_seen, body.misses = t - body.last_seen, t, 0
                body.behaviour.corrected(self._predicted[name], twist, elapsed, config.still_speed)
        for name in missed:
            body = self.bodies[name]
            body.misses += 1
            body.behaviour.surprised()
            if body.misses >= _MISSES_TO_RESTART:
                self._drops.add("object_restarted", f"{name!r} is not where it was; started anew")
                self._remove(name)
        return {name for name in missed if name in self.bodies}

    def grow(self, observation: Observation, doubted: set[str], config: Config) -> None:
        """Start the objects and points that are new, and let go of points that have left."""
        t = observation.t
        for box in observation.boxes:
            body = self.bodies.get(box.object_id)
            if body is None or not body.boxed:
                self._start(box, t, True, config)
        if not all(map(self._state.cells.__contains__, observation.point_keys)):
            for name, rows in observation.rows_by_object().items():
                new = {
                    (name, k): row for k, row in rows.items() if (name, k) not in self._state.cells
                }
                if new and name not in doubted:
                    self._add_points(name, new, observation, config)
        for name, class_id in observation.classes.items():
            if class_id and name in self.bodies:
                self.bodies[name].class_id = class_id

        if self._point_seen and min(self._point_seen.values()) < t - config.point_timeout:
            self._drop_stale_points(config.point_timeout)
        self._scans += 1
        if self._scans % _MEASURE_EVERY == 0:
            for body in self.bodies.values():
                body.measure()

    def read_out(self, config: Config) -> list[TrackedObject]:
        if not self.bodies:
            return []
        state, layout = self._state, self._layout()
        bodies = state.mean[layout.rows]
        points = state.mean.view(complex)[layout.point_cells]
        features = world_points(bodies, layout.point_owners, points)
        states = bodies.take(BODY_ORDER, axis=1)
        states[:, 2] = wrap(states[:, 2])
        covariances = state.block_covariances(layout.reported_rows)
        tracked, end = [], 0
        for i, (body, ids) in enumerate(zip(self.bodies.values(), layout.feature_ids, strict=True)):
            if not body.heading_known:
                disclaim_heading(states[i], covariances[i])
            start, end = end, end + len(ids)
            tracked.append(
                TrackedObject(
                    body.name,
                    states[i],
                    covariances[i],
                    ids,
                    features[start:end],
                    body.last_seen,
                    body.heading_known,
                    body.behaviour.stands_still,
                    body.class_id,
                    body.size,
                    config.motion_noise(body.class_id),
                )
            )
        return tracked

    def _noise(self, body: Body, config: Config) -> tuple[float, float]:
        linear, angular = config.motion_noise(body.class_id)
        return body.behaviour.noise(linear, angular if body.turns else 0.0)

    def _twists(self) -> dict[str, list[float]]:
        if not self.bodies:
            return {}
        rows = self._layout().twist_rows
        values = np.concatenate([self._state.mean[rows], self._state.variances(rows)], axis=1)
        return dict(zip(self.bodies, values.tolist(), strict=True))

    def _count_misses(self, sighted: list[PointKey], failed: list[PointKey]) -> set[str]:
        """A point that keeps failing while its siblings pass is dropped, to be started anew."""
        seen, failures = Counter(name for name, _ in sighted), Counter(name for name, _ in failed)
        missed = {name for name, count in failures.items() if 2 * count > seen[name]}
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
        speed_std = config.object_initial_speed_std
        self.bodies[name] = Body(self._state, name, t, first, boxed, speed_std)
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

    def _drop_stale_points(self, timeout: float) -> None:
        for name, body in self.bodies.items():
            oldest = body.last_seen - timeout
            if stale := [key for key in body.points if self._point_seen[key] < oldest]:
                self._remove_points(name, stale)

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
        state = self._state
        if self._cached is None or self._cached.version != state.layout:
            bodies = list(self.bodies.values())
            rows = state.rows(key for body in bodies for key in body.keys).reshape(-1, 6)
            owners = {key: i for i, body in enumerate(bodies) for key in body.points}
            self._cached = _Layout(
                state.layout,
                rows,
                rows.take(BODY_ORDER, axis=1),
                rows.take(POSE, axis=1),
                rows.take(TWIST, axis=1),
                owners,
                np.array([state.cells[key] for key in owners], dtype=np.intp),
                np.array(list(owners.values()), dtype=np.intp),
                [tuple(feature for _, feature in body.points) for body in bodies],
            )
        return self._cached
