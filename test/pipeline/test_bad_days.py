"""Drivers that restart, wheels that spin, clocks that are set, and readings that mean nothing."""

import numpy as np
import pytest
from helpers import POSTS, arc, drive, estimate, history
from rover import TAGS, ride

from dynamic_ekf_slam import Box, Odometry, Slam, load_map, save_map
from dynamic_ekf_slam.maths.geometry import IDENTITY, between, wrap


def assert_healed(outcome, since):
    assert outcome.errors[outcome.times > since].max() < 0.3 and outcome.map_error < 0.3


@pytest.mark.parametrize(("at", "pause"), [(7, 0.0), (11, 0.5), (31, 4.0)])
def test_a_driver_that_restarts_from_zero(at, pause):
    def fault(tick):
        if at <= tick.t + 1e-9 < at + pause + 0.1:
            tick.silent, tick.odom = tick.t + 1e-9 < at + pause, IDENTITY

    outcome = ride(fault, 45)
    assert_healed(outcome, 37)
    assert outcome.slam.dropped["odometry_jump"] == 1


def test_odometry_that_is_lost_and_resumes_from_its_last_pose():
    def fault(tick):
        if 9 < tick.t < 11.5:
            tick.silent, tick.claimed = True, (0, 0)

    outcome = ride(fault, 40)
    assert_healed(outcome, 28)
    assert outcome.slam.dropped["odometry_gap"] == 1


def test_lost_messages_alone_are_no_fault():
    outcome = ride(lambda tick: setattr(tick, "silent", 5 < tick.t < 6.5), 10)
    assert outcome.errors.max() < 0.15 and not outcome.slam.dropped


def test_wheels_that_spin_teach_nothing_about_the_odometry():
    def fault(tick):
        if 9 < tick.t < 16:
            tick.true = 0, 0

    outcome = ride(fault, 50)
    assert_healed(outcome, 35)
    learnt = outcome.slam.calibration()
    assert learnt["odometry_distance_gain"] == pytest.approx(1, abs=0.05)
    assert learnt["odometry_position_noise"] < 0.15


def test_a_map_torn_by_carrying_the_robot_heals():
    def fault(tick):
        if 8 < tick.t < 12:
            tick.true, tick.claimed, tick.ids, tick.seen = (1.4, 0.5), (0, 0), [], []

    assert_healed(ride(fault, 80), 60)


@pytest.mark.parametrize("by", [0.83, 47.03])
def test_a_clock_that_is_set_back_keeps_the_map(by):
    outcome = ride(lambda tick: setattr(tick, "stamp", tick.stamp - by * (tick.t > 27)), 30)
    assert len(outcome.ids) == len(TAGS) and outcome.slam.resets == 0
    assert len(outcome.estimates) == 300 and outcome.errors[-30:].max() < 0.2
    assert outcome.slam.dropped == {"clock_stepped": 1}


@pytest.mark.parametrize(("speed", "every"), [(22, 4), (9, 10)])
def test_a_repeated_pose_is_no_jump(speed, every):
    slam = Slam()
    for k in range(601):
        slam.add_odometry(Odometry(k / 100, speed * (k // every * every) / 100, 0.0, 0.0))
    assert slam.current().pose[0] == pytest.approx(6 * speed, abs=1)


@pytest.mark.parametrize(
    "blank", [lambda z: 0 * z, lambda z: 7.2 * z / abs(z)], ids=["origin", "limit"]
)
def test_readings_that_mean_none(blank):
    def fault(tick):
        tick.seen = np.where(abs(tick.seen) > 7.2, blank(tick.seen), tick.seen)

    outcome = ride(fault, 30)
    assert_healed(outcome, 0)
    assert outcome.slam.dropped["no_reading"] > 20


def test_boxes_that_always_lie_along_the_robots_axes_have_no_heading():
    events = drive(lambda t: POSTS, 6.0, seed=0)
    for scan in events[1::2]:
        scan.boxes = [
            Box(str(i), (*between(arc(scan.t), (7, i, 0))[:2], 0.0), (1, 2, 1)) for i in (-3, 3)
        ]
    tracked = history(estimate(events), "3")[-1][1]
    assert not tracked.heading_known and tracked.stands_still


@pytest.mark.parametrize("phase", [0, 2])
def test_a_box_whose_axes_swap_keeps_its_heading_and_size(phase):
    events = drive(lambda t: POSTS, 4.0, seed=0)
    for k, scan in enumerate(events[1::2]):
        swapped = k % 3 == phase
        pose = between(arc(scan.t), (7, scan.t, 0.4 + swapped * np.pi / 2))
        scan.boxes = [Box("van", pose, (2, 5, 2) if swapped else (5, 2, 2))]
    result = estimate(events)
    tracked = history(result, "van")[-1][1]
    assert tracked.state[2] == pytest.approx(0.4, abs=0.05) and not result.dropped
    assert tracked.size == pytest.approx((5, 2, 2))


def facing_inwards(tick, flips=0.15):
    true = np.angle(2.8j - TAGS[tick.shown]) - tick.pose[2]
    wrong = 1.1 * (tick.rng.random(len(true)) < flips)
    tick.extra = {
        "yaws": true + wrong + tick.rng.normal(0, 0.05, len(true)),
        "heights": 1 + tick.shown / 10,
    }


def test_tags_keep_their_facing_and_height_and_one_of_them_localises(tmp_path):
    save_map(tmp_path / "map", ride(facing_inwards, 30).slam.map())
    prior = load_map(tmp_path / "map")
    marks = prior.landmarks()
    numbers = np.array(list(map(int, marks.ids)))
    assert len(numbers) == len(TAGS) and marks.heights == pytest.approx(1 + numbers / 10)
    assert abs(wrap(marks.yaws - np.angle(2.8j - TAGS[numbers]))).max() < 0.1

    def stare_at_one(tick):
        tick.true = tick.claimed = 0, 0
        tick.shown, tick.ids, tick.seen = tick.shown[:1], tick.ids[:1], tick.seen[:1]
        facing_inwards(tick, flips=0)

    again = ride(stare_at_one, 3, seed=1, prior=prior, start=(1.0, 3.0, 2.0), localization=True)
    assert again.errors[-1] < 0.4 and again.estimates[-1].pose[2] == pytest.approx(2, abs=0.08)


def test_a_moved_tag_in_a_fixed_map_does_not_pass_for_certainty():
    prior = ride(lambda tick: None, 30).slam.map()
    again = ride(
        lambda tick: None, 25, 1, TAGS + 0.6 * (np.arange(15) == 3), prior, localization=True
    )
    stds = np.array([each.covariance[:2, :2].trace() ** 0.5 for each in again.estimates])
    assert (again.errors < 3 * np.maximum(stds, 0.1)).all()
