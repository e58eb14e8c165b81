"""What RViz is sent."""

import cmath
from dataclasses import replace

import numpy as np
import pytest
from helpers import POSTS, car, drive
from rclpy.qos import DurabilityPolicy, QoSProfile
from visualization_msgs.msg import Marker, MarkerArray

from dynamic_ekf_slam import Scan
from dynamic_ekf_slam.estimator.recording import Recording, Track, Truth
from dynamic_ekf_slam.maths.geometry import as_points
from dynamic_ekf_slam.messages.decoding import seconds
from dynamic_ekf_slam.ros.conversions import read_pose
from dynamic_ekf_slam.ros.replay.truth_output import TruthOutput


def shown(robot, name=None, topic="~/markers"):
    """The markers that RViz would be showing, had none expired."""
    markers = {}
    for message in robot.heard[topic]:
        assert len({(each.ns, each.id) for each in message.markers}) == len(message.markers)
        for each in message.markers:
            if each.action == Marker.DELETEALL:
                markers.clear()
            elif each.action == Marker.DELETE:
                markers.pop((each.ns, each.id), None)
            else:
                markers[each.ns, each.id] = each
    return [each for each in markers.values() if name in (None, each.ns)]


def listen(robot, topic):
    heard = robot.heard[topic].append
    robot.node.create_subscription(MarkerArray, f"dynamic_ekf_slam/{topic}", heard, 100)
    robot.meet()


def wait_for_drawing(robot, t):
    robot.wait(lambda: any(abs(seconds(m.header.stamp) - t) < 1e-6 for m in shown(robot, "ego")))


def ego_body(robot):
    return next(each for each in shown(robot, "ego") if each.type == Marker.CUBE)


def place(marker):
    return complex(marker.pose.position.x, marker.pose.position.y)


def test_bodies_and_their_truth_belong_to_their_scan(start):
    def van(t):
        return 6 + 4j * t

    robot, events = start(), drive(lambda t: POSTS | car("vän", van(t)), 2.0)
    times = np.array([0.0, 1.0, 2.0])
    path = as_points(van(times) * 1j + 30)  # the truth has a frame of its own
    posts = {name: as_points(np.array([post * 1j + 30]))[0] for name, post in POSTS.items()}
    truth = Truth(landmarks=posts, objects={"vän": Track(times, path)}, own_frame=True)
    output = TruthOutput(robot.node, Recording(events, truth))
    outlines = []
    robot.node.create_subscription(MarkerArray, "~/objects", outlines.append, 100)
    robot.wait(lambda: output.publish(0.0) or outlines)
    robot.listen("~/markers")
    robot.play(events)
    wait_for_drawing(robot, 2.0)

    poses = {seconds(each.header.stamp): read_pose(each.pose)[0] for each in robot.heard["~/pose"]}
    drawn = [each for message in robot.heard["~/markers"] for each in message.markers]
    for each in (each for each in drawn if each.ns == "bodies"):
        assert place(each) == pytest.approx(van(seconds(each.header.stamp)), abs=0.3)
        assert each.type == Marker.CUBE and seconds(each.lifetime) == 2.0
    ego = ego_body(robot)
    assert place(ego) == pytest.approx(complex(*poses[2.0][:2]))
    names = "bodies", "trails", "velocities", "predictions", "prediction_ellipses"
    colours = [shown(robot, name)[0].color for name in names]
    assert len({(each.r, each.g, each.b) for each in colours}) == 1
    assert shown(robot, "labels")[0].text == "v?n\n4.0 m/s"

    def outlines_the_van():
        ring = np.array([complex(point.x, point.y) for point in outlines[-1].markers[0].points])
        return abs(ring.mean() - van(2.0)) < 0.01

    robot.wait(outlines_the_van)
    output.publish(1.0)  # the odometry's time no longer moves the outlines
    robot.spin(0.1)
    assert outlines_the_van() and outlines[-1].markers[0].header.stamp == ego.header.stamp


def test_objects_go_when_their_detector_stops_and_a_reset_leaves_nothing(start):
    names = ["7", str(2**40), "123e4567-e89b-12d3-a456-426614174000"]

    def world(t):
        return POSTS | {
            k: p for i, name in enumerate(names) for k, p in car(name, 6j * i + t).items()
        }

    robot, events = start(), drive(world, 4.0, seed=0)
    robot.listen("~/markers")
    listen(robot, "markers/map")
    robot.play(events[:20])
    robot.wait(lambda: shown(robot, "landmarks", "markers/map"))
    assert all(each.ns.startswith("landmark") for each in shown(robot, topic="markers/map"))
    robot.wait(lambda: len(shown(robot, "labels")) == 3 and shown(robot, "landmark_labels"))
    assert len({str(each.color) for each in shown(robot, "bodies")}) > 1
    robot.send(robot.messages([each for each in events[20:] if not isinstance(each, Scan)]))
    wait_for_drawing(robot, 4.0)
    left = {each.ns.partition("_")[0] for each in shown(robot)}
    assert left - {"tracking"} == {"ego", "landmark", "landmarks"}

    first = robot.poses()
    assert robot.call("reset").success
    robot.wait(lambda: not shown(robot))
    robot.heard["~/pose"].clear()
    robot.play(events[:20])
    assert robot.poses() == first


def test_sizes_follow_the_scene_unless_they_are_set(start):
    robot, lengths = start(), []
    robot.listen("~/markers")
    for reach in (2.0, 50.0):
        world = {str(i): reach * cmath.exp(1j * i) for i in range(5)}
        robot.call("reset")
        robot.wait(lambda: not shown(robot))
        robot.heard["~/pose"].clear()
        robot.play(drive(lambda t, world=world: world, 0.5))
        wait_for_drawing(robot, 0.5)
        lengths.append(ego_body(robot).scale.x)
    assert lengths[0] < 0.6 and lengths[1] > 4
    assert robot.set("marker_scale", 10.0).successful
    robot.wait(lambda: [each.scale.x for each in shown(robot, "landmarks")] == [7.0])


def test_what_was_seen_and_what_was_rejected(start):
    robot, events = start(), drive(lambda t: POSTS, 2.0, seed=0)
    positions = events[-1].positions.copy()
    positions[0] += 3.0
    events[-1] = replace(events[-1], positions=positions)
    listen(robot, "sightings")
    robot.play(events)
    (cross,) = robot.wait(lambda: shown(robot, "rejected", "sightings"))
    (rays,) = shown(robot, "seen", "sightings")
    assert len(cross.points) == 4 and len(rays.points) == 2 * (len(POSTS) - 1)


def test_a_newcomer_gets_the_last_scan_and_the_whole_map(start):
    def world(t):
        passed = range(round(100 * t), round(100 * t) + 30)
        return {str(i): 0.2 * i + 5 * cmath.exp(1j * i) for i in passed} | car("van", 9 + 20 * t)

    robot = start()
    robot.play(drive(world, 3.0, path=lambda t: (20 * t, 0.0, 0.0)))
    robot.listen("~/markers", qos=QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL))
    (van,) = robot.wait(lambda: shown(robot, "bodies"))
    assert seconds(van.header.stamp) == 3.0
    robot.wait(lambda: sum(len(each.points) for each in shown(robot, "landmarks")) == 330)
    assert max(abs(place(each) - 60) for each in shown(robot, "landmark_labels")) < 30


def test_a_missing_input_is_named_in_the_view_and_then_tf_covers_a_second(start):
    robot = start()
    robot.listen("~/markers", "/tf")
    (label,) = robot.wait(lambda: shown(robot, "tracking"))
    assert "/odom: nothing publishes it" in " ".join(label.text.split())
    robot.play(drive(lambda t: POSTS, 0.3, start=60.0))
    robot.wait(lambda: shown(robot, "ego") and not shown(robot, "tracking"))
    robot.wait(lambda: len(robot.transforms("odom")) > 1)
    assert [seconds(each.header.stamp) for each in robot.transforms("odom")[:2]] == [60, 61]
