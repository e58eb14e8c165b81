"""The node's parameter file, read without ROS."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from ..config import Config
from ..errors import ConfigError
from .files import read_text

NODE_NAME = "dynamic_ekf_slam"
_OF_ROS_ITSELF = ("use_sim_time", "qos_overrides", "start_type_description_service")


def belongs_to_ros(name: str) -> bool:
    return name.partition(".")[0] in _OF_ROS_ITSELF


def read_parameter_file(path: Path) -> dict[str, Any]:
    """The checked values under `/**` and under the node's name, or those of a flat file."""
    try:
        document = yaml.safe_load(read_text(path)) or {}
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{path}, line {mark.line + 1}" if mark else str(path)
        cause = getattr(error, "problem", None) or "it is not UTF-8 or UTF-16 text"
        raise ConfigError(f"{place}: not valid YAML: {cause}") from None
    if not isinstance(document, dict):
        raise ConfigError(f"{path}: expected parameters under '/**' and 'ros__parameters'")
    sections = dict(_sections(document, ""))
    ours = [name for name in sections if re.search(rf"(^|/)(\*\*?|{NODE_NAME})$", name)]
    if len(sections) > 1 and not ours:
        raise ConfigError(f"{path}: no section is for '/**' or '{NODE_NAME}'")
    values = {} if sections else document
    for name in sorted(ours or sections, key=lambda name: not name.endswith("*")):
        values.update(sections[name])
    values = {name: value for name, value in values.items() if not belongs_to_ros(str(name))}
    try:
        config = Config().updated(values)
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None
    return {name: getattr(config, name) for name in values}


def _sections(tree: dict[Any, Any], prefix: str) -> Iterator[tuple[str, dict[Any, Any]]]:
    for name, branch in tree.items():
        if name == "ros__parameters" and isinstance(branch or {}, dict):
            yield prefix, branch or {}
        elif isinstance(branch, dict) and prefix.count("/") < 16:
            yield from _sections(branch, f"{prefix}/{name}")
