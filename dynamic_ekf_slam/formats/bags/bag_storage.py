"""The files of a bag as one stream of messages. What each holds is found from its content."""

import re
from collections.abc import Collection, Iterator
from contextlib import ExitStack, suppress
from io import BytesIO
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import yaml

from ...errors import InputError
from ...estimator.drops import Drops
from ...estimator.recording import natural_order
from .bag_salvage import JOURNALS, SalvagedMcap, SalvagedSqlite, unpack
from .bag_types import Channel, types_of

_MCAP, _SQLITE, _ROS1, _ZSTD = b"\x89MCAP", b"SQLite format 3", b"#ROSBAG V", b"\x28\xb5\x2f\xfd"
_IN_A_URI = re.compile(r"[#?%]")  # rosbags puts a path into one unquoted
_STORAGE_NAME = re.compile(r"\.(mcap|db3)(\.zstd?)?$")


def is_bag(path: Path) -> bool:
    if path.is_dir():
        return (path / "metadata.yaml").is_file() or bool(_storage_files(path))
    start = _start_of(path)
    return start.startswith((_MCAP, _SQLITE, _ROS1)) or (
        start.startswith(_ZSTD) and bool(_STORAGE_NAME.search(path.name))
    )


def is_ros1(path: Path) -> bool:
    return path.is_file() and _start_of(path).startswith(_ROS1)


class Storage:
    """Of a ROS 2 bag. `types` gives each topic's, and damage is counted in `drops`."""

    def __init__(self, path: Path, drops: Drops, stack: ExitStack) -> None:
        files = _listed_files(path, drops) if path.is_dir() else [path]
        self._parts = [_Part(file, drops, stack) for file in files]
        self.types = {topic: kind for part in self._parts for topic, kind in part.types.items()}
        if not self.types:
            cause = "no topic is left in it" if files else "it has no .mcap or .db3 file"
            raise InputError(f"{path}: the bag cannot be read: {cause}")

    def messages(self, topics: Collection[str]) -> Iterator[tuple[Channel, bytes]]:
        """In the order in which they were recorded."""
        for part in self._parts:
            for channel, data in part.messages(topics):
                if data.startswith(_ZSTD) and not channel.is_ros1:
                    unpack(BytesIO(data), plain := BytesIO())
                    data = plain.getvalue()
                yield channel, data


class _Part:
    """One file, read by rosbags while that works, and record by record from there on."""

    def __init__(self, path: Path, drops: Drops, stack: ExitStack) -> None:
        self._name, self._drops, self._is_damaged = path.name, drops, False
        self._scratch = Path(stack.enter_context(TemporaryDirectory()))
        if _start_of(path).startswith(_ZSTD):
            with path.open("rb") as packed, (path := self._scratch / "plain").open("wb") as plain:
                unpack(packed, plain)
        self._path, self._is_mcap = path, _start_of(path).startswith(_MCAP)
        self._salvaged: SalvagedMcap | SalvagedSqlite | None = None
        self._reader = self._open(stack)
        if self._reader:
            self._channels = {
                each.id: Channel(each.topic, each.msgtype, each.msgdef.data)
                for each in self._reader.connections
            }
            self.types = types_of(self._channels.values())
        else:
            self.types = types_of(self._salvage().channels.values())

    def messages(self, topics: Collection[str]) -> Iterator[tuple[Channel, bytes]]:
        count = 0
        if not self._salvaged:
            wanted = [each for each in self._reader.connections if each.topic in topics]
            with suppress(Exception):
                for connection, _, data in self._reader.messages(wanted) if wanted else ():
                    yield self._channels[connection.id], bytes(data)
                    count += 1
                return
            self._report_damage()
        yield from islice(self._salvage().messages(topics), count, None)
        if not self._salvage().is_whole:
            self._report_damage()

    def _open(self, stack: ExitStack) -> Any:
        """rosbags also refuses a whole file: for one schema of an unknown encoding, as an action's
        feedback has, and for a profile other than ros2. That is no damage.
        """
        from rosbags.rosbag2 import Reader

        path, named = self._path, self._scratch / ("part.mcap" if self._is_mcap else "part.db3")
        try:
            if not any(_start_of(Path(f"{path}{suffix}")) for suffix in JOURNALS):
                if path.suffix != named.suffix or _IN_A_URI.search(str(path)):
                    named.symlink_to(path.resolve())
                return stack.enter_context(Reader(named if named.exists() else path))
        except Exception as error:  # the storage libraries raise errors of many kinds
            if isinstance(error, KeyError) or "profile" in str(error).lower():
                return None
        self._report_damage()
        return None

    def _salvage(self) -> SalvagedMcap | SalvagedSqlite:
        if not self._salvaged:
            path = self._path
            self._salvaged = (
                SalvagedMcap(path)
                if self._is_mcap
                else SalvagedSqlite(path, self._scratch if self._is_damaged else None)
            )
        return self._salvaged

    def _report_damage(self) -> None:
        if not self._is_damaged:
            detail = f"{self._name} is damaged or was never closed; what is left of it was read"
            self._drops.add("damaged_bag", detail)
        self._is_damaged = True


def _listed_files(folder: Path, drops: Drops) -> list[Path]:
    try:
        metadata = yaml.safe_load((folder / "metadata.yaml").read_bytes())
        names = metadata["rosbag2_bagfile_information"]["relative_file_paths"]
        listed = [folder / Path(name).name for name in names]
    except (OSError, yaml.YAMLError, KeyError, TypeError, ValueError, RecursionError):
        listed = []
    if listed and all(path.is_file() for path in listed):
        return listed
    cause = "names a file that is not there" if listed else "is missing or damaged"
    drops.add("damaged_bag", f"metadata.yaml {cause}; the files beside it were read")
    return _storage_files(folder)


def _storage_files(folder: Path) -> list[Path]:
    """Playing a compressed bag leaves a plain copy beside each file, which is passed over."""
    files = {p.name: p for p in folder.iterdir() if _STORAGE_NAME.search(p.name) and p.is_file()}
    names = [name for name in files if f"{name}.zstd" not in files and name[0] != "."]
    return [files[name] for name in sorted(names, key=lambda n: natural_order(n.split(".zst")[0]))]


def _start_of(path: Path) -> bytes:
    with suppress(FileNotFoundError), path.open("rb") as stream:
        return stream.read(16)
    return b""
