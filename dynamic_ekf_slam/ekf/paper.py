"""`estimator=paper_ekf`: Algorithm 2 of Chiu, "SLAM Backends with Objects in Motion"."""

import math
from collections.abc import Hashable

import numpy as np

from ..data import Estimate, Motion, Observation, TrackedObject
from ..errors import NumericalError
from ..estimator import Start
from ..geometry import Array, Pose, wrap
from ..maps import Map
from ..models import fit_motion, smoothness, unmove_features
from ..paper_objects import PaperObject, WorldSteps, fixes_heading, with_boxes_as_points
from .gaussian import EGO, Gaussian
from .static import StaticMap
from .steps import add_features, propagate, place_ego, sightings


class PaperEkf:
    def __init__(self, start: Start) -> None:
        self.config = start.config
        self.consistency: float | None = None
        self._state = Gaussian(start.pose, start.covariance, invariant=False)
        self._landmarks = StaticMap(self._state, start, dense=True)
        self._objects: dict[str, PaperObject] = {}
        self._world_steps = WorldSteps(start.pose[2])
        self._scan = 0
        self._t = math.nan

    @property
    def size(self) -> int:
        return self._state.size

    def step(self, motion: Motion, observation: Observation) -> None:
        """One pass of the loop, which here begins with the propagation that ends the one before."""
        observation = with_boxes_as_points(observation)
        self._t, self._scan, self.consistency = observation.t, self._scan + 1, None
        self._propagate(motion)
        self._drop_the_past()
        try:
            observation = self._landmarks.recall(observation)
            cells = list(map(self._state.cells.get, observation.landmark_ids))
            self._landmarks.add(observation, [i for i, cell in enumerate(cells) if cell is None])
            for name, rows in observation.rows_by_object().items():
                self._augment_object(name, rows, observation)
            if self.config.paper_smoothing:
                self._smooth()
            self._update_static(observation, cells)
        except NumericalError:
            self._state.repair()
            raise

    def estimate(self) -> Estimate:
        objects = [self._report(each) for each in self._objects.values() if each.visible]
        return Estimate(self._t, self._state.mean[EGO].copy(), self._state.ego_covariance, objects)

    def place(self, pose: Pose, covariance: Array) -> None:
        for name in list(self._objects):
            self._forget(name)
        place_ego(self._state, pose, covariance)
        self._world_steps = WorldSteps(pose[2])

    def map(self) -> Map:
        return self._landmarks.snapshot()

    def _propagate(self, motion: Motion) -> None:
        if self.config.paper_additive_motion:
            step, noise = self._world_steps.next(motion)
            pose = self._state.mean[EGO] + step
            pose[2] = wrap(pose[2])
            self._state.transform(EGO, pose, np.eye(3), noise)
        else:
            propagate(self._state, motion)

    def _augment_object(self, name: str, rows: dict[str, int], observation: Observation) -> None:
        """Feature augmentation, then pose augmentation if some features were there before."""
        features, index = list(rows), list(rows.values())
        seen, noise = observation.positions[index], observation.covariances[index]
        tracked = self._objects.get(name)
        common = [
            i for i, feature in enumerate(features) if tracked and feature in tracked.features
        ]
        if tracked is None or not common:
            self._forget(name)
            tracked = PaperObject(
                name, features, self._t, dict.fromkeys(features, self._t), features
            )
            self._objects[name] = tracked
            tracked.heading_known = fixes_heading(seen, noise)
            add_features(self._state, tracked.first_keys(features), seen, noise)
        else:
            tracked.poses.append((self._scan, self._t))
            tracked.visible, tracked.last_seen = features, self._t
            add_features(self._state, tracked.now_keys(features), seen, noise)
            shared = [features[i] for i in common]
            first = self._state.mean[self._state.rows(tracked.first_keys(shared))].reshape(-1, 2)
            tracked.heading_known = all(
                fixes_heading(p, noise[common]) for p in (first, seen[common])
            )
            augment_pose(self._state, tracked, shared, self.config.paper_pose_variance)
            self._add_late_features(tracked, [f for f in features if f not in tracked.features])
            tracked.features.update((f, self._t) for f in features if f in tracked.features)
        tracked.class_id = observation.classes.get(name) or tracked.class_id

    def _add_late_features(self, tracked: PaperObject, late: list[str]) -> None:
        """Carry a feature that appears late back to the reference time, through ξ."""
        if not late or not (tracked.heading_known or len(tracked.features) == 1):
            return
        state = self._state
        motion = state.rows(pose_keys(tracked, -1))[:3]
        now, founders = state.rows(tracked.now_keys(late)), _founder_rows(state, tracked)
        centre = state.mean[founders].reshape(-1, 2).mean(axis=0)
        first, by_motion, by_now, by_centre = unmove_features(
            state.mean[motion], state.mean[now].reshape(-1, 2), centre
        )
        jacobian = np.hstack(
            [
                by_motion.reshape(-1, 3),
                np.kron(np.eye(len(late)), by_now[0]),
                by_centre.reshape(-1, 2) @ _averaging(founders),
            ]
        )
        given = np.concatenate([motion, now, founders])
        state.add(tracked.first_keys(late), first.ravel(), given, jacobian, 0.0, True)
        tracked.features.update(dict.fromkeys(late, self._t))

    def _smooth(self) -> None:
        for tracked in self._objects.values():
            if tracked.visible and (ratio := tracked.smoothing_ratio()):
                smooth(self._state, tracked, ratio, self.config.paper_smoothing_variance)

    def _update_static(self, observation: Observation, cells: list[int | None]) -> None:
        """Only landmarks known before this scan: a new one's sighting has been used already."""
        if rows := [row for row, cell in enumerate(cells) if cell is not None]:
            seen, noise = observation.positions[rows], observation.covariances[rows]
            innovation = sightings(self._state, np.array([cells[row] for row in rows]), seen, noise)
            self.consistency = float(np.mean(innovation.whitened**2))
            self._state.correct(innovation)

    def _drop_the_past(self) -> None:
        config, state = self.config, self._state
        for name, tracked in list(self._objects.items()):
            if tracked.poses:
                state.remove(tracked.now_keys(tracked.visible))
            tracked.visible = []
            if self._t - tracked.last_seen > config.object_timeout + 1e-6:
                self._forget(name)
                continue
            oldest = tracked.last_seen - config.point_timeout
            for feature, seen in list(tracked.features.items()):
                if seen < oldest and feature not in tracked.founders:
                    state.remove(tracked.first_keys([feature]))
                    del tracked.features[feature]
            while not config.paper_keep_poses and len(tracked.poses) > 2 * config.paper_smoothing:
                state.remove(pose_keys(tracked, 0))
                del tracked.poses[0]
        state.tidy()

    def _forget(self, name: str) -> None:
        if tracked := self._objects.pop(name, None):
            self._state.remove(tracked.first_keys(list(tracked.features)))
            if tracked.poses:
                self._state.remove(tracked.now_keys(tracked.visible))
            for index in range(len(tracked.poses)):
                self._state.remove(pose_keys(tracked, index))

    def _report(self, tracked: PaperObject) -> TrackedObject:
        """The pose of the founders' centroid: c + the translation of ξ, and the turn of ξ."""
        state = self._state
        rows = _founder_rows(state, tracked)
        jacobian = np.vstack([_averaging(rows), np.zeros(len(rows))])
        if tracked.poses:
            rows = np.concatenate([rows, state.rows(pose_keys(tracked, -1))[:3]])
            jacobian = np.hstack([jacobian, np.eye(3)])
        covariance = jacobian @ state.covariance(rows) @ jacobian.T
        features = state.mean[state.rows(tracked.now_keys(tracked.visible))].reshape(-1, 2)
        return tracked.report(jacobian @ state.mean[rows], covariance, features)


def pose_keys(tracked: PaperObject, index: int) -> list[Hashable]:
    scan = tracked.poses[index][0]
    return [(tracked.name, scan, "position"), (tracked.name, scan, "yaw")]


def augment_pose(
    state: Gaussian, tracked: PaperObject, features: list[str], variance: float
) -> None:
    """Object pose augmentation: append ξ = γ(f₀, fₜ), correlated with the whole state."""
    first, now = state.rows(tracked.first_keys(features)), state.rows(tracked.now_keys(features))
    founders = _founder_rows(state, tracked)
    motion, by_first, by_now, by_centre = fit_motion(
        state.mean[first].reshape(-1, 2),
        state.mean[now].reshape(-1, 2),
        state.mean[founders].reshape(-1, 2).mean(axis=0),
        None if tracked.heading_known else tracked.yaw,
    )
    tracked.yaw = float(motion[2])
    jacobian, noise = np.zeros((4, len(first) + len(now) + len(founders))), np.zeros((4, 4))
    jacobian[:3] = np.hstack([by_first, by_now, by_centre @ _averaging(founders)])
    noise[:3, :3] = variance * by_now @ by_now.T
    given = np.concatenate([first, now, founders])
    state.add(pose_keys(tracked, -1), np.append(motion, 0.0), given, jacobian, noise, False)


def smooth(state: Gaussian, tracked: PaperObject, ratio: float, variance: float) -> None:
    """The smoothing update: observe s(ξₜ₋₂, ξₜ₋₁, ξₜ) to be zero."""
    rows = np.array([state.rows(pose_keys(tracked, index))[:3] for index in (-3, -2, -1)])
    oldest, previous, newest = state.mean[rows]
    value, *jacobians = smoothness(oldest, previous, newest, ratio)
    state.correct(state.innovation(rows.ravel(), np.hstack(jacobians), -value, variance))


def _founder_rows(state: Gaussian, tracked: PaperObject) -> Array:
    return state.rows(tracked.first_keys(tracked.founders))


def _averaging(rows: Array) -> Array:
    """The Jacobian of a centroid by the points in these rows."""
    return np.tile(np.eye(2), len(rows) // 2) / (len(rows) // 2)
