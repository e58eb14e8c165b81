"""The SLAM node, and Nav2's navigation servers on its map and its objects."""

import atexit
import shutil
import tempfile
from pathlib import Path

from ament_index_python.packages import PackageNotFoundError, get_package_share_directory
from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    IncludeLaunchDescription,
    OpaqueFunction,
)
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import PushRosNamespace, SetRemap

from dynamic_ekf_slam.errors import ConfigError
from dynamic_ekf_slam.ros.nav2_parameters import merged_parameters
from dynamic_ekf_slam.ros.node.launch_arguments import ARGUMENTS, flag
from launch import Action, LaunchContext, LaunchDescription

SHARE = Path(get_package_share_directory("dynamic_ekf_slam"))


def navigation(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    try:
        bringup = Path(get_package_share_directory("nav2_bringup"))
    except PackageNotFoundError:
        raise ConfigError("nav2.launch.py needs Nav2: install the package nav2_bringup") from None
    scan = "" if given["scan"] == "~/scan" else given["scan"]
    base = Path(given["nav2_params_file"] or bringup / "params" / "nav2_params.yaml").expanduser()
    ours = SHARE / "config" / ("nav2.yaml" if scan else "nav2_without_laser.yaml")
    folder = Path(tempfile.mkdtemp(prefix="dynamic_ekf_slam."))
    atexit.register(shutil.rmtree, folder, True)
    (folder / "nav2.yaml").write_text(
        merged_parameters(base, ours, given["namespace"], scan, given["odom"])
    )
    arguments = {
        "params_file": str(folder / "nav2.yaml"),
        "namespace": given["namespace"],
        "use_sim_time": given["use_sim_time"] or "false",
        "autostart": "true",
    }
    source = PythonLaunchDescriptionSource(str(bringup / "launch" / "navigation_launch.py"))
    servers = IncludeLaunchDescription(source, launch_arguments=arguments.items())
    scope: list[Action] = [PushRosNamespace(given["namespace"])] if given["namespace"] else []
    if not flag(given, "namespaced_tf"):  # the first rule wins, and Nav2's own moves tf
        scope += [SetRemap(topic, topic) for topic in ("/tf", "/tf_static")]
    # Only now: an error after the node has been started would leave it running.
    slam = PythonLaunchDescriptionSource(str(SHARE / "launch" / "slam.launch.py"))
    return [IncludeLaunchDescription(slam), GroupAction([*scope, servers])]


def generate_launch_description() -> LaunchDescription:
    own = DeclareLaunchArgument(
        "nav2_params_file",
        default_value="",
        description="Your Nav2 parameters; empty takes Nav2's.",
    )
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in ARGUMENTS.items()
    ]
    return LaunchDescription([own, *declared, OpaqueFunction(function=navigation)])
