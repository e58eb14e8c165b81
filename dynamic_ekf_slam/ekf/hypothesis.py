"""One account of the run so far: a filter over the robot, its calibration and the landmarks."""

import cmath
import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..association.detection_model import Outcome
from ..association.existence import FIRM
from ..association.integrity import WHEELS, Integrity
from ..association.pairing import GATE, NOTHING
from ..calibration.priors import ODDS_AMONG_OBJECTS, ODOMETRY
from ..calibration.sensors import Sensor
from ..config import Config
from ..estimator.drops import Drops
from ..estimator.faults import Faults
from ..estimator.protocol import Start
from ..maps.naming import PoseCell, pose_cells
from ..maths.geometry import (
    IDENTITY,
    Array,
    Pose,
    as_points,
    as_pose,
    between,
    chord,
    pose_rotation,
)
from ..maths.motion import FREE_ACCELERATION, FREE_TWIST_STD, OFF_COURSE, propagate_floats
from ..state.gaussian import Gaussian
from ..state.innovation import Innovation
from ..state.keys import CLONE, is_velocity
from ..step_input import LAST_KEY_SCAN, STILL, Motion
from .calibration_states import CalibrationStates
from .landmarks import centroids, management
from .landmarks.correlated_noise import Standstill
from .landmarks.expectation import Expectation, nearby
from .landmarks.facings import update_facings
from .landmarks.observation_model import ObservationModel
from .landmarks.sightings import Sightings
from .landmarks.static_map import StaticMap, Tentative
from .landmarks.update import Fit, LandmarkUpdate
from .wheel_slip import WheelSlip

KEY_SCAN = pose_cells(LAST_KEY_SCAN)
"""The cells of the lidar's pose at its last key scan."""

_TWIST = ("twist", 0), ("twist", 1)
_OFF_COURSE = np.diag(OFF_COURSE) ** 2
_WITHOUT_LANDMARKS = np.array([name in ODDS_AMONG_OBJECTS for name in ODOMETRY])


class PoseEvidence(NamedTuple):
    """What an update says of the robot's pose."""

    score: Array  # Hᵀ S⁻¹ y
    information: Array  # Hᵀ S⁻¹ H


@dataclass(slots=True)
class Explanation:
    """What a hypothesis has made of the last scan. Rows are those of its `Sightings`."""

    landmarks: dict[int, Hashable] = field(default_factory=dict)  # paired, or started
    unexplained: list[int] = field(default_factory=list)
    fit: Fit | None = None
    outcome: Outcome | None = None
    evidence: PoseEvidence | None = None
    correction: Pose = IDENTITY  # of the step, by a measurement of the pose


class Hypothesis:
    """`score` is its log-likelihood. `drops` are those that count if it is the best."""

    def __init__(self, start: Start, names: Iterator[str]) -> None:
        self.state = state = Gaussian(start.pose, start.covariance, invariant=True)
        learns = start.config.self_calibration and start.calibration
        self.calibration = CalibrationStates(state) if learns else None
        self.landmarks = StaticMap(state, start, names)
        self.slip, self.standstill, self.integrity = WheelSlip(), Standstill(), Integrity()
        if self.landmarks.is_loaded:
            self.integrity = Integrity.unverified()
        self.score, self.drops = 0.0, Drops()
        self.family = object()
        """It is shared by those that differ only in whom they believed of some steps."""
        self.awaits_matches = False
        """It has closed a loop, so it ages with the key scans that could confirm that."""
        self.merged: dict[str, str] = {}
        """Each landmark that has proved to be another, and that other."""
        self.faults = Faults(start.keeps_faults)
        self.explanation = Explanation()
        self._own: tuple[Hashable, ...] = ()  # further cells, which a rival keeps
        self._step = np.zeros(3)  # the last, in the world's axes
        self._deferred: Sequence[Hashable] = []
        self._unconfirmed: frozenset[Hashable] = frozenset()  # each miss of one counts

    def fork(self) -> "Hypothesis":
        """A rival that starts out the same, less any objects."""
        twin, own = copy(self), self.calibration.keys if self.calibration else []
        clone = CLONE if CLONE[0] in self.state.cells else ()
        twin.state = self.state.marginal([*own, *self._own, *clone, *self.landmarks.keys])
        twin.calibration, twin.landmarks = copy(self.calibration), self.landmarks.copy(twin.state)
        twin.family = object()
        twin.slip, twin.standstill = copy(self.slip), self.standstill.copy()
        twin.merged, twin.drops, twin.integrity = self.merged.copy(), Drops(), copy(self.integrity)
        return twin

    def own_rows(self, keys: Sequence[Hashable], stds: Array) -> Array:
        """Of some further cells, which start at zero with these standard deviations."""
        state = self.state
        if keys[0] not in state.cells:
            independent = np.zeros((len(stds), 3))
            state.add(keys, 0 * stds, state.ego.rows, independent, np.diag(stds**2), False)
            self.own(keys)
        return state.rows(keys)

    def own(self, keys: Sequence[Hashable]) -> None:
        """These cells have just been added to the state."""
        self._own = (*self._own, *keys)

    def disown(self, keys: Sequence[Hashable]) -> None:
        if keys[0] in self._own:
            self.state.remove(keys)
            self._own = tuple(key for key in self._own if key not in keys)

    def add_sensor(self, sensor: Sensor) -> None:
        """Give it its calibration states, unless it has them."""
        if self.calibration and sensor.key not in self.calibration.sensors:
            poses = [key for key in self.state.cells if isinstance(key, PoseCell)]
            own_map = None if self.landmarks.is_loaded else [*self.landmarks.live(), *poses]
            self.calibration.add_sensor(self.state, sensor.key, own_map)
        if self.calibration and not sensor.has_lens:
            self.calibration.drop_lens(self.state, sensor.key)

    def sensor_rows(self, sensor: Sensor) -> Array | None:
        return self.calibration.sensor_rows(self.state, sensor.key) if self.calibration else None

    def correct_pose(self, innovation: Innovation, evidence: PoseEvidence) -> None:
        before = self.state.pose
        self.state.correct(innovation)
        self.explanation = Explanation(
            evidence=evidence, correction=between(before, self.state.pose)
        )

    def note_slip(self, step: Array, evidence: PoseEvidence) -> None:
        """`step` is what the wheels have claimed, in the world's axes."""
        was_spinning = self.slip.is_spinning
        if self.calibration:
            self.slip.update(step, *evidence)
        if self.slip.is_spinning and not was_spinning:
            self.drops.add("odometry_overruled", "the sensors agree that the wheels are slipping")

    def move(self, motion: Pose, noise: Array) -> None:
        """Carry the robot and the whole map into another frame, which is unsure by `noise`."""
        self.drop_clone()
        self.disown(KEY_SCAN)
        self.state.displace(self.landmarks.keys, motion, noise)
        self.landmarks.move(motion)

    def loosen(self, variance: float) -> None:
        """The whole map may lie elsewhere, and with it all that the state holds of the world."""
        state = self.state
        points = [key for key in state.cells if state.is_in_world(key) and not is_velocity(key)]
        for axis in range(2):
            effect = np.zeros(len(state.mean))
            effect[state.rows(points)[axis::2]] = variance**0.5
            state.disturb_along(effect)

    def loosen_pose(self, noise: Array) -> None:
        """The robot's, with all that is measured from it."""
        cells = [key for key in (*KEY_SCAN, *CLONE) if key in self.state.cells]
        self.state.displace(cells, IDENTITY, noise)

    def drop_clone(self) -> None:
        if CLONE[0] in self.state.cells:
            self.state.remove(CLONE)

    def predict(self, motion: Motion, among_objects: bool) -> Motion:
        """Returns the step as this hypothesis takes it."""
        if motion.coasted:
            return self._coast(motion.coasted)
        state, terms, step = self.state, motion.terms, motion.step
        given, turn = state.ego.pose_rows, pose_rotation(state.pose[2])
        by_errors = np.empty((3, 0))
        if self.calibration and terms:
            rows = self.calibration.odometry_rows(state)
            jacobian = terms.jacobian * (1 - self.slip.probability)
            if among_objects and not self.is_anchored:
                jacobian *= _WITHOUT_LANDMARKS
            x, y, yaw = (step + jacobian.dot(state.mean[rows] - terms.errors)).tolist()
            step, given, by_errors = (x, y, yaw), np.concatenate([given, rows]), turn.dot(jacobian)
            self.calibration.age(state, terms.duration)
        self._step, self.explanation = turn.dot(step), Explanation()
        if terms and self.slip.discount:
            step = as_pose(np.multiply(step, 1 - self.slip.discount))
        pose, by_pose, noise = propagate_floats(state.pose, step, motion.noise)
        added = np.array(noise).reshape(3, 3)
        if terms:
            added += self.slip.predict(self._step)
        jacobian = np.concatenate([np.array(by_pose).reshape(3, 3), by_errors], axis=1)
        state.propagate(state.ego.rows, np.array(pose), given, jacobian, added)
        self.standstill = self.standstill.after(motion.step, not terms or terms.sound)
        return Motion(step, motion.noise)

    @property
    def is_anchored(self) -> bool:
        """Whether it has had anything but objects to calibrate the odometry by."""
        return bool(self.calibration and self.calibration.sensors)

    def _coast(self, dt: float) -> Motion:
        """Without odometry, the twist is a random walk in the state."""
        state, rows = self.state, self._twist_rows()
        state.disturb(rows, np.square(FREE_ACCELERATION) * dt)
        forward, left, rate = state.mean[rows].tolist()
        by_velocity = dt * chord(rate * dt)
        shift, by_twist = complex(forward, left) * by_velocity, np.diag([0.0, 0.0, dt])
        by_twist[:2] = as_points(np.array([by_velocity, 1j * by_velocity, 0.5j * dt * shift])).T
        step, axes = (shift.real, shift.imag, rate * dt), pose_rotation(state.pose[2])
        pose, by_pose, _ = propagate_floats(state.pose, step, STILL.noise)
        noise = by_twist @ state.covariance(rows) @ by_twist.T
        jacobian = np.hstack([np.reshape(by_pose, (3, 3)), axes @ by_twist])
        state.propagate(
            state.ego.rows, np.array(pose), np.append(state.ego.pose_rows, rows), jacobian, 1e-10
        )
        self._step, self.explanation = axes.dot(step), Explanation()
        self.standstill = self.standstill.after(step, False)
        return Motion(step, tuple(noise[np.triu_indices(3)].tolist()))

    def forget_coasting(self) -> None:
        """The pose is about to be given, so the doubt that guessing has gathered goes."""
        state, rows = self.state, self._twist_rows()
        state.transform(rows, np.zeros(3), np.zeros((3, 3)), 0.0)
        state.disturb(rows, np.square(FREE_TWIST_STD))
        state.place_ego(state.pose, 1e-10 * np.eye(3))

    def head_along_course(self, ahead: float) -> None:
        """The nonholonomic constraint: the point so far `ahead` hardly moves sideways.

        It is the antenna, since a heading that is held at a point before it would jackknife.
        """
        state, rows = self.state, self._twist_rows()[1:]
        jacobian = np.array([[1.0, ahead], [0.0, 1.0]])
        state.correct(state.innovation(rows, jacobian, -jacobian @ state.mean[rows], _OFF_COURSE))

    def _twist_rows(self) -> Array:
        return self.own_rows(_TWIST, np.array([*FREE_TWIST_STD, 0.0]))[:3]

    def recall(self, scan: Sightings) -> None:
        """Begin a scan: fetch the stored landmarks that it may show."""
        landmarks, (x, y, yaw) = self.landmarks, self.state.pose
        self.add_sensor(scan.sensor)
        names = [label for label in scan.labels if label]
        for label in landmarks.labels.contested.keys() & names:
            names += [key for key in landmarks.labels.contested[label] if isinstance(key, str)]
        if not all(scan.labels):
            pose = np.array([complex(x, y), cmath.rect(1.0, yaw)])
            names += nearby(landmarks, scan, pose, self.state.ego_covariance)
        self._deferred = landmarks.recall(names)

    def expect(self, scan: Sightings) -> Expectation:
        return Expectation(self.landmarks, self._model(scan), scan)

    def update_by_ids(self, scan: Sightings, config: Config) -> bool:
        """The short way, for a scan whose ids are all in order. Returns whether it was taken."""
        landmarks, is_robust = self.landmarks, config.reject_outliers
        if not (scan.has_unique_ids and landmarks.labels.contested.keys().isdisjoint(scan.labels)):
            return False
        paired: dict[int, Hashable] = {
            row: key for row, key in enumerate(scan.labels) if key in self.state.cells
        }
        update = self._linearised(scan, paired)
        if update and is_robust and update.worst > GATE:
            return False
        is_routine = not (scan.is_reviewed or landmarks.tentative or self.integrity.landmarks.doubt)
        if update and is_routine and self._unconfirmed.issubset(scan.labels):
            chi2 = self._correct(scan, update, is_robust)
            turn = cmath.rect(1.0, self.state.pose[2])
            outcome = management.note_sightings(landmarks, scan, update.fit, turn, chi2)
            self._explain(scan, paired, update, outcome, config)
        else:
            view = self.expect(scan)
            self._update(scan, view, view.by_id(), update, config, is_robust)
        return True

    def update(
        self, scan: Sightings, view: Expectation, partners: Array, config: Config, is_robust: bool
    ) -> None:
        paired = {row: view.keys[i] for row, i in enumerate(partners.tolist()) if i != NOTHING}
        update = self._linearised(scan, paired)
        self._update(scan, view, partners, update, config, is_robust and config.reject_outliers)

    def start_standing(self, scan: Sightings, rows: list[int]) -> None:
        """These detections of unknown kind have proved to stand."""
        if rows := [row for row in rows if row in self.explanation.unexplained]:
            born = management.start(self.landmarks, self._model(scan), scan, rows, FIRM)
            for row, key in born.items():
                if isinstance(key, Tentative) and not self.landmarks.is_fixed:
                    self.explanation.landmarks[row] = self.landmarks.confirm(key)

    def evict(self, name: str, cause: str) -> None:
        if name in self.state.cells:
            self.landmarks.remove(name)
            self.drops.add("landmark_evicted", f"{name!r} {cause}")

    def retract(self, artefacts: Mapping[str, float]) -> None:
        """Remove the landmarks that readings with these ids, at these times, have started."""
        records = self.landmarks.records
        names = [n for n, t in artefacts.items() if n in records and records.of([n])["born"] >= t]
        self.landmarks.fetch(names)
        for name in names:
            self.evict(name, "stems from readings that were not of the world")

    def end_scan(self) -> None:
        self.landmarks.end_scan()
        self.state.tidy()

    def _model(self, scan: Sightings) -> ObservationModel:
        return ObservationModel(self.state, self.sensor_rows(scan.sensor), scan)

    def _linearised(self, scan: Sightings, paired: Mapping[int, Hashable]) -> LandmarkUpdate | None:
        if not paired:
            return None
        rows, keys = np.fromiter(paired, np.intp, len(paired)), list(paired.values())
        inflation: Array | float = scan.observation.persistence
        if self.calibration and not self.standstill.has_moved:
            repeats = self.standstill.factors(keys, scan.points[rows], scan.noise[rows])
            inflation = np.maximum(inflation, repeats)
        return LandmarkUpdate(self._model(scan), scan, rows, keys, inflation)

    def _update(
        self,
        scan: Sightings,
        view: Expectation,
        partners: Array,
        update: LandmarkUpdate | None,
        config: Config,
        is_robust: bool,
    ) -> None:
        landmarks = self.landmarks
        chi2 = self._correct(scan, update, is_robust) if update else np.empty(0)
        if update and self.calibration and not landmarks.is_fixed:
            step = complex(*self._step[:2])
            centroids.allow_slide(self.state, scan, view, partners, update.fit, step)
        self._check(scan, view, partners)
        paired, outcome = management.review(landmarks, scan, view, partners, chi2, self.drops)
        self._explain(scan, paired, update, outcome, config)

    def _correct(self, scan: Sightings, update: LandmarkUpdate, is_robust: bool) -> Array:
        """Returns the χ² that counts against each landmark."""
        state, sensor, before = self.state, scan.sensor, self.state.pose
        update.apply(state, is_robust)
        if is_robust:
            self.note_slip(self._step, PoseEvidence(update.fit.score, update.fit.information))
            self.slip.is_by_landmarks = True
        overruled = WHEELS * self.slip.is_spinning
        self.integrity.note_witnesses(sensor.key, sensor.name, scan.observation.t, overruled)
        if math.dist(state.pose[:2], before[:2]) > 0.1 * scan.model.reach:
            self.landmarks.forget_index()
        return update.fit.chi2 if is_robust else 0 * update.fit.chi2

    def _explain(
        self,
        scan: Sightings,
        paired: dict[int, Hashable],
        update: LandmarkUpdate | None,
        outcome: Outcome,
        config: Config,
    ) -> None:
        """Start landmarks from the rest of the scan."""
        unexplained = [row for row in range(len(scan.rows)) if row not in paired]
        if new := [row for row in unexplained if self._may_start(scan, row)]:
            paired |= management.start(self.landmarks, self._model(scan), scan, new)
        cells, records = self.state.cells, self.landmarks.records
        unsure = self._unconfirmed.union(paired[row] for row in new)
        self._unconfirmed = frozenset(k for k in unsure if k in cells and not records.is_firm(k))
        self.score += update_facings(self.state, self.landmarks, scan, paired, config.tag_yaw_noise)
        fit = update.fit if update else None
        evidence = PoseEvidence(fit.score, fit.information) if fit else None
        self.explanation = Explanation(paired, unexplained, fit, outcome, evidence)

    def _check(self, scan: Sightings, view: Expectation, partners: Array) -> None:
        is_hit = np.zeros(len(view.keys) + 1, dtype=bool)
        is_hit[partners] = True
        detection = view.records["visible"] * view.detection * view.is_familiar
        if any(scan.labels):
            detection[view.passed_over(partners)] = 0.9
        firm = view.is_firm
        if self.landmarks.is_fixed:
            firm = firm & (view.records["born"] == -np.inf)
        chance = 0.0 if all(scan.labels) else max(2.0, len(partners) / 3)
        evidence = view.records[firm], detection[firm], is_hit[:-1][firm]
        self.integrity.note_landmarks(scan.observation.t, *evidence, chance)

    def _may_start(self, scan: Sightings, row: int) -> bool:
        """Counts the reason if it may not."""
        label, landmarks = scan.labels[row], self.landmarks
        if not label:
            return scan.may_move is None or not scan.may_move[row]
        if label in self._deferred:
            self.drops.add("deferred", "a far part of the map was not fetched this time")
            return False
        if landmarks.is_fixed and label not in landmarks:
            self.drops.add("not_in_map", f"the fixed map has no landmark {label!r}")
            return False
        if label in landmarks:
            self.drops.add("outlier", "a detection disagrees with the others")
        return True
