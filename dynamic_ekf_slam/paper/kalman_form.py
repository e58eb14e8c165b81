"""`estimator=paper_ekf`: the sub-blocks of Algorithm 2, in covariance form."""

from collections.abc import Hashable

import numpy as np

from ..ekf.landmarks.block_store import BlockStore
from ..ekf.landmarks.static_map import store_for
from ..errors import NumericalError
from ..estimator.protocol import Start
from ..maps.tree import Map
from ..maths.geometry import Array, Pose, wrap
from ..maths.motion import propagate_floats
from ..maths.rigid_features import smoothness
from ..state.gaussian import Gaussian
from ..state.measurements import add_points, sight_landmarks
from ..step_input import Motion, Observation
from .algorithm import Keys, MotionKey, PaperAlgorithm, averaging


class PaperEkf(PaperAlgorithm):
    def __init__(self, start: Start) -> None:
        super().__init__(start)
        self._state = Gaussian(start.pose, start.covariance, invariant=False)
        self._landmarks = store_for(self._state, start, dense=True)
        self._drops = start.drops

    @property
    def size(self) -> int:
        return self._state.size

    def step(self, motion: Motion, observation: Observation) -> None:
        try:
            super().step(motion, observation)
        except NumericalError:
            self._state.repair()
            raise

    def map(self) -> Map:
        return self._landmarks.snapshot()

    def _propagate(self, motion: Motion) -> None:
        pose, *matrices = propagate_floats(self._state.pose, motion.step, motion.noise)
        self._state.transform(
            self._state.ego.rows, np.array(pose), *np.reshape(matrices, (2, 3, 3))
        )

    def _propagate_additively(self, step: Array, noise: Array) -> None:
        pose = self._state.pose + step
        pose[2] = wrap(pose[2])
        self._state.transform(self._state.ego.rows, pose, np.eye(3), noise)

    def _augment_landmarks(self, observation: Observation) -> Observation:
        self._landmarks.recall(observation.landmark_ids)
        known = [name in self._state.cells for name in observation.landmark_ids]
        if not all(known):
            new = observation.where([not old for old in known])
            if isinstance(self._landmarks, BlockStore):
                add_points(
                    self._state, new.landmark_ids, new.positions, new.covariances * new.persistence
                )
                self._landmarks.adopt(new.landmark_ids)
            else:
                detail = f"the fixed map has no landmark {new.landmark_ids[0]!r}"
                self._drops.add("not_in_map", detail, len(new.landmark_ids))
        return observation.where(known)

    def _augment_features(self, keys: Keys, seen: Array, noise: Array) -> None:
        add_points(self._state, keys, seen, noise)

    def _augment_pose(
        self, key: MotionKey, first: Keys, now: Keys, founders: Keys, held_yaw: float | None
    ) -> None:
        motion, by_first, by_now, by_centre = self._fit(first, now, founders, held_yaw)
        given = self._rows([*first, *now, *founders])
        jacobian, noise = np.zeros((4, len(given))), np.zeros((4, 4))
        jacobian[:3] = np.hstack([by_first, by_now, by_centre @ averaging(len(founders))])
        noise[:3, :3] = self.config.paper_pose_variance * by_now @ by_now.T
        self._state.add(_cells([key]), np.append(motion, 0.0), given, jacobian, noise, False)

    def _augment_late(self, first: Keys, now: Keys, key: MotionKey, founders: Keys) -> None:
        points, by_motion, by_now, by_centre = self._carry_back(now, key, founders)
        by_founders = by_centre.reshape(-1, 2) @ averaging(len(founders))
        by_own = np.kron(np.eye(len(now)), by_now[0])
        jacobian = np.hstack([by_motion.reshape(-1, 3), by_own, by_founders])
        given, noise = self._rows([key, *now, *founders]), self.config.paper_pose_variance
        self._state.add(first, points.ravel(), given, jacobian, noise, True)

    def _smooth(self, keys: list[MotionKey], ratio: float) -> None:
        oldest, previous, newest = self._mean(keys).reshape(3, 3)
        value, *jacobians = smoothness(oldest, previous, newest, ratio)
        state, noise = self._state, self.config.paper_smoothing_variance
        state.correct(state.innovation(self._rows(keys), np.hstack(jacobians), -value, noise))

    def _update_landmarks(self, known: Observation) -> None:
        cells = np.array([self._state.cells[name] for name in known.landmark_ids])
        innovation = sight_landmarks(self._state, cells, known.positions, known.covariances)
        self.consistency = float(np.mean(innovation.whitened**2))
        self._state.correct(innovation)

    def _remove(self, keys: Keys) -> None:
        self._state.remove(_cells(keys))
        self._state.tidy()

    def _place(self, pose: Pose, covariance: Array) -> None:
        self._state.place_ego(pose, covariance)

    def _ego(self) -> tuple[Array, Array]:
        return np.array(self._state.pose), self._state.ego_covariance

    def _mean(self, keys: Keys) -> Array:
        return self._state.mean[self._rows(keys)]

    def _covariance(self, keys: Keys) -> Array:
        return self._state.covariance(self._rows(keys))

    def _rows(self, keys: Keys) -> Array:
        cells = self._state.cells
        sizes = ((2 * cells[key], 3 if isinstance(key, MotionKey) else 2) for key in keys)
        return np.array([row for start, size in sizes for row in range(start, start + size)])


def _cells(keys: Keys) -> list[Hashable]:
    """A motion takes a second cell, for its yaw."""
    yaws = [(key, "yaw") for key in keys if isinstance(key, MotionKey)]
    return [*keys, *yaws]
