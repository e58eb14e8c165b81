"""One scan of the invariant filter over the ego, the landmarks and some objects."""

import math
from collections.abc import Hashable, Sequence

import numpy as np

from ..calibration.process_noise import ProcessNoises
from ..config import Config
from ..estimator.protocol import Start
from ..maps.naming import FACING
from ..maths.geometry import Array, Pose
from ..maths.motion import propagate_floats
from ..step_input import Motion, Observation
from .audit import Audit
from .corrector import Corrector
from .displacements import Displacements
from .frame import Frame
from .landmarks.static_map import StaticMap
from .objects.bodies import Objects
from .odometry_probe import OdometryProbe
from .slip import Slip
from .stare import Stare
from .state.gating import Suspects
from .state.gaussian import Gaussian
from .state.measurements import expect
from .state.transition import Transition

_WITNESSES = 4  # landmarks; among fewer, one that has moved may pass unnoticed
_MOVED, _BASELINE = 0.25, 3.0  # m by which it may have, and m to its neighbour


class JointFilter:
    """A scan is `predict`, `recall`, `update` and `finish`. Association comes before the update."""

    def __init__(self, start: Start, noises: ProcessNoises) -> None:
        self.state = state = Gaussian(start.pose, start.covariance, invariant=True)
        self.landmarks = StaticMap(state, start, start.config.dense)
        self.objects = Objects(state, start.drops, noises)
        calibration = start.calibration if start.config.self_calibration else None
        self.corrector = Corrector(
            state, self.objects, start.drops, calibration.sensors if calibration else None
        )
        self._probe = calibration and OdometryProbe(
            state, calibration, Frame(state, self.landmarks)
        )
        self._stare = Stare() if calibration else None
        self._displacements = Displacements(state, self.landmarks, start.drops)
        self._audit = Audit(state, self.landmarks, start.drops)
        self._slip = Slip(state, start.drops)
        self._deferred: Sequence[str] = ()
        self._speed = 0.0
        self._witnesses: set[str] | None = set() if start.map else None  # of a new place, while few

    @property
    def ego_covariance(self) -> Array:
        covariance = self.state.ego_covariance
        if self._displacements or self._witnesses:
            doubt = max(self._displacements.unexplained(), _MOVED * bool(self._witnesses))
            covariance += doubt**2 * np.diag([1.0, 1.0, _BASELINE**-2])
        if self._probe:
            self._probe.widen(covariance)
        return covariance

    def predict(self, motion: Motion, t: float, dt: float, config: Config) -> None:
        state, transition = self.state, Transition()
        self.objects.expire(t, config)
        motion = self._slip.allowed_for(motion, dt)
        state.lead()
        transition.move(state.ego, *propagate_floats(state.pose, motion.step, motion.noise))
        if self._probe:
            self._probe.follow(transition, motion)
        self.objects.coast(transition, dt)
        state.predict(transition)
        self.objects.note_prediction()
        if self._stare:
            self._stare.follow(motion)
        if motion.travel and motion.travel.sound:
            self._speed = math.hypot(*motion.travel.twist[:2])

    def recall(self, ids: Sequence[str], nearby: Sequence[str] = ()) -> None:
        self.landmarks.roster.scan += 1
        self._deferred = self.landmarks.recall(ids, nearby)

    def expect(self, keys: Sequence[Hashable]) -> tuple[Array, Array]:
        """Where these should be seen, in the world's axes, and all the doubt about that."""
        places, covariance, cross = expect(self.state, keys)
        return places, covariance + self._probe.doubt(cross) if self._probe else covariance

    def update(self, observation: Observation, config: Config, vetted: bool = False) -> None:
        """Correct with what is known, judge what disagreed, and start what is new.

        `vetted` points have been paired by how well they fit, and are not tested again.
        """
        is_known = list(map(self.state.cells.__contains__, observation.keys))
        known = observation if all(is_known) else observation.where(is_known)
        boxes = self.objects.boxes_of_known(observation)

        self.corrector.begin_scan()
        repeats = self._stare.repeats(known) if self._stare else None
        known, suspects = self.corrector.points(
            known, config.reject_outliers and not vetted, repeats, self._displacements.barred()
        )
        self._judge_landmarks(known, suspects)
        failed_boxes = self.corrector.boxes(boxes, config.reject_outliers)

        if self.objects.bodies or observation.point_keys or observation.boxes:
            first, rows = len(known.landmark_ids), suspects.index.tolist() if suspects else []
            sighted = known.point_keys + [(box.object_id, "") for box in boxes]
            failed = [known.point_keys[row - first] for row in rows if row >= first]
            failed += [(name, "") for name in failed_boxes]
            self.objects.update(observation, sighted, failed, self._speed, config)
        if len(known.landmark_ids) < len(observation.landmark_ids):
            self._start_landmarks(observation, is_known)

    def finish(self, observation: Observation) -> bool:
        """Returns whether the landmarks were audited."""
        audited = bool(observation.landmark_ids) and self._audit.is_due()
        if audited:
            self._audit.run(observation)
        saw_something = self.corrector.consistency is not None
        if self._probe and self._probe.end_scan(saw_something, bool(observation.landmark_ids)):
            self._slip.distrust()
        self.landmarks.end_scan()
        self.state.tidy()
        return audited

    def place(self, pose: Pose, covariance: Array) -> None:
        self.objects.clear()
        self._displacements.clear()
        self._witnesses = set()
        self.state.place_ego(pose, covariance)
        self._stare = self._stare and Stare()
        if self._probe:
            self._probe.start_afresh()

    def relocate(self, correction: Pose, miss: float, reach: float) -> None:
        """The landmarks have overruled the odometry."""
        self._slip.overrule(correction, miss, reach)
        self._witnesses = set()
        if self._probe:
            self._probe.spoil()

    def repair(self) -> None:
        self.state.repair()
        if self._probe:
            self._probe.start_afresh()

    def _judge_landmarks(self, known: Observation, suspects: Suspects | None) -> None:
        ids, roster = known.landmark_ids, self.landmarks.roster
        displaced: list[int] = []
        if suspects:
            failing = suspects.index < len(ids)
            displaced = suspects.index[failing].tolist()
        passing = (
            [name for row, name in enumerate(ids) if row not in displaced] if displaced else ids
        )
        roster.confirm(passing)
        if self._witnesses is not None:
            self._witnesses.update(name.removesuffix(FACING) for name in passing)
            self._witnesses = self._witnesses if len(self._witnesses) < _WITNESSES else None
        if self._displacements:
            self._displacements.confirm(passing)
        if not suspects or not displaced:
            return

        stds = np.sqrt(abs(suspects.covariances[failing].trace(axis1=1, axis2=2)))
        ranges = np.hypot(*known.positions[displaced].T)
        reach = self._slip.reach(ranges)
        if verdict := self._displacements.review(
            known, displaced, stds, suspects.excess[failing], reach
        ):
            believed = known.take(verdict.rows)
            if verdict.correction:
                misses = np.hypot(*suspects.residuals[failing].T)
                self.relocate(
                    verdict.correction,
                    misses.max() * (len(verdict.rows) > 1 or any(verdict.correction)),
                    ranges.min(),
                )
            self.corrector.points(believed, gate=False)
            roster.confirm(believed.landmark_ids)

    def _start_landmarks(self, observation: Observation, is_known: list[bool]) -> None:
        gone = self._displacements
        rows = [
            row
            for row, name in enumerate(observation.landmark_ids)
            if not is_known[row]
            and name not in self._deferred
            and (name not in gone or gone.admits(observation, row))
        ]
        self.landmarks.add(observation, rows)
