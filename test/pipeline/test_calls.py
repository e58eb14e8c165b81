"""The library as a newcomer calls it: it works, or it says once what is wrong."""

import copy
import pickle
import warnings
from datetime import datetime

import numpy as np
import pytest

from dynamic_ekf_slam import (
    Box,
    Config,
    ConfigError,
    InputError,
    Odometry,
    Position,
    Scan,
    Slam,
    load_map,
    save_map,
)
from dynamic_ekf_slam.errors import DropWarning, InputWarning

POLES = np.array([[7.0, 3.0], [9.0, -1.5], [4.0, -4.0], [12.0, 5.0]])
NOISE = np.array([[0.02, 0.004], [0.004, 0.01]])


def fed(reading, count=8):
    """The robot drives along x at 0.5 m/s. `reading(t, poles)` has the poles as it sees them."""
    slam, estimates = Slam(), []
    for t in 0.25 * np.arange(count):
        estimates += slam.add_odometry(Odometry(t, t / 2, 0.0, 0.0))
        estimates += slam.add_scan(reading(t, POLES - (t / 2, 0)))
    return slam, estimates + slam.finish()


def raised(points):
    return np.column_stack([points, np.full(len(points), 1.7)])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "short",
    [
        lambda t, p: Scan(t, positions=p, covariances=NOISE),
        lambda t, p: Scan(t, None, None, p.tolist(), [NOISE], boxes=None, classes=None),
        lambda t, p: Scan(t, None, [None] * 4, p.ravel(), NOISE, kinds=[None] * 4, source=None),
        lambda t, p: Scan(t, positions=p[:, :, None], covariances=[NOISE.ravel()] * 4),
        lambda t, p: Scan(t, positions=raised(p), covariances=[np.pad(NOISE, (0, 1))] * 4),
        lambda t, p: Scan(t, positions=p, covariances=NOISE, sensor_position=(0, 0, 0.4)),
    ],
)
def test_a_short_form_means_what_the_long_one_does(short):
    full = fed(lambda t, p: Scan(t, [""] * 4, [""] * 4, p, np.array([NOISE] * 4)))[0].landmarks()
    slam, _ = fed(short)
    assert not slam.dropped and len(full.ids) == 4
    assert slam.landmarks().covariances == pytest.approx(full.covariances)


def test_a_third_column_is_the_height_and_object_ids_may_be_left_out():
    names = dict.fromkeys("abcd").keys()
    marks = fed(lambda t, p: Scan(t, feature_ids=names, positions=raised(p)))[0].landmarks()
    assert marks.ids == list("abcd") and marks.heights == pytest.approx([1.7] * 4)


@pytest.mark.parametrize(
    "box",
    [
        lambda x, y: Box("van", (x, y)),
        lambda x, y: Box("van", (x, y, None), None),
        lambda x, y: Box("van", np.array([x, y]), (4.0, 2.0), NOISE),
    ],
)
def test_boxes_need_no_points_no_yaw_and_no_height(box):
    slam, estimates = fed(lambda t, p: Scan(t, boxes=[box(*p[0])]))
    (van,) = estimates[-1].objects
    assert not slam.dropped and not van.heading_known
    assert van.state[:2] == pytest.approx(POLES[0], abs=0.05)


@pytest.mark.parametrize(
    ("reading", "reason", "words"),
    [
        (lambda t, p: Scan(t, positions=p.T), "malformed", r"positions of shape \(2, 4\)"),
        (lambda t, p: Scan(t, positions=[[1, 2], [3]]), "malformed", "not an array of numbers"),
        (lambda t, p: Scan(t, p), "unequal_lengths", "0 positions and 4 object_ids"),
        (lambda t, p: Scan(t, None, ["a"], p), "unequal_lengths", "4 positions and 1 feature_ids"),
        (lambda t, p: Scan(t, None, None, p, 0.1), "unequal_lengths", r"not \(4, 2, 2\)"),
        (lambda t, p: Scan(t, positions=p, scores=[1, 2]), "unequal_lengths", "2 scores"),
        (lambda t, p: Scan(t, positions=p[:1], kinds=["pole"]), "bad_kind", "'pole', not one of"),
        (lambda t, p: Scan(t, None, [0.5], p[:1]), "bad_id", "not text"),
        (lambda t, p: Scan(t, boxes=Box("", (1, 2, 0))), "malformed", "'Box' .* not iterable"),
        (lambda t, p: Scan(t, boxes=[Box("", (1, 2, 0, 1))]), "malformed", "pose has 4 numbers"),
        (lambda t, p: Scan(t, boxes=[(1, 2, 0)]), "malformed", "box that cannot be read"),
        (lambda t, p: Scan(t, positions=p, sensor_position=None), "malformed", "wrong type"),
        (lambda t, p: Scan(datetime(2024, 5, 6), positions=p), "malformed", "datetime"),
        (lambda t, p: Position(None, 1.0, 2.0), "malformed", "seconds"),
    ],
)
def test_a_malformed_call_is_counted_each_time_and_explained_once(reading, reason, words):
    with pytest.warns(DropWarning, match=words) as said:
        slam, _ = fed(reading)
    assert len(said) == 1 and slam.dropped == {reason: 8}


def test_malformed_odometry_is_dropped_too():
    with pytest.warns(DropWarning, match="Odometry"):
        assert (slam := Slam()).add_odometry(Odometry(0.0, (1.0, 2.0), None, 0.0)) == []
    assert slam.dropped == {"malformed": 1}


def hall(t, beams, mount=0.0):
    """A lidar's returns from the walls of a hall of 14 × 10 m, in no order."""
    rng, x = np.random.default_rng(round(4 * t)), t / 2 + mount
    angles = rng.permutation(np.linspace(-2.3, 2.3, beams))
    along = np.where(np.cos(angles) > 0, 11 - x, -3 - x) / np.cos(angles)
    ranges = np.minimum(along, 5 / abs(np.sin(angles))) + rng.normal(0, 0.02, beams)
    return np.column_stack([mount + ranges * np.cos(angles), ranges * np.sin(angles)])


@pytest.mark.parametrize(
    ("beams", "mount", "kind"), [(90, 0.0, ""), (540, 0.4, "unknown"), (2400, 0.0, "landmark")]
)
def test_a_raw_laser_scan_is_named_and_spoils_nothing(beams, mount, kind):
    def reading(t, poles):
        points = np.vstack([poles[:1], hall(t, beams, mount)])
        return Scan(t, None, ["tag"] + [""] * beams, points, kinds=[""] + [kind] * beams)

    with pytest.warns(DropWarning, match="raw laser scan.*LaserScan"):
        slam, _ = fed(reading)
    assert slam.dropped == {"raw_scan": 8} and not slam.warnings()
    assert slam.landmarks().ids == ["tag"]


def test_many_things_in_rows_or_scattered_are_no_raw_scan():
    rng, along = np.random.default_rng(2), np.arange(-40, 40, 0.8)
    fences = np.concatenate([np.column_stack([along, 0 * along + y]) for y in (-2.0, 3.0)])
    for points in (fences, rng.uniform(-6, 6, (240, 2)), rng.uniform(-1, 1, (200, 2)) + 3):
        (slam := Slam()).add_scan(Scan(0.0, positions=points))
        assert not slam.dropped


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Config(max_dealy=0.2), "did you mean 'max_delay'"),
        (lambda: Config({"max_delay": 0.2}), "by name"),
        (lambda: Slam({"max_delay": 0.2}), "takes a Config"),
        (lambda: Slam(Slam().map()), "takes a Config and then a map"),
        (lambda: Slam(prior_map="hall.slam"), "load_map"),
        (lambda: Slam(prior_map=Slam().landmarks()), r"Slam.map\(\)"),
        (lambda: Slam(Config(map_file="hall.slam", localization=True)), "prior_map=load_map"),
    ],
)
def test_a_wrong_start_names_the_right_one(call, words):
    with pytest.raises(ConfigError, match=words):
        call()


def test_a_config_can_still_be_copied_and_pickled():
    config = Config(max_delay=0.3)
    assert copy.deepcopy(config) == pickle.loads(pickle.dumps(config)) == config


def test_a_map_under_a_misleading_name_or_one_that_is_not_opened_gets_a_word(tmp_path):
    saved = fed(lambda t, p: Scan(t, None, list("abcd"), p))[0].map()
    for name in ("hall.CSV", "hall.yaml"):
        with pytest.warns(InputWarning, match="map export"):
            save_map(tmp_path / name, saved)
        assert load_map(tmp_path / name).landmarks().ids == list("abcd")
    with pytest.raises(InputError, match="a path and then"):
        save_map(saved, tmp_path / "hall.slam")
    config = Config(map_file=str(tmp_path / "hall.slam"))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        Slam(config)
        save_map(config.map_file, saved)
        Slam(config, saved)
    with pytest.warns(InputWarning, match="load_map"):
        Slam(config)
