"""Lets a back end that knows only named points take detections without ids, and a lidar."""

from collections.abc import Mapping
from dataclasses import replace

from ..association.integrity import Cusum
from ..config import Config
from ..data import Estimate
from ..ekf.invariant import InvariantEkf
from ..estimator.drops import Drops
from ..estimator.protocol import MAP, EstimatorFactory, Start, Verdict
from ..input.admission import ObjectLimits
from ..input.capacity import within_capacity
from ..input.ordering import merged
from ..maps.poses_as_points import with_points, with_poses
from ..maps.tree import Map
from ..maths.geometry import Array, Pose, as_pose
from ..step_input import LANDMARK, STILL, Motion, Observation

_MISFIT, _FOR_A_SCAN = 20.0, 3.0  # χ² for each degree of freedom; and log-odds, for one beyond it


class Paired:
    """From the first such reading on, the default filter runs beside it, to name and to match."""

    def __init__(self, factory: EstimatorFactory, start: Start) -> None:
        self._start = start
        self._inner = factory(replace(start, map=start.map and with_points(start.map)))
        self._limits = ObjectLimits(
            start.config, start.drops
        )  # for the objects that get their names here
        self._namer: InvariantEkf | None = None
        self.identified: list[Observation] = []
        self.rejected: list[tuple[float, ...]] = []
        self._misfit, self.motion = Cusum(), STILL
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
        return verdict._replace(contradicts=MAP) if self._misfit.is_lost else verdict

    def submap_poses(self) -> Mapping[int, Pose]:
        return self._namer.submap_poses() if self._namer else self.map().submap_poses()

    def spread_from(self, submap: int) -> Array:
        return self._namer.spread_from(submap) if self._namer else self.estimate().covariance

    def step(self, motion: Motion, observation: Observation) -> None:
        if not self._namer and observation.has_unassociated:
            observation = self._first_of_each_id(observation)
        if not self._namer and (observation.has_unassociated or observation.matches):
            self._namer = self._new_namer()
        if self._namer:
            self._namer.step(motion, observation)
            motion, observation = self._namer.motion, merged(self._namer.identified)[0]
            observation = self._limits.admit(observation)
        observation = within_capacity(observation, self.config, self._start.drops)
        self.motion, self.identified = motion, [observation]
        self._inner.step(motion, observation)
        if (misfit := self._inner.consistency) is not None:
            self._misfit = self._misfit.after(_FOR_A_SCAN if misfit > _MISFIT else -_FOR_A_SCAN)

    def estimate(self) -> Estimate:
        return self._inner.estimate()

    def place(self, pose: Pose, covariance: Array, motion: Motion = STILL) -> None:
        self._inner.place(pose, covariance)
        if self._namer:
            self._namer.place(pose, covariance, motion)

    def map(self) -> Map:
        if self.config.localization and self._start.map:
            return self._start.map
        return with_poses(self._inner.map())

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
