"""What can still be read from a storage file that rosbags refuses, as one that was never closed."""

import shutil
import sqlite3
import struct
import zlib
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from importlib import import_module
from io import BytesIO
from pathlib import Path
from typing import IO, Any

from .bag_types import Channel

JOURNALS = ("-wal", "-journal")
"""What SQLite keeps beside a database while it writes."""

_MCAP_MAGIC = 8  # bytes
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK = 2, 3, 4, 5, 6  # MCAP's records
_MESSAGE_HEAD, _CHUNK_HEAD = 22, 28  # bytes
_BLOCK = 1 << 14  # bytes; a fault loses no more than the block that it is in


class SalvagedMcap:
    """Reads the records from the start, for the index is written last."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.channels: dict[bytes, Channel] = {}
        self._has_bad_chunk = has_footer = False
        schemas = {}
        for code, record in self._records():
            has_footer |= code == _FOOTER
            with suppress(struct.error, ValueError):
                if code == _SCHEMA:
                    name, _, definition = _texts(record, 2, 3)
                    schemas[record[:2]] = name, definition
                elif code == _CHANNEL:
                    topic, encoding = _texts(record, 4, 2)
                    name, definition = schemas.get(record[2:4], ("", ""))
                    self.channels[record[:2]] = Channel(topic, name, definition, encoding == "ros1")
        self.is_whole = has_footer and not self._has_bad_chunk

    def messages(self, topics: Collection[str]) -> Iterator[tuple[Channel, bytes]]:
        wanted = {key: each for key, each in self.channels.items() if each.topic in topics}
        for code, record in self._records():
            if code == _MESSAGE and record[:2] in wanted:
                yield wanted[record[:2]], record[_MESSAGE_HEAD:]

    def _records(self) -> Iterator[tuple[int, bytes]]:
        with self._path.open("rb") as stream:
            for code, record in _records_of(stream, _MCAP_MAGIC):
                yield from self._chunk(record) if code == _CHUNK else [(code, record)]

    def _chunk(self, record: bytes) -> Iterator[tuple[int, bytes]]:
        try:
            size, checksum = struct.unpack_from("<16xQI", record)
            (compression,) = _texts(record, _CHUNK_HEAD, 1)
        except struct.error:
            self._has_bad_chunk = True
            return
        content = BytesIO(record[_CHUNK_HEAD + 4 + len(compression) + 8 :])
        if compression:
            content, packed = BytesIO(), content
            unpack(packed, content, compression)
        plain = content.getvalue()
        self._has_bad_chunk |= len(plain) != size or checksum not in (0, zlib.crc32(plain))
        yield from _records_of(content, 0)


class SalvagedSqlite:
    """With a `scratch` folder it works on a copy, since SQLite mends a database by writing."""

    def __init__(self, path: Path, scratch: Path | None) -> None:
        copy = scratch and _copied(path, scratch / "mended")
        self._uri = copy.as_uri() if copy else f"{path.absolute().as_uri()}?immutable=1"
        query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
        definitions = dict(self._rows(query))
        self.is_whole = True  # older bags have no such table
        self.channels = {
            number: Channel(topic, str(name), str(definitions.get(name) or ""))
            for number, topic, name in self._rows("SELECT id, name, type FROM topics")
        }

    def messages(self, topics: Collection[str]) -> Iterator[tuple[Channel, bytes]]:
        wanted = {key: each for key, each in self.channels.items() if each.topic in topics}
        for number, data in self._rows("SELECT topic_id, data FROM messages ORDER BY id"):
            if number in wanted and isinstance(data, bytes):
                yield wanted[number], data

    def _rows(self, query: str) -> Iterator[Any]:
        with closing(sqlite3.connect(self._uri, uri=True)) as database:
            try:
                database.execute("PRAGMA writable_schema = ON")  # or a file cut short is refused
                yield from database.execute(query)
            except (sqlite3.Error, ValueError):
                self.is_whole = False


def _copied(database: Path, copy: Path) -> Path:
    for suffix in ("", *JOURNALS):
        with suppress(FileNotFoundError):
            shutil.copyfile(f"{database}{suffix}", f"{copy}{suffix}")
    with copy.open("r+b") as stream:  # half a page would be filled up with zeros
        page = int.from_bytes(stream.read(18)[16:], "big")
        stream.truncate((size := stream.seek(0, 2)) - size % (page if page > 1 else 1 << 16))
    return copy.absolute()


def unpack(source: IO[bytes], target: IO[bytes], compression: str = "zstd") -> bool:
    """Decompress as much as there is, and say whether that was all."""
    # rosbags depends on one of each.
    names = ["lz4.frame"] if compression == "lz4" else ["compression.zstd", "backports.zstd"]
    for name in (*names, "zstandard"):
        with suppress(ImportError):
            stream = import_module(name).open(source, "rb")
            try:
                while block := stream.read1(_BLOCK):
                    target.write(block)
            except OSError:
                raise
            except Exception:  # each library has errors of its own
                return False
            return True
    return False


def _records_of(stream: IO[bytes], start: int) -> Iterator[tuple[int, bytes]]:
    """Of those that are cut short, only a chunk, which holds whole ones."""
    end = stream.seek(0, 2)
    stream.seek(start)
    while len(head := stream.read(9)) == 9 and head[0]:
        code, length = struct.unpack("<BQ", head)
        record = stream.read(min(length, end - stream.tell()))
        if len(record) == length or code == _CHUNK:
            yield code, record


def _texts(record: bytes, at: int, count: int) -> list[str]:
    texts = []
    for _ in range(count):
        (length,) = struct.unpack_from("<I", record, at)
        at += 4 + length
        texts.append(record[at - length : at].decode(errors="replace"))
    return texts
