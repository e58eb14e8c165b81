"""The node among the other nodes of a robot, and among other robots."""

import cmath
import math
from functools import partial
from itertools import count, repeat

import pytest
from helpers import POSTS, arc, drive, estimate, view
from robot import PATIENT, encoder
from tf2_msgs.msg import TFMessage

from dynamic_ekf_slam import Config, Odometry, Slam, save_map
from dynamic_ekf_slam.estimator.recording import Recording
from dynamic_ekf_slam.maths.geometry import between, compose
from dynamic_ekf_slam.messages.decoding import seconds
from dynamic_ekf_slam.messages.mounts import yaw_of
from dynamic_ekf_slam.pipeline.result import run
from dynamic_ekf_slam.ros.conversions import make, read_pose
from dynamic_ekf_slam.ros.transforms import LATCHED

OWN_TF = "-r", "/tf:=tf", "-r", "/tf_static:=tf_static"


def on_tf(t, parent, child, pose):
    return "tf", TFMessage(transforms=[encoder.transform(encoder.stamp(t), parent, child, pose)])


def test_map_to_odom_is_composed_with_the_odom_of_tf_and_a_rival_is_named(start):
    robot = start(*OWN_TF, transform_tolerance=0.0)
    robot.listen("tf", "~/odometry")
    robot.send([on_tf(5 + k / 10, "odom", "base_link", arc(k / 10, 1.3, 0.3)) for k in range(12)])
    robot.acknowledged("tf")
    robot.play(drive(lambda t: POSTS, 1.0, start=5.0))

    def published():
        return [t for m in robot.heard["tf"] for t in m.transforms if t.child_frame_id == "odom"]

    robot.wait(lambda: len(robot.heard["~/odometry"]) == 11)
    robot.spin(0.005)  # after a burst, in which the node thins the transforms
    robot.send(robot.messages([Odometry(6.1, *arc(1.1))]))
    robot.wait(lambda: published() and seconds(published()[-1].header.stamp) > 6.05)
    robot.wait(lambda: len(robot.heard["~/odometry"]) == 12)
    last = published()[-1]
    t, shift = seconds(last.header.stamp) - 5, last.transform.translation
    found = compose((shift.x, shift.y, yaw_of(last.transform.rotation)), arc(t, 1.3, 0.3))
    assert found == pytest.approx(read_pose(robot.heard["~/odometry"][round(10 * t)].pose)[0])
    assert "another node" not in robot.status()["message"]

    robot.publisher("tf_static", LATCHED).publish(on_tf(0, "map", "odom", (0, 0, 0))[1])
    robot.wait(lambda: "another node publishes map→odom" in robot.status()["message"])


def test_odometry_in_map_is_named_and_scans_from_before_it_get_no_advice(start):
    robot = start(*OWN_TF)
    robot.listen("tf")
    messages = robot.messages(drive(lambda t: POSTS, 2.0, start=30.0))
    for topic, message in messages:
        message.header.frame_id = "map" if topic == "odom" else "base_link"
    robot.send([*messages[1:20:2], *messages[20:]])
    robot.wait(lambda: robot.status().get("dropped.too_old") == "10")
    assert "already in 'map'" in robot.status()["message"] and not robot.heard["tf"]
    assert "max_delay" not in robot.status()["message"] + robot.log

    robot.wait_for_pose(32.0)
    late = robot.messages([view(31.25, arc(1.25), POSTS)])[0]
    assert robot.send_until(lambda: "raise max_delay" in robot.status()["message"], repeat(late))


def test_one_tag_on_tf_seen_from_a_turning_mount_localises_the_robot(start, tmp_path):
    tag, facing, offset = (4.0, 1.0), 2.9, (1.0, -2.0, 0.6)
    mapping = drive(lambda t: {"tag16h5:2": complex(*tag)}, 2.0)
    for scan in mapping[1::2]:
        scan.yaws = [facing - arc(scan.t)[2]]
    run(slam := Slam(), Recording(mapping))
    save_map(tmp_path / "map", slam.map())

    def messages():
        for k in count():
            t, place, turret = 9 + k / 10, compose(offset, arc(k / 10)), (0.2, 0.0, math.sin(k / 9))
            yield on_tf(t, "base_link", "turret", turret)
            yield from robot.messages([Odometry(t, *arc(k / 10))])
            yield on_tf(t, "turret", "tag16h5:2", between(compose(place, turret), (*tag, facing)))

    robot = start(*OWN_TF, map_file=str(tmp_path / "map"), localization=True)
    t, *pose = robot.send_until(robot.poses, messages())[0]
    assert pose == pytest.approx(compose(offset, arc(t - 9)), abs=0.01)


def test_bare_points_are_mapped_and_what_was_learnt_is_reported(start):
    robot, events = start(**PATIENT), drive(lambda t: POSTS, 3.0, seed=1)
    robot.listen("~/landmarks")
    messages = robot.messages(events)
    for index, scan in enumerate(events[1::2]):
        poses = [encoder.pose((x, y, 0.0)) for x, y in scan.positions]
        header = messages[2 * index + 1][1].header
        array = make("geometry_msgs/PoseArray", header=header, poses=poses)
        messages[2 * index + 1] = "static_points", array
        scan.feature_ids, scan.covariances = [""] * len(poses), None
    robot.send(messages)
    robot.wait(lambda: robot.status().get("scans") == "31")
    robot.wait(lambda: [m for m in robot.heard["~/landmarks"] if len(m.feature_ids) == len(POSTS)])
    status, expected = robot.status(), estimate(events).calibration
    assert status["received.static_points"] == "31" and "received.static_cloud" not in status
    assert expected["sensor_noise"] < Config().sensor_noise
    assert float(status["calibration.sensor_noise"]) == pytest.approx(expected["sensor_noise"])


def test_two_robots_localise_in_one_map_at_once(start, tmp_path):
    path = tmp_path / "site.slam"
    run(slam := Slam(), Recording(drive(lambda t: POSTS, 3.0, seed=0)))
    save_map(path, slam.map())
    saved, places = path.read_bytes(), [(3.0, -2.0, 1.0), (-4.0, 5.0, -2.5)]
    robots = [start(*OWN_TF, map_file=str(path), localization=True) for _ in places]
    streams = []

    def after_the_scans(robot):
        return [m for m in robot.heard["tf"] if seconds(m.transforms[0].header.stamp) > 2.15]

    for seed, (robot, place) in enumerate(zip(robots, places, strict=True), 1):
        robot.listen("tf")
        local = {n: (p - complex(*place[:2])) * cmath.exp(-1j * place[2]) for n, p in POSTS.items()}
        streams.append(robot.messages(drive(lambda t, local=local: local, 2.0, seed=seed)))
    for pair in zip(*streams, strict=True):
        for robot, message in zip(robots, pair, strict=True):
            robot.send([message])
    for robot, place in zip(robots, places, strict=True):
        robot.wait_for_pose(2.0)
        assert robot.poses()[-1][1:] == pytest.approx(compose(place, arc(2.0)), abs=0.1)
        onwards = (robot.messages([Odometry(t, *arc(t))])[0] for t in count(2.125, 0.125))
        (*_, last) = robot.send_until(partial(after_the_scans, robot), onwards)
        shift = last.transforms[0].transform
        assert (shift.translation.x, shift.translation.y) == pytest.approx(place[:2], abs=0.15)
    assert path.read_bytes() == saved
