"""Hundreds of short-lived points."""

import cmath

import numpy as np
import pytest
from helpers import POSTS, drive, errors, estimate, history

from dynamic_ekf_slam import Config, Slam, load_map, save_map
from dynamic_ekf_slam.estimator.recording import Recording
from dynamic_ekf_slam.evaluation.scores import score
from dynamic_ekf_slam.pipeline.result import run
from dynamic_ekf_slam.sim.scenes import simulate


def test_the_window_is_nearly_as_good_as_one_state():
    recordings = [simulate("visual", seed, landmarks=80, duration=3) for seed in range(3)]
    fast, dense = ([errors(each, dense=flag) for each in recordings] for flag in (False, True))
    for name in ("ego_rms", "map_rms"):
        assert np.mean([s[name] for s in fast]) < 1.6 * np.mean([s[name] for s in dense])
    assert np.mean([s["ego_nees"] for s in fast]) < 2


def test_every_point_is_kept_cheaply_and_the_state_stays_small(tmp_path):
    recording = simulate("visual", landmarks=300, duration=6)
    result = run(slam := Slam(), recording)
    save_map(tmp_path / "map", slam.map())
    kept, true = set(load_map(tmp_path / "map").landmarks().ids), set(recording.truth.landmarks)
    assert kept <= true and len(true - kept) == slam.dropped.get("landmark_faded", 0) <= 2
    assert (tmp_path / "map").stat().st_size < 1500 * len(recording.truth.landmarks)
    assert slam.status().state_size < 260 and score(result, recording.truth)["map_rms"] < 0.1


def test_a_wrong_track_among_them_does_no_harm():
    recording = simulate("visual", landmarks=100, duration=3)
    clean = errors(recording)["ego_rms"]
    for k, scan in enumerate(recording.scans):
        scan.positions[90:95] += 4 * (k % 3 == 0)
    assert errors(recording)["ego_rms"] < 1.5 * clean


def test_the_longest_unseen_are_forgotten_on_request():
    sizes = []
    for duration in (5, 12):
        run(
            slam := Slam(Config(max_landmarks=500)),
            recording := simulate("visual", landmarks=100, duration=duration),
        )
        sizes.append(len(slam.map().blocks))
        ids = slam.landmarks().ids
        assert len(ids) < 650 and set(recording.scans[-20].feature_ids) <= set(ids)
    assert sizes[1] < 1.3 * sizes[0]


def test_points_that_last_get_a_place_in_the_state():
    posts = {str(i): (5 + i / 10) * cmath.exp(2.4j * i) for i in range(90)}
    result = run(
        slam := Slam(Config(self_calibration=False)), Recording(drive(lambda t: posts, 8.0, seed=0))
    )
    assert slam.status().state_size == 3 + 2 * 90 and len(result.landmarks.ids) == 90


def test_an_objects_further_points_ride_along():
    def world(t):
        turn = cmath.exp(0.3j * t)
        return POSTS | {
            ("bus", str(i)): 6 + 1j * t + turn * cmath.exp(2.4j * i) * (1 + i / 30)
            for i in range(40)
        }

    bus = history(estimate(drive(world, 4.0, seed=0)), "bus")[-1][1]
    true = np.array([world(4.0)["bus", name] for name in bus.feature_ids])
    assert len(true) == 40 and abs(bus.features @ [1, 1j] - true).max() < 0.15
    assert bus.state[3:] == pytest.approx([0, 1, 0.3], abs=0.2)
