"""One object in a running cost: a state for each time that it was seen."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace

import numpy as np

from ..config import Config
from ..data import UNKNOWN_VARIANCE, TrackedObject, disclaim_heading
from ..estimator.prediction import coasted
from ..estimator.protocol import departed
from ..maths.geometry import Array, as_pose, between, compose, fit_rigid, rotation, transform, wrap
from ..maths.motion import INITIAL_YAW_RATE_STD
from ..maths.rigid_features import fixes_heading
from ..step_input import CheckedBox, Observation
from .cost import RunningCost, whitening
from .shapes import Shape, Sighting
from .terms import BETWEEN, BOX, POSE_PRIOR, TWIST_PRIOR
from .ties import Tie

_PINNED = np.eye(3) / 1e-3
# So weak that they only keep the equations regular where nothing else speaks.
_VAGUE_POSE, _VAGUE_TWIST = np.diag([1e-3, 1e-3, 0.1]), np.diag([1e-3, 1e-3, 0.1])
_LEAST_VARIANCE = 1e-9
_DIFFERENCE_SPAN = 0.6  # s; over less, a difference of poses is mostly noise


@dataclass
class State:
    t: float
    ego: int
    names: dict[str, Hashable]  # "pose", and "twist" if a tie uses one


@dataclass
class Track:
    cost: RunningCost
    id: str
    key: Hashable  # unique, also among objects that had the same id before
    shape: Shape
    ties: tuple[Tie, ...]
    states: list[State] = field(default_factory=list)
    seen: dict[str, float] = field(default_factory=dict)
    box: CheckedBox | None = None
    class_id: str = ""
    heading_known: bool = False

    def sight(
        self,
        ego: int,
        observation: Observation,
        rows: dict[str, int],
        box: CheckedBox | None,
        config: Config,
    ) -> None:
        """The pose augmentation and smoothing terms, and those of the features."""
        index = list(rows.values())
        positions, noise = observation.positions[index], observation.covariances[index]
        self.class_id = observation.classes.get(self.id) or self.class_id
        self.box = box or self.box
        if not self.states or self.states[-1].ego != ego:
            guess = self._guess(ego, observation.t, list(rows), positions, noise, box)
            self._add_state(ego, observation.t, guess, config)
        pose = self.states[-1].names["pose"]
        if box and box.covariance is not None:
            self.cost.add_terms(BOX, [(ego, pose)], np.array(box.pose), whitening(box.covariance))
        if rows:
            self.shape.sight(Sighting(ego, pose, list(rows), positions, noise))
            self.seen.update(dict.fromkeys(rows, observation.t))
        self.heading_known = self.heading_known or bool(box) or fixes_heading(positions, noise)

    def shed(self, window: int, config: Config) -> list[Hashable]:
        """The variables older than the window, but for those that the next ties will need."""
        needed, gone = max([window - 1, 1, *(tie.span - 1 for tie in self.ties)]), []
        while len(self.states) > needed:
            gone += self._release(self.states.pop(0))
        stale = departed(self.seen, self.states[-1].t, config)
        for name in stale:
            del self.seen[name]
        return gone + self.shape.forget(stale)

    def end(self) -> list[Hashable]:
        """All its variables."""
        gone = [name for state in self.states for name in self._release(state)]
        return gone + self.shape.forget(list(self.seen))

    def reported_names(self) -> list[Hashable]:
        """The newest pose, and its twist or else an earlier pose to take differences with."""
        newest, earlier = self.states[-1], self._earlier()
        if "twist" in newest.names or earlier is newest:
            return list(newest.names.values())
        return [newest.names["pose"], earlier.names["pose"]]

    def report(self, t: float, covariance: Array, config: Config) -> TrackedObject:
        """The object at time t, from the joint covariance of `reported_names`."""
        state, spread = self._twist(self.cost.values(self.reported_names()), covariance)
        if not self.heading_known:
            state[5] = spread[5] = spread[:, 5] = 0.0
        noise, last_seen = config.motion_noise(self.class_id), self.states[-1].t
        if t > last_seen:
            (state,), (spread,) = coasted(
                state[None], spread[None], np.array([noise]), t - last_seen
            )
        points = self.shape.points()
        local = np.reshape(list(points.values()), (-1, 2))
        features = transform(as_pose(state), local)
        if not self.heading_known:
            disclaim_heading(state, spread)
        length, width = np.ptp(local, axis=0).tolist() if len(local) else (0.0, 0.0)
        speed, speed_std = np.hypot(*state[3:5]), np.sqrt(abs(spread[3, 3] + spread[4, 4]))
        return TrackedObject(
            self.id,
            state,
            spread,
            tuple(points),
            features,
            last_seen,
            self.heading_known,
            bool(speed < config.still_speed and speed_std < 1.0),
            self.class_id,
            self.box.size if self.box else (length, width, 0.0),
            noise,
        )

    def frozen(self) -> "Track":
        """The track as it stands now, to report on when the variables have their final values."""
        return replace(self, states=self.states[-2:])

    def _earlier(self) -> State:
        start = self.states[-1].t - _DIFFERENCE_SPAN
        return next((s for s in self.states[:-2] if s.t >= start), self.states[-2:][0])

    def _twist(self, values: Array, covariance: Array) -> tuple[Array, Array]:
        """Pose and twist with their covariance; by differences where the twist is no variable."""
        if "twist" in self.states[-1].names:
            return values, covariance.copy()
        if len(self.states) == 1:
            spread = UNKNOWN_VARIANCE * np.eye(6)
            spread[:3, :3] = covariance
            return np.append(values, np.zeros(3)), spread
        dt = max(self.states[-1].t - self._earlier().t, 1e-6)
        jacobian = np.kron([[1, 0], [1 / dt, -1 / dt]], np.eye(3))
        state = jacobian @ values
        state[5] = wrap(values[2] - values[5]) / dt
        return state, jacobian @ covariance @ jacobian.T

    def _guess(
        self,
        ego: int,
        t: float,
        ids: list[str],
        positions: Array,
        noise: Array,
        box: CheckedBox | None,
    ) -> Array:
        """Pose and twist: from the box, or Wahba's fit of the known features, or by coasting."""
        ego_pose = as_pose(self.cost.values([ego]))
        if not self.states:
            first = box.pose if box else (*positions.mean(axis=0), 0.0)
            return np.array([*compose(ego_pose, as_pose(np.array(first))), 0.0, 0.0, 0.0])
        values = self.cost.values(self.reported_names())
        last, spread = self._twist(values, np.zeros((len(values), len(values))))
        dt = t - self.states[-1].t
        guess = coasted(last[None], spread[None], np.zeros((1, 2)), dt)[0][0]
        points = self.shape.points()
        known = [row for row, name in enumerate(ids) if name in points]
        if box:
            *guess[:2], yaw = compose(ego_pose, box.pose)
            guess[2] += 0.5 * wrap(2 * (yaw - guess[2]))
        elif known:
            local = np.array([points[ids[row]] for row in known])
            world = transform(ego_pose, positions[known])
            if fixes_heading(local, noise[known]):
                guess[2] = fit_rigid(local, world)[2]
            guess[:2] = world.mean(axis=0) - rotation(float(guess[2])) @ local.mean(axis=0)
        return guess

    def _add_state(self, ego: int, t: float, guess: Array, config: Config) -> None:
        cost, first = self.cost, not self.states
        pose, twist = (self.key, ego, "pose"), (self.key, ego, "twist")
        names: dict[str, Hashable] = {"pose": pose}
        cost.add_variables([pose], guess[:3], poses=True)
        cost.add_terms(POSE_PRIOR, [[pose]], guess[:3], _VAGUE_POSE)
        if first and not (self.box or self.shape.fixes_frame):
            ego_pose = as_pose(cost.values([ego]))
            cost.add_terms(
                BETWEEN, [(ego, pose)], np.array(between(ego_pose, as_pose(guess))), _PINNED
            )
        if any(kind == "twist" for tie in self.ties for kind, _ in tie.variables):
            names["twist"], speed_std = twist, config.object_initial_speed_std
            root = np.diag(1 / np.array([speed_std, speed_std, INITIAL_YAW_RATE_STD]))
            cost.add_variables([twist], guess[3:])
            cost.add_terms(TWIST_PRIOR, [[twist]], guess[3:], root if first else _VAGUE_TWIST)
        self.states.append(State(t, ego, names))
        for tie in self.ties:
            if len(self.states) >= tie.span:
                gaps = np.diff([state.t for state in self.states[-tie.span :]])
                noise = tie.noise(gaps.tolist(), *config.motion_noise(self.class_id))
                variables = [self.states[-1 - age].names[kind] for kind, age in tie.variables]
                cost.add_terms(tie.term, [variables], gaps, whitening(noise, _LEAST_VARIANCE))

    def _release(self, state: State) -> list[Hashable]:
        return [*state.names.values(), *self.shape.release(state.names["pose"])]
