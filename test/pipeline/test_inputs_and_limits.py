"""What real robots send: bad numbers, odd odometry, and limits."""

import math
from dataclasses import replace

import numpy as np
import pytest
from helpers import POSTS, arc, car, drive, estimate, poses, view

from dynamic_ekf_slam import Box, Config, ConfigError, InputError, Odometry, Scan, Slam
from dynamic_ekf_slam.estimator.recording import Recording
from dynamic_ekf_slam.maths.geometry import compose
from dynamic_ekf_slam.pipeline.result import feed, run

pytestmark = pytest.mark.filterwarnings("ignore::dynamic_ekf_slam.errors.DropWarning")

BAD_NUMBERS = [(math.nan, "non_finite"), (-math.inf, "non_finite"), (1e256, "out_of_range")]


def clean():
    return drive(lambda t: POSTS | car("car", 5 + 1j * t), 3.0, seed=0)


def with_row(scan, object_id="", feature_id="extra", position=(1, 1), covariance=((1, 0), (0, 1))):
    return Scan(
        scan.t,
        [*scan.object_ids, object_id],
        [*scan.feature_ids, feature_id],
        np.vstack([scan.positions, position]),
        np.concatenate([scan.covariances, [covariance]]),
    )


def assert_only_dropped(events, dropped):
    result = estimate(events)
    assert result.dropped == dropped
    assert poses(result) == pytest.approx(poses(estimate(clean())), abs=1e-9)


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        *(({"position": (1, value)}, reason) for value, reason in BAD_NUMBERS),
        ({"covariance": ((math.nan, 0), (0, 1))}, "non_finite"),
        ({"covariance": ((-1, 0), (0, -1))}, "bad_covariance"),
        ({"covariance": ((1, 2), (2, 1))}, "bad_covariance"),
        ({"covariance": ((1e256, 0), (0, 1e256))}, "bad_covariance"),
        ({"feature_id": 7.5}, "bad_id"),
        ({"position": (0, 0)}, "no_reading"),
        ({"object_id": "x" * 257}, "bad_id"),
        ({"object_id": "car", "feature_id": "0"}, "repeated_id"),
    ],
)
def test_only_the_bad_detection_is_dropped(row, reason):
    events = clean()
    events[21] = with_row(events[21], **row)
    assert_only_dropped(events, {reason: 1})


@pytest.mark.parametrize(
    ("item", "reason"),
    [
        *((Odometry(1.05, value, 0, 0), reason) for value, reason in BAD_NUMBERS),
        *((Odometry(value, 0, 0, 0), reason) for value, reason in BAD_NUMBERS),
        *((view(value, arc(1), POSTS), reason) for value, reason in BAD_NUMBERS),
        (Scan(1.05, ["", ""], ["a"], np.ones((1, 2))), "unequal_lengths"),
        (Scan(1.05, [""], ["a"], np.ones((2, 2))), "unequal_lengths"),
        (Scan(1.05, [""], ["a"], np.ones((1, 2)), np.ones((2, 2, 2))), "unequal_lengths"),
    ],
)
def test_only_the_bad_message_is_dropped(item, reason):
    events = clean()
    events.insert(22, item)
    assert_only_dropped(events, {reason: 1})


@pytest.mark.parametrize(
    ("box", "reason"),
    [
        (Box("x" * 257, (1, 1, 0)), "bad_id"),
        (Box("van", (1, 1, math.nan)), "non_finite"),
        (Box("van", (1, 1, 0), (1e256, 1, 1)), "out_of_range"),
        (Box("van", (1, 1, 0), covariance=-np.eye(3)), "bad_covariance"),
    ],
)
def test_only_the_bad_box_is_dropped(box, reason):
    events = clean()
    events[21].boxes = [box]
    assert_only_dropped(events, {reason: 1})


def test_whole_numbers_serve_as_ids_and_none_as_no_object():
    scan = Scan(0.0, [None, None, 4], np.array([11, 12, 0]), np.array([[1.0, 2], [3, 4], [5, 6]]))
    result = estimate([Odometry(0, 0, 0, 0), scan])
    assert result.landmarks.ids == ["11", "12"] and result.estimates[0].objects[0].id == "4"


def test_with_ids_required_what_has_none_is_dropped():
    events = clean()
    events[21] = with_row(events[21], feature_id="")
    events[21].boxes = [Box("", (1, 1, 0))]
    assert estimate(events, ids="required").dropped == {"bad_id": 2}


def test_with_objects_off_boxes_are_ignored_too():
    events = clean()
    events[21].boxes = [Box("van", (3, 1, 0)), Box("", (9, 1, 0))]
    assert not any(each.objects for each in estimate(events, track_objects=False).estimates)


def test_past_a_limit_only_the_farthest_detections_go():
    result = estimate(
        drive(lambda t: {str(i): 3 + 1j * i for i in range(12)}, 0.2), max_features_per_scan=10
    )
    assert result.landmarks.ids == list("0123456789") and result.dropped == {"too_many_features": 6}


def test_a_slow_back_end_names_its_limit_unless_the_user_sets_one():
    events = drive(lambda t: {(f"o{i}", "0"): 3 + 1j * i for i in range(14)}, 0.1)
    slam = Slam(Config(estimator="paper_graph"))
    assert len(run(slam, Recording(events)).estimates[-1].objects) == 12
    assert "12 objects that paper_graph takes" in slam.drops.details["too_many_objects"]
    assert not estimate(events, estimator="paper_graph", max_objects=20).dropped


def test_ids_are_opaque():
    names = ["car_7", "123e4567-e89b-12d3-a456-426614174000", str(2**40), "007", "7", "a/b", "ünï"]
    world = {name: 5 + 1j * i for i, name in enumerate(names)}
    result = estimate(drive(lambda t: world | {(n, n): p + 1 for n, p in world.items()}, 1.0))
    assert result.landmarks.ids == [each.id for each in result.estimates[-1].objects] == names


def dead_reckoning(rate, path, **parameters):
    slam = Slam(Config(**parameters))
    for k in range(10 * rate + 1):
        slam.add_odometry(Odometry(k / rate, *path(k / rate)))
    return slam.current()


def test_motion_noise_grows_with_distance_and_turn_whatever_the_rate():
    slow, fast = (dead_reckoning(rate, arc).covariance for rate in (2, 200))
    assert slow == pytest.approx(fast, rel=0.01)
    assert fast[2, 2] == pytest.approx(10 * 0.02**2 + 0.05**2, rel=0.01)
    assert dead_reckoning(200, lambda t: (5.0, 5.0, 1.0)).covariance.max() < 1e-7


def test_gain_and_delay():
    fix = dead_reckoning(
        10, arc, odometry_distance_gain=0.9, odometry_turn_gain=0.5, odometry_delay=0.2
    )
    assert fix.pose == pytest.approx(arc(10, 0.9, 0.05)) and fix.t == pytest.approx(10.2)
    assert fix.twist == pytest.approx((0.9, 0, 0.05))
    assert compose(fix.map_to_odom, arc(10)) == pytest.approx(fix.pose)


def test_sensor_noise_by_range_and_bearing():
    scan = Scan(0.0, [""], ["post"], np.array([[1.0, 10.0]]), sensor_position=(1.0, 0.0))
    result = estimate(
        [Odometry(0, 0, 0, 0), scan],
        sensor_model="range_bearing",
        bearing_noise=0.05,
        self_calibration=False,
    )
    assert result.landmarks.covariances[0] == pytest.approx(np.diag([0.5, 0.2]) ** 2, abs=1e-6)


@pytest.mark.parametrize("origin", [(4e5, 5e6, 2.0), (1.0, 0.0, 0.0)])
def test_odometry_may_start_far_away_and_later_snap_to_zero(origin):
    events = drive(lambda t: POSTS, 2.0, step=0.02)
    for sample in events[::2]:
        pose = compose(origin, arc(sample.t)) if sample.t < 1 else arc(sample.t - 1)
        sample.x, sample.y, sample.yaw = pose
    result = estimate(events)
    assert result.dropped == {"odometry_jump": 1}
    for each in result.estimates:
        assert each.pose == pytest.approx(compose(origin, arc(each.t)), abs=1e-3)


def test_odometry_stamped_in_bursts_is_no_jump():
    slam = Slam()
    for k in range(200):
        stamp = 0.02 * (k - 1) + 1e-6 if k % 7 == 6 else 0.02 * k
        slam.add_odometry(Odometry(stamp, 0.6 * k, 0.0, 0.0))
        assert k == 0 or 10 < slam.current().twist[0] < 35
    assert slam.current().pose == pytest.approx((0.6 * 199, 0, 0)) and not slam.dropped


def test_nothing_is_known_before_the_first_odometry():
    slam = Slam()
    assert slam.add_scan(view(0.0, arc(0), POSTS)) == [] and slam.current() is None
    assert slam.finish() == [] and slam.dropped == {"no_odometry": 1}


@pytest.mark.parametrize("estimator", ["ekf", "paper_ekf", "dynaslam2"])
def test_limits_on_objects_and_points(estimator):
    def world(t):
        return POSTS | {(f"o{i}", str(j)): complex(i + 1.5, j) for i in range(5) for j in range(6)}

    result = estimate(
        drive(world, 1.0), estimator=estimator, max_objects=3, max_points_per_object=4
    )
    assert [len(each.features) for each in result.estimates[-1].objects] == [4, 4, 4]
    assert result.dropped == {"too_many_objects": 11 * 12, "too_many_points": 11 * 6}


def test_room_is_freed_when_objects_expire():
    result = estimate(drive(lambda t: POSTS | car("a" if t < 1 else "b", 5), 4.0), max_objects=1)
    assert [each.id for each in result.estimates[-1].objects] == ["b"]


def test_queues_stay_bounded_while_an_input_is_silent():
    config = Config(max_queued_scans=10, max_queued_odometry=20)
    blind, deaf = Slam(config), Slam(config)
    events = drive(lambda t: POSTS, 20.0)
    for odometry, scan in zip(events[::2], events[1::2], strict=True):
        blind.add_odometry(odometry)
        deaf.add_scan(scan)
    assert len(blind._odometry) <= 20 and blind.current().pose == pytest.approx(arc(20))
    assert deaf.status().queued_scans == 10 and deaf.dropped == {"queue_full": 191}
    (late,) = blind.add_scan(events[-1]) + blind.flush()
    assert late.pose == pytest.approx(arc(20))


def test_after_a_reset_the_output_is_a_fresh_ones():
    slam = Slam()
    for event in drive(lambda t: POSTS | car("old", 3), 5.0, seed=1, start=100.0):
        feed(slam, event)
    slam.reset()
    again = [each.pose for event in clean() for each in feed(slam, event)]
    assert np.array_equal(again, poses(estimate(clean()))[:, 1:])


def test_noise_can_change_while_running_but_not_the_estimator():
    slam = Slam()
    slam.add_odometry(Odometry(0, 0, 0, 0))
    slam.config = replace(slam.config, odometry_position_noise=2.0)
    slam.add_odometry(Odometry(1, 1, 0, 0))
    assert slam.current().covariance[0, 0] == pytest.approx(4.0)
    with pytest.raises(ConfigError, match="'estimator' cannot change"):
        slam.config = replace(slam.config, estimator="paper_ekf")
    with pytest.raises(InputError, match="initial pose"):
        slam.set_pose((0.0, math.nan, 0.0), np.eye(3))
