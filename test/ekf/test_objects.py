"""Objects in the default filter."""

import cmath

import numpy as np
import pytest
from helpers import POSTS, arc, car, drive, errors, estimate, history

from dynamic_ekf_slam import Box, Scan, predicted_paths
from dynamic_ekf_slam.maths.geometry import between, wrap
from dynamic_ekf_slam.sim.scenes import simulate


def circling(t):
    x, y, yaw = arc(t, 4.0, 0.5)
    return complex(x + 3, y), yaw


def place(tracked):
    return complex(*tracked.state[:2])


def test_pose_twist_and_size_converge_through_a_yaw_of_pi():
    result = estimate(
        drive(lambda t: POSTS | car("car", *circling(t)), 10.0, path=lambda t: arc(t, 1, -0.5))
    )
    t, tracked = history(result, "car")[-1]
    centre, yaw = circling(t)
    velocity = 4 * cmath.exp(1j * yaw)
    expected = [centre.real, centre.imag, wrap(yaw), velocity.real, velocity.imag, 0.5]
    assert tracked.state == pytest.approx(expected, abs=0.01)
    assert tracked.size[:2] == pytest.approx((4, 2), abs=0.01)
    assert tracked.heading_known and not tracked.stands_still and not result.dropped


def test_an_object_coasts_expires_and_comes_back():
    def world(t):
        return POSTS | (car("car", *circling(t)) if t <= 4 or t >= 8 else {})

    seen = dict(history(estimate(drive(world, 10.0)), "car"))
    assert abs(place(seen[5.9]) - circling(5.9)[0]) < 0.05
    assert len(seen[5.9].features) == 4 and seen[5.9].last_seen == 4.0
    assert seen[5.9].covariance[0, 0] > 20 * seen[4.0].covariance[0, 0]
    assert 6.0 in seen and 6.1 not in seen and 7.9 not in seen
    assert abs(place(seen[10.0]) - circling(10.0)[0]) < 0.02


def test_points_join_late_and_leave():
    def world(t):
        shown = "0" if t < 1 else "01" if t < 2 else "0123" if t < 4 else "23"
        return POSTS | {k: p for k, p in car("car", 5 + 1j * t).items() if k[1] in shown}

    seen = dict(history(estimate(drive(world, 10.0)), "car"))
    assert [seen[t].feature_ids for t in (0.5, 1.5, 5.0, 10.0)] == [
        ("0",),
        ("0", "1"),
        tuple("0123"),
        ("2", "3"),
    ]
    assert [seen[t].heading_known for t in (0.5, 1.5)] == [False, True]
    assert place(seen[5.0]) == pytest.approx(5 + 5j, abs=0.01)
    assert seen[10.0].state[3:5] == pytest.approx([0, 1], abs=0.01)


@pytest.mark.parametrize("features", ["a", "ab"])
def test_one_point_or_coincident_ones_have_a_velocity_but_no_heading(features):
    events = drive(lambda t: POSTS | {("dot", f): complex(1 - t, 2 * t) for f in features}, seed=1)
    tracked = history(estimate(events), "dot")[-1][1]
    assert tracked.state[3:5] == pytest.approx([-1, 2], abs=0.5)
    assert not tracked.heading_known and tracked.state[2] == 0 and tracked.covariance[2, 2] > 3


def test_a_point_next_to_the_sensor_is_harmless():
    events = drive(
        lambda t: {"post": 1e-4 + 0j, ("fly", "0"): 1e-4j}, 1.0, path=lambda t: (0.0, 0.0, 0.0)
    )
    for event in events[1::2]:
        event.covariances = None
    result = estimate(events, sensor_model="range_bearing")
    assert np.isfinite(result.estimates[-1].objects[0].covariance).all() and not result.dropped


def with_boxes(events, pose_at, flipped):
    for scan in (e for e in events if isinstance(e, Scan)):
        x, y, yaw = between(arc(scan.t), pose_at(scan.t))
        scan.boxes = [Box("van", (x, y, yaw + np.pi * flipped(scan.t)), (5.0, 2.0, 2.2))]
        scan.classes = {"van": "van"}
    return events


@pytest.mark.parametrize("flipped", [lambda t: round(10 * t) % 4 == 3, lambda t: t == 0])
def test_a_reversing_box_survives_flips(flipped):
    result = estimate(
        with_boxes(drive(lambda t: POSTS, 6.0), lambda t: (8.0, -t, np.pi / 2), flipped)
    )
    tracked = history(result, "van")[-1][1]
    assert tracked.state == pytest.approx([8, -6, np.pi / 2, 0, -1, 0], abs=0.02)
    assert tracked.size == pytest.approx((5, 2, 2.2)) and tracked.class_id == "van"
    assert not result.dropped


def test_noisy_boxes_in_a_scene():
    recording = simulate("loop", boxes=True, duration=30)
    assert errors(recording)["speed_error_median"] < 0.25


def test_motion_noise_can_be_set_by_class():
    events = with_boxes(drive(lambda t: POSTS, 3.0), lambda t: (8.0, t, 0.0), lambda t: False)
    default, lively = (
        estimate(events, object_class_noise=table).estimates[-1].objects[0]
        for table in ("", "van=4 1; car=1 1")
    )
    assert lively.motion_noise == (4, 1) and lively.covariance[3, 3] > 5 * default.covariance[3, 3]


def test_the_predicted_path_follows_the_turn_with_growing_covariance():
    final = estimate(drive(lambda t: POSTS | car("car", *circling(t)), 6.0)).estimates[-1]
    (path,), (spread,) = predicted_paths(final.objects, 0.5, 4)
    assert path[:, :2] @ [1, 1j] == pytest.approx(
        [circling(t)[0] for t in (6.5, 7, 7.5, 8)], abs=0.05
    )
    assert (np.diff(spread.trace(axis1=1, axis2=2)) > 0).all()


def test_a_parked_car_stands_still_until_it_pulls_away():
    def centre(t):
        return 6 + 3j + max(t - 6, 0) ** 2

    seen = dict(
        history(estimate(drive(lambda t: POSTS | car("car", centre(t)), 9.0, seed=2)), "car")
    )
    assert all(seen[t].stands_still for t in seen if 3 <= t <= 6)
    assert not any(seen[t].stands_still for t in seen if t >= 6.7)
    assert max(abs(place(each) - centre(t)) for t, each in seen.items()) < 0.3


def test_hard_braking_is_followed():
    def centre(t):
        braking = np.clip(t - 4, 0, 2.5)
        return complex(-40 + 15 * min(t, 4) + 15 * braking - 3 * braking**2, 4)

    result = estimate(drive(lambda t: POSTS | car("car", centre(t)), 8.0, seed=0))
    assert max(abs(place(each) - centre(t)) for t, each in history(result, "car")) < 0.4
    assert "object_restarted" not in result.dropped


def test_swapped_ids_recover_and_leave_the_ego_alone():
    def world(t):
        one, other = ("a", "b") if t < 4 else ("b", "a")
        return POSTS | car(one, 5 + 1j * t) | car(other, -5 - t + 0j)

    result = estimate(drive(world, 7.0, seed=3))
    a, b = sorted(result.estimates[-1].objects, key=lambda each: each.id)
    assert place(a) == pytest.approx(-12, abs=0.1) and place(b) == pytest.approx(5 + 7j, abs=0.1)
    assert a.state[3:5] == pytest.approx([-1, 0], abs=0.3)
    assert max(np.hypot(*(e.pose - arc(e.t))[:2]) for e in result.estimates) < 0.1


def test_objects_hold_the_ego_where_landmarks_vanish():
    scenes = [simulate("bare_stretch", seed) for seed in range(2)]
    held, alone = (
        np.mean([errors(s, track_objects=on)["ego_rms"] for s in scenes]) for on in (True, False)
    )
    assert held < 0.4 * alone


def test_a_crowd_is_tracked_better_than_it_is_seen():
    scores = errors(simulate("crowd", objects=25, duration=4))
    assert scores["object_features_known"] == 1
    assert scores["object_relative_rms"] < 0.05 and scores["speed_error_median"] < 0.05


@pytest.mark.parametrize("estimator", ["ekf", "dynaslam2", "paper_ekf"])
def test_short_lived_features_displace_old_ones(estimator):
    def world(t):
        ids = range(round(20 * t), round(20 * t) + 8)
        return POSTS | {("car", str(i)): 5 + 1j * t + cmath.exp(2.4j * i) for i in ids}

    result = estimate(drive(world, 4.0), estimator=estimator, max_points_per_object=12)
    assert not result.dropped
    assert all(
        each.last_seen == t and len(each.features) <= 14 for t, each in history(result, "car")
    )


def test_odometry_slip_does_not_set_a_parked_crowd_moving():
    parked = {k: p for i in range(30) for k, p in car(f"c{i}", complex(i % 6, i // 6) * 6).items()}
    events = drive(lambda t: POSTS | parked, 4.0, seed=0)
    for sample in events[60::2]:
        sample.x += 2.0
    for each in estimate(events).estimates[20:]:
        assert max(np.hypot(*tracked.state[3:5]) for tracked in each.objects) < 0.6


def test_a_parked_thing_has_no_velocity_and_a_short_prediction():
    tracked = history(
        estimate(
            with_boxes(drive(lambda t: POSTS, 3.0, seed=0), lambda t: (8, 2, 1), lambda t: False)
        ),
        "van",
    )[-1][1]
    (path,), (spread,) = predicted_paths([tracked], 2.0, 1)
    assert tracked.stands_still and not tracked.state[3:5].any()
    assert path[0, :2] == pytest.approx([8, 2], abs=0.1) and spread[0, 0, 0] < 0.4**2


@pytest.mark.parametrize(
    ("class_id", "spin", "rolls"), [("Car", 0, True), ("pedestrian", 0, False), ("Car", 1.2, False)]
)
def test_rolling_is_told_from_walking_by_class_and_then_by_motion(class_id, spin, rolls):
    events = with_boxes(
        drive(lambda t: POSTS, 6.0, seed=0), lambda t: (8 + 1.3 * t, 2, spin * t), lambda t: False
    )
    for scan in events[1::2]:
        scan.classes = {"van": class_id}
    tracked = history(estimate(events), "van")[-1][1]
    assert tracked.rolls == rolls and tracked.state[3:5] == pytest.approx([1.3, 0], abs=0.15)


def test_a_car_that_swerves_does_not_steer_the_ego():
    events = with_boxes(
        drive(lambda t: {}, 12.0), lambda t: (8 + t, 3 * np.sin(t), 0), lambda t: False
    )
    assert abs(estimate(events).estimates[-1].pose - arc(12)).max() < 0.02
