"""Range images, and what they say of places, against NumPy."""

import numpy as np
import pytest
from builds import NOT_FINITE, NOTHING, both_builds, scattered

kernel = both_builds("visibility")


def bins(rays, count):
    return np.rint(np.angle(rays) / (2 * np.pi) * count).astype(int) % count


def tallied(kernel, image, points, sensor=0j, back=1 + 0j, margin=0.2):
    counts = np.ones((len(points), 3), np.intp)
    kernel.tally(image, sensor, back, points, margin, counts)
    return counts - 1


def test_each_bin_holds_its_shortest_ray_with_its_sign(kernel):
    rays, image = scattered(np.random.default_rng(0), 200, -5, 5), np.zeros(90)
    kernel.project(rays[:100], -1.0, image)
    kernel.project(rays[100:], 1.0, image)
    order, expected = np.argsort(-abs(rays)), np.zeros(90)
    for row in order:
        expected[bins(rays[row], 90)] = abs(rays[row]) * (-1 if row < 100 else 1)
    assert image == pytest.approx(expected)


@pytest.mark.parametrize("count", [5, 90, 720])
def test_the_tally_is_that_of_each_places_bundle_of_beams(kernel, count):
    rng = np.random.default_rng(1)
    image = np.repeat(np.resize([3.0, -4.0, -4.0, 0.0, 5.0], 15), 48)[:: 720 // count]
    image = image * (rng.random(count) < 0.9) if count > 5 else np.array([3.0, -4, -4, -4, 0])
    sensor, back = 1 - 2j, np.exp(0.7j)
    rays = rng.uniform(0.05, 6, 300) * np.exp(1j * rng.uniform(-np.pi, np.pi, 300))
    expected = np.zeros((len(rays), 3), int)
    for row, ray in zip(expected, rays, strict=True):
        slack = 0.2 * (1 + abs(ray) / 15)
        half = int(np.clip(np.ceil(0.6 * slack / abs(ray) * count / (2 * np.pi)), 1, 12))
        bundle = image.take(bins(ray, count) + np.arange(-half, half + 1), mode="wrap")
        beams, is_between = bundle[bundle != 0], bundle[: half + 1].any() and bundle[half:].any()
        if (abs(beams[beams > 0] - abs(ray)) < slack).any():
            row[0] = 1
        elif is_between and (abs(beams) > abs(ray) + slack).all():
            row[1 if (beams > 0).any() else 2] = 1
    assert expected.any(axis=0).all()
    assert np.array_equal(tallied(kernel, image, sensor + rays / back, sensor, back), expected)


def test_no_rays_no_bins_and_no_beams_say_nothing(kernel):
    image, places = np.zeros(36), np.array([0, 1, 2j])
    kernel.project(NOTHING, 1.0, image)
    kernel.project(places, 1.0, image[:0])
    assert not image.any()
    assert not tallied(kernel, image, places).any()
    assert not tallied(kernel, image[:0], places).any()
    assert tallied(kernel, image, NOTHING).size == 0


def test_what_is_not_finite_displaces_no_return_and_gets_no_count(kernel):
    image, places = np.full(36, 3.0), np.array([1, 3j])
    kernel.project(NOT_FINITE, 1.0, image)
    assert (image == 3).all()
    assert not tallied(kernel, image, NOT_FINITE).any()
    assert not tallied(kernel, image, places, margin=np.nan).any()
    for bad in NOT_FINITE:
        assert not tallied(kernel, image, places, sensor=bad).any()
