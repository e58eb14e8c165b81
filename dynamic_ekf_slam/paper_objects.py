"""The paper's bookkeeping of objects, shared by its filter and its optimisation form."""

from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np

from .data import UNKNOWN_VARIANCE, Motion, Observation, TrackedObject, disclaim_heading
from .geometry import Array, rotation, wrap


@dataclass
class PaperObject:
    """An object is its features at the reference time, f₀, and its motions ξ since then.

    ξ turns about the centroid of the `founders`, the features that were seen first.
    """

    name: str
    founders: list[str]
    last_seen: float
    features: dict[str, float]  # those with an f₀, and when each was last seen
    visible: list[str]  # those with an fₜ
    poses: list[tuple[int, float]] = field(default_factory=list)  # scan number and time of each ξ
    yaw: float = 0.0  # of the newest ξ
    heading_known: bool = False
    class_id: str = ""

    def first_keys(self, features: list[str]) -> list[Hashable]:
        return [(self.name, feature, "first") for feature in features]

    def now_keys(self, features: list[str]) -> list[Hashable]:
        """At the reference time itself, fₜ is f₀."""
        if not self.poses:
            return self.first_keys(features)
        return [(self.name, feature, "now") for feature in features]

    def smoothing_ratio(self) -> float | None:
        """The ρ of the smoothing function, if there are three poses to smooth."""
        if len(self.poses) < 3:
            return None
        oldest, previous, newest = (t for _, t in self.poses[-3:])
        return (newest - previous) / (previous - oldest) if oldest < previous < newest else None

    def report(self, pose: Array, covariance: Array, features: Array) -> TrackedObject:
        """The paper estimates no velocity, so none is claimed."""
        state, full = np.zeros(6), UNKNOWN_VARIANCE * np.eye(6)
        state[:3], full[:3, :3] = (*pose[:2], wrap(pose[2])), covariance
        if not self.heading_known:
            disclaim_heading(state, full)
        length, width = np.ptp(features @ rotation(float(state[2])), axis=0).tolist()
        return TrackedObject(
            self.name,
            state,
            full,
            tuple(self.visible),
            features,
            self.last_seen,
            self.heading_known,
            class_id=self.class_id,
            size=(length, width, 0.0),
        )


def fixes_heading(points: Array, noise: Array) -> bool:
    """Whether points (k, 2) are spread well beyond their noise (k, 2, 2)."""
    spread = np.square(points - points.mean(axis=0)).sum()
    return bool(spread > noise.trace(axis1=1, axis2=2).sum())


def with_boxes_as_points(observation: Observation) -> Observation:
    """The paper knows only features, so a box stands for one at its centre, named "box"."""
    boxes = [b for b in observation.boxes if (b.object_id, "box") not in observation.point_keys]
    if not boxes:
        return observation
    return Observation(
        observation.t,
        observation.landmark_ids,
        observation.point_keys + [(box.object_id, "box") for box in boxes],
        np.concatenate([observation.positions, [box.pose[:2] for box in boxes]]),
        np.concatenate(
            [observation.covariances, np.array([b.covariance for b in boxes])[:, :2, :2]]
        ),
        classes=observation.classes,
    )


class WorldSteps:
    """Turns body-frame steps back into the world-frame steps that the paper's additive g takes."""

    def __init__(self, yaw: float) -> None:
        self._yaw = yaw  # the odometry's own heading

    def next(self, motion: Motion) -> tuple[Array, Array]:
        turn = np.eye(3)
        turn[:2, :2] = rotation(self._yaw)
        self._yaw += motion.step[2]
        return turn @ motion.step, turn @ motion.covariance @ turn.T
