"""Text as people save it, and writes that leave nothing half done."""

import codecs
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from ..errors import InputError
from .overwriting import move_in

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNDECODED = re.compile("[\udc80-\udcff]")


def read_text(path: Path) -> str:
    """UTF-8 or UTF-16, marked or not. Other bytes are kept for `is_decoded` to find."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    encoding = encoding_of(raw[:200])
    try:
        text = raw.decode(encoding, "surrogateescape")
    except UnicodeDecodeError:
        raise InputError(f"{path}: not valid {encoding} text; is it cut short?") from None
    return text.lstrip("\ufeff").rstrip("\x1a")


def encoding_of(head: bytes) -> str:
    """Of the text that begins with these bytes."""
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), "utf-8")
    if encoding == "utf-8" and head.count(0) > len(head) / 3:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return encoding


def is_decoded(text: str) -> bool:
    return text.isascii() or not _UNDECODED.search(text)


def read_lines(path: Path) -> list[str]:
    return re.split(r"\r*\n|\r", read_text(path))


def data_lines(path: Path) -> Iterator[tuple[int, list[str]]]:
    """The number and the words of each line that is not blank or a # comment."""
    for number, line in enumerate(read_lines(path), 1):
        if words := line.partition("#")[0].split():
            yield number, words


def numbers(path: Path, line: int, words: list[str], count: int) -> list[float]:
    if len(words) != count:
        raise InputError(f"{path}, line {line}: expected {count} values, found {len(words)}")
    try:
        return [float(word) for word in words]
    except ValueError as error:
        word = str(error).rpartition(": ")[2][:40]
        raise InputError(f"{path}, line {line}: {word} is not a number") from None


def find_file(folder: Path, name: str) -> Path | None:
    """The file of that name in any letter case."""
    if (folder / name).is_file():
        return folder / name
    return next(
        (path for path in sorted(folder.iterdir()) if path.name.lower() == name.lower()), None
    )


@contextmanager
def replacing_file(path: Path) -> Iterator[BinaryIO]:
    """Write beside `path`, and put the file in its place only when it is whole and on disk."""
    path = Path(os.path.realpath(path))
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with scratch.open("wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if path.exists():
            shutil.copymode(path, scratch)
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def filling_folder(folder: Path, outdated: Iterable[str] = ()) -> Iterator[Path]:
    """Yield a scratch folder whose files move into `folder` once all are written.

    Files of ours that are named in `outdated` and were not written anew are removed.
    """
    existed = folder.is_dir()
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder) as scratch:
            yield Path(scratch)
            move_in(Path(scratch), folder, outdated)
    except BaseException:
        if not existed and not any(folder.iterdir()):
            folder.rmdir()
        raise
