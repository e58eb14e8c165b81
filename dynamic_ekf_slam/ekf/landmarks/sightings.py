"""The detections of one scan that may be of landmarks, as every hypothesis sees them."""

from dataclasses import dataclass
from functools import cached_property
from zlib import crc32

import numpy as np

from ...association.detection_model import DetectionModel, cells_of
from ...calibration.sensors import Sensor
from ...maths.geometry import Array, Pose, as_complex
from ...step_input import OBJECT, UNKNOWN, Observation


@dataclass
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
    is_reviewed: bool  # its misses are weighed in any case

    @cached_property
    def background(self) -> Array:
        """The density of what else each may be: clutter, a birth, or a mover."""
        return self.model.unexplained(cells_of(self.beams))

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
    rows, labels, classes, may_move = np.arange(len(ids)), ids, None, None
    if unassociated:
        rows = np.append(rows, list(unassociated))
        labels = [*ids, *(each.label for each in unassociated.values())]
        if any(each.class_id for each in unassociated.values()):
            names = (each.class_id.encode(errors="replace") for each in unassociated.values())
            classes = np.array([0] * len(ids) + list(map(crc32, names)))
        if any(unknown := [each.kind == UNKNOWN for each in unassociated.values()]):
            may_move = np.array([False] * len(ids) + unknown)
    points = as_complex(observation.positions).take(rows)
    if is_reviewed := model.next_is_reviewed() or bool(unassociated):
        beams = points - observation.origin
        model.observe(beams, cells_of(beams))
    noise = observation.covariances.take(rows, 0)
    state = twist, driven, has_moved, is_reviewed
    return Sightings(
        observation, rows, points, noise, labels, classes, may_move, sensor, model, *state
    )
