"""What was learnt and how tracking went, to and from the values of /diagnostics. Needs no ROS."""

from collections.abc import Mapping
from typing import Any

from ...config import PARAMETERS
from ...pipeline.result import Moment, TrackingLog
from ...pipeline.slam import Slam

_CHANGES = 50  # of the tracking state in one report; more never fall between two reports


def findings(slam: Slam, last_scan: float | None) -> dict[str, str]:
    learnt = slam.status().calibration
    values = {} if last_scan is None else {"last_scan": str(last_scan)}
    values |= {f"calibration.{name}": str(value) for name, value in learnt.parameters().items()}
    for sensor, own in learnt.by_sensor().items():
        values |= {f"sensor.{sensor}.{name}": str(value) for name, value in own.items()}
    return values | {f"warning.{name}": line for name, line in slam.warnings().items()}


def tracking_values(state: str, log: TrackingLog) -> dict[str, str]:
    """`~/tracking` has no stamps, so the times of its changes are told here."""
    values = {"tracking": state}
    if log.changes:
        values["tracking_changes"] = ", ".join(f"{t} {s}" for t, s in log.changes[-_CHANGES:])
        values["last_odometry"] = str(log.until)
    return values


def extend_tracking(log: TrackingLog, values: Mapping[str, str]) -> None:
    if text := values.get("tracking_changes"):
        recent = [(float(t), state) for t, state in map(str.split, text.split(","))]
        kept = log.changes.index(recent[0]) if recent[0] in log.changes else None
        older = log.changes[:kept] if len(recent) == _CHANGES else []
        log.changes, log.until = older + recent, float(values["last_odometry"])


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
