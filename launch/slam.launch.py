"""The SLAM node for a robot, and RViz if asked."""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.events.process import ProcessExited
from launch_ros.actions import Node

from dynamic_ekf_slam.messages.intake import TOPIC_TYPES, topic_name
from dynamic_ekf_slam.ros.node.launch_arguments import (
    ARGUMENTS,
    flag,
    node_parameters,
    tf_remappings,
)
from launch import LaunchContext, LaunchDescription

PACKAGE = "dynamic_ekf_slam"


def fail_with_it(event: ProcessExited, context: LaunchContext) -> None:
    if event.returncode and not context.is_shutdown:  # only an error makes launch itself fail
        raise RuntimeError(f"{event.process_name} failed; its message is above")


def nodes(context: LaunchContext) -> list[Node]:
    given = context.launch_configurations
    namespace, tf = given["namespace"] or None, tf_remappings(given)
    actions = [
        Node(
            package=PACKAGE,
            executable="slam_node",
            namespace=namespace,
            parameters=node_parameters(given),
            remappings=[*((topic_name(topic), given[topic]) for topic in TOPIC_TYPES), *tf],
            output="screen",
            on_exit=fail_with_it,
        )
    ]
    if flag(given, "rviz"):
        view = Path(get_package_share_directory(PACKAGE), "config", "robot.rviz")
        sim_time = {"use_sim_time": flag(given, "use_sim_time")} if given["use_sim_time"] else {}
        actions.append(
            Node(
                package="rviz2",
                executable="rviz2",
                namespace=namespace,
                arguments=["-d", str(view)],
                parameters=[sim_time] if sim_time else [],
                remappings=tf,
            )
        )
    return actions


def generate_launch_description() -> LaunchDescription:
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=nodes)])
