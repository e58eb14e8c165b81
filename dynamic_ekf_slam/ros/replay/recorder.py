"""Listens to the SLAM node, to pace a replay by it and to make a result from what it publishes."""

from collections import Counter
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node

from ...data import Estimate, Landmarks
from ...estimator.recording import Recording
from ...formats.parameter_file import NODE_NAME
from ...messages.decoding import seconds
from ...pipeline.result import Moment, Result, TrackingLog
from ..conversions import message_type, read_grid, read_landmarks, read_object, read_pose
from ..node.findings import extend_tracking, moment_of, sensors_of, under
from ..transforms import LATCHED

_MOMENTS = 200  # in a result's history


class Recorder:
    def __init__(self, node: Node, record: bool, with_grid: bool) -> None:
        self.values: dict[str, str] = {}  # of the node's newest diagnostics while it is active
        self.reports = 0
        self._name = node.resolve_topic_name(NODE_NAME)
        self._poses: list[Any] = []
        self._objects: dict[float, Any] = {}
        self._scores: dict[float, list[float]] = {}
        self._history: dict[float, Moment] = {}
        self._tracking = TrackingLog()
        self._landmarks: Any = None
        self._grid: Any = None
        self._awaits_grid = with_grid
        if record and with_grid:
            node.create_subscription(
                message_type("nav_msgs/OccupancyGrid"), "map", self._on_grid, LATCHED
            )
        node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 10)
        for topic, kind, callback in (
            (
                ("pose", "geometry_msgs/PoseWithCovarianceStamped", self._poses.append),
                ("objects", "dynamic_ekf_slam/TrackedObjectArray", self._on_objects),
                ("detections", "vision_msgs/Detection3DArray", self._on_detections),
                ("landmarks", "dynamic_ekf_slam/FeatureArray", self._on_landmarks),
            )
            if record
            else ()
        ):
            node.create_subscription(message_type(kind), f"{NODE_NAME}/{topic}", callback, 5000)

    @property
    def heard(self) -> int:
        return self.reports + len(self._poses) + len(self._objects) + len(self._scores)

    def received(self, topic: str) -> int:
        return int(self.values.get(f"received.{topic}", 0))

    def has_everything(self) -> bool:
        """Whether all that the node has fused has come, and the map as of the last scan."""
        scans = int(self.values.get("scans", 0))
        if self.values.get("fusible_scans", "0") != "0":
            return False
        if min(map(len, (self._poses, self._objects, self._scores))) < scans:
            return False
        if scans and self._awaits_grid and not self._grid:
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
            objects = self._objects.get(t, ())
            for each, score in zip(objects, self._scores.get(t, ()), strict=False):
                each.score = score
            estimates.append(Estimate(t, np.array(pose), covariance, objects))
        self._tracking.label(estimates)
        last, history = moment_of(self.values), list(self._history.values())
        return Result(
            estimates,
            read_landmarks(self._landmarks) if self._landmarks else Landmarks.join([]),
            dict(recording.drops.counts + Counter(last.dropped)),
            float(self.values["estimator_seconds"]),
            {which: float(self.values[f"step_ms.{which}"]) for which in ("p50", "p99", "max")},
            calibration=last.calibration,
            sensors=sensors_of(self.values),
            warnings=list(under("warning", self.values).values()),
            history=history[:: 1 + len(history) // _MOMENTS],
            tracking=self._tracking,
            grid=self._grid and read_grid(self._grid),
        )

    def _on_diagnostics(self, message: Any) -> None:
        for status in message.status:
            if status.name == self._name and status.values:
                self.values = {pair.key: pair.value for pair in status.values}
                self.reports += 1
                extend_tracking(self._tracking, self.values)
                if self._poses and "last_scan" in self.values:
                    moment = moment_of(self.values)
                    self._history[moment.t] = moment

    def _on_objects(self, message: Any) -> None:
        self._objects[seconds(message.header.stamp)] = list(map(read_object, message.objects))

    def _on_detections(self, message: Any) -> None:
        scores = [each.results[0].hypothesis.score for each in message.detections]
        self._scores[seconds(message.header.stamp)] = scores

    def _on_grid(self, message: Any) -> None:
        self._grid = message

    def _on_landmarks(self, message: Any) -> None:
        self._landmarks = message
