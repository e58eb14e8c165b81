"""`estimator=ekf`: a right-invariant EKF with rigid-body objects, which finds out who is who."""

import math
from collections.abc import Mapping

import numpy as np

from ..calibration.process_noise import ProcessNoises
from ..config import Config
from ..data import Estimate
from ..errors import NumericalError
from ..estimator.protocol import Start
from ..maps.tree import Map
from ..maths.geometry import Array, Pose
from ..step_input import Motion, Observation
from .associator import Associator
from .joint import JointFilter
from .landmarks.crowding import Crowding
from .objects.side_filters import SideFilters


class InvariantEkf:
    """The first objects share the state of the ego and the map, and so help to hold the ego."""

    def __init__(self, start: Start) -> None:
        self._noises = ProcessNoises(start.config)
        self._main = JointFilter(start, self._noises)
        self._sides = SideFilters(self._main, start, self._noises)
        self._associator = Associator(self._main, start)
        self._crowding = Crowding(self._main.state, self._main.landmarks, start.drops)
        self._drops = start.drops
        self._t = math.nan
        self.identified: list[Observation] = []

    @property
    def config(self) -> Config:
        return self._noises.config

    @config.setter
    def config(self, config: Config) -> None:
        self._noises.config = config
        for each in self._filters():
            for body in each.objects.bodies.values():
                body.classify(body.class_id, self._noises)

    @property
    def size(self) -> int:
        return sum(each.state.size for each in self._filters())

    @property
    def consistency(self) -> float | None:
        return self._main.corrector.consistency

    @property
    def rejected(self) -> list[tuple[float, ...]]:
        return [place for each in self._filters() for place in each.corrector.rejected]

    @property
    def merged(self) -> Mapping[str, str]:
        return self._associator.merger.merged

    def step(self, motion: Motion, observation: Observation) -> None:
        dt = 0.0 if math.isnan(self._t) else observation.t - self._t
        self._t, self.identified = observation.t, []
        for each in self._filters():
            each.predict(motion, observation.t, dt, self.config)
        try:
            self._fuse(motion, observation)
        except (NumericalError, np.linalg.LinAlgError) as error:
            for each in self._filters():
                each.repair()
            raise NumericalError(str(error)) from error

    def estimate(self) -> Estimate:
        objects = self._main.objects.read_out()
        for side in self._sides.filters:
            objects += side.objects.read_out()
        return Estimate(
            self._t, np.array(self._main.state.pose), self._main.ego_covariance, objects
        )

    def place(self, pose: Pose, covariance: Array) -> None:
        self._sides.filters = []
        self._associator.forget_candidates()
        self._main.place(pose, covariance)

    def map(self) -> Map:
        snapshot, window = self._main.landmarks.snapshot(), self._crowding.window
        return (
            snapshot.extended(window.landmarks(), self._main.state.pose, self._main.ego_covariance)
            if window
            else snapshot
        )

    def _filters(self) -> list[JointFilter]:
        return [self._main, *self._sides.filters]

    def _fuse(self, motion: Motion, observation: Observation) -> None:
        """Name what has no name, update, and let what is left over earn its place."""
        main, associator, left = self._main, self._associator, None
        passing = None
        if self._crowding.applies(observation) and not self.config.dense:
            observation, passing = self._crowding.split(observation)
        vetted = bool(observation.loose) and not observation.named
        if associator.is_needed(observation):
            observation, left = associator.identify(motion, observation, self._filters())
        else:
            main.recall(observation.landmark_ids)
        self.identified.append(observation)
        self._update(observation, vetted)
        if left:
            associator.weigh_objects(observation, self._filters())
            self._adopt(left)
        if passing:
            self.identified.append(passing)
            self._crowding.follow(passing)
        audited = main.finish(observation)
        if left:
            associator.mend_map(audited)
        if self._sides.filters:
            self._sides.follow()

    def _update(self, observation: Observation, vetted: bool) -> None:
        main, sides = self._main, self._sides
        shares = sides.share_out(observation)
        if sides.filters:
            sides.before_update(observation)
        main.update(shares.pop(main), self.config, vetted)
        if sides.filters:
            sides.after_update()
        for side, share in shares.items():
            side.update(share, self.config)

    def _adopt(self, left: Observation) -> None:
        born, pasts = self._associator.adopt(left, self.config)
        self.identified.append(born)
        if not pasts:
            return
        room = self.config.max_objects - sum(len(each.objects.bodies) for each in self._filters())
        if len(pasts) > room:
            self._drops.add(
                "too_many_objects", "a new object exceeds max_objects", len(pasts) - max(room, 0)
            )
            pasts = dict(list(pasts.items())[: max(room, 0)])
            kept = [True] * len(born.landmark_ids) + [name in pasts for name, _ in born.point_keys]
            born = born.where(kept, [box for box in born.boxes if box.object_id in pasts])
        for each, share in self._sides.share_out(born).items():
            each.objects.adopt(share, pasts, self.config)
