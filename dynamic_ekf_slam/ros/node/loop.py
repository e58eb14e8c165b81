"""Runs a node's callbacks.

rclpy's executor gathers every entity and builds a new wait set several times for each message,
which costs more than the estimator. Here one wait set is kept, and a subscription or a timer is
served directly. Services and events, which are rare, are left to that executor.
"""

from collections.abc import Callable
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node

_MOST_AT_ONCE = 1000  # messages of one passive subscription


class Loop:
    """A subscription that `is_passive` never wakes it, but is emptied whenever it is awake."""

    def __init__(self, node: Node, is_passive: Callable[[Any], bool]) -> None:
        self._node = node
        self._is_passive = is_passive
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)
        self._wait_set: Any = None
        self._entities: tuple[list[Any], ...] = ()

    def close(self) -> None:
        """An executor that is left to the collector may print a traceback at exit."""
        self._executor.shutdown()

    def review(self) -> None:
        """Ask again which subscriptions are passive, and see to the events that are pending."""
        self._wait_set = None

    def spin_once(self) -> None:
        """Wait for work, and do it. Some timer must bound the wait."""
        node = self._node
        entities = list(node.subscriptions), list(node.timers), list(node.services)
        if self._wait_set is None or entities != self._entities:
            self._arrange(entities)
        wait_set, (_, timers, services) = self._wait_set, entities
        wait_set.clear_entities()
        for subscription in self._waking:
            wait_set.add_subscription(subscription.handle)
        for timer in timers:
            wait_set.add_timer(timer.handle)
        for service in services:
            wait_set.add_service(service.handle)
        wait_set.wait(-1)
        heard, due, asked = map(wait_set.get_ready_entities, ("subscription", "timer", "service"))

        for subscription in self._passive:
            for _ in range(_MOST_AT_ONCE):
                if not _deliver(subscription):
                    break
        for subscription in self._waking if heard else ():
            if subscription.handle.pointer in heard:
                _deliver(subscription)
        for timer in timers if due else ():
            if timer.handle.pointer in due and timer.is_ready():
                timer.handle.call_timer()
                timer.callback()
        if asked or self._wait_set is None:
            self._executor.spin_once(0)

    def _arrange(self, entities: tuple[list[Any], ...]) -> None:
        subscriptions, timers, services = self._entities = entities
        self._passive = [each for each in subscriptions if self._is_passive(each)]
        self._waking = [each for each in subscriptions if each not in self._passive]
        self._wait_set = rclpy_implementation.WaitSet(
            len(self._waking), 0, len(timers), 0, len(services), 0, self._node.context.handle
        )


def _deliver(subscription: Any) -> bool:
    """Pass the oldest message to the callback, if there is one."""
    taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
    if taken:
        subscription.callback(taken[0])
    return bool(taken)
