"""The SLAM node, the replay and RViz. It ends when RViz is closed, or else with the replay."""

import atexit
import shutil
import tempfile
from functools import partial
from pathlib import Path

from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction, Shutdown
from launch.events.process import ProcessExited
from launch_ros.actions import Node

from dynamic_ekf_slam.ros.replay.demo import rviz_arguments
from dynamic_ekf_slam.ros.replay.options import LAUNCH_ARGUMENTS, Demo
from launch import Action, LaunchContext, LaunchDescription

PACKAGE = "dynamic_ekf_slam"
WRITING_TIME = "30"  # s that an interrupted replay gets to write its result


def end(
    name: str, running: set[str], event: ProcessExited, context: LaunchContext
) -> Action | None:
    running.discard(name)
    if context.is_shutdown:
        return None
    if name == "rviz2" and event.returncode and "replay_node" in running:
        return LogInfo(msg="RViz has failed; the replay goes on without it")
    if (
        name != "rviz2" and event.returncode
    ):  # only an error makes launch itself exit with a failure
        raise RuntimeError(f"{event.process_name} failed; its message is above")
    if name == "replay_node" and "rviz2" in running:
        return LogInfo(msg="The replay has ended. Close RViz to end the demo.")
    return Shutdown(reason=f"{name} has ended")


def nodes(context: LaunchContext) -> list[Node]:
    demo = Demo.of({name: context.launch_configurations[name] for name in LAUNCH_ARGUMENTS})
    programs = {
        name: {"package": PACKAGE, "parameters": [values], "output": "screen"}
        for name, values in (("slam_node", demo.slam), ("replay_node", demo.replay))
    }
    if demo.rviz:
        folder = Path(tempfile.mkdtemp())
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        programs["rviz2"] = {"package": "rviz2", "arguments": rviz_arguments(demo, folder)}
    running = set(programs)
    return [
        Node(
            executable=name,
            on_exit=partial(end, name, running),
            sigterm_timeout=WRITING_TIME,
            **options,
        )
        for name, options in programs.items()
    ]


def generate_launch_description() -> LaunchDescription:
    declared = [
        DeclareLaunchArgument(name, default_value=str(spec.default), description=spec.description)
        for name, spec in LAUNCH_ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=nodes)])
