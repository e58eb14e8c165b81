"""All the sections as one checked `Config`."""

import difflib
import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, fields, replace
from functools import cache, cached_property
from typing import Any
from urllib.parse import quote, unquote

from ..errors import ConfigError
from .estimation import (
    Filters,
    General,
    Lidars,
    Limits,
    ObjectMotion,
    OdometryNoise,
    SensorNoise,
    Timing,
)
from .optimisation import GraphSolver
from .parameter import Parameter, is_set
from .ros_interface import RosInput, RosNode


@dataclass(frozen=True, kw_only=True)
class Config(
    General,
    OdometryNoise,
    SensorNoise,
    Lidars,
    ObjectMotion,
    Timing,
    Limits,
    Filters,
    GraphSolver,
    RosInput,
    RosNode,
):
    """All parameters, checked on construction. docs/parameters.md lists them."""

    def __new__(cls, *unnamed: Any, **values: Any) -> "Config":
        if unnamed:
            raise ConfigError(
                "Config takes parameters by name; for a mapping, use Config(**values)"
            )
        _check_names(values, cls.__dataclass_fields__)
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for name, spec in PARAMETERS.items():
            object.__setattr__(self, name, spec.checked(name, getattr(self, name)))
        self.motion_noise("")
        for source in ("", *self.overrides_by_sensor):
            own = self.for_sensor(source)
            if not own.laser_min_range < own.laser_max_range:
                raise ConfigError("parameter 'laser_min_range' must be below 'laser_max_range'")
            _ = own.ignored_sectors
        _ = self.given_datum

    def updated(self, values: Mapping[str, Any]) -> "Config":
        """A copy with `values` set. Numbers and booleans may be given as text."""
        _check_names(values, PARAMETERS)
        return replace(self, **values)

    def clamped(self, values: Mapping[str, Any]) -> "Config":
        """A copy with learnt `values`, each held to its range. Internal, and quick."""
        copied = copy(self)
        for name, value in values.items():
            spec = PARAMETERS[name]
            if spec.low is not None and spec.high is not None:
                value = min(max(value, float(spec.low)), float(spec.high))
            object.__setattr__(copied, name, value)
        return copied

    def for_sensor(self, source: str, is_detector: bool = True) -> "Config":
        """A copy with what `sensor_parameters` gives for this source. Internal.

        The plain parameters are the detectors', so any other sensor starts from the defaults.
        """
        own = {} if is_detector else {name: PARAMETERS[name].default for name in _OF_A_DETECTOR}
        own |= self.overrides_by_sensor.get(source, {})
        return self.clamped(own) if own else self

    @cached_property
    def overrides_by_sensor(self) -> dict[str, dict[str, Any]]:
        table: dict[str, dict[str, Any]] = {}
        for entry in filter(str.strip, self.sensor_parameters.split(";")):
            # Both a source and a sector may hold a colon.
            parts = re.fullmatch(r"(.*?)(:)(\s*(?:\w+=\S+\s*)*)", entry, re.S)
            source, colon, settings = parts.groups() if parts else entry.rpartition(":")
            words = [word.partition("=") for word in settings.split()]
            if not colon or not all(value for _, _, value in words):
                raise ConfigError(
                    "parameter 'sensor_parameters' takes entries like 'rear: sensor_delay=0.02', "
                    f"not {entry.strip()!r}"
                )
            for name, _, value in words:
                if name not in _OF_A_SENSOR:
                    raise ConfigError(
                        f"parameter 'sensor_parameters' cannot set '{name}'; "
                        + did_you_mean(name, _OF_A_SENSOR)
                    )
                own = table.setdefault(unquote(source.strip()), {})
                checked = {name: PARAMETERS[name].checked(name, value)}
                own |= as_meant(checked, self.parameter_format)
        return table

    @cached_property
    def given_datum(self) -> tuple[float, float] | None:
        """Internal."""
        if not (words := self.datum.replace(",", " ").split()):
            return None
        with suppress(ValueError):
            latitude, longitude = map(float, words)
            if abs(latitude) <= 90 and abs(longitude) <= 180:
                return latitude, longitude
        raise ConfigError(
            f"parameter 'datum' takes a latitude and a longitude like '48.137 11.575', "
            f"not {self.datum!r}"
        )

    @property
    def ignored_sectors(self) -> tuple[tuple[float, float], ...]:
        """Each one's first angle and its width, in radians. Internal."""
        return _sectors(self.laser_ignore)

    def motion_noise(self, class_id: str) -> tuple[float, float]:
        """The linear and angular acceleration noise of an object of this class."""
        default = self.object_acceleration_noise, self.object_turn_noise
        return self.noise_by_class.get(class_id, default)

    @cached_property
    def noise_by_class(self) -> dict[str, tuple[float, float]]:
        table = {}
        for entry in filter(str.strip, self.object_class_noise.split(";")):
            class_id, _, noises = entry.rpartition("=")
            if not class_id.strip() or len(noises.split()) != 2:
                raise ConfigError(
                    "parameter 'object_class_noise' takes entries like 'pedestrian=1.5 1.0', "
                    f"not {entry.strip()!r}"
                )
            spec = PARAMETERS["object_acceleration_noise"]
            linear, angular = (spec.checked("object_class_noise", word) for word in noises.split())
            table[class_id.strip()] = float(linear), float(angular)
        return table


@cache
def _sectors(text: str) -> tuple[tuple[float, float], ...]:
    sectors = []
    for word in text.replace(",", " ").split():
        try:
            first, last = map(float, word.split(":"))
        except ValueError:
            first = last = math.nan
        if not (abs(first) <= 360 and abs(last) <= 360 and (last - first) % 360):
            raise ConfigError(
                f"parameter 'laser_ignore' takes sectors in degrees like '170:190', not {word!r}"
            )
        sectors.append((math.radians(first), math.radians((last - first) % 360)))
    return tuple(sectors)


def as_meant(values: Mapping[str, Any], parameter_format: object) -> dict[str, Any]:
    """Of a parameter file. In format 1, which lists every default, those count as not set."""
    defaults = {name: PARAMETERS[name].default for name in values if parameter_format != 2}
    unset = {name: each for name, each in defaults.items() if not is_set(each)}
    return {**values, **{name: each for name, each in unset.items() if values[name] == each}}


def sensor_parameters_text(table: Mapping[str, Mapping[str, Any]]) -> str:
    """The value of `sensor_parameters` that gives each source these."""

    def entry(source: str, values: Mapping[str, Any]) -> str:
        name = re.sub(r"[;%]|^\s|\s$", lambda found: quote(found[0]), source)
        words = (f"{k}={v}" if isinstance(v, str) else f"{k}={v:.5g}" for k, v in values.items())
        return f"{name}: {' '.join(words)}"

    return "; ".join(entry(source, values) for source, values in table.items() if values)


def _check_names(names: Iterable[str], valid: Mapping[str, Any]) -> None:
    for name in names:
        if name not in valid:
            raise ConfigError(f"unknown parameter '{name}'; {did_you_mean(name, valid)}")


def did_you_mean(name: object, valid: Iterable[str]) -> str:
    (nearest,) = difflib.get_close_matches(str(name).lower(), list(valid), n=1, cutoff=0)
    return f"did you mean '{nearest}'?"


SECTIONS: dict[str, dict[str, Parameter]] = {
    str(section.__doc__): {item.name: item.metadata["spec"] for item in fields(section)}
    for section in Config.__bases__
}
PARAMETERS = {name: spec for section in SECTIONS.values() for name, spec in section.items()}
_OF_A_DETECTOR = {each.name for each in fields(SensorNoise)} - {
    "sensor_parameters",
    "reject_outliers",
    "tag_yaw_noise",
}
_OF_A_SENSOR = _OF_A_DETECTOR | {each.name for each in fields(Lidars)}
