"""Values to messages, for rclpy and rosbags alike. Every float is cast here: Humble insists."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ..data import GeoPosition, LaserScan, Odometry, Position, Scan
from ..estimator.recording import Event
from ..maths.geometry import (
    IDENTITY,
    Array,
    Pose,
    between,
    compose,
    inverse,
    pose_rotation,
    scale_step,
    transform,
)
from ..step_input import LANDMARK, OBJECT, UNKNOWN
from .decoding import NO_POSE_COVARIANCE, PLANAR, UNUSED_VARIANCE
from .wire import stamp_of

SENSOR_FRAME = "sensor"
SENSOR_POSE: Pose = (1.2, -0.3, 0.4)
SENSOR_HEIGHT = 0.8
_OFFSET, _CENTRED = (SENSOR_FRAME, SENSOR_POSE, SENSOR_HEIGHT), ("base_link", IDENTITY, 0.0)
_LEAST_YAW = 1e-15  # rad; none at all would say that there is no orientation
_KNOWN_COVARIANCE = 3  # of NavSatFix
_DETECTION_TOPICS = {
    LANDMARK: "static_detections",
    OBJECT: "object_detections",
    UNKNOWN: "unknown_detections",
}
_TOPICS = {Odometry: "odom", LaserScan: "scan", GeoPosition: "fix", Position: "external_pose"}


class Encoder:
    """Builds messages through `make(type_name, **fields)`, which leaves other fields at default."""

    def __init__(self, make: Callable[..., Any]) -> None:
        self.make = make

    def stamp(self, t: float) -> Any:
        sec, nanosec = stamp_of(t)
        return self.make("builtin_interfaces/Time", sec=sec, nanosec=nanosec)

    def header(self, stamp: Any, frame: str) -> Any:
        return self.make("std_msgs/Header", stamp=stamp, frame_id=frame)

    def point(self, x: float, y: float, z: float = 0.0) -> Any:
        return self.make("geometry_msgs/Point", x=float(x), y=float(y), z=float(z))

    def vector(self, x: float, y: float, z: float = 0.0) -> Any:
        return self.make("geometry_msgs/Vector3", x=float(x), y=float(y), z=float(z))

    def quaternion(self, yaw: float) -> Any:
        half = 0.5 * yaw
        return self.make(
            "geometry_msgs/Quaternion", x=0.0, y=0.0, z=math.sin(half), w=math.cos(half)
        )

    def pose(self, pose: Sequence[float] | Array, z: float = 0.0) -> Any:
        position, orientation = self.point(pose[0], pose[1], z), self.quaternion(pose[2])
        return self.make("geometry_msgs/Pose", position=position, orientation=orientation)

    def uncertain_pose(
        self, pose: Sequence[float] | Array, covariance: Array, z: float = 0.0
    ) -> Any:
        return self.make(
            "geometry_msgs/PoseWithCovariance", pose=self.pose(pose, z), covariance=_6x6(covariance)
        )

    def uncertain_twist(self, twist: Sequence[float] | Array, covariance: Array) -> Any:
        linear, angular = self.vector(twist[0], twist[1]), self.vector(0.0, 0.0, twist[2])
        return self.make(
            "geometry_msgs/TwistWithCovariance",
            twist=self.make("geometry_msgs/Twist", linear=linear, angular=angular),
            covariance=_6x6(covariance),
        )

    def transform(self, stamp: Any, parent: str, child: str, pose: Pose, z: float = 0.0) -> Any:
        shift, turn = self.vector(pose[0], pose[1], z), self.quaternion(pose[2])
        return self.make(
            "geometry_msgs/TransformStamped",
            header=self.header(stamp, parent),
            child_frame_id=child,
            transform=self.make("geometry_msgs/Transform", translation=shift, rotation=turn),
        )

    def fix(self, header: Any, latitude: float, longitude: float, covariance: Array | None) -> Any:
        """With no altitude."""
        noise = np.zeros((3, 3))
        if covariance is not None:
            noise[:2, :2], noise[2, 2] = covariance[:2, :2], UNUSED_VARIANCE
        return self.make(
            "sensor_msgs/NavSatFix",
            header=header,
            status=self.make("sensor_msgs/NavSatStatus", status=0, service=0),
            latitude=float(latitude),
            longitude=float(longitude),
            altitude=math.nan,
            position_covariance=noise.ravel(),
            position_covariance_type=0 if covariance is None else _KNOWN_COVARIANCE,
        )

    def features(
        self,
        header: Any,
        object_ids: Sequence[str],
        feature_ids: Sequence[str],
        positions: Array,
        covariances: Array | None,
    ) -> Any:
        upper = np.empty(0) if covariances is None else covariances.reshape(-1, 4)[:, [0, 1, 3]]
        return self.make(
            "dynamic_ekf_slam/FeatureArray",
            header=header,
            object_ids=list(object_ids),
            feature_ids=list(feature_ids),
            positions=np.asarray(positions, dtype=float).ravel(),
            covariances=np.asarray(upper, dtype=float).ravel(),
        )

    def detection(
        self,
        header: Any,
        name: str,
        pose: Sequence[float] | Array,
        covariance: Array,
        size: Sequence[float] = (0.0, 0.0, 0.0),
        class_id: str = "",
        z: float = 0.0,
        score: float = 1.0,
    ) -> Any:
        label = self.make("vision_msgs/ObjectHypothesis", class_id=class_id, score=float(score))
        result = self.make(
            "vision_msgs/ObjectHypothesisWithPose",
            hypothesis=label,
            pose=self.uncertain_pose(pose, covariance, z),
        )
        box = self.make(
            "vision_msgs/BoundingBox3D", center=result.pose.pose, size=self.vector(*size)
        )
        return self.make(
            "vision_msgs/Detection3D", header=header, results=[result], bbox=box, id=name
        )

    def detections(self, header: Any, detections: list[Any]) -> Any:
        return self.make("vision_msgs/Detection3DArray", header=header, detections=detections)


class InputEncoder(Encoder):
    """A recording as the node's inputs: on `features`, or as detections from an offset sensor."""

    def messages(
        self, events: Iterable[Event], as_detections: bool
    ) -> Iterator[tuple[float, str, Any]]:
        """Time, topic and message of each event. A topic in use has one for every scan."""
        before = None
        in_use: dict[str, None] = {}
        blank_at: dict[str, tuple[float, str]] = {}

        def is_news(topic: str, scan: Scan, count: int) -> bool:
            """Sources share a frame here, so a second one's empty message would be a repeat."""
            t, source = blank_at.get(topic, (math.nan, ""))
            if not count:
                blank_at[topic] = scan.t, scan.source
            return bool(count) or t != scan.t or source == scan.source

        for event in events:
            if isinstance(event, Odometry):
                yield event.t, "odom", self._odometry(event, before)
                before = event
            elif isinstance(event, LaserScan):
                yield event.t, "scan", self._laser_scan(event)
            elif isinstance(event, GeoPosition):
                yield event.t, "fix", self._fix(event)
            elif isinstance(event, Position):
                yield event.t, "external_pose", self._external_pose(event)
            elif (topics := topics_of(event, as_detections)) != ["features"]:
                in_use |= dict.fromkeys(topics)
                frame, mount, height = _OFFSET if as_detections else _CENTRED
                header = self.header(self.stamp(event.t), frame)
                found = self._detections(event, header, mount, height)
                for topic in in_use:
                    if is_news(topic, event, len(found[topic])):
                        yield event.t, topic, self.detections(header, found[topic])
            elif is_news("features", event, len(event.positions)):
                header = self.header(self.stamp(event.t), "base_link")
                arrays = event.object_ids, event.feature_ids, event.positions, event.covariances
                yield event.t, "features", self.features(header, *arrays)

    def mounts(self, events: Iterable[Event]) -> list[Any]:
        """Of the lidars and the antennas."""
        mounts: dict[str, Pose] = {}
        for each in events:
            if isinstance(each, LaserScan):
                mounts[_frame("laser", each.source)] = each.mount
            elif isinstance(each, GeoPosition):
                mounts[_frame("antenna", each.source)] = *each.mount, 0.0
        stamp = self.stamp(0.0)
        return [self.transform(stamp, "base_link", name, pose) for name, pose in mounts.items()]

    def _fix(self, position: GeoPosition) -> Any:
        header = self.header(self.stamp(position.t), _frame("antenna", position.source))
        return self.fix(header, position.latitude, position.longitude, position.covariance)

    def _external_pose(self, position: Position) -> Any:
        """The message is of the base frame, so it takes a heading to leave the mount behind."""
        covariance, yaw = np.zeros((3, 3)), position.yaw
        if (stated := position.covariance) is not None:
            covariance[: len(stated), : len(stated)] = stated
        if yaw is None:
            pose, covariance[2, 2] = (position.x, position.y, 0.0), UNUSED_VARIANCE
        else:
            pose = compose((position.x, position.y, yaw), inverse((*position.mount, 0.0)))
        return self.make(
            "geometry_msgs/PoseWithCovarianceStamped",
            header=self.header(self.stamp(position.t), "map"),
            pose=self.uncertain_pose(pose, covariance),
        )

    def _laser_scan(self, scan: LaserScan) -> Any:
        """Its beams must be evenly spaced."""
        angles = np.unwrap(scan.angles) if len(scan.angles) > 1 else np.zeros(2)
        return self.make(
            "sensor_msgs/LaserScan",
            header=self.header(self.stamp(scan.t), _frame("laser", scan.source)),
            angle_min=float(angles[0]),
            angle_max=float(angles[-1]),
            angle_increment=float(np.diff(angles).mean()),
            time_increment=float(scan.time_increment),
            scan_time=0.0,
            range_min=float(scan.range_min),
            range_max=float(min(scan.range_max, 1e6)),
            ranges=np.asarray(scan.ranges, np.float32),
            intensities=np.empty(0, np.float32),
        )

    def sensor_mount(self) -> Any:
        return self.transform(
            self.stamp(0.0), "base_link", SENSOR_FRAME, SENSOR_POSE, SENSOR_HEIGHT
        )

    def _odometry(self, sample: Odometry, before: Odometry | None) -> Any:
        pose, twist = (sample.x, sample.y, sample.yaw), IDENTITY
        pose_noise, twist_noise = np.zeros((2, 3, 3))
        if before and (dt := sample.t - before.t) and math.isfinite(sample.yaw + before.yaw):
            step = between((before.x, before.y, before.yaw), pose)
            x, y, _ = scale_step(step, 1 / dt, 0.0)
            twist = x, y, step[2] / dt
            if sample.covariance is not None:
                pose_noise[0, 0], twist_noise = NO_POSE_COVARIANCE, sample.covariance / dt**2
        return self.make(
            "nav_msgs/Odometry",
            header=self.header(self.stamp(sample.t), "odom"),
            child_frame_id="base_link",
            pose=self.uncertain_pose(
                pose if math.isfinite(pose[2]) else (math.nan, 0, 0), pose_noise
            ),
            twist=self.uncertain_twist(twist, twist_noise),
        )

    def _detections(
        self, scan: Scan, header: Any, mount: Pose, height: float
    ) -> dict[str, list[Any]]:
        turn, count = pose_rotation(-mount[2]), len(scan.positions)
        noises = np.zeros((count, 3, 3))
        if scan.covariances is not None:
            noises[:, :2, :2] = scan.covariances
        noises = turn @ noises @ turn.T
        points = transform(inverse(mount), scan.positions).tolist()
        scores, heights, yaws = (
            [default] * count if values is None else np.nan_to_num(values, nan=default).tolist()
            for values, default in (
                (scan.scores, 1),
                (scan.heights, 0),
                (scan.yaws, math.nan),
            )
        )
        found: dict[str, list[Any]] = defaultdict(list)
        for row, kind in enumerate(_kinds(scan)):
            owner, feature = scan.object_ids[row], scan.feature_ids[row]
            if kind == OBJECT and (owner or feature):
                feature = f"{owner}/{feature}" if owner else f"{feature}/0"
            yaw = yaws[row] - mount[2]
            class_id = "" if scan.class_ids is None else scan.class_ids[row]
            found[_DETECTION_TOPICS[kind]].append(
                self.detection(
                    header,
                    feature,
                    (*points[row], 0.0 if math.isnan(yaw) else yaw or _LEAST_YAW),
                    noises[row],
                    class_id=class_id or scan.classes.get(owner, ""),
                    z=heights[row] - height,
                    score=scores[row],
                )
            )
        for box in scan.boxes:
            x, y, yaw = between(mount, box.pose)
            found[_DETECTION_TOPICS[OBJECT]].append(
                self.detection(
                    header,
                    box.object_id,
                    (x, y, (yaw or _LEAST_YAW) if box.heading_known else 0.0),
                    np.zeros((3, 3)) if box.covariance is None else turn @ box.covariance @ turn.T,
                    box.size,
                    box.class_id or scan.classes.get(box.object_id, ""),
                    (box.z or 0.0) - height,
                    1.0 if box.score is None else box.score,
                )
            )
        return found


def _frame(kind: str, source: str) -> str:
    return re.sub(r"\W+", "_", f"{kind} {source}", flags=re.ASCII).strip("_")


def topics_used(events: Iterable[Event], as_detections: bool) -> list[str]:
    topics: set[str] = set()
    for each in events:
        topics.update(
            topics_of(each, as_detections) if isinstance(each, Scan) else [_TOPICS[type(each)]]
        )
    return sorted(topics)


def topics_of(scan: Scan, as_detections: bool) -> list[str]:
    """`features`, if that may and can carry all of the scan. Otherwise those for detections."""
    extras = scan.kinds, scan.class_ids, scan.scores, scan.heights, scan.yaws
    if not (as_detections or scan.boxes or any(each is not None for each in extras)):
        return ["features"]
    kinds = {*_kinds(scan), *[OBJECT] * bool(scan.boxes)}
    if kinds != {UNKNOWN}:
        kinds |= {LANDMARK, OBJECT}
    return [topic for kind, topic in _DETECTION_TOPICS.items() if kind in kinds]


def _kinds(scan: Scan) -> list[str]:
    given = [""] * len(scan.object_ids) if scan.kinds is None else scan.kinds
    return [
        kind if kind in _DETECTION_TOPICS else OBJECT if owner else LANDMARK
        for kind, owner in zip(given, scan.object_ids, strict=True)
    ]


def _6x6(planar: Array) -> Array:
    full = np.zeros((6, 6))
    full[PLANAR] = planar
    return full.ravel()
