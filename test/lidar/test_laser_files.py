"""Laser scans from logs and bags, and the grid's files."""

import gzip
from dataclasses import replace

import numpy as np
import pytest
import yaml
from helpers import ROOT, estimate, poses, rows
from matplotlib.image import imread
from rooms import ANGLES, WALLS, lap, ranges, tour

from dynamic_ekf_slam import Config, LaserScan, read_input
from dynamic_ekf_slam.cli import main
from dynamic_ekf_slam.estimator.drops import Drops
from dynamic_ekf_slam.estimator.recording import Recording
from dynamic_ekf_slam.evaluation.scores import shape_error
from dynamic_ekf_slam.formats.bags.bag import _make, write_bag
from dynamic_ekf_slam.messages.decoding import View, decode_laser_scan
from dynamic_ekf_slam.messages.encoding import InputEncoder
from dynamic_ekf_slam.messages.mounts import Mount
from dynamic_ekf_slam.ros.nav2_parameters import merged_parameters


def row(kind, t):
    seen = " ".join(f"{r:.3f}" for r in ranges(lap(t), WALLS, np.radians(np.arange(-90, 91))))
    pose = " ".join(map(str, lap(t)))
    if kind == "FLASER":
        return f"FLASER 181 {seen} {pose} {pose} {100 + t} host {t}\n"
    start = "ROBOTLASER1 0 -1.5708 3.1416 0.0174533 30 0.01 0 181"
    return f"{start} {seen} 0 {pose} {pose} 0 0 0 0 0 {100 + t} host {t}\n"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_a_carmen_log_may_have_been_saved_on_windows(tmp_path, encoding):
    (tmp_path / "log").write_text(row("FLASER", 0) + row("FLASER", 1), encoding, newline="\r\n")
    assert [scan.t for scan in read_input(tmp_path / "log").laser_scans] == [100, 101]


@pytest.mark.parametrize(("kind", "opener"), [("FLASER", open), ("ROBOTLASER1", gzip.open)])
def test_a_carmen_log_gives_a_path_and_a_grid_for_nav2(tmp_path, kind, opener, capsys):
    with opener(tmp_path / "log", "wt") as log:
        log.writelines(
            ["# comment\n", *(row(kind, 0.25 * k) for k in range(16)), f"{kind} 181 1.0"]
        )
    site, out = tmp_path / "site.slam", tmp_path / "out"
    flags = ["--out", str(out), "--save-map", str(site), *["--no-plot"] * (kind != "FLASER")]
    assert main(["run", str(tmp_path / "log"), *flags]) == 0
    assert "line 18" in capsys.readouterr().err
    last = rows(out / "path.csv")[-1]
    assert [float(last[k]) for k in "txy"] == pytest.approx([103.75, *lap(3.75)[:2]], abs=0.05)

    assert main(["map", "export", str(site), "--out", str(tmp_path / "nav/site.yaml")]) == 0
    about = yaml.safe_load((tmp_path / "nav/site.yaml").read_text())
    image = imread(tmp_path / "nav" / about["image"])
    assert np.array_equal(image, imread(out / "grid.pgm")) and set(np.unique(image)) == {
        0,
        205,
        254,
    }
    column, up = ((np.array([4, 2]) - about["origin"][:2]) / about["resolution"]).astype(int)
    assert image[::-1][up, column - 1 : column + 2].min() == 0
    assert (
        main(
            [
                "map",
                "merge",
                str(site),
                str(ROOT / "test/fixtures/map_v1.slam"),
                "--out",
                str(tmp_path / "m"),
            ]
        )
        == 2
    )


def test_a_bag_with_one_lidar_needs_no_flag(tmp_path):
    events = [replace(e, mount=(0.2, 0.1, 0.3)) if isinstance(e, LaserScan) else e for e in tour(2)]
    write_bag(tmp_path / "bag", Recording(events), "mcap", False)
    assert poses(estimate(read_input(tmp_path / "bag"))) == pytest.approx(
        poses(estimate(events)), abs=5e-3
    )


def test_a_lidar_that_is_upside_down_is_righted_and_one_on_its_side_is_refused():
    ((_, _, message),) = InputEncoder(_make).messages([LaserScan(1.0, np.ones(240), ANGLES)], False)
    upside_down, on_its_side = (
        View(1.0, "scan", "", Mount.of((0.2, 0, 0.3, x, 0, 0, w)), np.zeros(3), Config(), Drops())
        for x, w in ((1, 0), (1, 1))
    )
    scan = decode_laser_scan(message, upside_down)
    assert np.exp(1j * scan.angles) == pytest.approx(np.exp(-1j * ANGLES), abs=1e-6)
    assert decode_laser_scan(message, on_its_side) is None
    assert on_its_side.drops.counts == {"bad_laser_scan": 1}


def test_our_settings_are_laid_over_nav2s(tmp_path):
    layer = {"obstacle_layer": {"scan": {"topic": "/scan"}}, "robot_radius": 0.3}
    base = {"global_costmap": {"global_costmap": {"ros__parameters": layer}}}
    (tmp_path / "base.yaml").write_text(yaml.safe_dump(base))
    text = merged_parameters(
        tmp_path / "base.yaml", ROOT / "config/nav2.yaml", "robot1", "front", "odom"
    )
    costmap = yaml.safe_load(text)["global_costmap"]["global_costmap"]["ros__parameters"]
    assert (
        costmap["robot_radius"] == 0.3
        and costmap["obstacle_layer"]["scan"]["topic"] == "/robot1/front"
    )
    assert costmap["object_layer"]["map_topic"] == "/robot1/dynamic_ekf_slam/object_grid"


def test_the_first_loops_of_a_real_building(data):
    recording = read_input(data / "laser/intel.clf")
    recording.events = recording.events[:500]
    path, reference = (
        estimate(recording).path,
        np.loadtxt(data / "laser/intel_gmapping.csv", delimiter=",", skiprows=1),
    )
    places = np.column_stack(
        [np.interp(path[:, 0], reference[:, 0], each) for each in reference.T[1:3]]
    )
    assert shape_error(path[:, 1:3], places) < 0.15
