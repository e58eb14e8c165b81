"""`batch` with positions and lidars, and the tracks that it gives."""

import cmath
from dataclasses import replace

import numpy as np
import pytest
from helpers import POSTS, arc, car, drive, estimate, history, numerical_jacobian, poses, positions
from receiver_drives import Drive, rms
from rooms import lap, tour

from dynamic_ekf_slam import Box, Config, Odometry, Position, Scan, Slam
from dynamic_ekf_slam.estimator.recording import Recording
from dynamic_ekf_slam.graph import solver
from dynamic_ekf_slam.graph.path import CALIBRATED_STEP, COASTING
from dynamic_ekf_slam.graph.receivers import HEADING, OFFSET_POSITION, POSITION
from dynamic_ekf_slam.graph.terms import random_walk
from dynamic_ekf_slam.maths.geometry import between
from dynamic_ekf_slam.maths.linalg import square
from dynamic_ekf_slam.pipeline.result import feed, run

SHORT = Drive(duration=50.0, outage=(18.0, 38.0))
STEADY = replace(SHORT, outage=(0.0, 0.0))
SEEDS = range(3)


@pytest.mark.parametrize(
    ("term", "data"),
    [
        (CALIBRATED_STEP, 27),
        (COASTING, 1),
        (POSITION, 10),
        (OFFSET_POSITION, 10),
        (HEADING, 2),
        (random_walk(2), 1),
    ],
)
def test_a_terms_jacobians_are_its_derivatives(term, data):
    rng = np.random.default_rng(0)
    values = [rng.normal(0, 0.4, (1, size)) for size in (*term.sizes, data)]
    for i, jacobian in enumerate(term.evaluate(*values)[1:]):
        numerical = numerical_jacobian(
            lambda x, i=i: term.evaluate(*values[:i], x, *values[i + 1 :])[0], values[i]
        )
        assert jacobian[0] == pytest.approx(numerical, abs=1e-6)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"mount": 0.9 - 0.4j, "heading_std": 0.02},
        {"std": 0.15, "lasts": 30.0},
        {"delay": 0.15, "posts": 20},
        {"has_odometry": False, "outage": (25.0, 30.0), "std": 0.2},
    ],
    ids=["plain", "mount and headings", "lasting errors", "delay", "no odometry"],
)
def test_hindsight_beats_the_filter_over_an_outage(changes):
    ratios, nees = [], []
    for seed in SEEDS:
        t, online, _ = replace(SHORT, **changes).errors(seed, "ekf")
        same, smoothed, own = replace(SHORT, **changes).errors(seed, "batch")
        assert same.tolist() == t.tolist()
        ratios.append(rms(smoothed[t > 8]) / rms(online[t > 8]))
        nees.append(own.mean())
    assert np.mean(ratios) < 0.7 and np.mean(nees) < 2


@pytest.mark.parametrize(
    "fault",
    [
        {"reflection": (22.0, 33.0)},
        {"reflection": (40.0, 60.0)},
        {"reflection": (-1.0, 5.0)},
        {"frozen": (20.0, 28.0)},
        {"spinning": (20.0, 24.0)},
        {"standing": 15.0},
    ],
    ids=["reflection", "off at the end", "cold start", "frozen", "spinning", "late heading"],
)
def test_a_fault_spoils_no_part_of_the_path(fault):
    for seed in SEEDS:
        _, errors, nees = replace(STEADY, **fault).errors(seed, "batch")
        assert errors.max() < 0.3 and nees.mean() < 2


def test_the_path_before_the_first_position_is_in_its_frame():
    for seed in SEEDS:
        assert replace(SHORT, outage=(-1.0, 30.0), posts=25).errors(seed, "batch")[1].max() < 1


def test_the_covariances_take_a_constant_time_for_each_scan(monkeypatch):
    widths = []
    monkeypatch.setattr(solver, "square", lambda m, rows: widths.append(len(m)) or square(m, rows))
    SHORT.errors(0, "batch")
    assert 0 < max(widths) < 60


def test_a_pose_given_before_the_positions_does_not_hold_the_map():
    (events, truth), slam = replace(STEADY, outage=(-1.0, 10.0), posts=20).record(0), batch()
    for row, event in enumerate(events):
        feed(slam, event)
        if row == 21:
            slam.set_pose(slam.current().pose, 1e-4 * np.eye(3))
    slam.finish()
    last = slam.hindsight()[0][-150:]
    assert abs(np.array([each.pose[:2] for each in last]) - truth[-150:, 1:3]).max() < 0.15


def batch(prior=None):
    return Slam(Config(estimator="batch"), prior)


def test_a_map_from_hindsight_is_georeferenced_and_can_be_driven_in():
    events, truth = replace(STEADY, posts=20).record(1)
    mapped = run(slam := batch(), Recording(events))
    again = run(batch(slam.map()), Recording(events))
    assert abs(poses(again)[-100:, 1:3] - truth[-100:, 1:3]).max() < 0.15
    assert positions(again.landmarks) == pytest.approx(positions(mapped.landmarks), abs=0.1)


def lap_errors(result, frame=1):
    return [abs(complex(x, y) - frame * complex(*lap(t)[:2])) for t, x, y, _ in poses(result)]


def test_with_a_lidar_hindsight_is_no_worse_and_has_no_leaps():
    online, smoothed = (estimate(tour(14), estimator=name) for name in ("ekf", "batch"))
    assert rms(lap_errors(smoothed)) <= rms(lap_errors(online))
    steps = [
        between(a[1:], b[1:]) for a, b in zip(poses(smoothed), poses(smoothed)[1:], strict=False)
    ]
    assert abs(np.array(steps) - between(lap(0), lap(0.2))).max() < 0.03


@pytest.mark.parametrize("lag", [0.0, 0.19])
def test_a_lidar_keeps_its_precision_beside_a_poor_receiver(lag):
    rng, frame, events = np.random.default_rng(2), cmath.rect(1, 2.0), tour(14)
    for t in np.arange(0, 13.5, 0.2) + lag:
        place = frame * complex(*lap(t)[:2]) + complex(*rng.normal(0, 0.2, 2))
        events.append(Position(t, place.real, place.imag, 0.04 * np.eye(2)))
    result = estimate(sorted(events, key=lambda each: each.t), estimator="batch")
    assert not result.dropped.get("position_unused") and max(lap_errors(result, frame)) < 0.2
    path = poses(result)[:, 1:3] @ [1, 1j]
    true = np.array([complex(*lap(t)[:2]) for t in poses(result)[:, 0]])
    assert abs(abs(path - path[0]) - abs(true - true[0])).max() < 0.05


def test_a_fixed_sensor_has_an_estimate_for_each_scan():
    events = drive(lambda t: car("van", 5j + 3 * t), 2.0, path=lambda t: (0, 0, 0), seed=0)
    scans = [each for each in events if isinstance(each, Scan)]
    assert len(history(estimate(scans, estimator="batch", motion="fixed"), "van")) == len(scans)


def swerving(t):
    return complex(8 + 2 * t, 4 + np.sin(t))


@pytest.fixture(scope="module")
def passing_car():
    """It is hidden from 2 to 3 s, and gone after 5 s. A ghost shows twice."""
    rng, events = np.random.default_rng(4), []
    for k, event in enumerate(drive(lambda t: POSTS, 7.0, seed=4)):
        t, boxes = event.t, []
        if not isinstance(event, Odometry):
            place, yaw = swerving(t), cmath.phase(complex(2, np.cos(t))) + np.pi * (k == 1)
            things = [(place.real, place.imag, yaw)] * (t <= 2 or 3 <= t <= 5)
            for thing in things + [(3.0, -9.0, 0.0)] * (1 <= t <= 1.1):
                x, y, turn = between(arc(t), thing) + rng.normal(0, 0.03, 3)
                size = rng.normal(4.4, 0.25), 1.8, 1.5
                boxes.append(Box("", (x, y, turn), size, class_id="car", score=0.95, z=0.7))
            event = replace(event, boxes=boxes)
        events.append(event)
    return estimate(events, estimator="batch")


def test_a_track_is_real_and_ends_at_its_last_sighting(passing_car):
    (name,) = {each.id for e in passing_car.estimates for each in e.objects}
    times = [t for t, _ in history(passing_car, name)]
    assert times[-1] == pytest.approx(5.0) and np.diff(times) == pytest.approx(0.1)


def test_a_track_has_one_size_and_its_gaps_are_bridged(passing_car):
    track = [(e.t, each) for e in passing_car.estimates for each in e.objects]
    (size,) = {each.size for _, each in track}
    assert size == pytest.approx((4.4, 1.8, 1.5), abs=0.15)
    for t, each in track:
        assert abs(complex(*each.state[:2]) - swerving(t)) < 0.12
        assert np.cos(each.state[2]) > 0.8 and each.z == pytest.approx(0.7)


def test_an_object_that_came_with_an_id_is_kept_however_briefly_it_was_seen():
    events = drive(lambda t: POSTS | (car("van", 5j) if t == 1 else {}), 2.0)
    assert [t for t, _ in history(estimate(events, estimator="batch"), "van")] == [1.0]
