"""The SLAM node alone, for a robot."""

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node

from launch import LaunchContext, LaunchDescription

TOPICS = ("odom", "features", "static_detections", "object_detections")
PARAMETERS = {
    "estimator": "The back end.",
    "map_file": "Loaded at start-up if it exists, and written by ~/save_map.",
    "localization": "Leave the loaded map fixed.",
    "autostart": "false leaves the node to a lifecycle manager.",
    "use_sim_time": "Follow /clock.",
}


def nodes(context: LaunchContext) -> list[Node]:
    given = context.launch_configurations
    flags = {"true": True, "false": False}
    values = {
        name: flags.get(given[name].lower(), given[name]) for name in PARAMETERS if given[name]
    }
    return [
        Node(
            package="dynamic_ekf_slam",
            executable="slam_node",
            namespace=given["namespace"] or None,
            parameters=[each for each in (given["params_file"], values) if each],
            remappings=[(topic, given[topic]) for topic in TOPICS],
            output="screen",
        )
    ]


def generate_launch_description() -> LaunchDescription:
    arguments = [
        ("params_file", "", "The node's parameter file."),
        ("namespace", "", "For one robot among several."),
        *((name, "", f"{text} Empty leaves it to the file.") for name, text in PARAMETERS.items()),
        *((topic, topic, "Your topic for this input.") for topic in TOPICS),
    ]
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, default, text in arguments
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=nodes)])
