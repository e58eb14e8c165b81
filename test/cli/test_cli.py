import json
import os
import re
import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT, rows

import dynamic_ekf_slam
from dynamic_ekf_slam.cli import main


def cli(*words):
    return main(list(map(str, words)))


@pytest.fixture
def log(tmp_path):
    assert (
        cli("simulate", "highway", "--out", tmp_path / "log", "--duration", 10, "--landmarks", 20)
        == 0
    )
    return tmp_path / "log"


def test_run_writes_the_result_folder(log, tmp_path, capsys):
    out = tmp_path / "out"
    assert cli("run", log, "--out", out) == 0
    assert "ego RMS" in capsys.readouterr().out
    columns = {path.stem: ",".join(rows(path)[0]) for path in out.glob("*.csv")}
    assert columns.pop("objects").startswith(
        "t,object_id,x,y,yaw,vx,vy,yaw_rate,var_x,var_y,var_yaw,var_vx"
    )
    assert columns == {
        "ego": "t,x,y,yaw,var_x,cov_xy,var_y,cov_x_yaw,cov_y_yaw,var_yaw",
        "tracking": "t,state",
        "object_features": "t,object_id,feature_id,x,y",
        "landmarks": "feature_id,x,y,var_x,cov_xy,var_y,z,yaw",
    }
    summary = json.loads((out / "summary.json").read_text())
    assert (
        summary["scans"] == 21 and summary["dropped"] == {} and summary["errors"]["ego_rms"] < 0.05
    )
    assert summary["estimator_seconds"] > 0 and list(summary["step_ms"]) == ["p50", "p99", "max"]
    ego, tum = np.loadtxt(out / "ego.csv", delimiter=",", skiprows=1), np.loadtxt(out / "ego.tum")
    assert np.array_equal(ego[:, :3], tum[:, :3])
    assert 2 * np.arctan2(tum[:, 6], tum[:, 7]) == pytest.approx(ego[:, 3])
    assert (out / "map.png").read_bytes().startswith(b"\x89PNG")
    assert cli("run", log, "--out", out, "--no-plot") == 0 and not (out / "map.png").exists()


def test_simulate_is_seeded(tmp_path):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        cli(
            "simulate",
            "loop",
            "--out",
            tmp_path / name,
            "--seed",
            seed,
            "--duration",
            2,
            "--sensor-level",
            1,
        )
    a, b, c = ((tmp_path / name / "features.csv").read_text() for name in "abc")
    assert a == b != c and rows(tmp_path / "a/features.csv")[0]["var_x"] == "1e-06"


def test_set_overrides_the_parameter_file(log, tmp_path):
    (tmp_path / "p.yaml").write_text("/**:\n  ros__parameters:\n    track_objects: false\n")
    for extra, expected in (((), False), (("--set", "track_objects=true"), True)):
        cli(
            "run",
            log,
            "--out",
            tmp_path / "out",
            "--no-plot",
            "--config",
            tmp_path / "p.yaml",
            *extra,
        )
        assert bool(rows(tmp_path / "out/objects.csv")) == expected


def test_a_map_is_saved_and_loaded(log, tmp_path):
    saved, out = tmp_path / "site.slam", tmp_path / "out"
    cli("run", log, "--out", out, "--no-plot", "--save-map", saved)
    first = rows(out / "landmarks.csv")
    for flags in (("--load-map", saved), ("--set", f"map_file={saved}", "--initial-pose", 0, 0, 0)):
        assert cli("run", log, "--out", out, "--no-plot", "--set", "localization=true", *flags) == 0
        assert [row["x"] for row in rows(out / "landmarks.csv")] == [row["x"] for row in first]


def test_an_awkward_id_is_plotted_as_text(log, tmp_path):
    path = log / "features.csv"
    path.write_text(
        re.sub(r"(?m)^([\d.]+),1,", r"\1,$\\bad{$ 車,", path.read_text()), encoding="utf-8"
    )
    assert cli("run", log, "--out", tmp_path / "out") == 0
    assert "$\\bad{$ 車" in {row["object_id"] for row in rows(tmp_path / "out/objects.csv")}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("run", "{log}", "--set", "estimatr=ekf"), "did you mean 'estimator'"),
        (("run", "{log}/nothing"), "no such file"),
        (("run", "{log}/odometry.csv"), "not a log folder"),
        (("run", "{log}", "--load-map", "{log}/odometry.csv"), "not a map file"),
        (("simulate", "hiway"), "did you mean 'highway'"),
        (("simulate", "highway", "--step", "0"), "'step' must be between"),
    ],
)
def test_a_mistake_gets_one_line_and_no_result(log, tmp_path, capsys, words, message):
    assert cli(*(word.format(log=log) for word in words), "--out", tmp_path / "out") == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line and not (tmp_path / "out").exists()


def test_a_malformed_log_leaves_an_older_result_alone(log, tmp_path):
    cli("run", log, "--out", tmp_path / "out", "--no-plot")
    before = {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    with (log / "odometry.csv").open("a") as stream:
        stream.write("11,oops,0,0,1,1,1\n")
    command = [sys.executable, "-m", "dynamic_ekf_slam", "run", log, "--out", tmp_path / "out"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == 2
    assert done.stderr == f"error: {log}/odometry.csv, line 23: x is 'oops', not a number\n"
    assert before == {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}


def test_a_reader_that_has_gone_costs_no_result_and_no_error(log, tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "dynamic_ekf_slam", "run", log, "--no-plot"]
    done = subprocess.run(
        [*command, "--out", tmp_path / "out"], stdout=writing, stderr=subprocess.PIPE, cwd=ROOT
    )
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"") and (tmp_path / "out/ego.csv").exists()


def test_compare(log, tmp_path, capsys):
    assert cli("compare", log, "--out", tmp_path / "out") == 0
    table = rows(tmp_path / "out/compare.csv")
    assert len(table) == 11 and all(float(row["object_relative_rms"]) < 0.05 for row in table)
    assert (
        "| clusterslam_semi " in capsys.readouterr().out and (tmp_path / "out/compare.png").exists()
    )


def test_paper_table(tmp_path, capsys):
    assert cli("paper-table", "--runs", 1, "--out", tmp_path) == 0
    assert capsys.readouterr().out.count("(0.312)") == 2
    assert len(rows(tmp_path / "paper_table.csv")) == 2 * 9 * (8 + 8 + 4)


@pytest.mark.parametrize(("chosen", "expected"), [({}, "1"), ({"OMP_NUM_THREADS": "2"}, "None")])
def test_blas_gets_one_thread_unless_the_user_chose(chosen, expected):
    program = (
        "import os, sys; from dynamic_ekf_slam import cli; assert 'numpy' not in sys.modules; "
        "cli.main(['run', 'nothing', '--out', 'x']); print(os.environ.get('OPENBLAS_NUM_THREADS'))"
    )
    environment = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS")} | chosen
    done = subprocess.run(
        [sys.executable, "-c", program], env=environment, capture_output=True, text=True, cwd=ROOT
    )
    assert done.stdout.strip() == expected


def test_every_public_name_loads():
    assert all(
        getattr(dynamic_ekf_slam, name).__name__ == name for name in dynamic_ekf_slam.__all__
    )
