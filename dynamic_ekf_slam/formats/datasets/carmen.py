"""CARMEN logs: the laser scans of `FLASER` and `ROBOTLASER1` rows, with the odometry in them."""

import gzip
import math
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...data import LaserScan, Odometry
from ...errors import InputError
from ...estimator.recording import Recording
from ...maths.geometry import Pose, between
from ..files import encoding_of

_NO_RETURN = 80.0  # m; FLASER rows state no greatest range, and a SICK says about 81.9
_SNIFFED = 2000  # lines


def is_carmen(path: Path) -> bool:
    if not path.is_file():
        return False
    try:
        lines = zip(range(_SNIFFED), _lines(path), strict=False)
        return any(line.startswith(("FLASER ", "ROBOTLASER1 ")) for _, line in lines)
    except (OSError, EOFError, zlib.error):
        return False


def read_carmen(path: Path) -> Recording:
    """A log that has both kinds of row has each scan twice, and the newer kind is taken."""
    recording, offset = Recording([]), 0.0
    scans: dict[str, list[tuple[Odometry, LaserScan]]] = {"FLASER": [], "ROBOTLASER1": []}
    try:
        for number, line in enumerate(_lines(path), 1):
            kind, *words = line.split() or [""]
            try:
                if kind == "PARAM" and words[:1] == ["robot_frontlaser_offset"]:
                    offset = float(words[1])
                elif kind in scans:
                    scans[kind].append(
                        _flaser(words, offset) if kind == "FLASER" else _robot(words)
                    )
            except (ValueError, IndexError):
                detail = f"{path}, line {number}: the {kind} row is cut short, or not all numbers"
                recording.drops.add("bad_laser_scan", detail)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        recording.drops.add(
            "corrupt_message", f"{path} is cut short; what precedes the cut is used"
        )
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if not (pairs := scans["ROBOTLASER1"] or scans["FLASER"]):
        raise InputError(f"{path}: none of its laser rows can be read")
    recording.events = [event for pair in sorted(pairs, key=lambda p: p[0].t) for event in pair]
    return recording


def _lines(path: Path) -> Iterator[str]:
    with path.open("rb") as stream:
        opener = gzip.open if stream.read(2) == b"\x1f\x8b" else open
    with opener(path, "rb") as plain:
        encoding = encoding_of(plain.read(200))
    with opener(path, "rt", encoding=encoding, errors="replace") as text:
        yield from iter(lambda: text.readline(10**6).lstrip("\ufeff"), "")


def _flaser(words: list[str], offset: float) -> tuple[Odometry, LaserScan]:
    """count, ranges, the laser's pose, the robot's, ipc_timestamp, host, logger_timestamp."""
    count = int(words[0])
    ranges = np.array(words[1 : 1 + count], float)
    _, _, _, x, y, yaw, t = map(float, words[1 + count : 8 + count])
    angles = np.arange(count) * math.pi / max(count - count % 2, 1) - math.pi / 2
    scan = LaserScan(t, ranges, angles, mount=(offset, 0.0, 0.0), range_max=_NO_RETURN)
    return Odometry(t, x, y, yaw), scan


def _robot(words: list[str]) -> tuple[Odometry, LaserScan]:
    """type, start, field of view, resolution, greatest range, accuracy, mode, count, ranges,
    count, remissions, the laser's pose, the robot's, five more, and the stamps as above."""
    start, _, resolution, most = map(float, words[1:5])
    count = int(words[7])
    ranges, rest = np.array(words[8 : 8 + count], float), words[8 + count :]
    lx, ly, lyaw, x, y, yaw, *_, t = map(float, rest[1 + int(rest[0]) : -2])
    robot: Pose = x, y, yaw
    mount, angles = between(robot, (lx, ly, lyaw)), start + resolution * np.arange(count)
    return Odometry(t, *robot), LaserScan(t, ranges, angles, mount=mount, range_max=most)
