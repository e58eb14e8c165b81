"""What the pipeline hands to an estimator for one step: the ego's motion, and a checked scan."""

import cmath
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from .data import LaserScan, PointKey
from .maps.naming import FACING_LEVER
from .maps.poses_as_points import point_names
from .maths.geometry import (
    IDENTITY,
    Array,
    Pose,
    Upper,
    as_complex,
    as_points,
    inverse,
    pose_rotation,
)
from .maths.sensing import world_jacobian


class OdometryTerms(NamedTuple):
    """What the default filter needs of a step to calibrate the odometry."""

    duration: float
    errors: list[float]  # the calibration states for which the step has been corrected
    jacobian: Array  # (3, 8): of the step by those
    variances: tuple[float, ...]  # what each source of noise has added
    twist: Pose  # at the end
    steady_twist: Pose  # the same without its noise, for Jacobians
    sound: bool  # false if the odometry jumped
    reported: Pose  # the step, without what has been learnt


class Motion(NamedTuple):
    """The ego's step since the last observation and its noise, both in the earlier frame."""

    step: Pose
    noise: Upper
    terms: OdometryTerms | None = None
    coasted: float = 0.0  # s for which the step is only a guess, since there is no odometry

    @property
    def covariance(self) -> Array:
        xx, xy, xt, yy, yt, tt = self.noise
        return np.array(((xx, xy, xt), (xy, yy, yt), (xt, yt, tt)))


STILL = Motion(IDENTITY, (0.0,) * 6)
LANDMARK, OBJECT, UNKNOWN = KINDS = ("landmark", "object", "unknown")


class Unassociated(NamedTuple):
    """A point that has yet to be given a name.

    Its `label` is a landmark's id that does not single it out, or the object that it lies on. Its
    `hint` is the id of a point of unknown kind.
    """

    kind: str
    label: str = ""
    class_id: str = ""
    hint: str = ""


class Outline(NamedTuple):
    """What a lidar knows of a mover besides its box. Vectors are complex, in the robot's axes."""

    number: int
    shift: complex  # of the box on the thing, as more or less of that is seen. It is no motion
    velocity: complex


@dataclass(slots=True)
class CheckedBox:
    """One with an empty `object_id` has yet to be given a name."""

    object_id: str
    pose: Pose
    size: tuple[float, float, float]
    covariance: Array
    score: float = math.nan
    class_id: str = ""
    oriented: bool = True
    height: float = math.nan
    rank: float = 0.5  # of the score among its sensor's, from 0 to 1
    stated: bool = False  # the covariance came with it
    outline: Outline | None = None


class CheckedPosition(NamedTuple):
    """Places are complex. Without a heading, its variance is infinite."""

    place: complex
    covariance: Array
    yaw: float
    yaw_variance: float
    mount: complex


class PoseMatch(NamedTuple):
    """The robot's pose in a frame that is a variable of the state, as a scan has it."""

    frame: int  # a submap's number, or `LAST_KEY_SCAN`
    pose: Pose
    covariance: Array  # in that frame's axes; it is vast in a direction that the scan leaves open
    trust: float = 0.0  # log-odds that the match is right, where the wheels disagree
    is_searched: bool = False  # for, since the prediction was too vague to start from

    def points(self) -> tuple[Array, Array]:
        """The frame's origin and a point on its x axis, from the robot, and their covariances."""
        x, y, yaw = inverse(self.pose)
        points = complex(x, y) + np.array([0, cmath.rect(FACING_LEVER, yaw)])
        jacobian = world_jacobian(points) @ pose_rotation(yaw)
        joint = jacobian @ self.covariance @ jacobian.T + _RIGID * np.eye(4)
        return as_points(points), np.array([joint[:2, :2], joint[2:, 2:]])


@dataclass(slots=True)
class ScanMatches:
    """What the lidar's front end has measured with one scan."""

    local: PoseMatch | None = None
    fused: Pose = IDENTITY  # the same with the wheels' say, which is where the local map has it
    novelty: float = 0.0  # the share of the scan that the local map does not have
    # The covariance that is owed to the wheels' being believed, against most of what is seen.
    contested: Array | None = None
    sweep: tuple[float, float] | None = None  # the error of the sweep time, and its variance
    is_key: bool = False  # later scans are matched relative to this one
    revisits: Sequence[PoseMatch] = ()
    contradicts_map: bool = False  # it was taken within a submap, and does not fit that
    may_be_open: bool = False  # a loop: old ground may be in view, and has not been matched
    new_submap: int | None = None  # whose origin is here
    outlines: Sequence[int] = ()  # the numbers of all that the front end still follows
    # Of complex places in the robot's frame: whether they are in a wall, or are seen to be empty.
    refutes: Callable[[Array], Array] | None = None


LAST_KEY_SCAN = 0
DETECTOR, LIDAR, RECEIVER = "detector", "lidar", "receiver"
_RIGID = 1e-6  # m², of each of a submap's two points by itself
_EXACT = np.diag([0.002, 0.002, 0.0005]) ** 2  # of a new submap's origin
ROW_ARRAYS = ("positions", "covariances", "ranks", "heights", "yaws", "stated")


@dataclass(slots=True)
class Observation:
    """A checked scan: finite, with unique names and, once calibrated, every covariance given.

    Its rows are the landmarks, then the objects' points, then the `unassociated` ones.
    """

    t: float
    landmark_ids: list[str]
    point_keys: list[PointKey]
    positions: Array
    covariances: Array
    boxes: Sequence[CheckedBox] = ()
    classes: Mapping[str, str] = field(default_factory=dict)
    unassociated: Sequence[Unassociated] = ()
    source: str = ""
    origin: complex = 0j  # the sensor's position
    persistence: float = 1.0  # sightings that count as one
    ranks: Array | None = None  # of the scores, from 0 to 1; until calibration, the scores
    heights: Array | None = None
    yaws: Array | None = None  # the way that each faces
    stated: Array | None = None  # whether each covariance came with its detection
    kind: str = DETECTOR  # of its sensor
    laser: LaserScan | None = None  # until the front end has turned it into `matches` and boxes
    matches: ScanMatches | None = None
    position: CheckedPosition | None = None  # it comes alone
    # The ids of earlier readings that have proved to be artefacts, and the first one's time.
    retracted: Mapping[str, float] | None = None

    @staticmethod
    def empty(t: float, **fields: Any) -> "Observation":
        return Observation(t, [], [], np.empty((0, 2)), np.empty((0, 2, 2)), **fields)

    @property
    def keys(self) -> list[str | PointKey]:
        """What each named row is a sighting of."""
        return [*self.landmark_ids, *self.point_keys]

    @property
    def beams(self) -> Array:
        """The rows' offsets from the sensor, as complex numbers."""
        points = as_complex(self.positions)
        return points - self.origin if self.origin else points

    @property
    def named(self) -> int:
        return len(self.landmark_ids) + len(self.point_keys)

    @property
    def has_unassociated(self) -> bool:
        return bool(self.unassociated) or not all(box.object_id for box in self.boxes)

    def where(
        self, kept: Sequence[object], boxes: Sequence[CheckedBox] | None = None
    ) -> "Observation":
        """Only the rows for which `kept` is true, and only `boxes` if those are given."""
        return self.take(list(compress(range(len(kept)), kept)), boxes)

    def take(self, rows: list[int], boxes: Sequence[CheckedBox] | None = None) -> "Observation":
        """These rows, which must keep the order of the three groups."""
        ids, keys, first, named = (
            self.landmark_ids,
            self.point_keys,
            len(self.landmark_ids),
            self.named,
        )
        return self.of_rows(
            rows,
            [ids[row] for row in rows if row < first],
            [keys[row - first] for row in rows if first <= row < named] if keys else [],
            [self.unassociated[row - named] for row in rows if row >= named]
            if self.unassociated
            else (),
            self.boxes if boxes is None else boxes,
        )

    def renamed(
        self, names: Mapping[int, str | PointKey], boxes: Sequence[CheckedBox]
    ) -> "Observation":
        """With `names` for some unassociated rows, and without the other unassociated ones."""
        if not (self.unassociated or self.boxes or boxes) and names == dict(
            enumerate(self.landmark_ids)
        ):
            return self
        every = {**dict(enumerate(self.keys)), **names}
        ids = {row: name for row, name in every.items() if isinstance(name, str)}
        keys = {row: name for row, name in every.items() if not isinstance(name, str)}
        result = self.of_rows([*ids, *keys], list(ids.values()), list(keys.values()), (), boxes)
        result.classes = {
            **self.classes,
            **{
                keys[row][0]: self.unassociated[row - self.named].class_id
                for row in keys.keys() & names.keys()
            },
            **{box.object_id: box.class_id for box in boxes},
        }
        return result

    def merged(self, successors: Mapping[str, str]) -> "Observation":
        """With each landmark under the name of the one that it has proved to be."""
        rows: dict[str, int] = {}
        for row, name in enumerate(self.landmark_ids):
            while name in successors:
                name = successors[name]
            rows.setdefault(name, row)
        rest = range(len(self.landmark_ids), len(self.positions))
        return self.of_rows(
            [*rows.values(), *rest], list(rows), self.point_keys, self.unassociated, self.boxes
        )

    def of_rows(
        self,
        rows: list[int],
        ids: list[str],
        keys: list[PointKey],
        unassociated: Sequence[Unassociated],
        boxes: Sequence[CheckedBox],
    ) -> "Observation":
        index = np.fromiter(rows, np.intp, len(rows))
        return Observation(
            self.t,
            ids,
            keys,
            self.positions.take(index, 0),
            self.covariances.take(index, 0),
            boxes,
            self.classes,
            unassociated,
            self.source,
            self.origin,
            self.persistence,
            None if self.ranks is None else self.ranks.take(index),
            None if self.heights is None else self.heights.take(index),
            None if self.yaws is None else self.yaws.take(index),
            None if self.stated is None else self.stated.take(index),
            self.kind,
            matches=self.matches,
            position=self.position,
            retracted=self.retracted,
        )

    def with_submaps_as_points(self) -> "Observation":
        """For a back end that knows only points. It has no other landmarks in a laser's scan."""
        if not (matches := self.matches):
            return self
        seen = list(matches.revisits)
        if matches.new_submap is not None:
            seen.append(PoseMatch(matches.new_submap, IDENTITY, _EXACT))
        if not seen:
            return self
        points, noise = zip(*(each.points() for each in seen), strict=True)
        names = [name for each in seen for name in point_names(each.frame)]
        return replace(
            self.take([]),
            landmark_ids=names,
            positions=np.concatenate(points),
            covariances=np.concatenate(noise),
            ranks=None,
            stated=None,
            matches=None,
        )

    def rows_by_object(self) -> dict[str, dict[str, int]]:
        """Object id → feature id → row."""
        rows: dict[str, dict[str, int]] = {}
        for row, (object_id, feature_id) in enumerate(self.point_keys, len(self.landmark_ids)):
            rows.setdefault(object_id, {})[feature_id] = row
        return rows
