import sqlite3

import numpy as np
import pytest
from helpers import ROOT, estimate, poses

from dynamic_ekf_slam import InputError, read_input
from dynamic_ekf_slam.formats.bag import DEFINITIONS, write_bag
from dynamic_ekf_slam.sim.scenes import simulate

pytest.importorskip("rosbags", reason="rosbags is not installed")


def scene(**options):
    return simulate("loop", duration=3, **options)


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
    recording = scene(boxes=boxes)
    write_bag(tmp_path / "bag", recording, storage, as_detections)
    ours, expected = estimate(read_input(tmp_path / "bag")), estimate(recording)
    assert poses(ours) == pytest.approx(poses(expected), abs=1e-8) and not ours.dropped
    for one, other in zip(ours.estimates[-1].objects, expected.estimates[-1].objects, strict=True):
        assert one.state == pytest.approx(other.state, abs=1e-7)
        assert one.size == pytest.approx(other.size) and one.class_id == (
            "car" if as_detections else ""
        )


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
    assert estimate(read_input(corrupt)).dropped == {"corrupt_message": 1}
    unmounted = edited_bag(tmp_path / "b", "DELETE FROM messages WHERE id = 1", as_detections=True)
    assert estimate(read_input(unmounted)).dropped == {"no_transform": 62}


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_a_truncated_bag_is_refused(tmp_path, storage):
    write_bag(tmp_path / "bag", scene(), storage, False)
    path = next((tmp_path / "bag").glob("bag.*"))
    assert np.array_equal(
        poses(estimate(read_input(path))), poses(estimate(read_input(path.parent)))
    )
    path.write_bytes(path.read_bytes()[:9000])
    with pytest.raises(InputError, match="cannot be read"):
        read_input(tmp_path / "bag")


@pytest.mark.parametrize("name", DEFINITIONS)
def test_the_built_in_definitions_are_the_message_files(name):
    package, _, kind = name.split("/")
    folder = ROOT if package == "dynamic_ekf_slam" else ROOT / "portable/interfaces" / package
    lines = (folder / "msg" / f"{kind}.msg").read_text().splitlines()
    assert tuple(line for line in lines if line and not line.startswith("#")) == DEFINITIONS[name]
