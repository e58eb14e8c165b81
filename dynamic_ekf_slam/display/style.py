"""The colours, names and sizes that RViz, the replay page and the picture share."""

import math
import re
import zlib
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from ..data import DEAD_RECKONING, GOOD, LOST, UNSURE
from ..maps.naming import AUTOMATIC

EGO, LANDMARK, TRUTH, SEEN, REJECTED = "#f0483e", "#f2c230", "#ffffff", "#7fe0a8", "#ff2e88"
GPS = "#7fe0a8"
OBJECTS = (
    *("#3d9bff", "#2ec27e", "#b57bff", "#ff9a3c", "#1fc3d6"),
    *("#f783c4", "#9bc53d", "#7c83ff", "#c99a72", "#d65fe0"),
)
"""None is the ego's red or the landmarks' yellow, and each shows on both white and dark grey."""

TRACKING = {GOOD: EGO, DEAD_RECKONING: "#9fb0c8", UNSURE: "#ffe9a8", LOST: "#ff00ff"}
"""The ego's colour in each tracking state."""

ARROW_SECONDS = 0.5  # a velocity is drawn as the way covered in this time
_LONGEST_NAME = 20  # characters; a UUID would cover its neighbours
_ROAD_RANGE = 45.0  # m, the median range of detections at which the scale is 1
_GROWTH = 0.6  # below 1, as a wide scene is watched from relatively nearer than a room
_LOOK_AHEAD = 2.5  # s; a scene reaches at least as far as the ego drives in this time
_RANGES = 0.5, 2000.0  # m; beyond these a median is a detector's fault, and no scene
_CAR_LENGTH, _SMALLEST_ROBOT = 4.4, 0.3  # m


@lru_cache(maxsize=4096)
def colour_of(object_id: str) -> str:
    """The same in every run and view, and different for ids that count up."""
    stem = object_id.rstrip("0123456789")
    number = int(object_id[len(stem) :][-9:] or 0)
    return OBJECTS[(zlib.crc32(stem.encode(errors="replace")) + number - 1) % len(OBJECTS)]


def short(name: str) -> str:
    """An automatic name such as auto_12 becomes #12, and a long one loses its middle."""
    name = re.sub(rf"^{AUTOMATIC}(?=\d+$)", "#", name)
    half = _LONGEST_NAME // 2 - 1
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}..{name[-half:]}"


def name_of(object_id: str, class_id: str) -> str:
    """Its class and id, without saying "car car_1"."""
    kind = "" if object_id.startswith(class_id) else class_id
    return f"{short(kind)} {short(object_id)}".strip()


def uncrowded(places: Iterable[Sequence[float]], gap: float, most: int) -> list[int]:
    """Which places get a label: each in turn, unless it is within `gap` of one that has."""
    chosen: dict[int, Sequence[float]] = {}
    for index, place in enumerate(places):
        if len(chosen) == most:
            break
        if all(math.dist(place, other) > gap for other in chosen.values()):
            chosen[index] = place
    return list(chosen)


def scene_scale(median_range: float, speed: float = 0.0) -> float:
    """The size of what has no size of its own: about 1 on a highway, and 0.15 in a room."""
    reach = np.clip(max(median_range, _LOOK_AHEAD * speed), *_RANGES)
    return float((reach / _ROAD_RANGE) ** _GROWTH)


def ego_size(scale: float) -> tuple[float, float, float]:
    """No input gives the ego's size. It is drawn as a car on a road and as a robot indoors."""
    length = float(np.clip(2 * _CAR_LENGTH * scale**2, _SMALLEST_ROBOT, _CAR_LENGTH))
    slender = np.interp(length, [_SMALLEST_ROBOT, _CAR_LENGTH], [0.8, 0.41])
    return length, float(slender * length), float(0.75 * slender * length)
