"""What real robots send."""

import math
import os
import time
from importlib.util import find_spec

import numpy as np
import pytest
from geometry_msgs.msg import Quaternion
from helpers import POSTS, arc, car, drive, estimate, poses
from rclpy.qos import qos_profile_sensor_data
from robot import encoder
from rosgraph_msgs.msg import Clock
from tf2_msgs.msg import TFMessage

from dynamic_ekf_slam.ros.transforms import LATCHED

OPTICAL = Quaternion(x=-0.5, y=0.5, z=-0.5, w=0.5)  # z forward, x right, y down


def events(**options):
    return drive(lambda t: POSTS | car("car", 5 + 1j * t), 2.0, seed=0, **options)


def assert_as_library(robot, sent, **parameters):
    assert robot.poses() == pytest.approx(poses(estimate(sent, **parameters)), abs=1e-8)


def test_best_effort_publishers_and_remapped_topics_are_heard(start):
    robot = start("-r", "odom:=wheels")
    robot.publisher("odom", qos_profile_sensor_data, name="wheels")
    robot.publisher("features", qos_profile_sensor_data)
    robot.spin(0.5)
    robot.send(robot.messages(events()), pause=0.02)
    robot.wait(lambda: len(robot.poses()) > 10)
    assert robot.poses()[-1][1:] == pytest.approx(arc(robot.poses()[-1][0]), abs=0.1)


def test_qos_can_be_overridden(start):
    robot = start(
        "-r", "odom:=/wheels", "-p", "qos_overrides./wheels.subscription.reliability:=best_effort"
    )
    (subscription,) = robot.wait(lambda: robot.node.get_subscriptions_info_by_topic("/wheels"))
    assert subscription.qos_profile.reliability == qos_profile_sensor_data.reliability


@pytest.mark.parametrize("transforms", ["tf2_ros", "/tf_static alone"])
def test_an_optical_frame_whose_transform_comes_late(start, tmp_path, transforms):
    environment = dict(os.environ)
    if transforms != "tf2_ros":
        (tmp_path / "tf2_ros.py").write_text("raise ImportError('hidden for this test')")
        environment["PYTHONPATH"] = f"{tmp_path}:{environment.get('PYTHONPATH', '')}"
    elif not find_spec("tf2_ros"):
        pytest.skip("tf2_ros is not installed")
    robot, sent = start(environment=environment), events()
    assert f"transforms through {transforms}" in robot.log

    messages = []
    for topic, message in robot.messages(sent):
        if topic == "odom":
            messages.append((topic, message))
            continue
        header = encoder.header(message.header.stamp, "/camera_optical")
        arrays = {"static_detections": [], "object_detections": []}
        points = np.reshape(message.positions, (-1, 2))
        for name, feature, (x, y) in zip(
            message.object_ids, message.feature_ids, points, strict=True
        ):
            detection = encoder.detection(
                header, f"{name}/{feature}".lstrip("/"), (-y, 0.7, 0), np.eye(3), z=x - 0.5
            )
            detection.results[0].pose.covariance = np.diag(
                [0.0025, math.inf, 0.0025, 0, 0, 0]
            ).ravel()
            arrays["object_detections" if name else "static_detections"].append(detection)
        messages += [(name, encoder.detections(header, found)) for name, found in arrays.items()]
    robot.send(messages[:30])
    robot.wait(lambda: "transform of the frame 'camera_optical'" in robot.status()["message"])
    assert not robot.poses()

    mast = encoder.transform(encoder.stamp(0.0), "base_link", "camera", (0.5, 0.0, 0.0), 1.0)
    optical = encoder.transform(encoder.stamp(0.0), "camera", "camera_optical", (0.0, 0.0, 0.0))
    optical.transform.rotation = OPTICAL
    robot.publisher("/tf_static", LATCHED).publish(TFMessage(transforms=[mast, optical]))
    robot.send(messages[30:])
    robot.wait_for_pose(2.0)
    assert_as_library(robot, sent)


@pytest.mark.parametrize("variance", [0.0, 0.1, 1e12, math.inf])
def test_the_odometrys_own_covariance_is_not_trusted(start, variance):
    robot = start()
    messages = robot.messages(events())
    for message in (message for topic, message in messages if topic == "odom"):
        message.pose.covariance = message.twist.covariance = np.diag(
            [0.1 * (variance > 0)] * 2 + [variance] * 4
        ).ravel()
    robot.send(messages)
    robot.wait_for_pose(2.0)
    assert_as_library(robot, events())


def test_bad_messages_are_counted_and_warned_of_once(start):
    robot, sent = start(min_score=0.5), events()
    messages = robot.messages(sent)
    zero_quaternion, unequal = (message for _, message in robot.messages(sent[20:22]))
    zero_quaternion.pose.pose.orientation = Quaternion(x=0.0, y=0.0, z=0.0, w=0.0)
    unequal.positions = [1.0]
    header = unequal.header
    bad = [
        encoder.detection(header, name, (x, 1, 0), np.eye(3))
        for name, x in (("", 1), ("a", math.nan), ("b", 1))
    ]
    bad[0].results, bad[2].results[0].hypothesis.score = [], 0.2
    messages[20:20] = [("odom", zero_quaternion)] * 3 + [
        ("features", unequal),
        ("static_detections", encoder.detections(header, bad)),
    ]
    robot.send(messages)
    robot.wait_for_pose(2.0)
    assert_as_library(robot, sent)
    expected = {
        "bad_quaternion": "3",
        "unequal_lengths": "1",
        "bad_id": "1",
        "non_finite": "1",
        "low_score": "1",
    }
    robot.wait(
        lambda: (
            {k[8:]: v for k, v in robot.status().items() if k.startswith("dropped.")} == expected
        )
    )
    assert robot.log.count("bad_quaternion") == 1 and "set the orientation" in robot.log


def test_diagnostics_name_silent_topics_and_other_clocks(start):
    robot = start()
    robot.wait(lambda: "/odom: nothing publishes it" in robot.status()["message"])
    assert (
        "/features: nothing publishes it" in robot.status()["message"]
        and robot.status()["level"] == 2
    )

    for stamp_of, hint in (
        (lambda t: 0.0, "/features is stamped 0"),
        (lambda t: t - 100, "s behind /robot"),
    ):
        sent = events(start=time.time())
        for scan in sent[1::2]:
            scan.t = stamp_of(scan.t)
        robot.call("reset")
        robot.send(robot.messages(sent))
        robot.wait(lambda hint=hint: hint in robot.status()["message"])
    assert "stamped 100.0 s behind" in robot.status()["message"]


def test_diagnostics_name_a_dead_input_beside_a_live_one(start):
    robot = start("-r", "static_detections:=tags")
    robot.play(events(start=time.time()))
    robot.wait(lambda: robot.status().get("scans") == "21")
    robot.wait(lambda: "/tags: nothing publishes it" in robot.status()["message"])
    assert "object_detections" not in robot.status()["message"]


def test_diagnostics_of_a_healthy_node_on_simulated_time(start):
    robot = start(use_sim_time=True)
    clock = robot.node.create_publisher(Clock, "/clock", 10)
    robot.wait(clock.get_subscription_count)
    for topic, message in robot.messages(events(start=500.0)):
        clock.publish(Clock(clock=message.header.stamp))
        robot.send([(topic, message)], pause=0.01)
    status = robot.wait(lambda: robot.status().get("scans") == "21" and robot.status())
    assert (status["level"], status["message"]) == (0, "running")
    assert float(status["rate_hz.odom"]) > 0 and float(status["step_ms.p50"]) > 0
    assert float(status["delay_ms.p99"]) > 0 and int(status["state_size"]) == 3 + 16 + 14
    assert 0.5 < float(status["innovation_consistency"]) < 2
    assert robot.heard["/diagnostics"][-1].header.stamp.sec == 502


def test_a_looping_bag_resets_the_node_once(start):
    robot, lap = start(), drive(lambda t: POSTS, 4.0, seed=0, start=100.0)
    robot.listen("~/markers")
    robot.play(lap)
    first = robot.poses()
    robot.heard["~/pose"].clear()
    robot.send(
        robot.messages([*lap[:2], *drive(lambda t: POSTS, 0.0, start=104.1), *lap[2:]]), pause=0.01
    )
    robot.wait_for_pose(104.0)
    assert [pose for pose in robot.poses() if pose[0] < 104.05] == first
    assert robot.wait(lambda: robot.status().get("dropped.time_reset")) == "1"
    assert (
        sum(m.action == m.DELETEALL for array in robot.heard["~/markers"] for m in array.markers)
        == 1
    )


def test_two_robots_in_namespaces_do_not_mix(start):
    one, other = start(), start()
    one.play(events())
    other.play(backwards := drive(lambda t: POSTS, 1.0, path=lambda t: arc(t, -1.0)))
    assert_as_library(one, events())
    assert_as_library(other, backwards)
