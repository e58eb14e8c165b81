"""`estimator=ekf`: a right-invariant EKF with a few hypotheses, which calibrates itself."""

import math
from collections.abc import Mapping

import numpy as np

from ..association.detection_model import DetectionModel
from ..association.labels import automatic_names
from ..calibration.self_calibration import SelfCalibration
from ..config import Config
from ..data import Estimate, PointKey
from ..errors import NumericalError
from ..estimator.protocol import Start, Verdict
from ..maps.tree import Map
from ..maths.geometry import IDENTITY, Array, Pose
from ..objects.tracker import Tracker
from ..step_input import CheckedPosition, Motion, Observation
from .crowding import Crowding
from .displacement import placed
from .hypothesis import Hypothesis
from .landmarks.sightings import Sightings, sightings_in
from .learning import Learning
from .place_recognition import PlaceRecognition
from .positions import Positions
from .rivals import Rivals

_LATELY = 3.0  # s


class InvariantEkf:
    """Each hypothesis holds the robot, its calibration and the map. The best has the objects."""

    def __init__(self, start: Start) -> None:
        names = automatic_names(start.map.names() if start.map else ())
        self._calibration = start.calibration or SelfCalibration(start.config)
        self._rivals = Rivals(start, names)
        self._leader = self._rivals.best
        self._learning = Learning(self._calibration, self._leader)
        if start.map:
            self._learning.origin = None
        self._tracker = Tracker(self._leader, start, self._learning, names)
        self._crowding = Crowding(start.drops)
        self._places = PlaceRecognition()
        self._positions = Positions(bool(start.map and start.map.blocks), start.drops)
        self._landmarks_seen = -math.inf
        self._models: dict[str, DetectionModel] = {}
        self._drops, self._config = start.drops, start.config
        self._t, self._driven, self._twist = math.nan, 0.0, IDENTITY
        self.identified: list[Observation] = []
        self.rejected: list[tuple[float, ...]] = []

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
    def verdict(self) -> Verdict:
        best = self._leader
        is_aided = bool(best.explanation.fit or self._crowding or self._tracker.saw_fixed)
        lost, odometry = best.integrity.is_lost, self._learning.odometry_verdict()
        positions = self._positions
        is_open = self._rivals.is_open or positions.is_disputed or positions.doubt is not None
        return Verdict(is_aided or positions.was_used, is_open, lost, *odometry)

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

    def place(self, pose: Pose, covariance: Array) -> None:
        self._tracker.clear()
        self._crowding.close(self._leader, self._t, self._driven)
        self._rivals.add(placed(self._leader, pose, covariance))
        self._follow(self._rivals.best)
        self._learning.note_placed(pose)
        self._learning.publish(self._leader)

    def map(self) -> Map:
        snapshot = self._leader.landmarks.snapshot(self._learning.reported_state(self._leader))
        return self._crowding.extended(snapshot, self._leader.state)

    def _predict(self, motion: Motion, t: float) -> None:
        dt, self._t = 0.0 if math.isnan(self._t) else t - self._t, t
        self.identified, self.rejected, self._positions.was_used = [], [], False
        self._driven += math.hypot(*motion.step[:2])
        if motion.terms:
            self._twist = motion.terms.steady_twist
            self._learning.follow(motion.terms)
        taken = [each.predict(motion, self._tracker.has_objects) for each in self._rivals.all]
        self._tracker.predict(taken[0], dt, has_odometry=bool(motion.terms))

    def _update(self, observation: Observation) -> None:
        """Pair and update with the landmarks, then with the objects, and learn from both."""
        if observation.position:
            self._take_position(observation.position)
        observation, crowd = self._crowding.split(observation, self._leader, self.config)
        names: dict[int, str | PointKey] = {}
        if scan := self._sightings(observation):
            self._rivals.update(scan, self.config, may_branch=not self._crowding)
            self._follow(self._rivals.best)
            self._learning.learn(self._leader, scan)
            self._landmarks_seen = self._t if self._leader.explanation.fit else self._landmarks_seen
            names = self._names(scan)
        if observation.submaps is not None:
            self._rivals.update_submaps(observation.submaps)
        self._learning.publish(self._leader)
        sensor = self._calibration.sensors[observation.source]
        tracked = self._tracker.update(observation, sensor, self._unknown(scan), self._rivals.all)
        for name in tracked.departed:
            for each in self._rivals.all:
                each.evict(name)
        if scan and tracked.standing:
            rows = np.searchsorted(scan.rows, tracked.standing).tolist()
            for each in self._rivals.all:
                each.start_standing(scan, rows)
            self._places.note_births(len(rows))
            names = self._names(scan)
            self._tracker.note_mapped(names)
        self.identified = [
            observation.renamed(names | tracked.names, tracked.boxes).with_submaps_as_points()
        ]
        self.rejected += self._tracker.rejected
        if crowd:
            self.identified.append(crowd)
            self._crowding.follow(crowd, self._leader, self._driven)
        if (
            scan
            and self.config.reject_outliers
            and not self._crowding
            and (rival := self._places.rival(self._leader, scan, self._rivals.is_contradicted))
        ):
            self._rivals.add(rival)
            self._follow(self._rivals.best)
            self._learning.publish(self._leader)
        for each in self._rivals.all:
            each.end_scan()

    def _take_position(self, position: CheckedPosition) -> None:
        positions, rivals = self._positions, self._rivals
        self._calibration.note_anchored()
        has_seen = self._leader.has_laser or self._landmarks_seen > -math.inf
        by_course = self.config.motion == "free" and not has_seen
        if placement := positions.align(self._leader, self._t, position, by_course):
            self._tracker.release()
            self._crowding.close(self._leader, self._t, self._driven)
            rivals.all = [self._leader]
            if by_course:
                self._leader.forget_coasting()
            self._leader.move(placement.motion, placement.noise)
            self._learning.note_moved()
        if positions.is_aligning:
            return
        has_landmarks = self._leader.has_laser or self._t < self._landmarks_seen + _LATELY
        positions.update(rivals.all, self._t, self._driven, position, has_landmarks)
        for each in rivals.all:
            each.has_positions = True
            if by_course:
                each.head_along_course(position.mount.real)
        rivals.prune()
        self._follow(rivals.best)

    def _sightings(self, observation: Observation) -> Sightings | None:
        sensor = self._calibration.sensors[observation.source]
        if sensor.name not in self._models:
            self._models[sensor.name] = DetectionModel(len(self._models))
        has_moved = self._leader.standstill.has_moved
        model = self._models[sensor.name]
        scan = sightings_in(observation, sensor, model, self._twist, self._driven, has_moved)
        if scan and scan.may_move is not None:
            rows = scan.rows[scan.may_move].tolist()
            scan.background[scan.may_move] += self._tracker.density(observation, sensor, rows)
        return scan

    def _follow(self, best: Hypothesis) -> None:
        """The objects go with the best hypothesis."""
        if best is not self._leader:
            self._tracker.move_to(best)
            self._leader = best

    def _names(self, scan: Sightings) -> dict[int, str | PointKey]:
        """Of the rows of the observation that are landmarks of the map."""
        found = self._leader.explanation.landmarks
        self.rejected = [
            (scan.points[row].real, scan.points[row].imag)
            for row in self._leader.explanation.unexplained
            if not isinstance(found.get(row), str)
        ]
        return {scan.rows.item(row): key for row, key in found.items() if isinstance(key, str)}

    def _unknown(self, scan: Sightings | None) -> dict[int, str]:
        """The rows of unknown kind, each with the landmark of the map that it is of, or ""."""
        if not scan or scan.may_move is None:
            return {}
        found = dict.fromkeys(self._leader.explanation.unexplained, "")
        found |= {row: k for row, k in self._leader.explanation.landmarks.items() if type(k) is str}
        return {scan.rows.item(row): key for row, key in found.items() if scan.may_move[row]}
