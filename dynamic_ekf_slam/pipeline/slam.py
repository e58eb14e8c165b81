"""The pipeline: checks input, orders it by time, interpolates odometry and calls the estimator.

The node, a bag and a log all pass through here, so they give the same numbers.
"""

import time
from collections import deque
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any

import numpy as np

from ..calibration.self_calibration import SelfCalibration
from ..config import PARAMETERS, Config
from ..data import LOST, Estimate, Fix, Landmarks, LaserScan, OccupancyGrid, Odometry, Scan
from ..errors import ConfigError, InputError, NumericalError
from ..estimator.drops import Drops
from ..estimator.protocol import EstimatorFactory, Identifying, Offline, Start
from ..laser import beams
from ..laser.final_path import FinalPath
from ..laser.front_end import LaserFrontEnd
from ..laser.occupancy import grid_of
from ..maps.key_scans import origins
from ..maps.tree import Map
from ..maths.geometry import IDENTITY, Array, Pose, as_pose, compose, inverse, transform
from ..maths.motion import chain_noise
from ..step_input import STILL, Motion, Observation
from .admission import ObjectLimits
from .backends import backend, with_association
from .covariances import upper_triangle
from .heights import Heights
from .odometry import OdometryBuffer
from .ordering import ScanQueue
from .preparation import Preparation
from .relocalisation import Relocaliser
from .screening import odometry_is_usable, screen
from .steady_clock import SteadyClock
from .timeline import LEAST_STEP_BACK, Timeline
from .tracking import AMBIGUOUS, NOT_FOUND, Tracking


@dataclass(frozen=True)
class Status:
    """How the pipeline is doing. Times and consistency are those of the last 100 scans."""

    scans: int
    localised: bool
    queued_scans: int
    fusible_scans: int  # those of them that wait only for stragglers
    state_size: int
    step_seconds: tuple[float, ...]
    consistency: float | None
    calibration: SelfCalibration


class Slam:
    """Online SLAM among moving objects. Feed it input as it arrives, in any order.

    Each call returns the estimates that became ready, with strictly rising times unless the
    input's clock is set back. Bad input never raises: it is dropped and counted in `dropped`.
    `prior_map` is a map to carry on in, and `estimator` a back end of your own, used instead of
    the one that the config names.
    """

    def __init__(
        self,
        config: Config | None = None,
        prior_map: Map | None = None,
        *,
        estimator: EstimatorFactory | None = None,
    ) -> None:
        self._config = config or Config()
        if self._config.localization and prior_map is None:
            raise ConfigError("parameter 'localization' needs a map: set 'map_file' to a saved one")
        self._factory = with_association(estimator or backend(self._config.estimator))
        self._by_sensor = not estimator and self._config.estimator in ("ekf", "batch")
        self._prior_map = prior_map
        self._prior_landmarks = Landmarks.join(prior_map.pieces()) if prior_map else None
        self._drops = Drops()
        self._resets, self._records_path = -1, False
        self.reset()

    def reset(self) -> None:
        """Start again as a new `Slam` would, from the prior map if there is one."""
        self._timeline = Timeline(self._config.time_jump, self._drops)
        self._behind: deque[Scan | LaserScan] = deque(
            maxlen=32
        )  # scans that a restart of time would rescue
        self._restart()

    def _restart(self) -> None:
        self._resets += 1
        self._clock = SteadyClock()
        self._calibration = SelfCalibration(self._config)
        self._odometry = OdometryBuffer(self._config, self._drops, self._calibration)
        self._queue = ScanQueue(self._config, self._drops)
        self._limits = ObjectLimits(self._config, self._drops)
        self._estimator: Identifying | None = None
        known = self._prior_landmarks
        self._relocaliser = None
        if known and known.ids:
            self._relocaliser = Relocaliser(known, self._start(IDENTITY, np.eye(3)))
        self._tracking = Tracking()
        self._preparation = Preparation(self._calibration.sensors, self._drops, self._by_sensor)
        self._laser: LaserFrontEnd | None = None
        self._heights = Heights(self._prior_map.heights if self._prior_map else {})
        self._sighted: list[Observation] = []
        self._last: Estimate | None = None
        self._placement: tuple[Pose, Array] | None = None
        self._scans = 0
        self._step_seconds: deque[float] = deque(maxlen=100)
        self._consistency: deque[float] = deque(maxlen=100)

    @property
    def config(self) -> Config:
        return self._config

    @config.setter
    def config(self, config: Config) -> None:
        """Only the parameters that are marked as live may differ."""
        for name, spec in PARAMETERS.items():
            if not spec.live and getattr(config, name) != getattr(self._config, name):
                raise ConfigError(f"parameter '{name}' cannot change while running")
        self._config = self._limits.config = config
        self._calibration.reconfigure(config)
        self._odometry.forget_ahead()
        if self._estimator:
            self._estimator.config = config

    @property
    def dropped(self) -> dict[str, int]:
        """How many items were not used, by reason."""
        return dict(self._drops.counts)

    @property
    def drops(self) -> Drops:
        """The tally behind `dropped`, to which the readers and the node add their own. Internal."""
        return self._drops

    @property
    def resets(self) -> int:
        """How often the state was discarded, by `reset` or because time restarted."""
        return self._resets

    @property
    def awaits_odometry(self) -> bool:
        """Whether the next scan is ahead of all odometry. Internal."""
        return bool(self._queue.waiting) and self._queue.waiting[0].t > self._odometry.newest + min(
            self._odometry.lag, 0.0
        )

    @property
    def tracking(self) -> str:
        """The tracking state: "good", "dead_reckoning", "unsure" or "lost"."""
        t = min([self._odometry.newest, *(entry.t for entry in self._queue.waiting[:1])])
        return LOST if self._relocaliser else self._tracking.at(t)

    def warnings(self) -> dict[str, str]:
        """The current hints by name: why it is lost, or else what is worth mending."""
        hint = self._tracking.hint
        if self._relocaliser:
            hint = AMBIGUOUS if self._is_ambiguous else NOT_FOUND
        return {LOST: hint} if hint else self._calibration.warnings()

    def add_odometry(self, sample: Odometry) -> list[Estimate]:
        if not odometry_is_usable(sample, self._drops):
            return []
        restarted, samples = self._timeline.admit(sample)
        estimates = self._follow_clock() if restarted else []
        for usable in samples:
            self._odometry.add(self._clock.inward(usable, self._config.odometry_delay))
            self._tracking.begin(self._odometry.newest)
        if restarted:
            self._rescue_scans()
        return estimates + self._fuse_ready() if self._queue.waiting else estimates

    def add_scan(self, scan: Scan) -> list[Estimate]:
        self._enqueue(scan)
        return self._fuse_ready()

    def add_laser_scan(self, scan: LaserScan) -> list[Estimate]:
        self._enqueue(scan)
        return self._fuse_ready()

    def flush(self) -> list[Estimate]:
        """Fuse every scan that the odometry covers, without waiting for stragglers."""
        self._odometry.release()
        return self._fuse_ready(patient=False)

    def finish(self) -> list[Estimate]:
        """The input has ended: `flush`, and count the scans that odometry never reached."""
        for sample in self._timeline.release():
            self._odometry.add(self._clock.inward(sample, self._config.odometry_delay))
        estimates = self.flush()
        while self._queue.waiting:
            lost = self._queue.pop()
            self._drops.add("no_odometry", f"no odometry reaches the scan at t={lost[0].t}")
        return estimates

    def hindsight(self) -> tuple[list[Estimate], float | None] | None:
        """With `estimator=batch`: every estimate, revised with the whole input, and the χ²."""
        estimator = self._estimator
        return (estimator.hindsight(), estimator.chi2) if isinstance(estimator, Offline) else None

    def set_pose(self, pose: Pose, covariance: Array) -> list[Estimate]:
        """Say where the robot is in `map` as of the newest odometry sample. Objects start anew."""
        if not (sum(map(abs, pose)) < 1e9 and upper_triangle(covariance)):
            raise InputError("an initial pose must be finite, with a covariance that is positive")
        estimates = self.flush()
        if self._odometry:
            self._odometry.advance(self._odometry.newest)
        start = as_pose(np.array(pose, dtype=float))
        if self._prior_map is None and not self._preparation.has_driven:
            # The pose says where the whole map lies, so that starts anew.
            self._estimator = self._laser = None
        self._tracking.placed(self._odometry.newest)
        self._place(start, np.array(covariance, dtype=float) + 1e-12 * np.eye(3))
        if self._laser:
            self._laser.placed(is_verified=False)
        return estimates

    def current(self) -> Fix | None:
        """The ego at the newest odometry sample. None until there is one, and it is localised."""
        if not self._odometry or self._relocaliser:
            return None
        pose, covariance = self._belief()
        (xx, xy, xt), (_, yy, yt), (_, _, tt) = covariance.tolist()
        ahead = self._odometry.ahead()
        end = compose(pose, ahead.step)
        moved = complex(end[0] - pose[0], end[1] - pose[1])
        now = Motion(end, chain_noise((xx, xy, xt, yy, yt, tt), pose[2], moved, ahead.noise))
        map_to_odom = compose(now.step, inverse(self._odometry.newest_pose))
        return Fix(
            self._clock.stamp(self._odometry.newest),
            now.step,
            now.covariance,
            map_to_odom,
            *self._odometry.twist(),
            self.tracking,
        )

    def map(self) -> Map:
        """A snapshot of the map, to save or to read out."""
        if self._estimator and not self._config.localization:
            snapshot = self._estimator.map()
            submaps = (
                self._laser.mapper.snapshot() if self._laser else (self._prior_map or Map()).submaps
            )
            heights = self._heights.of_landmarks(snapshot.names())
            return replace(snapshot, heights=heights, submaps=submaps)
        return self._prior_map or Map()

    def landmarks(self) -> Landmarks:
        return self.map().landmarks()

    def grid(self) -> OccupancyGrid | None:
        """The occupancy grid of the map, or None without a laser. It is drawn anew on each call."""
        return grid_of(self.map(), self._config.grid_resolution)

    @property
    def laser_version(self) -> int | None:
        """It changes whenever the grid may have. None without a laser's map. Internal."""
        if self._laser and not self._config.localization:
            return self._laser.mapper.count
        return 0 if self._prior_map and self._prior_map.submaps else None

    def record_path(self) -> None:
        """Keep what `final_path` needs, which grows with every laser scan. Internal."""
        self._records_path = True

    def final_path(self) -> Array | None:
        """(n, 4): t, x, y and yaw of each laser scan, as it is known now. Internal."""
        if not (self._laser and (path := self._laser.mapper.path)):
            return None
        snapshot = self.map()
        poses = path.poses(origins(snapshot.submaps, snapshot.points()))
        poses[:, 0] = list(map(self._clock.stamp, poses[:, 0].tolist()))
        return poses

    def calibration(self) -> dict[str, Any]:
        """Today's value of each parameter that self-calibration refines, for `Config.updated`."""
        return self._calibration.parameters()

    def sightings(self) -> tuple[Array, Array]:
        """The last scan's detections (k, 2) in `map`: those used, and the rest. Internal."""

        def places(observations: list[Observation]) -> set[tuple[float, ...]]:
            points = [tuple(p) for each in observations for p in each.positions.tolist()]
            return {*points, *(box.pose[:2] for each in observations for box in each.boxes)}

        if not (self._estimator and self._last):
            return np.empty((0, 2)), np.empty((0, 2))
        seen = places(self._sighted)
        used = seen & places(self._estimator.identified) - set(self._estimator.rejected)
        pose = as_pose(self._last.pose)
        return transform(pose, np.reshape(list(used), (-1, 2))), transform(
            pose, np.reshape(list(seen - used), (-1, 2))
        )

    def status(self) -> Status:
        return Status(
            self._scans,
            self._relocaliser is None,
            len(self._queue.waiting),
            sum(entry.t <= self._odometry.newest for entry in self._queue.waiting),
            self._estimator.size if self._estimator else 0,
            tuple(self._step_seconds),
            fmean(self._consistency) if self._consistency else None,
            self._calibration,
        )

    def _enqueue(self, scan: Scan | LaserScan) -> None:
        if isinstance(scan, LaserScan):
            if not (checked := beams.checked(scan, self._drops)):
                return
            scan = checked
        if self._timeline.is_left_over(scan.t):
            self._drops.add("stray_stamp", f"the scan at t={scan.t} is from before time went back")
        elif observation := self._screened(scan):
            if observation.t < self._odometry.cursor - LEAST_STEP_BACK / 2:
                self._behind.append(scan)
            self._queue.add(observation, scan.source, self._odometry.newest)

    def _screened(self, scan: Scan | LaserScan) -> Observation | None:
        if isinstance(scan, Scan):
            return screen(self._clock.inward(scan), self._config, self._drops)
        scan = self._clock.inward(scan)
        return Observation(scan.t, [], [], np.empty((0, 2)), np.empty((0, 2, 2)), laser=scan)

    def _follow_clock(self) -> list[Estimate]:
        """Time has gone back: a clock was set, or else a bag or a simulator has started again."""
        if (step := self._timeline.step_back) is None:
            self._drops.add("time_reset", "time went back; the state was reset")
            self._restart()
            return []
        estimates = self.flush()
        self._drops.add("clock_stepped", f"the clock was set back by {step:.3g} s; the map is kept")
        self._clock.offset += step
        return estimates

    def _rescue_scans(self) -> None:
        """Scans that looked too old were the first of the new timeline."""
        while self._behind:
            scan = self._behind.popleft()
            if (
                self._odometry.oldest
                <= scan.t + self._clock.offset
                <= self._odometry.newest + self._config.time_jump
            ):
                self._drops.retract("too_old")
                self._enqueue(scan)

    def _fuse_ready(self, patient: bool = True) -> list[Estimate]:
        queue, odometry, estimates = self._queue, self._odometry, []
        while queue.waiting and (t := queue.waiting[0].t) <= odometry.newest:
            if (
                patient
                and t >= odometry.cursor
                and not queue.has_waited_enough(odometry.newest)
                and (not queue.seems_complete() or odometry.has_gap_before(t))
            ) or (patient and t - odometry.lag > odometry.newest):
                break
            observations = queue.pop()
            if t < odometry.oldest:
                late = odometry.newest - t
                self._drops.add("too_old", f"the scan at t={t} is {late:.3g} s behind the odometry")
            elif estimate := self._fuse(t, observations):
                estimates.append(estimate)
        return estimates

    def _fuse(self, t: float, observations: list[Observation]) -> Estimate | None:
        started = time.perf_counter()
        motion = self._odometry.advance(t)
        self._sighted = []
        if scans := [each.laser for each in observations if each.laser]:
            self._fuse_lasers(motion, scans)
            observations, motion = [each for each in observations if not each.laser], STILL
        elif self._laser:
            motion = self._laser.passing(t, motion)
        if observations:
            self._fuse_observations(motion, observations)
        if self._estimator is None:
            return None
        previous, self._last, self._placement = self._last, self._estimator.estimate(), None
        self._last.tracking = self._tracking.at(t)
        self._heights.raise_objects(self._last)
        if (consistency := self._estimator.consistency) is not None:
            self._consistency.append(consistency)
        self._step_seconds.append(time.perf_counter() - started)
        if previous and previous.t == t:
            return None
        self._scans += 1
        return self._clock.outward(self._last)

    def _fuse_lasers(self, motion: Motion, scans: list[LaserScan]) -> None:
        if self._laser is None:
            self._laser = LaserFrontEnd(self._config, self._drops, self._prior_map)
            self._laser.mapper.path = FinalPath() if self._records_path else None
        laser, pose = self._laser, self._belief()[0]
        for scan in scans:
            motion = laser.match(scan, motion)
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
            self._laser or isinstance(self._estimator, Offline)
        ):
            self._placement, self._estimator = self._belief(), None
        for observation in prepared:
            self._sighted.append(observation)
            self._step(motion, observation)
            motion = STILL

    @property
    def _is_ambiguous(self) -> bool:
        return any(each and each.is_ambiguous for each in (self._relocaliser, self._laser))

    def _step(self, motion: Motion, observation: Observation) -> None:
        if self._relocaliser:
            if (found := self._relocaliser.find(motion, observation)) is None:
                cause = "too few landmarks of the loaded map seen so far"
                if self._is_ambiguous:
                    cause = "unsure: what is seen fits several places in the loaded map"
                self._drops.add("not_localised", cause)
                return
            self._place(*found)
            if self._laser:
                self._laser.placed(is_verified=False)
            motion = STILL
        if self._estimator is None:
            self._estimator = self._factory(self._start(*self._belief()))
        try:
            self._estimator.step(motion, self._limits.admit(observation))
        except NumericalError as error:
            self._drops.add("numerical", f"the scan at t={observation.t} was not fused: {error}")
        verdict = self._estimator.verdict
        self._tracking.update(
            observation.t, self._laser.verdict(verdict, observation.t) if self._laser else verdict
        )
        if observation.heights is not None or observation.boxes:
            for part in self._estimator.identified:
                self._heights.note(part)

    def _start(self, pose: Pose, covariance: Array) -> Start:
        return Start(
            self._config, pose, covariance, self._drops, self._prior_map, self._calibration
        )

    def _place(self, pose: Pose, covariance: Array) -> None:
        self._relocaliser, self._placement = None, (pose, covariance)
        if self._estimator:
            self._estimator.place(pose, covariance)

    def _belief(self) -> tuple[Pose, Array]:
        """The ego's pose and covariance where the odometry's unclaimed motion begins."""
        if self._placement:
            return self._placement
        if self._last:
            return as_pose(self._last.pose), self._last.covariance
        position, yaw = self._config.initial_position_std, self._config.initial_yaw_std
        return self._odometry.origin, np.diag([position**2, position**2, yaw**2])
