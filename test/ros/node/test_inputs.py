"""What real robots send."""

import math
import time
from itertools import count, cycle

import numpy as np
import pytest
from geometry_msgs.msg import Quaternion
from helpers import POSTS, arc, car, drive, estimate, poses, view
from rclpy.qos import qos_profile_sensor_data
from robot import PATIENT, encoder
from rosgraph_msgs.msg import Clock
from tf2_msgs.msg import TFMessage

from dynamic_ekf_slam import Odometry
from dynamic_ekf_slam.ros.transforms import LATCHED

OPTICAL = Quaternion(x=-0.5, y=0.5, z=-0.5, w=0.5)  # z forward, x right, y down


def events(**options):
    return drive(lambda t: POSTS | car("car", 5 + 1j * t), 2.0, seed=0, **options)


def endless(robot, start=0.0, scan_stamp=lambda t: t):
    for k in count():
        t = start + k / 10
        scan = view(scan_stamp(t), arc(k / 10), POSTS, np.random.default_rng(k))
        yield from robot.messages([Odometry(t, *arc(k / 10)), scan])


def assert_as_library(robot, sent, **parameters):
    assert robot.poses() == pytest.approx(poses(estimate(sent, **parameters)), abs=1e-8)


def test_best_effort_publishers_and_remapped_topics_are_heard(start):
    robot = start("-r", "odom:=wheels")
    robot.publisher("odom", qos_profile_sensor_data, name="wheels")
    robot.publisher("features", qos_profile_sensor_data)
    robot.send_until(lambda: len(robot.poses()) > 10, endless(robot))
    assert robot.poses()[-1][1:] == pytest.approx(arc(robot.poses()[-1][0]), abs=0.1)


def test_qos_can_be_overridden(start):
    robot = start(
        "-r", "odom:=/wheels", "-p", "qos_overrides./wheels.subscription.reliability:=best_effort"
    )
    (subscription,) = robot.wait(lambda: robot.node.get_subscriptions_info_by_topic("/wheels"))
    assert subscription.qos_profile.reliability == qos_profile_sensor_data.reliability


def test_an_optical_frame_whose_transform_comes_late(start):
    robot, sent = start(self_calibration=False, **PATIENT), events()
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
    for scan in sent[1::2]:
        scan.sensor_position = 0.5, 0.0
    assert_as_library(robot, sent, self_calibration=False)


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
    robot, sent = start(min_score=0.5, **PATIENT), events()
    messages = robot.messages(sent)
    zero_quaternion, unequal = (message for _, message in robot.messages(sent[20:22]))
    zero_quaternion.pose.pose.orientation = Quaternion(x=0.0, y=0.0, z=0.0, w=0.0)
    unequal.positions = [1.0]
    header = unequal.header
    bad = [
        encoder.detection(header, name, (x, 1, 0), np.eye(3))
        for name, x in (("x" * 300, 1), ("a", math.nan), ("b", 1))
    ]
    bad[0].results, bad[2].results[0].hypothesis.score = [], 0.2
    messages[20:20] = [("odom", zero_quaternion)] * 3 + [
        ("features", unequal),
        ("static_detections", encoder.detections(header, bad)),
    ]
    robot.send(messages)
    robot.wait_for_pose(2.0)
    assert_as_library(robot, [*sent[:20], view(1.0, arc(1.0), {}, source="static"), *sent[20:]])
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

    def hint():
        return robot.status()["message"]

    robot.send_until(lambda: "/features is stamped 0" in hint(), endless(robot, 1e3, lambda t: 0.0))
    # Scans and odometry may overtake each other, so the two stamps compared are held still.
    robot.call("reset")
    still = robot.messages([Odometry(5000.0, 0, 0, 0), view(4900.0, arc(0), POSTS)])
    assert robot.send_until(lambda: "stamped 100.0 s behind /robot" in hint(), cycle(still))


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

    def with_clock(messages):
        for topic, message in messages:
            clock.publish(Clock(clock=message.header.stamp))
            yield topic, message

    def healthy():
        status = robot.status()
        return int(status.get("scans", 0)) > 20 and status["message"] == "running" and status

    status = robot.send_until(healthy, with_clock(endless(robot, 500.0)))
    assert status["level"] == 0
    assert float(status["rate_hz.odom"]) > 0 and float(status["step_ms.p50"]) > 0
    assert float(status["delay_ms.p99"]) > 0 and int(status["state_size"]) >= 3 + 16
    assert 0.5 < float(status["innovation_consistency"]) < 2
    assert robot.heard["/diagnostics"][-1].header.stamp.sec in range(500, 5000)


def test_a_looping_bag_resets_the_node_once(start):
    robot, lap = start(), drive(lambda t: POSTS, 4.0, seed=0, start=100.0)
    robot.listen("~/markers")
    robot.play(lap)
    first = robot.poses()
    robot.heard["~/pose"].clear()
    again = [*lap[:2], *drive(lambda t: POSTS, 0.0, start=104.1), *lap[2:]]
    robot.send_in_order(robot.messages(again[:10]))
    robot.send(robot.messages(again[10:]))
    robot.wait_for_pose(104.0)
    assert [pose for pose in robot.poses() if pose[0] < 104.05] == first
    assert robot.wait(lambda: robot.status().get("dropped.time_reset")) == "1"
    markers = robot.heard["~/markers"]
    assert robot.wait(lambda: sum(m.action == m.DELETEALL for a in markers for m in a.markers)) == 1


def test_a_clock_that_is_set_back_keeps_the_map_and_the_odometry_coming(start):
    robot, sent = start(), drive(lambda t: POSTS, 2.0, start=1.7e9)
    robot.listen("~/odometry")
    robot.play(sent[:20])
    for event in sent[20:]:
        event.t -= 33.337
    robot.send(robot.messages(sent[20:26:2]))
    robot.wait(lambda: robot.status().get("dropped.clock_stepped"))
    robot.play(sent[26:])
    robot.wait(lambda: len(robot.heard["~/odometry"]) == 19)
    assert robot.poses()[-1][1:] == pytest.approx(arc(2.0), abs=0.02)
    assert "dropped.time_reset" not in robot.status()


def test_two_robots_in_namespaces_do_not_mix(start):
    one, other = start(), start()
    one.play(events())
    other.play(backwards := drive(lambda t: POSTS, 1.0, path=lambda t: arc(t, -1.0)))
    assert_as_library(one, events())
    assert_as_library(other, backwards)
