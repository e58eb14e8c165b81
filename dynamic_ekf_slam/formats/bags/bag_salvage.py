"""What can still be read from a storage file that its recorder never closed."""

import shutil
import sqlite3
import struct
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from importlib import import_module
from io import BytesIO
from pathlib import Path
from typing import IO, Any

JOURNALS = ("-wal", "-journal")
"""What SQLite keeps beside a database while it writes."""

_MCAP_MAGIC = 8  # bytes
_SCHEMA, _CHANNEL, _MESSAGE, _CHUNK = 3, 4, 5, 6  # MCAP's records
_MESSAGE_HEAD, _CHUNK_HEAD = 22, 28  # bytes
_BLOCK = 1 << 14  # bytes; a fault loses no more than the block that it is in


class SalvagedMcap:
    """Reads the records from the start, for the index is written last."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._topics: dict[bytes, str] = {}  # by channel
        self.types: dict[str, str] = {}
        schemas = {}
        for code, record in self._records():
            with suppress(struct.error, ValueError):
                if code == _SCHEMA:
                    schemas[record[:2]] = _text(record, 2)
                elif code == _CHANNEL:
                    topic = self._topics[record[:2]] = _text(record, 4)
                    self.types[topic] = schemas.get(record[2:4], "")

    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, bytes]]:
        for code, record in self._records():
            if code == _MESSAGE and (topic := self._topics.get(record[:2], "")) in topics:
                yield topic, record[_MESSAGE_HEAD:]

    def _records(self) -> Iterator[tuple[int, bytes]]:
        with self._path.open("rb") as stream:
            for code, record in _records_of(stream, _MCAP_MAGIC):
                if code != _CHUNK:
                    yield code, record
                    continue
                with suppress(struct.error, ValueError):
                    compression = _text(record, _CHUNK_HEAD)
                    content = BytesIO(record[_CHUNK_HEAD + 4 + len(compression) + 8 :])
                    if compression:
                        content, packed = BytesIO(), content
                        unpack(packed, content, compression)
                    yield from _records_of(content, 0)


class SalvagedSqlite:
    """Works on a copy, since SQLite mends a database from its journal by writing to it."""

    def __init__(self, path: Path, scratch: Path) -> None:
        self._path = scratch / "mended"
        for suffix in ("", *JOURNALS):
            with suppress(FileNotFoundError):
                shutil.copyfile(f"{path}{suffix}", f"{self._path}{suffix}")
        with self._path.open("r+b") as stream:  # half a page would be filled up with zeros
            page = int.from_bytes(stream.read(18)[16:], "big")
            stream.truncate((size := stream.seek(0, 2)) - size % (page if page > 1 else 1 << 16))
        rows = list(self._rows("SELECT id, name, type FROM topics"))
        self._topics = {number: topic for number, topic, _ in rows}
        self.types: dict[str, str] = {topic: kind for _, topic, kind in rows}

    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, bytes]]:
        for number, data in self._rows("SELECT topic_id, data FROM messages ORDER BY id"):
            if self._topics.get(number) in topics and isinstance(data, bytes):
                yield self._topics[number], data

    def _rows(self, query: str) -> Iterator[Any]:
        with closing(sqlite3.connect(self._path)) as database, suppress(sqlite3.Error, ValueError):
            database.execute("PRAGMA writable_schema = ON")  # or a file cut short is refused whole
            yield from database.execute(query)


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


def _text(record: bytes, at: int) -> str:
    (length,) = struct.unpack_from("<I", record, at)
    return record[at + 4 : at + 4 + length].decode()
