"""Messages that say where the robot is, to positions."""

from typing import Any

import numpy as np

from ..data import GeoPosition, Position
from .decoding import UNUSED_VARIANCE, View, planar_covariance
from .mounts import CENTRED, Mount, numbers_of, yaw_of

_NO_FIX = -1  # of NavSatStatus; -2 only says that the driver has not filled it in
_UNKNOWN_COVARIANCE = 0
_VAGUEST_YAW = 1.0  # rad²


def decode_fix(message: Any, view: View) -> GeoPosition | None:
    """A sensor_msgs/NavSatFix, whose frame is the antenna's."""
    if message.status.status == _NO_FIX:
        view.drops.add("no_fix", f"{view.source} has no fix")
        return None
    covariance = None
    if message.position_covariance_type != _UNKNOWN_COVARIANCE:
        covariance = np.array(message.position_covariance, float).reshape(3, 3)[:2, :2]
        # Some drivers write −1 or NaN for a variance that they lack, and still call it known.
        covariance = covariance if (covariance.diagonal() > 0).all() else None
    mount = view.mount.planar[:2]
    return GeoPosition(
        view.t, message.latitude, message.longitude, covariance, mount=mount, source=view.source
    )


def decode_external_pose(message: Any, view: View) -> Position | None:
    """A geometry_msgs/PoseWithCovarianceStamped of the base frame. The mount leads to `map`.

    A system that measures no heading says so by a huge variance, or leaves both at their defaults.
    """
    pose, covariance = message.pose.pose, planar_covariance(message.pose.covariance)
    if max(covariance[0, 0], covariance[1, 1]) >= UNUSED_VARIANCE:
        view.drops.add("no_fix", f"{view.source} marks its position as not measured")
        return None
    yaw, variance = yaw_of(pose.orientation), covariance[2, 2]
    if yaw is None or not 0 <= variance < _VAGUEST_YAW or not (yaw or variance):
        yaw, covariance = None, covariance[:2, :2]
    place = np.array([pose.position.x, pose.position.y, np.nan_to_num(pose.position.z)])
    if (mount := view.mount) is not CENTRED:
        turn = np.eye(len(covariance))
        turn[:2, :2] = mount.rotation[:2, :2]
        with np.errstate(all="ignore"):
            place, covariance = (
                mount.rotation @ place + mount.translation,
                turn @ covariance @ turn.T,
            )
        yaw = yaw if yaw is None else (mount @ Mount.of(numbers_of(pose))).planar[2]
    return Position(view.t, float(place[0]), float(place[1]), covariance, yaw, source=view.source)
