"""`estimator=ekf`: a right-invariant EKF with rigid-body objects, robust to wrong detections."""

import math
from dataclasses import replace

import numpy as np

from ..data import Estimate, Motion, Observation
from ..errors import NumericalError
from ..estimator.protocol import Start
from ..maps.tree import Map
from ..maths.geometry import Array, Pose, between, compose, fit_rigid
from .joint import JointFilter

_CELLS_PER_FILTER = 128  # for objects: three for each, and one for each point


class InvariantEkf:
    """The first objects share the state of the ego and the map, and so help to hold the ego.

    A crowd would make that state too large, so further objects go into side filters, each with a
    copy of the ego that follows the main one. Their cost is linear in the number of objects.
    """

    def __init__(self, start: Start) -> None:
        self.config = start.config
        self._start = start
        self._main = JointFilter(start)
        self._sides: list[JointFilter] = []
        self._t = math.nan

    @property
    def size(self) -> int:
        return sum(each.state.size for each in (self._main, *self._sides))

    @property
    def consistency(self) -> float | None:
        return self._main.consistency

    def step(self, motion: Motion, observation: Observation) -> None:
        dt = 0.0 if math.isnan(self._t) else observation.t - self._t
        self._t = observation.t
        bodies = self._main.objects.bodies
        if self.config.dense or (
            not self._sides
            and not observation.boxes
            and dict(observation.point_keys).keys() <= bodies.keys()
        ):
            self._main.step(motion, dt, observation, self.config)
            return

        shares, failure = self._share_out(observation), None
        before = self._main.state.pose, self._in_view(observation)
        for each, share in shares.items():
            try:
                each.step(motion, dt, share, self.config)
                if each is not self._main:
                    each.state.follow(self._main.state)
                elif self._sides:
                    motion = Motion(self._step_among(*before) or motion.step, motion.noise)
            except NumericalError as error:
                failure = error
        self._sides = [side for side in self._sides if side.objects.bodies]
        if failure:
            raise failure

    def estimate(self) -> Estimate:
        state = self._main.state
        objects = self._main.objects.read_out()
        for side in self._sides:
            objects += side.objects.read_out()
        return Estimate(self._t, state.mean[state.ego.rows].copy(), state.ego_covariance, objects)

    def place(self, pose: Pose, covariance: Array) -> None:
        self._sides = []
        self._main.objects.clear()
        self._main.state.place_ego(pose, covariance)

    def map(self) -> Map:
        return self._main.landmarks.snapshot()

    def _in_view(self, observation: Observation) -> dict[str, Array]:
        state = self._main.state
        names = [name for name in observation.landmark_ids if name in state.cells]
        return dict(zip(names, state.mean[state.rows(names)].reshape(-1, 2), strict=True))

    def _step_among(self, start: Pose, landmarks: dict[str, Array]) -> Pose | None:
        """The ego's corrected step, less what moved the landmarks around it too: a loop closure."""
        state = self._main.state
        names = [name for name in landmarks if name in state.cells]
        if len(names) < 2:
            return None
        now = state.mean[state.rows(names)].reshape(-1, 2)
        shift = fit_rigid(np.array([landmarks[name] for name in names]), now)
        return between(compose(shift, start), state.pose)

    def _share_out(self, observation: Observation) -> dict[JointFilter, Observation]:
        """Each filter's part of the scan. A new object goes to the first filter with room."""
        filters = [self._main, *self._sides]
        homes = {name: each for each in filters for name in each.objects.bodies}
        loads = {
            each: sum(3 + len(body.points) for body in each.objects.bodies.values())
            for each in filters
        }
        rows_of = observation.rows_by_object()
        for name in (*rows_of, *(box.object_id for box in observation.boxes)):
            if name not in homes:
                home = next((each for each in loads if loads[each] < _CELLS_PER_FILTER), None)
                home = homes[name] = home or self._new_side()
                loads[home] = loads.get(home, 0) + 3 + len(rows_of.get(name, ()))

        owners = [self._main] * len(observation.landmark_ids)
        owners += [homes[name] for name, _ in observation.point_keys]
        return {
            each: observation.where(
                [owner is each for owner in owners],
                [box for box in observation.boxes if homes[box.object_id] is each],
            )
            for each in loads
        }

    def _new_side(self) -> JointFilter:
        ego = self._main.state
        start = replace(self._start, pose=ego.pose, covariance=ego.ego_covariance, map=None)
        self._sides.append(JointFilter(start))
        return self._sides[-1]
