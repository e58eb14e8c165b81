"""Wrong detections do no harm, and the filter never locks itself out."""

import numpy as np
import pytest
from helpers import POSTS, arc, drive, errors, estimate, poses, positions

from dynamic_ekf_slam import Odometry, Slam
from dynamic_ekf_slam.maths.geometry import between, compose
from dynamic_ekf_slam.pipeline.result import feed
from dynamic_ekf_slam.sim.scenes import simulate
from dynamic_ekf_slam.state.gaussian import Gaussian


def map_error(result, truth):
    mapped = positions(result.landmarks)
    return max(abs(mapped[name] - point) for name, point in truth.items())


def ego_error(estimates):
    return max(np.hypot(*(e.pose - arc(e.t))[:2]) for e in estimates)


@pytest.mark.parametrize("seed", range(2))
def test_a_tenth_of_the_ids_may_be_wrong(seed):
    scores = errors(simulate("loop", seed, wrong_ids=0.1))
    assert scores["map_shape_rms"] < 0.06 and scores["ego_nees"] < 4


def test_without_the_defence_they_wreck_the_map():
    assert (
        errors(simulate("loop", wrong_ids=0.1, duration=40), reject_outliers=False)["map_shape_rms"]
        > 0.5
    )


def test_a_wrongly_started_landmark_is_started_anew():
    result = estimate(drive(lambda t: POSTS | ({"3": 4 - 7j} if t == 0 else {}), 5.0, seed=0))
    assert map_error(result, POSTS) < 0.1 and result.dropped["landmark_evicted"] == 1


@pytest.mark.parametrize("speed", [0.2, 1.0, 5.0])
def test_a_landmark_that_begins_to_move_leaves_the_map_unbent(speed):
    result = estimate(
        drive(lambda t: POSTS | {"cart": 5 + 1j * speed * max(t - 4, 0)}, 12.0, seed=0)
    )
    # One that creeps seems to rest now and then, and is mapped anew each time.
    assert result.dropped["landmark_evicted"] and (speed < 1 or "cart" not in result.landmarks.ids)
    assert map_error(result, POSTS) < 0.1 and ego_error(result.estimates) < 0.12


def test_it_returns_once_it_has_come_to_rest():
    result = estimate(
        drive(lambda t: POSTS | {"cart": 5 + 1j * np.clip(t - 3, 0, 3)}, 10.0, seed=0)
    )
    assert map_error(result, {"cart": 5 + 3j}) < 0.1


@pytest.mark.parametrize("slip", [(1.5, -1.0, 0.0), (0.0, 0.0, 0.6), (2.0, 0.0, 2.0)])
@pytest.mark.parametrize("one_at_a_time", [False, True])
def test_landmarks_overrule_odometry_that_has_slipped(slip, one_at_a_time):
    def world(t):
        name = str(round(10 * t) % 3)
        return {name: POSTS[name]} if one_at_a_time and t > 2 else POSTS

    events = drive(world, 12.0, seed=0)
    for sample in (e for e in events if isinstance(e, Odometry) and e.t > 5):
        sample.x, sample.y, sample.yaw = compose(
            compose(arc(5), slip), between(arc(5), arc(sample.t))
        )
    result = estimate(events)
    assert ego_error(result.estimates[-20:]) < 0.25 and map_error(result, POSTS) < 0.25


def test_a_loop_closes_although_the_filter_is_overconfident():
    recording = simulate("ring", landmarks=300, odometry_variance=(0.004, 1e-3), sensor_range=25)
    for event in recording.events:
        if isinstance(event, Odometry):
            event.covariance = event.covariance / 50
        else:
            event.covariances = event.covariances / 4
    result = estimate(recording)
    # The last scan is where scan 60 was, so once the loop has closed they are off alike.
    off = poses(result)[:, 1:3] - recording.truth.ego.values[:, :2]
    assert np.hypot(*(off[-1] - off[60])) < 0.2 < 0.8 < np.hypot(*(off[580] - off[60]))
    assert len(result.landmarks.ids) >= 297


def test_a_numerical_failure_leaves_the_last_good_state(monkeypatch):
    slam, events = Slam(), drive(lambda t: POSTS, 4.0)
    for event in events[:40]:
        feed(slam, event)
    tidy = Gaussian.tidy

    def spoil(state):
        rows = state.rows(["1"])
        state._covariance[rows, rows] = -1.0
        monkeypatch.setattr(Gaussian, "tidy", tidy)

    monkeypatch.setattr(Gaussian, "tidy", spoil)
    estimates = [each for event in events[40:] for each in feed(slam, event)]
    assert slam.dropped == {"numerical": 1} and len(estimates) == 21
    assert ego_error(estimates) < 1e-6


@pytest.mark.parametrize("moves", [{"a": 3j}, {"a": 3j, "b": -3.0}])
def test_landmarks_that_moved_while_out_of_view_do_not_bend_the_map(moves):
    """The posts were mapped later, so by age alone they could not speak against them."""
    first = {"a": 4 + 4j, "b": 6 - 3j, "c": -5j}

    def world(t):
        moved = {name: first[name] + move for name, move in moves.items()}
        return first if t < 1 else POSTS | (moved if t > 6 else {})

    result = estimate(drive(world, 14.0, seed=0))
    assert map_error(result, POSTS) < 0.25 and ego_error(result.estimates) < 0.15
    assert map_error(result, {name: first[name] + move for name, move in moves.items()}) < 0.2
