"""The replay's parameters, and the launch arguments that it shares with the demo. Needs no ROS."""

import os
import shutil
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from ...config import Config, did_you_mean
from ...config.parameter import Parameter, parameter
from ...errors import ConfigError, InputError
from ...formats.parameter_file import read_parameter_file
from ...pipeline.backends import backend


@dataclass(frozen=True)
class ReplayOptions:
    log: str = parameter("", "An input to replay; empty simulates the scene.")
    robot: int = parameter(0, "Which robot of an MR.CLAM log.", 0, 5)
    scene: str = parameter("highway", "The simulated scene.")
    seed: int = parameter(0, "The scene's seed.", 0, 2**31)
    step: float = parameter(0.1, "Seconds between the scene's scans.", 0.001, 10)
    rate: float = parameter(1.0, "Times real time; 0 is as fast as the node keeps up.", 0, 1e6)
    detections: bool = parameter(False, "Publish vision_msgs from an offset sensor, not features.")
    out: str = parameter("", "A result folder, made from what the SLAM node publishes.")
    sequence: int = parameter(-1, "Which sequence of KITTI; -1 is none.", -1, 9999)
    detection_folder: str = parameter("", "A detector's boxes for KITTI.")
    drop_ids: bool = parameter(False, "The scene's detections have no ids.")
    drop_kinds: bool = parameter(False, "Nor do they say what is a landmark and what an object.")
    clutter: float = parameter(-1.0, "False detections in a scan; -1 is the scene's own.", -1, 1e3)

    @property
    def scene_changes(self) -> dict[str, Any]:
        changes: dict[str, Any] = {"clutter": self.clutter} if self.clutter >= 0 else {}
        changes |= {"ids": False} if self.drop_ids else {}
        return changes | ({"kinds": False} if self.drop_kinds else {})

    @staticmethod
    def of(values: Mapping[str, Any]) -> "ReplayOptions":
        _check_names(values, REPLAY_PARAMETERS)
        checked: dict[str, Any] = {k: REPLAY_PARAMETERS[k].checked(k, v) for k, v in values.items()}
        options = ReplayOptions(**checked)
        if options.log and options.scene_changes:
            raise ConfigError(
                "drop_ids, drop_kinds and clutter are for a scene; with a log, set the SLAM "
                "node's parameter ids to ignore"
            )
        if not options.log and (options.sequence >= 0 or options.detection_folder):
            raise ConfigError("sequence and detection_folder need a KITTI folder as the log")
        return options


REPLAY_PARAMETERS = {item.name: item.metadata["spec"] for item in fields(ReplayOptions)}
LAUNCH_ARGUMENTS: dict[str, Parameter] = {
    **REPLAY_PARAMETERS,
    "out": Parameter("results/demo", "The result folder; empty writes none."),
    "rviz": Parameter(
        "auto", "auto opens RViz if it and a display are there.", choices=("auto", "true", "false")
    ),
    "estimator": Parameter("", "The back end; empty leaves it to the parameter file."),
    "params_file": Parameter("", "The SLAM node's parameter file."),
}


@dataclass(frozen=True)
class Demo:
    """The parameters of both nodes, and whether to open RViz."""

    slam: dict[str, Any]
    replay: dict[str, Any]
    rviz: bool

    @staticmethod
    def of(arguments: Mapping[str, str]) -> "Demo":
        """Check the launch arguments before anything is started."""
        _check_names(arguments, LAUNCH_ARGUMENTS)
        given: dict[str, Any] = {
            name: spec.checked(name, _lowered(name, arguments.get(name, spec.default)))
            for name, spec in LAUNCH_ARGUMENTS.items()
        }
        for name in ("log", "out", "params_file"):
            given[name] = given[name] and os.path.abspath(os.path.expanduser(given[name]))
        if given["log"] and not os.path.exists(given["log"]):
            raise InputError(f"{given['log']}: no such file or folder")

        slam = read_parameter_file(Path(given["params_file"])) if given["params_file"] else {}
        slam |= {"estimator": given["estimator"]} if given["estimator"] else {}
        backend(Config().updated(slam).estimator)

        installed = bool(shutil.which("rviz2"))
        if given["rviz"] == "true" and not installed:
            raise ConfigError("rviz:=true needs rviz2, which is not installed")
        display = bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))
        rviz = given["rviz"] == "true" or (given["rviz"] == "auto" and installed and display)
        replay = {name: given[name] for name in REPLAY_PARAMETERS}
        ReplayOptions.of(replay)
        return Demo(slam | {"use_sim_time": True, "autostart": True}, replay, rviz)


def _lowered(name: str, value: Any) -> Any:
    return value.lower() if name == "rviz" else value


def _check_names(values: Mapping[str, Any], known: Mapping[str, Parameter]) -> None:
    for name in values:
        if name not in known:
            raise ConfigError(f"unknown argument '{name}'; {did_you_mean(name, known)}")
