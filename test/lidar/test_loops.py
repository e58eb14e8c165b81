"""Closing a lidar's long loop, and finding the robot among places that look alike."""

import numpy as np
import pytest
from helpers import estimate, poses
from rooms import tour

from dynamic_ekf_slam import Slam
from dynamic_ekf_slam.estimator.recording import Recording
from dynamic_ekf_slam.pipeline.result import run

RADIUS, SPEED = 14.0, 1.5
LAP = 2 * np.pi * RADIUS / SPEED


def box(centre, side=0.5):
    return centre + 0.5 * side * np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j, 1 + 1j])


def round_the_ring(t):
    place = 1j * RADIUS * (1 - np.exp(1j * SPEED * t / RADIUS))
    return place.real, place.imag, SPEED * t / RADIUS


def ring():
    """A round corridor that is furnished only about the start. Elsewhere its smooth walls say
    nothing of the way along it, so the odometry's error stays.
    """
    rng, turns = np.random.default_rng(0), np.exp(1j * np.linspace(0, 2 * np.pi, 121))
    walls = [1j * RADIUS + (RADIUS + side) * turns for side in (-1.5, 1.5)]
    for k, way in enumerate(np.arange(-1, 9, 1.5) + rng.uniform(-0.5, 0.5, 7)):
        place = 1j * RADIUS - 1j * (RADIUS + 1.2 * (-1) ** k) * np.exp(1j * way / RADIUS)
        walls.append(box(place, rng.uniform(0.3, 0.7)))
    return walls


def gaps(rows, path):
    return np.array([np.hypot(*(row[1:3] - path(row[0])[:2])) for row in rows])


def test_a_long_loop_is_closed_after_metres_of_drift():
    walls = ring()
    result = estimate(tour(LAP + 8, round_the_ring, lambda t: walls))
    online = gaps(poses(result), round_the_ring)
    assert online.max() > 1.5 and online[-10:].max() < 0.1
    assert gaps(result.path, round_the_ring).max() < online.max() / 2


def bays():
    """A corridor with a like bay every 6 m. Only the two at its far end hold anything."""
    bay = np.array([1.2j, 2 + 1.2j, 2 + 3j, 4.5 + 3j, 4.5 + 1.2j])
    side = np.concatenate([x + bay for x in range(-6, 54, 6)])
    outline = [*side, 54 + 1.2j, 54 - 1.2j, -6 - 1.2j, side[0]]
    return [outline, box(44.8 + 1.8j, 0.9), box(46.5 - 0.9j), box(51.5 + 2j, 0.9)]


@pytest.fixture(scope="module")
def map_of_bays():
    walls, slam = bays(), Slam()
    run(slam, Recording(tour(34, lambda t: (SPEED * t, 0, 0), lambda t: walls)))
    return slam.map()


@pytest.mark.parametrize("start, localization", [(10.0, True), (19.0, False), (26.5, True)])
def test_among_like_bays_there_is_no_pose_until_it_is_the_right_one(
    map_of_bays, start, localization
):
    def path(t):
        return start + SPEED * t, -0.2, 0.0

    walls = bays()
    events = tour((51 - start) / SPEED, path, lambda t: walls)
    result = estimate(events, map_of_bays, localization=localization)
    rows = poses(result)
    assert len(rows) > 10 and gaps(rows, path).max() < 0.3
    assert result.estimates[-1].tracking == "good"
