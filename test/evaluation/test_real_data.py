"""The accuracy targets on real recordings and on reference logs."""

import numpy as np
import pytest
from helpers import errors, estimate, poses, positions

from dynamic_ekf_slam import read_input
from dynamic_ekf_slam.evaluation.scores import shape_error


def test_mrclam(data):
    robots = [read_input(data / "mrclam/MRCLAM_Dataset7", robot=robot) for robot in range(1, 6)]
    online = list(map(errors, robots))
    for name, limit in (("ego_rms", 0.13), ("object_rms", 0.24), ("map_shape_rms", 0.055)):
        assert np.mean([scores[name] for scores in online]) <= limit
    assert errors(robots[3], estimator="batch")["ego_rms"] < online[3]["ego_rms"]


@pytest.mark.parametrize(
    ("name", "chi2", "limit", "without_ids"),
    [("victoria_park.txt", 6250, 1.2, 2.5), ("dlr.g2o", 57000, 0.3, 1.5)],
)
def test_the_map_is_near_the_least_squares_optimum(data, name, chi2, limit, without_ids):
    recording = read_input(data / name)
    batch = estimate(
        recording,
        estimator="batch",
        self_calibration=False,
        reject_outliers=False,
        graph_loss="none" if name == "dlr.g2o" else "dcs",
    )
    assert batch.chi2 <= chi2
    optimum, online = (
        positions(batch.landmarks),
        positions(estimate(recording, self_calibration=False).landmarks),
    )
    assert len(online) >= 0.98 * len(optimum)
    assert (
        np.sqrt(
            np.mean([abs(p - optimum[key]) ** 2 for key, p in online.items() if key in optimum])
        )
        <= limit
    )
    # That optimum is bent by the odometry's bias, so the reference is the calibrated one.
    named, unlabelled = estimate(recording, estimator="batch"), estimate(recording, ids="ignore")
    assert shape_error(poses(unlabelled)[:, 1:3], poses(named)[:, 1:3]) <= without_ids


@pytest.mark.parametrize("estimator", ["ekf", "paper_ekf"])
def test_highway(data, estimator):
    scores = errors(read_input(data / "logs/highway"), estimator=estimator)
    assert max(scores["ego_rms"], scores["map_rms"]) <= 0.06 and 0.3 <= scores["ego_nees"] <= 2


def test_roundabout(data):
    scores = errors(read_input(data / "logs/roundabout"))
    assert scores["object_relative_rms"] <= 0.25 and scores["object_features_known"] >= 0.97
    assert scores["speed_error_median"] <= 0.22 and scores["map_shape_rms"] <= 0.05
    assert 0.5 <= scores["ego_nees"] <= 1.6


def test_roundabout_with_wrong_ids(data):
    scores = errors(read_input(data / "logs/roundabout_wrong_ids"))
    assert scores["map_shape_rms"] <= 0.06 and scores["ego_nees"] <= 2
