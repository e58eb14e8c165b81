"""tf2, through tf2_ros where that is installed and over its two topics where it is not."""

from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time
from tf2_msgs.msg import TFMessage

from ..messages.mounts import Mount, StaticTree

try:
    import tf2_ros
except ImportError:
    tf2_ros = None

LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Broadcaster:
    def __init__(self, node: Node) -> None:
        self._tf2 = tf2_ros.TransformBroadcaster(node) if tf2_ros else None
        self._publisher = None if self._tf2 else node.create_publisher(TFMessage, "/tf", 100)

    def send(self, transforms: list[Any]) -> None:
        if self._tf2:
            self._tf2.sendTransform(transforms)
        elif self._publisher:
            self._publisher.publish(TFMessage(transforms=transforms))


class Mounts:
    """Finds sensor mounts without ever blocking. With tf2_ros a mount may also move."""

    def __init__(self, node: Node) -> None:
        self.description = "tf2_ros" if tf2_ros else "/tf_static alone (tf2_ros is not installed)"
        self._node = node
        self._tree = StaticTree()
        self._buffer: Any = tf2_ros.Buffer() if tf2_ros else None
        self._follows_tf = False
        node.create_subscription(TFMessage, "/tf_static", self._on_static, LATCHED)

    def look_up(self, base: str, sensor: str, stamp: Any) -> Mount | None:
        if self._buffer is None:
            return self._tree.look_up(base, sensor)
        try:
            return Mount.of(
                self._buffer.lookup_transform(base, sensor, Time.from_msg(stamp)).transform
            )
        except (tf2_ros.TransformException, ValueError):
            if not self._follows_tf:  # /tf is busy, and most robots' mounts are all static
                self._follows_tf = True
                self._node.create_subscription(TFMessage, "/tf", self._on_moving, 100)
            return None

    def forget_motion(self) -> None:
        """Time has gone back. Static transforms stay."""
        if self._buffer is not None:
            self._buffer.clear()

    def _on_static(self, message: Any) -> None:
        if self._buffer is None:
            self._tree.add(message)
            return
        for transform in message.transforms:
            self._buffer.set_transform_static(transform, "tf_static")

    def _on_moving(self, message: Any) -> None:
        for transform in message.transforms:
            self._buffer.set_transform(transform, "tf")
