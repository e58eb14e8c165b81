"""Finds parameters that were given, and can have no effect on a run."""

from collections.abc import Collection, Iterator
from dataclasses import fields

from ..config import PARAMETERS, Config
from ..config.optimisation import GraphSolver
from ..config.ros_interface import RosInput, RosNode
from ..estimator.recording import Recording

_POLAR = ("range_noise", "range_noise_per_metre", "bearing_noise", "lateral_noise")
_STEP = tuple(f"odometry_{each}_noise" for each in ("position", "drift", "turn", "slip"))


def idle_parameters(
    config: Config, typed: Collection[str], recording: Recording, from_bag: bool
) -> Iterator[str]:
    """A line for each. `typed` are those of the command line, as a file also serves the node."""
    reasons: dict[str, str] = {}
    if config.sensor_model == "constant":
        reasons |= dict.fromkeys(_POLAR, "it needs sensor_model=range_bearing")
    else:
        reasons["sensor_noise"] = "it needs sensor_model=constant"
    if not config.estimator.startswith("paper_"):
        of_paper = (name for name in PARAMETERS if name.startswith("paper_"))
        reasons |= dict.fromkeys(of_paper, "it is for paper_ekf and paper_graph")
    if config.estimator in ("ekf", "paper_ekf"):
        reasons |= dict.fromkeys(_names(GraphSolver), "it is for the graph back ends")

    of_this_input = dict.fromkeys(_names(RosNode), "it is for the ROS node")
    if not from_bag:
        of_this_input |= dict.fromkeys(_names(RosInput), "it is for ROS messages")
    if all(o.covariance is not None and o.covariance.any() for o in recording.odometry[1:]):
        of_this_input |= dict.fromkeys(_STEP, "the odometry states its own noise")
    if all(
        not scan.boxes and scan.covariances is not None and scan.covariances.any(axis=(1, 2)).all()
        for scan in recording.scans
        if len(scan.positions) or scan.boxes
    ):
        of_this_input |= dict.fromkeys(
            ("sensor_noise", *_POLAR), "the detections state their own noise"
        )
    reasons |= {name: reason for name, reason in of_this_input.items() if name in typed}

    for name, reason in reasons.items():
        if getattr(config, name) != PARAMETERS[name].default:
            yield f"parameter '{name}' has no effect: {reason}"


def _names(section: type) -> list[str]:
    return [each.name for each in fields(section)]
