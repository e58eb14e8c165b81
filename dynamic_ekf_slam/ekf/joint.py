"""One scan of the invariant filter over the ego, the landmarks and some objects."""

import math
from itertools import compress
from operator import not_

import numpy as np

from ..config import Config
from ..data import Motion, Observation, PointKey
from ..errors import NumericalError
from ..estimator.protocol import Start
from ..maths.geometry import Array, compose, transform
from ..maths.motion import propagate_floats
from .gating import GROSS, Suspects, find_suspects, weigh
from .gaussian import Gaussian
from .innovation import Innovation
from .landmark_health import LandmarkHealth, Verdict
from .landmarks import StaticMap
from .measurements import sight_boxes, sight_landmarks
from .objects import Objects
from .transition import Transition

_LOST_YAW_STD = 0.3


class JointFilter:
    def __init__(self, start: Start) -> None:
        self.state = Gaussian(start.pose, start.covariance, invariant=True)
        self.landmarks = StaticMap(self.state, start, start.config.dense)
        self.objects = Objects(self.state, start.drops)
        self.consistency: float | None = None
        self._health = LandmarkHealth()
        self._drops = start.drops

    def step(self, motion: Motion, dt: float, observation: Observation, config: Config) -> None:
        self.consistency = None
        self._health.scan += 1
        self.objects.expire(observation.t, config)
        self._predict(motion, dt, config)
        try:
            self._fuse(observation, config)
        except (NumericalError, np.linalg.LinAlgError) as error:
            self.state.repair()
            raise NumericalError(str(error)) from error

    def _predict(self, motion: Motion, dt: float, config: Config) -> None:
        state, transition = self.state, Transition()
        state.lead()
        transition.move(state.ego, *propagate_floats(state.pose, *motion))
        self.objects.coast(transition, dt, config)
        state.predict(transition)
        self.objects.note_prediction()

    def _fuse(self, observation: Observation, config: Config) -> None:
        observation = self.landmarks.recall(observation)
        is_known = [key in self.state.cells for key in observation.keys]
        known = observation if all(is_known) else observation.where(is_known)

        failed_points = self._update_points(known, config)
        if self.objects.bodies or observation.point_keys or observation.boxes:
            boxes, failed_boxes = self._update_boxes(observation, config)
            sighted, failed = known.point_keys + boxes, failed_points + failed_boxes
            doubted = self.objects.review(observation.t, sighted, failed, config)
            if failed or observation.boxes or known is not observation:
                self.objects.grow(observation, doubted, config)
            self.objects.maintain(observation, config)
        if known is not observation:
            self._start_landmarks(observation, is_known)
        self.landmarks.end_scan()
        self.state.tidy()

    def _update_points(
        self, known: Observation, config: Config, may_loosen: bool = True
    ) -> list[PointKey]:
        """Correct with every known landmark and object point. Returns the points that failed."""
        ids, keys = known.landmark_ids, known.point_keys
        if not ids and not keys:
            return []
        index = np.array([self.state.cells[key] for key in known.keys])
        if keys:
            innovation = self.objects.sight(known, index)
        else:
            innovation = sight_landmarks(self.state, index, known.positions, known.noise)
        suspects = self._examine(innovation, 2, config)
        if suspects is None:
            self._health.confirm(ids)
            self.state.correct(innovation)
            return []

        verdict = self._health.judge(ids, suspects, self.state.mean.view(complex)[index])
        if verdict.lost and may_loosen:
            self._loosen_ego(verdict, suspects, known.positions)
            return self._update_points(known, config, may_loosen=False)
        of_points = (suspects.index >= len(ids)) & (suspects.excess > GROSS)
        self._correct_despite(innovation, suspects, verdict.dropped | of_points, verdict.trusted)
        for name in verdict.evicted:
            if self.landmarks.evict(name):
                self._health.evicted(name)
                self._drops.add("landmark_evicted", f"{name!r} keeps disagreeing with the others")
        return [keys[row - len(ids)] for row in suspects.index.tolist() if row >= len(ids)]

    def _update_boxes(
        self, observation: Observation, config: Config
    ) -> tuple[list[PointKey], list[PointKey]]:
        """Correct with the boxes of known objects. Returns those used, and those that failed."""
        bodies = self.objects.bodies
        boxes = [
            b for b in observation.boxes if b.object_id in bodies and bodies[b.object_id].boxed
        ]
        if not boxes:
            return [], []
        variables = [bodies[box.object_id].variable for box in boxes]
        innovation, flipped = sight_boxes(self.state, boxes, variables)
        failing = []
        if suspects := self._examine(innovation, 3, config):
            self._correct_despite(innovation, suspects, suspects.excess > GROSS)
            failing = suspects.index.tolist()
        else:
            self.state.correct(innovation)
        for i, box in enumerate(boxes):
            if i not in failing:
                bodies[box.object_id].note_box(box, flipped[i])
        keys = [(box.object_id, "") for box in boxes]
        return keys, [keys[i] for i in failing]

    def _examine(self, innovation: Innovation, size: int, config: Config) -> Suspects | None:
        whitened = innovation.whitened
        self.consistency = float(whitened.dot(whitened)) / len(whitened)
        return find_suspects(innovation, size) if config.reject_outliers else None

    def _correct_despite(
        self,
        innovation: Innovation,
        suspects: Suspects,
        dropped: Array,
        trusted: Array | None = None,
    ) -> None:
        self._drops.add("outlier", "a detection disagrees with the others", dropped.sum())
        if weighed := weigh(innovation, suspects, dropped, trusted):
            self.state.correct(weighed)

    def _loosen_ego(self, verdict: Verdict, suspects: Suspects, seen: Array) -> None:
        """The landmarks agree that the ego is not where it thinks: let them place it."""
        self._drops.add("odometry_overruled", "the landmarks agree that the odometry has slipped")
        miss = float(np.linalg.norm(suspects.residuals[verdict.trusted], axis=1).max())
        reach = float(np.linalg.norm(seen[suspects.index[verdict.trusted]], axis=1).min())
        yaw_std = min(_LOST_YAW_STD, miss / max(reach, 1e-3))
        slip = np.diag([miss**2, miss**2, yaw_std**2])
        self.state.transform(
            self.state.ego.rows,
            np.array(compose(verdict.correction, self.state.pose)),
            np.eye(3),
            slip,
        )

    def _start_landmarks(self, observation: Observation, is_known: list[bool]) -> None:
        ids, health = observation.landmark_ids, self._health
        rows = [
            row
            for row in compress(range(len(ids)), map(not_, is_known))
            if not (health.is_on_probation(ids[row]) and self._still_moves(observation, row))
        ]
        health.started(self.landmarks.add(observation, rows))

    def _still_moves(self, observation: Observation, row: int) -> bool:
        name, std = observation.landmark_ids[row], math.sqrt(observation.covariances[row].trace())
        position = complex(*transform(self.state.pose, observation.positions[row]))
        if self._health.has_come_to_rest(name, observation.t, position, std):
            return False
        self._drops.add("moving_landmark", f"{name!r} is kept out of the map until it rests")
        return True
