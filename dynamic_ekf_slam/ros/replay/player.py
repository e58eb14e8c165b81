"""Publishes a scene or a recording as the SLAM node's inputs, and can record what comes of it."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rosgraph_msgs.msg import Clock
from tf2_msgs.msg import TFMessage
from tqdm import tqdm

from ...config import Config
from ...errors import InputError, SlamError
from ...estimator.recording import Recording
from ...evaluation.report import file_names, report
from ...formats.overwriting import refuse_foreign
from ...formats.parameter_file import NODE_NAME, belongs_to_ros
from ...formats.recognition import read_input
from ...formats.tables.log_folder import is_log_folder
from ...messages.encoding import InputEncoder, topics_of, topics_used
from ...messages.intake import TOPIC_TYPES, topic_name
from ...messages.wire import Link, spatial, write_links
from ...sim.scenes import simulate
from ..conversions import make, message_type, read_pose
from ..declaration import declare, overrides
from ..process import Stop
from ..queues import DEPTHS, InFlight
from ..transforms import LATCHED
from .options import REPLAY_PARAMETERS, ReplayOptions
from .recorder import Recorder
from .truth_output import TruthOutput

_DISPLAY_PERIOD = 0.02  # s of wall time between messages on /clock, /tf and the truth
_SETTLE = 0.5  # s for discovery to finish in the other direction too
_PATIENCE = 20.0  # s without a word from the SLAM node
_BACKLOG = 0.6  # of a subscription's depth


class Replay:
    def __init__(self, stop: Stop) -> None:
        node = self.node = Node("replay")
        given = {name: value for name, value in overrides(node).items() if not belongs_to_ros(name)}
        options = self._options = ReplayOptions.of(given)
        declare(node, REPLAY_PARAMETERS, vars(options))
        # Before the loading, during which the SLAM node then sees a clock that is paused.
        self._clock = node.create_publisher(Clock, "/clock", 10)
        recording = self._recording = load_recording(options)
        if options.out:  # now, and not when the replay is over
            refuse_foreign(Path(options.out), file_names(recording.truth, True, recording))
        self._stop = stop
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)

        self._encoder = InputEncoder(make)
        topics = topics_used(recording.events, options.detections)
        self._publishers = {
            topic: node.create_publisher(
                message_type(TOPIC_TYPES[topic]),
                topic_name(topic).replace("~", NODE_NAME),
                DEPTHS[topic],
            )
            for topic in topics
        }
        self._tf = node.create_publisher(TFMessage, "/tf", 100)
        self._mount = node.create_publisher(TFMessage, "/tf_static", LATCHED)
        mounts = [self._encoder.sensor_mount(), *self._encoder.mounts(recording.events)]
        self._mount.publish(TFMessage(transforms=mounts))
        self._truth = TruthOutput(node, self._recording)
        self._recorder = Recorder(
            node, record=bool(options.out), with_grid=bool(recording.laser_scans)
        )
        self._in_flight = InFlight()
        self._display_due = -math.inf

    def close(self) -> None:
        self._executor.shutdown()
        self.node.destroy_node()

    def run(self) -> None:
        """After Ctrl-C, the result holds what had been estimated until then."""
        self._wait_for_subscribers()
        self._play()
        self._wait_for_node(lambda: self._backlog() == 0)
        if self._options.out and self._recorder.values:
            self._wait_for_node(self._recorder.has_everything)
            self._write_result()
        else:
            self._spin_until(time.monotonic() + _SETTLE)

    def _wait_for_subscribers(self) -> None:
        def ready() -> bool:
            heard = all(each.get_subscription_count() for each in self._publishers.values())
            return heard and bool(self._recorder.values or not self._options.out)

        reminder = time.monotonic() + 5.0
        while not ready() and not self._stop.requested:
            self._executor.spin_once(0.05)
            if time.monotonic() > reminder:
                reminder = math.inf
                self.node.get_logger().info(
                    f"waiting for a SLAM node on {', '.join(self._publishers)}"
                )
        self._spin_until(time.monotonic() + _SETTLE)

    def _play(self) -> None:
        events, rate = self._recording.events, self._options.rate or math.inf
        began, first = time.monotonic(), events[0].t
        span = max(event.t for event in events) - first
        with _progress(span) as show:
            for t, topic, message in self._encoder.messages(events, self._options.detections):
                self._spin_until(began + (t - first) / rate)
                self._wait_for_node(lambda: self._backlog() < _BACKLOG)
                if self._stop.requested:
                    return
                is_clock = topic == "odom" or "odom" not in self._publishers
                if is_clock and (now := time.monotonic()) >= self._display_due:
                    self._display_due = now + _DISPLAY_PERIOD
                    self._publish_time(t, message if topic == "odom" else None)
                    show(t - first)
                self._publishers[topic].publish(message)
                self._in_flight.add(topic)

    def _publish_time(self, t: float, odometry: Any) -> None:
        stamp = self._encoder.stamp(t)
        if t >= 0:  # a ROS clock cannot be negative
            self._clock.publish(Clock(clock=stamp))
        if odometry and math.isfinite(sum(pose := read_pose(odometry.pose)[0])):
            link = Link((stamp.sec, stamp.nanosec), "odom", "base_link", spatial(pose))
            self._tf.publish(write_links([link]))
        self._truth.publish(t)
        self._catch_up()

    def _backlog(self) -> float:
        """How full the node's fullest queue may be. Zero if no node reports."""
        if not self._recorder.values:
            self._in_flight.forget()
        return self._in_flight.load(self._recorder.received)

    def _wait_for_node(self, done: Callable[[], bool]) -> None:
        progress, deadline = None, math.inf
        while not done() and not self._stop.requested:
            self._executor.spin_once(0.05)
            state = [self._recorder.values.get(key) for key in ("scans", "received.odom")]
            if state != progress:
                progress, deadline = state, time.monotonic() + _PATIENCE
            elif time.monotonic() > deadline:
                raise SlamError("the SLAM node has stopped answering, or messages to it were lost")

    def _spin_until(self, deadline: float) -> None:
        while (left := deadline - time.monotonic()) > 0.002 and not self._stop.requested:
            self._executor.spin_once(min(left, 0.1))

    def _catch_up(self) -> None:
        """Take in what has come, even when the replay is behind and never waits."""
        heard = -1
        while heard != self._recorder.heard:
            heard = self._recorder.heard
            self._executor.spin_once(0.0)

    def _write_result(self) -> None:
        options, result = self._options, self._recorder.result(self._recording)
        if not result.estimates:
            if self._stop.requested:
                return
            raise InputError(f"the SLAM node published no pose; it dropped {result.dropped}")
        name = Path(options.log).name if options.log else options.scene
        title = f"{name}: {self._recorder.values['estimator']}, through ROS"
        recording = self._recording
        text = report(Path(options.out), result, recording.truth, title, recording=recording)
        print(text, flush=True)


@contextmanager
def _progress(span: float) -> Iterator[Callable[[float], object]]:
    """A bar in a terminal. Under ros2 launch there is none, and every tenth gets a line."""
    if sys.stderr.isatty():
        layout = "replay {percentage:3.0f}% |{bar:30}| {n:.0f}/{total:.0f} s"
        with tqdm(total=span or 1.0, bar_format=layout, leave=False) as bar:
            yield lambda t: bar.update(max(t - bar.n, 0.0))
        return
    marks = [span * tenth / 10 for tenth in range(9, -1, -1)]

    def show(t: float) -> None:
        while marks and t >= marks[-1]:
            print(f"replay {marks.pop():.0f}/{span:.0f} s", file=sys.stderr, flush=True)

    yield show


def load_recording(options: ReplayOptions) -> Recording:
    if not options.log:
        return simulate(options.scene, options.seed, step=options.step, **options.scene_changes)
    recording = read_input(
        options.log,
        robot=options.robot or None,
        config=Config(motion="free") if is_log_folder(Path(options.log).expanduser()) else None,
        sequence=None if options.sequence < 0 else options.sequence,
        detections=options.detection_folder or None,
    )
    scans = recording.scans
    if any(any(s.classes.values()) or topics_of(s, False) != ["features"] for s in scans):
        for scan in scans:  # so that all go the way that carries classes, as one sensor's do
            scan.class_ids = (
                [""] * len(scan.positions) if scan.class_ids is None else scan.class_ids
            )
    return recording


def run(stop: Stop) -> None:
    replay = Replay(stop)
    try:
        replay.run()
    finally:
        replay.close()
