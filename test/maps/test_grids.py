"""Occupancy grids from other programs: reading them, localising in them and extending them."""

import cmath
import zipfile

import numpy as np
import pytest
from helpers import estimate, poses
from PIL import Image
from rooms import DOOR, WALLS, cell, lap, tour
from scipy import ndimage

from dynamic_ekf_slam import Config, InputError, Slam, load_map, save_map
from dynamic_ekf_slam.cli import main
from dynamic_ekf_slam.estimator.recording import Recording
from dynamic_ekf_slam.formats.bags.bag import write_bag
from dynamic_ekf_slam.formats.grid_reader import read_grid_file
from dynamic_ekf_slam.maths.geometry import compose
from dynamic_ekf_slam.ros.node.map_files import MapFiles

CELL, CORNER = 0.05, -4.025 - 3.025j
GREYS = np.array([[0, 60, 100, 128], [205, 230, 254, 255]], np.uint8)
TRINARY = [[-1, 0, 0, 0], [100, 100, -1, -1]]


def described(folder, image="floor.png", **changes):
    fields = {"image": image, "resolution": CELL, "origin": [CORNER.real, CORNER.imag, 0]}
    fields |= {"negate": 0, "occupied_thresh": 0.65, "free_thresh": 0.196} | changes
    lines = (f"{key}: {value}\n" for key, value in fields.items() if value is not None)
    (path := folder / "floor.yaml").write_text("".join(lines))
    return path


def floor(folder, walls=WALLS, is_solid=False, **changes):
    """The rooms, as free as can be reached from the start."""
    is_wall = np.zeros((180, 240), bool)
    for wall in walls:
        corners = np.arange(len(wall))
        line = (np.interp(np.linspace(0, corners[-1], 4000), corners, wall) - CORNER) / CELL
        is_wall[line.imag.astype(int), line.real.astype(int)] = True
    parts = ndimage.label(~is_wall)[0]
    greys = np.select([is_wall, parts == parts[60, 80]], [0, 254], 0 if is_solid else 205)
    Image.fromarray(greys[::-1].astype(np.uint8)).save(folder / "floor.png")
    return described(folder, **changes)


@pytest.mark.parametrize(
    ("changes", "cells"),
    [
        ({}, TRINARY),
        ({"negate": None, "resolution": "5e-2", "mode": "Trinary"}, TRINARY),
        ({"free_thresh": 0.25}, [[0, 0, 0, 0], [100, 100, -1, -1]]),
        ({"negate": "true"}, [[100, 100, 100, 100], [0, -1, -1, -1]]),
        ({"mode": "scale"}, [[0, 0, 0, 0], [100, 100, 91, 67]]),
        ({"mode": "raw", "negate": 1}, [[-1, -1, -1, -1], [0, 60, 100, -1]]),
    ],
)
def test_each_mode_gives_the_cells_of_the_map_server(tmp_path, changes, cells):
    Image.fromarray(GREYS).save(tmp_path / "floor.png")
    assert read_grid_file(described(tmp_path, **changes))[0].cells.tolist() == cells


def test_the_image_may_be_deep_plain_coloured_or_transparent(tmp_path):
    deep, spread = 257 * GREYS.astype(np.uint16), np.minimum(GREYS, 255 - GREYS)
    (tmp_path / "deep.pgm").write_bytes(b"P5 4 2 65535\n" + deep.astype(">u2").tobytes())
    (tmp_path / "plain.pgm").write_text("P2\n# GIMP\n4 2\n255\n" + "\n".join(map(str, GREYS.flat)))
    Image.fromarray(deep).save(tmp_path / "deep.png")
    Image.fromarray(GREYS).convert("P").save(tmp_path / "palette.png")
    Image.fromarray(np.dstack([GREYS + spread, GREYS - spread, GREYS])).save(tmp_path / "rgb.png")
    for name in ("deep.pgm", "plain.pgm", "deep.png", "palette.png", "rgb.png"):
        assert read_grid_file(described(tmp_path, name))[0].cells.tolist() == TRINARY, name
    alpha = np.where(GREYS % 255, 255, 100).astype(np.uint8)
    Image.fromarray(np.dstack([GREYS, alpha])).save(tmp_path / "floor.png")
    cells = read_grid_file(described(tmp_path))[0].cells
    assert cells.tolist() == [[-1, 0, 0, -1], [-1, 100, -1, -1]]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"image": None}, "names no 'image'"),
        ({"image": "gone.pgm"}, "gone.pgm cannot be read"),
        ({"image": "floor.yaml"}, "not a PGM"),
        ({"image": "short.pgm"}, "cut short"),
        ({"image": "vast.pgm"}, "more than"),
        ({"resolution": None}, "'resolution' is missing"),
        ({"resolution": "0,05"}, "not a number"),
        ({"resolution": "nan"}, "must be from"),
        ({"origin": [1, 2]}, "three numbers"),
        ({"origin": "[1, 2"}, "not valid YAML"),
        ({"mode": "binary"}, "trinary, scale or raw"),
        ({"negate": None, "negated": 1}, "is it 'negate'"),
        ({"free_thresh": 0.7}, "must not be above"),
        ({"occupied_thresh": 1}, "no occupied cell"),
        ({"negate": 1}, "no free space"),
    ],
)
def test_a_bad_grid_is_refused_with_its_cause(tmp_path, changes, cause):
    (tmp_path / "short.pgm").write_bytes(b"P5 40 20 255\n123")
    (tmp_path / "vast.pgm").write_bytes(b"P5 11000 11000 255\n123")
    with pytest.raises(InputError, match=cause):
        load_map(floor(tmp_path, **changes))


@pytest.mark.parametrize(
    ("frame", "changes"),
    [
        ((500.0, -70.0, 2.2), {}),
        ((0, 0, 0), {"is_solid": True}),
        ((3, 0, 0), {"free_thresh": 0.25}),
    ],
)
def test_the_robot_finds_itself_in_the_frame_of_the_grid(tmp_path, frame, changes):
    origin = list(compose(frame, (CORNER.real, CORNER.imag, 0.0)))
    loaded = load_map(floor(tmp_path, origin=origin, **changes))
    result = estimate(tour(5, lambda t: lap(t + 3)), loaded, localization=True)
    found = poses(result)
    true = np.array([compose(frame, lap(t + 3)) for t in found[:, 0]])
    assert len(found) >= 20 and abs(found[:, 1:3] - true[:, :2]).max() < 0.06
    assert np.array_equal(result.grid.cells, loaded.base.cells)
    assert result.grid.origin == loaded.base.origin
    wall, room = (complex(*frame[:2]) + cmath.rect(1, frame[2]) * p for p in (4 + 2j, 3 + 2j))
    assert (cell(result.grid, wall), cell(result.grid, room)) == (100, 0)


def test_a_walker_is_tracked_in_a_grid(tmp_path):
    events = tour(5, legs=lambda t: [complex(-1.5 + t, 3.5 + side) for side in (0, 0.2)], step=0.1)
    (walker,) = estimate(events, load_map(floor(tmp_path)), localization=True).estimates[-1].objects
    assert walker.state[:2] == pytest.approx([3.4, 3.6], abs=0.3)


def test_a_grid_is_extended_saved_and_exported(tmp_path):
    """It was drawn with the door shut, and with a line that is not there for the lidar."""
    loaded = load_map(floor(tmp_path, [*WALLS, DOOR, [-3.8 - 2j, -3.8 + 2j]]))
    slam = Slam(Config(), loaded)
    for odometry, scan in np.reshape(np.array(tour(8, through_door), object), (-1, 2)):
        slam.add_odometry(odometry), slam.add_laser_scan(scan)
    assert [cell(loaded.base, p) for p in (4 + 0.1j, 6 + 2j)] == [100, -1]
    save_map(saved := tmp_path / "site.slam", slam.map())
    assert main(["map", "export", str(saved), "--out", str(tmp_path / "out.yaml")]) == 0
    grid = load_map(tmp_path / "out.yaml").base
    assert np.array_equal(grid.cells, slam.grid().cells)
    assert [cell(grid, p) for p in (6 + 2j, 5.5 + 4j, -3.8)] == [0, 100, 100]
    assert cell(grid, 4 + 0.1j) < 100
    for number, pose in loaded.submap_poses().items():
        assert slam.map().submap_poses()[number] == pytest.approx(pose, abs=0.005)

    with zipfile.ZipFile(saved) as whole, zipfile.ZipFile(tmp_path / "cut.slam", "w") as cut:
        for name in whole.namelist():
            cut.writestr(name, whole.read(name)[: 50 if name.startswith("base") else None])
    with pytest.raises(InputError, match="damaged"):
        load_map(tmp_path / "cut.slam")


def through_door(t):
    return -1 + 0.9 * t, 0.1, 0.0


def test_an_export_keeps_graded_cells(tmp_path):
    source, out = floor(tmp_path, mode="scale", free_thresh=0.1), tmp_path / "out.yaml"
    assert main(["map", "export", str(source), "--out", str(out)]) == 0
    cells = read_grid_file(out)[0].cells
    assert set(cells.flat) == {0, 17, 100}
    assert np.array_equal(cells, read_grid_file(source)[0].cells)


def test_a_grid_is_never_overwritten(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    source = floor(tmp_path).rename("grid.yaml")
    (tmp_path / "floor.yaml").write_bytes(source.read_bytes())
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    write_bag(tmp_path / "bag", Recording(tour(1)), "mcap", False)
    for command in (
        "run bag --load-map grid.yaml --out .",
        "run bag --set map_file=grid.yaml --out .",
        "run bag --load-map grid.yaml --out result --save-map grid.yaml",
        "map import grid.yaml --out floor.png",
        "map export grid.yaml --out grid.yaml",
        "map show grid.yaml --out floor.png",
    ):
        assert main([*command.split(), "--force"]) == 2, command
        assert "never overwritten" in capsys.readouterr().err
    assert main(["map", "show", "floor.yaml", "--force"]) == 0
    slam = Slam(Config(map_file="floor.yaml"), load_map("floor.yaml"))
    assert MapFiles("floor.yaml").save(slam) == "saved floor.yaml.slam"
    assert {path: path.read_bytes() for path in before} == before
