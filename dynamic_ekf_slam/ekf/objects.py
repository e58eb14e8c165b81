"""All the rigid bodies in one Gaussian state: they coast, are sighted, expire and are read out."""

import math
from collections import Counter

import numpy as np

from ..config import Config
from ..data import Box, Observation, PointKey, TrackedObject, disclaim_heading
from ..estimator.drops import Drops
from ..estimator.protocol import departed, expiry
from ..maths.geometry import Array, wrap
from ..maths.motion import BODY_ORDER, coast_floats, coast_noise_floats
from .body import Body
from .gaussian import Gaussian
from .innovation import Innovation
from .measurements import sight_points
from .transition import Transition

_MISSES_TO_RESTART = 3  # scans running; fewer happen in a hard manoeuvre
_MEASURE_EVERY = 32  # scans; a rigid shape changes slowly


class _Layout:
    """Where to read the bodies out. It holds until one comes, goes, or moves in the state."""

    def __init__(self, state: Gaussian, bodies: list[Body]) -> None:
        self.version = state.layout
        self.rows = np.array([body.variable.rows.start for body in bodies])[:, None] + BODY_ORDER
        self.entries = state.entry_places(self.rows)
        self.feature_ids = [tuple(feature for _, feature in body.points) for body in bodies]
        self.holders = {key: index for index, body in enumerate(bodies) for key in body.points}
        self.point_cells = np.array([state.cells[key] for key in self.holders], dtype=np.intp)
        holder_rows = self.rows[list(self.holders.values())]
        self.origin_cells, self.yaw_rows = holder_rows[:, 0] // 2, holder_rows[:, 2].copy()
        self.twist_rows = self.rows[:, 3:].copy()


class Objects:
    def __init__(self, state: Gaussian, drops: Drops) -> None:
        self.bodies: dict[str, Body] = {}
        self._state = state
        self._drops = drops
        self._cached: _Layout | None = None
        self._point_seen: dict[PointKey, float] = {}
        self._point_misses: dict[PointKey, int] = {}
        self._predicted: list[list[float]] = []
        self._scans = 0
        self._swept = -math.inf

    def clear(self) -> None:
        for name in list(self.bodies):
            self._remove(name)

    def expire(self, t: float, config: Config) -> None:
        oldest = expiry(t, config)
        for name in [name for name, body in self.bodies.items() if body.last_seen < oldest]:
            self._remove(name)

    def coast(self, transition: Transition, dt: float, config: Config) -> None:
        """Each body moves at constant twist."""
        for body in self.bodies.values():
            moved, jacobian = coast_floats(self._state.mean[body.variable.rows].tolist(), dt)
            noise = coast_noise_floats(*body.noise(config), dt)
            transition.move(body.variable, moved, jacobian, noise)

    def note_prediction(self) -> None:
        self._predicted = self._twists()

    def sight(self, known: Observation, cells: Array) -> Innovation:
        """Linearise the sightings of landmarks and of the bodies' points together."""
        holder_of = self._layout().holders
        holders = [-1] * len(known.landmark_ids) + [holder_of[key] for key in known.point_keys]
        variables = [body.variable for body in self.bodies.values()]
        return sight_points(
            self._state, cells, known.positions, known.noise, variables, np.array(holders)
        )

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
        turns = np.exp(1j * state.mean.take(layout.yaw_rows))
        points = state.points(layout.origin_cells) + turns * state.points(layout.point_cells)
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

    def _twists(self) -> list[list[float]]:
        """For each body: vx, vy and yaw rate, then their variances."""
        if not self.bodies:
            return []
        state, rows = self._state, self._layout().twist_rows
        return np.concatenate([state.mean.take(rows), state.variances.take(rows)], axis=1).tolist()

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
        if self._cached is None or self._cached.version != self._state.layout:
            self._cached = _Layout(self._state, list(self.bodies.values()))
        return self._cached
