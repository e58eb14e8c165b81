"""The node's frequent outputs, as they go on the wire."""

from collections import deque
from collections.abc import Sequence
from itertools import islice
from math import dist

import numpy as np

from ..config import Config
from ..data import Estimate, Fix
from ..estimator.prediction import predicted_paths
from ..maths.geometry import Array, Pose, as_pose, pose_rotation
from .wire import Stamp, Wire, spatial, stamp_of

_PLANAR = np.array([0, 1, 5, 6, 7, 11, 30, 31, 35])  # x, y and yaw in a flat 6×6 covariance
_PATH_SPACING = 0.05  # m or rad; closer poses replace each other


def pose_report(stamp: Stamp, frame: str, estimate: Estimate) -> bytes:
    """A geometry_msgs/PoseWithCovarianceStamped."""
    wire = Wire().header(stamp, frame).numbers(*spatial(as_pose(estimate.pose)))
    return bytes(wire.array(_6x6(estimate.covariance)))


def odometry_report(stamp: Stamp, frame: str, child: str, fix: Fix) -> bytes:
    """A nav_msgs/Odometry."""
    wire = Wire().header(stamp, frame).text(child)
    wire.numbers(*spatial(fix.pose)).array(_6x6(fix.covariance))
    return bytes(wire.numbers(*_twist(fix.twist)).array(_6x6(fix.twist_covariance)))


def objects_report(stamp: Stamp, estimate: Estimate, config: Config) -> bytes:
    """A TrackedObjectArray."""
    wire = Wire().header(stamp, config.map_frame).count(len(estimate.objects))
    if not estimate.objects:
        return bytes(wire)
    poses, spreads = predicted_paths(
        estimate.objects, config.prediction_step, config.prediction_count
    )
    paths = np.zeros((*poses.shape[:2], 7 + 36))
    paths[..., :2], paths[..., 7 + _PLANAR] = poses[..., :2], spreads.reshape(*poses.shape[:2], 9)
    paths[..., 5], paths[..., 6] = np.sin(poses[..., 2] / 2), np.cos(poses[..., 2] / 2)
    for each, path in zip(estimate.objects, paths, strict=True):
        to_body, path[:, 2] = pose_rotation(-each.state[2]), each.z
        wire.text(each.id, each.class_id)
        wire.numbers(*spatial(as_pose(each.state), each.z)).array(_6x6(each.covariance[:3, :3]))
        wire.numbers(*_twist((to_body @ each.state[3:]).tolist()))
        wire.array(_6x6(to_body @ each.covariance[3:, 3:] @ to_body.T)).numbers(*each.size)
        wire.count(len(each.feature_ids)).text(*each.feature_ids)
        wire.count(each.features.size).array(each.features)
        wire.stamp(stamp if each.last_seen == estimate.t else stamp_of(each.last_seen))
        wire.raw(bytes([bool(each.heading_known), bool(each.stands_still)]))
        wire.numbers(config.prediction_step).count(len(path)).array(path)
    return bytes(wire)


def detections_report(stamp: Stamp, frame: str, estimate: Estimate) -> bytes:
    """A vision_msgs/Detection3DArray of the objects."""
    wire = Wire().header(stamp, frame).count(len(estimate.objects))
    for each in estimate.objects:
        pose = spatial(as_pose(each.state), each.z)
        wire.header(stamp, frame).count(1).text(each.class_id).numbers(each.score, *pose)
        wire.array(_6x6(each.covariance[:3, :3])).numbers(*pose, *each.size).text(each.id)
    return bytes(wire)


class Trail:
    """The robot's last poses, each of which is written only once."""

    def __init__(self, frame: str, length: int) -> None:
        self._frame = frame
        self._poses: deque[tuple[Stamp, Pose]] = deque(maxlen=length)
        self._pieces: deque[bytes] = deque(maxlen=length)

    def add(self, stamp: Stamp, pose: Pose) -> None:
        poses = self._poses
        if len(poses) > 1 and dist(poses[-2][1], poses[-1][1]) < _PATH_SPACING:
            del poses[-1], self._pieces[-1]
        poses.append((stamp, pose))
        self._pieces.append(self._write(Wire(), stamp, pose).piece())

    def report(self, stamp: Stamp) -> bytes:
        """A nav_msgs/Path."""
        wire = Wire().header(stamp, self._frame).count(len(self._poses))
        if self._poses:  # the first is padded according to what precedes it
            self._write(wire, *self._poses[0]).raw(b"".join(islice(self._pieces, 1, None)))
        return bytes(wire)

    def _write(self, wire: Wire, stamp: Stamp, pose: Pose) -> Wire:
        return wire.header(stamp, self._frame).numbers(*spatial(pose))


def _twist(planar: Sequence[float]) -> tuple[float, ...]:
    return planar[0], planar[1], 0.0, 0.0, 0.0, planar[2]


def _6x6(planar: Array) -> Array:
    full = np.zeros(36)
    full[_PLANAR] = planar.ravel()
    return full
