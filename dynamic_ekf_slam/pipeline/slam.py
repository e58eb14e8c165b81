"""The pipeline: checks input, orders it by time, interpolates odometry and calls the estimator.

The node, a bag and a log all pass through here, so they give the same numbers.
"""

import math
import time
from collections import deque
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any

import numpy as np

from ..calibration.self_calibration import SelfCalibration
from ..config import PARAMETERS, Config
from ..data import (
    LOST,
    Estimate,
    Fix,
    GeoPosition,
    Landmarks,
    LaserScan,
    OccupancyGrid,
    Odometry,
    Position,
    Scan,
)
from ..errors import ConfigError, InputError
from ..estimator.drops import Drops
from ..estimator.protocol import EstimatorFactory, Offline
from ..input.capacity import nearest_boxes
from ..input.covariances import upper_triangle
from ..input.ordering import ScanQueue
from ..input.outside import OutsidePositions
from ..input.screening import odometry_is_usable, screen, stamp_is_number
from ..input.steady_clock import SteadyClock
from ..input.timeline import LEAST_STEP_BACK, Timeline
from ..lidar import beams
from ..lidar.occupancy import grid_of
from ..maps.tree import Map
from ..maths.geometry import Array, Pose, as_pose, compose, inverse
from ..maths.motion import chain_noise
from ..step_input import LIDAR, RECEIVER, STILL, Motion, Observation
from .backends import backend, with_association
from .start_up import checked_config
from .step import Setup, Step

Reading = Scan | LaserScan | Position | GeoPosition


def _source(reading: Reading) -> str:
    if reading.source or isinstance(reading, Scan):
        return str(reading.source or "")
    return "laser" if isinstance(reading, LaserScan) else "positions"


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
        self._config = checked_config(config, prior_map)
        self._drops = Drops()
        self._setup = Setup(
            with_association(estimator or backend(self._config.estimator)),
            not estimator and self._config.estimator in ("ekf", "batch"),
            prior_map,
            Landmarks.join(prior_map.pieces()) if prior_map else None,
            self._drops,
        )
        self._resets = -1
        self.reset()

    def reset(self) -> None:
        """Start again as a new `Slam` would, from the prior map if there is one."""
        self._timeline = Timeline(self._config.time_jump, self._drops)
        self._behind: deque[Reading] = deque(maxlen=32)  # scans that a restart of time would rescue
        self._restart()

    def _restart(self) -> None:
        self._resets += 1
        self._clock = SteadyClock()
        self._step = Step(self._config, self._setup)
        self._odometry = self._step.odometry
        self._queue = ScanQueue(self._config, self._drops)
        self._outside = OutsidePositions(self._config, self._setup.prior_map, self._drops)
        self._scans = 0
        self._step_seconds: deque[float] = deque(maxlen=100)

    @property
    def config(self) -> Config:
        return self._config

    @config.setter
    def config(self, config: Config) -> None:
        """Only the parameters that are marked as live may differ."""
        for name, spec in PARAMETERS.items():
            if not spec.live and getattr(config, name) != getattr(self._config, name):
                raise ConfigError(f"parameter '{name}' cannot change while running")
        self._config = config
        self._step.reconfigure(config)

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
        return self._step.tracking.at(t) if self._step.is_localised else LOST

    def warnings(self) -> dict[str, str]:
        """The current hints by name: why it is lost, or else what is worth mending."""
        return self._step.warnings() | self._queue.clock_hints()

    def add_odometry(self, sample: Odometry) -> list[Estimate]:
        """It is ignored unless the parameter `motion` is "odometry"."""
        return self._add_odometry(sample) if self._config.motion == "odometry" else []

    def _add_odometry(self, sample: Odometry) -> list[Estimate]:
        if not odometry_is_usable(sample, self._drops):
            return []
        restarted, samples = self._timeline.admit(sample)
        estimates = self._follow_clock() if restarted else []
        for usable in samples:
            self._odometry.add(self._clock.inward(usable, self._config.odometry_delay))
            self._step.tracking.begin(self._odometry.newest)
        if restarted:
            self._rescue_scans()
        return estimates + self._fuse_ready() if self._queue.waiting else estimates

    def add_scan(self, scan: Scan) -> list[Estimate]:
        return self._add(scan)

    def add_laser_scan(self, scan: LaserScan) -> list[Estimate]:
        return self._add(scan)

    def add_position(self, position: Position | GeoPosition) -> list[Estimate]:
        if self._setup.by_sensor:
            return self._add(position)
        self._drops.add("position_unused", "only the estimators ekf and batch take positions")
        return []

    @property
    def datum(self) -> tuple[float, float] | None:
        """The latitude and the longitude of `map`'s origin, once there is one."""
        return self._outside.datum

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
        estimator = self._step.estimator
        return (estimator.hindsight(), estimator.chi2) if isinstance(estimator, Offline) else None

    def set_pose(self, pose: Pose, covariance: Array) -> list[Estimate]:
        """Say where the robot is in `map` as of the newest odometry sample. Objects start anew."""
        if not (sum(map(abs, pose)) < 1e9 and upper_triangle(covariance)):
            raise InputError("an initial pose must be finite, with a covariance that is positive")
        estimates = self.flush()
        noise = np.array(covariance, dtype=float) + 1e-12 * np.eye(3)
        self._step.set_pose(as_pose(np.array(pose, dtype=float)), noise)
        return estimates

    def current(self) -> Fix | None:
        """The ego at the newest odometry sample. None until there is one, and it is localised."""
        if not (self._odometry and self._step.is_localised):
            return None
        pose, covariance = self._step.belief()
        (xx, xy, xt), (_, yy, yt), (_, _, tt) = covariance.tolist()
        ahead = self._odometry.ahead() if self._config.motion == "odometry" else STILL
        end = compose(pose, ahead.step)
        moved = complex(end[0] - pose[0], end[1] - pose[1])
        now = Motion(end, chain_noise((xx, xy, xt, yy, yt, tt), pose[2], moved, ahead.noise))
        map_to_odom = compose(now.step, inverse(self._odometry.newest_pose))
        twist = self._odometry.twist()
        if self._config.motion == "free":
            twist = self._step.free.twist, np.diag(self._step.free.stds) ** 2
        return Fix(
            self._clock.stamp(self._odometry.newest),
            now.step,
            now.covariance,
            map_to_odom,
            *twist,
            self.tracking,
        )

    def map(self) -> Map:
        """A snapshot of the map, to save or to read out."""
        snapshot = self._step.map()
        return snapshot if snapshot.datum == self.datum else replace(snapshot, datum=self.datum)

    def landmarks(self) -> Landmarks:
        return self.map().landmarks()

    def grid(self) -> OccupancyGrid | None:
        """The occupancy grid of the map, or None without a laser. It is drawn anew on each call."""
        return grid_of(self.map(), self._config.grid_resolution)

    @property
    def laser_version(self) -> int | None:
        """It changes whenever the grid may have. None without a laser's map. Internal."""
        if self._step.lidar and not self._config.localization:
            return self._step.lidar.mapper.version
        return 0 if self._setup.prior_map and self._setup.prior_map.submaps else None

    def record_path(self) -> None:
        """Keep what `final_path` needs, which grows with every laser scan. Internal."""
        self._setup.records_path = True

    def final_path(self) -> Array | None:
        """(n, 4): t, x, y and yaw of each laser scan, as it is known now. Internal."""
        if not (self._step.lidar and (path := self._step.lidar.mapper.path)):
            return None
        poses = path.poses(self.map().submap_poses())
        poses[:, 0] = list(map(self._clock.stamp, poses[:, 0].tolist()))
        return poses

    def calibration(self) -> dict[str, Any]:
        """Today's value of each parameter that self-calibration refines, for `Config.updated`."""
        return self._step.calibration.parameters()

    def sightings(self) -> tuple[Array, Array]:
        """The last scan's detections (k, 2) in `map`: those used, and the rest. Internal."""
        return self._step.sightings()

    def status(self) -> Status:
        return Status(
            self._scans,
            self._step.is_localised,
            len(self._queue.waiting),
            sum(entry.t <= self._odometry.newest for entry in self._queue.waiting),
            self._step.estimator.size if self._step.estimator else 0,
            tuple(self._step_seconds),
            fmean(self._step.consistency) if self._step.consistency else None,
            self._step.calibration,
        )

    def _add(self, reading: Reading) -> list[Estimate]:
        if isinstance(reading, LaserScan):
            if not (checked := beams.checked(reading, self._drops)):
                return []
            reading = checked
        elif not stamp_is_number(reading.t, self._drops):
            return []
        self._enqueue(reading)
        if self._config.motion == "odometry" or not abs(reading.t) < math.inf:
            return self._fuse_ready()
        # The readings then keep the clock, as the odometry of a robot that stands.
        behind = self._odometry.newest - self._clock.offset - reading.t
        if 0 <= behind <= self._config.time_jump:
            return self._fuse_ready()
        return self._add_odometry(Odometry(reading.t - self._config.odometry_delay, 0.0, 0.0, 0.0))

    def _enqueue(self, scan: Reading) -> None:
        if self._timeline.is_left_over(scan.t):
            self._drops.add("stray_stamp", f"the scan at t={scan.t} is from before time went back")
        elif observation := self._screened(scan):
            if observation.t < self._odometry.cursor - LEAST_STEP_BACK / 2:
                self._behind.append(scan)
            self._queue.add(observation, _source(scan), self._odometry.newest)

    def _screened(self, reading: Reading) -> Observation | None:
        if isinstance(reading, Scan):
            reading = nearest_boxes(reading, self._config, self._drops)
            return screen(self._clock.inward(reading), self._config, self._drops)
        if isinstance(reading, LaserScan):
            reading = self._clock.inward(reading)
            return Observation.empty(reading.t, source=_source(reading), kind=LIDAR, laser=reading)
        if not (position := self._outside.checked(reading)):
            return None
        t = self._clock.inward(Odometry(reading.t, 0.0, 0.0, 0.0)).t
        return Observation.empty(t, source=_source(reading), kind=RECEIVER, position=position)

    def _follow_clock(self) -> list[Estimate]:
        """Time has gone back: a clock was set, or else a bag or a simulator has started again."""
        step = self._timeline.step_back
        # Without odometry, nothing shows that the robot has run on through a long step.
        if step is None or (self._config.motion == "free" and step > self._config.time_jump):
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
            if patient and self._must_wait(t):
                break
            observations = queue.pop()
            if t < odometry.oldest:
                late = odometry.newest - t
                self._drops.add("too_old", f"the scan at t={t} is {late:.3g} s behind the odometry")
                continue
            started = time.perf_counter()
            if estimate := self._step.fuse(t, observations):
                self._step_seconds.append(time.perf_counter() - started)
                self._scans += 1
                estimates.append(self._clock.outward(estimate))
        return estimates

    def _must_wait(self, t: float) -> bool:
        """For a straggler, or for the odometry that the first scan in the queue needs."""
        queue, odometry = self._queue, self._odometry
        has_odometry = self._config.motion == "odometry"
        sweep = max(beams.duration(queue.waiting[0].observation.laser), 0.0)
        if has_odometry and t + sweep - odometry.lag > odometry.newest:
            return True
        if t < odometry.cursor or queue.has_waited_enough(odometry.newest):
            return False
        return not queue.seems_complete() or (has_odometry and odometry.has_gap_before(t))
