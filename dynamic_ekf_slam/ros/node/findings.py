"""What self-calibration has learnt, to and from the values of /diagnostics. Needs no ROS."""

from collections.abc import Mapping
from typing import Any

from ...config import PARAMETERS
from ...pipeline.result import Moment
from ...pipeline.slam import Slam


def findings(slam: Slam, last_scan: float | None) -> dict[str, str]:
    learnt = slam.status().calibration
    values = {} if last_scan is None else {"last_scan": str(last_scan)}
    values |= {f"calibration.{name}": str(value) for name, value in learnt.parameters().items()}
    for sensor, own in learnt.by_sensor().items():
        values |= {f"sensor.{sensor}.{name}": str(value) for name, value in own.items()}
    return values | {f"warning.{name}": line for name, line in learnt.warnings().items()}


def under(prefix: str, values: Mapping[str, str]) -> dict[str, str]:
    return {k[len(prefix) + 1 :]: v for k, v in values.items() if k.startswith(f"{prefix}.")}


def moment_of(values: Mapping[str, str]) -> Moment:
    consistency = values.get("innovation_consistency")
    return Moment(
        float(values.get("last_scan", 0.0)),
        None if consistency is None else float(consistency),
        {name: _typed(name, text) for name, text in under("calibration", values).items()},
        {reason: int(count) for reason, count in under("dropped", values).items()},
    )


def sensors_of(values: Mapping[str, str]) -> dict[str, dict[str, Any]]:
    sensors: dict[str, dict[str, Any]] = {}
    for key, text in under("sensor", values).items():
        sensor, _, name = key.rpartition(".")
        sensors.setdefault(sensor, {})[name] = _typed(name, text)
    return sensors


def _typed(name: str, text: str) -> Any:
    return text if isinstance(PARAMETERS[name].default, str) else float(text)
