"""Mapping, localising and tracking with a lidar alone."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import estimate, history, poses, view
from rooms import ANGLES, DOOR, WALLS, cell, lap, ranges, tour

from dynamic_ekf_slam import Config, InputError, LaserScan, Odometry, Slam, load_map, save_map
from dynamic_ekf_slam.estimator.recording import Recording
from dynamic_ekf_slam.lidar.scan_matching import icp
from dynamic_ekf_slam.lidar.submap import Submap
from dynamic_ekf_slam.lidar.surfaces import surface_of
from dynamic_ekf_slam.maps.key_scans import KeyScan
from dynamic_ekf_slam.pipeline.result import feed, run
from dynamic_ekf_slam.sim.scenes import simulate


def worst(rows, path=lap):
    return max(np.hypot(*(row[1:3] - path(row[0])[:2])) for row in rows)


def feed_all(slam, events):
    return [each for event in events for each in feed(slam, event)]


@pytest.fixture(scope="module")
def mapped():
    """Two laps, with the door shut."""
    slam = Slam()
    return run(slam, Recording(tour(18, walls=lambda t: [*WALLS, DOOR]))), slam.map()


def test_the_path_and_the_grid(mapped):
    result, _ = mapped
    assert worst(poses(result)) < 0.05 and worst(result.path) < 0.05 and not result.dropped
    assert [cell(result.grid, p) for p in (-1 - 2j, 4 + 0j, 1 + 1j)] == [100, 100, 0]
    assert not result.landmarks.ids and {e.tracking for e in result.estimates} == {"good"}


def test_a_saved_map_is_found_from_an_unknown_start_and_does_not_grow(mapped, tmp_path):
    save_map(tmp_path / "rooms.slam", mapped[1])
    loaded = load_map(tmp_path / "rooms.slam")
    assert np.array_equal(Slam(prior_map=loaded).grid().cells, mapped[0].grid.cells)

    def later(t):
        return lap(t + 4)

    for localization in (True, False):
        slam = Slam(Config(localization=localization), loaded)
        result = run(slam, Recording(tour(12, later)))
        assert result.estimates[0].t < 1 and worst(poses(result)[3:], later) < 0.06
        assert slam.map().submaps.keys() == loaded.submaps.keys() and slam.tracking == "good"
        # The door has been opened.
        assert cell(result.grid, 4 + 0.1j) == (100 if localization else 0)


def test_a_wrong_initial_pose_is_never_called_good_and_is_mended(mapped):
    slam = Slam(Config(localization=True), mapped[1])
    slam.set_pose((1.0, 2.6, 2.0), 0.1 * np.eye(3))
    result = run(slam, Recording(tour(8)))
    good = np.array([e.tracking == "good" for e in result.estimates])
    assert not good[:5].any() and good[-10:].all() and worst(poses(result)[good]) < 0.1


def test_a_pose_that_is_given_on_new_ground_does_not_lead_to_a_room_that_looks_alike():
    recording, slam = simulate("building", 5, duration=34), Slam()
    truth = recording.truth.ego
    feed_all(slam, [each for each in recording.events if each.t < 18])
    slam.set_pose(truth.at(np.array([18.0]))[0] + (0.9, -0.9, 0.3), np.diag([0.25, 0.25, 0.07]))
    estimates = feed_all(slam, [each for each in recording.events if each.t >= 18])
    good = np.array([[e.t, *e.pose] for e in estimates if e.tracking == "good"])
    assert estimates[0].tracking == "unsure" and len(good) > 15
    assert abs(good[:, 1:3] - truth.at(good[:, 0])[:, :2]).max() < 0.2


def test_without_odometry_a_sweeping_lidar_does_not_set_its_own_velocity_swinging():
    recording = simulate("building", 5, duration=14)
    result = estimate([e for e in recording.events if isinstance(e, LaserScan)], motion="free")
    rows = poses(result)
    assert abs(rows[:, 1:3] - recording.truth.ego.at(rows[:, 0])[:, :2]).max() < 0.1


def test_along_a_bare_corridor_it_goes_by_the_odometry_and_says_so():
    walls = [[-50 + 1j, 50 + 1j], [-50 - 1j, 50 - 1j]]
    last = estimate(tour(8, lambda t: (t, 0, 0), lambda t: walls)).estimates[-1]
    assert last.pose[0] == pytest.approx(1.05 * last.t, abs=0.15) and abs(last.pose[1]) < 0.03
    assert last.covariance[0, 0] > 0.1**2 and last.covariance[0, 0] > 3 * last.covariance[1, 1]


def test_along_a_bare_corridor_without_odometry_the_covariance_covers_the_way():
    walls = [[-50 + 1j, 50 + 1j], [-50 - 1j, 50 - 1j]]
    scans = tour(8, lambda t: (t, 0, 0), lambda t: walls)[1::2]
    last = estimate(scans, motion="free").estimates[-1]
    assert abs(last.pose[0] - last.t) < 2 * last.covariance[0, 0] ** 0.5
    assert last.covariance[1, 1] < 0.2**2


def test_a_corner_is_not_matched_from_behind():
    corner = [[3 + 0j, 0j, 3j]]

    def seen_from(place):
        found = ranges((place.real, place.imag, 0.0), corner)
        return found[np.isfinite(found)] * np.exp(1j * ANGLES[np.isfinite(found)])

    submap = Submap((KeyScan(0, (1.0, 1.0, 0.0), 0j, seen_from(1 + 1j)),))

    def match(place):
        scan, _ = surface_of(seen_from(place), 0j)
        guess = place.real + 0.05, place.imag - 0.05, 0.0
        return icp(submap.patch, scan, guess, np.diag([0.1, 0.1, 0.05]) ** 2)

    front, behind = match(2 + 1.5j), match(-1 - 1j)
    assert front.fit > 0.9 and front.pose == pytest.approx((2, 1.5, 0), abs=0.01)
    # The points lie on the same lines, but their normals face the other way.
    assert behind.fit < 0.1


def test_a_walker_is_one_object_and_leaves_no_trace():
    def person(t):
        return complex(-1.8 + 1.1 * max(t - 1, 0), 2.4)

    def legs(t):
        return [person(t) + side * (0.1j + 0.2 * np.sin(5.5 * t)) for side in (1, -1)] * (t > 1)

    result = estimate(
        tour(
            5,
            lambda t: (0.3 * t, 1.0, 0.0),
            wheels=lambda t: (0.3 * t, 1.0, 0.0),
            legs=legs,
            step=0.1,
        )
    )
    (walker,) = result.estimates[-1].objects
    assert abs(complex(*walker.state[:2]) - person(4.9)) < 0.25 and walker.class_id == "person"
    assert (
        walker.state[3:5] == pytest.approx([1.1, 0], abs=0.35)
        and len(history(result, walker.id)) > 25
    )
    assert max(cell(result.grid, person(t)) for t in np.arange(2, 5, 0.1)) == 0


def test_two_skewed_lidars_and_a_camera_work_together():
    half, events, rng = ANGLES[60:180], [], np.random.default_rng(0)
    for k in range(140):
        t, mount = 0.05 * k, (0.3, 0.0, 0.0) if k % 2 else (-0.3, 0.1, np.pi)
        seen = [ranges(lap(t + 8e-4 * i), WALLS, half[i : i + 4], mount) for i in range(0, 120, 4)]
        events += [
            Odometry(t, *lap(t)),
            LaserScan(t, np.concatenate(seen), half, 8e-4, mount, source=str(mount)),
        ]
        events += [view(t + 0.02, lap(t + 0.02), {"tag": 4 + 2j}, rng, source="camera")] * (
            k % 4 == 0
        )
    result = estimate(events)
    assert worst(poses(result)) < 0.07 and result.landmarks.ids == ["tag"]
    assert result.landmarks.positions[0] == pytest.approx([4, 2], abs=0.1)


def test_beams_without_a_return_and_the_robots_own_post_are_not_in_the_grid():
    events = tour(5)
    for scan in events[1::2]:
        scan.ranges[:50] = np.repeat([np.inf, -np.inf, np.nan, 0.0, 12.0], 10)
        scan.ranges[118:123] = 0.3
    result = estimate(events)
    assert worst(poses(result)) < 0.06 and max(result.grid.cells.shape) < 15 / 0.05
    assert all(cell(result.grid, complex(*lap(t + 0.3)[:2])) == 0 for t in np.arange(2.5, 4.5, 0.1))


@pytest.mark.parametrize(
    "fault",
    [
        {"angles": ANGLES[:-1]},
        {"angles": 0 * ANGLES},
        {"range_max": 0.0},
        {"t": np.nan},
        {"ranges": "far"},
        {"mount": (0, np.inf, 0)},
    ],
)
def test_a_malformed_scan_is_dropped_and_counted(fault):
    events = tour(1)
    events[5] = replace(events[5], **fault)
    result = estimate(events)
    assert result.dropped == {"bad_laser_scan": 1} and len(result.estimates) == 4


@pytest.mark.parametrize("estimator", ["batch", "paper_ekf", "slammot"])
def test_other_back_ends_take_a_laser(estimator):
    result = estimate(tour(11), estimator=estimator)
    assert worst(poses(result)) < 0.06 and cell(result.grid, -1 - 2j) == 100


def test_a_damaged_map_is_refused(mapped, tmp_path):
    save_map(path := tmp_path / "rooms.slam", mapped[1])
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 0xFF
    path.write_bytes(data)
    with pytest.raises(InputError, match="damaged"):
        load_map(path)
