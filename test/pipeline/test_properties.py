"""Arbitrary mixes of good, late, repeated and corrupt input leave a sound state."""

import math
from copy import deepcopy

import numpy as np
import pytest
from helpers import POSTS, car, drive
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from dynamic_ekf_slam import Box, Config, Odometry, Slam
from dynamic_ekf_slam.pipeline.result import feed

pytestmark = pytest.mark.filterwarnings("ignore::dynamic_ekf_slam.errors.DropWarning")

GOOD = drive(
    lambda t: POSTS | car("car", 5 + 1j * t, t) | {("dot", "0"): -3j * t}, 3.0, 0.2, seed=0
)
NUMBERS = st.sampled_from([math.nan, math.inf, -1e256, 1e11, 1e3, -40.0, -1.0, 0.0, 1e-12, 1e-300])
NUMBERS |= st.floats(-20, 20)
IDS = st.sampled_from(["", "0", "1", "car", "dot", "x" * 300])
FAULT = st.tuples(
    st.integers(0, len(GOOD) - 1),
    st.sampled_from(["lose", "repeat", "move", "stamp", "value", "noise", "id", "box", "scale"]),
    st.integers(0, len(GOOD) - 1),
    NUMBERS,
    IDS,
)


def corrupt(event, kind, index, number, name):
    if kind == "stamp":
        event.t = number
    elif isinstance(event, Odometry):
        if kind == "noise":
            event.covariance = np.diag([number, 1.0, abs(number)])
        else:
            setattr(event, ("x", "y", "yaw")[index % 3], number)
    elif kind == "value":
        event.positions.flat[index % event.positions.size] = number
    elif kind == "noise":
        event.covariances[index % len(event.covariances)] = np.diag([number, number])
    elif kind == "scale":
        with np.errstate(all="ignore"):
            event.positions *= number
    elif kind == "id":
        (event.object_ids, event.feature_ids)[index % 2][index % len(event.object_ids)] = name
    else:
        event.boxes = [*event.boxes, Box(name, (number, 1.0, float(index)), (4.0, 2.0, 1.0))]


def faulty(faults):
    events = deepcopy(GOOD)
    for place, kind, index, number, name in faults:
        place %= len(events)
        if kind in ("lose", "repeat", "move"):
            event = deepcopy(events[place]) if kind == "repeat" else events.pop(place)
            events[index:index] = [] if kind == "lose" else [event]
        else:
            corrupt(events[place], kind, index, number, name)
    return events


def assert_sound(mean, covariance):
    assert np.isfinite(mean).all() and np.isfinite(covariance).all()
    scale = 1 + abs(covariance).max()
    assert abs(covariance - covariance.T).max() <= 1e-9 * scale
    assert np.linalg.eigvalsh(covariance)[0] >= -1e-6 * scale


@pytest.mark.parametrize(
    ("estimator", "examples"),
    [("ekf", 100), ("paper_ekf", 60), ("dynaslam2", 15), ("vdo", 8), ("slammot", 8)],
)
def test_the_state_stays_finite_symmetric_and_positive(estimator, examples):
    @settings(
        max_examples=examples,
        derandomize=True,
        deadline=None,
        database=None,
        phases=[Phase.generate],  # shrinking a failure takes minutes
        suppress_health_check=list(HealthCheck),
    )
    @given(st.lists(FAULT, min_size=1, max_size=25))
    def check(faults):
        slam, newest = Slam(Config(estimator=estimator)), (0, -math.inf)
        steps_back = 0
        for event in [*faulty(faults), None]:
            for each in slam.finish() if event is None else feed(slam, event):
                steps_back += (slam.resets, each.t) <= newest
                assert steps_back <= slam.dropped.get("clock_stepped", 0)
                newest = slam.resets, each.t
                assert_sound(each.pose, each.covariance)
                for tracked in each.objects:
                    assert_sound(tracked.state, tracked.covariance)
                    assert np.isfinite(tracked.features).all()
            if fix := slam.current():
                assert_sound(fix.pose, fix.covariance)
        for block in slam.map().blocks:
            if block.keys:
                assert_sound(block.mean, block.covariance)

    check()
