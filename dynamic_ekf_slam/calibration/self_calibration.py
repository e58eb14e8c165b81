"""The calibration that the pipeline applies to its input, and what is reported of it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..config import PARAMETERS, Config, sensor_parameters_text
from ..maths.geometry import Array, Pose, as_pose, compose
from ..step_input import DETECTOR
from .odometry_model import OdometryModel
from .odometry_noise import NOISES, WALKING_PACE, OdometryNoise
from .priors import BY_KIND, ODOMETRY, SENSOR
from .sensors import Sensor, SensorKey, Sensors

_NOISE = (
    "sensor_model",
    "sensor_noise",
    "range_noise",
    "range_noise_per_metre",
    "lateral_noise",
    "bearing_noise",
    "score_noise_ratio",
    "box_yaw_noise",
    "sensor_scale",
    "sensor_persistence",
)
_DEFAULTS = {name: spec.default for name, spec in PARAMETERS.items()}
_MOUNT = "sensor_offset_x", "sensor_offset_y", "sensor_offset_yaw"
_LONGEST_DELAY = 1.0  # s from the given one; the pipeline keeps that much odometry
_LEAST_GAIN = 0.1
_FAR = 1.25  # times a prior's σ; more is worth mending at its source
_NO_FAULT = "sensor_range_offset", "sensor_sweep_time"  # posts have girth, and lidars turn
_LEVER = "check the sensor's place in tf, and about which point the robot turns"
_CAUSES = {
    "odometry_distance_gain": "either the wheels' radius or the scale of the sensor's ranges is "
    "wrong; for the sensor, set sensor_range_gain",
    "odometry_turn_gain": "check the wheels' separation, or the gyro's scale",
    "odometry_veer": "check that both wheels have the same radius",
    "odometry_yaw_rate_bias": "calibrate the gyro",
    "odometry_delay": "either the odometry's stamps or the sensor's are off",
    "sensor_delay": "stamp each reading with the time of its measurement",
    "sensor_range_tilt": "calibrate the camera: its principal point is off",
    "sensor_bearing_stretch": "calibrate the camera: its focal length is off",
    "sensor_offset_x": _LEVER,
    "sensor_offset_y": _LEVER,
    "sensor_offset_yaw": "either the sensor's heading in tf is wrong, or the wheels crab",
}
_FAR_NOISE = 3.0  # times the given noise


class SelfCalibration:
    """The default filter estimates it, and hands over its belief after each scan."""

    def __init__(self, config: Config) -> None:
        self.odometry_noise = OdometryNoise(config)
        self.sensors = Sensors(config)
        self._errors = [0.0] * len(ODOMETRY)
        self.awaits_anchor = False
        """Set by the default filter, until it has had a landmark or a position."""
        self._estimated: list[SensorKey] = []
        self._shown = np.zeros(len(ODOMETRY))
        self.reconfigure(config)

    def reconfigure(self, config: Config) -> None:
        self._given = config
        self.odometry_noise.reconfigure(config)
        self.sensors.reconfigure(config)
        self._refresh()

    def believe(self, sensors: list[SensorKey], mean: Array, stds: Array, is_shown: Array) -> None:
        """The states of `ODOMETRY`, and then those of `SENSOR` for each of these sensors."""
        self._estimated, self._shown = sensors, mean * is_shown
        self._errors, *others = _split(mean.tolist())
        for key, errors, own in zip(sensors, others, _split(stds.tolist())[1:], strict=True):
            self.sensors[key].errors, self.sensors[key].sweep_std = errors, own[-1]
        for row, name in enumerate(("odometry_distance_gain", "odometry_turn_gain")):
            self._errors[row] = max(self._errors[row], _LEAST_GAIN - getattr(self._given, name))
        # A scan would wait for later odometry, which only a significant delay is worth.
        if self._errors[4] < 0 and not is_shown[4]:
            self._errors[4] = 0.0
        self._errors[4] = min(max(self._errors[4], -_LONGEST_DELAY), _LONGEST_DELAY)
        self._refresh()

    @property
    def shown_mount(self) -> Pose:
        """The error of the mount that all sensors share, as far as the evidence shows one."""
        return as_pose(self._shown[5:8])

    def note_speed(self, speed: float) -> None:
        if speed > self.odometry_noise.top_speed:
            self.odometry_noise.top_speed = speed
            self._refresh()

    def note_anchored(self) -> None:
        """Something fixed now holds the pose, so the speed is no longer a hint of the noise."""
        self.awaits_anchor, self.odometry_noise.top_speed = False, WALKING_PACE

    def _refresh(self) -> None:
        given, errors = self._given, self._errors
        position, drift, turn, position_scale, heading_scale = self.odometry_noise.values
        self.odometry = OdometryModel(
            given.odometry_distance_gain + errors[0],
            given.odometry_turn_gain + errors[1],
            given.odometry_veer + errors[2],
            given.odometry_yaw_rate_bias + errors[3],
            errors,
            position,
            drift,
            turn,
            position_scale,
            heading_scale,
            given.odometry_slip_noise,
        )

    def parameters(self) -> dict[str, Any]:
        """Each parameter that can be learnt: as given, unless the evidence shows otherwise.

        The sensor's are the busiest detector's. `sensor_parameters` has where the others differ.
        """
        odometry, sensors = self._findings()
        values = {name: getattr(self._given, name) for name in (*ODOMETRY, *NOISES, *SENSOR)}
        values |= {name: getattr(self._given, name) for name in _NOISE} | odometry
        own = dict(self._given.overrides_by_sensor)
        detectors = [sensor for sensor in sensors if sensor.kind == DETECTOR]
        if detectors:
            values |= sensors[max(detectors, key=_count)]
        for sensor, found in sensors.items():
            plain = values if sensor.kind == DETECTOR else _DEFAULTS
            kept = {k: v for k, v in own.get(sensor.name, {}).items() if k not in found}
            own[sensor.name] = kept | {k: v for k, v in found.items() if v != plain[k]}
        learnt = self._given.clamped(values)
        for name in values:  # what has not changed stays as it was given, which may be unset
            given, found_value = getattr(self._given, name), getattr(learnt, name)
            values[name] = given if found_value == given else found_value
        return values | {"sensor_parameters": sensor_parameters_text(own)}

    def by_sensor(self) -> dict[str, dict[str, Any]]:
        """What differs from the given parameters, for each sensor and each kind of its boxes."""
        table: dict[str, dict[str, Any]] = {}
        for sensor, found in self._findings()[1].items():
            kinds = [("", found)] if sensor.kind != DETECTOR else []
            for (what, _), noise in () if kinds else sensor.noises.items():
                values = {key: getattr(noise.config, key) for key in _NOISE}
                kinds.append((what, values | ({} if what else {key: found[key] for key in SENSOR})))
            for what, values in kinds:
                entry = table.setdefault(f"{sensor.name} {what}".strip() or "detections", {})
                entry |= {k: v for k, v in values.items() if v != getattr(sensor.given, k)}
        return table

    def warnings(self) -> dict[str, str]:
        """A line for each parameter that is far from the value given."""
        odometry, sensors = self._findings()
        lines = _far_from(self._given, odometry, ODOMETRY, "")
        for sensor, found in sensors.items():
            is_named = sensor.name and (len(sensors) > 1 or sensor.kind != DETECTOR)
            whose = f" of {sensor.name!r}" if is_named else ""
            lines |= _far_from(sensor.given, found, BY_KIND[sensor.kind] | ODOMETRY, whose)
        return lines

    def _findings(self) -> tuple[dict[str, Any], dict[Sensor, dict[str, Any]]]:
        """The odometry's parameters, and each sensor's."""
        shared, *others = _split(self._shown.tolist())
        odometry = {
            name: getattr(self._given, name) + error
            for name, error in zip(ODOMETRY, shared, strict=True)
            if name not in _MOUNT
        }
        sensors, errors = {}, dict(zip(self._estimated, others, strict=True))
        for sensor in self.sensors.values():
            if sensor.kind == DETECTOR and not sensor.noises:
                continue
            own = dict(zip(SENSOR, errors.get(sensor.key, [0.0] * len(SENSOR)), strict=True))
            values = {key: getattr(sensor.given, key) + error for key, error in own.items()}
            if own["sensor_sweep_time"] and not sensor.given.sensor_sweep_time:
                values["sensor_sweep_time"] += sensor.stated_sweep_time
            if any(shared[5:]):
                x, y, yaw = (values[key] for key in _MOUNT)
                mount = compose((shared[5], shared[6], shared[7]), (x, y, yaw))
                values |= zip(_MOUNT, mount, strict=True)
            sensors[sensor] = values | _noise_of(sensor)
        return odometry | self.odometry_noise.findings(), sensors


def _split(states: list[float]) -> list[list[float]]:
    starts = range(len(ODOMETRY), len(states), len(SENSOR))
    return [states[: len(ODOMETRY)], *(states[i : i + len(SENSOR)] for i in starts)]


def _count(sensor: Sensor) -> int:
    return sum(noise.count for noise in sensor.noises.values())


def _noise_of(sensor: Sensor) -> dict[str, Any]:
    """That of its most frequent kind of detection, and of its most frequent boxes' headings."""
    if sensor.kind != DETECTOR:
        return {"sensor_scale": sensor.given.sensor_scale * sensor.scale.finding}
    noises = sorted(sensor.noises.values(), key=lambda noise: noise.count)
    values = {name: getattr(noises[-1].config, name) for name in _NOISE}
    for noise in noises:
        if noise.config.box_yaw_noise != sensor.given.box_yaw_noise:
            values["box_yaw_noise"] = noise.config.box_yaw_noise
    return values


def _far_from(
    given: Config, found: Mapping[str, Any], priors: Mapping[str, float], whose: str
) -> dict[str, str]:
    lines = {}
    for name, value in found.items():
        before = getattr(given, name)
        if name in priors:
            far = name not in _NO_FAULT and abs(value - before) > _FAR * priors[name]
        else:
            far = name.endswith(("_noise", "_scale")) and value > _FAR_NOISE * before > 0
        if far:
            lines[name + whose] = (
                f"{name}{whose} was found to be {value:.3g}, not {before:.3g}, and is corrected "
                f"for; {_CAUSES.get(name, 'set it, or mend what makes the readings so noisy')}"
            )
    return lines
