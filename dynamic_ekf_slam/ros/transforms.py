"""tf's two topics. They are read and written as bytes, for /tf is the busiest topic of a robot."""

import math
import time
from collections.abc import Sequence
from contextlib import suppress

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from tf2_msgs.msg import TFMessage

from ..messages.frame_tree import FrameTree
from ..messages.wire import Link, read_links, write_links

LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_ECHOES_KEPT = 4096  # more than the subscription holds
_MOST_CLAIMS = 4096
_CLAIM_LASTS = 5.0  # s


class Transforms:
    """The tree as every node has it, which includes what this one sends."""

    def __init__(self, node: Node) -> None:
        self.tree = FrameTree()
        self._publisher = node.create_publisher(TFMessage, "/tf", 100)
        self._sent: dict[bytes, None] = {}
        self._claims: dict[
            str, tuple[str, float]
        ] = {}  # other nodes' parent for a frame, and until
        node.create_subscription(TFMessage, "/tf_static", self._on_static, LATCHED, raw=True)

    def send(self, links: Sequence[Link]) -> None:
        message = write_links(links)
        self._sent[message[4:]] = None  # the middleware may rewrite the preamble
        if len(self._sent) > _ECHOES_KEPT:
            del self._sent[next(iter(self._sent))]
        self._publisher.publish(message)
        self.tree.move(links)

    def of_others(self, message: bytes) -> list[Link]:
        """The links in a message of /tf, unless it is this node's own."""
        if message[4:] in self._sent:
            return []
        return self._claimed(message, time.monotonic() + _CLAIM_LASTS)

    def other_parent(self, frame: str) -> str:
        """The frame from which another node hangs this one, if any does."""
        parent, until = self._claims.get(frame, ("", 0.0))
        return parent if time.monotonic() < until else ""

    def _on_static(self, message: bytes) -> None:
        self.tree.fix(self._claimed(message, math.inf))

    def _claimed(self, message: bytes, until: float) -> list[Link]:
        links = []
        with suppress(ValueError):
            links = read_links(message)
        if len(self._claims) > _MOST_CLAIMS:
            self._claims.clear()
        self._claims.update((link.child, (link.parent, until)) for link in links)
        return links
