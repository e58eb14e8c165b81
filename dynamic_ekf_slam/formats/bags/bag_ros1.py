"""The storage of a ROS 1 bag."""

from collections.abc import Collection, Iterator
from contextlib import ExitStack
from pathlib import Path

from ...errors import InputError
from .bag_types import Channel, types_of


class Ros1Storage:
    def __init__(self, path: Path, stack: ExitStack) -> None:
        from rosbags.rosbag1 import Reader, ReaderError

        try:
            self._reader = stack.enter_context(Reader(path))
        except ReaderError as error:
            raise InputError(
                f"{path}: this ROS 1 bag cannot be read ({error}); `rosbag reindex` may mend it"
            ) from None
        self._channels = {
            each.id: Channel(each.topic, each.msgtype, each.msgdef.data, is_ros1=True)
            for each in self._reader.connections
        }
        self.types = types_of(self._channels.values())

    def messages(self, topics: Collection[str]) -> Iterator[tuple[Channel, bytes]]:
        wanted = [each for each in self._reader.connections if each.topic in topics]
        for connection, _, data in self._reader.messages(wanted) if wanted else ():
            yield self._channels[connection.id], data
