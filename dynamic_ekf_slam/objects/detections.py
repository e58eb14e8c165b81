"""A scan's points and boxes in the `LocalFrame`, and what they measure of the tracks."""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..association.pairing import density
from ..maths.geometry import Array, Pose, as_complex, as_points, rotation
from ..step_input import CheckedBox, Observation

WILD = 0.05
"""The share of detections that are grossly off, mostly in depth."""

DEEPEST = 0.3
"""The share of its range by which a depth may be wrong."""

_WILD_DEPTH, _WILD_JUMP = 0.08, 0.3  # of the range, and of a box's diagonal
_WILD_NOISE = 25.0  # times the variance


class Detections(NamedTuple):
    places: Array  # complex
    beams: Array  # the same, from the sensor
    noise: Array  # (k, 2, 2)
    ranks: Array  # of the scores, or NaN
    classes: Array
    sizes: Array  # (k, 3); zero for points
    yaws: Array
    yaw_noise: Array  # infinite without a heading

    def take(self, rows: Array) -> "Detections":
        return Detections(*(each.take(rows, 0) for each in self))

    @property
    def variances(self) -> Array:
        """Along each axis, on average."""
        return 0.5 * (self.noise[:, 0, 0] + self.noise[:, 1, 1])

    def wild_density(self, residuals: Array, variances: Array) -> Array:
        """Of complex residuals, if these detections are wild. `variances` are the predictions'."""
        jumps = _WILD_JUMP**2 * (self.sizes[:, :2] ** 2).sum(axis=1)
        spreads = (variances + jumps + _WILD_NOISE * self.variances)[:, None, None] * np.eye(2)
        depths = as_points(_WILD_DEPTH * self.beams)
        return density(residuals, spreads + depths[:, None] * depths[..., None])


class Measurements(NamedTuple):
    """Of some tracks: where the point at each one's `arm` lies, and which way it heads."""

    tracks: Array
    arms: Array
    found: Detections
    counts: Array | int = 1  # of the detections that agree on each


def points_in(scan: Observation, rows: Array, classes: Sequence[str], robot: Pose) -> Detections:
    ranks = np.full(len(rows), math.nan) if scan.ranks is None else scan.ranks.take(rows)
    ranks[ranks == 0.5] = math.nan
    noise, blank = scan.covariances.take(rows, 0), np.zeros(len(rows))
    placed = _placed(as_complex(scan.positions).take(rows), noise, scan.origin, robot)
    sizes = np.zeros((len(rows), 3))
    return Detections(
        *placed, ranks, np.array(classes, object), sizes, blank + robot[2], blank + math.inf
    )


def boxes_in(scan: Observation, boxes: Sequence[CheckedBox], robot: Pose) -> Detections:
    poses = np.array([box.pose for box in boxes]).reshape(-1, 3)
    noise = np.array([box.covariance for box in boxes]).reshape(-1, 3, 3)
    return Detections(
        *_placed(poses[:, 0] + 1j * poses[:, 1], noise[:, :2, :2], scan.origin, robot),
        np.array([math.nan if math.isnan(box.score) else box.rank for box in boxes]),
        np.array([box.class_id or scan.classes.get(box.object_id, "") for box in boxes], object),
        np.array([box.size for box in boxes]).reshape(-1, 3),
        poses[:, 2] + robot[2],
        np.where([box.oriented for box in boxes], noise[:, 2, 2], math.inf),
    )


def _placed(seen: Array, noise: Array, sensor: complex, robot: Pose) -> tuple[Array, Array, Array]:
    turn, axes = cmath.rect(1.0, robot[2]), rotation(robot[2])
    return complex(*robot[:2]) + turn * seen, turn * (seen - sensor), axes @ noise.dot(axes.T)
