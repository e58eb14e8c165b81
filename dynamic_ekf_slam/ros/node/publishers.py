"""The node's publishers. Nothing is built for a topic that nobody listens to."""

import math
import re
import time
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.qos_overriding_options import QoSOverridingOptions

from ...config import Config
from ...data import Estimate, Fix
from ...maps.geodesy import Datum, to_globe
from ...maths.geometry import as_pose
from ...messages import reports
from ...messages.base_motion import BaseMotion
from ...messages.decoding import UNUSED_VARIANCE, planar_covariance
from ...messages.mounts import frame_name
from ...messages.wire import Link, OdometryReport, Stamp, spatial, stamp_of, time_of
from ...pipeline.slam import Slam
from ..conversions import encode, make, message_type
from ..transforms import Transforms
from .drawing import Display
from .grids import MapGrid, ObjectObstacles
from .map_output import MapOutput

_GRID = "nav_msgs/OccupancyGrid"
_TF_SHARE = 0.05  # of the time by which it is post-dated, between two transforms
_TF_PERIOD = 0.004  # s; only a replay far faster than real time comes near it


class Outputs:
    def __init__(self, node: Node, config: Config, transforms: Transforms) -> None:
        self.config = config
        self._node = node
        self._transforms = transforms
        self._publishers: list[Any] = []
        self._pose = self._advertise("pose", "geometry_msgs/PoseWithCovarianceStamped", 1000)
        self._objects = self._advertise("objects", "dynamic_ekf_slam/TrackedObjectArray", 1000)
        self._detections = self._advertise("detections", "vision_msgs/Detection3DArray", 1000)
        self._odometry = self._advertise("odometry", "nav_msgs/Odometry", 100)
        self._path = self._advertise("path", "nav_msgs/Path", 1)
        self._gnss = self._advertise("gnss", "sensor_msgs/NavSatFix", 100)
        self._tracking = self._advertise("tracking", "std_msgs/String", 1, latched=True)
        self.display = Display(self._advertise, config)
        self._map = MapGrid(lambda: self._advertise("map", _GRID, 1, True, space=""), config)
        self._obstacles = ObjectObstacles(
            self._advertise("object_grid", _GRID, 1, latched=True),
            self._advertise("object_cloud", "sensor_msgs/PointCloud2", 5),
            self._map,
        )
        self.maps: tuple[MapOutput, MapGrid] = self.display.map, self._map
        """Those that `work` for as long as they are `busy`."""
        self._header = encode.header(encode.stamp(0.0), config.map_frame)
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._trail = reports.Trail(self.config.map_frame, self.config.path_length)
        self._trail_end: Stamp | None = None  # while it has yet to be published
        self._tf_due = self._tf_stamp = -math.inf

    def clear(self) -> None:
        """After a reset: no marker and no path stays behind."""
        self.display.clear()
        self.clear_obstacles()
        self._map.clear()
        self._start_afresh()
        self._path.publish(self._trail.report((0, 0)))

    def clear_obstacles(self) -> None:
        self._obstacles.clear(self._header, self.config)

    def close(self) -> None:
        for publisher in self._publishers:
            self._node.destroy_publisher(publisher)

    def publish_tracking(self, state: str) -> None:
        self._tracking.publish(make("std_msgs/String", data=state))

    def publish_estimate(self, stamp: Stamp, estimate: Estimate) -> None:
        frame = self.config.map_frame
        self._pose.publish(reports.pose_report(stamp, frame, estimate))
        if self._objects.get_subscription_count():
            self._objects.publish(reports.objects_report(stamp, estimate, self.config))
        if self._detections.get_subscription_count():
            self._detections.publish(reports.detections_report(stamp, frame, estimate))
        if self.config.publish_object_tf and estimate.objects:
            self._transforms.send(
                [
                    Link(stamp, frame, self._frame(each.id), spatial(as_pose(each.state), each.z))
                    for each in estimate.objects
                ]
            )

    def show(self, stamp: Stamp, estimate: Estimate, slam: Slam) -> None:
        when = make("builtin_interfaces/Time", sec=stamp[0], nanosec=stamp[1])
        self.display.show(when, estimate, slam)
        self._header = encode.header(when, self.config.map_frame)
        self._obstacles.publish(self._header, estimate, self.config)

    def publish_fix(self, fix: Fix, odometry: OdometryReport | None, motion: BaseMotion) -> None:
        """`odometry` is the message that the fix stems from, if any."""
        config, frame = self.config, frame_name(self.config.map_frame)
        stamp = self._trail_end = odometry.stamp if odometry else stamp_of(fix.t)
        is_due = (
            not odometry or abs(fix.t - self._tf_stamp) >= _TF_SHARE * config.transform_tolerance
        )
        if config.publish_tf and is_due and (now := time.monotonic()) >= self._tf_due:
            self._tf_stamp = fix.t
            is_first, self._tf_due = self._tf_due == -math.inf, now + _TF_PERIOD
            if odometry:
                child, pose = motion.odom_frame, fix.map_to_odom
            else:
                child, pose = motion.map_to_root(fix.pose, fix.t)
            later = stamp_of(time_of(stamp) + config.transform_tolerance) if odometry else stamp
            if child != frame:
                if is_first and later != stamp:  # or tf would know nothing until `later`
                    self._transforms.send([Link(stamp, frame, child, spatial(pose))])
                self._transforms.send([Link(later, frame, child, spatial(pose))])
        if self._odometry.get_subscription_count():
            if odometry and motion.is_of_base:
                _pass_on(odometry, fix)
            self._odometry.publish(
                reports.odometry_report(stamp, config.map_frame, motion.base_frame, fix)
            )
        self._trail.add(stamp, fix.pose)

    def publish_gnss(self, stamp: Stamp, frame: str, estimate: Estimate, datum: Datum) -> None:
        if self._gnss.get_subscription_count():
            when = make("builtin_interfaces/Time", sec=stamp[0], nanosec=stamp[1])
            place = to_globe(datum, *estimate.pose[:2].tolist())
            self._gnss.publish(encode.fix(encode.header(when, frame), *place, estimate.covariance))

    def publish_display(self, slam: Slam) -> None:
        """The throttled topics."""
        if self._trail_end and self._path.get_subscription_count():
            self._path.publish(self._trail.report(self._trail_end))
            self._trail_end = None
        self.display.tick(slam)
        self._map.tick(self._header.stamp, slam)

    def _advertise(
        self, name: str, kind: str, depth: int, latched: bool = False, space: str = "~/"
    ) -> Any:
        durability = DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE
        publisher = self._node.create_publisher(
            message_type(kind),
            space + name,
            QoSProfile(depth=depth, durability=durability),
            qos_overriding_options=QoSOverridingOptions.with_default_policies(),
        )
        self._publishers.append(publisher)
        return publisher

    def _frame(self, object_id: str) -> str:
        """Under the node's namespace, with whatever is unsafe in a frame's name escaped."""
        name = re.sub(r"[^\w-]", lambda found: f"%{ord(found[0]):02X}", object_id, flags=re.ASCII)
        return f"{self._node.get_namespace()}/objects/{name}".lstrip("/")


def _pass_on(reported: OdometryReport, fix: Fix) -> None:
    """The odometry's own twist replaces that of its last step, where the driver filled it in."""
    twist = reported.twist[0], reported.twist[1], reported.twist[5]
    if 1e-9 < sum(map(abs, twist)) < 1e6:
        fix.twist = twist
    if any(reported.twist_covariance):
        noise = planar_covariance(reported.twist_covariance)
        if 0 < abs(noise).max() < UNUSED_VARIANCE:
            fix.twist_covariance = noise
