"""Loops everywhere: the places that the robot keeps coming back to."""

import pytest
from helpers import errors, positions, view

from dynamic_ekf_slam import Config, Odometry, Slam, load_map, save_map
from dynamic_ekf_slam.ekf.landmarks import tiles
from dynamic_ekf_slam.estimator.recording import Recording
from dynamic_ekf_slam.evaluation.scores import paired, score, shape_error
from dynamic_ekf_slam.pipeline.result import run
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
    result = run(slam := Slam(Config(self_calibration=False)), aisles)
    assert depth(slam.map()) <= 2 and not result.dropped
    assert slam.status().state_size < 0.6 * 2 * len(result.landmarks.ids)
    fast, dense = score(result, aisles.truth), errors(aisles, dense=True, self_calibration=False)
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


def test_hubs_are_forgotten_like_the_rest(aisles):
    run(slam := Slam(Config(max_landmarks=230)), aisles)
    last = aisles.odometry[-1]
    for step in range(1, 900):  # away down a road, past one new post after another
        slam.add_odometry(Odometry(last.t + step, last.x + step, last.y, last.yaw))
        posts = {
            f"road {k}": complex(last.x + k, last.y + (-1) ** k) for k in range(step, step + 5)
        }
        slam.add_scan(view(last.t + step, (last.x + step, last.y, last.yaw), posts))
    names = slam.landmarks().ids
    assert len(names) <= 230 and all(name.startswith("road") for name in names)


def test_a_square_that_holds_too_many_is_quartered():
    layout = tiles.Tiles()
    sparse = {f"{x} {y}": 6 * complex(x, y) for x in range(8) for y in range(8)}
    dense = {f"hall {x} {y}": complex(x + 60, y) for x in range(20) for y in range(20)}
    for places in (sparse, sparse | dense):
        layout.restored(list(places) * tiles._RESTORES)
        kept, leaving = layout.arrange(places, {"hall 3 3"}, 63 + 3j, 8)
    assert max(len(tile.landmarks) for tile in leaving) <= 40
    assert len(kept - layout.hubs) <= 40
    assert len(kept) + sum(len(tile.landmarks) for tile in leaving) == len(places)
