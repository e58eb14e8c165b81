"""`estimator=ekf`: a right-invariant EKF with a few hypotheses, which calibrates itself."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from operator import sub

import numpy as np

from ..association.detection_model import DetectionModel
from ..association.integrity import UNSURE
from ..association.labels import automatic_names
from ..association.odometry_check import OdometryCheck
from ..calibration.self_calibration import SelfCalibration
from ..calibration.sensors import Sensor, SensorKey
from ..config import Config
from ..data import Estimate
from ..errors import NumericalError
from ..estimator.faults import Faults
from ..estimator.protocol import MAP, TRAVEL, TURNS, Start, Verdict
from ..maps.naming import pose_cells
from ..maps.tree import Map
from ..maths.geometry import IDENTITY, Array, Pose, as_pose, between, compose
from ..maths.sensing import world_jacobian
from ..objects.tracker import Tracker
from ..step_input import DETECTOR, STILL, CheckedPosition, Motion, Observation, ScanMatches
from .accounts import Account, Interval
from .crowding import Crowding
from .displacement import moved, placed
from .hypothesis import Hypothesis
from .landmarks.sightings import Sightings, sightings_in
from .learning import Learning
from .match_model import MatchModel, refined
from .object_host import ObjectHost
from .place_recognition import PlaceRecognition
from .position_model import PositionModel
from .positions import Positions
from .rivals import Rivals

_LATELY = 3.0  # s
_UNMATCHED = 1.5  # log-odds against a given pose, for each key scan that does not confirm it
_STALE = 0.05, 5.0  # m of correction after which the submaps' poses are read anew; m for a radian


class InvariantEkf:
    """Each hypothesis holds the robot, its calibration and the map. The best has the objects."""

    def __init__(self, start: Start) -> None:
        names = automatic_names(start.map.names() if start.map else ())
        self._calibration = start.calibration or SelfCalibration(start.config)
        self._rivals = Rivals(start, names)
        self._leader = self._rivals.best
        self._learning = Learning(self._calibration, self._leader)
        if self._leader.landmarks.is_loaded:
            self._learning.origin = None
        self._host = ObjectHost(self._rivals, self._learning)
        self._tracker = Tracker(self._host, start, names)
        self._crowding = Crowding(start.drops)
        self._places = PlaceRecognition()
        self._positions = Positions(self._leader.landmarks.is_loaded)
        self._odometry = OdometryCheck()
        self._surroundings_seen = -math.inf
        self._models: dict[SensorKey, DetectionModel] = {}
        self._intervals: dict[SensorKey, Interval] = {}  # since each one's last measurement
        self._submap_poses: Mapping[int, Pose] = {}
        self._may_be_open = False
        self._corrected = math.inf  # since those were read
        self._drops, self._config = start.drops, start.config
        self._t, self._driven, self._twist = math.nan, 0.0, IDENTITY
        self.identified: list[Observation] = []
        self.rejected: list[tuple[float, ...]] = []
        self.motion = self._taken = STILL  # the last step: as it came, and as the best took it

    @property
    def config(self) -> Config:
        return self._config

    @config.setter
    def config(self, config: Config) -> None:
        self._config = self._tracker.config = config

    @property
    def size(self) -> int:
        return self._leader.state.size + self._tracker.size

    @property
    def consistency(self) -> float | None:
        misfit, freedom = self._tracker.misfit, self._tracker.freedom
        fit = self._leader.explanation.fit
        if fit:
            misfit, freedom = misfit + fit.total, freedom + 2 * len(fit.rows)
        return misfit / freedom if freedom else None

    @property
    def merged(self) -> Mapping[str, str]:
        return self._leader.merged

    @property
    def faults(self) -> Faults:
        return self._leader.faults

    @property
    def verdict(self) -> Verdict:
        integrity, odometry = self._leader.integrity, self._odometry
        is_aided = self._leader.explanation.evidence or self._crowding or self._tracker.saw_fixed
        is_confirmed = integrity.is_confirmed or not self._submap_poses
        is_open = (
            self._rivals.is_open
            or self._may_be_open
            or (self._positions.is_aligning and self._positions.doubt is not None)
        )
        is_open |= not is_confirmed or max(odometry.turns.doubt, odometry.travel.doubt) > UNSURE
        tests = (TURNS, odometry.turns), (TRAVEL, odometry.travel), (MAP, integrity)
        return Verdict(
            bool(is_aided),
            is_open,
            next((what for what, test in tests if test.is_lost), ""),
            integrity.lasting_dispute(self._t),
            is_confirmed,
            integrity.submaps.doubt,
        )

    def step(self, motion: Motion, observation: Observation) -> None:
        self._predict(motion, observation.t)
        try:
            self._update(observation)
        except (NumericalError, np.linalg.LinAlgError) as error:
            self._rivals.all = [self._leader]
            self._leader.state.repair()
            self._learning.publish(self._leader)
            raise NumericalError(str(error)) from error
        finally:
            self._drops.take_over(self._leader.drops)

    def estimate(self) -> Estimate:
        pose, covariance = self._learning.ego(self._leader)
        covariance = self._rivals.covering(covariance)
        if self._positions.doubt is not None:
            covariance = covariance + self._positions.doubt
        objects = []
        if self._tracker.has_objects:
            objects = self._tracker.read_out(pose, covariance)
        return Estimate(self._t, np.array(pose), covariance, objects)

    def place(self, pose: Pose, covariance: Array, motion: Motion = STILL) -> None:
        self._tracker.clear()
        self._crowding.close(self._leader, self._t, self._driven)
        if motion is not STILL:
            self._predict(motion, self._t)
        self._rivals.add(placed(self._leader, pose, covariance))
        self._follow_best()
        self._odometry.skip()
        self._learning.note_placed(pose)
        self._learning.publish(self._leader)

    def map(self) -> Map:
        snapshot = self._leader.landmarks.snapshot(self._learning.reported_state(self._leader))
        return self._crowding.extended(snapshot, self._leader.state)

    def submap_poses(self) -> Mapping[int, Pose]:
        is_fixed = self._leader.landmarks.is_fixed and self._submap_poses
        if self._corrected > _STALE[0] and not is_fixed:
            self._submap_poses, self._corrected = self.map().submap_poses(), 0.0
        return self._submap_poses

    def spread_from(self, submap: int) -> Array:
        return self._leader.landmarks.spread_from(pose_cells(submap))

    def surroundings(self) -> tuple[list[str], Array, Array]:
        """The live landmarks: their names, complex places from the robot, and variances so."""
        state = self._leader.state
        names = [key for key in self._leader.landmarks.keys if isinstance(key, str)]
        if not names:
            return names, np.empty(0, complex), np.empty(0)
        (x, y, yaw), cells = state.pose, state.cells_of(names)
        arms = state.points(cells) - complex(x, y)
        covariance = state.project(state.ego.pose_rows, world_jacobian(arms), cells)[0]
        variances = abs(covariance.diagonal().reshape(-1, 2).sum(axis=1))
        return names, arms * np.exp(-1j * yaw), variances

    def _predict(self, motion: Motion, t: float) -> None:
        dt, self._t = 0.0 if math.isnan(self._t) else t - self._t, t
        self.identified, self.rejected, self.motion = [], [], motion
        self._driven += math.hypot(*motion.step[:2])
        if motion.terms:
            self._twist = motion.terms.steady_twist
            self._learning.follow(motion.terms)
            self._positions.follow(motion.step)
            self._odometry.follow(motion.terms.reported, motion.step[2], dt)
        taken = [each.predict(motion, self._tracker.has_objects) for each in self._rivals.all]
        self._taken = taken[0]
        for key, since in self._intervals.items():
            self._intervals[key] = Interval(t, since.dt + dt, compose(since.step, taken[0].step))
        self._tracker.predict(taken[0], dt, has_odometry=bool(motion.terms))

    def _update(self, observation: Observation) -> None:
        """Correct the robot and its map, then track the objects, and then look for a loop."""
        sensor = self._calibration.sensors.of(observation)
        predicted, variances = self._leader.state.pose, self._leader.state.variances[:3].tolist()
        observation, crowd = self._crowding.split(observation, self._leader, self.config)
        if observation.position:
            self._take_position(sensor, observation.position)
        elif observation.matches:
            self._take_matches(sensor, observation.matches)
        if scan := self._sightings(sensor, observation):
            self._take_landmarks(scan)
        if observation.retracted and not self._leader.landmarks.is_fixed:
            for each in self._rivals.all:
                each.retract(observation.retracted)
        moves_map = not observation.matches or bool(observation.matches.revisits)
        self._note_correction(predicted, variances, moves_map)
        self._learning.publish(self._leader)

        self._host.begin(scan, is_lidar=bool(observation.matches))
        tracked = self._tracker.update(observation, sensor, self._host.unknown)
        named = observation.renamed(self._host.landmark_names | tracked.names, tracked.boxes)
        self.identified = [named.with_submaps_as_points()]
        self.rejected = self._unexplained(scan) + self._tracker.rejected
        if crowd:
            self.identified.append(crowd)
            self._crowding.follow(crowd, self._leader, self._driven)

        self._places.note_births(self._host.births)
        if scan and self.config.reject_outliers and not self._crowding:
            self._propose(self._places.rival(self._leader, scan, self._rivals.is_contradicted))
        for each in self._rivals.all:
            each.end_scan()

    def _take_landmarks(self, scan: Sightings) -> None:
        self._rivals.update(scan, self.config, may_branch=not self._crowding)
        self._follow_best()
        self._learning.learn(self._leader, scan)
        if self._leader.explanation.fit:
            self._surroundings_seen = self._t

    def _take_matches(self, sensor: Sensor, matches: ScanMatches) -> None:
        rivals, is_contested = self._rivals, matches.contested is not None
        model = MatchModel(sensor, self._interval(sensor), self._twist, is_contested)
        self._may_be_open = matches.may_be_open
        self._surroundings_seen = self._t
        self._submap_poses = self._submap_poses or self.submap_poses()
        if matches.local:
            self._weigh(partial(model.local_accounts, matches.local), is_step=True)
            rivals.merge_families()
            self._learning.learn_odometry(self._leader, sensor)
            self.motion = refined(self._taken, self._leader.explanation.correction, matches.local)
        if matches.contested is not None:
            for each in rivals.all:
                model.contest(each, matches.contested)
        if matches.sweep:
            for each in rivals.all:
                model.correct_sweep(each, *matches.sweep)
        if not matches.is_key:
            return
        rivals.note_key_scan()
        cells = [key for match in matches.revisits for key in pose_cells(match.frame)]
        for each in rivals.all:
            each.landmarks.recall(cells)
            each.landmarks.fetch(cells)
        for match in matches.revisits:
            self._weigh(partial(model.revisit_accounts, match))
        if not matches.revisits:
            # The submaps were searched from the best one's pose, so the miss is that one's.
            best = self._leader
            best.integrity.note_key_scan(matches.contradicts_map)
            if not self.verdict.is_confirmed:
                best.score -= _UNMATCHED * (1 + matches.contradicts_map)
            rivals.prune()
            self._follow_best()
        for each in rivals.all:
            model.start_key_scan(each, matches)
            if matches.new_submap is not None:
                model.start_submap(each, matches.new_submap)
        if number := matches.new_submap:
            state = self._leader.state
            pose = as_pose(state.mean[state.rows(pose_cells(number))])
            self._submap_poses = {**self._submap_poses, number: pose}
            self._corrected += self.config.max_landmarks  # the oldest may have been forgotten

    def _take_position(self, sensor: Sensor, position: CheckedPosition) -> None:
        positions, rivals, t = self._positions, self._rivals, self._t
        self._calibration.note_anchored()
        by_course = self.config.motion == "free" and self._surroundings_seen == -math.inf
        if placement := positions.align(self._leader, t, position, by_course):
            self._tracker.release()
            self._crowding.close(self._leader, t, self._driven)
            rivals.all = [self._leader]
            if by_course:
                self._leader.forget_coasting()
            self._leader.move(placement.motion, placement.noise)
            self._odometry.skip()
            self._learning.origin, self._corrected = None, math.inf
        if positions.is_aligning:
            return
        model = PositionModel(sensor, position, self._interval(sensor), self._twist)
        fading = positions.fading(sensor, t, self._driven) * position.covariance.trace() / 2
        for each in rivals.all:
            each.loosen(fading)
            model.predict(each)
        innovation = model.innovation(self._leader)
        self._weigh(model.accounts, math.sqrt(position.covariance.trace() * sensor.scale.variance))
        model.teach(innovation, self._leader)
        for each in rivals.all if by_course else ():
            each.head_along_course(position.mount.real)

        proposal = positions.if_shifted(self._leader, sensor, t, model.offset)
        if self.config.motion == "odometry":
            proposal = positions.if_turned(self._leader, sensor, position) or proposal
        # A loaded map holds the robot for as long as it is in view.
        if proposal and not (positions.is_placed and t < self._surroundings_seen + _LATELY):
            self._crowding.close(self._leader, t, self._driven)
            rival = moved(self._leader, proposal.motion, proposal.noise)
            rival.score += proposal.lead
            model.start_anew(rival, proposal.turns)
            self._propose(rival)

    def _interval(self, sensor: Sensor) -> Interval:
        """Since this sensor's last measurement of the pose. The next begins now."""
        for each in self._rivals.all:
            each.add_sensor(sensor)
        fresh = Interval(self._t, 0.0, IDENTITY)
        interval, self._intervals[sensor.key] = self._intervals.get(sensor.key, fresh), fresh
        return interval

    def _weigh(
        self,
        accounts_of: Callable[[Hypothesis], list[Account]],
        noise: float = 0.0,
        is_step: bool = False,
    ) -> None:
        self._rivals.weigh(accounts_of, noise, not self._crowding, is_step)
        self._follow_best()

    def _propose(self, rival: Hypothesis | None) -> None:
        if rival:
            self._rivals.add(rival)
            self._follow_best()
            self._learning.publish(self._leader)

    def _follow_best(self) -> None:
        """The objects go with the best hypothesis."""
        if self._rivals.best is not self._leader:
            self._leader, self._corrected = self._rivals.best, math.inf
            self._tracker.release()

    def _note_correction(self, predicted: Pose, variances: list[float], moves_map: bool) -> None:
        state, explanation = self._leader.state, self._leader.explanation
        if explanation.evidence:
            xx, yy, tt = map(sub, variances, state.variances[:3].tolist())
            self._odometry.compare(self._t, state.pose, xx + yy, tt)
        if self._submap_poses and moves_map:
            x, y, turn = between(predicted, state.pose)
            self._corrected += math.hypot(x, y, _STALE[1] * turn)

    def _sightings(self, sensor: Sensor, observation: Observation) -> Sightings | None:
        if sensor.kind != DETECTOR:
            return None
        if sensor.key not in self._models:
            self._models[sensor.key] = DetectionModel(len(self._models))
        has_moved = self._leader.standstill.has_moved
        model = self._models[sensor.key]
        scan = sightings_in(observation, sensor, model, self._twist, self._driven, has_moved)
        if scan and scan.may_move is not None:
            rows = scan.rows[scan.may_move].tolist()
            scan.background[scan.may_move] += self._tracker.density(observation, sensor, rows)
        return scan

    def _unexplained(self, scan: Sightings | None) -> list[tuple[float, ...]]:
        """The detections that have become no landmark of the map."""
        explanation = self._leader.explanation
        return [
            (scan.points[row].real, scan.points[row].imag)
            for row in explanation.unexplained
            if scan and not isinstance(explanation.landmarks.get(row), str)
        ]
