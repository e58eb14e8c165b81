"""The SLAM node, the replay and RViz. It ends when the replay does."""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.events.process import ProcessExited
from launch_ros.actions import Node

from dynamic_ekf_slam.ros.replay.options import LAUNCH_ARGUMENTS, Demo
from launch import LaunchContext, LaunchDescription

PACKAGE = "dynamic_ekf_slam"


def end(event: ProcessExited, context: LaunchContext) -> Shutdown | None:
    if context.is_shutdown:
        return None
    if event.returncode:  # only an error makes launch itself exit with a failure
        raise RuntimeError(f"{event.process_name} failed; its message is above")
    return Shutdown(reason="the replay has ended")


def nodes(context: LaunchContext) -> list[Node]:
    demo = Demo.of({name: context.launch_configurations[name] for name in LAUNCH_ARGUMENTS})
    actions = [
        Node(package=PACKAGE, executable=name, parameters=[values], output="screen", on_exit=end)
        for name, values in (("slam_node", demo.slam), ("replay_node", demo.replay))
    ]
    if demo.rviz:
        view = Path(get_package_share_directory(PACKAGE), "config", "highway.rviz")
        sim_time = {"use_sim_time": True}
        actions.append(
            Node(
                package="rviz2",
                executable="rviz2",
                arguments=["-d", str(view)],
                parameters=[sim_time],
            )
        )
    return actions


def generate_launch_description() -> LaunchDescription:
    declared = [
        DeclareLaunchArgument(name, default_value=str(spec.default), description=spec.description)
        for name, spec in LAUNCH_ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=nodes)])
