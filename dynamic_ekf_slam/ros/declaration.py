"""The core's parameters as a node's."""

from collections.abc import Mapping
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.node import Node
from rclpy.parameter import Parameter as RosParameter

from ..config import PARAMETERS, Config
from ..config.parameter import Parameter
from ..formats.parameter_file import belongs_to_ros

_FIXED_AT_START = ("map_file", "autostart")


def overrides(node: Node) -> dict[str, Any]:
    """What the node was started with. rclpy has no public way to list undeclared parameters."""
    return {name: given.value for name, given in node._parameter_overrides.items()}


def declare_config(node: Node) -> Config:
    """Check what the node was started with, misspelt names included, and declare it all."""
    given = {name: value for name, value in overrides(node).items() if not belongs_to_ros(name)}
    config = Config().updated(given)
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
