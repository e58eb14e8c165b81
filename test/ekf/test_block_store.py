"""The fast path, held to the dense reference."""

import numpy as np
import pytest
from helpers import errors, estimate, mown_field, poses

from dynamic_ekf_slam import Config, Slam
from dynamic_ekf_slam.ekf.landmarks import block_store
from dynamic_ekf_slam.maths.geometry import compose, transform
from dynamic_ekf_slam.pipeline.result import feed, run
from dynamic_ekf_slam.sim.scenes import simulate


def by_id(landmarks):
    order = np.argsort(landmarks.ids)
    return landmarks.positions[order], landmarks.covariances[order]


@pytest.mark.parametrize(
    ("recording", "tolerance"),
    [
        (lambda: simulate("road", landmarks=200), 1e-3),
        (lambda: simulate("highway"), 1e-3),
        (lambda: simulate("ring", landmarks=250), 0.02),
        (lambda: simulate("loop", duration=60), 0.02),
    ],
)
def test_it_follows_the_dense_filter(recording, tolerance):
    recording = recording()
    fast, dense = (
        estimate(recording, dense=flag, self_calibration=False) for flag in (False, True)
    )
    assert abs(poses(fast) - poses(dense)).max() < tolerance
    (mean, spread), (dense_mean, dense_spread) = by_id(fast.landmarks), by_id(dense.landmarks)
    assert abs(mean - dense_mean).max() < tolerance
    assert spread.trace(axis1=1, axis2=2) == pytest.approx(
        dense_spread.trace(axis1=1, axis2=2), rel=0.05
    )
    assert fast.estimates[-1].covariance.trace() == pytest.approx(
        dense.estimates[-1].covariance.trace(), rel=0.05
    )


def test_loops_everywhere_cost_little_accuracy():
    recording = mown_field(400)
    fast, dense = errors(recording), errors(recording, dense=True)
    assert fast["map_shape_rms"] < 1.25 * dense["map_shape_rms"]
    assert fast["ego_nees"] < 1.5 * dense["ego_nees"]


def test_walks_over_budget_are_deferred_and_counted(monkeypatch):
    monkeypatch.setattr(block_store, "_HOPS_PER_SCAN", 0)
    monkeypatch.setattr(block_store, "_HOPS_SAVED", 2)
    recording = mown_field(400)
    result = estimate(recording)
    assert result.dropped["deferred"] > 0
    assert len(result.landmarks.ids) == len(
        {f for scan in recording.scans for f in scan.feature_ids}
    )


def numbers_stored(slam):
    return sum(block.gain.size + block.covariance.size for block in slam.map().blocks)


def test_the_live_state_is_bounded_and_memory_linear():
    slam, sizes, stored = Slam(), [], []
    for index, event in enumerate(simulate("road", landmarks=1000).events, 1):
        feed(slam, event)
        if index % 50 == 0:
            sizes.append(slam.status().state_size)
        if index % 1000 == 0:
            stored.append(numbers_stored(slam))
    assert max(sizes) < 100
    assert np.diff(stored) == pytest.approx(np.diff(stored).mean(), rel=0.15)


def test_stored_blocks_that_ignore_the_odometry_calibration_cost_little():
    recording = simulate("ring", 1, landmarks=250, distance_error=0.03, yaw_rate_error=0.005)
    fast, dense = errors(recording), errors(recording, dense=True)
    assert fast["ego_rms"] < 1.2 * dense["ego_rms"] and fast["ego_nees"] < 2 * dense["ego_nees"]
    assert fast["map_shape_rms"] < 1.5 * dense["map_shape_rms"]


def test_stored_blocks_follow_the_range_offset_as_it_is_learnt():
    def gap(seed):
        recording = simulate("warehouse", seed, landmarks=144, duration=300)
        fast, dense = (
            by_id(run(Slam(Config(dense=on)), recording).landmarks)[0] for on in (False, True)
        )
        return np.sqrt(np.mean((fast - dense) ** 2))

    assert np.mean([gap(seed) for seed in range(3)]) < 0.04


def test_more_laps_take_no_more_memory():
    stored = []
    for laps in (3, 8):
        run(slam := Slam(), simulate("ring", landmarks=150, duration=30 * laps))
        stored.append(numbers_stored(slam))
    assert stored[1] < 1.5 * stored[0]


def test_a_large_correction_moves_a_stored_block_rigidly():
    slam = Slam(Config(initial_position_std=100, initial_yaw_std=1))
    run(slam, simulate("road", landmarks=200))
    block, motion = slam.map().blocks[2], (30.0, -20.0, 1.2)
    assert len(block.given) > 2
    given = transform(motion, block.given_mean.reshape(-1, 2))
    given[1] = compose(motion, tuple(block.given_mean[:3]))[2], 0.0
    named = [isinstance(key, str) for key in block.keys]
    moved = block.at(given.ravel())[0].reshape(-1, 2)[named]
    before = block.mean.reshape(-1, 2)[named]
    assert np.linalg.norm(moved - moved[0], axis=1) == pytest.approx(
        np.linalg.norm(before - before[0], axis=1), rel=1e-3
    )
