"""Filters for the objects of a crowd, which would make the main state too large."""

from collections.abc import Hashable

import numpy as np

from ...calibration.process_noise import ProcessNoises
from ...estimator.protocol import Start
from ...maths.geometry import Pose, as_points, between, compose, fit_rigid
from ...maths.motion import propagate_floats
from ...step_input import Motion, Observation
from ..landmarks.static_map import StaticMap
from ..state.gaussian import Gaussian
from .body import MOST_JOINT_POINTS
from .object_filter import ObjectFilter

_CELLS_PER_FILTER = 64  # for objects: three for each, and one for each point; more is slower


class SideFilters:
    """Each has a copy of the ego that follows the main one. Their cost is linear in the objects."""

    def __init__(self, main: ObjectFilter, start: Start, noises: ProcessNoises) -> None:
        self._main, self._start, self._noises = main, start, noises
        self.filters: list[ObjectFilter] = []
        self._predicted = main.state.pose
        self._landmarks: dict[Hashable, complex] = {}

    def share_out(self, observation: Observation) -> dict[ObjectFilter, Observation]:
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

        rows: dict[ObjectFilter, list[int]] = {each: [] for each in loads}
        for name, own in rows_of.items():
            rows[homes[name]] += own.values()
        return {
            each: observation.take(
                own, [b for b in observation.boxes if homes[b.object_id] is each]
            )
            for each, own in rows.items()
        }

    def predict(self, motion: Motion, landmarks: StaticMap) -> None:
        """Move each ego, and note where the main filter has its own and the landmarks."""
        if not self.filters:
            return
        for state in (side.state for side in self.filters):
            pose, *matrices = propagate_floats(state.pose, motion.step, motion.noise)
            state.transform(state.ego.rows, np.array(pose), *np.reshape(matrices, (2, 3, 3)))
        keys, self._predicted = landmarks.live(), self._main.state.pose
        self._landmarks = dict(zip(keys, landmarks.places(keys).tolist(), strict=True))

    def pass_on_correction(self) -> None:
        """The ego's, less what moved the landmarks too: a loop closure."""
        state, before, self._landmarks = self._main.state, self._landmarks, {}
        if len(keys := [key for key in before if key in state.cells]) < 2:
            return
        places = np.array([before[key] for key in keys])
        shift = fit_rigid(as_points(places), as_points(state.points(state.cells_of(keys))))
        correction = between(compose(shift, self._predicted), state.pose)
        for side in self.filters:
            side.state.mean[side.state.ego.rows] = compose(side.state.pose, correction)

    def carry(self, before: Pose, after: Pose) -> None:
        """The main ego has leapt, and the objects go with it."""
        self._landmarks = {}
        for side in self.filters:
            pose = compose(after, between(before, side.state.pose))
            side.objects.move_to(Gaussian(pose, self._main.state.ego_covariance, invariant=True))

    def follow(self) -> None:
        self.filters = [side for side in self.filters if side.objects.bodies]
        for side in self.filters:
            side.state.follow(self._main.state)
            side.state.tidy()

    def _new_filter(self) -> ObjectFilter:
        ego = self._main.state
        state = Gaussian(ego.pose, ego.ego_covariance, invariant=True)
        self.filters.append(ObjectFilter(state, self._start.drops, self._noises))
        return self.filters[-1]
