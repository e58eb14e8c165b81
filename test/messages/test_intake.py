"""Messages as real detectors and drivers fill them in."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import estimate
from scipy.spatial.transform import Rotation

from dynamic_ekf_slam import Config, Odometry, Scan
from dynamic_ekf_slam.estimator.drops import Drops
from dynamic_ekf_slam.messages.encoding import Encoder
from dynamic_ekf_slam.messages.frame_tree import FrameTree
from dynamic_ekf_slam.messages.intake import Intake
from dynamic_ekf_slam.messages.wire import Link, OdometryReport, stamp_of

make = Encoder(lambda _, **fields: SimpleNamespace(**fields))
LEVEL, OPTICAL = Rotation.identity(), Rotation.from_quat([-0.5, 0.5, -0.5, 0.5])
NO_NOISE, VAN = np.zeros((3, 3)), (5.0, 2.2, 2.4)


def turned(yaw=0.0, pitch=0.0, roll=0.0):
    return Rotation.from_euler("ZYX", [yaw, pitch, roll])


def pose(position, rotation=LEVEL):
    orientation = SimpleNamespace(**dict(zip("xyzw", rotation.as_quat().tolist(), strict=True)))
    return SimpleNamespace(position=make.point(*position), orientation=orientation)


def link(t, parent, child, position, rotation=LEVEL):
    return Link(stamp_of(t), parent, child, (*position, *rotation.as_quat().tolist()))


def header(t, frame="base_link"):
    return make.header(make.stamp(t), frame)


def result(class_id, position=(0, 0, 0), score=0.8):
    uncertain = SimpleNamespace(pose=pose(position), covariance=np.zeros(36))
    return SimpleNamespace(
        hypothesis=SimpleNamespace(class_id=class_id, score=score), pose=uncertain
    )


def detection(position, *results, name="", size=(0, 0, 0), rotation=LEVEL, own=None):
    box = SimpleNamespace(center=pose(position, rotation), size=make.vector(*size))
    return SimpleNamespace(header=own or header(0, ""), results=results, bbox=box, id=name)


class Rig:
    def __init__(self, *fixed, **parameters):
        self.drops, tree = Drops(), FrameTree()
        tree.fix(fixed)
        self.intake = Intake(Config(**parameters), self.drops, tree)

    def drive(self, t, position=(0, 0, 0), rotation=LEVEL, child="base_link", noise=0.0):
        rest = (0.0,) * 36, (0.0,) * 6, tuple(np.ravel(noise * np.ones((6, 6))))
        message = OdometryReport(*link(t, "odom", child, position, rotation), *rest)
        return self.intake.receive("odom", message)

    def detect(self, topic, t, *detections, frame="base_link"):
        return self.intake.receive(topic, make.detections(header(t, frame), detections))


@pytest.fixture
def rig():
    rig = Rig(link(0, "base_link", "camera", (0.4, 0, 1), OPTICAL))
    rig.drive(7.0)
    return rig


@pytest.mark.parametrize(
    "van",
    [
        detection((6, 1, 1.2), result("van"), size=VAN),
        detection((0, 0, 0), result("van", (6, 1, 1.2)), size=VAN),
        detection((6, 1, 1.2), result("van"), result("twist", score=1.0), size=VAN),
        detection((6, 1, 1.2), result("van"), result("", (3, 0, 0), 1.0), size=VAN),
        detection((6, 1, 1.2), result("bus", score=0.1), result("van"), size=VAN),
    ],
)
def test_a_box_is_found_wherever_its_detector_puts_it(rig, van):
    (box,) = rig.detect("object_detections", 7.0, van)[0].boxes
    assert (*box.pose[:2], box.z, box.size) == (6, 1, 1.2, VAN)
    assert (box.object_id, box.class_id, box.score, box.heading_known) == ("", "van", 0.8, False)


def test_an_id_that_has_been_on_two_boxes_is_none_from_then_on(rig):
    vans = [detection((6, y, 0), name=name, size=VAN) for y, name in ((0, "2"), (5, "2"), (9, "8"))]
    rig.detect("object_detections", 7.0, *vans)
    (scan,) = rig.detect("object_detections", 7.1, *vans[1:])
    assert [box.object_id for box in scan.boxes] == ["", "8"]


def test_an_odometry_that_restarts_does_not_show_in_tf_even_for_a_moment(rig):
    rig.drive(7.1, (20, 0, 0))
    rig.intake.receive_links([link(7.1, "odom", "base_link", (21, 0, 0))])
    motion = rig.intake.motion
    assert motion.map_to_tf_odom((0, 0, 0), has_jumped=False) == pytest.approx((-1, 0, 0))
    rig.drive(7.2, (0, 0, 0))
    assert motion.map_to_tf_odom((20, 0, 0), has_jumped=True) == pytest.approx((-1, 0, 0))
    rig.drive(7.3, (0, 0, 0))
    rig.intake.receive_links([link(7.2, "odom", "base_link", (21.5, 0, 0))])
    assert motion.map_to_tf_odom((20, 0, 0), has_jumped=False) == pytest.approx((-1.5, 0, 0))


def test_a_box_in_pixels_is_never_taken_for_metres(rig):
    seen, blind = (
        detection((320, 150, 0), result("person", position), size=(3, 5, 0.01))
        for position in ((-1, 0.2, 4), (0, 0, 0))
    )
    (scan,) = rig.detect("object_detections", 7.0, seen, blind, frame="camera")
    assert scan.positions[0] == pytest.approx((4.4, 1)) and scan.heights[0] == pytest.approx(0.8)
    assert (scan.kinds[0], scan.class_ids[0], scan.boxes) == ("object", "person", [])
    assert estimate([Odometry(7.0, 0, 0, 0), scan]).dropped == {"no_reading": 1}


def test_a_flat_box_of_a_planar_lidar_is_in_metres(rig):
    flat = detection((30, 12, 0), result("bus"), size=(12, 2.5, 0), rotation=turned(0.3))
    (box,) = rig.detect("object_detections", 7.0, flat)[0].boxes
    assert box.pose == pytest.approx((30, 12, 0.3)) and box.heading_known


@pytest.mark.parametrize(
    ("rotation", "size", "facing"),
    [
        (turned(2.8, math.pi / 2), (0.16, 0.16, 0), 2.8),  # z out of the tag
        (turned(2.8, -math.pi / 2), (0.16, 0.16, 0), 2.8),  # z into it
        (turned(0.7, roll=math.pi), (0, 0, 0), 0.7),  # on the ceiling
        (turned(0.7), (0.21, 0.26, 3.0), math.nan),  # a box round a pole
        (LEVEL, (0.16, 0.16, 0), math.nan),
    ],
)
def test_a_facing_is_given_only_where_it_is_real(rig, rotation, size, facing):
    tag = detection((3, 0.5, 1), name="4", size=size, rotation=rotation)
    (scan,) = rig.detect("static_detections", 7.0, tag)
    assert (math.nan if scan.yaws is None else scan.yaws[0]) == pytest.approx(facing, nan_ok=True)


def test_tags_come_from_tf_but_not_another_robots(rig):
    links = [
        link(7, "map", "odom", (0, 0, 0)),
        link(7, "map", "other/camera", (9, 9, 0)),
        link(7, "other/camera", "tag25h9:1", (0, 0, 2)),
        link(7, "camera", "tag25h9:3", (1, 0, 2), turned(roll=math.pi)),
        link(7, "camera", "gripper", (0, 0, 1)),
    ]
    (scan,) = rig.intake.receive_links(links)
    assert scan.feature_ids == ["tag25h9:3"] and abs(scan.yaws[0]) == pytest.approx(math.pi)
    assert (*scan.positions[0], *scan.heights) == pytest.approx((2.4, -1, 1))


def test_each_detection_may_have_its_own_header(rig):
    one = detection((0, 0, 3), name="a", own=header(6.9, "camera"))
    other = detection((2, 2, 0), name="b", own=header(6.5, "base_link"))
    scans = rig.detect("static_detections", 7.0, one, other)
    found = {scan.feature_ids[0]: (scan.t, *scan.positions[0]) for scan in scans}
    assert found == {"a": pytest.approx((6.9, 3.4, 0)), "b": (7, 2, 2)}


@pytest.mark.parametrize("on_tf", [False, True])
def test_detections_in_odom_are_taken_back_into_the_robot(on_tf):
    rig, north = Rig(), turned(math.pi / 2)
    for t in (1.0, 2.0):
        rig.drive(t, (5, 3 * t * (1 + on_tf), 0), north)
        rig.intake.receive_links([link(t, "odom", "base_link", (5, 3 * t, 0), north)] * on_tf)
    (scan,) = rig.detect("static_detections", 1.5, detection((4, 10, 0), name="a"), frame="odom")
    assert scan.positions[0] == pytest.approx((5.5, 1)) and scan.sensor_position == (0, 0)


def test_a_scan_from_before_its_moving_mount_holds_up_no_other(rig):
    post = detection((2, 0, 0), name="a")
    assert not rig.detect("static_detections", 7.0, post, frame="turret")
    assert not rig.detect("static_detections", 7.15, post, frame="turret")
    assert rig.intake.missing_frames == ["turret"]
    assert not rig.intake.receive_links([link(7.1, "base_link", "turret", (0, 0, 0))])
    assert not rig.intake.missing_frames and rig.drops.counts == {"no_transform": 1}
    (scan,) = rig.intake.receive_links([link(7.3, "base_link", "turret", (0, 0, 0), turned(2))])
    assert scan.positions[0] == pytest.approx((2 * math.cos(0.5), 2 * math.sin(0.5)))


def test_detections_are_levelled_with_the_tilt_at_their_own_time():
    rig, tag = Rig(), np.array([4.0, 1.0, 3.0])
    rig.drive(1.0, (0, 0, 0.5), turned(1.0, -0.1, 0.05))
    seen = turned(0.0, -0.15, 0.05).inv().apply(tag - (0, 0, 0.5))
    assert not rig.detect("static_detections", 1.5, detection(seen, name="a"))
    _, scan = rig.drive(2.0, (0, 0, 0.5), turned(1.0, -0.2, 0.05))
    assert (*scan.positions[0], *scan.heights) == pytest.approx(tag)


def test_a_cameras_odometry_is_moved_to_the_base_with_its_noise():
    mount = link(0, "base_link", "camera", (0.5, 0, 1), OPTICAL)
    rig = Rig(mount, base_frame="base_link", use_twist_covariance=True)
    about_vertical = np.diag([0, 0, 0, 0, 0.04, 0])
    for t in (1.0, 2.0):
        place = turned(t).apply((0.5, 0, 1))
        (sample,) = rig.drive(t, place, turned(t) * OPTICAL, "camera", about_vertical)
        assert (sample.x, sample.y, sample.yaw) == pytest.approx((0, 0, t))
    assert np.diag(sample.covariance) == pytest.approx((0, 0.01, 0.04))


def test_odometry_whose_mount_never_comes_is_used_all_the_same():
    rig = Rig(base_frame="chassis", transform_timeout=2.0)
    assert [len(rig.drive(t)) for t in (1.0, 2.0, 3.0, 4.0)] == [0, 0, 3, 1]
    assert rig.intake.motion.unmounted == "base_link"


def cloud(rows, names="xyz", kind=">f8"):
    fields = [SimpleNamespace(name=n, offset=8 * i + 8, datatype=8) for i, n in enumerate(names)]
    data = np.pad(np.array(rows, float), ((0, 0), (1, 0))).astype(kind).tobytes()
    layout = {"height": 1, "width": len(rows), "point_step": 32, "row_step": 32 * len(rows)}
    return SimpleNamespace(
        header=header(1.0), fields=fields, is_bigendian=True, data=data, **layout
    )


def test_a_cloud_loses_only_its_empty_points_and_its_excess():
    rig = Rig(max_features_per_scan=2)
    rig.drive(1.0)
    points = [(9, 0, 0), (1, 2, 3), (math.nan, 0, 0), (3, 1, 0)]
    (scan,) = rig.intake.receive("unknown_cloud", cloud(points))
    assert isinstance(scan, Scan) and scan.positions.tolist() == [[1, 2], [3, 1]]
    assert scan.kinds == ["unknown"] * 2 and scan.heights.tolist() == [3, 0]
    short = cloud(points)
    short.data = short.data[:-9]
    assert not any(rig.intake.receive("static_cloud", m) for m in (short, cloud(points, "abc")))
    assert rig.drops.counts == {"no_reading": 1, "too_many_features": 1, "bad_cloud": 2}


@pytest.mark.parametrize("motion", ["odometry", "free"])
@pytest.mark.parametrize("has_map", [False, True])
def test_a_robot_takes_only_its_own_tags_even_before_tf_joins_it_to_the_other(motion, has_map):
    mounts = [link(0, f"{name}/base_link", f"{name}/eye", (0, 0, 1)) for name in ("red", "blue")]
    tops = [link(0, "map", f"{name}/base_link", (5, 0, 0)) for name in ("red", "blue")]
    base = {"base_frame": "blue/base_link"} if motion == "free" else {}
    rig, scans = Rig(*mounts, *tops[: has_map + (motion == "free")], motion=motion, **base), []
    for t in (1.0, 2.0, 9.0):
        scans += rig.intake.receive_links([link(t, "red/eye", "tag16h5:1", (1, 0, 0))])
        scans += rig.intake.receive_links([link(t, "blue/eye", "tag16h5:2", (2, 0, 0))])
        scans += rig.drive(t, child="blue/base_link")
        assert not rig.intake.missing_frames
    seen = [each.feature_ids for each in scans + rig.intake.finish() if isinstance(each, Scan)]
    assert seen == [["tag16h5:2"]] * 3 and not rig.drops.counts


def test_gazebos_boxes_are_right_in_the_frame_that_the_robot_guide_gives_them():
    rig = Rig(link(0, "base_link", "boxes", (0, 0, 0), turned(yaw=-1.5708, roll=1.5708)))
    rig.drive(1.0)
    right, up, backward = 2.0, 0.5, -9.0
    van = detection((right, up, backward), size=VAN)
    (box,) = rig.detect("object_detections", 1.0, van, frame="boxes")[0].boxes
    assert (*box.pose[:2], box.z) == pytest.approx((9, -2, 0.5), abs=1e-3)


def test_an_external_pose_is_brought_into_map_and_one_in_odom_is_refused():
    rig = Rig(link(0, "map", "lab", (10, 0, 0), turned(math.pi / 2)))
    rig.drive(1.0)

    def receive(frame):
        noise = np.diag([4.0, 1.0, 0, 0, 0, 0.01]).ravel()
        uncertain = SimpleNamespace(pose=pose((3, 1, 0), turned(0.2)), covariance=noise)
        message = SimpleNamespace(header=header(1.0, frame), pose=uncertain)
        return [
            (p.x, p.y, p.yaw, p.covariance[0, 0])
            for p in rig.intake.receive("external_pose", message)
        ]

    assert receive("lab") == [pytest.approx((9, 3, 0.2 + math.pi / 2, 1))]
    assert receive("map") == receive("uwb") == [pytest.approx((3, 1, 0.2, 4))]
    assert not receive("odom") and "'odom'" in rig.drops.details["bad_position"]
