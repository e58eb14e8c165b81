"""The core's parameters as a node's."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml
from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.node import Node
from rclpy.parameter import Parameter as RosParameter
from rclpy.qos import DurabilityPolicy, HistoryPolicy, ReliabilityPolicy

from ..config import PARAMETERS, Config
from ..config.parameter import Parameter
from ..errors import ConfigError
from ..formats.parameter_file import applies, sorted_out
from .node.launch_arguments import OVERRULING

_FIXED_AT_START = ("autostart",)
_UNLESS_GIVEN = {"transform_tolerance": 1.0}  # as AMCL's; with less, a busy machine fails look-ups
_QOS_POLICIES = {
    "reliability": ReliabilityPolicy,
    "durability": DurabilityPolicy,
    "history": HistoryPolicy,
}


def overrides(node: Node) -> dict[str, Any]:
    """What the node was started with. rclpy has no public way to list undeclared parameters."""
    return {name: given.value for name, given in node._parameter_overrides.items()}


def declare_config(node: Node) -> Config:
    """Check what the node was started with, misspelt names included, and declare it all."""
    given = overrides(node)
    for name in [name for name in given if name.startswith(OVERRULING)]:
        given[name.removeprefix(OVERRULING)] = given.pop(name)
    if "use_sim_time" in given:
        node.set_parameters([RosParameter("use_sim_time", value=given["use_sim_time"])])
    ours, warnings = sorted_out(given)
    config = Config().updated(_UNLESS_GIVEN | ours)
    for warning in (*warnings, *_check_qos(given), *_files_for_others(node)):
        node.get_logger().warning(warning)
    declare(node, PARAMETERS, {name: getattr(config, name) for name in PARAMETERS})
    return config


def declare(node: Node, specs: Mapping[str, Parameter], values: Mapping[str, Any]) -> None:
    for name, spec in specs.items():
        descriptor = ParameterDescriptor(
            description=spec.description,
            type=RosParameter.Type.from_parameter_value(spec.default).value,
            additional_constraints=" | ".join(spec.choices),
            read_only=name in _FIXED_AT_START,
            dynamic_typing=True,  # so that 2 serves for 2.0; the config checks types
        )
        if spec.low is not None and spec.high is not None:
            if isinstance(spec.default, int):
                whole = IntegerRange(from_value=int(spec.low), to_value=int(spec.high))
                descriptor.integer_range = [whole]
            else:
                real = FloatingPointRange(from_value=float(spec.low), to_value=float(spec.high))
                descriptor.floating_point_range = [real]
        node.declare_parameter(name, values[name], descriptor, ignore_override=True)


def _check_qos(given: Mapping[str, Any]) -> Iterator[str]:
    """Refuse a value that rclpy would trip over, and warn of a name that it would pass over."""
    for name, value in given.items():
        if not name.startswith("qos_overrides."):
            continue
        *_, entity, policy = name.split(".")
        if policy in _QOS_POLICIES:
            choices = [each.lower() for each in _QOS_POLICIES[policy].__members__]
            choices.remove("unknown")
            if str(value).lower() not in choices:
                valid = ", ".join(choices)
                raise ConfigError(f"parameter '{name}' must be one of {valid}, not {value!r}")
        elif policy == "depth" and not (type(value) is int and value >= 0):
            raise ConfigError(f"parameter '{name}' must be a whole number, not {value!r}")
        if entity not in ("publisher", "subscription") or policy not in (*_QOS_POLICIES, "depth"):
            yield f"parameter '{name}' is no QoS policy that can be overridden, and is ignored"


def _files_for_others(node: Node) -> Iterator[str]:
    name = node.get_fully_qualified_name()
    for flag, path in pairwise(sys.argv):
        if flag == "--params-file":
            with suppress(OSError, yaml.YAMLError):
                sections = list(_section_names(yaml.safe_load(Path(path).read_bytes()), ""))
                if not any(applies(section, name) for section in sections):
                    yield f"{path} is ignored: no section is for {name}, only {', '.join(sections)}"


def _section_names(tree: Any, above: str) -> Iterator[str]:
    for key, branch in tree.items() if isinstance(tree, dict) else ():
        if key == "ros__parameters":
            yield above
        else:
            yield from _section_names(branch, f"{above}/{str(key).strip('/')}")
