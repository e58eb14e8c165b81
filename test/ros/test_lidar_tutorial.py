"""The commands of docs/tutorials/lidar.md, as the page has them."""

import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest
from ament_index_python.packages import get_packages_with_prefixes
from helpers import ROOT, rows

from dynamic_ekf_slam import load_map
from dynamic_ekf_slam.cli import main

PAGE = (ROOT / "docs/tutorials/lidar.md").read_text(encoding="utf-8")
MAPPING, LOCALISING, DEMO, LIVE, NAVIGATING = (
    [shlex.split(line) for line in "".join(re.findall(r"```sh\n(.*?)```", step, re.S)).splitlines()]
    for step in PAGE.split("\n## ")[1:]
)
HEADLESS = {k: v for k, v in os.environ.items() if k not in ("DISPLAY", "WAYLAND_DISPLAY")}
needs_ros2 = pytest.mark.skipif(not shutil.which("ros2"), reason="ros2 is not installed")


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """The page's first two steps have been run in the current folder."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("tutorial"))
        for command in MAPPING + LOCALISING:
            assert command[:2] == ["./run", "dynamic-ekf-slam"] and main(command[2:]) == 0
        yield folder / "results"


def output_of(command):
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, env=HEADLESS)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


@contextmanager
def in_a_terminal(command):
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, start_new_session=True) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGINT)


def test_the_recording_is_mapped_and_the_robot_finds_itself(results):
    assert all((results / "floor" / name).exists() for name in ("map.png", "grid.yaml", "grid.pgm"))
    assert "person" in {row["class_id"] for row in rows(results / "floor/objects.csv")}
    assert [row["state"] for row in rows(results / "again/tracking.csv")] == ["lost", "good"]


def test_the_demo_plays_it_to_the_node(results):
    (command,) = DEMO
    assert command[:2] == ["./run", "demo"]
    said = output_of([sys.executable, "-m", "dynamic_ekf_slam.ros.replay.demo", *command[2:]])
    assert "no odometry" not in said and (results / "live/grid.pgm").exists()
    live, offline = (
        json.loads((results / f / "summary.json").read_text()) for f in ("live", "floor")
    )
    assert live["scans"] > 0.9 * offline["scans"]


@pytest.fixture(scope="module")
def office(results):
    launch, replay, save = LIVE
    with in_a_terminal(launch):
        output_of(replay)
        assert "success=True" in output_of(save)
    return results / "office.slam"


@needs_ros2
def test_the_node_saves_the_map(office):
    assert load_map(office).submaps


@needs_ros2
@pytest.mark.skipif(
    "nav2_bringup" not in get_packages_with_prefixes(), reason="Nav2 is not installed"
)
def test_nav2_plans_in_it(office):
    launch, replay, goal = NAVIGATING
    with in_a_terminal(launch), in_a_terminal(replay) as drive:
        while "SUCCEEDED" not in (answer := output_of(goal)):  # until Nav2 is active
            assert drive.poll() is None, answer
