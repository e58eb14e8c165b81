"""Ordinary robots, on which a rule for some other case could do harm."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import POSTS, estimate, view
from rooms import lap, tour
from yard import patrol

from dynamic_ekf_slam import Box, Config, LaserScan, Odometry, Scan, Slam


def test_a_wrong_initial_pose_does_not_spoil_the_map_of_a_crowded_place():
    world = np.random.default_rng(8).uniform([-7, -7], [19, 7], (230, 2)) @ [1, 1j]

    def click(tick):
        if tick.k == 12:
            tick.slam.set_pose((tick.pose[0] - 3, 2.5, -0.7), np.diag([0.2, 0.2, 0.05]))

    run = patrol(4, world=world, route=lambda t: (3.0, 0.0), move=click, named=True, reach=7.0)
    marks = run.slam.landmarks()
    true = world[[int(name.partition("#")[0]) for name in marks.ids]]
    assert len(marks.ids) > 150 and np.mean(abs(run.landmarks - true) < 0.4) > 0.95
    assert run.errors[-1] < 0.2


@pytest.mark.parametrize("seed", range(2))
def test_depths_that_come_from_the_wall_behind_a_person_start_no_second_person(seed):
    rng, events = np.random.default_rng(seed), []
    for t in np.arange(0, 15, 0.1).tolist():
        people = np.array([4 + 2j * np.sin(0.4 * t), 6 - 4j + 1.5 * np.exp(0.5j * t)])
        people += 1.8 * people / abs(people) * (rng.random(2) < 0.2)
        people += rng.normal(0, 0.04, (2, 2)) @ [1, 1j]
        boxes = [Box("", (p.real, p.imag), (0.5, 0.5, 1.8), class_id="person") for p in people]
        events += [Odometry(t, 0.0, 0.0, 0.0), Scan(t, boxes=boxes)]
    counts = np.array([len(each.objects) for each in estimate(events).estimates[20:]])
    assert counts.min() >= 2 and counts.mean() < 2.3


def test_an_object_keeps_a_positive_covariance_while_the_robot_is_carried():
    rng, events = np.random.default_rng(6), []
    for t in np.arange(0, 6, 0.25).tolist():
        pose = (0.0, 0.0, 0.0) if t < 4 else (5.0, -3.0, 1.9)
        x, y = view(t, pose, {"trolley": 3 + 2j + 0.6 * t}).positions[0]
        boxes = [Box("trolley", (x, y, -pose[2]), (0.9, 0.6, 1.0))]
        events += [Odometry(t, 0.0, 0.0, 0.0), view(t, pose, POSTS, rng, source="tags")]
        events.append(Scan(t, boxes=boxes, source="boxes"))
    objects = [each for e in estimate(events, max_delay=0).estimates for each in e.objects]
    assert len(objects) > 15
    assert min(np.linalg.eigvalsh(each.covariance)[0] for each in objects) > -1e-9


def test_a_recording_without_odometry_that_starts_over_is_followed_or_lost():
    scans = [each for each in tour(6.0, step=0.1, start=50.0) if isinstance(each, LaserScan)]
    slam, estimates = Slam(Config(motion="free")), []
    for scan in [*scans, *map(replace, scans)]:
        estimates += slam.add_laser_scan(scan)
    last = (estimates + slam.finish())[-1]
    assert len(estimates) > 1.5 * len(scans)
    assert last.pose[:2] == pytest.approx(lap(5.9)[:2], abs=0.3) or last.tracking == "lost"
