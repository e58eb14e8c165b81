"""Merging maps that hold a lidar's scans."""

import cmath
from dataclasses import replace

import numpy as np
import pytest
from helpers import estimate, poses, positions
from rooms import ANGLES, cell, ranges, tour

from dynamic_ekf_slam import InputError, Landmarks, load_map, save_map
from dynamic_ekf_slam.cli import main
from dynamic_ekf_slam.graph.fusion import merge_maps
from dynamic_ekf_slam.lidar.grid_scans import map_of_grid
from dynamic_ekf_slam.lidar.occupancy import grid_of
from dynamic_ekf_slam.maps.key_scans import KeyScan
from dynamic_ekf_slam.maps.naming import pose_cells
from dynamic_ekf_slam.maps.tree import Map, MapBlock
from dynamic_ekf_slam.maths.geometry import IDENTITY, between, compose

STEP, ELSEWHERE = 3.0, (40.0, -25.0, 2.0)


def gallery(seed=0, period=None):
    """Along the x axis, between walls with steps of random widths and depths."""
    rng, walls = np.random.default_rng(seed), []
    for side in (1, -1):
        widths, depths = rng.uniform(0.8, 2.5, 60), rng.uniform(1, 3.5, 60)
        if period:
            widths, depths = np.full(60, period / 3), np.tile(depths[:3], 20)
        ends = np.append(-10, widths).cumsum()
        walls.append(ends.repeat(2)[1:-1] + 1j * side * depths.repeat(2))
    return walls


def mapped(walls, start, count, frame=IDENTITY, drift=0.0, tags=None):
    """A drive along the x axis, whose heading errs by `drift` more with each submap."""
    submaps, means, pose = {}, [], compose(frame, (start, 0.0, 0.0))
    for index in range(count):
        scans = []
        for ahead in range(3):
            seen = ranges((start + STEP * index + ahead, 0, 0), walls)
            points = (seen[seen < 8] * np.exp(1j * ANGLES[seen < 8])).astype("c8")
            scans.append(KeyScan(3 * index + ahead, (ahead, 0.0, 0.0), 0j, points))
        submaps[index + 1] = tuple(scans)
        means.append([*pose, 0.0])
        pose = compose(pose, (STEP, 0.0, drift))
    means, root = np.array(means), np.zeros((count, 4, count, 3))
    for index in range(count):
        levers = means[index:, :2] - means[index, :2]
        root[index:, :3, index] = np.eye(3)
        root[index:, :2, index, 2] = levers[:, ::-1] * [-1, 1]
    root = (root * [0.02, 0.02, 0.002 + abs(drift)]).reshape(4 * count, -1)
    keys = tuple(key for number in submaps for key in pose_cells(number))
    blocks = [MapBlock.unconditional(keys, means.ravel(), root @ root.T)]
    for name, place in (tags or {}).items():
        place = np.array(compose(frame, (place.real, place.imag, 0.0))[:2])
        blocks.append(MapBlock.unconditional((name,), place, 4e-4 * np.eye(2)))
    return replace(Map.of_roots(blocks), submaps=submaps)


def merged(*maps):
    return merge_maps([(f"map {index}", each) for index, each in enumerate(maps)])


def test_a_map_that_has_drifted_is_bent_to_fit():
    """Moved rigidly, its ends would be half a metre off."""
    walls = gallery()
    whole, (joining,) = merged(mapped(walls, 0, 12), mapped(walls, 1.5, 11, ELSEWHERE, 0.015))
    found = np.array(list(whole.submap_poses().values()))
    assert joining.submaps == 11 and len(found) == 23
    assert found[12:, 0] == pytest.approx(1.5 + STEP * np.arange(11), abs=0.05)
    assert abs(found[:, 1]).max() < 0.05 and abs(found[:, 2]).max() < 0.01
    assert len({scan.number for own in whole.submaps.values() for scan in own}) == 3 * 23


def test_three_maps_merge_into_one_that_can_be_localised_in_and_extended(tmp_path):
    walls, paths = gallery(1), [str(tmp_path / f"{name}.slam") for name in "abcd"]
    for path, start, frame in zip(
        paths, (0, 26, 13), (IDENTITY, ELSEWHERE, (5, 5, -1)), strict=False
    ):
        save_map(path, mapped(walls, start, 8, frame))
    assert main(["map", "merge", *paths[:3], "--out", paths[3]]) == 0
    events = tour(8, lambda t: (45 + 1.5 * t, 0.2, 0.0), lambda t: walls)
    for is_fixed, scans in ((True, 20), (False, 40)):
        result = estimate(events[: 2 * scans], load_map(paths[3]), localization=is_fixed)
        t, x, y, _ = poses(result).T
        assert len(t) > scans / 2 and np.hypot(x - 45 - 1.5 * t, y - 0.2).max() < 0.1
        assert [cell(result.grid, complex(x)) for x in (0, 25, 47)] == [0, 0, 0]
        farthest = result.grid.origin[0] + 0.05 * np.nonzero(result.grid.cells == 100)[1].max()
        assert (farthest > 60) != is_fixed


def test_landmarks_are_fused_where_the_scans_align_the_maps():
    walls, ours = gallery(2), {"tag": 12 + 1j, "moved": 15 + 0j, "auto_1": 2j, "auto_2": 14 - 1j}
    theirs = {"tag": 12 + 1j, "moved": 17 + 0j, "auto_1": 14 - 1j, "auto_2": 25 + 0j}
    whole, (joining,) = merged(
        mapped(walls, 0, 7, tags=ours), mapped(walls, 10, 7, ELSEWHERE, tags=theirs)
    )
    found = np.sort(whole.landmarks().positions @ [1, 1j])
    assert found == pytest.approx([2j, 12 + 1j, 14 - 1j, 17, 25], abs=0.05)
    assert joining.moved == ["moved"] and len(set(whole.landmarks().ids)) == 5
    assert poses(estimate(tour(2, lambda t: (t, 0, 0), lambda t: walls), whole, localization=True))[
        -1, 1:3
    ] == pytest.approx([1.8, 0], abs=0.1)


def test_tags_tell_places_apart_that_look_alike():
    walls, tags = gallery(period=6), {f"tag{k}": 10 + 2 * k + cmath.rect(1, k) for k in range(4)}
    with pytest.raises(InputError, match="fit in several ways"):
        merged(mapped(walls, 0, 9), mapped(walls, 10, 4, ELSEWHERE))
    whole, (joining,) = merged(
        mapped(walls, 0, 9, tags=tags), mapped(walls, 10, 4, ELSEWHERE, tags=tags)
    )
    assert joining.submaps == 4 and whole.submap_poses()[10] == pytest.approx((10, 0, 0), abs=0.03)


def test_a_survey_carries_a_lidars_map_into_its_frame():
    tags = {f"tag{k}": 2 * k + cmath.rect(1, k) for k in range(4)}
    points = np.array([[place.real, place.imag] for place in tags.values()])
    survey = Map.of_survey(Landmarks(list(tags), points, np.tile(1e-4 * np.eye(2), (4, 1, 1))))
    whole, _ = merged(survey, mapped(gallery(), 0, 3, ELSEWHERE, tags=tags))
    assert whole.submap_poses()[2] == pytest.approx((STEP, 0, 0), abs=0.01)
    assert positions(whole.landmarks()).keys() == tags.keys()
    with pytest.raises(InputError, match="only a lidar's scans"):
        merged(survey, mapped(gallery(), 0, 3))


def test_a_grid_keeps_its_frame_and_its_cells():
    walls = gallery(3)
    grid = map_of_grid(grid_of(mapped(walls, 0, 6), 0.05))
    whole, _ = merged(grid, mapped(walls, 6, 8, ELSEWHERE))
    found = whole.submap_poses()
    assert whole.base is grid.base and cell(grid_of(whole, 0.05), 27 + 0j) == 0
    for number, pose in grid.submap_poses().items():
        assert between(pose, found[number]) == pytest.approx(IDENTITY, abs=0.01)
    assert found[len(grid.submaps) + 1] == pytest.approx((6, 0, 0), abs=0.05)


@pytest.mark.parametrize(("seed", "start"), [(0, 40), (5, 0)])
def test_maps_that_do_not_overlap_are_refused(seed, start):
    with pytest.raises(InputError, match="do not overlap"):
        merged(mapped(gallery(), 0, 7), mapped(gallery(seed), start, 7, ELSEWHERE))


def test_a_wing_that_is_built_alike_but_furnished_otherwise_is_refused():
    box = np.array([0, 0.3, 0.3 + 0.3j, 0.3j, 0])
    one, other = (
        [*gallery(), *(box + x + side for x in range(0, 24, 3))] for side in (0.5j, -0.8j)
    )
    with pytest.raises(InputError, match="7 of them differ in detail"):
        merged(mapped(one, 0, 7), mapped(other, 0, 7, ELSEWHERE))
