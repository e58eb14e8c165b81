"""Segments, thinning, normals and faces, against NumPy and against scenes with a known answer."""

import numpy as np
import pytest
from builds import NOT_FINITE, NOTHING, both_builds

kernel = both_builds("segmentation")


def linked(kernel, points, beams):
    labels = np.full(len(points), -1, np.intp)
    return kernel.link(points, beams, 0j, 0.01, 0.1, labels), labels


def thinned(kernel, points, labels):
    out, rows = np.empty_like(points), np.empty(len(points), np.intp)
    return out[: kernel.thin(points, labels, 0.1, out, rows)], rows


def fitted(kernel, points, sensor=0j):
    normals, gaps = np.full_like(points, 9), np.empty(len(points))
    kernel.fit_normals(points, sensor, 0.1, normals, gaps)
    return normals, gaps


def faces(kernel, points, labels=None):
    out = np.full((3, len(points)), -1.0)
    kernel.split(points, np.zeros(len(points), np.intp) if labels is None else labels, 0.05, out)
    return out


def test_segments_end_at_jumps_in_range_and_at_long_runs_of_missing_beams(kernel):
    beams = np.delete(np.arange(100), [10, 11, *range(70, 80)])
    ranges = np.where((beams >= 30) & (beams < 50), 2.0, 4.0)
    ranges += np.random.default_rng(0).normal(0, 0.01, len(beams))
    count, labels = linked(kernel, ranges * np.exp(0.01j * beams), beams)
    assert count == 4
    assert np.array_equal(labels, np.digitize(beams, [30, 50, 80]))


def test_sparse_returns_are_one_segment_only_if_they_are_in_line(kernel):
    beams = np.arange(8)
    wall = 1 / np.tan(0.16 - 0.01 * beams) + 1j
    assert linked(kernel, wall, beams)[0] == 1
    assert linked(kernel, wall + 0.2j * (beams % 2), beams)[0] == 8


def test_thinning_averages_the_runs_in_a_cell_on_both_sides_of_the_axes(kernel):
    rng = np.random.default_rng(1)
    points = np.linspace(-1 - 0.5j, 1 + 0.7j, 200) + rng.normal(0, 0.01, 200)
    labels = np.cumsum(rng.random(200) < 0.1)
    keys = np.array([np.floor(points.real / 0.1), np.floor(points.imag / 0.1), labels])
    runs = np.r_[0, np.cumsum(np.diff(keys).any(axis=0))]
    means, rows = thinned(kernel, points, labels)
    assert np.array_equal(rows, runs)
    assert means == pytest.approx([points[runs == run].mean() for run in np.unique(runs)])


@pytest.mark.parametrize("sensor", [0j, 9 + 1j])
def test_normals_are_the_least_principal_axes_and_face_the_sensor(kernel, sensor):
    rng = np.random.default_rng(2)
    noise = rng.normal(0, np.repeat([0.005, 0.1], 30))
    points = np.r_[(3 + noise) * np.exp(0.03j * np.arange(60)), -8]
    normals, gaps = fitted(kernel, points, sensor)
    for i, point in enumerate(points):
        near = points[max(i - 2, 0) : i + 3] - point
        assert gaps[i] == pytest.approx(np.sort(abs(near))[1])
        near, expected = near[abs(near) < min(5 * gaps[i] + 0.1, 1.5)], 0j
        if len(near) > 2:
            (least, most), axes = np.linalg.eigh(np.cov(near.real, near.imag))
            if most - least > 0.85 * (most + least):
                expected = complex(*axes[:, 0])
                expected *= np.sign(((sensor - point) / expected).real)
        assert normals[i] == pytest.approx(expected, abs=1e-6)
    assert 30 < np.count_nonzero(normals) < 55


def test_faces_end_at_corners_and_with_their_segment_but_not_in_a_gentle_curve(kernel):
    corner = np.r_[np.linspace(0, 2, 21), np.linspace(2 + 0.1j, 2 + 1j, 10)]
    curve = 5 * np.exp(0.02j * np.arange(40))
    out = faces(kernel, np.r_[corner, curve, 9], np.repeat(np.arange(3), [31, 40, 1]))
    sizes = [21, 10, 40, 1]
    expected = [[0, 21, 31, 71], sizes, [2, 0.9, abs(curve[-1] - curve[0]), 0]]
    assert out == pytest.approx(np.repeat(expected, sizes, axis=1))


def test_no_returns_give_nothing(kernel):
    none = np.empty(0, np.intp)
    assert linked(kernel, NOTHING, none)[0] == 0
    assert len(thinned(kernel, NOTHING, none)[0]) == 0
    assert len(fitted(kernel, NOTHING)[0]) == faces(kernel, NOTHING).size == 0


def test_a_return_that_is_not_finite_stands_alone_and_spoils_no_other(kernel):
    wall = np.linspace(3 - 0.35j, 3 + 0.45j, 9)
    for bad in NOT_FINITE:
        points = np.r_[wall[:4], bad, wall[5:]]
        _, labels = linked(kernel, points, np.arange(9))
        assert labels.tolist() == [0, 0, 0, 0, 1, 2, 2, 2, 2]
        assert np.delete(thinned(kernel, points, 0 * labels)[0], 4) == pytest.approx(
            np.delete(wall, 4)
        )
        assert fitted(kernel, points)[0] == pytest.approx([-1] * 4 + [0] + [-1] * 4)
        assert faces(kernel, points, labels)[1].tolist() == [4] * 4 + [1] + [4] * 4
    assert (faces(kernel, NOT_FINITE)[1] >= 1).all()


def test_an_output_that_is_too_short_is_an_error(kernel):
    with pytest.raises(IndexError):
        kernel.link(np.ones(3, complex), np.arange(3), 0j, 0.01, 0.1, np.empty(2, np.intp))
