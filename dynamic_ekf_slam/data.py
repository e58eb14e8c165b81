"""What goes into the estimators and what comes out. Metres, radians, seconds; x forward, y left."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .maths.geometry import Array, Pose

UNKNOWN_VARIANCE = 1e6
"""Reported for a quantity that the estimator does not estimate."""

UNKNOWN_YAW_VARIANCE = math.pi**2 / 3
"""The variance of an angle that is uniform on the circle."""

GOOD, DEAD_RECKONING, UNSURE, LOST = "good", "dead_reckoning", "unsure", "lost"
"""The tracking states."""

PointKey = tuple[str, str]
"""(object id, feature id)."""


@dataclass(slots=True)
class Odometry:
    """The robot's pose in `odom`.

    `covariance` (3, 3) is that of the step since the sample before, in that earlier body frame.
    Without it the parameters give the noise.
    """

    t: float
    x: float
    y: float
    yaw: float
    covariance: Array | None = None


@dataclass(slots=True)
class Box:
    """A whole-object detection in the body frame: centre and heading, and length, width, height.

    An empty `object_id` is associated. `covariance` (3, 3) is over x, y, yaw; without it the
    parameters give the noise. `score` is the detector's confidence, on any scale on which higher
    is better. `z` is the height of the centre. A `pose` of x and y alone has no heading.
    """

    object_id: str
    pose: Pose
    size: tuple[float, float, float] = (0.0, 0.0, 0.0)
    covariance: Array | None = None
    score: float | None = None
    class_id: str = ""
    heading_known: bool = True
    z: float | None = None


@dataclass(slots=True)
class Scan:
    """What one sensor detected at one instant, in the body frame.

    Row i is feature `feature_ids[i]` of object `object_ids[i]`, or a static landmark where the
    object id is empty. A row with an empty feature id is associated, and None in place of a list
    means that all its ids are empty. `positions` is (n, 2), or (n, 3) with the heights.
    `covariances` is (n, 2, 2), or (2, 2) for all rows; where they are absent or all zero, the
    parameters give the noise, with range and bearing taken from `sensor_position`. `classes` maps
    object ids to class names. `source` names the sensor.

    The rest is optional, with an entry for each row, and NaN for none: `scores` as in `Box`;
    `kinds`, each "landmark", "object", "unknown", or "" to go by the object id; `class_ids`;
    `heights`; and `yaws`, the way that a tag faces.
    """

    t: float
    # Any admits None. The readers always fill these in, so their users need not check for it.
    object_ids: Sequence[str] | Any = None
    feature_ids: Sequence[str] | Any = None
    positions: Array | Any = None
    covariances: Array | None = None
    boxes: Sequence[Box] = ()
    classes: Mapping[str, str] = field(default_factory=dict)
    source: str = ""
    sensor_position: tuple[float, float] = (0.0, 0.0)
    scores: Array | None = None
    kinds: Sequence[str] | None = None
    class_ids: Sequence[str] | None = None
    heights: Array | None = None
    yaws: Array | None = None


@dataclass(slots=True)
class LaserScan:
    """One sweep of a 2D lidar, whose first beam was measured at `t`.

    `ranges` (n,) and `angles` (n,) are in the lidar's frame, and `mount` is that frame's pose on
    the robot. For a lidar that is upside down, negate the angles. A range that is not finite, is
    zero, is below `range_min` or reaches `range_max` is no return. `time_increment` is the time
    between two beams, and `source` names the lidar.
    """

    t: float
    ranges: Array
    angles: Array
    time_increment: float = 0.0
    mount: Pose = (0.0, 0.0, 0.0)
    range_min: float = 0.0
    range_max: float = math.inf
    source: str = ""


@dataclass(slots=True)
class Position:
    """Where something else, such as motion capture, says that a point on the robot is, in `map`.

    `covariance` is (2, 2), or (3, 3) with the yaw's; without it the parameter `position_noise`
    stands in. `yaw` is the robot's heading, if known, and `mount` that point in the robot's frame.
    """

    t: float
    x: float
    y: float
    covariance: Array | None = None
    yaw: float | None = None
    mount: tuple[float, float] = (0.0, 0.0)
    source: str = ""


@dataclass(slots=True)
class GeoPosition:
    """A `Position` in degrees on WGS 84. Its covariance is over east and north, in m²."""

    t: float
    latitude: float
    longitude: float
    covariance: Array | None = None
    yaw: float | None = None
    mount: tuple[float, float] = (0.0, 0.0)
    source: str = ""


@dataclass(slots=True)
class TrackedObject:
    """One object in `map`.

    `state` is (x, y, yaw, vx, vy, yaw_rate), the velocity in `map`, and `covariance` is (6, 6).
    `features` (k, 2) are the positions of `feature_ids`. `size` is the length, width and height of
    the detected box, or the extent of the features. `motion_noise` holds the linear and angular
    acceleration densities that its prediction uses. If it `rolls`, its velocity turns with it.
    `score` is the belief that it is real, which is 1 if it came with an id.
    """

    id: str
    state: Array
    covariance: Array
    feature_ids: Sequence[str]
    features: Array
    last_seen: float
    heading_known: bool
    stands_still: bool = False
    class_id: str = ""
    size: tuple[float, float, float] = (0.0, 0.0, 0.0)
    motion_noise: tuple[float, float] = (0.0, 0.0)
    rolls: bool = True
    score: float = 1.0
    z: float = 0.0


def disclaim_heading(state: Array, covariance: Array) -> None:
    """Mark the yaw and yaw rate of a `TrackedObject`'s arrays as unknown, in place."""
    state[2::3] = covariance[2::3] = covariance[:, 2::3] = 0.0
    covariance[2, 2], covariance[5, 5] = UNKNOWN_YAW_VARIANCE, UNKNOWN_VARIANCE


@dataclass(slots=True)
class Estimate:
    """What is known at a scan's time: the ego's (x, y, yaw), its (3, 3) covariance, the objects.

    `tracking` is "good", "dead_reckoning", "unsure" or "lost".
    """

    t: float
    pose: Array
    covariance: Array
    objects: Sequence[TrackedObject] = ()
    tracking: str = GOOD


@dataclass(slots=True)
class Fix:
    """The ego at the newest odometry sample, and the `map`→`odom` transform that puts it there.

    `twist` (forward, left, turning) and its covariance are those of the last odometry step.
    `tracking` is the state at the last scan, or "dead_reckoning" once that is long ago.
    """

    t: float
    pose: Pose
    covariance: Array
    map_to_odom: Pose
    twist: Pose
    twist_covariance: Array
    tracking: str = GOOD


class OccupancyGrid(NamedTuple):
    """`cells[row, column]` is 100 if occupied, 0 if free and −1 if unknown, as in ROS.

    Columns run along x and rows along y. `origin` is the outer corner of the first cell in `map`,
    and `resolution` a cell's side.
    """

    cells: Array
    origin: tuple[float, float]
    resolution: float


@dataclass(slots=True)
class Landmarks:
    """Landmarks in `map`: `positions` (n, 2) and their marginal `covariances` (n, 2, 2).

    `heights` and `yaws` (n,), the way that each faces, are NaN where unknown, or None if all are.
    """

    ids: list[str]
    positions: Array
    covariances: Array
    heights: Array | None = None
    yaws: Array | None = None

    @staticmethod
    def join(pieces: Iterable["Landmarks"]) -> "Landmarks":
        parts = [Landmarks([], np.empty((0, 2)), np.empty((0, 2, 2))), *pieces]
        return Landmarks(
            [name for part in parts for name in part.ids],
            np.concatenate([part.positions for part in parts]),
            np.concatenate([part.covariances for part in parts]),
        )
