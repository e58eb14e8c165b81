"""What is learnt while running, and what is left alone."""

import cmath
from dataclasses import replace

import numpy as np
import pytest
from helpers import POSTS, drive, errors, estimate, numerical_jacobian, positions

from dynamic_ekf_slam import Config, Scan, Slam
from dynamic_ekf_slam.calibration.odometry_model import Increment, SteadyTwist
from dynamic_ekf_slam.calibration.self_calibration import SelfCalibration
from dynamic_ekf_slam.evaluation.scores import score
from dynamic_ekf_slam.maths.geometry import between, inverse, transform
from dynamic_ekf_slam.pipeline.result import feed
from dynamic_ekf_slam.sim.scenes import simulate

FAULTY = {"distance_error": -0.07, "turn_error": 0.12, "yaw_rate_error": 0.025}


def hall(seed=0, duration=80, **options):
    return simulate("indoor", seed, duration=duration, objects=0, noise_figures=False, **options)


def drift(result, recording, *times):
    """The error of the motion between two times, in metres."""
    ours = [min(result.estimates, key=lambda each: abs(each.t - t)).pose for t in times]
    true = recording.truth.ego.at(np.array(times))
    return np.hypot(*np.subtract(between(*ours), between(*true))[:2])


def test_an_increments_jacobian_is_that_of_its_model():
    def motion(errors):
        calibration, increment = SelfCalibration(Config()), Increment()
        calibration.believe([], errors, 0 * errors, np.ones(8, dtype=bool))
        for _ in range(30):
            increment.extend((0.15, 0.0, 0.04), 0.1, None, calibration.odometry, True)
        return increment.motion(calibration.odometry, SteadyTwist())

    errors = np.array([0.05, -0.1, 0.02, 0.01, 0.0, 0.0, 0.0, 0.0])
    expected = numerical_jacobian(lambda x: np.array(motion(x).step), errors)
    assert motion(errors).terms.jacobian == pytest.approx(expected, abs=0.1)


def test_faults_and_noise_are_learnt_and_carry_the_robot_through_a_blind_stretch():
    recording = hall(blind=12, **FAULTY)
    result = estimate(recording)
    learnt = result.calibration
    assert learnt["odometry_distance_gain"] == pytest.approx(1 / 0.93, abs=0.02)
    assert learnt["odometry_turn_gain"] == pytest.approx(1 / 1.12, abs=0.04)
    assert learnt["odometry_yaw_rate_bias"] == pytest.approx(-0.025 / 1.12, abs=0.007)
    assert learnt["sensor_noise"] == pytest.approx(0.05, rel=0.15)
    assert any("odometry_distance_gain" in line for line in result.warnings)
    error = score(result, recording.truth)["ego_rms"]
    fixed = estimate(recording, self_calibration=False)
    assert error < score(fixed, recording.truth)["ego_rms"]
    assert drift(result, recording, 60, 71.9) < 0.5 * drift(fixed, recording, 60, 71.9)
    assert errors(recording, self_calibration=False, **learnt)["ego_rms"] < 1.5 * error


def test_the_map_does_not_leap_when_something_is_learnt():
    recording, slam, before, leaps = hall(duration=60, **FAULTY), Slam(), {}, []
    for event in recording.events:
        if feed(slam, event):
            after = positions(slam.landmarks())
            if event.t > 15:
                leaps.append(np.median([abs(after[k] - before[k]) for k in before if k in after]))
            before = after
    assert max(leaps) < 0.15


def test_switched_off_it_holds_everything():
    learnt = estimate(hall(duration=20, **FAULTY), self_calibration=False).calibration
    assert learnt == {name: getattr(Config(), name) for name in learnt}


@pytest.mark.parametrize("scene", ["loop", "road"])
def test_true_figures_and_what_cannot_be_observed_stay(scene):
    """On a circle or a straight road, the odometry's own noise must not pass for a turn gain."""
    learnt = estimate(
        simulate(scene, 1, duration=80, objects=0, landmarks=400 if scene == "road" else 80)
    ).calibration
    assert learnt == {name: getattr(Config(), name) for name in learnt}


def test_stated_noise_that_is_far_too_low_is_not_believed():
    recording = simulate("indoor", duration=60, objects=0)
    for event in recording.events:
        if isinstance(event, Scan):
            event.covariances = event.covariances / 16
    result = estimate(recording)
    assert result.calibration["sensor_scale"] == pytest.approx(4, rel=0.2)
    assert len(result.landmarks.ids) == len(estimate(hall(duration=60)).landmarks.ids)


@pytest.mark.parametrize("delay", [0.25, -0.2])
def test_a_delay_is_found(delay):
    recording = hall(odometry_variance=(1e-5, 4e-6))
    recording.events = [
        e if isinstance(e, Scan) else replace(e, t=e.t - delay) for e in recording.events
    ]
    recording.events.sort(key=lambda event: event.t)
    assert estimate(recording).calibration["odometry_delay"] == pytest.approx(delay, abs=0.08)


def test_a_wrong_mount_is_found():
    recording, mount = hall(), (0.3, 0.0, -0.09)
    for scan in recording.scans:
        scan.positions = transform(inverse(mount), scan.positions)
    result = estimate(recording)
    assert result.calibration["sensor_offset_x"] == pytest.approx(0.3, abs=0.1)
    assert result.calibration["sensor_offset_yaw"] == pytest.approx(-0.09, abs=0.02)
    assert score(result, recording.truth)["ego_aligned_rms"] < 0.3


def test_each_sensor_has_its_own_noise_by_range_and_score():
    recording, rng, events = hall(sensor_variance=0.0, duration=50), np.random.default_rng(1), []
    for k, event in enumerate(recording.events):
        if isinstance(event, Scan):
            beams, good = event.positions @ [1, 1j], rng.random(len(event.positions))
            along, across = rng.normal(size=(2, len(beams)))
            if k % 4 == 1:
                error, event.source = 0.1 * (along + 1j * across), "sonar"
            else:
                error = beams * (0.02 * along + 0.005j * across) * 3 ** (0.5 - good)
                event.source, event.scores = "camera", 40 * good - 7
            event.positions = event.positions + np.c_[error.real, error.imag]
        events.append(event)
    sensors = estimate(events).sensors
    camera = sensors["camera"]
    assert sensors["sonar"]["sensor_noise"] == pytest.approx(0.1, rel=0.15)
    assert camera["range_noise"] + 5 * camera["range_noise_per_metre"] == pytest.approx(
        0.1, rel=0.25
    )
    assert camera["lateral_noise"] + 5 * camera["bearing_noise"] == pytest.approx(0.025, rel=0.35)
    assert camera["score_noise_ratio"] == pytest.approx(3, rel=0.35)


@pytest.mark.parametrize(("jitter", "least", "most"), [(0.005, 0.04, 0.05), (0.05, 0.0, 0.02)])
def test_staring_counts_only_as_far_as_the_readings_jitter(jitter, least, most):
    events = drive(lambda t: POSTS, 30.0, path=lambda t: (0.0, 0.0, 0.0), seed=0, noise=jitter)
    for scan in events[1::2]:
        scan.covariances = np.tile(0.05**2 * np.eye(2), (len(POSTS), 1, 1))
    # Across the beam, since a range offset cannot be ruled out from one place.
    stds = np.sqrt(np.linalg.eigvalsh(estimate(events).landmarks.covariances)[:, 0])
    assert least < stds.min() <= stds.max() <= most


def test_errors_that_last_while_driving_are_found():
    def world(t):
        return {n: p + 0.08 * cmath.exp(1j * (0.4 * t + 2.4 * int(n))) for n, p in POSTS.items()}

    assert estimate(drive(world, 20.0, seed=0)).calibration["sensor_persistence"] > 5
