"""A run that maps nothing more holds on to nothing more."""

import gc
from types import FunctionType, ModuleType

import numpy as np
import pytest

from dynamic_ekf_slam import Config, Odometry, Scan, Slam

SCANS = 1000


def objects_held(slam):
    seen, waiting = set(), [slam]
    while waiting:
        each = waiting.pop()
        if id(each) not in seen and not isinstance(each, type | ModuleType | FunctionType):
            seen.add(id(each))
            waiting += gc.get_referents(each)
    return len(seen)


def posts_in_view(step, speed, rng):
    """Two rows of posts with heights, along a road."""
    t, x = step / 10, speed * step / 10
    numbers = np.arange(int(x), int(x) + 5)
    points = np.column_stack([numbers - x + 1, 3 * (-1) ** numbers, np.full(5, 1.5)])
    scan = Scan(t, None, list(map(str, numbers)), points + rng.normal(0, 0.02, (5, 3)))
    return Odometry(t, x, 0.0, 0.0), scan


@pytest.mark.parametrize(
    ("speed", "parameters"),
    [(0.0, {"motion": "fixed"}), (0.0, {"motion": "free"}), (10.0, {"max_landmarks": 50})],
)
def test_memory_stays_flat(speed, parameters):
    slam, rng = Slam(Config(sensor_noise=0.02, **parameters)), np.random.default_rng(0)
    held = []
    for step in range(2 * SCANS):
        odometry, scan = posts_in_view(step, speed, rng)
        slam.add_odometry(odometry)
        slam.add_scan(scan)
        if step % 50 == 0:
            held.append(objects_held(slam))
    first, second = np.reshape(held, (2, -1)).max(axis=1)
    assert second - first < SCANS
    heights = slam.map().heights
    assert heights.keys() == set(slam.landmarks().ids)
    assert list(heights.values()) == pytest.approx([1.5] * len(heights), abs=0.1)
