"""What is learnt about a lidar, and the parameters that limit its beams."""

from dataclasses import replace

import numpy as np
import pytest
from floors import HALL, box, cells, drive, occupied, slalom, straight, worst
from helpers import estimate

pytestmark = pytest.mark.parametrize("seed", [0, 1])


def weave(seed, duration=8, **faults):
    return estimate(drive(seed, duration, slalom, lambda t: HALL, **faults))


def test_nothing_is_found_wrong_with_a_sound_lidar(seed):
    result = weave(seed, sweep=0.1)
    assert result.sensors == {"laser": {}} and not result.warnings
    assert worst(result.estimates, slalom) < 0.06


def test_a_sweep_that_runs_against_the_order_of_the_beams_is_learnt(seed):
    result = weave(seed, sweep=-0.1)
    assert result.sensors["laser"] == {"sensor_sweep_time": pytest.approx(-0.1, abs=0.02)}
    assert worst(result.estimates, slalom) < 0.08


def test_a_lidar_that_is_mounted_backwards_is_reported(seed):
    result = weave(seed, 12, facing=np.pi)
    assert result.estimates[-1].tracking == "lost" and "mount" in result.warnings[0]


def test_the_robots_own_posts_are_neither_mapped_nor_tracked(seed):
    def walls(t):
        place, yaw = slalom(t)
        posts = 0.25 + 0.2j, 0.25 - 0.2j, -0.35 + 0.2j, -0.35 - 0.2j
        return [*HALL, *(box(place + z * np.exp(1j * yaw), 0.04 + 0.04j, yaw) for z in posts)]

    result = estimate(drive(seed, 8, slalom, walls))
    assert not occupied(result.grid, 3, 9 + 4j) and worst(result.estimates, slalom) < 0.06
    assert not any(each.objects for each in result.estimates)


def grid_of(seed, walls, **parameters):
    return estimate(drive(seed, 3, straight(0.4), lambda t: walls), **parameters).grid


def test_nearer_returns_than_laser_min_range_are_ignored(seed):
    walls, near = [*HALL, box(0.6 + 1j, 0.6 + 0.4j)], (0.6 + 1j, 1 + 0.8j)
    assert occupied(grid_of(seed, walls), *near) > 10
    grid = grid_of(seed, walls, laser_min_range=1.8, laser_clear_range=5.0)
    assert not occupied(grid, *near) and occupied(grid, -5, 0.3 + 2j) > 25
    # Such a beam says nothing, so it does not clear what lies behind either.
    assert (cells(grid, 0.6 + 1.35j, 0.2 + 0.1j) == -1).all()


def test_farther_returns_than_laser_max_range_count_as_none(seed):
    far = 13, 0.4 + 6j
    assert occupied(grid_of(seed, HALL), *far) > 20
    grid = grid_of(seed, HALL, laser_max_range=8.0)
    assert not occupied(grid, *far) and occupied(grid, -5, 0.3 + 2j) > 25
    assert not (cells(grid, 4, 1 + 1j) == 0).any()


@pytest.mark.parametrize("sectors", ["150:210,60:120", "150:-150, -300:-240"])
def test_the_sectors_of_laser_ignore_are_in_the_lidars_own_frame(seed, sectors):
    events = drive(seed, 3, straight(0.4), lambda t: HALL, facing=np.pi / 2)
    events[1::2] = [replace(scan, mount=(0, 0, np.pi / 2)) for scan in events[1::2]]
    grid = estimate(events, laser_ignore=sectors).grid
    # The lidar faces left, so those are the robot's right and its rear.
    assert not occupied(grid, 0.6 - 5j, 2 + 0.4j) and not occupied(grid, -5, 0.4 + 2j)
    assert not (cells(grid, -3, 1 + 1j) == 0).any()
    assert occupied(grid, 0.6 + 7j, 2 + 0.4j) > 20 and occupied(grid, 13, 0.4 + 6j) > 20


def test_a_standing_lidars_beams_without_a_return_clear_as_far_as_laser_clear_range(seed):
    open_ahead = [[4 + 3j, -3 + 3j, -3 - 3j, 4 - 3j]]
    events = drive(seed, 3, straight(0.0), lambda t: open_ahead)
    near, far = (2, 1 + 0.6j), (4.7, 1 + 0.6j)
    assert not (cells(estimate(events).grid, *near) == 0).any()
    grid = estimate(events, laser_clear_range=4.0).grid
    assert (cells(grid, *near) == 0).mean() > 0.9 and not (cells(grid, *far) == 0).any()
    assert not occupied(grid, 4, 5 + 4j)


def test_a_late_stamp_that_is_stated_in_sensor_delay_is_corrected_for(seed):
    events = drive(seed, 8, slalom, lambda t: HALL, late=0.15, rate=50)
    result = estimate(events, sensor_parameters="laser: sensor_delay=0.15")
    assert worst(result.estimates, slalom) < 0.06 and not result.warnings
