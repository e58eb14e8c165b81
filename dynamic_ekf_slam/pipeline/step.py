"""One step: the readings of one time, each by the same way to the estimator.

reading → artefacts → front end → the sensor's record → hypotheses → integrity → estimate
"""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from ..calibration.self_calibration import SelfCalibration
from ..calibration.sensors import Movement, Sensor, SensorKey
from ..config import Config
from ..data import LOST, Estimate, Landmarks, LaserScan
from ..errors import NumericalError
from ..estimator.drops import Drops
from ..estimator.protocol import Identifying, Offline, Start, Verdict
from ..input.admission import ObjectLimits
from ..input.artefacts import Artefacts
from ..input.free_motion import FreeMotion
from ..input.odometry import OdometryBuffer
from ..input.ordering import merged
from ..lidar.beams import duration, limited
from ..lidar.final_path import FinalPath
from ..maps.tree import Map
from ..maths.geometry import IDENTITY, Array, Pose, as_pose, between, compose, step_at, transform
from ..step_input import DETECTOR, LIDAR, RECEIVER, STILL, Motion, Observation
from .heights import Heights
from .lidar_slam import LidarSlam, Prediction
from .relocalisation import Relocaliser
from .tracking import AMBIGUOUS, NOT_FOUND, Tracking

_ORDER = LIDAR, DETECTOR, RECEIVER  # within one time: what holds the step best comes first
_FIRST_STEPS = 1.5  # m
_STANDING = 0.05  # m and rad by which the odometry of a robot that stands may wander
_FOUND = np.diag([3.0, 3.0, 0.2]) ** 2  # wide enough to say nothing about where the map itself lies


@dataclass
class Setup:
    """What outlasts a reset."""

    factory: Callable[[Start], Identifying]
    by_sensor: bool  # the estimator calibrates each sensor itself
    prior_map: Map | None
    prior_landmarks: Landmarks | None
    drops: Drops
    records_path: bool = False


class Step:
    def __init__(self, config: Config, setup: Setup) -> None:
        self._config, self._setup = config, setup
        self._drops, self._prior_map = setup.drops, setup.prior_map or Map()
        self.calibration = SelfCalibration(config)
        self.odometry = OdometryBuffer(config, setup.drops, self.calibration)
        self.tracking = Tracking()
        self.free = FreeMotion()
        self.estimator: Identifying | None = None
        self.lidar: LidarSlam | None = None
        self.consistency: deque[float] = deque(maxlen=100)
        self._artefacts: dict[SensorKey, Artefacts] = {}
        self._limits = ObjectLimits(config, setup.drops)
        self._relocaliser = None
        if setup.prior_landmarks and not self._prior_map.is_empty:
            self._relocaliser = Relocaliser(setup.prior_landmarks, self._start(IDENTITY, np.eye(3)))
        self._loaded_submap_poses = cache(self._prior_map.submap_poses)
        self._heights = Heights(self._prior_map.heights)
        self._sighted: list[Observation] = []
        self._last: Estimate | None = None
        self._placement: tuple[Pose, Array] | None = None
        self._net_motion, self._driven, self._has_driven = IDENTITY, 0.0, False

    def fuse(self, t: float, readings: list[Observation]) -> Estimate | None:
        """None until the robot is localised, and for a time that has had its estimate."""
        motion = self._motion(t)
        self._follow(motion)
        self._sighted = []
        for observation, pending in self._observations(t, readings, motion):
            self._update(pending, observation)
        return self._estimate(t, motion)

    def _observations(
        self, t: float, readings: list[Observation], motion: Motion
    ) -> Iterator[tuple[Observation, Motion]]:
        """Each with the motion that precedes it, and corrected by what has been learnt by then."""
        twist = motion.terms.twist if motion.terms else IDENTITY
        for kind in _ORDER:
            parts = self._without_artefacts([each for each in readings if each.kind == kind])
            corrected = []
            for reading in parts:
                sensor, movement = self.calibration.sensors.of(reading), self._movement(reading)
                if reading.laser:
                    reading, motion = self._match(reading.laser, sensor, movement, motion)
                corrected.append(sensor.apply(reading, twist, movement))
                if self.lidar and kind == DETECTOR and reading.boxes:
                    self.lidar.front_end.note_boxes(reading)
                if self._setup.by_sensor or kind != DETECTOR:
                    yield corrected.pop(), motion
                    motion = STILL
            for observation in merged(corrected) if corrected else ():
                yield observation, motion
                motion = STILL

    def _without_artefacts(self, readings: list[Observation]) -> list[Observation]:
        """The scans of one detector become one, where that can be."""
        by_sensor: dict[SensorKey, list[Observation]] = {}
        for each in sorted(readings, key=lambda each: not (each.landmark_ids or each.unassociated)):
            key = self.calibration.sensors.of(each).key
            if key not in self._artefacts:
                self._artefacts[key] = Artefacts(self._drops)
            artefacts = self._artefacts[key]
            known = len(artefacts.own_parts.places)
            by_sensor.setdefault(key, []).append(artefacts.without(each))
            if len(artefacts.own_parts.places) > known:
                self._restart_young_map()
        return [
            each
            for (kind, _), own in by_sensor.items()
            for each in (merged(own) if kind == DETECTOR else own)
        ]

    def _match(
        self, scan: LaserScan, sensor: Sensor, movement: Movement, motion: Motion
    ) -> tuple[Observation, Motion]:
        """The lidar's front end. The motion is void if the scan has found the robot elsewhere."""
        lidar = self.lidar = self.lidar or self._new_lidar()
        matched = lidar.match(limited(scan, sensor.given), sensor, movement)
        pose = compose(compose(self._pose(), motion.step), matched.correction)
        if found := lidar.relocalise(self._prediction(pose)):
            self._place(found, _FOUND, True, motion)
            pose, motion = found, STILL
        observation = lidar.observation(scan.t, matched, sensor, self._prediction(pose))
        observation.boxes = observation.boxes if self._config.track_objects else ()
        return observation, motion

    def _update(self, motion: Motion, observation: Observation) -> None:
        self._sighted.append(observation)
        if self._relocaliser:
            if (found := self._relocaliser.find(motion, observation)) is None:
                cause = "too few landmarks of the loaded map seen so far"
                if self._is_ambiguous:
                    cause = "unsure: what is seen fits several places in the loaded map"
                self._drops.add("not_localised", cause)
                return
            self._place(*found, False, motion)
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
        self.tracking.update(observation.t, verdict)
        if observation.heights is not None or observation.boxes:
            for part in self.estimator.identified:
                self._heights.note(part)
            if self._heights.has_doubled and not isinstance(self.estimator, Offline):
                self._heights.prune(self.estimator.map().names())

    def _estimate(self, t: float, motion: Motion) -> Estimate | None:
        previous, estimate = self._last, self.estimator.estimate() if self.estimator else None
        step = motion.step
        if previous and estimate:
            step = between(as_pose(previous.pose), as_pose(estimate.pose))
        for artefacts in self._artefacts.values():
            artefacts.own_parts.follow(motion.step, step)
        if not (estimate and self.estimator):
            return None
        self._last, self._placement = estimate, None
        estimate.tracking = self.tracking.at(t)
        if self._config.motion == "free":
            self.free.follow(estimate)
        self._heights.raise_objects(estimate)
        if (consistency := self.estimator.consistency) is not None:
            self.consistency.append(consistency)
        return None if previous and previous.t == t else estimate

    def _motion(self, t: float) -> Motion:
        motion = self.odometry.advance(t)
        if self._config.motion == "free":
            return self.free.advance(t, self._lidar_twist)
        return STILL if self._config.motion == "fixed" else motion

    @property
    def _lidar_twist(self) -> Pose | None:
        return self.lidar.front_end.odometry.twist if self.lidar else None

    def _movement(self, reading: Observation) -> Movement:
        if self._config.motion == "odometry":
            return partial(self.odometry.movement, reading.t, max(duration(reading.laser), 0.0))
        twist = self._lidar_twist or self.free.twist if self._config.motion == "free" else IDENTITY
        return lambda offsets: [step_at(twist, offset) for offset in offsets]

    def _follow(self, motion: Motion) -> None:
        self._net_motion = compose(self._net_motion, motion.step)
        self._has_driven |= math.hypot(*self._net_motion) > _STANDING
        self._driven += math.hypot(motion.step[0], motion.step[1])
        for artefacts in self._artefacts.values():
            artefacts.follow(motion.step)
        if self.lidar:
            self.lidar.front_end.predict(motion)

    def _restart_young_map(self) -> None:
        """It has only just begun, and with parts of the robot taken for landmarks."""
        if self._driven < _FIRST_STEPS and not (self.lidar or isinstance(self.estimator, Offline)):
            self._placement, self.estimator = self.belief(), None

    def _new_lidar(self) -> LidarSlam:
        lidar = LidarSlam(self._config, self._prior_map.submaps)
        lidar.mapper.path = FinalPath() if self._setup.records_path else None
        return lidar

    def _pose(self) -> Pose:
        """As of the last update, which may have been at this same time."""
        if self._sighted and self.estimator:
            return as_pose(self.estimator.estimate().pose)
        return self.belief()[0]

    def _prediction(self, pose: Pose) -> Prediction:
        if each := self.estimator:
            return Prediction(pose, each.verdict, each.submap_poses, each.spread_from)
        verdict, spread = Verdict(False, is_confirmed=not self._prior_map.submaps), self.belief()[1]
        known = None if self._relocaliser else pose
        return Prediction(known, verdict, self._loaded_submap_poses, lambda number: spread)

    def _start(self, pose: Pose, covariance: Array) -> Start:
        prior = self._setup.prior_map
        return Start(self._config, pose, covariance, self._drops, prior, self.calibration)

    def _place(self, pose: Pose, covariance: Array, is_found: bool, motion: Motion) -> None:
        self._relocaliser, self._placement = None, (pose, covariance)
        self.free.forget()
        if self.estimator:
            self.estimator.place(pose, covariance, motion)
        if self.lidar:
            self.lidar.note_placed(is_found)

    def set_pose(self, pose: Pose, covariance: Array) -> None:
        motion = self.odometry.advance(self.odometry.newest) if self.odometry else STILL
        motion = motion if self._config.motion == "odometry" else STILL
        if self._setup.prior_map is None and not self._has_driven:
            # The pose says where the whole map lies, so that starts anew.
            self.estimator = self.lidar = None
        self.tracking.placed(self.odometry.newest)
        self._follow(motion)
        self._place(pose, covariance, False, motion)

    def reconfigure(self, config: Config) -> None:
        self._config = self._limits.config = config
        self.calibration.reconfigure(config)
        self.odometry.forget_ahead()
        if self.estimator:
            self.estimator.config = config

    def belief(self) -> tuple[Pose, Array]:
        """The ego's pose and covariance where the odometry's unclaimed motion begins."""
        if self._placement:
            return self._placement
        if self._last:
            return as_pose(self._last.pose), self._last.covariance
        position, yaw = self._config.initial_position_std, self._config.initial_yaw_std
        return self.odometry.origin, np.diag([position**2, position**2, yaw**2])

    @property
    def is_localised(self) -> bool:
        return self._relocaliser is None

    @property
    def _is_ambiguous(self) -> bool:
        searches = self._relocaliser, self.lidar and self.lidar.search
        return any(each and each.is_ambiguous for each in searches)

    def warnings(self) -> dict[str, str]:
        if self._relocaliser:
            return {LOST: AMBIGUOUS if self._is_ambiguous else NOT_FOUND}
        hints = self.tracking.hints
        return dict(hints) if LOST in hints else hints | self.calibration.warnings()

    def map(self) -> Map:
        if self.estimator and not self._config.localization:
            snapshot = self.estimator.map()
            submaps = self.lidar.mapper.snapshot() if self.lidar else self._prior_map.submaps
            self._heights.prune(snapshot.names())
            heights, base = self._heights.of_landmarks(), self._prior_map.base
            return replace(snapshot, heights=heights, submaps=submaps, base=base)
        return self._prior_map

    def sightings(self) -> tuple[Array, Array]:
        """The last scan's detections (k, 2) in `map`: those used, and the rest."""

        def places(observations: list[Observation]) -> set[tuple[float, ...]]:
            points = [tuple(p) for each in observations for p in each.positions.tolist()]
            return {*points, *(box.pose[:2] for each in observations for box in each.boxes)}

        if not (self.estimator and self._last):
            return np.empty((0, 2)), np.empty((0, 2))
        seen, pose = places(self._sighted), as_pose(self._last.pose)
        used = seen & places(self.estimator.identified) - set(self.estimator.rejected)
        taken, rest = (np.reshape(list(each), (-1, 2)) for each in (used, seen - used))
        return transform(pose, taken), transform(pose, rest)
