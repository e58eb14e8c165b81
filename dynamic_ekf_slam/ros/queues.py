"""How many messages each input's queue holds. The replay paces itself by them."""

from collections import Counter, deque
from collections.abc import Callable

from ..messages.intake import TOPIC_TYPES

DEPTHS = {topic: 1000 for topic in TOPIC_TYPES if topic != "odom"} | {"odom": 5000}
"""Odometry comes last, so that under load it does not run ahead of the detections."""

DEPTHS["static_cloud"] = DEPTHS["unknown_cloud"] = 100  # a raw cloud takes megabytes


class InFlight:
    """The messages sent since the oldest one that has not been received, as in a sliding window.

    DDS may take seconds to resend a lost message, while the other topics go on. They must not get
    so far ahead that the node has no odometry left for it.
    """

    def __init__(self) -> None:
        self._sent: Counter[str] = Counter()
        self._held: Counter[str] = Counter()
        self._window: deque[tuple[str, int]] = deque()

    def add(self, topic: str) -> None:
        self._sent[topic] += 1
        self._held[topic] += 1
        self._window.append((topic, self._sent[topic]))

    def forget(self) -> None:
        self._window.clear()
        self._held.clear()

    def load(self, received: Callable[[str], int]) -> float:
        """The greatest share of a queue that they take, given each topic's count at the node."""
        while self._window and received(self._window[0][0]) >= self._window[0][1]:
            self._held[self._window.popleft()[0]] -= 1
        return max((count / DEPTHS[topic] for topic, count in self._held.items()), default=0.0)
