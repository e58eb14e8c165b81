"""Lets a back end that needs ids take detections without them."""

from collections import deque
from dataclasses import replace
from statistics import median

from ..config import Config
from ..data import Estimate
from ..ekf.invariant import InvariantEkf
from ..estimator.drops import Drops
from ..estimator.protocol import EstimatorFactory, Start, Verdict
from ..input.admission import ObjectLimits
from ..input.capacity import within_capacity
from ..input.ordering import merged
from ..maps.tree import Map
from ..maths.geometry import Array, Pose, as_pose
from ..step_input import LANDMARK, Motion, Observation

_MISFIT = 20.0  # χ² for each degree of freedom


class Paired:
    """From the first unlabelled detection on, the default filter runs beside it to give names."""

    def __init__(self, factory: EstimatorFactory, start: Start) -> None:
        self._start = start
        self._inner = factory(start)
        self._limits = ObjectLimits(
            start.config, start.drops
        )  # for the objects that get their names here
        self._namer: InvariantEkf | None = None
        self.identified: list[Observation] = []
        self.rejected: list[tuple[float, ...]] = []
        self._misfits: deque[float] = deque(maxlen=15)
        self.merged: dict[str, str] = {}

    @property
    def config(self) -> Config:
        return self._inner.config

    @config.setter
    def config(self, config: Config) -> None:
        self._inner.config = config
        if self._namer:
            self._namer.config = config

    @property
    def size(self) -> int:
        return self._inner.size

    @property
    def consistency(self) -> float | None:
        return self._inner.consistency

    @property
    def verdict(self) -> Verdict:
        """These back ends keep no rivals, so only their misfit shows that they are lost."""
        own = Verdict(any(each.landmark_ids for each in self.identified))
        verdict = self._namer.verdict if self._namer else own
        if len(self._misfits) > 2 and median(self._misfits) > _MISFIT:
            return verdict._replace(contradicts_map=True)
        return verdict

    def step(self, motion: Motion, observation: Observation) -> None:
        if not self._namer and observation.has_unassociated:
            observation = self._first_of_each_id(observation)
            if observation.has_unassociated:
                self._namer = self._new_namer()
        if self._namer:
            self._namer.step(motion, observation)
            observation = merged(self._namer.identified)[0]
        observation = observation.with_submaps_as_points()
        observation = within_capacity(
            self._limits.admit(observation) if self._namer else observation,
            self.config,
            self._start.drops,
        )
        self.identified = [observation]
        self._inner.step(motion, observation)
        if (misfit := self._inner.consistency) is not None:
            self._misfits.append(misfit)

    def estimate(self) -> Estimate:
        return self._inner.estimate()

    def place(self, pose: Pose, covariance: Array) -> None:
        self._inner.place(pose, covariance)
        if self._namer:
            self._namer.place(pose, covariance)

    def map(self) -> Map:
        if self.config.localization and self._start.map:
            return self._start.map
        return self._inner.map()

    def _new_namer(self) -> InvariantEkf:
        start = replace(self._start, config=self.config, drops=Drops())
        if self.identified:
            now = self._inner.estimate()
            start = replace(
                start, pose=as_pose(now.pose), covariance=now.covariance, map=self.map()
            )
        return InvariantEkf(start)

    def _first_of_each_id(self, observation: Observation) -> Observation:
        """A repeated id alone is not worth a second filter."""
        unassociated = observation.unassociated
        if not unassociated or not all(
            each.kind == LANDMARK and each.label for each in unassociated
        ):
            return observation
        rows = {
            each.label: row
            for row, each in reversed(list(enumerate(unassociated, observation.named)))
        }
        detail = f"the scan at t={observation.t} has the id {unassociated[0].label!r} twice"
        self._start.drops.add("repeated_id", detail, len(unassociated) - len(rows))
        return observation.renamed({row: name for name, row in rows.items()}, observation.boxes)
