"""The buckets against brute force, and the normal equations against dense algebra."""

from contextlib import suppress

import numpy as np
import pytest
from builds import NOT_FINITE, NOTHING, both_builds, scattered

kernel = both_builds("registration")

WALL = 2 + 1j * np.linspace(-1.5, 1.5, 16)
ROOM = np.concatenate([WALL * 1j**side for side in range(4)])
NORMALS = np.repeat([-(1j**side) for side in range(4)], len(WALL))
FACES = np.repeat(np.arange(4.0), len(WALL))


def buckets_of(kernel, points, normals=None, cell=0.0):
    normals = np.zeros_like(points) if normals is None else normals
    return kernel.Buckets(points, normals, -2 - 2j, 0.5, (8, 7), cell)


def nearest(buckets, points, reach):
    rows = np.full(len(points), -9, np.intp)
    buckets.query(points, reach, rows)
    return rows


def registered(buckets, points, normals, start=(0, 0, 0, 0)):
    count, values = len(points), np.array(start, float)
    scan = np.array([points, normals, np.zeros(count)], complex)
    terms, errors = np.outer([1e4, 0, 0], np.ones(count)), np.empty(count)
    scales, system = np.array([0.05, 0.3, 0.0, 0.02]), np.empty((4, 5))
    buckets.register(np.zeros_like(ROOM), scan, terms, values, np.eye(4), scales, system, errors)
    return values, errors


@pytest.mark.parametrize("reach", [0.05, 0.3, 1.2])
def test_the_nearest_is_that_of_brute_force_even_outside_the_grid(kernel, reach):
    rng = np.random.default_rng(0)
    points, queries = scattered(rng, 300, -3, 3), scattered(rng, 200, -4, 4)
    distances = abs(queries[:, None] - points)
    expected = np.where(distances.min(axis=1) < reach, distances.argmin(axis=1), -1)
    assert expected.min() < 0 < expected.max()
    assert np.array_equal(nearest(buckets_of(kernel, points), queries, reach), expected)


def test_of_close_points_the_first_that_faces_each_way_is_kept(kernel):
    points = 0.2 + 0.2j + np.array([0, 0.01, 0.02, 0.03, 0.2])
    buckets = buckets_of(kernel, points, np.array([1, 1, -1, 1j, 1]), cell=0.1)
    assert buckets.kept().tolist() == [True, False, True, True, True]
    assert nearest(buckets, points, 1.0)[[0, 2, 3, 4]].tolist() == [0, 2, 3, 4]


@pytest.mark.parametrize("variance", [0.0, 0.3])
def test_the_normal_equations_are_those_of_a_numerical_jacobian(kernel, variance):
    rng, count = np.random.default_rng(1), len(ROOM)
    points = ROOM + scattered(rng, count, -0.02, 0.02)
    flows, own_flows = scattered(rng, count, -0.2, 0.2), scattered(rng, count, -0.2, 0.2)
    weights, values = rng.uniform(0.5, 2, count), np.array([0.02, -0.01, 0.005, 0.05])

    def residuals(values):
        x, y, yaw, sweep = values
        moved = complex(x, y) + np.exp(1j * yaw) * (points + sweep * own_flows)
        return ((moved - ROOM - sweep * flows) / NORMALS).real

    steps = 1e-6 * np.eye(4)
    slopes = [(residuals(values + step) - residuals(values - step)) / 2e-6 for step in steps]
    # The kernel leaves out the small turn of the flows.
    slopes[2] -= (1j * np.exp(1j * values[2]) * values[3] * own_flows / NORMALS).real
    rows = np.column_stack([*slopes, residuals(values)])
    robust = weights / (1 + (rows[:, 4] / (0.05 + 0.01 * abs(points))) ** 2) ** 2
    covariance = np.diag(1 / robust)
    for face in np.unique(FACES)[:, None] == FACES:
        covariance[np.ix_(face, face)] += variance * weights[face].sum() / robust[face].sum()

    system, errors = np.ones((4, 5)), np.empty(count)
    scan, terms = np.array([points, NORMALS, own_flows]), [weights, FACES, [variance] * count]
    buckets = buckets_of(kernel, ROOM, NORMALS)
    buckets.linearise(flows, scan, np.array(terms), values, 0.05, 0.01, system, errors)
    assert errors == pytest.approx(abs(rows[:, 4]))
    assert system == pytest.approx(rows.T[:4] @ np.linalg.solve(covariance, rows), abs=1e-6)


def test_registration_finds_the_pose_in_spite_of_outliers(kernel):
    turn = np.exp(0.06j)
    points = (ROOM - (0.15 - 0.1j)) / turn
    points[::9] += 0.4 * NORMALS[::9]
    values, errors = registered(buckets_of(kernel, ROOM, NORMALS), points, NORMALS / turn)
    assert values == pytest.approx([0.15, -0.1, 0.06, 0], abs=1e-3)
    assert np.array_equal(errors > 0.01, np.arange(len(ROOM)) % 9 == 0)


@pytest.mark.parametrize(("along", "kept"), [(0.5, 0), (3, 1 - (1.03 / 3) ** 2), (50, 1)])
def test_only_weak_information_along_a_corridor_is_discounted(kernel, along, kept):
    turn = np.eye(4)
    turn[:2, :2] = [[0.6, -0.8], [0.8, 0.6]]

    def system(along):
        information = turn @ np.diag([100, along, 7, 2]) @ turn.T
        return np.column_stack([information, information @ [1, 2, 3, 4]])

    discounted = system(along)
    kernel.discount_noise(discounted)
    assert discounted == pytest.approx(system(kept * along))


def test_without_partners_the_prior_stands(kernel):
    room, empty = buckets_of(kernel, ROOM, NORMALS), buckets_of(kernel, NOTHING)
    assert nearest(empty, WALL, 9.0).tolist() == [-1] * len(WALL)
    for buckets, points in (empty, ROOM), (room, NOTHING), (room, NOT_FINITE):
        values, errors = registered(buckets, points, np.zeros_like(points), (0.1, 0.2, 0.3, 0))
        assert values.tolist() == [0.1, 0.2, 0.3, 0]
        assert (errors >= 1e9).all()


def test_what_is_not_finite_has_no_neighbour_and_is_none(kernel):
    points = np.r_[ROOM, NOT_FINITE]
    buckets = buckets_of(kernel, points)
    expected = [*range(len(ROOM))] + [-1] * len(NOT_FINITE)
    assert nearest(buckets, points, np.inf).tolist() == expected
    assert (nearest(buckets, points, np.nan) == -1).all()
    for start in (np.nan, 0, 0, 0), (0, np.inf, 0, 0), (0, 0, np.nan, 0), (0, 0, np.inf, 0):
        with suppress(ValueError):  # Python has no cosine of infinity
            assert (registered(buckets, ROOM, NORMALS, start)[1] >= 1e9).all()
