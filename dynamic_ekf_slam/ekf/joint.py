"""One scan of the invariant filter over the ego, the landmarks and some objects."""

import math
from itertools import compress, repeat
from operator import not_

import numpy as np

from ..config import Config
from ..data import Motion, Observation, PointKey
from ..errors import NumericalError
from ..estimator import Start
from ..geometry import Array, compose, transform
from .gating import GROSS, Suspects, find_suspects, weigh
from .gaussian import EGO, Gaussian, Innovation
from .health import LandmarkHealth, Verdict
from .objects import Objects
from .static import StaticMap
from .steps import sightings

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
        self.objects.propagate(motion, observation.t, dt, config)
        try:
            self._fuse(observation, config)
        except (NumericalError, np.linalg.LinAlgError) as error:
            self.state.repair()
            raise NumericalError(str(error)) from error

    def _fuse(self, observation: Observation, config: Config) -> None:
        observation = self.landmarks.recall(observation)
        keys = observation.landmark_ids + observation.point_keys
        cells = list(map(self.state.cells.get, keys, repeat(0)))  # zero for what is new
        known = observation if all(cells) else observation.where(cells)
        failed = self._update_points(known, list(filter(None, cells)), config)

        if self.objects.bodies or observation.point_keys or observation.boxes:
            sighted = known.point_keys
            if observation.boxes:
                boxes, failed_boxes = self._update_boxes(observation, config)
                sighted, failed = sighted + boxes, failed + failed_boxes
            doubted = self.objects.review(observation.t, sighted, failed, config)
            if failed or observation.boxes or len(known.point_keys) < len(observation.point_keys):
                self.objects.grow(observation, doubted, config)
            self.objects.maintain(observation, config)
        if len(known.landmark_ids) < len(observation.landmark_ids):
            self._start_landmarks(observation, cells)
        self.landmarks.end_scan()
        self.state.tidy()

    def _update_points(
        self, known: Observation, cells: list[int], config: Config, may_loosen: bool = True
    ) -> list[PointKey]:
        """Correct with every known landmark and object point. Returns the points that failed."""
        if not cells:
            return []
        ids, keys, index = known.landmark_ids, known.point_keys, np.fromiter(cells, np.intp)
        noise, bodies = known.variance or known.covariances, len(self.objects.bodies) if keys else 0
        frames = [0] * len(ids) + self.objects.frames(keys) if keys else ()
        innovation = sightings(self.state, index, known.positions, noise, frames, bodies)
        suspects = self._examine(innovation, 2, config)
        if suspects is None:
            self._health.confirm(ids)
            self.state.correct(innovation)
            return []

        verdict = self._health.judge(ids, suspects, self.state.mean.view(complex)[index])
        if verdict.lost and may_loosen:
            self._loosen_ego(verdict, suspects, known.positions)
            return self._update_points(known, cells, config, may_loosen=False)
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
        innovation, flipped = self.objects.box_innovation(boxes)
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
            EGO, np.array(compose(verdict.correction, self.state.pose)), np.eye(3), slip
        )

    def _start_landmarks(self, observation: Observation, cells: list[int]) -> None:
        ids, health = observation.landmark_ids, self._health
        rows = [
            row
            for row in compress(range(len(ids)), map(not_, cells))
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
