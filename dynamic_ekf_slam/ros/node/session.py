"""What the node does while it is active: messages to the front, and its results out again."""

import time
import traceback
from collections.abc import Callable
from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue
from rclpy.node import Node

from ...config import Config
from ...data import Estimate
from ...errors import InputError
from ...estimator.recording import Event
from ...formats.survey import configured_map
from ...front.result import feed
from ...front.slam import Slam
from ...messages.decoding import seconds
from ...messages.intake import Intake
from ...messages.mounts import frame_name
from ..conversions import encode, read_pose
from ..transforms import Broadcaster, Mounts
from .diagnostics import ERROR, Graph, Health
from .publishers import Outputs

_WARNING_PERIOD = 10.0  # s, for each cause
_ERROR_PATIENCE = 5.0  # s before an error in /diagnostics also goes to the log
_IDLE_AFTER = 2.0  # s
_STAMPS_KEPT = 4096


class Session:
    """Lives from configuration to clean-up."""

    def __init__(
        self,
        node: Node,
        config: Config,
        mounts: Mounts,
        broadcaster: Broadcaster,
        names: dict[str, str],
    ) -> None:
        self._node = node
        self._mounts = mounts
        self._names = names
        self._prior_map = configured_map(config)
        self._begin(config)
        self.outputs = Outputs(node, config, broadcaster)
        self._warned: dict[str, float] = {}

    def _begin(self, config: Config) -> None:
        self.slam = Slam(config, self._prior_map)
        self._intake = Intake(config, self.slam.drops, self._mounts.look_up)
        self._last_input = self._well_at = time.monotonic()
        self._health = Health(self._names, self._last_input)
        self._stamps: dict[float, tuple[Any, float]] = {}
        self._resets = 0
        self._fix_time: float | None = None

    @property
    def is_idle(self) -> bool:
        return time.monotonic() - self._last_input > self.slam.config.max_delay + _IDLE_AFTER

    def configure(self, config: Config) -> None:
        self.slam.config = self._intake.config = self.outputs.config = config

    def reset(self) -> None:
        self._begin(self.slam.config)
        self.outputs.clear()

    def receive(self, topic: str, message: Any) -> None:
        now = self._last_input = time.monotonic()
        stamp = message.header.stamp
        t, clock = seconds(stamp), self._node.get_clock().now().nanoseconds / 1e9
        self._health.received(topic, t, now, clock)
        if topic != "odom":
            # A float cannot hold every nanosecond, and the pose must carry the scan's very stamp.
            self._stamps[t] = stamp, now
            if len(self._stamps) > _STAMPS_KEPT:
                del self._stamps[next(iter(self._stamps))]
        try:
            self._feed(self._intake.receive(topic, message))
            if topic == "odom":
                self._publish_fix(message)
        except Exception as error:  # one message must not take the robot's localisation down
            self.slam.drops.add("internal_error", f"{error!r} on {self._names[topic]}")
            self._warn("traceback", traceback.format_exc())

    def set_pose(self, message: Any) -> None:
        pose, covariance = read_pose(message.pose)
        frame, wanted = frame_name(message.header.frame_id), frame_name(self.slam.config.map_frame)
        try:
            if frame not in ("", wanted):
                raise InputError(f"the initial pose is in {frame!r}, not {wanted!r}")
            self._publish(self.slam.set_pose(pose, covariance))
        except InputError as error:
            self.slam.drops.add("bad_initial_pose", str(error))

    def tick(self) -> None:
        self._feed(self._intake.retry())
        if time.monotonic() - self._last_input > self.slam.config.max_delay:
            self._timed(self.slam.flush)  # the input has paused, so no straggler is coming
        self.outputs.publish_display(self.slam)

    def diagnose(self, graph: Graph) -> Any:
        now, health = time.monotonic(), self._health
        for reason, line in health.new_drops(self.slam, now).items():
            self._warn(reason, line)
        level, hints = health.verdict(self.slam, now, self._intake.missing_frames, graph)
        self._well_at = self._well_at if level == ERROR else now
        if now - self._well_at > _ERROR_PATIENCE:
            self._warn("input", hints[0])
        values = health.values(self.slam, now)
        values |= {f"hint.{number}": hint for number, hint in enumerate(hints, 1)}
        return DiagnosticStatus(
            level=bytes([level]),
            message="; ".join(hints) or "running",
            values=[KeyValue(key=key, value=value) for key, value in values.items()],
        )

    def _feed(self, events: list[Event]) -> None:
        for event in events:
            self._timed(partial(feed, self.slam, event))

    def _timed(self, call: Callable[[], list[Estimate]]) -> None:
        started = time.perf_counter()
        estimates = call()
        self._health.estimator_seconds += time.perf_counter() - started
        if self.slam.resets != self._resets:
            self._resets = self.slam.resets
            self._mounts.forget_motion()
            self.outputs.clear()
        self._publish(estimates)

    def _publish(self, estimates: list[Estimate]) -> None:
        for estimate in estimates:
            now = time.monotonic()
            stamp, arrived = self._stamps.pop(estimate.t, (encode.stamp(estimate.t), now))
            self.outputs.publish_estimate(stamp, estimate)
            self._health.published(time.monotonic() - arrived)

    def _publish_fix(self, odometry: Any) -> None:
        """Only for a sample that has become the newest, so that the stamps rise."""
        fix, t = (
            self.slam.current(),
            seconds(odometry.header.stamp) + self.slam.config.odometry_delay,
        )
        if fix and fix.t == t != self._fix_time:
            self._fix_time = t
            self.outputs.publish_fix(
                fix, odometry, self._intake.odom_frame, self._intake.base_frame
            )

    def _warn(self, cause: str, text: str) -> None:
        now = time.monotonic()
        if now - self._warned.get(cause, -_WARNING_PERIOD) >= _WARNING_PERIOD:
            self._warned[cause] = now
            self._node.get_logger().warning(text)
