"""The parameter file that nav2.launch.py gives to Nav2. Needs no ROS."""

from pathlib import Path
from typing import Any

import yaml

from ..errors import ConfigError

_OURS = "/map", "/dynamic_ekf_slam/"
_ODOMETRY_READERS = "bt_navigator", "controller_server", "velocity_smoother"


def merged_parameters(base: Path, ours: Path, namespace: str, scan: str, odom: str) -> str:
    """`ours` laid over `base`, with our topics in the namespace, reading `scan` and `odom`."""
    layers = []
    for path in (base, ours):
        try:
            layers.append(dict(yaml.safe_load(path.read_text(encoding="utf-8"))))
        except (OSError, ValueError, TypeError, yaml.YAMLError) as error:
            raise ConfigError(
                f"{path} is no parameter file: {' '.join(str(error).split())}"
            ) from None
    prefix = f"/{namespace.strip('/')}".rstrip("/")

    def laid(under: Any, over: Any) -> Any:
        if isinstance(over, dict):
            under = under if isinstance(under, dict) else {}
            return under | {key: laid(under.get(key), value) for key, value in over.items()}
        return prefix + over if isinstance(over, str) and over.startswith(_OURS) else over

    merged = laid(*layers)
    if scan:
        _set_scan_topics(merged, scan if scan.startswith("/") else f"{prefix}/{scan}")
    for name in _ODOMETRY_READERS:
        if isinstance(own := merged.get(name, {}).get("ros__parameters"), dict):
            own["odom_topic"] = odom if odom.startswith("/") else f"{prefix}/{odom}"
    return yaml.safe_dump(merged, sort_keys=False)


def _set_scan_topics(section: dict[str, Any], topic: str) -> None:
    for key, value in section.items():
        if isinstance(value, dict):
            if key == "scan" and value.get("topic") in ("scan", "/scan"):
                value["topic"] = topic
            _set_scan_topics(value, topic)
