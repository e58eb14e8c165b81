"""Late, early, swapped, repeated and looping input gives the punctual result."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import POSTS, arc, car, estimate, poses, view

from dynamic_ekf_slam import Odometry, Scan, Slam
from dynamic_ekf_slam.pipeline.result import feed


def turning(t):
    return arc(t, 1.0, 1.0)


def streams(start=100.0, duration=4.0, rear_offset=0.05):
    """50 Hz odometry, and two sensors at 10 Hz between its stamps."""
    rng, events = np.random.default_rng(0), []
    for k in range(round(50 * duration) + 1):
        events.append(Odometry(round(start + k / 50, 6), *turning(k / 50)))
    for k in range(round(10 * duration) - 1):
        for source, offset in (("front", 0.0), ("rear", rear_offset)):
            t = k / 10 + 0.007 + offset
            world = POSTS if source == "front" else car("car", 5 + 1j * t)
            events.append(view(round(start + t, 6), turning(t), world, rng, source=source))
    return sorted(events, key=lambda event: event.t)


def delayed(events, delay):
    return sorted(events, key=lambda event: event.t + delay(event))


def source(event):
    return getattr(event, "source", "odom")


def assert_punctual(events, dropped=None, reference=None):
    result, punctual = estimate(events), estimate(reference or streams())
    assert result.dropped == (dropped or {})
    assert poses(result) == pytest.approx(poses(punctual), abs=1e-9)
    assert (np.diff(poses(result)[:, 0]) > 0).all()


def test_odometry_is_interpolated_to_each_stamp():
    events = [view(t, turning(t), {}) for t in (0.013, 0.26, 0.9)]
    result = estimate([Odometry(0, *turning(0)), Odometry(1, *turning(1)), *events])
    for t, *pose in poses(result):
        assert pose == pytest.approx(turning(t))


@pytest.mark.parametrize(
    "delays",
    [{"front": 0.2, "rear": 0.2}, {"odom": 0.3}, {"front": 0.03, "rear": 0.25}, {"front": 0.4}],
)
def test_delays(delays):
    assert_punctual(delayed(streams(), lambda event: delays.get(source(event), 0.0)))


@pytest.mark.parametrize("seed", range(5))
def test_neighbours_swapped_in_every_stream(seed):
    rng = np.random.default_rng(seed)
    lag = {"odom": 0.03, "front": 0.11, "rear": 0.11}
    assert_punctual(delayed(streams(), lambda event: lag[source(event)] * (rng.random() < 0.2)))


def test_messages_sent_twice():
    events = streams()
    assert_punctual([event for event in events for _ in range(2)], {"duplicate": len(events)})


def test_two_topics_with_one_stamp_are_one_scan():
    events = streams(rear_offset=0.0)
    assert_punctual(delayed(events, lambda e: 0.1 * (source(e) == "front")), reference=events)
    assert len(estimate(events).estimates) == 39


def test_two_sensors_may_see_one_landmark_at_one_stamp():
    once = [Odometry(0, 0, 0, 0), view(0.0, arc(0), POSTS, source="left")]
    twice = estimate([*once, replace(once[1], source="right")], self_calibration=False)
    assert len(twice.estimates) == 1 and not twice.dropped
    assert twice.landmarks.covariances == pytest.approx(
        estimate(once, self_calibration=False).landmarks.covariances / 2, abs=1e-5
    )


def test_a_scan_that_is_too_old_is_counted():
    events = streams()
    straggler = next(event for event in events if event.t > 101 and isinstance(event, Scan))
    others = [event for event in events if event is not straggler]
    assert_punctual(delayed(events, lambda e: 1.5 * (e is straggler)), {"too_old": 1}, others)


def test_a_steady_stream_is_not_held_back():
    slam, waits = Slam(), []
    for event in streams():
        waits += [event.t - each.t for each in feed(slam, event)]
    assert max(waits[20:]) < 0.021


@pytest.mark.parametrize("stamp", [0.0, 50.0, 1.7e9])
def test_one_stray_stamp_resets_nothing(stamp):
    events = streams()
    events.insert(150, Odometry(stamp, 0, 0, 0))
    assert_punctual(events, {"stray_stamp": 1})


def test_a_real_gap_in_the_odometry_is_bridged():
    events = [Odometry(t, t, 0, 0) for t in (0, 1, 10, 20, 21)] + [view(21.0, (21, 0, 0), POSTS)]
    assert poses(estimate(events))[-1] == pytest.approx([21, 21, 0, 0])


def test_a_looping_bag_resets_once_despite_a_stray():
    lap, slam = streams(duration=10.0), Slam()
    for event in lap:
        feed(slam, event)
    strays = [Odometry(110.1, *turning(10.1)), view(110.1, turning(10.1), POSTS, source="front")]
    events = [*lap[:2], *strays, *lap[2:]]
    again = [(e.t, *e.pose) for event in events for e in feed(slam, event) if e.t < 110]
    assert slam.resets == 1
    assert again == pytest.approx(poses(estimate(lap)), abs=1e-9)


@pytest.mark.parametrize("fault", ["twice", "swapped", "two strays"])
def test_a_loop_is_recognised_through_other_faults(fault):
    lap = streams(duration=6.0)
    again = {
        "twice": [event for event in lap for _ in range(2)],
        "swapped": delayed(
            lap, lambda e: 0.03 * (round(50 * e.t) % 2 if source(e) == "odom" else 0)
        ),
        "two strays": [*lap[:20], Odometry(106.1, 0, 0, 0), Odometry(106.12, 0, 0, 0), *lap[20:]],
    }[fault]
    result = estimate(lap + again)
    assert result.dropped["time_reset"] == 1 and len(result.estimates) == 2 * len(
        estimate(lap).estimates
    )


def test_jitter_and_a_stray_sensor_add_no_lasting_delay():
    rng, slam, waits = np.random.default_rng(0), Slam(), []
    odometry = [Odometry(t, *arc(t)) for t in np.arange(0, 12, 0.02) + rng.uniform(0, 0.004, 600)]
    scans = [
        view(t, arc(t), POSTS) for t in np.arange(0.1, 11, 0.1) + rng.uniform(-0.02, 0.02, 109)
    ]
    events = sorted(odometry + scans, key=lambda event: event.t)
    events.insert(30, view(1e6, arc(0), POSTS, source="elsewhere"))
    for event in events:
        waits += [event.t - each.t for each in feed(slam, event)]
    assert np.median(waits[60:]) < 0.025
