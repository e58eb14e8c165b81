"""Files that the command line makes or reads, in real nodes."""

import numpy as np
import pytest
from helpers import POSTS, arc, drive
from rcl_interfaces.srv import GetParameters
from rclpy.node import Node

from dynamic_ekf_slam import Config, Odometry
from dynamic_ekf_slam.cli import main
from dynamic_ekf_slam.formats.parameter_file import read_parameter_file
from dynamic_ekf_slam.formats.result_folder import next_parameters
from dynamic_ekf_slam.maths.geometry import compose


def test_two_robots_localise_at_once_in_one_merged_map(start, tmp_path):
    tables, site = [tmp_path / "north.csv", tmp_path / "south.csv"], tmp_path / "site.slam"
    for table, names, turn in zip(tables, ("01234", "234567"), (1, 1j), strict=True):
        lines = (f"{n},{(POSTS[n] * turn).real},{(POSTS[n] * turn).imag}\n" for n in names)
        table.write_text("feature_id,x,y\n" + "".join(lines))
    assert main(["map", "merge", *map(str, tables), "--out", str(site)]) == 0
    learnt = tmp_path / "params.yaml"
    config = Config(map_file=str(site), localization=True)
    learnt.write_text(next_parameters(config, {"odometry_veer": 1e-06}))

    origins = (2.0, -3.0, 1.0), (-4.0, 1.0, -2.0)
    robots, inputs = [start("--params-file", learnt) for _ in origins], []
    for robot, origin in zip(robots, origins, strict=True):
        events = drive(lambda t: POSTS, 2.0, path=lambda t, o=origin: compose(o, arc(t)))
        inputs.append(
            robot.messages(
                [Odometry(e.t, *arc(e.t)) if isinstance(e, Odometry) else e for e in events]
            )
        )
    for messages in zip(*inputs, strict=True):
        for robot, message in zip(robots, messages, strict=True):
            robot.send([message])
    for robot, origin in zip(robots, origins, strict=True):
        robot.wait_for_pose(2.0)
        assert np.array(robot.poses()[-1][1:]) == pytest.approx(compose(origin, arc(2.0)), abs=0.02)
    veer = robots[0].call("get_parameters", GetParameters, names=["odometry_veer"]).values[0]
    assert veer.double_value == 1e-06


@pytest.mark.parametrize("namespace", ["/", "/red", "/site/blue"])
def test_sections_are_chosen_as_rclpy_chooses_them(ros, tmp_path, namespace):
    sections = {
        "/red/dynamic_ekf_slam": "max_delay still_speed",
        "/**": "max_delay time_jump",
        "dynamic_ekf_slam": "time_jump",
        "/*/dynamic_ekf_slam": "point_timeout",
        "/**/blue/*": "max_delay max_range",
        "/camera/**": "time_jump",
    }
    path = tmp_path / "fleet.yaml"
    path.write_text(
        "".join(
            f"{section}:\n  ros__parameters:\n"
            + "".join(f"    {n}: {i}.5\n" for n in names.split())
            for i, (section, names) in enumerate(sections.items())
        )
    )
    arguments = ["--ros-args", "--params-file", str(path)]
    node = Node("dynamic_ekf_slam", namespace=namespace, cli_args=arguments)
    theirs = {name: given.value for name, given in node._parameter_overrides.items()}
    ours = read_parameter_file(path, node.get_fully_qualified_name())
    node.destroy_node()
    assert ours == theirs
