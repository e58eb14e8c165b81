"""Starting, steering and stopping the node."""

import os
import signal
import subprocess
from functools import partial

import numpy as np
import pytest
from helpers import POSTS, ROOT, arc, drive
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rcl_interfaces.srv import DescribeParameters
from robot import encoder, node_command

from dynamic_ekf_slam import load_map
from dynamic_ekf_slam.maths.geometry import between
from dynamic_ekf_slam.ros.conversions import make


def change(robot, transition):
    number = getattr(Transition, f"TRANSITION_{transition.upper()}")
    success = robot.call("change_state", ChangeState, transition=Transition(id=number)).success
    return success, robot.call("get_state", GetState).current_state.label


def test_a_lifecycle_manager_can_drive_it(start):
    robot, events = start(autostart=False), drive(lambda t: POSTS, 1.0)
    assert "not active" in robot.status()["message"] and not robot.call("reset").success
    assert change(robot, "activate") == (False, "unconfigured")
    assert robot.set("estimator", "paper_ekf").successful
    assert change(robot, "configure") == (True, "inactive")
    assert change(robot, "activate") == (True, "active")
    robot.play(events[:10])
    assert change(robot, "deactivate") == (True, "inactive")
    robot.wait(lambda: not robot.publisher("odom").get_subscription_count())
    assert change(robot, "activate") == (True, "active")
    robot.wait(
        lambda: all(robot.publisher(t).get_subscription_count() for t in ("odom", "features"))
    )
    robot.play(events[10:])
    assert (
        len(robot.poses()) == 11
        and robot.wait(lambda: robot.status().get("estimator")) == "paper_ekf"
    )
    for transition, state in (
        ("deactivate", "inactive"),
        ("cleanup", "unconfigured"),
        ("configure", "inactive"),
    ):
        assert change(robot, transition) == (True, state)
    assert change(robot, "inactive_shutdown") == (True, "finalized")


def test_a_manager_gets_a_bond_for_each_activation(start):
    bondpy = pytest.importorskip("bondpy.bondpy", reason="bondpy is not installed")
    robot = start(autostart=False)
    assert change(robot, "configure")[0]
    for _ in range(2):
        assert change(robot, "activate")[0]
        formed = []
        bond = bondpy.Bond(robot.node, "bond", "dynamic_ekf_slam", None, partial(formed.append, 1))
        bond.connect_timeout = bond.heartbeat_timeout = 1e3
        bond.start()
        assert robot.wait(formed.copy) and not bond.is_broken()
        assert change(robot, "deactivate")[0]
        robot.wait(lambda: robot.node.count_publishers(f"{robot.node.get_namespace()}/bond") == 1)
        bond.shutdown()
        robot.node.destroy_subscription(bond.sub)
        robot.node.destroy_publisher(bond.pub)


def test_what_is_meant_for_other_nodes_is_named_and_does_no_harm(start, tmp_path):
    path = tmp_path / "camera.yaml"
    path.write_text("/camera/**: {ros__parameters: {sensor_noise: 1.0}}")
    robot = start("--params-file", path, wheel_radius=0.1)
    assert "'wheel_radius'" in robot.log and f"{path} is ignored" in robot.log


def test_parameters_are_described_checked_and_live(start):
    robot = start("--params-file", ROOT / "config/params.yaml", "-p", "object_timeout:=3")
    (described,) = robot.call(
        "describe_parameters", DescribeParameters, names=["sensor_noise"]
    ).descriptors
    assert described.description and described.floating_point_range[0].to_value == 100
    for name, value in (
        ("sensor_noise", -1.0),
        ("sensor_noise", "much"),
        ("estimator", "vdo"),
        ("map_file", "x"),
    ):
        result = robot.set(name, value)
        assert not result.successful and name in result.reason

    assert robot.set("odometry_position_noise", 2).successful
    robot.play(drive(lambda t: {}, 1.0, path=lambda t: (t, 0.0, 0.0)))
    assert robot.heard["~/pose"][-1].pose.covariance[0] == pytest.approx(4.0, abs=1e-3)


@pytest.mark.parametrize(
    ("parameter", "message"),
    [
        ("sensor_nosie:=1.0", "unknown parameter 'sensor_nosie'; did you mean 'sensor_noise'?"),
        ("sensor_noise:=-1.0", "parameter 'sensor_noise' must be between"),
        (f"map_file:={ROOT}/LICENSE", f"error: {ROOT}/LICENSE"),
        ("localization:=true", "needs a map"),
        ("qos_overrides./odom.subscription.reliability:=besteffort", "must be one of"),
    ],
)
def test_a_bad_start_gets_one_line(parameter, message):
    done = subprocess.run(
        node_command("slam_node", "-p", parameter), capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 2 and message in done.stderr, done.stderr
    assert len(done.stderr.splitlines()) == 1, done.stderr


def test_a_map_is_saved_and_another_node_localises_in_it(start, tmp_path):
    path = tmp_path / "maps/site.slam"
    mapper = start(map_file=str(path))
    mapper.play(drive(lambda t: POSTS, 2.0, seed=0))
    assert mapper.call("save_map").success and sorted(load_map(path).landmarks().ids) == list(POSTS)

    events = drive(lambda t: {"0": POSTS["0"]} if t < 1 else POSTS, 2.0, path=lambda t: arc(t + 20))
    for sample in events[::2]:
        sample.x, sample.y, sample.yaw = between(arc(20), arc(sample.t + 20))
    robot = start(map_file=str(path), localization=True)
    robot.listen("~/landmarks")
    assert len(robot.wait(lambda: robot.heard["~/landmarks"])[0].feature_ids) == 8
    robot.play(events)
    assert robot.poses()[0] == pytest.approx((1, *arc(21)), abs=0.1)

    robot.call("reset")
    robot.heard["~/pose"].clear()
    header, pose = (
        encoder.header(encoder.stamp(0.0), "map"),
        encoder.uncertain_pose(arc(20), 0.01 * np.eye(3)),
    )
    message = make("geometry_msgs/PoseWithCovarianceStamped", header=header, pose=pose)
    robot.send_in_order([("initialpose", message)])
    robot.play(events)
    assert robot.poses()[0] == pytest.approx((0, *arc(20)), abs=0.1)


def test_a_survey_is_never_saved_over(start, tmp_path):
    path, text = tmp_path / "site.csv", "feature_id,x,y\npost,1,2\ngate,5,0\n"
    path.write_text(text)
    assert start(map_file=str(path)).call("save_map").message == f"saved {path}.slam"
    assert path.read_text() == text and len(load_map(f"{path}.slam").landmarks().ids) == 2


def test_a_save_that_cannot_work_says_why(start, tmp_path):
    (tmp_path / "file").touch()
    for parameters, message in (
        ({}, "map_file"),
        ({"map_file": str(tmp_path / "file/map")}, "left as it was"),
    ):
        response = start(**parameters).call("save_map")
        assert not response.success and message in response.message


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("busy", [False, True])
def test_a_signal_ends_it_quietly(start, number, busy):
    robot = start()
    if busy:
        robot.send(robot.messages(drive(lambda t: POSTS, 30.0)), pause=0)
    robot.process.send_signal(number)
    assert robot.process.wait(120) == 0 and "rror" not in robot.log


def test_blas_starts_no_threads_of_its_own(start):
    unset = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS")}
    threads = [
        len(os.listdir(f"/proc/{start(environment=unset | chosen).process.pid}/task"))
        for chosen in ({}, {"OPENBLAS_NUM_THREADS": "1"})
    ]
    assert threads[0] == threads[1]
