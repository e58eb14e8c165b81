"""The replay's truth, for RViz: the road, the landmarks, the ego and the objects."""

from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from rclpy.node import Node
from visualization_msgs.msg import Marker, MarkerArray

from ...estimator.recording import Recording, Track
from ...maths.geometry import IDENTITY, Array, as_pose, compose, inverse, transform
from ..conversions import encode
from ..markers import Colour, marker, points, segments
from ..transforms import LATCHED

_TRUTH: Colour = (0.3, 1.0, 0.4, 0.6)
_ROAD: Colour = (0.8, 0.8, 0.8, 0.8)
_MOST_PATH_POINTS = 5000


class TruthOutput:
    def __init__(self, node: Node, recording: Recording) -> None:
        self._truth = truth = recording.truth
        self._pose = node.create_publisher(PoseStamped, "~/pose", 10)
        self._objects = node.create_publisher(MarkerArray, "~/objects", 10)
        self._scene = node.create_publisher(MarkerArray, "~/scene", LATCHED)
        self._to_map = IDENTITY
        if truth.own_frame and truth.ego:
            first = recording.odometry[0]
            start = np.clip(first.t, truth.ego.times[0], truth.ego.times[-1])
            pose = as_pose(np.nan_to_num(truth.ego.at(np.array([start]))[0]))
            self._to_map = compose((first.x, first.y, first.yaw), inverse(pose))
        self._publish_scene()

    def publish(self, t: float) -> None:
        header, truth = encode.header(encode.stamp(t), "map"), self._truth
        if truth.ego and self._pose.get_subscription_count() and len(pose := _at([truth.ego], t)):
            in_map = compose(self._to_map, as_pose(pose[0]))
            self._pose.publish(PoseStamped(header=header, pose=encode.pose(in_map)))
        if self._objects.get_subscription_count():
            features = self._in_map(_at(list(truth.object_features.values()), t))
            dots = marker(
                header, "objects", 0, Marker.SPHERE_LIST, 0.45, _TRUTH, points=points(features)
            )
            self._objects.publish(MarkerArray(markers=[dots]))

    def _publish_scene(self) -> None:
        header, truth = encode.header(encode.stamp(0.0), "map"), self._truth
        path = truth.ego.values if truth.ego else np.empty((0, 2))
        path = self._in_map(path[:: 1 + len(path) // _MOST_PATH_POINTS])
        landmarks = self._in_map(np.reshape(list(truth.landmarks.values()), (-1, 2)))
        markers = [
            marker(header, "road", 0, Marker.LINE_LIST, 0.15, _ROAD, points=segments(truth.road)),
            marker(header, "path", 0, Marker.LINE_STRIP, 0.05, _TRUTH, points=points(path)),
            marker(
                header, "landmarks", 0, Marker.SPHERE_LIST, 0.7, _TRUTH, points=points(landmarks)
            ),
        ]
        self._scene.publish(MarkerArray(markers=markers))

    def _in_map(self, values: Array) -> Array:
        return transform(self._to_map, values[:, :2])


def _at(tracks: list[Track], t: float) -> Any:
    """The values of those tracks that have one at this time."""
    values = [track.around(t).at(np.array([t]))[0] for track in tracks]
    return np.array([value for value in values if not np.isnan(value[0])] or np.empty((0, 2)))
