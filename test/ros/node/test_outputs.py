"""What the node publishes."""

import cmath
import math

import numpy as np
import pytest
from helpers import POSTS, arc, car, drive, estimate, poses
from rclpy.qos import DurabilityPolicy, QoSProfile
from robot import PATIENT, encoder
from tf2_msgs.msg import TFMessage

from dynamic_ekf_slam import Box
from dynamic_ekf_slam.maths.geometry import between, compose
from dynamic_ekf_slam.messages.decoding import seconds
from dynamic_ekf_slam.messages.mounts import yaw_of
from dynamic_ekf_slam.ros import conversions
from dynamic_ekf_slam.ros.transforms import LATCHED


def traffic(t):
    return POSTS | car("car_7", 5 + 1j * t)


@pytest.mark.parametrize("estimator", ["ekf", "paper_ekf", "vdo"])
def test_the_outputs_are_the_librarys(start, estimator):
    robot, events = start(estimator=estimator), drive(traffic, 2.0, seed=0, start=1.7e9)
    robot.listen("~/objects", "~/detections", "~/landmarks", "~/odometry", "~/path", "/tf")
    assert not any(robot.heard[topic] for topic in robot.heard if topic != "/diagnostics")
    robot.play(events)
    expected = estimate(events, estimator=estimator)
    assert robot.poses() == pytest.approx(poses(expected), abs=1e-9)

    robot.wait(lambda: len(robot.heard["~/detections"]) == len(robot.heard["~/objects"]) == 21)
    (published,), (tracked,) = robot.heard["~/objects"][-1].objects, expected.estimates[-1].objects
    assert conversions.read_object(published).state == pytest.approx(tracked.state, abs=1e-9)
    assert published.feature_ids == list("0123") and len(published.predicted_path) == 6
    (detection,) = robot.heard["~/detections"][-1].detections
    assert detection.id == "car_7" and detection.bbox.center == published.pose.pose

    last = robot.heard["~/pose"][-1].header
    robot.wait(lambda: robot.heard["~/landmarks"] and robot.heard["~/landmarks"][-1].header == last)
    landmarks = conversions.read_landmarks(robot.heard["~/landmarks"][-1])
    assert landmarks.positions == pytest.approx(expected.landmarks.positions, abs=1e-9)
    assert last.frame_id == "map" and robot.wait(lambda: robot.heard["~/path"])[-1].poses
    assert robot.wait(lambda: len(robot.heard["~/odometry"]) == 21)


def test_the_pose_has_the_scans_very_stamp(start):
    robot = start()
    sent = robot.messages(drive(lambda t: POSTS, 0.2, start=1.7e9))
    sent[3][1].header.stamp.nanosec = 123456789
    robot.send(sent)
    robot.wait(lambda: len(robot.poses()) == 3)
    assert robot.heard["~/pose"][1].header.stamp == sent[3][1].header.stamp


def test_map_to_odom_keeps_coming_post_dated_and_can_be_switched_off(start):
    robot = start(transform_tolerance=0.25)
    robot.listen("/tf", "~/odometry")
    events = drive(lambda t: POSTS, 4.0, step=0.02)
    for sample in events[::2]:
        sample.x *= 1.1
    sent = robot.messages(
        [e for i, e in enumerate(events) if i % 2 == 0 or (e.t < 1 and i % 10 == 1)]
    )
    for _, message in sent:
        if hasattr(message, "child_frame_id"):
            message.header.frame_id, message.child_frame_id = "/robot1/odom", "/base_link"
    for topic, message in sent:  # never in a burst, in which the node would thin the transforms
        answers = len(robot.heard["~/odometry"]) + (topic == "odom")
        robot.send([(topic, message)], pause=0)
        robot.wait(lambda answers=answers: len(robot.heard["~/odometry"]) == answers)
        robot.spin(0.005)
    robot.wait(lambda: seconds(robot.transforms("robot1/odom")[-1].header.stamp) > 4.24)
    transforms = {
        round(seconds(t.header.stamp) - 0.25, 6): t for t in robot.transforms("robot1/odom")
    }
    assert len([t for t in transforms if t > 1]) > 30

    t, last = max(transforms.items())
    shift = last.transform.translation
    sample, fix = events[2 * round(50 * t)], robot.heard["~/odometry"][round(50 * t)]
    through_tf = compose(
        (shift.x, shift.y, yaw_of(last.transform.rotation)), (sample.x, sample.y, sample.yaw)
    )
    assert through_tf == pytest.approx(conversions.read_pose(fix.pose)[0]) and shift.x < -0.02
    assert (last.header.frame_id, fix.child_frame_id) == ("map", "base_link")

    assert robot.set("publish_tf", False).successful
    count = len(robot.heard["/tf"])
    robot.play(drive(lambda t: POSTS, 0.2, start=4.1, path=lambda t: (events[-2].x, *arc(4)[1:])))
    assert len(robot.heard["/tf"]) == count


def test_twists_are_in_the_child_frame(start):
    def north(t):
        return 0.0, t, math.pi / 2

    robot, events = (
        start(publish_object_tf=True, self_calibration=False, **PATIENT),
        drive(lambda t: POSTS, 3.0, path=north),
    )
    for scan in events[1::2]:
        covariance = np.diag([1e-4, 1.0, 1e-4])
        scan.boxes = [
            Box("van 1", between(north(scan.t), (4.0, scan.t, math.pi / 2)), (5, 2, 2), covariance)
        ]
    robot.listen("~/odometry", "~/objects", "/tf")
    robot.publisher("/tf_static", LATCHED).publish(TFMessage(transforms=[encoder.sensor_mount()]))
    sent = robot.messages(events)
    for topic, message in sent:
        if topic == "odom":
            message.twist.twist.linear.x = 0.0  # as from a driver that gives only the pose
    robot.send(sent)
    robot.wait(lambda: len(robot.heard["~/objects"]) == 31)
    robot.wait(lambda: len(robot.heard["~/odometry"]) == 31)
    (van,) = robot.heard["~/objects"][-1].objects
    for twist in (robot.heard["~/odometry"][-1].twist.twist, van.twist.twist):
        assert (twist.linear.x, twist.linear.y) == pytest.approx((1, 0), abs=0.02)
    assert van.twist.covariance[7] > van.twist.covariance[0] + 0.05
    assert van.pose.covariance[0] > 3 * van.pose.covariance[7]
    assert robot.wait(lambda: robot.transforms(robot.name.split("/")[1] + "/objects/van%201"))


def test_a_reset_is_a_fresh_start(start):
    robot, events = start(), drive(traffic, 2.0, seed=0)
    robot.play(events)
    first = robot.poses()
    assert robot.call("reset").success
    robot.heard["~/pose"].clear()
    robot.play(events)
    assert robot.poses() == first


@pytest.mark.parametrize(
    "durability", [DurabilityPolicy.VOLATILE, DurabilityPolicy.TRANSIENT_LOCAL]
)
def test_a_late_joiner_sees_the_whole_map(start, durability):
    def world(t):
        return {
            str(i): 0.2 * i + 5 * cmath.exp(1j * i)
            for i in range(round(100 * t), round(100 * t) + 30)
        }

    robot = start()
    robot.play(drive(world, 6.0, path=lambda t: (20 * t, 0.0, 0.0)))
    robot.listen("~/landmarks", qos=QoSProfile(depth=10, durability=durability))
    assert len(robot.wait(lambda: robot.heard["~/landmarks"])[0].feature_ids) == 630


def test_numpy_scalars_and_integers_are_cast():
    pose = conversions.encode.uncertain_pose(np.array([1, 2, 0]), np.eye(3, dtype=np.float32), z=1)
    assert {
        type(pose.pose.position.x),
        type(pose.pose.position.z),
        type(pose.pose.orientation.w),
    } == {float}
    assert pose.covariance.dtype == np.float64
    assert type(conversions.encode.stamp(np.float64(1.5)).sec) is int
