"""Remembers what was written into a folder, so that nobody else's file is replaced."""

import json
import zlib
from collections.abc import Iterable
from pathlib import Path

from ..errors import InputError

_RECORD = ".dynamic_ekf_slam"  # in each folder written to: the checksum of each of our files

# Release 1.0 kept no record. Its folders are known by how one file begins, which vouches for these.
_UNRECORDED = {
    ("summary.json", b'{\n  "scans": '): (
        "ego.csv ego.tum objects.csv object_features.csv landmarks.csv map.png"
    ),
    ("compare.csv", b"estimator,step_ms"): "compare.png",
    ("paper_table.csv", b"start,odometry"): "",
}


def refuse_foreign(folder: Path, names: Iterable[str]) -> None:
    """Raise unless each of these files is absent, or still as we wrote it."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, where a folder is needed")
    record = _record(folder)
    for name in names:
        if (folder / name).exists() and not _is_ours(folder / name, record):
            cause = "was changed since it was written" if name in record else "is not one of ours"
            raise foreign(folder / name, cause)


def foreign(path: Path, cause: str) -> InputError:
    return InputError(f"{path} exists and {cause}; write elsewhere, or replace it with --force")


def move_in(scratch: Path, folder: Path, outdated: Iterable[str]) -> None:
    """Move new files into the folder, and remove those of ours that are `outdated`."""
    record = _record(folder)
    for name in outdated:
        if not (scratch / name).exists() and _is_ours(folder / name, record):
            (folder / name).unlink()
            del record[name]
    record |= {path.name: _checksum(path) for path in scratch.iterdir()}
    (scratch / _RECORD).write_text(json.dumps(record, sort_keys=True) + "\n")
    for path in list(scratch.iterdir()):
        path.replace(folder / path.name)


def begins_with(path: Path, start: bytes) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return stream.read(len(start)) == start


def _is_ours(path: Path, record: dict[str, int]) -> bool:
    return path.is_file() and path.name in record and record[path.name] == _checksum(path)


def _record(folder: Path) -> dict[str, int]:
    try:
        return dict(json.loads((folder / _RECORD).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {
            name: _checksum(folder / name)
            for (first, start), others in _UNRECORDED.items()
            if begins_with(folder / first, start)
            for name in (first, *others.split())
            if (folder / name).is_file()
        }


def _checksum(path: Path) -> int:
    checksum = 0
    with path.open("rb") as stream:
        while chunk := stream.read(1 << 20):
            checksum = zlib.crc32(chunk, checksum)
    return checksum
