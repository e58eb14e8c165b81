"""The loop of the paper's dynamic EKF, which its Algorithms 1 and 2 have in common.

The two differ only in how each sub-block is computed: kalman_form.py uses the Kalman formulas, and
graph_form.py a Gauss-Newton step on the running cost.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..data import UNKNOWN_VARIANCE, Estimate, TrackedObject, disclaim_heading
from ..estimator.protocol import Start, departed, expiry
from ..maths.geometry import Array, Pose, pose_rotation, rotation, wrap
from ..maths.rigid_features import are_alike, fit_motion, fixes_heading, unmove_features
from ..step_input import Motion, Observation

Keys = Sequence[Hashable]


@dataclass(frozen=True)
class MotionKey:
    """Names ξ: an object's motion from its reference time to a scan."""

    object_id: str
    scan: int
    t: float


@dataclass
class PaperObject:
    """An object is its features at the reference time, f₀, and its motions ξ since then.

    ξ turns about the centroid of the `founders`, the features that were seen first.
    """

    name: str
    founders: list[str]
    last_seen: float
    features: dict[str, float]  # those with an f₀, and when each was last seen
    visible: list[str]
    now: Keys = ()  # the fₜ of the visible ones; none at the reference time itself
    motions: list[MotionKey] = field(default_factory=list)
    yaw: float = 0.0  # of the newest ξ
    heading_known: bool = False
    class_id: str = ""

    def keys(self, when: str, features: Sequence[str]) -> list[Hashable]:
        return [(self.name, feature, when) for feature in features]


class PaperAlgorithm(ABC):
    def __init__(self, start: Start) -> None:
        self.config = start.config
        self.consistency: float | None = None
        self._objects: dict[str, PaperObject] = {}
        self._odometry_yaw = start.pose[2]
        self._scan = 0
        self._t = math.nan

    def step(self, motion: Motion, observation: Observation) -> None:
        """One pass of the loop, which here begins with the propagation that ends the one before."""
        observation = _with_boxes_as_points(observation)
        self._t, self._scan, self.consistency = observation.t, self._scan + 1, None
        if any(motion.noise) and self.config.paper_additive_motion:
            self._propagate_additively(*self._in_world(motion))
        elif any(motion.noise):  # else no time has passed
            self._propagate(motion)
        self._drop_the_past()

        known = self._augment_landmarks(observation)
        for name, rows in observation.rows_by_object().items():
            self._augment_object(name, rows, observation)
        for tracked in self._objects.values():
            if self.config.paper_smoothing and tracked.visible and len(tracked.motions) >= 3:
                oldest, previous, newest = (key.t for key in tracked.motions[-3:])
                if oldest < previous < newest:
                    self._smooth(tracked.motions[-3:], (newest - previous) / (previous - oldest))
        if known.landmark_ids:  # a new landmark's sighting has been used already
            self._update_landmarks(known)

    def estimate(self) -> Estimate:
        objects = [self._report(each) for each in self._objects.values() if each.visible]
        return Estimate(self._t, *self._ego(), objects)

    def place(self, pose: Pose, covariance: Array) -> None:
        for name in list(self._objects):
            self._forget(name)
        self._odometry_yaw = pose[2]
        self._place(pose, covariance)

    @abstractmethod
    def _propagate(self, motion: Motion) -> None:
        """State propagation with g(x) = x ∘ u."""

    @abstractmethod
    def _propagate_additively(self, step: Array, noise: Array) -> None:
        """State propagation with the experiment's g(x) = x + u."""

    @abstractmethod
    def _augment_landmarks(self, observation: Observation) -> Observation:
        """Feature augmentation for new landmarks. Returns the sightings of the others."""

    @abstractmethod
    def _augment_features(self, keys: Keys, seen: Array, noise: Array) -> None:
        """Feature augmentation: append ℓ(x, z)."""

    @abstractmethod
    def _augment_pose(
        self, key: MotionKey, first: Keys, now: Keys, founders: Keys, held_yaw: float | None
    ) -> None:
        """Object pose augmentation: append ξ = γ(f₀, fₜ)."""

    @abstractmethod
    def _augment_late(self, first: Keys, now: Keys, key: MotionKey, founders: Keys) -> None:
        """Append an f₀ for features that appear late, by carrying fₜ back through ξ."""

    @abstractmethod
    def _smooth(self, keys: list[MotionKey], ratio: float) -> None:
        """The smoothing update: observe s(ξₜ₋₂, ξₜ₋₁, ξₜ) to be zero."""

    @abstractmethod
    def _update_landmarks(self, known: Observation) -> None:
        """The static feature update."""

    @abstractmethod
    def _remove(self, keys: Keys) -> None: ...

    @abstractmethod
    def _place(self, pose: Pose, covariance: Array) -> None: ...

    @abstractmethod
    def _ego(self) -> tuple[Array, Array]: ...

    @abstractmethod
    def _mean(self, keys: Keys) -> Array: ...

    @abstractmethod
    def _covariance(self, keys: Keys) -> Array: ...

    def _points(self, keys: Keys) -> Array:
        return self._mean(keys).reshape(-1, 2)

    def _fit(
        self, first: Keys, now: Keys, founders: Keys, held_yaw: float | None
    ) -> tuple[Array, Array, Array, Array]:
        centre = self._points(founders).mean(axis=0)
        return fit_motion(self._points(first), self._points(now), centre, held_yaw)

    def _carry_back(
        self, now: Keys, key: MotionKey, founders: Keys
    ) -> tuple[Array, Array, Array, Array]:
        centre = self._points(founders).mean(axis=0)
        return unmove_features(self._mean([key]), self._points(now), centre)

    def _in_world(self, motion: Motion) -> tuple[Array, Array]:
        """The step as the odometry's own frame has it."""
        turn = pose_rotation(self._odometry_yaw)
        self._odometry_yaw += motion.step[2]
        return turn @ motion.step, turn @ motion.covariance @ turn.T

    def _augment_object(self, name: str, rows: dict[str, int], observation: Observation) -> None:
        features, index = list(rows), list(rows.values())
        seen, noise = observation.positions[index], observation.covariances[index]
        tracked = self._objects.get(name)
        if tracked is None or tracked.features.keys().isdisjoint(features):
            self._forget(name)
            times = dict.fromkeys(features, self._t)
            tracked = self._objects[name] = PaperObject(name, features, self._t, times, features)
            tracked.heading_known = fixes_heading(seen, noise)
            self._augment_features(tracked.keys("first", features), seen, noise)
        else:
            tracked.visible, tracked.last_seen = features, self._t
            tracked.now = tracked.keys("now", features)
            self._augment_features(tracked.now, seen, noise)
            self._follow(tracked, noise)
        tracked.class_id = observation.classes.get(name) or tracked.class_id

    def _follow(self, tracked: PaperObject, noise: Array) -> None:
        """Find ξ from the features that have an f₀, and give one to those that have none."""
        shared = [feature for feature in tracked.visible if feature in tracked.features]
        late = [feature for feature in tracked.visible if feature not in tracked.features]
        first, now = tracked.keys("first", shared), tracked.keys("now", shared)
        founders = tracked.keys("first", tracked.founders)
        tracked.heading_known = all(fixes_heading(self._points(k), noise) for k in (first, now))
        tracked.heading_known &= are_alike(self._points(first), self._points(now))
        key = MotionKey(tracked.name, self._scan, self._t)
        self._augment_pose(
            key, first, now, founders, None if tracked.heading_known else tracked.yaw
        )
        tracked.motions.append(key)
        tracked.yaw = float(self._mean([key])[2])
        if late and (tracked.heading_known or len(tracked.features) == 1):
            self._augment_late(
                tracked.keys("first", late), tracked.keys("now", late), key, founders
            )
            shared += late
        tracked.features.update(dict.fromkeys(shared, self._t))

    def _drop_the_past(self) -> None:
        config = self.config
        gone: list[Hashable] = []
        for name, tracked in list(self._objects.items()):
            if tracked.last_seen < expiry(self._t, config):
                self._forget(name)
                continue
            gone += tracked.now
            tracked.visible, tracked.now = [], ()
            for feature in departed(tracked.features, tracked.last_seen, config):
                if feature not in tracked.founders:
                    gone += tracked.keys("first", [feature])
                    del tracked.features[feature]
            while not config.paper_keep_poses and len(tracked.motions) > 2 * config.paper_smoothing:
                gone.append(tracked.motions.pop(0))
        self._remove(gone)

    def _forget(self, name: str) -> None:
        if tracked := self._objects.pop(name, None):
            first = tracked.keys("first", list(tracked.features))
            self._remove([*first, *tracked.now, *tracked.motions])

    def _report(self, tracked: PaperObject) -> TrackedObject:
        """The founders' centroid, moved by ξ. The paper estimates no velocity."""
        keys = tracked.keys("first", tracked.founders)
        jacobian = np.vstack([averaging(len(keys)), np.zeros(2 * len(keys))])
        if tracked.now:
            keys.append(tracked.motions[-1])
            jacobian = np.hstack([jacobian, np.eye(3)])
        state, covariance = np.zeros(6), UNKNOWN_VARIANCE * np.eye(6)
        state[:3] = jacobian @ self._mean(keys)
        state[2] = wrap(state[2])
        covariance[:3, :3] = jacobian @ self._covariance(keys) @ jacobian.T
        if not tracked.heading_known:
            disclaim_heading(state, covariance)
        features = self._points(tracked.now or tracked.keys("first", tracked.visible))
        length, width = np.ptp(features @ rotation(float(state[2])), axis=0).tolist()
        return TrackedObject(
            tracked.name,
            state,
            covariance,
            tuple(tracked.visible),
            features,
            tracked.last_seen,
            tracked.heading_known,
            class_id=tracked.class_id,
            size=(length, width, 0.0),
        )


def averaging(count: int) -> Array:
    """The Jacobian of a centroid by its points."""
    return np.tile(np.eye(2), count) / count


def _with_boxes_as_points(observation: Observation) -> Observation:
    """The paper knows only features, so a box stands for one at its centre, named "box"."""
    boxes = [b for b in observation.boxes if (b.object_id, "box") not in observation.point_keys]
    if not boxes:
        return observation
    noise = np.array([box.covariance for box in boxes])[:, :2, :2]
    return Observation(
        observation.t,
        observation.landmark_ids,
        observation.point_keys + [(box.object_id, "box") for box in boxes],
        np.concatenate([observation.positions, [box.pose[:2] for box in boxes]]),
        np.concatenate([observation.covariances, noise]),
        classes=observation.classes,
    )
