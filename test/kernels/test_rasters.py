"""Marking, clearing and casting rays in a grid, against NumPy."""

import numpy as np
import pytest
from builds import NOT_FINITE, NOTHING, both_builds, scattered

kernel = both_builds("rasters")

SHAPE = 20, 30


def is_inside(places):
    return (places.real >= 0) & (places.real < 30) & (places.imag >= 0) & (places.imag < 20)


def cells_of(places):
    places, mask = places[is_inside(places)], np.zeros(SHAPE, bool)
    mask[places.imag.astype(int), places.real.astype(int)] = True
    return mask


def grid(rng):
    """Odds over the whole range of their type, and stamps of which some are 7."""
    return rng.integers(-128, 128, SHAPE, np.int8), rng.integers(0, 8, SHAPE, np.uint8)


def cast(kernel, cells, sensor, rays, reach=25.0, depth=2.0):
    ranges = np.empty(len(rays))
    kernel.cast(cells, sensor, rays, reach, depth, ranges)
    return ranges


def test_a_cell_is_marked_once_for_a_stamp_and_saturates(kernel):
    rng = np.random.default_rng(0)
    (odds, stamps), ends = grid(rng), scattered(rng, 600, -3, 33)
    is_new = cells_of(ends) & (stamps != 7)
    expected = np.where(is_new, np.minimum(odds.astype(int) + 40, 120), odds)
    expected_stamps = np.where(is_new, 7, stamps)
    kernel.mark(odds, stamps, 7, ends, 40, 120)
    assert np.array_equal(odds, expected)
    assert np.array_equal(stamps, expected_stamps)


@pytest.mark.parametrize("sensor", [12.3 + 7.6j, -40.2 + 9.1j, 45.7 + 70.4j])
def test_rays_clear_each_cell_once_from_inside_the_grid_or_outside(kernel, sensor):
    rng = np.random.default_rng(1)
    (odds, stamps), ends = grid(rng), np.r_[scattered(rng, 30, -10, 40), sensor + 900, sensor - 5j]
    steps = [ray / abs(ray) * np.arange(abs(ray)) for ray in ends - sensor]
    is_new = cells_of(sensor + np.concatenate(steps)) & (stamps != 7)
    expected = np.where(is_new, np.maximum(odds.astype(int) - 40, -120), odds)
    expected_stamps = np.where(is_new, 7, stamps)
    kernel.clear(odds, stamps, 7, sensor, ends, 40, -120)
    assert is_new.sum() > 50
    assert np.array_equal(odds, expected)
    assert np.array_equal(stamps, expected_stamps)


def test_a_cast_ray_ends_in_the_middle_of_the_first_wall(kernel):
    cells, bearings = np.zeros(SHAPE, np.int8), np.linspace(-0.5, 0.5, 21)
    cells[:, [15, 20]] = 1
    ranges = cast(kernel, cells, 3.2 + 10j, np.exp(1j * bearings))
    assert ranges == pytest.approx(12.3 / np.cos(bearings), abs=0.25)


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ("....#...", 4.25),
        ("....########", 4.75),
        (".??.#...", 4.25),
        (".???#...", -1),
        ("........", -1),
        ("..........#", -1),
    ],
)
def test_a_cast_ray_heeds_the_depth_unknown_cells_and_the_reach(kernel, row, expected):
    cells = np.array([["?.#".index(cell) - 1 for cell in row]], np.int8)
    assert cast(kernel, cells, 0.5j, np.ones(1, complex), reach=9.0).tolist() == [expected]


def test_what_is_empty_or_not_finite_touches_no_cell(kernel):
    odds, stamps, places = np.ones(SHAPE, np.int8), np.zeros(SHAPE, np.uint8), np.array([5 + 5j])
    for ends in NOTHING, NOT_FINITE, np.array([1e30j]):
        kernel.mark(odds, stamps, 7, ends, 1, 100)
        kernel.clear(odds, stamps, 7, 3 + 3j, ends, 1, -100)
    kernel.mark(odds[:0], stamps[:0], 7, places, 1, 100)
    kernel.clear(odds[:0], stamps[:0], 7, 0j, places, 1, -100)
    kernel.clear(odds, stamps, 7, 5 + 5j, places, 1, -100)
    for bad in NOT_FINITE:
        kernel.clear(odds, stamps, 7, bad, places, 1, -100)
        assert cast(kernel, odds, bad, places) == -1
    assert (odds == 1).all()
    assert not stamps.any()
    assert (cast(kernel, odds, 3 + 3j, NOT_FINITE) == -1).all()
    assert cast(kernel, odds[:0], 0j, places) == -1
    for limit in np.nan, np.inf:
        assert cast(kernel, 0 * odds, 0j, places, limit, limit) == -1
