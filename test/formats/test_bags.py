import shutil
import sqlite3
from dataclasses import replace
from importlib import import_module

import numpy as np
import pytest
from helpers import ROOT, estimate, poses

from dynamic_ekf_slam import InputError, Scan, read_input
from dynamic_ekf_slam.formats.bags.bag import write_bag
from dynamic_ekf_slam.formats.bags.bag_types import DEFINITIONS, TF_TYPE, typestore
from dynamic_ekf_slam.sim.scenes import simulate

pytest.importorskip("rosbags", reason="rosbags is not installed")
from dynamic_ekf_slam.messages.encoding import SENSOR_POSE


def scene(named_classes=False, **options):
    """A FeatureArray has no place for classes."""
    recording = simulate("loop", duration=3, **options)
    for scan in () if named_classes else recording.scans:
        scan.classes = {}
    return recording


def zstd():
    for name in ("compression.zstd", "backports.zstd"):
        try:
            return import_module(name)
        except ImportError:
            continue
    return import_module("zstandard")


def edited_bag(folder, *statements, as_detections=False):
    """A bag with no metadata, as after a recorder was killed, so that its topics can be edited."""
    write_bag(folder, scene(), "sqlite3", as_detections)
    (folder / "metadata.yaml").unlink()
    database = sqlite3.connect(next(folder.glob("*.db3")))
    for statement in statements:
        database.execute(statement)
    database.commit()
    database.close()
    return folder


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
@pytest.mark.parametrize(("as_detections", "boxes"), [(False, False), (True, False), (True, True)])
def test_a_bag_gives_the_scenes_result(tmp_path, storage, as_detections, boxes):
    recording = scene(as_detections, boxes=boxes)
    write_bag(tmp_path / "bag", recording, storage, as_detections)
    for scan in recording.scans if as_detections else ():
        scan.sensor_position = SENSOR_POSE[:2]
    # Each topic of detections is calibrated as a sensor of its own, and the scene has only one.
    ours, expected = (
        estimate(each, self_calibration=not as_detections)
        for each in (read_input(tmp_path / "bag"), recording)
    )
    assert poses(ours) == pytest.approx(poses(expected), abs=1e-8) and not ours.dropped
    for one, other in zip(ours.estimates[-1].objects, expected.estimates[-1].objects, strict=True):
        assert one.state == pytest.approx(other.state, abs=1e-7)
        assert one.class_id == ("car" if as_detections else "")
        if boxes or not as_detections:  # points give a size every few steps, and a topic is a step
            assert one.size == pytest.approx(other.size)


def test_header_stamps_count_and_topics_are_found_by_type(tmp_path):
    bag = edited_bag(
        tmp_path / "bag",
        "UPDATE messages SET timestamp = timestamp + 1700000000000000000",
        "UPDATE topics SET name = '/robot/wheels' WHERE name = '/odom'",
    )
    assert poses(estimate(read_input(bag))) == pytest.approx(poses(estimate(scene())), abs=1e-8)


def test_topics_that_cannot_be_told_apart_are_listed(tmp_path):
    rename = "UPDATE topics SET name = replace(name, '_detections', '_lidar')"
    bag = edited_bag(tmp_path / "bag", rename, as_detections=True)
    with pytest.raises(
        InputError, match=r"found no detections.*/static_lidar.*/object_lidar.*--topic"
    ):
        read_input(bag)
    chosen = {"static_detections": "/static_lidar", "object_detections": "object_lidar"}
    assert len(estimate(read_input(bag, topics=chosen)).estimates[-1].objects) == 3
    with pytest.raises(InputError, match="has no nav_msgs/msg/Odometry on /nope"):
        read_input(bag, topics={"odom": "/nope"})


def test_a_corrupt_message_or_a_missing_mount_is_counted(tmp_path):
    corrupt = edited_bag(tmp_path / "a", "UPDATE messages SET data = x'0001' WHERE id = 11")
    assert estimate(read_input(corrupt)).dropped == {"corrupt_message": 1, "damaged_bag": 1}
    unmounted = edited_bag(tmp_path / "b", "DELETE FROM messages WHERE id = 1", as_detections=True)
    assert estimate(read_input(unmounted)).dropped == {"no_transform": 62, "damaged_bag": 1}


@pytest.mark.parametrize("kinds", [True, False])
def test_a_bag_carries_scans_without_ids_with_their_scores(tmp_path, kinds):
    recording, rng = scene(ids=False, kinds=kinds, features=1), np.random.default_rng(0)
    for scan in recording.scans:
        scan.scores, scan.heights = rng.normal(size=(2, len(scan.positions)))
    write_bag(tmp_path / "bag", recording, "mcap", False)

    def rows(scans):
        return sorted(
            (round(s.t, 6), s.kinds[i], s.class_ids[i], s.scores[i], round(s.heights[i], 6))
            for s in scans
            for i in range(len(s.positions))
        )

    assert rows(read_input(tmp_path / "bag").scans) == rows(recording.scans)


def is_start_of(events, whole):
    return [event.t for event in events] == [event.t for event in whole[: len(events)]]


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
@pytest.mark.parametrize("is_compressed", [False, True])
def test_a_file_that_is_cut_short_gives_what_is_in_it(tmp_path, storage, is_compressed):
    write_bag(tmp_path / "bag", simulate("loop", duration=25), storage, False)
    path, whole = next((tmp_path / "bag").glob("bag.*")), read_input(tmp_path / "bag").events
    content = path.read_bytes()
    if is_compressed:
        path, content = tmp_path / f"{path.name}.zstd", zstd().compress(content)
    path.write_bytes(content)
    assert len(read_input(path).events) == len(whole) and not read_input(path).drops.counts
    path.write_bytes(content[: int(0.8 * len(content))])
    left = read_input(path)
    assert len(left.events) > 0.4 * len(whole) and is_start_of(left.events, whole)
    assert "never closed" in left.drops.details["damaged_bag"]
    path.write_bytes(content[:60])
    with pytest.raises(InputError, match="cannot be read"):
        read_input(path)


def test_what_sqlite_had_only_in_its_log_is_read_and_left_there(tmp_path):
    database = sqlite3.connect(next(edited_bag(tmp_path / "live").glob("*.db3")))
    database.executescript(
        "CREATE TABLE later AS SELECT * FROM messages WHERE id > 20;"
        "DELETE FROM messages WHERE id > 20; PRAGMA journal_mode = WAL;"
        "INSERT INTO messages SELECT * FROM later;"
    )
    crashed = shutil.copytree(tmp_path / "live", tmp_path / "crashed")
    database.close()
    before = {path: path.read_bytes() for path in crashed.iterdir()}
    assert len(read_input(crashed).events) == len(scene().events)
    assert {path: path.read_bytes() for path in crashed.iterdir()} == before


def test_parts_without_metadata_are_read_in_the_order_of_their_numbers(tmp_path):
    whole = scene()
    for number, events in ((10, whole.events[30:]), (9, whole.events[:30])):
        write_bag(tmp_path / f"run_{number}", replace(whole, events=events), "mcap", False)
        shutil.copy(tmp_path / f"run_{number}/run_{number}.mcap", tmp_path)
    assert [e.t for e in read_input(tmp_path).events] == pytest.approx([e.t for e in whole.events])


def test_one_of_several_robots_is_chosen_by_one_of_its_topics(tmp_path):
    columns = "type, serialization_format, offered_qos_profiles, type_description_hash"
    bag = edited_bag(
        tmp_path / "bag",
        f"INSERT INTO topics (name, {columns}) SELECT '/fleet/b' || name, {columns} FROM topics",
        "UPDATE topics SET name = '/fleet/a' || name WHERE name NOT LIKE '/fleet/%'",
        as_detections=True,
    )
    with pytest.raises(InputError, match="several candidates for odom"):
        read_input(bag)
    for topics in ({"odom": "/fleet/a/odom"}, {"static_detections": "/fleet/a/static_detections"}):
        assert len(read_input(bag, topics=topics).scans) == 62
    assert not read_input(
        bag, topics={"odom": "/fleet/a/odom", "tf_static": "/fleet/b/tf_static"}
    ).scans


def test_a_ros_1_bag_is_read(tmp_path):
    from rosbags.rosbag1 import Writer
    from rosbags.rosbag2 import Reader
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    store, result = get_typestore(Stores.ROS1_NOETIC), "ObjectHypothesisWithPose"
    for name, text in {
        result: "int64 id\nfloat64 score\ngeometry_msgs/PoseWithCovariance pose",
        "BoundingBox3D": "geometry_msgs/Pose center\ngeometry_msgs/Vector3 size",
        "Detection3D": f"std_msgs/Header header\n{result}[] results\nBoundingBox3D bbox",
        "Detection3DArray": "std_msgs/Header header\nDetection3D[] detections",
    }.items():
        store.register(get_types_from_msg(text, f"vision_msgs/msg/{name}"))
    store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TF_TYPE))
    write_bag(tmp_path / "new", scene(), "mcap", True)
    with Reader(tmp_path / "new") as new, Writer(tmp_path / "old.bag") as old:
        topics = {
            c.topic: old.add_connection(c.topic, c.msgtype, typestore=store)
            for c in new.connections
        }
        for connection, time, data in new.messages():
            message = typestore().deserialize_cdr(data, connection.msgtype)
            detections = getattr(message, "detections", [])
            for each in getattr(message, "transforms", [message, *detections]):
                each.header = store.types["std_msgs/msg/Header"](
                    0, each.header.stamp, each.header.frame_id
                )
            for each in detections:
                each.results = [
                    store.types[f"vision_msgs/msg/{result}"](3, 0.5, each.results[0].pose)
                ]
            old.write(
                topics[connection.topic], time, store.serialize_ros1(message, connection.msgtype)
            )
    ours, expected = read_input(tmp_path / "old.bag"), read_input(tmp_path / "new")
    for one, other in zip(ours.events, expected.events, strict=True):
        assert not isinstance(one, Scan) or np.array_equal(one.positions, other.positions)
    assert set(ours.scans[0].class_ids) == {"3"}


@pytest.mark.parametrize("name", DEFINITIONS)
def test_the_built_in_definitions_are_the_message_files(name):
    package, _, kind = name.split("/")
    folder = ROOT if package == "dynamic_ekf_slam" else ROOT / "portable/interfaces" / package
    lines = (folder / "msg" / f"{kind}.msg").read_text().splitlines()
    assert tuple(line for line in lines if line and not line.startswith("#")) == DEFINITIONS[name]
