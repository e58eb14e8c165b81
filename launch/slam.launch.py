"""The SLAM node alone, for a robot."""

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node

from dynamic_ekf_slam.ros.node.launch_arguments import ARGUMENTS, PARAMETERS, TOPICS
from launch import LaunchContext, LaunchDescription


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
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=nodes)])
