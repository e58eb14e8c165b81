"""Joint pairing and constellations, on their own."""

import itertools

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from dynamic_ekf_slam.association.pairing import NOTHING, Expected, pairings
from dynamic_ekf_slam.maps.spatial_index import Grid
from dynamic_ekf_slam.places.constellation import Constellations

NOISE = 0.05**2 * np.eye(2)


def paired(seen, places, drift):
    """All that is expected shares one unknown shift."""
    shared = np.kron(np.ones((len(places),) * 2), drift**2 * np.eye(2))
    expected = Expected(np.array(places, dtype=complex), shared + 1e-4 * np.eye(len(shared)))
    noise, prior = np.tile(NOISE, (len(seen), 1, 1)), np.full((len(seen), len(places)), 4.6)
    firm = np.ones(len(places), dtype=bool)
    return pairings(np.array(seen, dtype=complex), noise, expected, prior, firm), expected


def test_a_shift_that_misleads_each_nearest_neighbour_is_seen_through():
    places = [0, 1, 2.3 + 0.4j, 1.2 + 1.5j]
    seen = [place + 0.8 for place in places]
    (best, *others), expected = paired([*seen, 9j], places, drift=0.7)
    assert best.partners.tolist() == [0, 1, 2, 3, NOTHING]
    assert all(other.score < best.score - 5 for other in others)

    def likelihood(order):
        residual = (np.array(seen)[list(order)] - places).view(float)
        return multivariate_normal.logpdf(
            residual, cov=expected.covariance + np.kron(np.eye(4), NOISE)
        )

    assert max(itertools.permutations(range(4)), key=likelihood) == (0, 1, 2, 3)


def test_a_detection_between_two_has_both_accounts():
    (first, second, *_), _ = paired([0.5], [0, 1], drift=0.5)
    assert {first.partners[0], second.partners[0]} == {0, 1}
    assert first.score == pytest.approx(second.score)


@pytest.mark.parametrize("seed", range(5))
def test_a_constellation_is_found_and_a_stranger_is_not(seed):
    rng = np.random.default_rng(seed)
    places = rng.uniform(0, 60, (300, 2)) @ [1, 1j]
    near = np.argsort(abs(places - (30 + 30j)))[:10]
    points = (places[near] - 7j) * np.exp(2j) + rng.normal(0, 0.05, (10, 2)) @ [1, 1j]
    points[:2] += 1.5
    sky, std = Constellations(places), np.full(10, 0.08)
    match = sky.find(points, std)
    assert match.pose == pytest.approx((0, 7, -2), abs=0.4)
    assert (
        match.partners[match.points >= 2].tolist() == near[match.points[match.points >= 2]].tolist()
    )
    assert set(match.points) >= set(range(2, 10))
    assert sky.find(rng.uniform(0, 12, (10, 2)) @ [1, 1j], std) is None


@pytest.mark.parametrize("corner", [0, 9 + 12j])
def test_a_regular_grid_is_unsure(corner):
    places = np.array([3 * complex(x, y) for x in range(9) for y in range(9)])
    sky = Constellations(places)
    assert sky.find(places[np.argsort(abs(places - corner))[:12]] + 0.3, np.full(12, 0.08)) is None
    assert sky.is_ambiguous


def test_the_grid_finds_all_that_is_near():
    places, grid = np.random.default_rng(0).uniform(-50, 50, (500, 2)) @ [1, 1j], Grid(7.0)
    grid.put(map(str, range(500)), (places + 20).tolist())
    grid.put(map(str, range(500)), places.tolist())
    found = list(map(int, grid.around(3 - 9j, 11.0)))
    assert (
        set(np.flatnonzero(abs(places - (3 - 9j)) < 11)) <= set(found)
        and len(set(found)) == len(found) < 100
    )
