"""Filters for the objects of a crowd, which would make the main state too large."""

from dataclasses import replace

import numpy as np

from ...calibration.process_noise import ProcessNoises
from ...estimator.protocol import Start
from ...maths.geometry import Array, between, compose, fit_rigid
from ...step_input import Observation
from ..joint import JointFilter
from .body import MOST_JOINT_POINTS

_CELLS_PER_FILTER = 64  # for objects: three for each, and one for each point; more is slower


class SideFilters:
    """Each has a copy of the ego that follows the main one. Their cost is linear in the objects."""

    def __init__(self, main: JointFilter, start: Start, noises: ProcessNoises) -> None:
        self._main, self._start, self._noises = main, start, noises
        self.filters: list[JointFilter] = []
        self._predicted = main.state.pose
        self._landmarks: dict[str, Array] = {}

    def share_out(self, observation: Observation) -> dict[JointFilter, Observation]:
        """Each filter's part of the scan. A new object goes to the first filter with room."""
        main, filters = self._main, [self._main, *self.filters]
        names = dict(observation.point_keys) | {box.object_id: "" for box in observation.boxes}
        if self._start.config.dense or (
            not self.filters and names.keys() <= main.objects.bodies.keys()
        ):
            return {main: observation}
        homes = {name: each for each in filters for name in each.objects.bodies}
        loads = {
            each: sum(3 + len(b.points) for b in each.objects.bodies.values()) for each in filters
        }
        rows_of = observation.rows_by_object()
        for name in names:
            if name not in homes:
                home = next((each for each in loads if loads[each] < _CELLS_PER_FILTER), None)
                home = homes[name] = home or self._new_filter()
                loads[home] = (
                    loads.get(home, 0) + 3 + min(len(rows_of.get(name, ())), MOST_JOINT_POINTS)
                )
        if not self.filters:
            return {main: observation}

        rows: dict[JointFilter, list[int]] = {each: [] for each in loads}
        rows[main] += range(len(observation.landmark_ids))
        for name, own in rows_of.items():
            rows[homes[name]] += own.values()
        return {
            each: observation.take(
                own, [b for b in observation.boxes if homes[b.object_id] is each]
            )
            for each, own in rows.items()
        }

    def before_update(self, observation: Observation) -> None:
        """Note where the main filter has the ego and the landmarks in view."""
        state = self._main.state
        names = [name for name in observation.landmark_ids if name in state.cells]
        self._predicted = state.pose
        self._landmarks = dict(
            zip(names, state.mean[state.rows(names)].reshape(-1, 2), strict=True)
        )

    def after_update(self) -> None:
        """Pass on the ego's correction, less what moved the landmarks too: a loop closure."""
        state = self._main.state
        names = [name for name in self._landmarks if name in state.cells]
        if len(names) < 2:
            return
        before = np.array([self._landmarks[name] for name in names])
        shift = fit_rigid(before, state.mean[state.rows(names)].reshape(-1, 2))
        correction = between(compose(shift, self._predicted), state.pose)
        for side in self.filters:
            side.state.mean[side.state.ego.rows] = compose(side.state.pose, correction)

    def follow(self) -> None:
        self.filters = [side for side in self.filters if side.objects.bodies]
        for side in self.filters:
            side.state.follow(self._main.state)
            side.state.tidy()

    def _new_filter(self) -> JointFilter:
        ego = self._main.state
        start = replace(
            self._start, pose=ego.pose, covariance=ego.ego_covariance, map=None, calibration=None
        )
        self.filters.append(JointFilter(start, self._noises))
        return self.filters[-1]
