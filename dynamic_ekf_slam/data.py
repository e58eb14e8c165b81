"""What goes into the estimators and what comes out. Metres, radians, seconds; x forward, y left."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import NamedTuple

import numpy as np

from .maths.geometry import Array, Pose, Upper

UNKNOWN_VARIANCE = 1e6
"""Reported for a quantity that the estimator does not estimate."""

UNKNOWN_YAW_VARIANCE = math.pi**2 / 3
"""The variance of an angle that is uniform on the circle."""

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

    `covariance` (3, 3) is over x, y, yaw. Without it the parameters give the noise.
    """

    object_id: str
    pose: Pose
    size: tuple[float, float, float] = (0.0, 0.0, 0.0)
    covariance: Array | None = None


@dataclass(slots=True)
class Scan:
    """What one sensor detected at one instant, in the body frame.

    Row i is feature `feature_ids[i]` of object `object_ids[i]`, or a static landmark where the
    object id is empty. `positions` is (n, 2) and `covariances` (n, 2, 2); where they are absent or
    all zero, the parameters give the noise, with range and bearing taken from `sensor_position`.
    `classes` maps object ids to class names. `source` names the sensor.
    """

    t: float
    object_ids: Sequence[str]
    feature_ids: Sequence[str]
    positions: Array
    covariances: Array | None = None
    boxes: Sequence[Box] = ()
    classes: Mapping[str, str] = field(default_factory=dict)
    source: str = ""
    sensor_position: tuple[float, float] = (0.0, 0.0)


class Motion(NamedTuple):
    """The ego's step since the last observation and its noise, both in the earlier frame."""

    step: Pose
    noise: Upper

    @property
    def covariance(self) -> Array:
        xx, xy, xt, yy, yt, tt = self.noise
        return np.array(((xx, xy, xt), (xy, yy, yt), (xt, yt, tt)))


@dataclass(slots=True)
class Observation:
    """A checked scan, as an estimator gets it: finite, with unique ids and every covariance given.

    The rows of `positions` and `covariances` are the landmarks first, then the object points.
    `variance` is set where every covariance is that multiple of the identity, which saves work.
    """

    t: float
    landmark_ids: list[str]
    point_keys: list[PointKey]
    positions: Array
    covariances: Array
    boxes: Sequence[Box] = ()
    classes: Mapping[str, str] = field(default_factory=dict)
    variance: float | None = None

    @property
    def keys(self) -> list[str | PointKey]:
        """What each row is a sighting of."""
        return [*self.landmark_ids, *self.point_keys]

    @property
    def noise(self) -> Array | float:
        """The covariances, in the shortest form that they have."""
        return self.covariances if self.variance is None else self.variance

    def where(self, kept: Sequence[object], boxes: Sequence[Box] | None = None) -> "Observation":
        """Only the rows for which `kept` is true, and only `boxes` if those are given."""
        mask = np.fromiter(kept, bool)
        return Observation(
            self.t,
            list(compress(self.landmark_ids, kept)),
            list(compress(self.point_keys, kept[len(self.landmark_ids) :])),
            self.positions.compress(mask, 0),
            self.covariances.compress(mask, 0),
            self.boxes if boxes is None else boxes,
            self.classes,
            self.variance,
        )

    def rows_by_object(self) -> dict[str, dict[str, int]]:
        """Object id → feature id → row."""
        rows: dict[str, dict[str, int]] = {}
        for row, (object_id, feature_id) in enumerate(self.point_keys, len(self.landmark_ids)):
            rows.setdefault(object_id, {})[feature_id] = row
        return rows


@dataclass(slots=True)
class TrackedObject:
    """One object in `map`.

    `state` is (x, y, yaw, vx, vy, yaw_rate), the velocity in `map`, and `covariance` is (6, 6).
    `features` (k, 2) are the positions of `feature_ids`. `size` is the length, width and height of
    the detected box, or the extent of the features. `motion_noise` holds the linear and angular
    acceleration densities that its prediction uses.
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


def disclaim_heading(state: Array, covariance: Array) -> None:
    """Mark the yaw and yaw rate of a `TrackedObject`'s arrays as unknown, in place."""
    state[2::3] = covariance[2::3] = covariance[:, 2::3] = 0.0
    covariance[2, 2], covariance[5, 5] = UNKNOWN_YAW_VARIANCE, UNKNOWN_VARIANCE


@dataclass(slots=True)
class Estimate:
    """What is known at a scan's time: the ego's (x, y, yaw), its (3, 3) covariance, the objects."""

    t: float
    pose: Array
    covariance: Array
    objects: Sequence[TrackedObject] = ()


@dataclass(slots=True)
class Fix:
    """The ego at the newest odometry sample, and the `map`→`odom` transform that puts it there.

    `twist` (forward, left, turning) and its covariance are those of the last odometry step.
    """

    t: float
    pose: Pose
    covariance: Array
    map_to_odom: Pose
    twist: Pose
    twist_covariance: Array


@dataclass(slots=True)
class Landmarks:
    """Landmarks in `map`: `positions` (n, 2) and their marginal `covariances` (n, 2, 2)."""

    ids: list[str]
    positions: Array
    covariances: Array

    @staticmethod
    def join(pieces: Iterable["Landmarks"]) -> "Landmarks":
        parts = [Landmarks([], np.empty((0, 2)), np.empty((0, 2, 2))), *pieces]
        return Landmarks(
            [name for part in parts for name in part.ids],
            np.concatenate([part.positions for part in parts]),
            np.concatenate([part.covariances for part in parts]),
        )
