"""Saving, loading, carrying on, and localising."""

import json
import os
import resource
import signal
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from helpers import POSTS, ROOT, arc, drive, estimate, positions

from dynamic_ekf_slam import Config, ConfigError, InputError, Slam, load_map, save_map
from dynamic_ekf_slam.estimator.recording import Recording
from dynamic_ekf_slam.maths.geometry import between
from dynamic_ekf_slam.pipeline.result import feed, run
from dynamic_ekf_slam.sim.scenes import simulate

VERSION_1 = ROOT / "test/fixtures/map_v1.slam"


def mapped(recording, **parameters):
    run(
        slam := Slam(Config(**parameters)),
        Recording(recording) if isinstance(recording, list) else recording,
    )
    return slam.map()


def second_visit(world=lambda t: POSTS):
    """Odometry that starts at zero, though the robot starts 20 s along its old path."""
    events = drive(world, 5.0, path=lambda t: arc(t + 20), seed=5)
    for sample in events[::2]:
        sample.x, sample.y, sample.yaw = between(arc(20), arc(sample.t + 20))
    return events


@pytest.mark.parametrize("estimator", ["ekf", "paper_ekf", "dynaslam2"])
def test_a_saved_map_is_whole(tmp_path, estimator):
    original = mapped(simulate("road", landmarks=120), estimator=estimator)
    save_map(tmp_path / "map", original)
    before, after = original.landmarks(), load_map(tmp_path / "map").landmarks()
    assert before.ids == after.ids and len(after.ids) == 120
    assert np.array_equal(before.positions, after.positions)
    assert before.covariances == pytest.approx(after.covariances, rel=1e-12)


def test_the_file_is_linear_in_the_map(tmp_path):
    for count in (200, 800):
        save_map(tmp_path / str(count), mapped(simulate("road", landmarks=count)))
    assert (tmp_path / "800").stat().st_size < 4.5 * (tmp_path / "200").stat().st_size


def test_version_1_still_opens():
    landmarks = load_map(VERSION_1).landmarks()
    expected = np.loadtxt(VERSION_1.with_suffix(".csv"), delimiter=",", skiprows=1)
    order = np.argsort(list(map(int, landmarks.ids)))
    assert landmarks.positions[order] == pytest.approx(expected[:, 1:3], abs=1e-9)
    assert landmarks.covariances[order].reshape(-1, 4)[:, [0, 1, 3]] == pytest.approx(
        expected[:, 3:]
    )


@pytest.mark.parametrize("localization", [False, True])
@pytest.mark.parametrize("estimator", ["ekf", "paper_ekf", "paper_graph", "dynaslam2", "batch"])
def test_the_robot_finds_itself_and_carries_on(estimator, localization):
    prior = mapped(drive(lambda t: POSTS, seed=0))
    events = second_visit(lambda t: POSTS | {"new": 3 + 3j})
    result = estimate(events, prior, estimator=estimator, localization=localization)
    assert len(result.estimates) == 51
    assert max(abs(each.pose - arc(each.t + 20)).max() for each in result.estimates) < 0.15
    after, before = positions(result.landmarks), positions(prior.landmarks())
    if localization:
        assert after == before and result.dropped == {"not_in_map": 51}
    else:
        assert after.keys() == {*POSTS, "new"} and abs(after["new"] - (3 + 3j)) < 0.1


def test_it_finds_itself_from_one_landmark_at_a_time_and_despite_a_wrong_id():
    prior = mapped(drive(lambda t: POSTS, seed=0))
    one = estimate(second_visit(lambda t: {(name := str(int(t))): POSTS[name]}), prior)
    assert one.dropped == {"not_localised": 10}
    wrong = estimate(second_visit(lambda t: POSTS | {"0": POSTS["4"]}), prior, localization=True)
    for result in (one, wrong):
        assert result.estimates[-1].pose == pytest.approx(arc(25), abs=0.15)


def test_it_finds_itself_at_the_far_end_of_a_large_map(tmp_path):
    recording = simulate("road", landmarks=400)
    save_map(tmp_path / "map", mapped(recording))
    prior = load_map(tmp_path / "map")
    result = estimate(recording.events[200:400], prior)
    assert not result.dropped and len(result.landmarks.ids) == 400
    after = positions(result.landmarks)
    std = prior.landmarks().covariances.trace(axis1=1, axis2=2).max() ** 0.5
    assert max(abs(after[name] - p) for name, p in positions(prior.landmarks()).items()) < std / 4


@pytest.mark.parametrize("estimator", ["ekf", "paper_ekf", "paper_graph", "vdo"])
def test_an_initial_pose_is_taken_at_any_time(estimator):
    slam = Slam(Config(estimator=estimator), mapped(drive(lambda t: POSTS, seed=0)))
    events = second_visit(lambda t: {"0": POSTS["0"]} if t < 2 else POSTS)
    slam.add_odometry(events[0])
    assert slam.current() is None
    slam.set_pose(arc(20), 0.01 * np.eye(3))
    assert slam.current().pose == pytest.approx(arc(20))
    for event in events[1:60]:
        feed(slam, event)
    slam.set_pose(arc(23.2), np.diag([0.25, 0.25, 0.07]))
    estimates = [each for event in events[60:] for each in feed(slam, event)]
    assert estimates[-1].pose == pytest.approx(arc(25), abs=0.1)
    assert "not_localised" not in slam.dropped


def test_localisation_needs_a_map():
    with pytest.raises(ConfigError, match="map_file"):
        Slam(Config(localization=True))


def rewritten(path, change):
    with zipfile.ZipFile(VERSION_1) as old, zipfile.ZipFile(path, "w") as new:
        header = json.loads(old.read("map.json"))
        change(header)
        new.writestr("map.json", json.dumps(header))
        new.writestr("numbers.f64", old.read("numbers.f64"))
    return path


def test_a_newer_file_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"version 99, newer .* upgrade"):
        load_map(rewritten(tmp_path / "map", lambda header: header.update(version=99)))


@pytest.mark.parametrize(
    "change",
    [
        lambda header: header.pop("blocks"),
        lambda header: header["blocks"].pop(),
        lambda header: header["blocks"][1].update(parent=5),
        lambda header: header["blocks"][1]["given"].__setitem__(3, "nobody"),
        lambda header: header["blocks"][1]["keys"].__setitem__(0, None),
    ],
)
def test_an_inconsistent_file_is_refused(tmp_path, change):
    with pytest.raises(InputError, match="damaged"):
        load_map(rewritten(tmp_path / "map", change))


def test_a_damaged_file_is_refused_or_unharmed(tmp_path):
    whole, rng, path = VERSION_1.read_bytes(), np.random.default_rng(0), tmp_path / "map"
    expected, refused = load_map(VERSION_1).landmarks().positions, 0
    for place in [
        *range(60),
        *range(len(whole) - 200, len(whole)),
        *rng.integers(len(whole), size=40),
    ]:
        for damaged in (
            whole[:place],
            whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :],
        ):
            path.write_bytes(damaged)
            try:
                assert np.array_equal(load_map(path).landmarks().positions, expected)
            except InputError:
                refused += 1
    assert refused > 400


@pytest.mark.parametrize("killed", [False, True])
def test_a_full_disk_or_a_kill_during_a_save_leaves_the_old_file(tmp_path, killed):
    """A limit on file size fails the write halfway: by a signal, or as a full disk does."""
    path = tmp_path / "map"
    path.write_bytes(VERSION_1.read_bytes())
    program = (
        "import signal, sys; from dynamic_ekf_slam import load_map, save_map; "
        f"signal.signal(signal.SIGXFSZ, signal.{'SIG_DFL' if killed else 'SIG_IGN'}); "
        "save_map(sys.argv[1], load_map(sys.argv[1]))"
    )

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))

    done = subprocess.run(
        [sys.executable, "-Bc", program, path], cwd=ROOT, preexec_fn=limit, capture_output=True
    )
    assert done.returncode == (-signal.SIGXFSZ if killed else 1)
    assert path.read_bytes() == VERSION_1.read_bytes()
    assert killed or os.listdir(tmp_path) == ["map"]
