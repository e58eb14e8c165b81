"""The detections of one scan that may be of landmarks, as every hypothesis sees them."""

from dataclasses import dataclass
from zlib import crc32

import numpy as np

from ...association.detection_model import DetectionModel, cells_of
from ...calibration.sensors import Sensor
from ...maths.geometry import Array, Pose, as_complex
from ...step_input import OBJECT, UNKNOWN, Observation


@dataclass(slots=True)
class Sightings:
    """Points are complex, in the robot's frame."""

    observation: Observation
    rows: Array  # in the observation
    points: Array
    noise: Array  # (n, 2, 2)
    labels: list[str]  # the ids, or ""
    classes: Array | None  # hashes
    may_move: Array | None  # of unknown kind
    sensor: Sensor
    model: DetectionModel
    twist: Pose
    driven: float
    has_moved: bool
    background: Array  # the density of what else each may be: clutter, a birth, or a mover

    @property
    def beams(self) -> Array:
        return self.points - self.observation.origin

    @property
    def has_unique_ids(self) -> bool:
        return len(self.rows) == len(self.observation.landmark_ids)


def sightings_in(
    observation: Observation,
    sensor: Sensor,
    model: DetectionModel,
    twist: Pose,
    driven: float,
    has_moved: bool,
) -> Sightings | None:
    ids, first = observation.landmark_ids, observation.named
    unassociated = {
        row: each for row, each in enumerate(observation.unassociated, first) if each.kind != OBJECT
    }
    if not (ids or unassociated):
        return None
    rows, classes, may_move = np.array([*range(len(ids)), *unassociated]), None, None
    if any(each.class_id for each in unassociated.values()):
        hashes = [crc32(each.class_id.encode(errors="replace")) for each in unassociated.values()]
        classes = np.array([0] * len(ids) + hashes)
    if any(unknown := [each.kind == UNKNOWN for each in unassociated.values()]):
        may_move = np.array([False] * len(ids) + unknown)
    points = as_complex(observation.positions).take(rows)
    beams = points - observation.origin
    model.observe(beams, cells := cells_of(beams))
    return Sightings(
        observation,
        rows,
        points,
        observation.covariances.take(rows, 0),
        [*ids, *(each.label for each in unassociated.values())],
        classes,
        may_move,
        sensor,
        model,
        twist,
        driven,
        has_moved,
        model.unexplained(cells),
    )
