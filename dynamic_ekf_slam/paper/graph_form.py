"""`estimator=paper_graph`: the sub-blocks of Algorithm 1, as steps on the running cost."""

import numpy as np

from ..estimator.protocol import Start
from ..graph.cost import RunningCost
from ..graph.static_graph import StaticGraph
from ..graph.terms import POSE_PRIOR, SMOOTHING, object_motion
from ..maps.tree import Map
from ..maths.geometry import Array, Pose
from ..step_input import Motion, Observation
from .algorithm import Keys, MotionKey, PaperAlgorithm

_HELD_YAW = np.diag([0.0, 0.0, 1e5])


class PaperGraph(PaperAlgorithm):
    def __init__(self, start: Start) -> None:
        super().__init__(start)
        self._cost = RunningCost()
        self._static = StaticGraph(self._cost, start)

    @property
    def size(self) -> int:
        return self._cost.size

    def map(self) -> Map:
        return self._static.map()

    def _gauss_newton(self) -> None:
        """One step, after which the cost is ‖x − μ‖² weighted by Σ⁻¹ again."""
        self._cost.linearise()
        self._cost.gauss_newton()

    def _propagate(self, motion: Motion) -> None:
        self._static.move(motion)
        self._cost.marginalise([self._static.ego - 1])

    def _propagate_additively(self, step: Array, noise: Array) -> None:
        self._static.move_additively(step, noise)
        self._cost.marginalise([self._static.ego - 1])

    def _augment_landmarks(self, observation: Observation) -> Observation:
        known, new = self._static.split(observation)
        if new.landmark_ids:
            self._augment_features(new.landmark_ids, new.positions, new.covariances)
        return known

    def _augment_features(self, keys: Keys, seen: Array, noise: Array) -> None:
        self._static.augment(keys, seen, noise)
        self._gauss_newton()

    def _augment_pose(
        self, key: MotionKey, first: Keys, now: Keys, founders: Keys, held_yaw: float | None
    ) -> None:
        motion = self._fit(first, now, founders, held_yaw)[0]
        self._cost.add_variables([key], motion, poses=True)
        if held_yaw is not None:
            self._cost.add_terms(POSE_PRIOR, [[key]], motion, _HELD_YAW)
        self._tie(first, now, key, founders)

    def _augment_late(self, first: Keys, now: Keys, key: MotionKey, founders: Keys) -> None:
        self._cost.add_variables(first, self._carry_back(now, key, founders)[0])
        self._tie(first, now, key, founders)

    def _tie(self, first: Keys, now: Keys, key: MotionKey, founders: Keys) -> None:
        variables = [(key, old, new, *founders) for old, new in zip(first, now, strict=True)]
        root = np.eye(2) / np.sqrt(self.config.paper_pose_variance)
        self._cost.add_terms(object_motion(len(founders)), variables, np.zeros(len(first)), root)
        self._gauss_newton()

    def _smooth(self, keys: list[MotionKey], ratio: float) -> None:
        root = np.eye(3) / np.sqrt(self.config.paper_smoothing_variance)
        self._cost.add_terms(SMOOTHING, [keys], np.array([1.0, ratio]), root)
        self._gauss_newton()

    def _update_landmarks(self, known: Observation) -> None:
        self._static.sight(known.landmark_ids, known.positions, known.covariances)
        self._gauss_newton()

    def _remove(self, keys: Keys) -> None:
        self._cost.drop(keys)

    def _place(self, pose: Pose, covariance: Array) -> None:
        self._static.place(pose, covariance)
        self._cost.marginalise([self._static.ego - 1])

    def _ego(self) -> tuple[Array, Array]:
        return self._static.pose, self._cost.covariance([self._static.ego])

    def _mean(self, keys: Keys) -> Array:
        return self._cost.values(keys)

    def _covariance(self, keys: Keys) -> Array:
        return self._cost.covariance(keys)
