"""Objects without ids, from detectors with the faults that real ones have."""

import cmath

import numpy as np
import pytest
from helpers import POSTS, arc, drive, estimate, view

from dynamic_ekf_slam import Box, Odometry, Scan, predicted_paths
from dynamic_ekf_slam.maths.geometry import between
from dynamic_ekf_slam.sim.scenes import simulate

CAR, PERSON = (4.2, 1.7, 1.5), (0.5, 0.5, 1.8)


def straight(t):
    return arc(t, 1.5, 0.0)


def boxes(things, duration, step=0.1, path=straight, noise=0.08, posts=POSTS, **fields):
    """`things(t, rng)` are each a complex place, a size and a class."""
    rng, events = np.random.default_rng(5), drive(lambda t: posts, duration, step, path, seed=5)
    for scan in events[1::2]:
        scan.boxes = [
            Box(
                "",
                tuple(
                    between(path(scan.t), (p.real, p.imag, 0)) + rng.normal(0, (noise, noise, 0.02))
                ),
                size,
                class_id=class_id,
                **fields,
            )
            for p, size, class_id in things(scan.t, rng)
        ]
    return estimate(events).estimates


def points(world, duration, step=0.1, noise=0.03, path=straight):
    """Of unknown kind, with neither ids nor covariances."""
    rng, events = np.random.default_rng(2), []
    for t in np.arange(0, duration, step).tolist():
        seen = view(t, path(t), dict(enumerate(world(t))), rng, noise).positions
        blank = [""] * len(seen)
        events += [
            Odometry(t, *path(t)),
            Scan(t, blank, blank, seen, kinds=["unknown"] * len(seen)),
        ]
    return events


def names(estimates, since=0.0):
    return {each.id for e in estimates if e.t >= since for each in e.objects}


def stroll(k, t):
    return 4 + 3j * k + 3.5 * cmath.exp(1j * (k + 0.35 * t * (-1) ** k))


@pytest.mark.parametrize("step", [0.04, 0.4, 1.0])
def test_people_without_scores_are_tracked_at_any_rate(step):
    def people(t, rng):
        return [(stroll(k, t), PERSON, "pedestrian") for k in range(3)]

    estimates = boxes(people, 3 + 20 * step, step, posts={}, heading_known=False)
    assert len(names(estimates)) == len(estimates[-1].objects) == 3


def test_a_height_that_only_some_boxes_have_is_not_averaged_with_zero():
    def person(t, rng):
        return [(stroll(0, t), (0.5, 0.5, 1.8 if 1 < t < 2 else 0.0), "pedestrian")]

    (tracked,) = boxes(person, 3.0)[-1].objects
    assert tracked.size[2] == pytest.approx(1.8)


def test_boats_on_a_slow_radar_with_errors_of_metres():
    def world(t):
        return [250 + 100j - (3 + 1j) * t, -120 - 200j + 2.5j * t]

    result = estimate(points(world, 90, step=2.5, noise=4.0, path=lambda t: arc(t, 0.3, 0)))
    last = result.estimates[-1]
    assert len(names(result.estimates)) == 2 and not result.landmarks.ids
    assert (
        abs(np.array([complex(*o.state[:2]) for o in last.objects])[:, None] - world(last.t))
        .min(0)
        .max()
        < 8
    )


def twice(t, rng):
    return [(9 + 2 * t + 3j, CAR, "car")] + [(9 + 2 * t + 3j, (4.9, 2, 2), "van")] * (
        rng.random() < 0.4
    )


def split(t, rng):
    parts = [(3.0, 4.0), (-2.2, 5.6)] if t == 0 or rng.random() < 0.3 else [(0.0, 10.0)]
    return [(12 + 2 * t + x + 3j, (length, 2.4, 3), "bus") for x, length in parts]


def too_deep(t, rng):
    ahead = 25 + 0.5 * t + 4j
    return [(1.5 * t + ahead * (1.2 if t > 1 and rng.random() < 0.12 else 1), CAR, "car")]


@pytest.mark.parametrize("detector", [twice, split, too_deep])
def test_one_thing_is_one_object(detector):
    estimates = boxes(detector, 6.0, score=0.8)
    assert len(names(estimates, 1.5)) == 1
    assert max(abs(complex(*e.objects[0].state[3:5]) - 2) for e in estimates[25:]) < 0.6


def test_a_box_that_is_cut_at_the_edge_of_the_view_still_stands():
    def parked(t, rng):
        near, far = max(5.9, 1.5 * t + 3), 10.1
        return [((near + far) / 2 + 3j, (far - near, 1.7, 1.5), "car")]

    estimates = boxes(parked, 4.2, score=0.8)
    assert len(names(estimates)) == 1
    assert all(e.objects[0].stands_still for e in estimates[12:])
    assert estimates[-1].objects[0].state[:2] == pytest.approx([8, 3], abs=0.3)


def test_an_emergency_stop_is_within_the_covariance():
    def speed(t):
        return 12 - 6 * np.clip(t - 5, 0, 2)

    def ahead(t, rng):
        braking = np.clip(t - 5, 0, 2)
        return [(-30 + 12 * (min(t, 5) + braking) - 3 * braking**2 + 2j, CAR, "car")]

    for e in boxes(ahead, 7.0, score=0.8)[10:]:
        (car,) = e.objects
        assert abs(car.state[3] - speed(e.t)) < 4 * car.covariance[3, 3] ** 0.5


def test_a_walkers_prediction_is_small_and_holds():
    def person(t, rng):
        return [(stroll(1, t), PERSON, "person")]

    for e in boxes(person, 6.0, noise=0.04, heading_known=False)[30::5]:
        ((pose,),), ((spread,),) = predicted_paths(e.objects, 3.0, 1)
        radius = (6 * spread[0, 0]) ** 0.5
        assert abs(complex(*pose[:2]) - stroll(1, e.t + 3)) < radius < 5


def test_walkers_alone_are_no_map_and_no_body():
    result = estimate(points(lambda t: [stroll(k, t) for k in range(-3, 4)], 6.0))
    assert not result.landmarks.ids and result.estimates[-1].pose == pytest.approx(
        straight(5.9), abs=0.05
    )
    assert [len(each.features) for each in result.estimates[-1].objects] == [1] * 7


def test_points_that_move_together_are_one_body_until_they_part():
    shape = np.array([0, 0.7, 0.3j, 0.8 + 0.5j, 0.4 - 0.4j])

    def world(t):
        trailer = -1.5 - 0.4j * max(t - 4, 0) ** 2
        turned = np.append(shape, shape + trailer) * cmath.exp(0.2j * t)
        return [*POSTS.values(), *(3 + 2j + 6j * (1 - cmath.exp(0.2j * t)) + turned)]

    estimates = estimate(points(world, 9.5)).estimates
    (whole,) = estimates[39].objects
    assert len(whole.features) == 10 and whole.heading_known
    assert whole.state[5] == pytest.approx(0.2, abs=0.1)
    assert all(len(e.objects) == 2 for e in estimates[60:])
    assert [len(each.features) for each in estimates[-1].objects] == [5, 5]


def test_clusterslam_takes_the_bodies_that_are_found():
    recording = simulate("carts", duration=6, landmarks=10, objects=2)
    objects = estimate(recording, estimator="clusterslam_semi").estimates[-1].objects
    assert [len(each.features) for each in objects] == [8, 8]
