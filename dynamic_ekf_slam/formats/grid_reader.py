"""Reads an occupancy grid that any program has saved for Nav2's map server."""

import math
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from PIL import Image, UnidentifiedImageError

from ..data import OccupancyGrid
from ..errors import InputError
from ..lidar.grid_scans import map_of_grid
from ..maps.tree import Map
from ..maths.geometry import Array
from .files import read_text
from .notices import lookalike, notice
from .overwriting import begins_with

MOST_CELLS = 10**8
FINEST, COARSEST, FARTHEST = 0.001, 10.0, 1e8  # m: of a cell; and of the origin

_YAML = ".yaml", ".yml"
_IMAGES = ".pgm", ".png", ".pbm", ".ppm", ".pnm", ".bmp"
_FORMATS = "PPM", "PNG", "BMP", "JPEG", "TIFF", "GIF"  # Pillow's PPM includes PGM and PBM
_MODES = "trinary", "scale", "raw"
_KEYS = "image", "resolution", "origin", "negate", "occupied_thresh", "free_thresh", "mode"
_TRUE, _FALSE = ("1", "true", "yes", "y", "on"), ("0", "false", "no", "n", "off")


def is_grid(path: Path) -> bool:
    """By its name, for the YAML file or the image. A map file may have been given such a name."""
    return path.suffix.lower() in _YAML + _IMAGES and not begins_with(path, b"PK")


def grid_files(path: Path) -> list[Path]:
    """The YAML file and its image, or nothing for any other map."""
    return [path, _image_path(path, _fields(path))] if is_grid(path) and path.exists() else []


def load_grid(path: Path) -> Map:
    grid, yaw = read_grid_file(path)
    try:
        return map_of_grid(grid, yaw)
    except InputError as error:
        raise InputError(f"{path}: {error}; check negate, mode and the thresholds") from None


def read_grid_file(path: Path) -> tuple[OccupancyGrid, float]:
    """The cells, and the yaw by which they are turned about their origin."""
    fields = _fields(path)
    image = _image_path(path, fields)
    resolution = _number(path, "resolution", fields.get("resolution"), FINEST, COARSEST)
    if not isinstance(origin := fields.get("origin"), list) or len(origin) != 3:
        raise InputError(f"{path}: 'origin' must be three numbers, as [x, y, yaw]")
    x, y, yaw = (_number(path, "origin", each, -FARTHEST, FARTHEST) for each in origin)
    if abs(yaw) > 2 * math.pi + 0.01:
        notice(f"{path}: the origin's yaw of {yaw:g} is read as radians")
    if (mode := str(fields.get("mode", _MODES[0])).lower()) not in _MODES:
        raise InputError(f"{path}: 'mode' must be trinary, scale or raw, not {mode[:40]!r}")
    levels, white, is_opaque = _pixels(path, image)
    cells = _occupancies(path, fields, mode, np.arange(white + 1) / white)[levels]
    if mode != "raw":
        cells[~is_opaque] = -1
    return OccupancyGrid(np.ascontiguousarray(cells[::-1]), (x, y), resolution), yaw


def _fields(path: Path) -> dict[str, Any]:
    """Values stay text, since YAML 1.1 would take 5e-2 for a word and 010 for eight."""
    if path.suffix.lower() not in _YAML:
        raise InputError(
            f"{path}: an image has no scale; give the grid's YAML file, which names it"
        )
    try:
        fields = yaml.load(read_text(path).expandtabs(1), yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{path}, line {mark.line + 1}" if mark else str(path)
        cause = getattr(error, "problem", None) or "it is not UTF-8 or UTF-16 text"
        raise InputError(f"{place}: not valid YAML: {cause}") from None
    if not isinstance(fields, dict):
        raise InputError(f"{path}: not an occupancy grid, which has lines such as 'image: map.pgm'")
    for key in sorted(fields.keys() - _KEYS):
        if (meant := lookalike(key, _KEYS)) and meant not in fields:
            raise InputError(f"{path}: {key!r} is not a key of a grid; is it {meant!r}?")
    return fields


def _image_path(path: Path, fields: dict[str, Any]) -> Path:
    if not (isinstance(name := fields.get("image"), str) and name.isprintable() and name):
        raise InputError(f"{path}: not an occupancy grid, since it names no 'image'")
    return path.parent / os.path.expanduser(name)


def _number(path: Path, key: str, text: object, low: float, high: float) -> float:
    if not isinstance(text, str):
        raise InputError(f"{path}: {key!r} {'is missing' if text is None else 'is not a number'}")
    try:
        value = float(text)
    except ValueError:
        raise InputError(f"{path}: {key!r} has {text[:40]!r}, which is not a number") from None
    if not low <= value <= high:
        raise InputError(f"{path}: {key!r} must be from {low:g} to {high:g}, not {value:g}")
    return value


def _occupancies(path: Path, fields: dict[str, Any], mode: str, shades: Array) -> Array:
    """The cell for each of these shades, which run from 0 for black to 1 for white."""
    if mode == "raw":
        values = np.rint(255 * shades)
        return np.where(values <= 100, values, -1).astype(np.int8)
    if (negate := str(fields.get("negate", 0)).lower()) not in _TRUE + _FALSE:
        raise InputError(f"{path}: 'negate' must be 0 or 1, not {negate[:40]!r}")
    occupied, free = (_number(path, key, fields.get(key), 0, 1) for key in _KEYS[4:6])
    if free > occupied:
        raise InputError(f"{path}: 'free_thresh' must not be above 'occupied_thresh'")
    chances = shades if negate in _TRUE else 1 - shades
    graded = np.rint(100 * (chances - free) / max(occupied - free, 1e-9)) if mode == "scale" else -1
    return np.select([chances > occupied, chances < free], [100, 0], graded).astype(np.int8)


def _pixels(path: Path, image: Path) -> tuple[Array, int, Array]:
    """Each pixel's level, the level of white, and a mask of the pixels that are opaque."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            opened = Image.open(image, formats=_FORMATS)
        with opened:
            if math.prod(opened.size) > MOST_CELLS:
                raise Image.DecompressionBombError
            return _levels(opened)
    except Image.DecompressionBombError:
        cause = f"has more than {MOST_CELLS:,} pixels"
    except UnidentifiedImageError:
        cause = "is not a PGM, PNG or other common image"
    except (OSError, ValueError, SyntaxError, EOFError) as error:
        reason = getattr(error, "strerror", None)
        cause = f"cannot be read: {reason}" if reason else f"is damaged or cut short ({error})"
    raise InputError(f"{path}: its image {image} {cause}")


def _levels(image: Image.Image) -> tuple[Array, int, Array]:
    if image.mode.startswith("I"):  # 16 bits, which `convert` would clip
        levels = np.asarray(image).clip(0, 65535)
        return levels, 65535, levels != image.info.get("transparency", -1)
    if image.mode == "L" and "transparency" not in image.info:
        return np.asarray(image), 255, np.ones(image.size[::-1], bool)
    colours = np.asarray(image.convert("RGBA"))
    return colours[..., :3].sum(axis=-1, dtype=np.uint16), 3 * 255, colours[..., 3] == 255
