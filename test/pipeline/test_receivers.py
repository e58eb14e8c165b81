"""A receiver is one witness: it may be late, frozen, misplaced or askew, and so may the wheels."""

import cmath
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import POSTS, arc, drive, estimate, positions
from mower import FIELD, mow
from rooms import lap, tour
from yard import misleading

from dynamic_ekf_slam import Config, GeoPosition, Odometry, Position, Slam
from dynamic_ekf_slam.estimator.drops import Drops
from dynamic_ekf_slam.estimator.recording import Recording
from dynamic_ekf_slam.maps.geodesy import to_globe, to_map
from dynamic_ekf_slam.messages.decoding import View
from dynamic_ekf_slam.messages.fixes import decode_fix
from dynamic_ekf_slam.messages.mounts import CENTRED
from dynamic_ekf_slam.pipeline.result import run as run_through

SEEDS = pytest.mark.parametrize("seed", range(2))


@SEEDS
def test_a_sound_receiver_is_followed_without_a_word(seed):
    run = mow(20, seed)
    assert run.errors[run.times > 3].max() < 0.1 and set(run.tracking[run.times > 3]) == {"good"}
    assert not run.warnings and not run.slam.dropped


@SEEDS
def test_a_receivers_own_delay_is_corrected_for(seed):
    def route(t):
        return min(0.8 * t, 2.5), 0.25 * np.sin(0.6 * t)

    def late(tick):
        tick.place += tick.path[max(tick.k - 3, 0)] - tick.path[-1]

    def worst(**parameters):
        run = mow(15, seed, route=route, receive=late, **parameters)
        return run.errors[run.times > 5].max()

    assert worst(sensor_parameters="rtk: sensor_delay=0.3") < 0.15
    assert worst(sensor_delay=0.3) > 0.5  # the plain parameter is the detectors'


@pytest.mark.parametrize("std", [0.02, 0.6])
def test_a_fix_that_repeats_while_the_robot_drives_is_dropped(std):
    held = []

    def hang(tick):
        if 12 < tick.t < 26:
            held.append(tick.place)
            tick.place = held[0]

    run = mow(32, 1, receive=hang, std=std)
    assert run.slam.dropped["frozen_frame"] >= len(held) - 2 and not misleading(run)
    assert "dead_reckoning" in run.tracking and run.tracking[-1] == "good"
    assert run.errors[-1] < 4 * std


def test_a_fix_that_repeats_while_the_robot_stands_is_used():
    def coarse(tick):
        tick.place = tick.path[-1]

    run = mow(16, 0, route=lambda t: (0.8 * (t < 8), 0.0), receive=coarse)
    assert not run.slam.dropped and run.tracking[-1] == "good"


@pytest.mark.parametrize("away", [8.0, 400j, -7e4, 4e6j])
@pytest.mark.parametrize("count", [1, 3])
def test_first_fixes_from_elsewhere_are_taken_back(away, count):
    def remembered(tick):
        tick.place += away * (tick.k < 4 * count)

    run = mow(20, count, receive=remembered)
    assert run.errors[run.times > 12].max() < 0.12 and run.tracking[-1] == "good"


def test_a_given_datum_is_never_taken_back():
    slam = Slam(Config(datum="10 20"))
    for t in range(8):
        slam.add_position(GeoPosition(t, FIELD[0] + 1e-6 * t, FIELD[1]))
    assert slam.datum == (10, 20) and slam.dropped == {"out_of_range": 8}


@pytest.mark.parametrize("askew", [0.5, -np.pi / 2, np.pi])
def test_a_heading_that_is_askew_gives_way_to_the_path_and_is_named(askew):
    def two_antennas(tick):
        tick.yaw = tick.pose[2] + askew

    run = mow(25, 2, receive=two_antennas)
    assert run.errors[run.times > 15].max() < 0.12 and run.yaw_error < 0.08
    assert "sensor_offset_yaw of 'rtk'" in run.warnings


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("seconds", [2, 7])
def test_wheels_that_spin_are_overruled_and_the_receiver_is_not_blamed(seed, seconds):
    def stuck(tick):
        tick.claimed = 0.3, 0.0
        tick.true = (0.0, 0.0) if 0 < tick.t - 12 < seconds else tick.claimed

    run = mow(26 + seconds, seed, move=stuck, std=0.012)
    assert run.errors[run.times > 3].max() < 0.2 and not misleading(run)
    assert run.slam.dropped["odometry_overruled"] and run.tracking[-1] == "good"
    assert run.slam.dropped.get("position_outlier", 0) < 5
    assert seconds < 3 or "the wheels disagree with 'rtk'" in run.warnings["unsure"]


@SEEDS
def test_a_reflection_is_put_down_to_the_receiver_and_named(seed):
    def reflected(tick):
        tick.place += (2 - 3j) * (15 < tick.t < 20)

    run = mow(28, seed, receive=reflected)
    assert run.errors[run.times > 3].max() < 0.3 and run.tracking[-1] == "good"
    assert "'rtk' disagrees with the wheels" in run.warnings["unsure"]


@pytest.mark.parametrize(("offset", "word"), [(2.2, "ahead of"), (-4.0, "behind")])
def test_a_receiver_on_another_clock_is_named(offset, word):
    def on_utc(tick):
        tick.stamp += offset

    assert word in mow(12, 0, receive=on_utc).warnings["clock of 'rtk'"]


@pytest.mark.parametrize(
    ("status", "kind", "variance", "stated"),
    [(-2, 2, 0.3, 0.3), (0, 0, -1.0, None), (2, 3, -1.0, None), (1, 1, np.nan, None)],
)
def test_a_fix_is_used_whatever_its_driver_leaves_blank(status, kind, variance, stated):
    message = SimpleNamespace(
        status=SimpleNamespace(status=status),
        latitude=FIELD[0],
        longitude=FIELD[1],
        position_covariance_type=kind,
        position_covariance=np.diag([variance] * 3).ravel(),
    )
    fix = decode_fix(message, View(5.0, "fix", "", CENTRED, np.zeros(3), Config(), Drops()))
    assert (fix.covariance if fix.covariance is None else fix.covariance[1, 1]) == stated
    slam = Slam(Config(motion="free"))
    assert slam.add_position(fix) + slam.finish() and not slam.dropped


def with_fixes(events, path, turn, shift=0j, until=np.inf):
    """A fix follows each odometry sample. Also returns the true place at any time."""
    rng, result = np.random.default_rng(4), []

    def true(t):
        return shift + complex(*path(t)[:2]) * cmath.rect(1.0, turn)

    for event in events:
        result.append(event)
        if isinstance(event, Odometry) and event.t < until:
            place = true(event.t) + complex(*rng.normal(0, 0.05, 2))
            degrees = to_globe(FIELD, place.real, place.imag)
            result.append(GeoPosition(event.t, *degrees, 0.01 * np.eye(2)))
    return result, true


def mapped(events):
    slam = Slam(Config(datum="-37.8 175.3"))
    run_through(slam, Recording(events))
    return slam.map()


def wheels_alone(seconds):
    return [Odometry(t, *arc(t)) for t in np.arange(0, seconds, 0.25).tolist()]


@pytest.mark.parametrize("localization", [False, True])
def test_a_map_with_only_a_datum_does_not_hold_a_robot_that_starts_elsewhere(localization):
    saved = mapped(with_fixes(wheels_alone(8), arc, 0.4)[0])
    events, true = with_fixes(wheels_alone(10), arc, -2.5, 80 - 30j)
    late = estimate(events, saved, localization=localization).estimates[16:]
    assert max(abs(complex(*each.pose[:2]) - true(each.t)) for each in late) < 0.4


def test_a_map_saved_before_the_heading_was_known_is_not_trusted_against_the_fixes():
    saved = mapped(with_fixes(tour(9.0), lap, 2.6, until=0.1)[0])
    events, true = with_fixes(tour(14.0), lap, 2.6)
    late = [each for each in estimate(events, saved).estimates if each.t > 7]
    off = [abs(complex(*each.pose[:2]) - true(each.t)) for each in late]
    assert max(off) < 0.5 or all(each.tracking != "good" for each in late)


def test_landmarks_follow_a_datum_that_is_taken_back():
    events, _ = with_fixes(drive(lambda t: POSTS, 12.0, 0.25, seed=1), arc, 1.0)
    events[1] = replace(events[1], latitude=12.0)
    slam = Slam()
    found = positions(run_through(slam, Recording(events)).landmarks)
    origin = complex(*to_map(FIELD, *slam.datum))
    assert max(abs(origin + found[n] - POSTS[n] * cmath.exp(1j)) for n in POSTS) < 0.5


@pytest.mark.parametrize("sensor", ["posts", "receiver"])
def test_without_odometry_it_outlasts_a_clock_that_is_set_by_decades(sensor):
    events = drive(lambda t: POSTS, 14.0, 0.25, seed=2)[1::2]
    if sensor == "receiver":
        events = [Position(e.t, *arc(e.t)[:2], 0.01 * np.eye(2)) for e in events]
    events = [replace(each, t=each.t + 1.2e9 * (each.t > 5)) for each in events]
    estimates = estimate(events, motion="free").estimates
    assert min(np.linalg.eigvalsh(each.covariance)[0] for each in estimates) > -1e-9
    assert estimates[-1].pose[:2] == pytest.approx(arc(14.0)[:2], abs=0.4)
