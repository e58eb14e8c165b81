"""Recordings that come packed."""

import lzma
import shutil
import zipfile
import zlib
from pathlib import Path

from ..errors import InputError
from .overwriting import begins_with

_OTHER_PACKINGS = {
    b"\x1f\x8b": "gzip",
    b"BZh": "bzip2",
    b"\xfd7zXZ": "xz",
    b"7z\xbc\xaf": "7-Zip",
    b"Rar!": "RAR",
}
_MOST_TEXT = 500_000_000  # bytes; a table takes several times its size in memory
_OF_A_BAG = (".mcap", ".db3", ".bag", ".zstd")


def is_zip(path: Path) -> bool:
    return begins_with(path, b"PK\x03\x04")


def refuse_other_archives(path: Path) -> None:
    for start, packing in _OTHER_PACKINGS.items():
        if begins_with(path, start):
            raise InputError(f"{path}: packed with {packing}; unpack it first, or use zip")
    if path.suffix == ".tar" and path.is_file():
        raise InputError(f"{path}: packed with tar; unpack it first, or use zip")


def unpacked(path: Path, scratch: Path) -> Path:
    """Unpack a zip, and return what it holds, without the folders that only wrap it."""
    try:
        with zipfile.ZipFile(path) as archive:
            if "map.json" in archive.namelist():
                raise InputError(f"{path}: a map, not a recording; give it to --load-map")
            _check_size(path, archive.infolist(), scratch)
            archive.extractall(scratch)
    except InputError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        lzma.LZMAError,
        EOFError,
        OSError,
        RuntimeError,
        ValueError,
    ) as error:
        raise InputError(f"{path}: the zip cannot be unpacked ({error})") from None
    inner = scratch
    while inner.is_dir():
        held = [each for each in inner.iterdir() if not each.name.startswith((".", "__MACOSX"))]
        if len(held) != 1:
            break
        inner = held[0]
    return inner


def _check_size(path: Path, entries: list[zipfile.ZipInfo], scratch: Path) -> None:
    text = sum(each.file_size for each in entries if not each.filename.endswith(_OF_A_BAG))
    if text > _MOST_TEXT:
        raise InputError(
            f"{path}: it unpacks to {text / 1e6:.0f} MB, and a zip may hold "
            f"{_MOST_TEXT / 1e6:.0f} MB besides a bag; unpack it first"
        )
    if sum(each.file_size for each in entries) > shutil.disk_usage(scratch).free / 2:
        raise InputError(f"{path}: too large for the temporary folder; unpack it first")
