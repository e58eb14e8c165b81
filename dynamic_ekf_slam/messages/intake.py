"""From the node's input topics to events, for the live node and for a bag alike."""

from bisect import insort
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from fnmatch import fnmatchcase
from functools import lru_cache
from operator import attrgetter
from typing import Any, NamedTuple

from ..config import Config
from ..data import Scan
from ..estimator.drops import Drops
from ..estimator.recording import Event
from ..step_input import LANDMARK, OBJECT, UNKNOWN
from .base_motion import BaseMotion
from .decoding import View, decode_cloud, decode_features, decode_laser_scan, decode_poses
from .detectors import decode_detections, decode_tags
from .fixes import decode_external_pose, decode_fix
from .frame_tree import FrameTree, Route
from .mounts import CENTRED, frame_name
from .wire import Link, Stamp, time_of

_DETECTIONS = "vision_msgs/msg/Detection3DArray"
TOPIC_TYPES = {
    "odom": "nav_msgs/msg/Odometry",
    "features": "dynamic_ekf_slam/msg/FeatureArray",
    "static_detections": _DETECTIONS,
    "object_detections": _DETECTIONS,
    "unknown_detections": _DETECTIONS,
    "static_points": "geometry_msgs/msg/PoseArray",
    "unknown_points": "geometry_msgs/msg/PoseArray",
    "static_cloud": "sensor_msgs/msg/PointCloud2",
    "unknown_cloud": "sensor_msgs/msg/PointCloud2",
    "scan": "sensor_msgs/msg/LaserScan",
    "fix": "sensor_msgs/msg/NavSatFix",
    "external_pose": "geometry_msgs/msg/PoseWithCovarianceStamped",
}
POSITIONS = "fix", "external_pose"
PRIVATE = "scan", *POSITIONS
"""The inputs under the node's own name, so that a robot's topics are never taken unasked."""

TAGS = "tags"
"""The input that comes on /tf."""

# An input's name says what it sees, and in which form.
_KINDS = {"object": OBJECT, "unknown": UNKNOWN}
_DECODERS: dict[str, Callable[[Any, View], Event | None]] = {
    "features": decode_features,
    "detections": decode_detections,
    "points": decode_poses,
    "cloud": decode_cloud,
    "scan": decode_laser_scan,
    "fix": decode_fix,
    "pose": decode_external_pose,
    TAGS: decode_tags,
}
_MAX_WAITING = 300
_MOST_CLASSES = 1000


def topic_name(name: str) -> str:
    """Of an input, before any remapping."""
    return f"~/{name}" if name in PRIVATE else name


class _Part(NamedTuple):
    """What one message holds in one frame."""

    t: float
    topic: str
    content: Any


class Intake:
    """Decodes messages, holding detections back until it is known where their sensor was.

    `heard(topic, stamps)` is told of each message of detections as it comes.
    """

    def __init__(
        self,
        config: Config,
        drops: Drops,
        tree: FrameTree,
        heard: Callable[[str, list[Stamp]], None] = lambda topic, stamps: None,
    ) -> None:
        self.config = config
        self.motion = BaseMotion(config, drops, tree)
        self.has_waited_for_tf = False
        self._drops = drops
        self._tree = tree
        self._map_frame = frame_name(config.map_frame)
        self._heard = heard
        self._waiting: dict[str, list[_Part]] = {}  # by frame, oldest first
        self._last_frames: dict[str, str] = {}
        self._class_numbers: set[tuple[str, str]] = set()  # source and id

    @property
    def awaits_odometry(self) -> bool:
        """Whether a scan waits to learn how the robot was tilted."""
        return not all(self.motion.knows_tilt(queue[0].t) for queue in self._waiting.values())

    @property
    def missing_frames(self) -> list[str]:
        """Those that tf does not reach, or for which it has fallen further behind than is usual."""
        if not self.motion.base_frame:
            return []
        return [
            frame
            for frame, queue in self._waiting.items()
            if not (route := self.motion.route_to(frame))
            or min(queue[-1].t, self.motion.time or 0.0) > route.span[1] + self.config.max_delay
        ]

    def receive(self, topic: str, message: Any) -> list[Event]:
        """Odometry comes as an `OdometryReport`."""
        if topic == "odom":
            if self.config.motion != "odometry":
                return []
            return [*self.motion.receive(message), *self._ready_scans()]
        frame, stamp = _header(message)
        if TOPIC_TYPES[topic] == _DETECTIONS:
            self._hold(topic, self._by_header(topic, message))
        else:
            self._hold(topic, {(self._mounted_at(topic, frame), stamp): message})
        return [*self._ready_scans()]

    def receive_links(self, links: Sequence[Link]) -> list[Event]:
        """Those of /tf."""
        self._tree.move(links)
        tags: dict[tuple[str, Stamp], list[Link]] = defaultdict(list)
        for link in links:
            is_tag = _matches(link.child, self.config.tag_frames)
            if is_tag and self.motion.is_on_board(link.parent):
                tags[link.parent, link.stamp].append(link)
        if tags:
            self._hold(TAGS, tags)
        return self.retry()

    def retry(self) -> list[Event]:
        """What has waited for a transform that is now known."""
        return [*self.motion.release(), *self._ready_scans()]

    def flush(self) -> list[Event]:
        """The input has paused, so odometry waits no longer for its mount."""
        return [*self.motion.release(patient=False), *self._ready_scans()]

    def finish(self) -> list[Event]:
        """The input has ended. What still lacks its transform is counted as dropped."""
        return [*self.motion.release(patient=False), *self._ready_scans(room=0)]

    def _mounted_at(self, topic: str, frame: str) -> str:
        """A pose's frame is the map's. Receivers often name a frame that tf does not know."""
        if topic == "fix" and self.motion.base_frame and not self.motion.route_to(frame):
            detail = f"no transform reaches the antenna's frame {frame!r}; taken as the base frame"
            self._drops.add("no_mount", detail)
            return ""
        return "" if topic == "external_pose" else frame

    def _by_header(self, topic: str, message: Any) -> dict[tuple[str, Stamp], list[Any]]:
        """A detection's own header counts where it says more than the array's."""
        frame, stamp = _header(message)
        stamps = {frame: stamp} if any(stamp) else {}  # one for each frame
        groups: dict[tuple[str, Stamp], list[Any]] = defaultdict(list)
        for detection in message.detections:
            own, when = _header(detection)
            if own != frame and (not own or (frame and not self.motion.route_to(own))):
                own = frame
            groups[own, stamps.setdefault(own, when if any(when) else stamp)].append(detection)
            self._last_frames[topic] = own
        return groups or {(frame or self._last_frames.get(topic, ""), stamp): []}

    def _hold(self, topic: str, parts: dict[tuple[str, Stamp], Any]) -> None:
        self._heard(topic, [stamp for _, stamp in parts])
        for (frame, stamp), content in parts.items():
            part = _Part(time_of(stamp), topic, content)
            self.motion.follow(frame, part.t)
            insort(self._waiting.setdefault(frame, []), part, key=attrgetter("t"))

    def _ready_scans(self, room: int = _MAX_WAITING) -> list[Event]:
        if not self._waiting:
            return []
        scans, now = [], self.motion.time
        excess = sum(map(len, self._waiting.values())) - room
        for frame, queue in sorted(self._waiting.items(), key=lambda item: -len(item[1])):
            while queue:
                t = queue[0].t
                route = self.motion.route_to(frame, t)
                if not route and queue[0].topic == "fix" and self.motion.base_frame:
                    route = Route()  # it came before the base frame was known
                oldest, newest = route.span if route else (0.0, 0.0)
                is_late = now is not None and abs(now - t) > self.config.transform_timeout
                is_due = is_late or excess > 0
                if queue[0].topic == TAGS and not self.motion.is_on_board(frame):
                    del queue[0]  # it has turned out to be another robot's
                elif route and oldest <= t <= newest and (is_due or self.motion.knows_tilt(t)):
                    scans.append(self._scan(queue.pop(0), frame, route))
                elif is_due or (route and t < oldest <= newest):  # tf never fills in the past
                    self._give_up(queue.pop(0), frame)
                else:
                    self.has_waited_for_tf |= bool(route) and t > newest
                    break
                excess -= 1
            if not queue:
                del self._waiting[frame]
        return [scan for scan in scans if scan]

    def _give_up(self, part: _Part, frame: str) -> None:
        if base := self.motion.base_frame:
            detail = f"no transform from {frame!r} to {base!r} at t={part.t} for {part.topic}"
            refusal = self._tree.refusal(frame)
            self._drops.add("no_transform", f"{detail}: {refusal}" if refusal else detail)
        else:
            self._drops.add("no_odometry", f"{part.topic} has data, but no odometry has come")

    def _scan(self, part: _Part, frame: str, route: Route) -> Event | None:
        mount = self.motion.levelling(part.t) @ route.at(part.t)
        if part.topic == "external_pose":
            own = _header(part.content)[0]
            if own and own in {self.motion.odom_frame, self.motion.base_frame} - {self._map_frame}:
                detail = (
                    f"external_pose is in {own!r}, and must be in a frame that is fixed in the map"
                )
                self._drops.add("bad_position", detail)
                return None
            mount = self.motion.fixed_in_map(own)
        what, _, form = part.topic.rpartition("_")
        view = View(
            part.t,
            f"{part.topic} ({frame or 'no frame'})",
            _KINDS.get(what, LANDMARK),
            mount,
            (mount if self.motion.is_on_board(frame) else CENTRED).translation,
            self.config,
            self._drops,
        )
        scan = _DECODERS[form](part.content, view)
        if isinstance(scan, Scan) and scan.boxes and self.config.ids == "auto":
            self._forget_class_numbers(scan)
        return scan

    def _forget_class_numbers(self, scan: Scan) -> None:
        """An id that two boxes have once shared names their class, even when one is alone."""
        counts = Counter(box.object_id for box in scan.boxes)
        if len(self._class_numbers) < _MOST_CLASSES:
            self._class_numbers |= {(scan.source, name) for name in counts if counts[name] > 1}
        for box in scan.boxes:
            if (scan.source, box.object_id) in self._class_numbers:
                box.object_id = ""


def _header(message: Any) -> tuple[str, Stamp]:
    header = message.header
    return frame_name(header.frame_id), (header.stamp.sec, header.stamp.nanosec)


@lru_cache(maxsize=4096)
def _matches(frame: str, patterns: str) -> bool:
    return any(fnmatchcase(frame, pattern) for pattern in patterns.replace(",", " ").split())
