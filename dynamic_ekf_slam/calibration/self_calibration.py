"""All that is learnt in a run, and what is said about it."""

from typing import Any

from ..config import Config
from .leg import FAULTS
from .odometry_learner import OdometryLearner
from .sensors import Sensors
from .stretch import NOISES

_OF_A_SENSOR = (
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
_FAR = 0.5  # of a fault's typical size; more is worth mending at its source
_FAR_NOISE = 3.0  # times the given noise


class SelfCalibration:
    """The pipeline applies it to the input, and the default filter feeds it evidence."""

    def __init__(self, config: Config) -> None:
        self._given = config
        self.odometry = OdometryLearner(config)
        self.sensors = Sensors(config)

    def reconfigure(self, config: Config) -> None:
        self._given = config
        self.odometry.reconfigure(config)
        self.sensors.reconfigure(config)

    def parameters(self) -> dict[str, Any]:
        """Today's value of each parameter that can be learnt. The sensor's are the busiest's."""
        values = {name: getattr(self.odometry.config, name) for name in (*FAULTS, *NOISES)}
        learners = sorted(self.sensors.learners, key=lambda each: each.count)
        configs = [self._given, *(each.config for each in learners)]
        values |= {name: getattr(configs[-1], name) for name in _OF_A_SENSOR}
        for config in configs:
            if config.box_yaw_noise != self._given.box_yaw_noise:
                values["box_yaw_noise"] = config.box_yaw_noise
        return values

    def by_sensor(self) -> dict[str, dict[str, Any]]:
        """What differs from the given parameters, for each sensor."""
        return {
            name or "detections": {
                key: value
                for key in _OF_A_SENSOR
                if (value := getattr(learner.config, key)) != getattr(self._given, key)
            }
            for name, learner in zip(self.sensors.names, self.sensors.learners, strict=True)
        }

    def warnings(self) -> dict[str, str]:
        """A line for each parameter that is far from the value given."""
        lines = {}
        for name, value in self.parameters().items():
            given = getattr(self._given, name)
            if name in FAULTS:
                far = abs(value - given) > _FAR * FAULTS[name]
            else:
                is_noise = name.endswith(("_noise", "_scale")) and name != "lateral_noise"
                far = is_noise and value > _FAR_NOISE * given > 0
            if far:
                lines[name] = (
                    f"{name} was found to be {value:.3g}, not {given:.3g}, and is corrected for"
                )
        return lines
