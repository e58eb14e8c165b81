"""A lidar among things that move, and things that might."""

import numpy as np
import pytest
from floors import HALL, box, cells, drive, occupied, straight, worst
from helpers import estimate

from dynamic_ekf_slam import Box, Scan
from dynamic_ekf_slam.maths.geometry import wrap

FORKLIFT = 2.4 + 1.2j
pytestmark = pytest.mark.parametrize("seed", [0, 1])


def objects(result, since=0.0):
    return [(e.t, each) for e in result.estimates if e.t >= since for each in e.objects]


def test_the_pose_holds_behind_a_van_that_keeps_pace_in_a_corridor(seed):
    recess = np.array([0, 0.15j, 1 + 0.15j, 1])
    left = np.array([-30, *np.ravel(np.arange(-7, 30, 4)[:, None] + recess), 50]) + 1.6j
    walls, path = [left, left.conj() + 1.7], straight(1.0)
    result = estimate(drive(seed, 10, path, lambda t: [*walls, box(5 + t, 4.5 + 1.9j)]))
    # The wheels alone end 0.3 m off, and a match with the van 10 m.
    assert worst(result.estimates, path) < 0.25
    assert "lost" not in {each.tracking for each in result.estimates}
    (van,) = result.estimates[-1].objects
    assert van.state[3:5] == pytest.approx([1, 0], abs=0.2)
    assert not occupied(result.grid, 6, 12 + 2.2j)


def test_a_forklift_is_tracked_with_its_size_heading_and_speed(seed):
    heading, speed, path = np.pi - 0.15, 1.5, straight(0.5)

    def forklift(t):
        return 10 + 2j + speed * t * np.exp(1j * heading)

    result = estimate(drive(seed, 8, path, lambda t: [*HALL, box(forklift(t), FORKLIFT, heading)]))
    assert len({each.id for _, each in objects(result)}) == 1 and len(objects(result, 2)) == 60
    for t, each in objects(result, 3):
        assert abs(complex(*each.state[:2]) - forklift(t)) < 0.3
        assert abs(complex(*each.state[3:5]) - speed * np.exp(1j * heading)) < 0.3
        assert each.heading_known and abs(wrap(each.state[2] - heading)) < 0.15
        assert each.size[:2] == pytest.approx((2.4, 1.2), abs=0.35) and each.class_id != "person"
    assert worst(result.estimates, path) < 0.06 and not occupied(result.grid, 4 + 3j, 16 + 4j)


def test_a_parked_forklift_that_drives_off_leaves_the_grid(seed):
    def walls(t):
        return [*HALL, box(3 + 3j + np.hypot(max(t - 4, 0), 1) - 1, FORKLIFT)]

    path, bay = straight(0.4), (3 + 3j, FORKLIFT + 0.4 + 0.4j)
    events = drive(seed, 10, path, walls)
    parked, gone = estimate([each for each in events if each.t < 4]), estimate(events)
    assert occupied(parked.grid, *bay) > 40 and not objects(parked)
    assert not occupied(gone.grid, *bay) and len(gone.estimates[-1].objects) == 1
    assert worst(gone.estimates, path) < 0.06


def test_standing_boxes_that_are_passed_give_no_object(seed):
    boxes = [box(3 + 1.6j, FORKLIFT), box(5 - 1.2j, 0.5 + 0.4j, 0.5)]
    result = estimate(drive(seed, 7, straight(1.2), lambda t: HALL + boxes, sweep=0.1))
    assert not objects(result)
    assert occupied(result.grid, 3 + 1.6j, 2.8 + 1.6j) > 70
    assert occupied(result.grid, 5 - 1.2j, 1 + 1j) > 15


def test_a_door_that_opens_is_cleared_while_the_robot_stands(seed):
    def walls(t):
        leaf = np.exp(1j * np.pi / 2 * np.clip(4 - t, 0, 1))
        return [*HALL, [3 - 5j, 3 - 0.5j, 3 - 0.5j + leaf], [3 + 0.5j, 3 + 7j]]

    events, doorway = drive(seed, 10, straight(0.0), walls), (3 + 0.05j, 0.3 + 0.7j)
    shut, opened = estimate([each for each in events if each.t < 3]), estimate(events)
    assert occupied(shut.grid, *doorway) > 10 and not occupied(opened.grid, *doorway)
    assert (cells(shut.grid, 4.5, 1 + 0.4j) == -1).all()
    assert (cells(opened.grid, 4.5, 1 + 0.4j) == 0).mean() > 0.4  # beams are 1.6 cells apart
    assert occupied(opened.grid, 3 + 1.5j, 0.3 + 1.6j) > 15
    assert worst(opened.estimates, straight(0.0)) < 0.03


def test_a_person_whom_a_camera_sees_too_is_one_object_of_the_cameras_class(seed):
    def person(t):
        return 6 + 2j - t

    def walls(t):
        stride = 0.1j + 0.2 * np.sin(5.5 * t)
        return [*HALL, *(box(person(t) + side * stride, 0.11 + 0.11j) for side in (1, -1))]

    rng, events = np.random.default_rng(seed), drive(seed, 7, straight(0.3), walls)
    for t in np.arange(2.03, 5, 0.2).tolist():
        seen = person(t) - 0.3 * t + complex(*rng.normal(0, 0.08, 2))
        found = Box("", (seen.real, seen.imag), (0.5, 0.5, 1.7), class_id="worker")
        events.append(Scan(t, boxes=[found], source="camera"))
    result = estimate(sorted(events, key=lambda each: each.t))
    assert len({each.id for _, each in objects(result)}) == 1
    assert objects(result)[0][0] < 2, "the lidar has it before the camera does"
    assert {each.class_id for _, each in objects(result, 3.5)} == {"worker"}
    t, last = objects(result)[-1]
    assert t > 6.8 and abs(complex(*last.state[:2]) - person(t)) < 0.25
