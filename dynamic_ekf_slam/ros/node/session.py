"""What the node does while it is active: messages to the pipeline, and its results out again."""

import math
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue
from rclpy.node import Node

from ...config import Config
from ...data import DEAD_RECKONING, GOOD, LOST, UNSURE, Estimate
from ...errors import InputError
from ...estimator.recording import Event
from ...formats.tables.survey import configured_map
from ...maps.tree import Map
from ...messages.intake import TAGS, Intake
from ...messages.mounts import frame_name
from ...messages.wire import OdometryReport, Stamp, read_odometry, stamp_of, time_of
from ...pipeline.result import TrackingLog, feed
from ...pipeline.slam import Slam
from ..conversions import read_pose
from ..transforms import Transforms
from .diagnostics import ERROR, Graph, Health
from .findings import findings, tracking_values
from .publishers import Outputs

_WARNING_PERIOD = 10.0  # s, for each cause
_ERROR_PATIENCE = 5.0  # s before an error in /diagnostics also goes to the log
_IDLE_AFTER = 2.0  # s
_CATCHING_UP = 1.0  # s after an estimate, in which more may be on their way
_STAMPS_KEPT = 4096
_ROUNDING = 1e-6  # s, of a stamp as a float


class Session:
    """Lives from configuration to clean-up."""

    def __init__(
        self, node: Node, config: Config, transforms: Transforms, names: dict[str, str]
    ) -> None:
        self._node = node
        self._transforms = transforms
        self._names = names
        self._prior_map = configured_map(config)
        self._begin(config)
        self.outputs = Outputs(node, config, transforms)
        self._warned: dict[str, float] = {}
        self._state = ""  # as last published
        self._announce(self.slam.tracking)

    def _begin(self, config: Config) -> None:
        self.slam = Slam(config, self._prior_map)
        self._intake = Intake(config, self.slam.drops, self._transforms.tree, self._heard)
        self._last_input = self._well_at = time.monotonic()
        self._health = Health(self._names, self._last_input)
        self._stamps: dict[float, tuple[Stamp, float]] = {}
        self._resets = self._restarts = self._jumps = 0
        self._fix_time: float | None = None
        self._tracking = TrackingLog()
        self._fused = GOOD, -math.inf  # the newest estimate's state, and when it was made
        self._logged: set[str] = set()  # what is said only once

    @property
    def is_idle(self) -> bool:
        return time.monotonic() - self._last_input > self.slam.config.max_delay + _IDLE_AFTER

    @property
    def awaits_odometry(self) -> bool:
        return self.slam.awaits_odometry or self._intake.awaits_odometry

    @property
    def needs_tf(self) -> bool:
        """Whether scans have come on /tf, or have had to wait for it."""
        return self._intake.has_waited_for_tf or self._health.has_heard(TAGS)

    def configure(self, config: Config) -> None:
        self.slam.config = self._intake.config = self.outputs.config = config

    def reset(self) -> None:
        self.change_map(self.slam.config, self._prior_map)

    def change_map(self, config: Config, prior_map: Map | None) -> None:
        self._prior_map = prior_map
        self.outputs.config = config
        self._begin(config)
        self.outputs.clear()
        self._announce(self.slam.tracking)

    def receive(self, topic: str, message: Any) -> None:
        with self._surviving(topic):
            self._feed(self._intake.receive(topic, message))

    def receive_odometry(self, message: bytes) -> None:
        with self._surviving("odom"):
            odometry = read_odometry(message)
            self._note("odom", time_of(odometry.stamp))
            if self.slam.config.motion == "odometry":
                self._feed(self._intake.receive("odom", odometry))
                self._publish_fix(odometry)

    def receive_tf(self, message: bytes) -> None:
        if links := self._transforms.of_others(message):
            with self._surviving(TAGS):
                self._feed(self._intake.receive_links(links))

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
        with self._surviving("odom"):
            self._feed(self._intake.retry())
            if time.monotonic() - self._last_input > self.slam.config.max_delay:
                self._feed(self._intake.flush())  # the input has paused, so no straggler is coming
                self._timed(self.slam.flush)
            self.outputs.publish_display(self.slam)

    def diagnose(self, graph: Graph) -> Any:
        now, health = time.monotonic(), self._health
        for reason, line in health.new_drops(self.slam, now).items():
            if not health.is_harmless(reason, now):
                self._warn(reason, line)
            elif self._is_news(reason):
                self._node.get_logger().info(line)
        warnings = self.slam.warnings()
        for name, hint in warnings.items():
            if name == LOST:
                self._warn(hint, hint)
            elif self._is_news(name):
                self._warn(name, hint)
        if not self.slam.status().localised:
            self.outputs.publish_tracking(LOST)  # nothing else is, and not every reader latches
        faults = self._frame_faults()
        for fault in faults:
            self._warn(fault, fault)
        faults += [
            f"waiting for the transform of the frame {name!r}"
            for name in self._intake.missing_frames[:3]
        ]
        level, hints = health.verdict(self.slam, self._state, now, faults, graph)
        is_well = level != ERROR or hints[0] == warnings.get(LOST)
        self.outputs.display.fault = "" if is_well else hints[0]
        if is_well:
            self._well_at = now
        elif now - self._well_at > _ERROR_PATIENCE:
            self._warn("input", hints[0])
        values = tracking_values(self._state, self._tracking) | health.values(self.slam, now)
        values |= findings(self.slam, health.last_scan)
        values |= {f"hint.{number}": hint for number, hint in enumerate(hints, 1)}
        return DiagnosticStatus(
            level=bytes([level]),
            message="; ".join(hints) or "running",
            values=[KeyValue(key=key, value=value) for key, value in values.items()],
        )

    def _frame_faults(self) -> list[str]:
        config, motion, faults = self.slam.config, self._intake.motion, []
        world, odom = frame_name(config.map_frame), motion.odom_frame
        if config.publish_tf and odom == world:
            faults.append(
                f"the odometry is already in {world!r}, so no transform is published; "
                "use the odometry of the odom frame, or set another map_frame"
            )
        elif config.publish_tf and (parent := self._transforms.other_parent(odom)):
            faults.append(
                f"another node publishes {parent}→{odom} too; stop it, or set publish_tf to false"
            )
        if motion.unmounted:
            faults.append(
                f"no transform links the odometry's frame {motion.unmounted!r} to "
                f"{motion.base_frame!r}, so they are taken as one; publish it on /tf_static"
            )
        return faults

    @contextmanager
    def _surviving(self, topic: str) -> Iterator[None]:
        """One message must not take the robot's localisation down."""
        try:
            yield
        except Exception as error:
            self.slam.drops.add("internal_error", f"{error!r} on {self._names[topic]}")
            self._warn("traceback", traceback.format_exc())

    def _note(self, topic: str, t: float) -> None:
        self._last_input = time.monotonic()
        clock = self._node.get_clock().now().nanoseconds / 1e9
        self._health.received(topic, t, self._last_input, clock, self.slam.config)

    def _heard(self, topic: str, stamps: list[Stamp]) -> None:
        self._note(topic, time_of(stamps[0]))
        for stamp in stamps:
            # A float cannot hold every nanosecond, and the pose must carry the scan's very stamp.
            self._stamps[time_of(stamp)] = stamp, self._last_input
            if len(self._stamps) > _STAMPS_KEPT:
                del self._stamps[next(iter(self._stamps))]

    def _feed(self, events: list[Event]) -> None:
        for event in events:
            self._timed(partial(feed, self.slam, event), event)

    def _timed(self, call: Callable[[], list[Estimate]], event: Event | None = None) -> None:
        started = time.perf_counter()
        estimates = call()
        self._health.estimator_seconds += time.perf_counter() - started
        if (
            restarts := self.slam.resets + self.slam.drops.counts["clock_stepped"]
        ) > self._restarts:
            self._restarts = restarts
            self._health.restarted(time.monotonic())
        if self.slam.resets != self._resets:
            self._resets = self.slam.resets
            self.outputs.clear()
        self._publish(estimates, event)

    def _publish(self, estimates: list[Estimate], event: Event | None = None) -> None:
        if estimates:
            self._fused = estimates[-1].tracking, time.monotonic()
        current = self._current_state()
        for state in (*self._tracking.follow(current, event, estimates), current):
            self._announce(state)
        for estimate in estimates:
            now = time.monotonic()
            stamp, arrived = self._stamps.pop(estimate.t, (stamp_of(estimate.t), now))
            self.outputs.publish_estimate(stamp, estimate)
            if datum := self.slam.datum:
                self.outputs.publish_gnss(stamp, self._intake.motion.base_frame, estimate, datum)
            self._health.published(estimate.t, time.monotonic() - arrived)
        if estimates:
            self.outputs.show(stamp, estimates[-1], self.slam)
            if self.slam.config.motion != "odometry" and (fix := self.slam.current()):
                fix.t = estimates[-1].t
                self.outputs.publish_fix(fix, None, self._intake.motion)

    def _current_state(self) -> str:
        """Odometry overtakes scans that are queued, and that is no dead reckoning."""
        state, (of_scan, when) = self.slam.tracking, self._fused
        if state != DEAD_RECKONING:
            return state
        if time.monotonic() - when < _CATCHING_UP:
            return of_scan
        return self._state if self._state == GOOD and self.slam.status().fusible_scans else state

    def _announce(self, state: str) -> None:
        if state == self._state:
            return
        before, self._state = self._state, state
        self.outputs.publish_tracking(state)
        if before and {before, state} != {GOOD, UNSURE}:  # those two may alternate at every scan
            self._node.get_logger().info(f"tracking: {state}")
        if hint := self.slam.warnings().get(LOST):
            self._warn(hint, hint)

    def _is_news(self, name: str) -> bool:
        is_news = name not in self._logged
        self._logged.add(name)
        return is_news

    def _publish_fix(self, odometry: OdometryReport) -> None:
        """Only for a sample that has become the newest, so that the stamps rise."""
        fix, t = self.slam.current(), time_of(odometry.stamp) + self.slam.config.odometry_delay
        if fix and abs(fix.t - t) < _ROUNDING and t != self._fix_time:
            self._fix_time = t
            motion, jumps = self._intake.motion, self.slam.drops.counts["odometry_jump"]
            fix.map_to_odom = motion.map_to_tf_odom(fix.map_to_odom, jumps > self._jumps)
            self._jumps = jumps
            self.outputs.publish_fix(fix, odometry, motion)

    def _warn(self, cause: str, text: str) -> None:
        now = time.monotonic()
        if now - self._warned.get(cause, -_WARNING_PERIOD) >= _WARNING_PERIOD:
            self._warned[cause] = now
            self._node.get_logger().warning(text)
