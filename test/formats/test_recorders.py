"""Bags as other recorders, converters and releases of ROS write them."""

import sqlite3
import struct

import numpy as np
import pytest

from dynamic_ekf_slam import Config, InputError, read_input
from dynamic_ekf_slam.formats.bags.bag import _make
from dynamic_ekf_slam.formats.bags.bag_types import DEFINITIONS, TF_TYPE, _store_with, typestore
from dynamic_ekf_slam.messages.encoding import InputEncoder

pytest.importorskip("rosbags", reason="rosbags is not installed")
from rosbags import rosbag1, rosbag2

encoder = InputEncoder(_make)
STEPS, VISION, FEEDBACK = 6, "vision_msgs/msg/", "my_msgs/action/Dock_FeedbackMessage"


def header(k, frame):
    return encoder.header(encoder.stamp(30 + k / 2), frame)


def tf(k, parent, child, x):
    link = encoder.transform(header(k, "").stamp, parent, child, (x, 0.0, 0.0))
    return _make("tf2_msgs/TFMessage", transforms=[link])


def odometry(k):
    pose = encoder.pose((0.0, 0.0, 0.0))
    twist = _make("geometry_msgs/Twist", linear=encoder.vector(0, 0), angular=encoder.vector(0, 0))
    return "/odom", _make(
        "nav_msgs/Odometry",
        header=header(k, "odom"),
        child_frame_id="base_link",
        pose=_make("geometry_msgs/PoseWithCovariance", pose=pose, covariance=np.zeros(36)),
        twist=_make("geometry_msgs/TwistWithCovariance", twist=twist, covariance=np.zeros(36)),
    )


def drive(*extra):
    """The robot stands, and sees a post 4 m ahead of a mast that is 0.7 m ahead of the base."""
    for k in range(STEPS):
        post = [encoder.pose((4.0, 0.0, 0.0))]
        yield from ((topic, message) for step, topic, message in extra if step == k)
        yield odometry(k)
        yield (
            "/static_points",
            _make("geometry_msgs/PoseArray", header=header(k, "mast"), poses=post),
        )


MOUNT = 0, "/tf_static", tf(0, "base_link", "mast", 0.7)


def write(path, messages, store=None):
    store, topics = store or typestore(), {}
    with rosbag2.Writer(path, version=8) as bag:
        for number, (topic, message) in enumerate(messages):
            kind = message.__msgtype__
            if topic not in topics:
                topics[topic] = bag.add_connection(topic, kind, typestore=store)
            bag.write(topics[topic], number, store.serialize_cdr(message, kind))
    return path


def edit(bag, script):
    database = sqlite3.connect(next(bag.glob("*.db3")))
    database.executescript(script)
    database.close()


def ranges(path, **options):
    recording = read_input(path, **options)
    assert not recording.drops.counts
    return pytest.approx([scan.positions[0, 0] for scan in recording.scans])


@pytest.mark.parametrize("folder", ["lap#3", "what?", "50%41"])
def test_a_folder_may_have_any_name_and_another_topic_any_schema(tmp_path, folder):
    bag = write(tmp_path / "bag", drive(MOUNT)).rename(tmp_path / folder)
    assert ranges(bag) == [4.7] * STEPS
    edit(
        bag,
        f"INSERT INTO topics VALUES (50, '/dock/_action/feedback', '{FEEDBACK}', 'cdr', '', '');"
        f"INSERT INTO message_definitions VALUES (50, '{FEEDBACK}', 'unknown', '', '');",
    )
    assert ranges(bag) == [4.7] * STEPS


@pytest.mark.parametrize("profile", ["ros1", "ros2"])
def test_an_mcap_file_that_rosbags_refuses_is_not_called_damaged(tmp_path, profile):
    def record(code, *fields):
        texts = (
            struct.pack("<I", len(f)) + f.encode() if isinstance(f, str) else f for f in fields
        )
        return struct.pack("<BQ", code, len(body := b"".join(texts))) + body

    store, magic, is_old = typestore(), b"\x89MCAP0\r\n", profile == "ros1"
    data = magic + record(1, profile, "") + record(3, b"zz", FEEDBACK, "unknown", "")
    data += record(4, b"zz", b"zz", "/dock/_action/feedback", "cdr", "")
    for topic, message in drive(MOUNT):
        kind, key = message.__msgtype__, topic[1:3].encode()
        body = store.serialize_cdr(message, kind)
        data += record(3, key, kind.replace("/msg/", "/") if is_old else kind, f"{profile}msg", "")
        data += record(4, key, key, topic, "ros1" if is_old else "cdr", "")
        data += record(5, key, bytes(20), bytes(store.cdr_to_ros1(body, kind) if is_old else body))
    (path := tmp_path / "one.mcap").write_bytes(data + record(2, bytes(20)) + magic)
    assert ranges(path) == [4.7] * STEPS
    path.write_bytes(data)
    assert read_input(path).drops.counts == {"damaged_bag": 1}


def test_ros_1_has_two_names_for_the_message_of_tf(tmp_path):
    old = {"tf/msg/tfMessage": ("geometry_msgs/TransformStamped[] transforms",)}
    store = _store_with("ROS1_NOETIC", old | {TF_TYPE: old["tf/msg/tfMessage"]})
    links = (
        (0, "/tf_static", tf(0, "roof", "mast", 0.2)),
        (0, "/tf_static", tf(0, "base_link", "roof", 0.5)),
    )
    with rosbag1.Writer(tmp_path / "old.bag") as bag:
        known = {}
        for number, (topic, message) in enumerate(drive(*links)):
            kind = message.__msgtype__
            name = kind if number else "tf/msg/tfMessage"
            if name not in known:
                known[name] = bag.add_connection(topic, name, typestore=store)
            body = typestore().serialize_cdr(message, kind)
            bag.write(known[name], number + 1, typestore().cdr_to_ros1(body, kind))
    assert ranges(tmp_path / "old.bag") == [4.7] * STEPS


@pytest.mark.parametrize(
    ("id_type", "has_definitions"), [("string", 1), ("string", 0), ("int64", 1)]
)
def test_older_layouts_of_vision_msgs(tmp_path, id_type, has_definitions):
    result = f"{id_type} id", "float64 score", "geometry_msgs/PoseWithCovariance pose"
    tail = "sensor_msgs/PointCloud2 source_cloud", "bool is_tracking", "string tracking_id"
    layout = {
        f"{VISION}ObjectHypothesisWithPose": result,
        f"{VISION}Detection3D": (*DEFINITIONS[f"{VISION}Detection3D"][:3], *tail),
    }
    store, top = _store_with("ROS2_JAZZY", DEFINITIONS | layout), header(1, "base_link")

    def make(name, *fields):
        return store.types[name if "/" in name else VISION + name](*fields)

    cloud = make("sensor_msgs/msg/PointCloud2", top, 0, 0, [], 0, 0, 0, np.zeros(0, "u1"), 0)
    best = make(
        "ObjectHypothesisWithPose", "12" if id_type == "string" else 12, 0.6, odometry(0)[1].pose
    )
    box = make("BoundingBox3D", encoder.pose((6.0, 1.0, 0.0)), encoder.vector(2, 1, 1))
    array = make("Detection3DArray", top, [make("Detection3D", top, [best], box, cloud, 1, "van")])
    bag = write(tmp_path / "bag", [odometry(0), ("/object_detections", array), odometry(2)], store)
    if not has_definitions:
        edit(bag, "DELETE FROM message_definitions")
    (box,) = read_input(bag).scans[0].boxes
    assert (box.object_id, box.class_id, box.score, box.pose[:2]) == ("van", "12", 0.6, (6, 1))


def test_a_static_transform_holds_from_the_start_until_it_is_sent_anew(tmp_path):
    moved = 4, "/tf_static", tf(4, "base_link", "mast", -1.0)
    assert ranges(write(tmp_path / "bag", drive((2, *MOUNT[1:]), moved))) == [4.7] * 4 + [3] * 2


def test_tags_under_other_names_are_pointed_out(tmp_path):
    tags = [("/tf", tf(k, "base_link", "marker_31", 2.5)) for k in range(2)]
    bag = write(tmp_path / "bag", [odometry(0), *tags, odometry(2)])
    with pytest.raises(InputError, match=r"'marker_31' are tags.*tag_frames to 'marker_\*'"):
        read_input(bag)
    assert ranges(bag, config=Config(tag_frames="marker_*")) == [2.5] * 2
