"""What each `map` command does."""

import math
from argparse import Namespace
from pathlib import Path

import numpy as np

from ..config import Config
from ..data import Landmarks
from ..errors import ConfigError, InputError
from ..formats.files import filling_folder
from ..formats.grid_file import write_grid
from ..formats.grid_reader import grid_files, is_grid
from ..formats.map_file import save_map, spare_grid
from ..formats.notices import notice
from ..formats.overwriting import foreign, refuse_foreign
from ..formats.tables.survey import load_map, may_become_map, write_survey
from ..graph.fusion import merge_maps
from ..lidar.occupancy import grid_of
from ..maps.naming import AUTOMATIC
from ..maps.tree import Map

_MOST_NAMED = 10  # landmarks in one line of text


def export_table(options: Namespace) -> None:
    if options.out.suffix.lower() in (".yaml", ".yml"):
        _export_grid(options)
        return
    spare_source(options.map, options.out)
    _claim(options.out, options.force)
    landmarks = load_map(options.map).landmarks()
    write_survey(options.out, landmarks)
    print(f"{len(landmarks.ids)} landmarks: {options.out}")


def _export_grid(options: Namespace) -> None:
    out, resolution = options.out, Config(grid_resolution=options.resolution).grid_resolution
    for path in (out, out.with_suffix(".pgm")):
        spare_source(options.map, path)
        _claim(path, options.force)
    if not (grid := grid_of(load_map(options.map), resolution)):
        raise InputError(f"{options.map}: it was made without a laser, so it has no occupancy grid")
    if grid.resolution != resolution:
        notice(f"the grid's cells are {grid.resolution:g} m wide, and not {resolution:g} m")
    with filling_folder(out.parent) as scratch:
        write_grid(scratch / out.name, grid)
    print(f"{grid.cells.shape[1]} × {grid.cells.shape[0]} cells: {out}")


def import_table(options: Namespace) -> None:
    claim_map(options.out, options.force)
    save_map(options.out, loaded := load_map(options.table))
    print(f"{_contents(loaded)}: {options.out}")


def merge(options: Namespace) -> None:
    paths = [options.first, *options.others]
    if len({path.resolve() for path in paths}) < len(paths):
        raise ConfigError("a map is named twice, which would count its evidence twice")
    claim_map(options.out, options.force)
    for path in paths:
        spare_source(path, options.out)
    maps = [(str(path), load_map(path)) for path in paths]
    merged, joinings = merge_maps(maps)
    for each in joinings:
        x, y, yaw = each.pose
        shared = f"{each.shared} shared" + f", {each.submaps} submaps matched" * bool(each.submaps)
        print(f"{each.name}: {shared}; its origin is at {x:.3f} {y:.3f} {yaw:.4f}")
        if each.submaps and not each.is_bent:
            notice(f"{each.name}: the maps are too large to be bent, so walls may be doubled")
        if each.moved:
            names = ", ".join(each.moved[:_MOST_NAMED]) + ", …" * (len(each.moved) > _MOST_NAMED)
            notice(f"{each.name}: {len(each.moved)} moved, and are put where it has them: {names}")
    save_map(options.out, merged)
    print(f"{_contents(merged)}: {options.out}")


def show(options: Namespace) -> None:
    from ..evaluation.map_picture import draw_landmarks  # Matplotlib is slow to import

    loaded = load_map(options.map)
    landmarks, grid = loaded.landmarks(), grid_of(loaded, Config().grid_resolution)
    print(*_description(landmarks), sep="\n")
    if grid:
        height, width = (grid.resolution * cells for cells in grid.cells.shape)
        print(f"{len(loaded.submaps)} laser submaps, within {width:.0f} × {height:.0f} m")
    if options.no_plot or not (landmarks.ids or grid):
        return
    suffix = ".map.png" if is_grid(options.map) else ".png"  # not the name of the grid's own image
    picture = options.out or Path(options.map.name).with_suffix(suffix)
    if picture.suffix.lower() not in (".png", ".svg", ".pdf"):
        picture /= "map.png"
    spare_source(options.map, picture)
    _claim(picture, options.force)
    with filling_folder(picture.parent) as scratch:
        draw_landmarks(scratch / picture.name, landmarks, options.map.name, grid)
    print(f"picture: {picture}")


def claim_map(path: Path, force: bool) -> None:
    spare_grid(path)
    if not (force or may_become_map(path)):
        raise foreign(path, "is not a map file")


def spare_source(source: Path, *targets: Path) -> None:
    """Not even --force replaces the grid that is being read."""
    for path in filter(Path.exists, grid_files(source)):
        if any(target.exists() and target.samefile(path) for target in targets):
            raise InputError(
                f"{path} is the loaded grid, and is never overwritten; write elsewhere"
            )


def _contents(saved: Map) -> str:
    submaps = f", {len(saved.submaps)} laser submaps" * bool(saved.submaps)
    return f"{len(saved.landmarks().ids)} landmarks{submaps}"


def _claim(path: Path, force: bool) -> None:
    if not force:
        refuse_foreign(path.parent, [path.name])


def _description(landmarks: Landmarks) -> list[str]:
    unlabelled = sum(name.startswith(AUTOMATIC) for name in landmarks.ids)
    heights, yaws = (
        0 if each is None else np.count_nonzero(~np.isnan(each))
        for each in (landmarks.heights, landmarks.yaws)
    )
    lines = [
        f"{len(landmarks.ids)} landmarks: {len(landmarks.ids) - unlabelled} with an id, "
        f"{heights} with a height, {yaws} with a facing"
    ]
    if landmarks.ids:
        for axis, values in zip("xy", landmarks.positions.T, strict=True):
            lines.append(
                f"{axis}: {values.min():.2f} to {values.max():.2f} m ({np.ptp(values):.2f} m)"
            )
        variances = landmarks.covariances.trace(axis1=1, axis2=2).clip(0) / 2
        median, worst = math.sqrt(np.median(variances)), math.sqrt(variances.max())
        lines.append(f"standard deviation: median {median:.3f} m, largest {worst:.3f} m")
    return lines
