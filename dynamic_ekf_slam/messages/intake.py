"""From the node's input topics to events, for the live node and for a bag alike."""

from collections import deque
from collections.abc import Callable
from typing import Any

from ..config import Config
from ..estimator.drops import Drops
from ..estimator.recording import Event
from .decoding import (
    NO_POSE_COVARIANCE,
    decode_detections,
    decode_features,
    decode_odometry,
    seconds,
)
from .mounts import CENTRED, Mount, frame_name

TOPIC_TYPES = {
    "odom": "nav_msgs/msg/Odometry",
    "features": "dynamic_ekf_slam/msg/FeatureArray",
    "static_detections": "vision_msgs/msg/Detection3DArray",
    "object_detections": "vision_msgs/msg/Detection3DArray",
}
_MAX_WAITING = 300


class Intake:
    """Decodes messages, holding detections back until their sensor's mount is known.

    `look_up(base, sensor, stamp)` gives a mount or None, and must not block.
    """

    def __init__(
        self, config: Config, drops: Drops, look_up: Callable[[str, str, Any], Mount | None]
    ) -> None:
        self.config = config
        self.odom_frame = frame_name(config.odom_frame)
        self.base_frame = frame_name(config.base_frame)
        self._drops = drops
        self._look_up = look_up
        self._waiting: dict[str, deque[tuple[str, Any]]] = {}  # by sensor frame, oldest first
        self._odometry_time: float | None = None

    @property
    def missing_frames(self) -> list[str]:
        return list(self._waiting) if self.base_frame else []

    def receive(self, topic: str, message: Any) -> list[Event]:
        if topic == "odom":
            return self._odometry(message) + self.retry()
        count = len(message.feature_ids if topic == "features" else message.detections)
        if count > self.config.max_features_per_scan:
            self._drops.add("too_many_features", f"a scan on {topic} exceeds max_features_per_scan")
            return []
        frame = frame_name(message.header.frame_id)
        self._waiting.setdefault(frame, deque()).append((topic, message))
        if sum(map(len, self._waiting.values())) > _MAX_WAITING:
            self._give_up(max(self._waiting, key=lambda name: len(self._waiting[name])))
        return self.retry()

    def retry(self) -> list[Event]:
        """The scans whose mounts have become known."""
        scans: list[Event] = []
        for frame, queue in list(self._waiting.items()):
            while queue:
                topic, message = queue[0]
                stamp = message.header.stamp
                if mount := self._mount(frame, stamp):
                    queue.popleft()
                    scans += self._scan(topic, message, mount, f"{topic} ({frame or 'no frame'})")
                elif self._odometry_time is not None and (
                    abs(self._odometry_time - seconds(stamp)) > self.config.transform_timeout
                ):
                    self._give_up(frame)
                else:
                    break
            if not queue:
                self._waiting.pop(frame, None)
        return scans

    def finish(self) -> None:
        """Count all that still waits as dropped."""
        while self._waiting:
            self._give_up(next(iter(self._waiting)))

    def _mount(self, frame: str, stamp: Any) -> Mount | None:
        if frame in ("", self.base_frame):
            return CENTRED
        return self._look_up(self.base_frame, frame, stamp) if self.base_frame else None

    def _give_up(self, frame: str) -> None:
        topic, _ = self._waiting[frame].popleft()
        if not self._waiting[frame]:
            del self._waiting[frame]
        if self.base_frame:
            detail = f"no transform from {frame!r} to {self.base_frame!r} for {topic}"
            self._drops.add("no_transform", detail)
        else:
            self._drops.add("no_odometry", f"{topic} has data, but no odometry has come")

    def _odometry(self, message: Any) -> list[Event]:
        t, before = seconds(message.header.stamp), self._odometry_time
        from_twist = (
            self.config.use_twist_covariance or message.pose.covariance[0] == NO_POSE_COVARIANCE
        )
        dt = abs(t - before) if from_twist and before is not None else None
        if (sample := decode_odometry(message, dt, self._drops)) is None:
            return []
        self._odometry_time = t
        self.odom_frame = self.odom_frame or frame_name(message.header.frame_id) or "odom"
        self.base_frame = self.base_frame or frame_name(message.child_frame_id) or "base_link"
        return [sample]

    def _scan(self, topic: str, message: Any, mount: Mount, source: str) -> list[Event]:
        if topic == "features":
            scan = decode_features(message, mount, source, self._drops)
            return [scan] if scan else []
        static, min_score = topic == "static_detections", self.config.min_score
        return [decode_detections(message, static, mount, source, min_score, self._drops)]
