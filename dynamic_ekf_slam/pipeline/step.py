"""Fuses what was observed at one time: the front ends, relocalisation, and the estimator."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..calibration.self_calibration import SelfCalibration
from ..config import Config
from ..data import LOST, Estimate, Landmarks, LaserScan
from ..errors import NumericalError
from ..estimator.drops import Drops
from ..estimator.protocol import Identifying, Offline, Start
from ..input.admission import ObjectLimits
from ..input.free_motion import FreeMotion
from ..input.odometry import OdometryBuffer
from ..input.preparation import Preparation
from ..lidar.beams import half_sweep
from ..lidar.final_path import FinalPath
from ..lidar.front_end import LaserFrontEnd
from ..maps.tree import Map
from ..maths.geometry import IDENTITY, Array, Pose, as_pose, compose, transform
from ..step_input import STILL, Motion, Observation
from .heights import Heights
from .relocalisation import Relocaliser
from .tracking import AMBIGUOUS, NOT_FOUND, Tracking


@dataclass
class Setup:
    """What outlasts a reset."""

    factory: Callable[[Start], Identifying]
    by_sensor: bool  # the estimator calibrates each sensor itself
    prior_map: Map | None
    prior_landmarks: Landmarks | None
    drops: Drops
    records_path: bool = False


class Stages:
    def __init__(self, config: Config, setup: Setup) -> None:
        self._config, self._setup = config, setup
        self._drops, self._prior_map = setup.drops, setup.prior_map
        self.calibration = SelfCalibration(config)
        self.odometry = OdometryBuffer(config, setup.drops, self.calibration)
        self.tracking = Tracking()
        self.free = FreeMotion()
        self.estimator: Identifying | None = None
        self.laser: LaserFrontEnd | None = None
        self.consistency: deque[float] = deque(maxlen=100)
        self._limits = ObjectLimits(config, setup.drops)
        self._relocaliser = None
        if (known := setup.prior_landmarks) and known.ids:
            self._relocaliser = Relocaliser(known, self._start(IDENTITY, np.eye(3)))
        self._preparation = Preparation(self.calibration.sensors, setup.drops, setup.by_sensor)
        self._heights = Heights(setup.prior_map.heights if setup.prior_map else {})
        self._sighted: list[Observation] = []
        self._last: Estimate | None = None
        self._placement: tuple[Pose, Array] | None = None

    def reconfigure(self, config: Config) -> None:
        self._config = self._limits.config = config
        self.calibration.reconfigure(config)
        self.odometry.forget_ahead()
        if self.estimator:
            self.estimator.config = config

    @property
    def is_localised(self) -> bool:
        return self._relocaliser is None

    def warnings(self) -> dict[str, str]:
        hint = self.tracking.hint
        if self._relocaliser:
            hint = AMBIGUOUS if self._is_ambiguous else NOT_FOUND
        return {LOST: hint} if hint else self.calibration.warnings()

    def set_pose(self, pose: Pose, covariance: Array) -> None:
        if self.odometry:
            self.odometry.advance(self.odometry.newest)
        if self._prior_map is None and not self._preparation.has_driven:
            # The pose says where the whole map lies, so that starts anew.
            self.estimator = self.laser = None
        if self.laser:
            self.laser.remember(*self.belief())
        self.tracking.placed(self.odometry.newest)
        self._place(pose, covariance)
        if self.laser:
            self.laser.placed(is_verified=False)

    def map(self) -> Map:
        if self.estimator and not self._config.localization:
            snapshot = self.estimator.map()
            submaps = (
                self.laser.mapper.snapshot() if self.laser else (self._prior_map or Map()).submaps
            )
            self._heights.prune(snapshot.names())
            return replace(snapshot, heights=self._heights.of_landmarks(), submaps=submaps)
        return self._prior_map or Map()

    def sightings(self) -> tuple[Array, Array]:
        """The last scan's detections (k, 2) in `map`: those used, and the rest."""

        def places(observations: list[Observation]) -> set[tuple[float, ...]]:
            points = [tuple(p) for each in observations for p in each.positions.tolist()]
            return {*points, *(box.pose[:2] for each in observations for box in each.boxes)}

        if not (self.estimator and self._last):
            return np.empty((0, 2)), np.empty((0, 2))
        seen = places(self._sighted)
        used = seen & places(self.estimator.identified) - set(self.estimator.rejected)
        pose = as_pose(self._last.pose)
        return transform(pose, np.reshape(list(used), (-1, 2))), transform(
            pose, np.reshape(list(seen - used), (-1, 2))
        )

    def _motion(self, t: float) -> Motion:
        motion = self.odometry.advance(t)
        if self._config.motion == "free":
            return self.free.advance(t, self.laser.twist if self.laser else None)
        return STILL if self._config.motion == "fixed" else motion

    def fuse(self, t: float, observations: list[Observation]) -> Estimate | None:
        """None until the robot is localised, and for a time that has had its estimate."""
        motion = self._motion(t)
        self._sighted = []
        if scans := [each.laser for each in observations if each.laser]:
            self._fuse_lasers(motion, scans)
            observations, motion = [each for each in observations if not each.laser], STILL
        elif self.laser:
            motion = self.laser.passing(t, motion)
        if scans_seen := [each for each in observations if not each.position]:
            self._fuse_observations(motion, scans_seen)
            motion = STILL
        for observation in (each for each in observations if each.position):
            self._step(motion, observation)
            motion = STILL
            if self.laser:
                self.laser.mapper.note_moved()
        if self.estimator is None:
            return None
        previous, self._last, self._placement = self._last, self.estimator.estimate(), None
        self._last.tracking = self.tracking.at(t)
        if self._config.motion == "free":
            self.free.follow(self._last)
        self._heights.raise_objects(self._last)
        if (consistency := self.estimator.consistency) is not None:
            self.consistency.append(consistency)
        return None if previous and previous.t == t else self._last

    def _fuse_lasers(self, motion: Motion, scans: list[LaserScan]) -> None:
        if self.laser is None:
            self.laser = LaserFrontEnd(self._config, self._drops, self._prior_map)
            self.laser.mapper.path = FinalPath() if self._setup.records_path else None
        laser, pose = self.laser, self.belief()[0]
        for scan in scans:
            twist = self.odometry.twist_at(scan.t + half_sweep(scan))
            motion = laser.match(scan, motion, twist if self._config.motion == "odometry" else None)
            pose = compose(pose, motion.step)
            if found := laser.search(None if self._relocaliser else self.map):
                self._place(*found)
                laser.placed(is_verified=True)
                pose, motion = found[0], STILL
            observation = laser.observation(None if self._relocaliser else pose, self.map)
            self._fuse_observations(motion, [observation])
            motion = STILL

    def _fuse_observations(self, motion: Motion, observations: list[Observation]) -> None:
        prepared = self._preparation.prepared(motion, observations)
        if self._preparation.is_map_spoilt and not (
            self.laser or isinstance(self.estimator, Offline)
        ):
            self._placement, self.estimator = self.belief(), None
        for observation in prepared:
            self._sighted.append(observation)
            self._step(motion, observation)
            motion = STILL

    @property
    def _is_ambiguous(self) -> bool:
        return any(each and each.is_ambiguous for each in (self._relocaliser, self.laser))

    def _step(self, motion: Motion, observation: Observation) -> None:
        if self._relocaliser:
            if (found := self._relocaliser.find(motion, observation)) is None:
                cause = "too few landmarks of the loaded map seen so far"
                if self._is_ambiguous:
                    cause = "unsure: what is seen fits several places in the loaded map"
                self._drops.add("not_localised", cause)
                return
            self._place(*found)
            if self.laser:
                self.laser.placed(is_verified=False)
            motion = STILL
        if self.estimator is None:
            self.estimator = self._setup.factory(self._start(*self.belief()))
        try:
            self.estimator.step(motion, self._limits.admit(observation))
        except NumericalError as error:
            self._drops.add("numerical", f"the scan at t={observation.t} was not fused: {error}")
        verdict = self.estimator.verdict
        if self._config.motion == "fixed":
            verdict = verdict._replace(is_aided=True)
        self.tracking.update(
            observation.t, self.laser.verdict(verdict, observation.t) if self.laser else verdict
        )
        if observation.heights is not None or observation.boxes:
            for part in self.estimator.identified:
                self._heights.note(part)
            if self._heights.has_doubled and not isinstance(self.estimator, Offline):
                self._heights.prune(self.estimator.map().names())

    def _start(self, pose: Pose, covariance: Array) -> Start:
        return Start(self._config, pose, covariance, self._drops, self._prior_map, self.calibration)

    def _place(self, pose: Pose, covariance: Array) -> None:
        self._relocaliser, self._placement = None, (pose, covariance)
        self.free.forget()
        if self.estimator:
            self.estimator.place(pose, covariance)

    def belief(self) -> tuple[Pose, Array]:
        """The ego's pose and covariance where the odometry's unclaimed motion begins."""
        if self._placement:
            return self._placement
        if self._last:
            return as_pose(self._last.pose), self._last.covariance
        position, yaw = self._config.initial_position_std, self._config.initial_yaw_std
        return self.odometry.origin, np.diag([position**2, position**2, yaw**2])
