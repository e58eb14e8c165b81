"""What each release wrote opens, whole, and still means what it did."""

import json

import numpy as np
import pytest
from helpers import FIXTURES, rows
from meanings import outcome

from dynamic_ekf_slam import Config, Slam, load_map, read_input
from dynamic_ekf_slam.cli import main

RESULT = FIXTURES / "result_v1"


def numbers(path, names):
    return np.array([[float(row[name]) for name in names] for row in rows(path)])


def test_a_log_opens_whole():
    log = FIXTURES / "log_v1"
    recording, columns = read_input(log), ("x", "y", "var_x", "var_y")
    odometry = [(o.x, o.y, *o.covariance.diagonal()[:2]) for o in recording.odometry]
    seen = [np.c_[s.positions, s.covariances.diagonal(0, 1, 2)] for s in recording.scans]
    assert np.array_equal(odometry, numbers(log / "odometry.csv", columns))
    assert np.array_equal(np.concatenate(seen), numbers(log / "features.csv", columns))
    truth = recording.truth
    assert truth.ego and truth.landmarks and truth.objects and truth.object_features


@pytest.mark.parametrize("name", ["log_v1", "bag_v1"])
def test_a_log_and_a_bag_give_the_result_that_they_gave(tmp_path, name):
    flags = ["--config", str(FIXTURES / "params_v1.yaml"), "--out", str(tmp_path)]
    assert main(["run", str(FIXTURES / name), *flags]) == 0
    for file in ("ego.csv", "landmarks.csv", "objects.csv", "object_features.csv"):
        then, now = (numbers(folder / file, "xy") for folder in (RESULT, tmp_path))
        assert now == pytest.approx(then, abs=0.02), file


def test_a_result_keeps_its_files_columns_and_keys(tmp_path):
    assert main(["run", str(FIXTURES / "log_v1"), "--out", str(tmp_path)]) == 0
    assert {"map.png", *(path.name for path in RESULT.iterdir())} <= {
        p.name for p in tmp_path.iterdir()
    }
    for path in RESULT.glob("*.csv"):
        then, now = (list(rows(folder / path.name)[0]) for folder in (RESULT, tmp_path))
        assert now[: len(then)] == then
    then, now = (json.loads((f / "summary.json").read_text()) for f in (RESULT, tmp_path))
    assert then.keys() <= now.keys()
    assert all(then[key].keys() <= now[key].keys() for key in ("errors", "step_ms"))
    assert np.loadtxt(tmp_path / "ego.tum") == pytest.approx(
        np.loadtxt(RESULT / "ego.tum"), abs=0.02
    )


@pytest.mark.parametrize("release", ["1.1.0", "1.2.0"])
def test_a_release_s_map_survey_log_and_parameters(tmp_path, release):
    folder = FIXTURES / f"stored_{release}"
    saved, survey = (load_map(folder / name).landmarks() for name in ("site.slam", "survey.csv"))
    assert saved.ids and dict(zip(saved.ids, saved.heights, strict=True)) == pytest.approx(
        dict(zip(survey.ids, survey.heights, strict=True))
    )
    assert np.sort(saved.positions, 0) == pytest.approx(np.sort(survey.positions, 0), abs=1e-4)
    flags = ["--config", str(folder / "params.yaml"), "--out", str(tmp_path), "--no-plot"]
    assert main(["run", str(folder / "log"), *flags]) == 0
    assert numbers(tmp_path / "ego.csv", "xy")[-1] == pytest.approx(
        numbers(folder / "ego.csv", "xy")[-1], abs=0.1
    )
    assert {row["object_id"] for row in rows(tmp_path / "objects.csv")} == {"van"}


def test_a_map_keeps_its_datum_and_its_laser_submaps():
    folder = FIXTURES / "stored_1.2.0"
    assert load_map(folder / "site.slam").datum == (47.5, 8.25)
    grid = Slam(Config(localization=True), load_map(folder / "rooms.slam")).grid()
    assert np.count_nonzero(grid.cells == 100) == pytest.approx(753, rel=0.1)


def test_parameters_mean_what_they_did():
    """With the noise left to the parameters, each of these changes the result."""
    stored = json.loads((FIXTURES / "meanings_v1.json").read_text())
    for setting, expected in stored.items():
        assert outcome(setting) == pytest.approx(expected, rel=1e-6), setting
