"""Listens to the SLAM node, to pace a replay by it and to make a result from what it publishes."""

from collections import Counter
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node

from ...data import Estimate, Landmarks
from ...estimator.recording import Recording
from ...formats.parameter_file import NODE_NAME
from ...front.result import Result
from ...messages.decoding import seconds
from ..conversions import message_type, read_landmarks, read_object, read_pose


class Recorder:
    def __init__(self, node: Node, record: bool) -> None:
        self.values: dict[str, str] = {}  # of the node's newest diagnostics while it is active
        self.reports = 0
        self._name = node.resolve_topic_name(NODE_NAME)
        self._poses: list[Any] = []
        self._objects: dict[float, Any] = {}
        self._landmarks: Any = None
        node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 10)
        for topic, kind, callback in (
            (
                ("pose", "geometry_msgs/PoseWithCovarianceStamped", self._poses.append),
                ("objects", "dynamic_ekf_slam/TrackedObjectArray", self._on_objects),
                ("landmarks", "dynamic_ekf_slam/FeatureArray", self._on_landmarks),
            )
            if record
            else ()
        ):
            node.create_subscription(message_type(kind), f"{NODE_NAME}/{topic}", callback, 5000)

    @property
    def heard(self) -> int:
        return self.reports + len(self._poses) + len(self._objects)

    def received(self, topic: str) -> int:
        return int(self.values.get(f"received.{topic}", 0))

    def has_everything(self) -> bool:
        """Whether all that the node has fused has come, and the map as of the last scan."""
        scans = int(self.values.get("scans", 0))
        if self.values.get("fusible_scans", "0") != "0":
            return False
        if len(self._poses) < scans or len(self._objects) < scans:
            return False
        return not scans or (
            self._landmarks is not None
            and self._landmarks.header.stamp == self._poses[-1].header.stamp
        )

    def result(self, recording: Recording) -> Result:
        """Its step times are the node's own, which cover its last 100 scans."""
        estimates = []
        for message in self._poses:
            t, (pose, covariance) = seconds(message.header.stamp), read_pose(message.pose)
            estimates.append(Estimate(t, np.array(pose), covariance, self._objects.get(t, ())))
        dropped = Counter(recording.drops.counts)
        for key, value in self.values.items():
            if key.startswith("dropped."):
                dropped[key.removeprefix("dropped.")] += int(value)
        return Result(
            estimates,
            read_landmarks(self._landmarks) if self._landmarks else Landmarks.join([]),
            dict(dropped),
            float(self.values["estimator_seconds"]),
            {which: float(self.values[f"step_ms.{which}"]) for which in ("p50", "p99", "max")},
        )

    def _on_diagnostics(self, message: Any) -> None:
        for status in message.status:
            if status.name == self._name and status.values:
                self.values = {pair.key: pair.value for pair in status.values}
                self.reports += 1

    def _on_objects(self, message: Any) -> None:
        self._objects[seconds(message.header.stamp)] = list(map(read_object, message.objects))

    def _on_landmarks(self, message: Any) -> None:
        self._landmarks = message
