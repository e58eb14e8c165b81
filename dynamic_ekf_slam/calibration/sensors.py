"""Gives each detection its noise, and passes the filter's residuals on to its sensor's learner."""

import numpy as np

from ..config import Config
from ..maths.geometry import (
    Array,
    as_points,
    compose,
    pose_rotation,
    rotation,
    transform,
)
from ..step_input import CheckedBox, Observation
from .kinds import kind_named
from .residuals import BEAM, GIVEN, RANK, SENSOR, TRAITS, Residuals, samples_by_sensor
from .sensor_learner import SensorLearner

_MOST_LEARNERS = 64  # sources come from the input, so they are bounded
_FIRST_RUN, _LONGEST_RUN = 4, 32  # scans; short at first, so that a bad start is soon mended
_RUN_SAMPLES = 600  # more at once would add little
_ANY_HEADING = 1e4  # rad²
_LONGEST_REST = 12  # runs; while nothing changes, most scans are not studied


class Sensors:
    def __init__(self, config: Config) -> None:
        self._config = config
        self.learns = False
        """Set by an estimator that reports its residuals."""
        self._numbers: dict[tuple[str, str, bool], int] = {}
        self.learners: list[SensorLearner] = []
        self._runs: dict[int, list[Residuals]] = {2: [], 3: []}  # by the size of a detection
        self._scans = self._samples = self._rest = self._calm_runs = 0
        self._run_length = _FIRST_RUN

    @property
    def names(self) -> list[str]:
        return [" ".join(filter(None, (source, what))) for source, what, _ in self._numbers]

    @property
    def is_studying(self) -> bool:
        return self.learns and not self._rest

    def reconfigure(self, config: Config) -> None:
        self._config = config
        for learner in self.learners:
            learner.reconfigure(config)

    def apply(self, scan: Observation, config: Config) -> Observation:
        """The scan with every covariance filled in, and corrected for the offset in `config`."""
        if len(scan.positions):
            self._weigh_points(scan)
        if scan.boxes:
            scan.boxes = self._weighed_boxes(scan)
        offset = config.sensor_offset_x, config.sensor_offset_y, config.sensor_offset_yaw
        if any(offset):
            turn, box_turn = rotation(offset[2]), pose_rotation(offset[2])
            scan.positions = transform(offset, scan.positions)
            scan.covariances = turn @ scan.covariances @ turn.T
            scan.yaws = None if scan.yaws is None else scan.yaws + offset[2]
            for box in scan.boxes:
                box.pose, box.covariance = (
                    compose(offset, box.pose),
                    box_turn @ box.covariance @ box_turn.T,
                )
        return scan

    def note(self, residuals: Residuals) -> None:
        self._runs[residuals.whitened.shape[1]].append(residuals)
        self._samples += len(residuals.keys)

    def end_scan(self) -> None:
        if self._rest:
            self._rest -= 1
            return
        self._scans += bool(self._samples)
        full = self._samples > _RUN_SAMPLES and self._scans >= _FIRST_RUN
        if self._scans >= self._run_length or full:
            self._calm_runs = 0 if self._learn() else self._calm_runs + 1
            self._rest = self._scans * min(max(8 * (self._calm_runs - 1), 0), _LONGEST_REST)
            self._run_length = min(2 * self._run_length, _LONGEST_RUN)
            self._scans = self._samples = 0

    def _learn(self) -> bool:
        changed = False
        for run in filter(None, self._runs.values()):
            for number, samples, headings, episodes in samples_by_sensor(run):
                learner = self.learners[number]
                if headings.size and not learner.brings_noise:
                    headings = headings[headings[:, 2] < _ANY_HEADING, :2]
                    headings[:, 0] /= learner.given.box_yaw_noise**2
                else:
                    headings = np.empty((0, 2))
                changed |= learner.learn(samples, headings, episodes)
            run.clear()
        return changed

    def _number(self, source: str, what: str, brings_noise: bool) -> int:
        key = source, what, brings_noise
        if key not in self._numbers:
            if len(self.learners) >= _MOST_LEARNERS and source:
                return self._number("", what, brings_noise)
            self._numbers[key] = len(self.learners)
            self.learners.append(SensorLearner(self._config, brings_noise))
            self._rest = self._calm_runs = 0
        return self._numbers[key]

    def _weigh_points(self, scan: Observation) -> None:
        if scan.lacks_noise and scan.covariances.any():
            self._weigh_mixed_points(scan)
            return
        number = self._number(scan.source, "", not scan.lacks_noise)
        learner, own = self.learners[number], None if scan.lacks_noise else scan.covariances
        scan.persistence = learner.config.sensor_persistence
        if scan.ranks is not None:
            scan.ranks = learner.ranks(scan.ranks)
        if own is not None and learner.leaves_own_noise and not self.is_studying:
            return
        scan.covariances, scan.traits = self._weigh(number, scan.beams, scan.ranks, own)
        scan.variance = learner.uniform_variance(scan.variance, scan.ranks is not None)

    def _weigh_mixed_points(self, scan: Observation) -> None:
        """Some bring their noise, and some do not."""
        beams = scan.beams
        noise, traits = scan.covariances, np.empty((len(beams), TRAITS))
        brought, scan.variance = noise.any(axis=(1, 2)), None
        for brings_noise in (True, False):
            rows, number = brought == brings_noise, self._number(scan.source, "", brings_noise)
            ranks = None
            if scan.ranks is not None:
                ranks = scan.ranks[rows] = self.learners[number].ranks(scan.ranks[rows])
            noise[rows], part = self._weigh(
                number, beams[rows], ranks, noise[rows] if brings_noise else None
            )
            traits[rows] = -1.0 if part is None else part
        scan.traits = traits if self.is_studying else None

    def _weighed_boxes(self, scan: Observation) -> list[CheckedBox]:
        """A detector sees people and vehicles very differently, so each has a learner."""
        groups: dict[int, list[CheckedBox]] = {}
        for box in scan.boxes:
            kind = kind_named(box.class_id)
            what = f"{kind.name} boxes" if kind else "boxes"
            groups.setdefault(
                self._number(scan.source, what, bool(box.covariance[0, 0])), []
            ).append(box)
        for number, boxes in groups.items():
            learner, noise = self.learners[number], np.array([box.covariance for box in boxes])
            beams = np.array([complex(*box.pose[:2]) for box in boxes]) - scan.origin
            ranks, own = learner.ranks(np.array([b.score for b in boxes])), noise[:, :2, :2].copy()
            position, traits = self._weigh(
                number, beams, ranks, own if learner.brings_noise else None
            )
            if position is not own:
                noise[:, :2, :2], noise[:, 2, :2], noise[:, :2, 2] = position, 0.0, 0.0
            noise[noise[:, 2, 2] == 0, 2, 2] = learner.config.box_yaw_noise**2
            for row, box in enumerate(boxes):
                box.covariance, box.persistence = noise[row], learner.config.sensor_persistence
                box.rank = ranks.item(row)
                if not box.oriented:
                    noise[row, 2, :2], noise[row, :2, 2], noise[row, 2, 2] = 0.0, 0.0, _ANY_HEADING
                box.traits = None if traits is None else traits[row]
        return list(scan.boxes)

    def _weigh(
        self, number: int, beams: Array, ranks: Array | None, own: Array | None
    ) -> tuple[Array, Array | None]:
        """The covariances of one learner's detections, and their traits while those are wanted."""
        learner = self.learners[number]
        noise = learner.noise(beams, ranks, own)
        if not self.is_studying:
            return noise, None
        traits = np.empty((len(beams), TRAITS))
        traits[:, SENSOR], traits[:, BEAM] = number, as_points(beams)
        traits[:, RANK] = 0.5 if ranks is None else ranks
        traits[:, GIVEN] = learner.given_noise(beams, traits[:, RANK], own).reshape(-1, 4)
        return noise, traits
