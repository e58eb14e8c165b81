"""`estimator=batch`: the whole log in one cost, started from the default filter's estimate."""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from typing import Protocol

import numpy as np
from scipy import sparse

from ..calibration.self_calibration import SelfCalibration
from ..config import Config
from ..data import Estimate
from ..estimator.drops import Drops
from ..estimator.faults import Faults
from ..estimator.protocol import Identifying, Start, Verdict
from ..maps.poses_as_points import with_points, with_poses
from ..maps.tree import Map, MapBlock
from ..maths.geometry import Array, Pose, as_pose, compose, transform
from ..maths.linalg import square
from ..step_input import STILL, Motion, Observation
from .account import Account, Step
from .cost import Loss, RunningCost
from .labelling import Labels
from .path import Path
from .receivers import Receivers
from .shapes import BodyPoints
from .solver import group_covariances
from .static_graph import StaticGraph
from .ties import CONSTANT_TWIST
from .track import Track
from .tracks import Tracks
from .windowed import configured_loss

_OUTLIER_CHI2 = 300.0  # only gross errors: on clean data the result is the least-squares optimum


class _Filter(Identifying, Protocol):
    @property
    def faults(self) -> Faults:
        """As the best hypothesis has them."""


class Batch:
    """Until `hindsight` is called it records the input, and answers as the filter does."""

    def __init__(self, online: Callable[[Start], _Filter], start: Start) -> None:
        self._calibration = start.calibration or SelfCalibration(start.config)
        self._start = start
        self._filter = online(replace(start, calibration=self._calibration, keeps_faults=True))
        self._steps: list[Step] = []
        self._labels = Labels()
        self._belief = start.pose, start.covariance
        self._placement: tuple[Pose, Array] | None = None
        self._map: Map | None = None
        self.chi2: float | None = None

    @property
    def config(self) -> Config:
        return self._filter.config

    @config.setter
    def config(self, config: Config) -> None:
        self._filter.config = config

    @property
    def size(self) -> int:
        return self._filter.size

    @property
    def consistency(self) -> float | None:
        return self._filter.consistency

    @property
    def identified(self) -> list[Observation]:
        return self._filter.identified

    @property
    def rejected(self) -> list[tuple[float, ...]]:
        return self._filter.rejected

    @property
    def verdict(self) -> Verdict:
        return self._filter.verdict

    @property
    def merged(self) -> Mapping[str, str]:
        return self._filter.merged

    @property
    def motion(self) -> Motion:
        return self._filter.motion

    def submap_poses(self) -> Mapping[int, Pose]:
        return self._filter.submap_poses()

    def spread_from(self, submap: int) -> Array:
        return self._filter.spread_from(submap)

    def step(self, motion: Motion, observation: Observation) -> None:
        applied = self._calibration.sensors.of(observation).errors
        matches = observation.matches
        pose, covariance = self._placement or self._belief
        std = math.sqrt(abs(covariance[:2, :2].trace()) + motion.noise[0] + motion.noise[3])
        prediction = compose(pose, motion.step), std
        try:
            self._filter.step(motion, observation)
        finally:
            estimate = self.estimate()
            self._labels.note(observation, self.identified, estimate)
            pose = as_pose(estimate.pose)
            self._belief = pose, estimate.covariance
            for part in self._filter.identified or [observation.take([], ())]:
                step = Step(
                    motion, part, *prediction, pose, self._placement, applied, matches, self.motion
                )
                self._steps.append(step)
                motion, matches, self._placement = STILL, None, None
            self._placement = self._map = None

    def estimate(self) -> Estimate:
        return self._filter.estimate()

    def place(self, pose: Pose, covariance: Array, motion: Motion = STILL) -> None:
        self._filter.place(pose, covariance, motion)
        self._placement = pose, covariance

    def map(self) -> Map:
        return self._map or self._filter.map()

    def hindsight(self) -> list[Estimate]:
        loss = configured_loss(self.config, _OUTLIER_CHI2)
        cost = RunningCost(Loss("huber", 10.0) if loss.kind == "dcs" else loss)
        prior = self._start.map and with_points(self._start.map)
        account = Account(self._steps, self._start, self._filter.faults, self._calibration.sensors)
        pose, spread = account.start
        start = replace(self._start, pose=pose, covariance=spread, drops=Drops(), map=prior)
        static = StaticGraph(cost, start)
        scans = self._build(static, account)
        # A loss that levels off gives up on what the first guess misses, so it comes second.
        cost.minimise(30, 1e-4)
        cost.loss = loss
        cost.minimise(50, 1e-8)
        self.chi2 = cost.total(robust=False)

        covariance = _Marginals(cost, static, scans)
        if len(names := list(static.last_seen)) <= self.config.graph_landmarks:
            self._map = static.map()
        else:
            alone = (MapBlock.unconditional((n,), cost.values([n]), covariance([n])) for n in names)
            self._map = Map.of_roots([*alone, *static.outside])
        self._map = with_poses(self._map)
        estimates = [
            Estimate(
                t,
                cost.values([ego]),
                covariance([ego]),
                [each.report(t, covariance(each.reported_names()), self.config) for each in tracks],
            )
            for ego, (t, tracks) in scans.items()
        ]
        return self._labels.cleaned(estimates)

    def _build(self, static: StaticGraph, account: Account) -> dict[int, tuple[float, list[Track]]]:
        """Add every term. Returns, for each scan's ego pose, its time and the objects then."""
        tracks = Tracks(static.cost, BodyPoints, (CONSTANT_TWIST,))
        learns = self.config.self_calibration and account.has_positions
        path = Path(
            static, self._calibration.odometry.errors if learns else None, account.is_lidar_alone
        )
        receivers = Receivers(static, self._calibration.sensors, self.config)
        landmarks = self._filter.map().landmarks()
        mapped = dict(zip(landmarks.ids, landmarks.positions, strict=True))
        scans: dict[int, tuple[float, list[Track]]] = {}
        for step in account.steps:
            observation = step.observation.merged(self._filter.merged)
            if step.placement:
                tracks.live.clear()
            path.follow(step)
            receivers.follow(step)
            if observation.position and account.is_by_course:
                path.head_along_course(observation.position.mount.real)
            known, new = static.split(observation)
            static.sight(known.landmark_ids, known.positions, known.covariances)
            if new.landmark_ids:
                seen = zip(new.landmark_ids, transform(step.pose, new.positions), strict=True)
                guess = np.array([mapped.get(name, position) for name, position in seen])
                static.augment(new.landmark_ids, new.positions, new.covariances, guess)
            tracks.expire(observation, self.config)
            tracks.sight(static.ego, observation, self.config)
            scans[static.ego] = observation.t, [each.frozen() for each in tracks.live.values()]
        return scans


class _Marginals:
    """The covariance of variables that belong to one scan, or of one landmark."""

    def __init__(
        self, cost: RunningCost, static: StaticGraph, scans: dict[int, tuple[float, list[Track]]]
    ) -> None:
        hessian = cost.normal_equations()[0]
        # A variable is eliminated with the last ego pose that it shares a term with.
        owner = np.zeros(cost.size, dtype=int)
        for ego in range(1, static.ego + 1):
            owner[cost.columns([ego])] = ego
        pattern = sparse.coo_matrix(hessian)  # with its stored zeros, which the elimination follows
        rows, columns = pattern.row, pattern.col
        last = owner.copy()
        linked = owner[rows] == 0
        np.maximum.at(last, rows[linked], owner[columns[linked]])
        for _, tracks in scans.values():
            for track in tracks:
                last[cost.columns(track.reported_names())] = track.states[-1].ego
        order = np.argsort(last, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(last[order])) + 1)
        self._cost = cost
        self._blocks = group_covariances(hessian, groups)
        self._group, self._place = np.empty((2, cost.size), dtype=int)
        for index, group in enumerate(groups):
            self._group[group], self._place[group] = index, np.arange(len(group))

    def __call__(self, names: list[Hashable]) -> Array:
        columns = self._cost.columns(names)
        return square(self._blocks[self._group[columns[0]]], self._place[columns])
