"""The arguments of slam.launch.py. Needs no ROS."""

TOPICS = ("odom", "features", "static_detections", "object_detections")
PARAMETERS = {
    "estimator": "The back end.",
    "map_file": "Loaded at start-up if it exists, and written by ~/save_map.",
    "localization": "Leave the loaded map fixed.",
    "autostart": "false leaves the node to a lifecycle manager.",
    "use_sim_time": "Follow /clock.",
}
ARGUMENTS = {
    "params_file": ("", "The node's parameter file."),
    "namespace": ("", "For one robot among several."),
    **{name: ("", f"{text} Empty leaves it to the file.") for name, text in PARAMETERS.items()},
    **{topic: (topic, "Your topic for this input.") for topic in TOPICS},
}
"""Each with its default and its description."""
