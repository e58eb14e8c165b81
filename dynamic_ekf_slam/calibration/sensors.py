"""Each sensor's calibration: it corrects the detections, and gives each its noise."""

import cmath
from dataclasses import replace

import numpy as np

from ..config import Config
from ..maths.geometry import Array, Pose, as_complex, as_points, pose_rotation, rotation
from ..step_input import LANDMARK, CheckedBox, Observation
from .kinds import KIND_NAMES, kind_named
from .priors import SENSOR
from .sensor_model import corrected
from .sensor_noise import Residuals, SensorNoise

_MOST_SENSORS = 16  # sources come from the input, so they are bounded; the rest count as one
_ANY_HEADING = 1e4  # rad²


class Sensor:
    def __init__(self, name: str, config: Config) -> None:
        self.name = name
        self.errors = [0.0] * len(SENSOR)
        """The states of `priors.SENSOR` for which detections are corrected."""
        self.noises: dict[tuple[str, bool], SensorNoise] = {}
        """By the kind of box, or "" for points, and by whether they state their covariance."""
        self.reconfigure(config)

    def reconfigure(self, config: Config) -> None:
        self.given = config.for_sensor(self.name)
        self._geometry = [getattr(self.given, name) for name in SENSOR]
        for noise in self.noises.values():
            noise.reconfigure(self.given)

    def apply(self, scan: Observation, twist: Pose) -> Observation:
        """The scan with every covariance filled in, and corrected for the sensor's geometry."""
        if len(scan.positions):
            self._weigh_points(scan)
        if scan.boxes:
            self._weigh_boxes(scan)
        values = [given + error for given, error in zip(self._geometry, self.errors, strict=True)]
        if any(values) or self.given.sensor_range_gain != 1:
            self._correct(scan, twist, values)
        return scan

    def note_points(self, residuals: Residuals, stated: Array) -> None:
        """Learn from an update. `stated` says which of its detections brought a covariance."""
        if (count := np.count_nonzero(stated)) in (0, len(stated)):
            self._noise("", bool(count)).note(residuals)
        else:
            for flag in (True, False):
                self._noise("", flag).note(residuals.take(np.flatnonzero(stated == flag)))

    def noise_of(self, box: CheckedBox) -> SensorNoise:
        """A detector sees people and vehicles very differently, so each has its own."""
        return self._noise(f"{KIND_NAMES[kind_named(box.class_id)]} boxes".strip(), box.stated)

    def _noise(self, what: str, stated: bool) -> SensorNoise:
        if (what, stated) not in self.noises:
            self.noises[what, stated] = SensorNoise(self.given, stated)
        return self.noises[what, stated]

    def _weigh_points(self, scan: Observation) -> None:
        scan.stated = stated = scan.covariances[:, 0, 0] > 0
        count, beams = np.count_nonzero(stated), scan.beams
        uniform = count in (0, len(stated))
        for flag in (bool(count),) if uniform else (True, False):
            rows, noise = slice(None) if uniform else stated == flag, self._noise("", flag)
            ranks = None
            if scan.ranks is not None:
                ranks = scan.ranks[rows] = noise.ranks(scan.ranks[rows])
            scan.covariances[rows] = noise.covariances(beams[rows], ranks, scan.covariances[rows])
            if any(each.kind != LANDMARK for each in scan.unassociated):
                scan.covariances[rows] += noise.far_variances(beams[rows])[:, None, None] * np.eye(
                    2
                )
            scan.persistence = noise.config.sensor_persistence

    def _weigh_boxes(self, scan: Observation) -> None:
        groups: dict[SensorNoise, list[CheckedBox]] = {}
        for box in scan.boxes:
            box.stated = bool(box.covariance[0, 0])
            groups.setdefault(self.noise_of(box), []).append(box)
        for model, boxes in groups.items():
            noise = np.array([box.covariance for box in boxes])
            beams = np.array([complex(*box.pose[:2]) for box in boxes]) - scan.origin
            ranks = model.ranks(np.array([box.score for box in boxes]))
            noise[:, :2, :2] = model.covariances(beams, ranks, noise[:, :2, :2])
            noise[:, 2, :2] *= model.config.sensor_scale
            noise[:, :2, 2] *= model.config.sensor_scale
            noise[noise[:, 2, 2] == 0, 2, 2] = model.config.box_yaw_noise**2
            for box, own, rank in zip(boxes, noise, ranks.tolist(), strict=True):
                if not box.oriented:
                    own[2, :2], own[:2, 2], own[2, 2] = 0.0, 0.0, _ANY_HEADING
                box.covariance, box.rank = own, rank

    def _correct(self, scan: Observation, twist: Pose, values: list[float]) -> None:
        model = scan.origin, twist, values, self.given.sensor_range_gain
        scan.positions = as_points(corrected(as_complex(scan.positions), *model))
        yaw = values[3]
        if yaw:
            scan.covariances = rotation(yaw) @ scan.covariances @ rotation(-yaw)
        turn = yaw - values[0] * twist[2]
        scan.yaws = None if scan.yaws is None else scan.yaws + turn
        if scan.boxes:
            places = corrected(np.array([complex(*box.pose[:2]) for box in scan.boxes]), *model)
            scan.boxes = [
                replace(
                    box,
                    pose=(place.real, place.imag, box.pose[2] + turn),
                    covariance=pose_rotation(yaw) @ box.covariance @ pose_rotation(-yaw),
                )
                for box, place in zip(scan.boxes, places.tolist(), strict=True)
            ]
        scan.origin = complex(values[1], values[2]) + cmath.rect(1.0, yaw) * scan.origin


class Sensors(dict[str, Sensor]):
    """By their `source`."""

    def __init__(self, config: Config) -> None:
        super().__init__()
        self._config = config

    def __missing__(self, source: str) -> Sensor:
        name = source if len(self) < _MOST_SENSORS else ""
        return self.get(name) or self.setdefault(name, Sensor(name, self._config))

    def reconfigure(self, config: Config) -> None:
        self._config = config
        for sensor in self.values():
            sensor.reconfigure(config)
