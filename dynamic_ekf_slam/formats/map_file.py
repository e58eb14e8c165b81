"""The map file: a zip of a JSON header and raw doubles. docs/formats.md defines it."""

import json
import os
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..data import OccupancyGrid
from ..errors import InputError
from ..maps.key_scans import KeyScan, Submaps
from ..maps.naming import FACING, PoseCell
from ..maps.poses_as_points import with_poses
from ..maps.tree import Key, Map, MapBlock
from ..maths.geometry import Array
from .files import replacing_file
from .grid_reader import COARSEST, FARTHEST, FINEST, MOST_CELLS, is_grid
from .notices import notice

_FORMAT = "dynamic_ekf_slam map"
_VERSION = 4
_FARTHEST = 1e4  # m, of anything in a submap
_HEAVIEST = 40
_EXPORTS = {
    **dict.fromkeys((".csv", ".tsv", ".txt", ".json", ".xlsx"), "a table"),
    **dict.fromkeys((".yaml", ".yml", ".pgm", ".png"), "an occupancy grid"),
}


def save_map(path: str | os.PathLike[str], saved: Map) -> None:
    """Write a map. If that fails or is killed, an older file at `path` stays whole."""
    if not isinstance(saved, Map):
        raise InputError(f"save_map takes a path and then Slam.map(), not a {type(saved).__name__}")
    path = Path(os.path.expanduser(path))
    spare_grid(path)
    if exported := _EXPORTS.get(path.suffix.lower()):
        notice(
            f"{path} is written as a map file, which is a zip; to get {exported} from it, "
            "use the command 'dynamic-ekf-slam map export'"
        )
    blocks = [
        {"keys": block.keys, "given": block.given, "parent": parent}
        for block, parent in zip(saved.blocks, saved.parents, strict=True)
    ]
    header: dict[str, Any] = {"format": _FORMAT, "version": 1, "blocks": blocks}
    # A map that needs nothing of version 2 stays open to robots that have not been upgraded.
    if saved.heights or saved.surveyed or any(name.endswith(FACING) for name in saved.names()):
        header |= {"version": 2, "heights": dict(saved.heights), "surveyed": saved.surveyed}
    if saved.datum:
        header["datum"] = saved.datum
    scans = [scan for own in saved.submaps.values() for scan in own]
    if saved.submaps:
        entries = {n: list(map(_scan_entry, own)) for n, own in saved.submaps.items()}
        header |= {"version": 4, "submaps": entries}
    if base := saved.base:
        about = {"shape": base.cells.shape, "origin": base.origin, "resolution": base.resolution}
        header |= {"version": 4, "base": about}
    with replacing_file(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(zipfile.ZipInfo("map.json"), json.dumps(header))
        with archive.open("numbers.f64", "w", force_zip64=True) as numbers:
            for block in saved.blocks:
                triangle = block.covariance[np.triu_indices(len(block.mean))]
                for part in (block.mean, triangle, block.given_mean, block.gain):
                    numbers.write(part.astype("<f8").tobytes())
        if scans:
            with archive.open("scans.f32", "w", force_zip64=True) as points:
                for scan in scans:
                    points.write(np.append(scan.points, scan.free).astype("<c8").tobytes())
        if base:
            cells = zlib.compress(base.cells.astype(np.int8).tobytes())
            archive.writestr(zipfile.ZipInfo("base.i8.z"), cells)


def spare_grid(path: Path) -> None:
    """Raise if saving a map there would replace either file of an occupancy grid."""
    if is_grid(path) and path.is_file() and path.stat().st_size:
        raise InputError(f"{path} may be a grid, which is never overwritten; save as NAME.slam")


def _scan_entry(scan: KeyScan) -> dict[str, Any]:
    sensor = scan.sensor.real, scan.sensor.imag
    counts = {"points": len(scan.points), "free": len(scan.free), "weight": scan.weight}
    return {"number": scan.number, "pose": scan.pose, "sensor": sensor, **counts}


def _submaps(entries: dict[str, Any], points: Array) -> Submaps:
    if not (abs(points) < _FARTHEST).all():
        raise ValueError("a point of a scan is not finite")
    submaps, first = {}, 0
    for number, own in entries.items():
        scans = []
        for entry in own:
            (x, y, yaw), sensor = map(float, entry["pose"]), complex(*entry["sensor"])
            if not abs(x) + abs(y) + abs(yaw) + abs(sensor) < _FARTHEST:
                raise ValueError("a scan's pose is not finite")
            hits, free, weight = entry["points"], entry.get("free", 0), int(entry.get("weight", 1))
            if min(hits, free) < 0 or not 0 <= weight <= _HEAVIEST:
                raise ValueError("a scan's count or weight is out of range")
            ends, clearing = np.split(points[first : first + hits + free], [hits])
            scans.append(KeyScan(int(entry["number"]), (x, y, yaw), sensor, ends, clearing, weight))
            first += hits + free
        if not scans:
            raise ValueError("a submap has no scan")
        submaps[int(number)] = tuple(scans)
    if first != len(points):
        raise ValueError("the scans' points are too few or too many")
    return submaps


def _base(about: dict[str, Any], packed: bytes) -> OccupancyGrid:
    (high, wide), (x, y) = map(int, about["shape"]), map(float, about["origin"])
    resolution = float(about["resolution"])
    is_placed = FINEST <= resolution <= COARSEST and abs(x) + abs(y) < 4 * FARTHEST
    # Setting a turned grid upright can double it.
    if not (is_placed and min(high, wide) > 0 and high * wide <= 4 * MOST_CELLS):
        raise ValueError("its grid's size or place is out of range")
    cells = np.frombuffer(zlib.decompressobj().decompress(packed, high * wide + 1), np.int8)
    if cells.size != high * wide or cells.min() < -1 or cells.max() > 100:
        raise ValueError("its grid's cells are damaged")
    return OccupancyGrid(cells.reshape(high, wide), (x, y), resolution)


def read_map_file(path: str | os.PathLike[str]) -> Map:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > 100 * os.path.getsize(path):
                raise ValueError("it unpacks to an implausible size")
            header = json.loads(archive.read("map.json"))
            _check_version(path, header)
            tree = _decoded(header["blocks"], np.frombuffer(archive.read("numbers.f64"), "<f8"))
            heights = {name: float(z) for name, z in dict(header.get("heights", {})).items()}
            if not all(abs(z) < 1e9 for z in heights.values()):
                raise ValueError("a height is not finite")
            if "datum" in header:
                latitude, longitude = map(float, header["datum"])
                if not (abs(latitude) <= 90 and abs(longitude) <= 360):
                    raise ValueError("its datum is off the globe")
                tree = replace(tree, datum=(latitude, longitude))
            if entries := dict(header.get("submaps", {})):
                points = np.frombuffer(archive.read("scans.f32"), "<c8")
                tree = replace(tree, submaps=_submaps(entries, points))
            if "base" in header:
                tree = replace(tree, base=_base(header["base"], archive.read("base.i8.z")))
            if header["version"] == 3:
                tree = with_poses(tree)
            return replace(tree, heights=heights, surveyed=bool(header.get("surveyed")))
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or 'the map file is damaged'}") from None
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        LookupError,
        OverflowError,
        RuntimeError,
        TypeError,
        ValueError,
    ) as error:
        raise InputError(f"{path}: damaged, or not a map file ({error})") from None


def _check_version(path: str | os.PathLike[str], header: Any) -> None:
    if header["format"] != _FORMAT or header["version"] < 1:
        raise ValueError("its header names another format")
    if header["version"] > _VERSION:
        raise InputError(
            f"{path}: the map has format version {header['version']}, newer than this release "
            f"reads ({_VERSION}); upgrade dynamic_ekf_slam"
        )


def _decoded(entries: list[Any], numbers: Array) -> Map:
    if not (abs(numbers) < 1e100).all():
        raise ValueError("it holds a number that is not finite")
    blocks: list[MapBlock] = []
    seen: set[object] = set()
    for entry in entries:
        keys, given = (tuple(map(_key, entry[name])) for name in ("keys", "given"))
        parent = entry["parent"]
        if len(set(keys)) < len(keys) or not seen.isdisjoint(keys):
            raise ValueError("a key occurs twice")
        seen.update(keys)
        _check_link(given, parent, blocks)
        size, conditions = 2 * len(keys), 2 * len(given)
        ends = np.cumsum([size, size * (size + 1) // 2, conditions, size * conditions])
        if ends[-1] > len(numbers):
            raise ValueError("numbers are missing")
        mean, triangle, given_mean, gain, numbers = np.split(numbers, ends)
        covariance = np.empty((size, size))
        rows, columns = np.triu_indices(size)
        covariance[rows, columns] = covariance[columns, rows] = triangle
        if size and np.linalg.eigvalsh(covariance)[0] < -1e-4 * (1 + abs(triangle).max()):
            raise ValueError("a covariance is not positive")
        gain = gain.reshape(size, conditions).copy()
        blocks.append(MapBlock(keys, mean.copy(), covariance, given, given_mean.copy(), gain))
    if len(numbers):
        raise ValueError("there are numbers left over")
    return Map(tuple(blocks), tuple(entry["parent"] for entry in entries))


def _key(entry: Any) -> Key:
    if type(entry) in (str, int) and entry:
        return entry
    if type(entry) is list and list(map(type, entry)) == [int, bool] and entry[0] > 0:
        return PoseCell(*entry)
    raise ValueError("a key is neither an id, a number nor part of a pose")


def _check_link(given: tuple[Any, ...], parent: Any, earlier: list[MapBlock]) -> None:
    if type(parent) is not int or not -1 <= parent < len(earlier):
        raise ValueError("a block's parent does not precede it")
    if parent < 0 and not given:
        return
    above = () if parent < 0 else earlier[parent].keys + earlier[parent].given
    if not set(given) <= set(above) or not given[0] > 0 > given[1]:
        raise ValueError("a block does not fit its parent")
