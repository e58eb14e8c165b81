"""All the rigid bodies in one Gaussian state: they coast, are sighted, expire and are read out."""

import cmath
import math
from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np

from ...association.tentative_track import TentativeTrack
from ...association.track_initiation import UNPROVEN
from ...calibration.process_noise import ProcessNoises
from ...config import Config
from ...data import PointKey, TrackedObject, disclaim_heading
from ...estimator.drops import Drops
from ...estimator.protocol import departed, expiry
from ...maths.geometry import Array, as_complex, as_points, as_pose, wrap
from ...maths.motion import BODY_ORDER
from ...maths.sensing import holder_terms
from ...step_input import CheckedBox, Observation
from ..state.gaussian import Gaussian, Noise
from ..state.innovation import Innovation
from ..state.measurements import sight_points
from ..state.transition import Transition
from .body import Body, lengthwise
from .motion_model import Ego

_SECOND_HAND = (
    2.0  # on the variance of a tentative track's velocity, whose last sighting is used again
)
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
        self.twist_variances = self.entries.diagonal(0, 1, 2)[:, 3:].copy()
        self.masked: tuple[str, ...] = ()
        self.mask: Array | None = None  # the last answer of `all_but`, for those bodies


class Objects:
    def __init__(self, state: Gaussian, drops: Drops, noises: ProcessNoises) -> None:
        self._noises = noises
        self.bodies: dict[str, Body] = {}
        self.state = state
        self._drops = drops
        self._cached: _Layout | None = None
        self._point_seen: dict[PointKey, float] = {}
        self._point_misses: dict[PointKey, int] = {}
        self._predicted: list[list[float]] = []
        self._existences: dict[str, float | None] = {}  # of the bodies that are being started anew
        self._scans = 0
        self._swept = -math.inf

    def clear(self) -> None:
        for name in list(self.bodies):
            self.remove(name)

    def move_to(self, state: Gaussian) -> None:
        """Into another state, as they lie relative to the ego."""
        if bodies := list(self.bodies.values()):
            points = [key for body in bodies for key in body.points]
            state.take_over(self.state, [body.variable for body in bodies], points)
        self.state, self._cached = state, None
        for body in bodies:
            body.state = body.motion.state = state

    def expire(self, t: float, config: Config) -> None:
        oldest = expiry(t, config)
        for name in [name for name, body in self.bodies.items() if body.last_seen < oldest]:
            self.remove(name)

    def coast(self, transition: Transition, dt: float) -> None:
        for body in self.bodies.values():
            body.motion.coast(transition, dt)

    def all_but(self, names: Iterable[str]) -> Array:
        """For each row of the state: 0 if it belongs to one of these bodies, and else 1."""
        layout, names = self._layout(), tuple(names)
        if layout.mask is None or names != layout.masked:
            bodies = [self.bodies[name] for name in names]
            keys = [key for body in bodies for key in (*body.variable.keys, *body.points)]
            layout.masked, layout.mask = names, np.ones(len(self.state.mean))
            layout.mask[self.state.rows(keys)] = 0.0
        return layout.mask

    def note_prediction(self) -> None:
        self._predicted = self._twists()

    def sight(self, known: Observation, noise: Noise) -> Innovation:
        """Linearise the sightings of the bodies' points."""
        self.state.lead()
        cells = self.state.cells_of(known.point_keys)
        holders = tuple(map(self._layout().holders.__getitem__, known.point_keys))
        variables = [body.variable for body in self.bodies.values()]
        return sight_points(self.state, cells, known.positions, noise, variables, holders)

    def boxes_of_known(self, observation: Observation) -> list[CheckedBox]:
        bodies = self.bodies
        return [b for b in observation.boxes if b.object_id in bodies and bodies[b.object_id].boxed]

    def seen_from_ego(self, name: str, keys: list[PointKey]) -> Array:
        """Where these points of a body should be seen, as complex numbers."""
        state, body = self.state, self.bodies[name]
        turn, offset = holder_terms(state.pose, as_pose(state.mean[body.variable.pose_rows]))[:2]
        return (offset + state.points(np.array([state.cells[key] for key in keys]))) / turn

    def update(
        self,
        observation: Observation,
        sighted: list[PointKey],
        failed: list[PointKey],
        ego: Ego,
        config: Config,
    ) -> None:
        """Take note of a correction, and start what is new. A box is the point (object id, "")."""
        self._point_seen.update(dict.fromkeys(sighted, observation.t))
        missed = self._count_misses(sighted, failed) if failed or self._point_misses else set()
        self._follow(observation, dict(sighted).keys() - missed, ego, config)
        for name in missed:
            self._miss(self.bodies[name])
        if failed or observation.boxes or len(sighted) < len(observation.point_keys):
            self._grow(observation, missed.intersection(self.bodies), config)
        self._maintain(observation, config)

    def adopt(self, born: Observation, pasts: Mapping[str, TentativeTrack], config: Config) -> None:
        """Start objects whose tracks are confirmed, with what those had learnt."""
        self._grow(born, set(), config)
        for name in pasts.keys() & self.bodies.keys():
            body, past = self.bodies[name], pasts[name]
            body.existence, body.source = past.odds, born.source
            body.classify(born.classes.get(name, ""), self._noises)
            if past.hits > UNPROVEN:
                body.motion.set_velocity(past.velocity, _SECOND_HAND * past.speed_variance)
                body.is_fresh = False

    def _follow(self, observation: Observation, names: set[str], ego: Ego, config: Config) -> None:
        for body, before, after in zip(
            self.bodies.values(), self._predicted, self._twists(), strict=True
        ):
            if body.name in names:
                motion, elapsed = body.motion, observation.t - body.last_seen
                motion.mode.corrected(before, after, motion.process_noise)
                if motion.may_rest(after, body.yaw, elapsed):
                    motion.linger(*self._centre_seen(body, observation), elapsed, ego, config)
                body.last_seen, body.misses = observation.t, 0

    def _miss(self, body: Body) -> None:
        """Most of its sightings failed."""
        body.misses += 1
        if body.misses >= _MISSES_TO_RESTART:
            self._drops.add("object_restarted", f"{body.name!r} is not where it was; started anew")
            self._existences[body.name] = body.existence
            self.remove(body.name)
        elif body.misses > 1:
            body.motion.mode.surprised()
            if body.motion.mode.parked:
                body.motion.set_off()

    def _grow(self, observation: Observation, doubted: set[str], config: Config) -> None:
        for box in observation.boxes:
            body = self.bodies.get(box.object_id)
            if body is None or not body.boxed:
                self._start(box, observation.t, True, config)
        for name, rows in observation.rows_by_object().items():
            new = {(name, k): row for k, row in rows.items() if (name, k) not in self.state.cells}
            if new and name not in doubted:
                self._add_points(name, new, observation, config)
        self._existences.clear()

    def _maintain(self, observation: Observation, config: Config) -> None:
        """Note classes, and now and then let go of points that have left and measure the rest."""
        for name, class_id in observation.classes.items():
            if (body := self.bodies.get(name)) and class_id and class_id != body.class_id:
                body.classify(class_id, self._noises)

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

    def read_out(self, state: Gaussian) -> list[TrackedObject]:
        """From the state, or an altered copy of it."""
        if not self.bodies:
            return []
        layout = self._layout()
        turns = np.exp(1j * state.mean.take(layout.yaw_rows))
        points = state.points(layout.origin_cells) + turns * state.points(layout.point_cells)
        features = points.view(float).reshape(-1, 2)
        states, covariances = state.mean.take(layout.rows), state.entries(layout.entries)
        tracked, end = [], 0
        for i, body in enumerate(self.bodies.values()):
            ids, mean = layout.feature_ids[i], states[i]
            if abs(yaw := mean.item(2)) > math.pi:
                mean[2] = wrap(yaw)
            if body.motion.mode.parked:
                mean[3:5] = 0.0
            if not body.heading_known:
                disclaim_heading(mean, covariances[i])
            start, end = end, end + len(ids)
            if body.existence is not None and body.existence < 0:
                continue
            own = features[start:end]
            if body.riders:
                turn = cmath.rect(1.0, state.mean.item(body.variable.pose_at[2]))
                own = np.concatenate(
                    [own, as_points(complex(*mean[:2]) + turn * body.rider_places())]
                )
                ids += tuple(feature for _, feature in body.riders)
            tracked.append(
                TrackedObject(
                    body.name,
                    mean,
                    covariances[i],
                    ids,
                    own,
                    body.last_seen,
                    body.heading_known,
                    body.motion.mode.stands_still,
                    body.class_id,
                    body.size,
                    body.motion.noise,
                    body.motion.rolls,
                    body.score,
                )
            )
        return tracked

    def _centre_seen(self, body: Body, observation: Observation) -> tuple[complex, float]:
        """Where this scan alone puts a body's origin in the world, and the variance of that.

        Of lasting errors, about the root changes within the second or two that matter here.
        """
        state, (x, y, yaw) = self.state, self.state.pose
        for box in observation.boxes:
            if box.object_id == body.name:
                seen = complex(x, y) + cmath.rect(1.0, yaw) * complex(*box.pose[:2])
                return seen, 0.5 * box.covariance[:2, :2].trace() * box.persistence**0.5
        first = len(observation.landmark_ids)
        keys = {
            key: row for row, key in enumerate(observation.point_keys, first) if key in body.points
        }
        rows, cells = list(keys.values()), np.array([state.cells[key] for key in keys])
        seen = as_complex(observation.positions[rows]).sum() * cmath.rect(1.0, yaw)
        arms = state.points(cells).sum() * cmath.rect(1.0, state.mean[body.variable.pose_rows[2]])
        noise = (
            0.5 * observation.covariances[rows].sum(axis=0).trace() * observation.persistence**0.5
        )
        return complex(x, y) + complex(seen - arms) / len(rows), float(noise) / len(rows) ** 2

    def _twists(self) -> list[list[float]]:
        """For each body: vx, vy and yaw rate, then their variances."""
        if not self.bodies:
            return []
        state, layout = self.state, self._layout()
        twists = state.mean.take(layout.twist_rows).tolist()
        variances = state.entries(layout.twist_variances).tolist()
        return [twist + own for twist, own in zip(twists, variances, strict=True)]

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

    def _start(self, first: CheckedBox, t: float, boxed: bool, config: Config) -> None:
        name, first = first.object_id, lengthwise(first)
        if name in self.bodies:
            self.remove(name)
        self.bodies[name] = Body(self.state, name, t, first, boxed, self._noises)
        self.bodies[name].existence = self._existences.get(name)
        self._cached = None

    def _add_points(
        self, name: str, rows: dict[PointKey, int], observation: Observation, config: Config
    ) -> None:
        index = list(rows.values())
        seen, noise = observation.positions[index], observation.covariances[index]
        if name not in self.bodies:
            x, y = seen.mean(axis=0).tolist()
            self._start(
                CheckedBox(name, (x, y, 0.0), (0.0, 0.0, 0.0), np.zeros((3, 3))),
                observation.t,
                False,
                config,
            )
        body = self.bodies[name]
        idle = [key for key in body.points if self._point_seen[key] < observation.t]
        body.add_points(list(rows), seen, noise, idle)
        self._point_seen.update(dict.fromkeys(rows, observation.t))
        self._cached = None
        if len(body.points) + len(body.riders) > config.max_points_per_object:
            self._shed_points(body, config)

    def _shed_points(self, body: Body, config: Config) -> None:
        seen = {key: self._point_seen[key] for key in (*body.points, *body.riders)}
        if gone := departed(seen, body.last_seen, config):
            self._remove_points(body.name, gone)

    def _remove_points(self, name: str, keys: list[PointKey]) -> None:
        self.bodies[name].remove_points(keys)
        self._forget(keys)

    def remove(self, name: str) -> None:
        body = self.bodies.pop(name)
        body.remove()
        self._forget([*body.points, *body.riders, (name, "")])

    def _forget(self, keys: list[PointKey]) -> None:
        self._cached = None
        for key in keys:
            self._point_seen.pop(key, None)
            self._point_misses.pop(key, None)

    def _layout(self) -> _Layout:
        if self._cached is None or self._cached.version != self.state.layout:
            self._cached = _Layout(self.state, list(self.bodies.values()))
        return self._cached
