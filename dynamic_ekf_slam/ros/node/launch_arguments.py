"""The arguments of slam.launch.py. Needs no ROS."""

import os
from collections.abc import Mapping

from ...errors import ConfigError
from ...messages.intake import TOPIC_TYPES, topic_name

PARAMETERS = {
    "estimator": "The back end.",
    "map_file": "Loaded at start-up if it exists, and written by ~/save_map.",
    "localization": "Leave the loaded map fixed.",
    "ids": "auto, class, ignore or required.",
    "autostart": "false leaves the node to a lifecycle manager.",
    "use_sim_time": "Follow /clock.",
}
ARGUMENTS = {
    "params_file": ("", "The node's parameter file."),
    "namespace": ("", "For one robot among several."),
    "namespaced_tf": ("false", "true moves /tf and /tf_static into the namespace, as Nav2 does."),
    "rviz": ("false", "true opens RViz."),
    **{name: ("", f"{text} Empty leaves it to the file.") for name, text in PARAMETERS.items()},
    **{topic: (topic_name(topic), "Your topic for this input.") for topic in TOPIC_TYPES},
}
"""Each with its default and its description."""

OVERRULING = "launch_arguments."
"""Before a parameter's name, it wins over the plain name.

Among plain names ROS decides by the order in which sections first appear, which a file can upset.
"""


def flag(given: Mapping[str, str], name: str) -> bool:
    if given[name].lower() not in ("true", "false"):
        raise ConfigError(f"argument '{name}' must be true or false, not {given[name]!r}")
    return given[name].lower() == "true"


def node_parameters(given: Mapping[str, str]) -> list[str | dict[str, str | bool]]:
    """The file, which launch would pass over if it were missing, and the arguments."""
    path = os.path.expanduser(given["params_file"])
    if path and not os.path.isfile(path):
        raise ConfigError(f"params_file {path}: no such file")
    values: dict[str, str | bool] = {OVERRULING + n: given[n] for n in PARAMETERS if given[n]}
    if given["use_sim_time"]:
        values[OVERRULING + "use_sim_time"] = flag(given, "use_sim_time")
    return [*([path] if path else []), *([values] if values else [])]


def tf_remappings(given: Mapping[str, str]) -> list[tuple[str, str]]:
    return [("/tf", "tf"), ("/tf_static", "tf_static")] if flag(given, "namespaced_tf") else []
