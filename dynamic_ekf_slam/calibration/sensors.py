"""Each sensor's record: it corrects readings for delay, sweep and mount, and gives them noise."""

import cmath
from collections.abc import Callable, Sequence
from dataclasses import replace
from operator import add

import numpy as np

from ..config import Config
from ..maths.geometry import (
    IDENTITY,
    Array,
    Pose,
    as_complex,
    as_points,
    pose_rotation,
    rotation,
    twist_of,
)
from ..step_input import DETECTOR, LANDMARK, CheckedBox, CheckedPosition, Observation
from .kinds import KIND_NAMES, kind_named
from .priors import BY_KIND, SENSOR
from .sensor_model import Geometry, corrected
from .sensor_noise import NoiseScale, Residuals, SensorNoise, WhiteShare

_MOST_SENSORS = 16  # sources come from the input, so they are bounded; the rest count as one
_ANY_HEADING = 1e4  # rad²
_CAMERA_VIEW, _FIRST_BEAMS = 2.1, 200  # rad, and the detections that must lie within it


Movement = Callable[[Sequence[float]], list[Pose]]
"""The robot's poses so many seconds after a reading's stamp, in its frame at that stamp."""

SensorKey = tuple[str, str]
"""A sensor's kind and its source."""


class Sensor:
    """The record of one detector, lidar or receiver."""

    def __init__(self, key: SensorKey, config: Config) -> None:
        self.key = key
        self.kind, self.name = key
        self.errors = [0.0] * len(SENSOR)
        """The states of `priors.SENSOR` for which readings are corrected."""
        self.noises: dict[tuple[str, bool], SensorNoise] = {}
        """By the kind of box, or "" for points, and by whether they state their covariance."""
        self.scale, self.white = NoiseScale(), WhiteShare()
        """Of the covariance of its measurements of the robot's pose."""
        self.stated_sweep_time = 0.0
        """A lidar's, by the times of its beams."""
        self.sweep_std = BY_KIND[self.kind]["sensor_sweep_time"] * config.self_calibration
        """How far off the sweep time that is corrected for may still be."""
        self.has_lens = self.kind == DETECTOR
        """Until its first detections span a wider view than a camera's."""
        self._first_beams: list[complex] = []
        self.reconfigure(config)

    def reconfigure(self, config: Config) -> None:
        self.given = config.for_sensor(self.name, self.kind == DETECTOR)
        self._geometry = [getattr(self.given, name) for name in SENSOR]
        for noise in self.noises.values():
            noise.reconfigure(self.given)

    @property
    def geometry(self) -> Geometry:
        """As given, and as learnt on top of that."""
        values = Geometry(*map(add, self._geometry, self.errors))
        if self.stated_sweep_time and not self.given.sensor_sweep_time:
            return values._replace(sweep_time=values.sweep_time + self.stated_sweep_time)
        return values

    def apply(self, reading: Observation, twist: Pose, movement: Movement) -> Observation:
        """With every covariance filled in, and corrected for the sensor's geometry.

        A lidar's front end has corrected its beams already, and given its boxes their noise.
        """
        if len(reading.positions):
            self._weigh_points(reading)
            if self.has_lens and len(self._first_beams) < _FIRST_BEAMS:
                self._note_view(reading.beams)
        if reading.boxes and self.kind == DETECTOR:
            self._weigh_boxes(reading)
        geometry = self.geometry
        if reading.position:
            reading.position = self._corrected_position(reading.position, geometry, movement)
        elif self.kind == DETECTOR and (any(geometry) or self.given.sensor_range_gain != 1):
            if self.given.sensor_delay and geometry.delay:
                twist = twist_of(movement([-geometry.delay])[0], -geometry.delay)
            self._correct(reading, twist, geometry)
        return reading

    def _note_view(self, beams: Array) -> None:
        self._first_beams += beams.tolist()
        bearings = np.angle(np.multiply(self._first_beams, self._first_beams[0].conjugate()))
        self.has_lens = bool(np.ptp(bearings) < _CAMERA_VIEW)

    def _corrected_position(
        self, position: CheckedPosition, geometry: Geometry, movement: Movement
    ) -> CheckedPosition:
        """Its mount becomes the place where the antenna was, in the robot's frame at the stamp."""
        x, y, turn = movement([-geometry.delay])[0] if geometry.delay else IDENTITY
        mount = position.mount + complex(geometry.x, geometry.y)
        return position._replace(
            covariance=position.covariance * self.given.sensor_scale**2,
            yaw=position.yaw - geometry.yaw - turn,
            mount=complex(x, y) + cmath.rect(1.0, turn) * mount,
        )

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

    def _correct(self, scan: Observation, twist: Pose, values: Geometry) -> None:
        model = scan.origin, twist, values, self.given.sensor_range_gain
        scan.positions = as_points(corrected(as_complex(scan.positions), *model))
        yaw = values.yaw
        if yaw:
            scan.covariances = rotation(yaw) @ scan.covariances @ rotation(-yaw)
        turn = yaw - values.delay * twist[2]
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
        scan.origin = complex(values.x, values.y) + cmath.rect(1.0, yaw) * scan.origin


class Sensors(dict[SensorKey, Sensor]):
    """A lidar and a detector are two sensors, even if their sources have one name."""

    def __init__(self, config: Config) -> None:
        super().__init__()
        self._config = config

    def __missing__(self, key: SensorKey) -> Sensor:
        key = key if len(self) < _MOST_SENSORS else (key[0], "")
        return self.get(key) or self.setdefault(key, Sensor(key, self._config))

    def of(self, reading: Observation) -> Sensor:
        return self[reading.kind, reading.source]

    def reconfigure(self, config: Config) -> None:
        self._config = config
        for sensor in self.values():
            sensor.reconfigure(config)
