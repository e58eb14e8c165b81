"""The node's publishers. Nothing is built for a topic that nobody listens to."""

import math
import re
import time
from collections import deque
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.qos_overriding_options import QoSOverridingOptions
from visualization_msgs.msg import Marker, MarkerArray

from ...config import Config
from ...data import Estimate, Fix
from ...front.slam import Slam
from ...maps.tree import Map
from ...maths.geometry import as_pose
from ...messages.decoding import seconds
from .. import conversions
from ..conversions import encode, make, message_type
from ..transforms import Broadcaster
from .map_output import MapOutput
from .object_markers import ObjectMarkers

_PATH_SPACING = 0.05  # m or rad; closer poses replace each other
_TF_PERIOD = 0.004  # s; only a replay far faster than real time comes near it


class Outputs:
    def __init__(self, node: Node, config: Config, broadcaster: Broadcaster) -> None:
        self.config = config
        self._node = node
        self._broadcaster = broadcaster
        self._publishers: list[Any] = []
        self._pose = self._advertise("pose", "geometry_msgs/PoseWithCovarianceStamped", 1000)
        self._objects = self._advertise("objects", "dynamic_ekf_slam/TrackedObjectArray", 1000)
        self._detections = self._advertise("detections", "vision_msgs/Detection3DArray", 100)
        self._odometry = self._advertise("odometry", "nav_msgs/Odometry", 100)
        self._path = self._advertise("path", "nav_msgs/Path", 1)
        self._markers = self._advertise("markers", "visualization_msgs/MarkerArray", 10, True)
        landmarks = self._advertise("landmarks", "dynamic_ekf_slam/FeatureArray", 1, True)
        self.map = MapOutput(landmarks, self._markers, config.map_period)
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._latest: tuple[Any, Estimate] | None = None
        self._drawn_for = 0  # subscribers that have the latest objects' markers
        self._object_markers = ObjectMarkers()
        self._trail: deque[list[Any]] = deque(maxlen=self.config.path_length)
        self._trail_changed = False
        self._tf_due = -math.inf

    def clear(self) -> None:
        """After a reset: no marker and no path stays behind."""
        header = self._latest[0] if self._latest else self._header(encode.stamp(0.0))
        self._markers.publish(MarkerArray(markers=[Marker(header=header, action=Marker.DELETEALL)]))
        self._path.publish(make("nav_msgs/Path", header=header))
        self.map.begin(header, Map(), None)
        self.map.work()
        self._start_afresh()

    def close(self) -> None:
        for publisher in self._publishers:
            self._node.destroy_publisher(publisher)

    def publish_estimate(self, stamp: Any, estimate: Estimate) -> None:
        header = self._header(stamp)
        self._latest, self._drawn_for = (header, estimate), 0
        self._pose.publish(conversions.pose_message(header, estimate))
        if self._objects.get_subscription_count():
            self._objects.publish(conversions.objects_message(header, estimate, self.config))
        if self._detections.get_subscription_count():
            self._detections.publish(conversions.detections_message(header, estimate))
        if self.config.publish_object_tf and estimate.objects:
            self._broadcaster.send(
                [
                    encode.transform(
                        stamp, header.frame_id, self._frame(each.id), as_pose(each.state)
                    )
                    for each in estimate.objects
                ]
            )

    def publish_fix(self, fix: Fix, odometry: Any, odom_frame: str, base_frame: str) -> None:
        """`odometry` is the message that the fix stems from."""
        config, stamp = self.config, odometry.header.stamp
        if config.publish_tf and (now := time.monotonic()) >= self._tf_due:
            self._tf_due = now + _TF_PERIOD
            later = encode.stamp(seconds(stamp) + config.transform_tolerance)
            self._broadcaster.send(
                [encode.transform(later, config.map_frame, odom_frame, fix.map_to_odom)]
            )
        if self._odometry.get_subscription_count():
            message = conversions.odometry_message(
                self._header(stamp), base_frame, fix, odometry.twist
            )
            self._odometry.publish(message)
        if (
            len(self._trail) > 1
            and math.dist(self._trail[-2][1], self._trail[-1][1]) < _PATH_SPACING
        ):
            self._trail.pop()
        self._trail.append([stamp, fix.pose, None])
        self._trail_changed = True

    def publish_display(self, slam: Slam) -> None:
        """The throttled topics."""
        if self._trail_changed and self._path.get_subscription_count():
            self._trail_changed = False
            self._publish_path()
        audience = self._markers.get_subscription_count()
        if self._latest and audience > self._drawn_for:
            step, count = self.config.prediction_step, self.config.prediction_count
            if markers := self._object_markers.draw(*self._latest, step, count):
                self._markers.publish(MarkerArray(markers=markers))
        self._drawn_for = audience
        version = slam.resets, self._latest and self._latest[1].t
        if (self._latest or self.config.map_file) and self.map.wants(version):
            header = self._latest[0] if self._latest else self._header(encode.stamp(0.0))
            self.map.begin(header, slam.map(), version)

    def _publish_path(self) -> None:
        for entry in self._trail:
            stamp, pose, built = entry
            entry[2] = built or make(
                "geometry_msgs/PoseStamped", header=self._header(stamp), pose=encode.pose(pose)
            )
        poses = [built for _, _, built in self._trail]
        self._path.publish(make("nav_msgs/Path", header=poses[-1].header, poses=poses))

    def _advertise(self, name: str, kind: str, depth: int, latched: bool = False) -> Any:
        durability = DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE
        publisher = self._node.create_publisher(
            message_type(kind),
            f"~/{name}",
            QoSProfile(depth=depth, durability=durability),
            qos_overriding_options=QoSOverridingOptions.with_default_policies(),
        )
        self._publishers.append(publisher)
        return publisher

    def _header(self, stamp: Any) -> Any:
        return encode.header(stamp, self.config.map_frame)

    def _frame(self, object_id: str) -> str:
        """Under the node's namespace, with whatever is unsafe in a frame's name escaped."""
        name = re.sub(r"[^\w-]", lambda found: f"%{ord(found[0]):02X}", object_id, flags=re.ASCII)
        return f"{self._node.get_namespace()}/objects/{name}".lstrip("/")
