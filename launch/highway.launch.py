"""The SLAM node, the replay and RViz. It ends when RViz is closed, or else with the replay."""

import atexit
import shutil
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from launch.actions import DeclareLaunchArgument, EmitEvent, LogInfo, OpaqueFunction, Shutdown
from launch.events import matches_action
from launch.events.process import ProcessExited
from launch_ros.actions import LifecycleNode, Node
from launch_ros.events.lifecycle import ChangeState
from lifecycle_msgs.msg import Transition

from dynamic_ekf_slam.formats.parameter_file import NODE_NAME
from dynamic_ekf_slam.ros.replay.demo import rviz_arguments
from dynamic_ekf_slam.ros.replay.options import LAUNCH_ARGUMENTS, Demo
from launch import Action, LaunchContext, LaunchDescription

PACKAGE = "dynamic_ekf_slam"
WRITING_TIME = "30"  # s that an interrupted replay gets to write its result


def end(
    name: str, running: dict[str, Node], event: ProcessExited, context: LaunchContext
) -> list[Action]:
    del running[name]
    if context.is_shutdown:
        return []
    if name == "rviz2" and event.returncode and "replay" in running:
        return [LogInfo(msg="RViz has failed; the replay goes on without it")]
    if name != "rviz2" and event.returncode:  # only an error makes launch exit with a failure
        raise RuntimeError(f"{event.process_name} failed; its message is above")
    if name == "replay" and "rviz2" in running:
        # Inactive, the node keeps its markers latched and does not warn of the silence.
        pause = ChangeState(
            lifecycle_node_matcher=matches_action(running["slam"]),
            transition_id=Transition.TRANSITION_DEACTIVATE,
        )
        return [EmitEvent(event=pause), LogInfo(msg="Close RViz to end the demo.")]
    return [Shutdown(reason=f"{name} has ended")]


def nodes(context: LaunchContext) -> list[Node]:
    demo = Demo.of({name: context.launch_configurations[name] for name in LAUNCH_ARGUMENTS})
    running: dict[str, Node] = {}

    def start(name: str, kind: Callable[..., Node], **options: Any) -> None:
        on_exit = partial(end, name, running)
        running[name] = kind(on_exit=on_exit, sigterm_timeout=WRITING_TIME, **options)

    ours = {"package": PACKAGE, "output": "screen"}
    slam = partial(LifecycleNode, name=NODE_NAME, namespace="") if demo.rviz else Node
    start("slam", slam, executable="slam_node", parameters=[demo.slam], **ours)
    start("replay", Node, executable="replay_node", parameters=[demo.replay], **ours)
    if demo.rviz:
        folder = Path(tempfile.mkdtemp())
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        arguments = rviz_arguments(demo, folder)
        start("rviz2", Node, package="rviz2", executable="rviz2", arguments=arguments)
    return list(running.values())


def generate_launch_description() -> LaunchDescription:
    declared = [
        DeclareLaunchArgument(name, default_value=str(spec.default), description=spec.description)
        for name, spec in LAUNCH_ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=nodes)])
