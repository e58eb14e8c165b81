"""A reading is dropped as an artefact only on good evidence, and the verdict can be taken back."""

import numpy as np
import pytest
from rover import TAGS, ride
from yard import ghosts, misleading, patrol, poles, rounded_square

from dynamic_ekf_slam import LaserScan, Odometry, Slam


@pytest.mark.parametrize(
    ("near", "creep", "named"), [(0.9, 0.02, True), (1.3, 0.03, False), (2.6, 0.07, True)]
)
def test_poles_beside_a_parked_robot_overrule_wheels_that_creep(near, creep, named):
    others = poles(5)
    world = np.append(others[abs(others) > 4], near * np.exp([1.4j, -1.2j, 2.9j]))

    def move(tick):
        tick.true = rounded_square(tick.t - 25)
        tick.claimed = tick.true[0] + creep, tick.true[1]

    def see(tick):
        rows = np.flatnonzero((abs(tick.seen) < 3.2) | (tick.t > 25))
        tick.seen, tick.ids = tick.seen[rows], named and [tick.ids[row] for row in rows]

    run = patrol(30, 5, world=world, move=move, see=see, named=named, sensor_noise=0.05)
    assert "own_part" not in run.slam.dropped and not misleading(run)
    assert run.errors.max() < 0.15


@pytest.mark.parametrize("place", [0.4 - 0.2j, -2.4 + 0.3j])
def test_a_part_of_the_robot_is_dropped_at_any_distance(place):
    def see(tick):
        tick.seen = np.append(tick.seen, place + complex(*tick.rng.normal(0, 0.005, 2)))

    run = patrol(20, 1, see=see)
    assert run.slam.dropped["own_part"] > 100 and run.errors.max() < 0.2


def test_a_part_that_has_been_taken_off_is_forgotten():
    counts = {}

    def see(tick):
        counts[tick.k] = tick.slam.dropped.get("own_part", 0)
        if tick.t < 5 or tick.k == 100:
            tick.seen = np.append(tick.seen, 0.5 + 0.3j)

    patrol(11, 2, see=see)
    assert counts[60] > 10 and counts[109] == counts[60]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("reported", [5.5, 40.0])
def test_tags_that_were_first_seen_at_a_greatest_range_are_taken_back(seed, reported):
    def saturate(tick):
        ranges = abs(tick.seen)
        tick.seen = np.where(ranges > 5.5, reported * tick.seen / ranges, tick.seen)

    run = ride(saturate, 27, seed)
    assert run.slam.dropped["no_reading"] and len(run.ids) > len(TAGS) / 2
    assert run.map_error < 0.4


def test_a_blank_reading_at_a_greatest_range_leaves_no_ghost():
    def see(tick):
        tick.seen = np.append(tick.seen, 25 * np.exp(1j * tick.rng.uniform(-3, 3, 2)))

    run = patrol(8, 3, see=see)
    assert run.slam.dropped["no_reading"] > 100 and not ghosts(run)


@pytest.mark.parametrize("wrong", [{"range_max": "far"}, {"range_min": None}, {"mount": "top"}])
def test_a_scan_with_a_field_of_the_wrong_type_is_counted(wrong):
    slam = Slam()
    slam.add_odometry(Odometry(0.0, 0.0, 0.0, 0.0))
    scan = LaserScan(0.0, np.full(90, 2.0), np.linspace(-1.5, 1.5, 90), **wrong)
    assert slam.add_laser_scan(scan) + slam.finish() == [] and sum(slam.dropped.values()) == 1
