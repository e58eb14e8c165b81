"""What a run leaves behind, what it leaves alone, and what it says."""

import io
import json
import shutil
import sys

import numpy as np
import pytest
from helpers import FIXTURES, POSTS, arc, drive, rows, view

from dynamic_ekf_slam import Config
from dynamic_ekf_slam.cli import main
from dynamic_ekf_slam.estimator.recording import Recording
from dynamic_ekf_slam.formats.parameter_file import read_parameter_file
from dynamic_ekf_slam.formats.tables.log_folder import write_log_folder


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs a command line in a folder that has a short simulated `log`."""

    def command(line):
        return main(line.split())

    monkeypatch.chdir(tmp_path)
    assert command("simulate loop --duration 2 --no-noise-figures --out log") == 0
    return command


def test_the_next_run_starts_from_what_was_learnt(cli, tmp_path):
    faults = "--no-noise-figures --turn-error -0.3"
    assert cli(f"simulate indoor --duration 40 --objects 0 {faults} --out log") == 0
    assert cli("run log --out out --no-plot --set initial_yaw_std=1e-5 --set map_frame=1") == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    config = Config().updated(read_parameter_file(tmp_path / "out/params.yaml"))
    assert (config.initial_yaw_std, config.map_frame) == (1e-5, "1")
    assert config == config.updated(summary["calibration"]) and config.odometry_turn_gain > 1.1
    assert (
        np.loadtxt(tmp_path / "out/truth.tum").shape == np.loadtxt(tmp_path / "out/ego.tum").shape
    )
    assert cli("run log --out out --no-plot --config out/params.yaml") == 0


@pytest.mark.parametrize("rear", ["rear", "static_points (rear: #2; 50%)"])
def test_what_each_of_two_sensors_has_learnt_loads_again(cli, tmp_path, rear):
    events, rng = drive(lambda t: POSTS, 10.0, seed=0), np.random.default_rng(1)
    for scan in events[1::2]:
        scan.source, (x, y, yaw) = "front", arc(scan.t)
        events.append(view(scan.t, (x, y, yaw + 0.03), POSTS, rng, source=rear))
    write_log_folder(tmp_path / "log", Recording(events))
    assert cli("run log --out out --no-plot") == 0
    config = Config().updated(read_parameter_file(tmp_path / "out/params.yaml"))
    front_yaw, rear_yaw = (
        config.overrides_by_sensor.get(name, {}).get("sensor_offset_yaw", config.sensor_offset_yaw)
        for name in ("front", rear)
    )
    assert rear_yaw - front_yaw == pytest.approx(0.03, abs=0.005)
    assert cli("run log --out again --no-plot --config out/params.yaml") == 0


def test_boxes_without_ids_from_the_simulator_to_their_scores(cli, tmp_path):
    assert cli("simulate loop --duration 4 --boxes --no-ids --clutter 1 --out log") == 0
    assert {row["object_id"] for row in rows(tmp_path / "log/boxes.csv")} == {""}
    assert cli("run log --out out") == 0 and (tmp_path / "out/replay.html").exists()
    errors = json.loads((tmp_path / "out/summary.json").read_text())["errors"]
    assert errors["objects_tracked"] > 0.6 and errors["landmarks_extra"] <= 2
    assert list(rows(tmp_path / "out/objects.csv")[0])[-2:] == ["score", "z"]
    assert cli("simulate loop --duration 1 --out log") == cli("run log --out out --no-plot") == 0
    assert not (tmp_path / "log/boxes.csv").exists() and not (tmp_path / "out/replay.html").exists()


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("simulate loop --duration 1 --out log", "log/features.csv"),
        ("simulate loop --duration 1 --out .", "odometry.csv"),
        ("run log --no-plot --out .", "params.yaml"),
        ("run log --no-plot --out out --save-map notes.txt", "notes.txt"),
        ("compare log --estimators ekf --out .", "compare.csv"),
    ],
)
def test_a_file_of_the_users_is_replaced_only_by_force(cli, tmp_path, capsys, line, name):
    (tmp_path / name).write_text("precious")
    assert cli(line) == 2 and "--force" in capsys.readouterr().err
    assert (tmp_path / name).read_bytes() == b"precious"
    assert cli(f"{line} --force") == 0 and (tmp_path / name).read_bytes() != b"precious"


def test_an_old_result_is_ours_and_a_picture_beside_a_new_one_is_not(cli, tmp_path):
    shutil.copytree(FIXTURES / "result_v1", tmp_path / "out")
    assert cli("run log --out out --no-plot") == 0
    (tmp_path / "out/map.png").write_text("a floor plan")
    assert cli("run log --out out --no-plot") == 0 and (tmp_path / "out/map.png").exists()


@pytest.mark.parametrize(
    ("flags", "word"),
    [
        ("--set bearing_noise=0.3", "'bearing_noise' has no effect: it needs sensor_model"),
        ("--set graph_window=4", "for the graph back ends"),
        ("--set path_length=5", "for the ROS node"),
        ("--set map_file=sight.slam", "sight.slam does not exist"),
        ("--set dense=true --set dense=false", "set twice"),
        ("--sequence 3", "--sequence has no effect"),
    ],
)
def test_what_has_no_effect_gets_a_word(cli, capsys, flags, word):
    assert cli(f"run log --out out --no-plot {flags}") == 0 and word in capsys.readouterr().err


def test_a_console_that_is_not_unicode(cli, monkeypatch):
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "ascii"))
    assert cli("run log --out out --no-plot --set estimator=batch") == 0
    console.seek(0)
    assert "at the solution" in console.read()
