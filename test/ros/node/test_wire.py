"""What is written and read as bytes, against rclpy's own serialisation and tf2's own tree."""

import numpy as np
import pytest
from helpers import POSTS, car, drive, estimate
from rclpy.serialization import deserialize_message, serialize_message
from rclpy.time import Time
from scipy.spatial.transform import Rotation

from dynamic_ekf_slam import Config
from dynamic_ekf_slam.estimator.prediction import predicted_paths
from dynamic_ekf_slam.messages import reports
from dynamic_ekf_slam.messages.frame_tree import FrameTree
from dynamic_ekf_slam.messages.wire import Link, read_links, write_links
from dynamic_ekf_slam.ros.conversions import message_type, read_object, read_pose


def read(data, kind):
    return deserialize_message(data, message_type(kind))


@pytest.mark.parametrize("length", range(8))
def test_reports_are_aligned_whatever_the_length_of_their_names(length):
    frame, stamp = "m" * length, (3, 17)
    events = drive(lambda t: POSTS | car("é" + frame, 5 + 1j * t) | {("p", "0"): 3j}, 0.5)
    last = estimate(events).estimates[-1]
    last.objects[0].score, last.objects[0].z = 0.75, 1.25
    config = Config(map_frame=frame, prediction_count=length % 3)

    array = read(reports.objects_report(stamp, last, config), "dynamic_ekf_slam/TrackedObjectArray")
    paths = predicted_paths(last.objects, config.prediction_step, config.prediction_count)
    for message, each, poses, spreads in zip(array.objects, last.objects, *paths, strict=True):
        back = read_object(message)
        assert (back.id, back.z, back.heading_known) == (each.id, each.z, each.heading_known)
        assert back.state == pytest.approx(each.state) and (back.features == each.features).all()
        for step, pose, spread in zip(message.predicted_path, poses, spreads, strict=True):
            assert read_pose(step) == (pytest.approx(pose), pytest.approx(spread))

    boxes = read(reports.detections_report(stamp, frame, last), "vision_msgs/Detection3DArray")
    assert [each.id for each in boxes.detections] == [each.id for each in last.objects]
    assert boxes.detections[0].results[0].hypothesis.score == 0.75
    assert boxes.detections[0].bbox.center.position.z == 1.25

    trail = reports.Trail(frame, 3)
    for x in range(5):
        trail.add((x, 0), (x, 0, 0))
    path = read(trail.report(stamp), "nav_msgs/Path")
    assert [(p.header.stamp.sec, p.pose.position.x) for p in path.poses] == [(2, 2), (3, 3), (4, 4)]

    links = [Link(stamp, frame, "c" * n, (1, 2, 3, 0, 0, 0, 1)) for n in range(5)]
    assert read_links(serialize_message(read(write_links(links), "tf2_msgs/TFMessage"))) == links


def test_the_tree_agrees_with_tf2():
    tf2_ros = pytest.importorskip("tf2_ros", reason="tf2_ros is not installed")
    rng, tree, buffer = np.random.default_rng(0), FrameTree(), tf2_ros.Buffer()
    for child, parent in enumerate([0, 1, 1, 2, 4, 3], 1):
        is_fixed = child % 3 == 0
        for second in [1] if is_fixed else [1, 3, 2]:
            pose = (*rng.normal(size=3), *Rotation.from_rotvec(rng.normal(size=3)).as_quat())
            links = [Link((second, 0), f"f{parent}", f"f{child}", pose)]
            (tree.fix if is_fixed else tree.move)(links)
            (message,) = read(write_links(links), "tf2_msgs/TFMessage").transforms
            (buffer.set_transform_static if is_fixed else buffer.set_transform)(message, "test")
    for target, source, t in (("f5", "f6", 1.25), ("f0", "f5", 2.5), ("f4", "f1", 2.0)):
        theirs = buffer.lookup_transform(target, source, Time(seconds=t)).transform
        ours, shift, q = tree.route(target, source).at(t), theirs.translation, theirs.rotation
        assert ours.translation == pytest.approx((shift.x, shift.y, shift.z))
        assert ours.rotation == pytest.approx(Rotation.from_quat([q.x, q.y, q.z, q.w]).as_matrix())
