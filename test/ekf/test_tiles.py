"""Loops everywhere: the places that the robot keeps coming back to."""

import numpy as np
import pytest
from helpers import errors, positions

from dynamic_ekf_slam import Config, Slam, load_map, save_map
from dynamic_ekf_slam.ekf import tiles
from dynamic_ekf_slam.estimator.recording import Recording
from dynamic_ekf_slam.evaluation.scores import paired, score, shape_error
from dynamic_ekf_slam.front.result import run
from dynamic_ekf_slam.sim.scenes import simulate


@pytest.fixture(scope="module")
def aisles():
    return simulate("warehouse", 3, landmarks=225, duration=2000)


def depth(snapshot):
    depths = []
    for parent in snapshot.parents:
        depths.append(0 if parent < 0 else depths[parent] + 1)
    return max(depths)


def test_the_tree_becomes_flat_and_the_map_stays_good(aisles):
    result = run(slam := Slam(), aisles)
    assert depth(slam.map()) <= 2 and not result.dropped
    assert slam.status().state_size < 0.6 * 2 * len(result.landmarks.ids)
    fast, dense = score(result, aisles.truth), errors(aisles, dense=True)
    assert fast["map_shape_rms"] < 1.3 * dense["map_shape_rms"]
    assert fast["ego_nees"] < 1.5 * dense["ego_nees"] + 0.1


def test_hubs_beyond_the_limit_are_stored_too(aisles, monkeypatch):
    monkeypatch.setattr(tiles, "_LIVE_HUBS", 4)
    result = run(Slam(), aisles)
    assert len(result.landmarks.ids) == len({f for s in aisles.scans for f in s.feature_ids})
    assert shape_error(*paired(result.landmarks, aisles.truth)) < 0.04


def test_a_tiled_map_is_saved_and_carried_on(aisles, tmp_path):
    half = len(aisles.events) // 2
    before = run(slam := Slam(), Recording(aisles.events[:half])).landmarks
    save_map(tmp_path / "map", slam.map())
    loaded = load_map(tmp_path / "map")
    assert positions(loaded.landmarks()) == pytest.approx(positions(before))
    after = run(Slam(prior_map=loaded), Recording(aisles.events[half:])).landmarks
    assert set(before.ids) <= set(after.ids)
    assert shape_error(*paired(after, aisles.truth)) < shape_error(*paired(before, aisles.truth))


def test_forgetting_keeps_to_the_limit(aisles):
    landmarks = run(Slam(Config(max_landmarks=150)), aisles).landmarks
    assert len(landmarks.ids) <= 150 and np.linalg.eigvalsh(landmarks.covariances).min() > 0
