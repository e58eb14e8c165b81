"""Branch and bound against trying every shift."""

import numpy as np
import pytest
from builds import both_builds
from numpy.lib.stride_tricks import sliding_window_view

kernel = both_builds("correlation")

WIDE, HIGH = 21, 18


def levels_of(field):
    padded = np.pad(field, (0, 8))
    windows = (sliding_window_view(padded, (side, side)) for side in (1, 2, 4, 8))
    return np.array([each.max(axis=(2, 3))[: len(field), : field.shape[1]] for each in windows])


def scores_of(field, cells):
    padded = np.pad(field, (0, 40))
    return np.mean([padded[x : x + WIDE, y : y + HIGH] for x, y in cells], axis=0) / 255


def searched(kernel, field, scans, count=1, least=0.0, share=0.0):
    """`scans` has the cells at each yaw."""
    peaks = np.zeros((count, 4))
    tree = kernel.BranchAndBound(levels_of(field), peaks, least, share, 3.0, 10.0)
    work = sum(tree.search(cells, yaw, WIDE, HIGH) for yaw, cells in scans.items())
    return peaks[np.argsort(-peaks[:, 0])], work


def test_stamps_raise_the_field_and_are_cut_at_its_edges(kernel):
    rng = np.random.default_rng(0)
    cells, shape = rng.integers(-4, 22, (40, 2), np.intp), rng.integers(0, 256, (3, 3), np.uint8)
    field = rng.integers(0, 100, (20, 15), np.uint8)
    expected = np.pad(field, 10)
    for x, y in cells + 10:
        expected[x : x + 3, y : y + 3] = np.maximum(expected[x : x + 3, y : y + 3], shape)
    kernel.stamp(cells, shape, field)
    assert np.array_equal(field, expected[10:-10, 10:-10])


@pytest.mark.parametrize("seed", range(4))
def test_the_best_peak_is_that_of_brute_force(kernel, seed):
    rng = np.random.default_rng(seed)
    field = (255 * rng.random((30, 26)) ** 6).astype(np.uint8)
    scans = {yaw: rng.integers(0, 14, (12, 2), np.intp) for yaw in (0.0, 0.1, -1.0)}
    scores = {yaw: scores_of(field, cells) for yaw, cells in scans.items()}
    ((score, x, y, yaw),), _ = searched(kernel, field, scans)
    assert score == pytest.approx(np.max([*scores.values()]))
    assert score == pytest.approx(scores[yaw][int(x), int(y)])


def test_peaks_lie_apart_and_above_the_floor_which_saves_work(kernel):
    cells = np.random.default_rng(4).integers(0, 14, (15, 2), np.intp)
    field = np.zeros((40, 40), np.uint8)
    for shift, value in ((17, 12), 153), ((2, 4), 204), ((2, 3), 255):
        field[tuple((cells + shift).T)] = value
    scores = scores_of(field, cells)
    best, second = [1, 2, 3, 0], [scores[17, 12], 17, 12, 0]
    peaks, work = searched(kernel, field, {0.0: cells}, count=3, least=0.5)
    assert peaks == pytest.approx(np.array([best, second, [0] * 4]))
    assert 0 < work < scores.size * len(cells) / 2
    for floor in {"least": 0.9}, {"least": 0.5, "share": 0.9}:
        peaks, _ = searched(kernel, field, {0.0: cells}, count=2, **floor)
        assert peaks.tolist() == [best, [0] * 4]
    peaks, _ = searched(kernel, field, {0.0: cells, 0.1: cells, 1.0: cells}, count=3, least=0.9)
    assert sorted(peaks[peaks[:, 0] > 0, 3]) == [0.0, 1.0]


def test_nothing_matches_no_cells_or_cells_off_the_field(kernel):
    field, none = np.full((9, 9), 255, np.uint8), np.empty((0, 2), np.intp)
    for cells in none, np.array([[-99, 0], [0, 10**9]], np.intp):
        assert not searched(kernel, field, {0.0: cells})[0].any()
        blank = np.zeros_like(field)
        kernel.stamp(cells, field, blank)
        assert not blank.any()


def test_a_search_ends_whatever_its_floor_and_yaw(kernel):
    field, cells = np.zeros((9, 9), np.uint8), np.zeros((1, 2), np.intp)
    field[4, 5] = 255
    assert not searched(kernel, field, {0.0: cells}, least=np.inf)[0].any()
    for yaw, least in (0.0, np.nan), (0.0, -np.inf), (np.nan, 0.0):
        assert searched(kernel, field, {yaw: cells}, least=least)[0][0, :3].tolist() == [1, 4, 5]
