"""The bond by which Nav2's lifecycle manager knows that the node is alive."""

from typing import Any

from rclpy.node import Node

_PERIOD = 0.1  # s, as Nav2's own nodes have it
_FOR_EVER = 1e8  # s; it is for the manager to judge, so this end never gives up


class Heartbeat:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._bond: Any = None

    def start(self) -> None:
        try:
            from bondpy.bondpy import Bond
        except ImportError:
            self._node.get_logger().info("no bond is offered, since bondpy is not installed")
            return
        bond = self._bond = Bond(self._node, "bond", self._node.get_name())
        bond.heartbeat_period = _PERIOD
        bond.connect_timeout = bond.heartbeat_timeout = _FOR_EVER
        bond.start()

    def stop(self) -> None:
        bond, self._bond = self._bond, None
        if bond:
            bond.shutdown()  # which destroys these two, but leaves them listed in the node
            self._node.destroy_subscription(bond.sub)
            self._node.destroy_publisher(bond.pub)
