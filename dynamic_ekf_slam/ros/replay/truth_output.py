"""The replay's truth, for RViz: faint outlines of the road, the landmarks, the ego and objects."""

from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from rclpy.node import Node
from visualization_msgs.msg import MarkerArray

from ...display import style
from ...display.outlines import Body
from ...display.true_bodies import TrueBodies, scale_of, truth_to_map
from ...estimator.recording import Recording
from ...evaluation.scores import paired
from ...formats.parameter_file import NODE_NAME
from ...maths.geometry import Array, Pose, as_pose, compose, fit_rigid, transform
from ...messages.decoding import seconds
from ..conversions import encode, message_type, read_landmarks
from ..markers import (
    LINE_LIST,
    LINE_STRIP,
    marker,
    marker_array,
    paint,
    points,
    segments,
)
from ..transforms import LATCHED

_MOST_PATH_POINTS = 5000
_MOST_LANDMARKS = 3000
_LINE, _MARGIN = 0.1, 0.5  # scales; by its margin an outline shows round a solid body
_PLUS = np.array([[[-1, 0], [1, 0]], [[0, -1], [0, 1]]])  # scales; a ring would look like a person
_BASELINE = 10.0  # scales; landmarks closer together than this do not fix a rotation
_BELOW = -0.03  # scales; in one plane, the truth and the estimate would flicker through each other


class TruthOutput:
    def __init__(self, node: Node, recording: Recording) -> None:
        self._node = node
        self._truth = recording.truth
        self._scale = scale_of(recording)
        boxes = ((box.object_id, box.size) for scan in recording.scans for box in scan.boxes)
        self._bodies = TrueBodies(self._truth, self._scale, boxes)
        self._to_map = truth_to_map(recording)
        self._pose = node.create_publisher(PoseStamped, "~/pose", 10)
        self._objects = node.create_publisher(MarkerArray, "~/objects", 10)
        self._scene = node.create_publisher(MarkerArray, "~/scene", LATCHED)
        self._listening = False
        self._shown_at: float | None = None  # the time of the SLAM node's last drawing
        self._publish_scene()

    def publish(self, t: float) -> None:
        """Once the SLAM node draws, the outlines are those of the very instant that it shows."""
        if self._pose.get_subscription_count() and (pose := self._ego_at(t)):
            header, in_map = encode.header(encode.stamp(t), "map"), compose(self._to_map, pose)
            self._pose.publish(PoseStamped(header=header, pose=encode.pose(in_map)))
        if self._objects.get_subscription_count():
            if not self._listening:
                self._listen()
            if self._shown_at is None:
                self._publish_bodies(t)

    def _listen(self) -> None:
        """Not before someone looks, since a subscriber sets the SLAM node working."""
        self._listening, subscribe = True, self._node.create_subscription
        subscribe(MarkerArray, f"{NODE_NAME}/markers/bodies", self._on_markers, 1)
        if self._truth.own_frame and self._truth.landmarks:
            kind = message_type("dynamic_ekf_slam/FeatureArray")
            subscribe(kind, f"{NODE_NAME}/landmarks", self._on_landmarks, 1)

    def _on_landmarks(self, message: Any) -> None:
        """A truth with a frame of its own is laid on the map, which may have begun askew."""
        estimated, true = paired(read_landmarks(message), self._truth)
        if len(true) > 2 and np.ptp(true, axis=0).max() > _BASELINE * self._scale:
            to_map = fit_rigid(true, estimated)
            if abs(transform(to_map, true) - self._in_map(true)).max() > _LINE * self._scale:
                self._to_map = to_map
                self._publish_scene()
                if self._shown_at is not None:
                    self._publish_bodies(self._shown_at)

    def _on_markers(self, message: Any) -> None:
        if message.markers and message.markers[0].ns == "ego":
            self._shown_at = seconds(message.markers[0].header.stamp)
            self._publish_bodies(self._shown_at)

    def _publish_bodies(self, t: float) -> None:
        (bodies,) = self._bodies.at(np.array([t]))
        if pose := self._ego_at(t):
            bodies.append(Body(pose, *style.ego_size(self._scale)[:2]))
        margin = _MARGIN * self._scale
        grown = (b._replace(length=b.length + margin, width=b.width + margin) for b in bodies)
        lines = [self._in_map(each.outline()) for each in grown]
        self._objects.publish(marker_array([self._lines(t, "objects", lines, 0.55)]))

    def _publish_scene(self) -> None:
        truth, scale = self._truth, self._scale
        path = truth.ego.values if truth.ego else np.empty((0, 2))
        line = points(self._in_map(path[:: 1 + len(path) // _MOST_PATH_POINTS]), _BELOW * scale)
        landmarks = self._in_map(np.reshape(list(truth.landmarks.values()), (-1, 2)))
        strokes = (landmarks[:_MOST_LANDMARKS, None, None] + scale * _PLUS).reshape(-1, 2, 2)
        header, faint = encode.header(encode.stamp(0.0), "map"), paint(style.TRUTH, 0.12)
        markers = [
            self._lines(0.0, "road", truth.road, 0.25, weight=2.0),
            marker(header, "path", 0, LINE_STRIP, _LINE * scale, faint, points=line),
            self._lines(0.0, "landmarks", list(strokes), 0.5),
        ]
        self._scene.publish(marker_array(markers))

    def _lines(
        self, t: float, name: str, lines: list[Array], alpha: float, weight: float = 1.0
    ) -> Any:
        header, width = encode.header(encode.stamp(t), "map"), weight * _LINE * self._scale
        colour, ends = paint(style.TRUTH, alpha), segments(lines, _BELOW * self._scale)
        return marker(header, name, 0, LINE_LIST, width, colour, points=ends)

    def _ego_at(self, t: float) -> Pose | None:
        if not (ego := self._truth.ego):
            return None
        (values,) = ego.around(t).at(np.array([t]))
        return None if np.isnan(values[0]) else as_pose(values)

    def _in_map(self, values: Array) -> Array:
        return transform(self._to_map, values[:, :2])
