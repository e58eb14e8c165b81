"""Positions from outside, and robots without odometry."""

import cmath
import math
from dataclasses import replace

import numpy as np
import pytest
from helpers import POSTS, arc, car, drive, estimate, history, poses, positions, rows
from rooms import lap, tour

from dynamic_ekf_slam import (
    Config,
    ConfigError,
    GeoPosition,
    InputError,
    Odometry,
    Position,
    Slam,
    load_map,
    read_input,
    save_map,
)
from dynamic_ekf_slam.cli import main
from dynamic_ekf_slam.estimator.recording import Recording
from dynamic_ekf_slam.formats.bags.bag import write_bag
from dynamic_ekf_slam.maps.geodesy import to_globe, to_map
from dynamic_ekf_slam.pipeline.result import run

SHIFT, TURN, DATUM = 3e5 + 6e6j, cmath.rect(1.0, 2.2), (-33.9, 151.2)
ANTENNA = 0.8 + 0.3j


def true_place(t, mount=0j, shift=SHIFT):
    x, y, yaw = arc(t)
    return shift + TURN * (complex(x, y) + cmath.rect(1.0, yaw) * mount)


def with_fixes(fix, duration=20.0, seed=0):
    """A drive among posts, with `fix(t, noise)` at every other scan."""
    rng, events = np.random.default_rng(seed), []
    for k, event in enumerate(drive(lambda t: POSTS, duration, 0.25, seed=seed)):
        events.append(event)
        if k % 4 == 1 and (given := fix(event.t, complex(*rng.normal(0, 0.1, 2)))):
            events.append(given)
    return events


def surveyed(t, noise, variance=0.04):
    place = true_place(t, ANTENNA) + noise
    return Position(t, place.real, place.imag, variance * np.eye(2), mount=(0.8, 0.3))


def satellite(t, noise):
    place = true_place(t, ANTENNA, 0j) + noise
    degrees = to_globe(DATUM, place.real, place.imag)
    return GeoPosition(t, *degrees, 0.04 * np.eye(2), mount=(0.8, 0.3))


def errors_after(result, start, shift=SHIFT):
    late = [each for each in result.estimates if each.t >= start]
    return np.array([abs(complex(*e.pose[:2]) - true_place(e.t, shift=shift)) for e in late])


def test_the_heading_is_found_by_driving_and_the_map_is_georeferenced():
    result = estimate(with_fixes(surveyed))
    assert result.estimates[2].tracking == "unsure" and result.estimates[2].covariance[2, 2] > 0.1
    assert result.estimates[-1].tracking == "good" and errors_after(result, 8).max() < 0.25
    found = positions(result.landmarks)
    assert max(abs(found[name] - SHIFT - TURN * POSTS[name]) for name in POSTS) < 0.4


def test_a_reflection_and_an_outage_do_not_move_the_robot():
    def fix(t, noise):
        return None if 14 < t < 19 else surveyed(t, noise + 9 * (10 < t < 12))

    result = estimate(with_fixes(fix, 24.0))
    assert errors_after(result, 8).max() < 0.3 and result.dropped["position_outlier"] == 3


def on_a_bend(fix, seed, speed=3.0, duration=90):
    """Drifting odometry, and `fix(t, place, noise)` each second. The errors and their σ."""
    rng, slam, estimates = np.random.default_rng(seed), Slam(), []
    times = np.arange(10 * duration) / 10
    yaws = 0.8 * np.sin(times / 6)
    true = np.cumsum(0.1 * speed * np.exp(1j * (yaws + 2)))
    yaws += np.cumsum(rng.normal(0, 0.015 * math.sqrt(0.1 * speed), len(times)))
    own = np.cumsum(0.1 * speed * np.exp(1j * yaws))
    for k, t in enumerate(times.tolist()):
        estimates += slam.add_odometry(Odometry(t, own[k].real, own[k].imag, yaws[k]))
        if k % 10 == 0 and (place := fix(t, true[k], complex(*rng.normal(0, 0.2, 2)))):
            estimates += slam.add_position(Position(t, place.real, place.imag, 0.04 * np.eye(2)))
    errors = [abs(complex(*each.pose[:2]) - np.interp(each.t, times, true)) for each in estimates]
    return np.array(errors), np.sqrt([each.covariance[:2, :2].trace() for each in estimates])


@pytest.mark.parametrize("seed", range(5))
def test_a_fast_robot_stays_with_positions_whose_errors_are_white(seed):
    errors, _ = on_a_bend(lambda t, place, noise: place + noise, seed)
    assert np.sqrt(np.mean(errors[20:] ** 2)) < 0.5


@pytest.mark.parametrize("seed", range(5))
def test_the_large_correction_after_an_outage_does_not_spoil_the_heading(seed):
    errors, _ = on_a_bend(lambda t, place, noise: None if 20 < t < 60 else place + noise / 4, seed)
    assert errors[-28:].max() < 0.5


@pytest.mark.parametrize("seed", range(3))
def test_the_covariance_covers_a_long_reflection(seed):
    errors, stds = on_a_bend(lambda t, place, noise: place + noise / 4 + 30j * (30 < t < 55), seed)
    assert (errors < 3 * stds)[10:].all() and errors[-1] < 10


def test_an_error_that_lasts_is_not_averaged_away():
    last = estimate(with_fixes(lambda t, noise: surveyed(t, noise + 1, 1.0))).estimates[-1]
    assert 0.5 < math.sqrt(last.covariance[0, 0]) < 1.5


def test_a_pose_with_a_heading_places_the_map_at_once():
    def fix(t, noise):
        return replace(surveyed(t, 0j), yaw=arc(t)[2] + 2.2)

    assert errors_after(estimate(with_fixes(fix, 2.0)), 0.2).max() < 0.1


def test_a_degree_is_as_long_as_on_the_ellipsoid():
    assert to_map((45.0, 7.0), 45.01, 7.0) == pytest.approx((0, 1111.32), abs=0.01)
    assert to_map((45.0, 7.0), 45.0, 7.01)[0] == pytest.approx(788.47, abs=0.01)


def test_a_saved_map_keeps_its_datum_and_fixes_find_the_robot_in_it(tmp_path):
    slam = Slam(Config(datum="-33.9 151.2"))
    run(slam, Recording(with_fixes(satellite)))
    save_map(tmp_path / "site.slam", slam.map())
    saved = load_map(tmp_path / "site.slam")
    assert saved.datum == Slam(prior_map=saved).datum == DATUM
    blind = [e for e in with_fixes(satellite, seed=1) if isinstance(e, (Odometry, GeoPosition))]
    assert 0 < errors_after(estimate(blind, saved, localization=True), 10, 0j).max() < 0.5
    with pytest.raises(ConfigError, match="datum"):
        Slam(Config(datum="10 20"), saved)


@pytest.mark.parametrize(
    ("position", "reason"),
    [
        (GeoPosition(0.0, 0.0, 0.0), "no_fix"),
        (GeoPosition(0.0, math.nan, 8.0), "no_fix"),
        (Position(0.0, math.inf, 1.0), "non_finite"),
        (Position(0.0, 1.0, 1.0, -np.eye(2)), "bad_covariance"),
        (Position(0.0, 1.0, 1.0, np.ones(5)), "bad_position"),
    ],
)
def test_a_bad_position_is_counted(position, reason):
    slam = Slam()
    assert slam.add_position(position) == [] and slam.dropped == {reason: 1} and not slam.datum


@pytest.mark.parametrize(("fix", "topic"), [(satellite, "fix"), (surveyed, "external_pose")])
def test_a_bag_gives_what_the_library_gives(tmp_path, fix, topic):
    events = with_fixes(fix, 6.0)
    if topic == "external_pose":
        events = [replace(e, mount=(0, 0)) if isinstance(e, Position) else e for e in events]
    write_bag(tmp_path / "bag", Recording(events), "mcap", False)
    assert not read_input(tmp_path / "bag").positions
    taken = estimate(read_input(tmp_path / "bag", topics={topic: topic}))
    assert np.allclose(poses(taken), poses(estimate(events)), rtol=0, atol=1e-4)


def test_a_log_of_latitudes_alone(tmp_path):
    (log := tmp_path / "boat").mkdir()
    fixes = [satellite(t / 2, 0j) for t in range(30)]
    lines = [f"{each.t},{each.latitude},{each.longitude},0.04,0.04" for each in fixes]
    (log / "positions.csv").write_text("\n".join(["t,latitude,longitude,var_x,var_y", *lines]))
    with pytest.raises(InputError, match="set motion to free"):
        read_input(log)
    flags = "--set", "motion=free", "--set", "datum=-33.9 151.2", "--no-plot"
    assert not main(["run", str(log), "--out", str(tmp_path / "out"), *flags])
    last = rows(tmp_path / "out/ego.csv")[-1]
    assert abs(complex(float(last["x"]), float(last["y"])) - true_place(14.5, ANTENNA, 0j)) < 0.4
    assert math.cos(float(last["yaw"]) - arc(14.5)[2] - 2.2) > 0.95


@pytest.mark.parametrize("mount", [-0.5, 0.5])
@pytest.mark.parametrize("std", [0.02, 0.3])
def test_with_positions_alone_it_heads_along_its_course(mount, std):
    rng, events = np.random.default_rng(3), []
    for t in np.arange(0, 40, 0.2).tolist():
        place = true_place(t, mount) + complex(*rng.normal(0, std / 3, 2))
        events.append(Position(t, place.real, place.imag, std**2 * np.eye(2), mount=(mount, 0)))
    t, *_, yaw = poses(estimate(events, motion="free"))[40:].T
    assert np.cos(yaw - 0.1 * t - 2.2).min() > 0.8


def without_odometry(events):
    return [each for each in events if not isinstance(each, Odometry)]


def test_a_free_sensor_follows_landmarks():
    result = estimate(without_odometry(drive(lambda t: POSTS, 6.0, seed=0)), motion="free")
    assert result.estimates[-1].pose == pytest.approx(arc(6.0), abs=0.12)


def test_a_free_sensor_follows_its_laser():
    last = estimate(without_odometry(tour(5.0, step=0.1)), motion="free").estimates[-1]
    assert last.pose[:2] == pytest.approx(lap(last.t)[:2], abs=0.1)


def test_a_fixed_sensor_is_a_plain_tracker():
    events = drive(lambda t: car("van", 5j + 3 * t), 3.0, path=lambda t: (0, 0, 0), seed=0)
    result = estimate(without_odometry(events), motion="fixed")
    assert not poses(result)[:, 1:].any() and result.estimates[-1].tracking == "good"
    assert history(result, "van")[-1][1].state[3:5] == pytest.approx((3, 0), abs=0.2)


def test_a_heading_beside_latitudes_is_not_taken_for_a_yaw_in_silence(tmp_path):
    (tmp_path / "positions.csv").write_text("time,lat,lon,heading [deg]\n1,59.3,18.1,270\n")
    with pytest.warns(UserWarning, match="compass"):
        read_input(tmp_path, config=Config(motion="free"))
