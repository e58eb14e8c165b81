"""The input subscriptions, with a reliability that suits whoever publishes."""

from functools import partial
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSPolicyKind, QoSProfile, ReliabilityPolicy
from rclpy.qos_overriding_options import QoSOverridingOptions
from tf2_msgs.msg import TFMessage

from ...config import Config
from ...messages.intake import TAGS, TOPIC_TYPES, topic_name
from ..conversions import message_type
from ..declaration import overrides
from ..queues import DEPTHS
from .session import Session

_MOST_AT_ONCE = 100
_TF_DEPTH = 1000


def input_topics(config: Config) -> dict[str, str]:
    """Each input's topic. A further lidar's input is named as in "scan 2"."""
    topics = {name: topic_name(name) for name in DEPTHS}
    for number, topic in enumerate(config.scan_topics.replace(",", " ").split(), 1):
        topics["scan" if number == 1 else f"scan {number}"] = topic
    return topics


def _kind(name: str) -> str:
    return name.partition(" ")[0]


class Inputs:
    """A reliable reader loses nothing, but is deaf to a best-effort writer and so gives way."""

    def __init__(self, node: Node, config: Config, session: Session) -> None:
        self._node, self._topics, reliability = node, input_topics(config), config.input_reliability
        self._session = session
        self._automatic = reliability == "auto"
        self._subscriptions: dict[str, Any] = {}
        self._time = node.get_clock().now().nanoseconds
        self.is_paused = False
        """Whether a simulator or a player is there, and holds its clock still."""
        self.names = {name: node.resolve_topic_name(t) for name, t in self._topics.items()}
        self.tf = node.create_subscription(
            TFMessage, "/tf", session.receive_tf, _TF_DEPTH, raw=True
        )
        for topic in self._topics:
            self._subscribe(topic, reliability == "best_effort" or self._should_give_way(topic))

    def adapt(self) -> None:
        before, self._time = self._time, self._node.get_clock().now().nanoseconds
        self.is_paused = before == self._time and bool(self._node.count_publishers("/clock"))
        for topic, subscription in list(self._subscriptions.items()):
            if self._is_reliable(topic) and self._should_give_way(topic):
                self._node.destroy_subscription(subscription)
                self._subscribe(topic, best_effort=True)
                self._node.get_logger().info(
                    f"{self.names[topic]} is published best-effort; following"
                )

    def obstacle(self, topic: str) -> str:
        """Why nothing arrives on a topic, as far as the ROS graph shows."""
        if topic == TAGS:
            return "no tag is in view"
        return self.fault(topic) or "its publisher is silent"

    def fault(self, topic: str) -> str:
        """What keeps messages from arriving even if there is something to see."""
        if topic == TAGS:
            return ""
        publishers = self._publishers(topic)
        if not publishers:
            return "nothing publishes it"
        if all(each.topic_type != TOPIC_TYPES[_kind(topic)] for each in publishers):
            return f"it carries {publishers[0].topic_type}, not {TOPIC_TYPES[_kind(topic)]}"
        if self._is_reliable(topic) and self._has_best_effort_publisher(topic):
            return "its publisher is best-effort, and this node was told to be reliable"
        return ""

    def is_expected(self, topic: str) -> bool:
        """Whether someone has remapped it, or publishes on it."""
        if topic == TAGS:
            return False
        unmapped = self._node.resolve_topic_name(topic_name(_kind(topic)), only_expand=True)
        return self.names[topic] != unmapped or bool(self._publishers(topic))

    def close(self) -> None:
        for subscription in (self.tf, *self._subscriptions.values()):
            self._node.destroy_subscription(subscription)

    def _on_odometry(self, message: bytes) -> None:
        """While scans wait for queued odometry, take it at once, or they would pile up."""
        self._session.receive_odometry(message)
        subscription = self._subscriptions["odom"]
        for _ in range(_MOST_AT_ONCE):
            if not self._session.awaits_odometry:
                return
            if not (taken := subscription.handle.take_message(subscription.msg_type, True)):
                return
            self._session.receive_odometry(taken[0])

    def _subscribe(self, topic: str, best_effort: bool) -> None:
        reliability = ReliabilityPolicy.BEST_EFFORT if best_effort else ReliabilityPolicy.RELIABLE
        policies = [QoSPolicyKind.HISTORY, QoSPolicyKind.DEPTH, QoSPolicyKind.DURABILITY]
        if self._is_overridden(topic):
            policies.append(QoSPolicyKind.RELIABILITY)
        self._subscriptions[topic] = self._node.create_subscription(
            message_type(TOPIC_TYPES[_kind(topic)]),
            self._topics[topic],
            self._on_odometry if topic == "odom" else partial(self._session.receive, _kind(topic)),
            QoSProfile(depth=DEPTHS[_kind(topic)], reliability=reliability),
            qos_overriding_options=QoSOverridingOptions(policies),
            raw=topic == "odom",
        )

    def _is_overridden(self, topic: str) -> bool:
        return f"qos_overrides.{self.names[topic]}.subscription.reliability" in overrides(
            self._node
        )

    def _is_reliable(self, topic: str) -> bool:
        return bool(
            self._subscriptions[topic].qos_profile.reliability == ReliabilityPolicy.RELIABLE
        )

    def _should_give_way(self, topic: str) -> bool:
        free = self._automatic and not self._is_overridden(topic)
        return free and self._has_best_effort_publisher(topic)

    def _has_best_effort_publisher(self, topic: str) -> bool:
        policies = [each.qos_profile.reliability for each in self._publishers(topic)]
        return ReliabilityPolicy.BEST_EFFORT in policies

    def _publishers(self, topic: str) -> list[Any]:
        name = self.names[topic]
        is_published = self._node.count_publishers(name)  # far cheaper than the details
        return list(self._node.get_publishers_info_by_topic(name)) if is_published else []
