"""KITTI's files of boxes, and the calibration that carries them between camera and body."""

import math
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np

from ...data import Box
from ...errors import InputError
from ...estimator.drops import Drops
from ...maths.geometry import Array
from ..files import data_lines, numbers

# Each matrix's names in the copies that are about, and its columns.
_MATRICES = (
    (("p2",), 4),
    (("r0_rect", "r_rect", "r_rect_00"), 3),
    (("tr_velo_to_cam", "tr_velo_cam"), 4),
    (("tr_imu_to_velo", "tr_imu_velo"), 4),
)
_CORNERS = np.array(list(product((-0.5, 0.5), (-1.0, 0.0), (-0.5, 0.5))))
_NEAREST = 0.1  # m before the camera
_NUMBERED_TYPES = {1: "Pedestrian", 2: "Car", 3: "Cyclist"}
_NUMBERED_WIDTH = 15  # frame, type, image box, score, size, place, rotation, alpha
_AFTER_TYPE = 14  # truncated, occluded, alpha, image box, size, place, rotation


@dataclass(frozen=True)
class Camera:
    """The rectified camera: x right, y down, z ahead. `from_body` is (4, 4).

    `projection` (3, 4) is into the left colour image, where boxes are scored.
    """

    from_body: Array
    to_body: Array
    lidar_position: tuple[float, float]
    projection: Array

    def box(self, name: str, class_id: str, solid: list[float], score: float | None) -> Box:
        """`solid` is KITTI's height, width, length, bottom centre and rotation about y."""
        height, width, length, right, down, ahead, rotation = solid
        x, y, z, _ = (self.to_body @ (right, down - height / 2, ahead, 1.0)).tolist()
        nose = self.to_body @ (math.cos(rotation), 0.0, -math.sin(rotation), 0.0)
        pose = x, y, math.atan2(nose[1], nose[0])
        return Box(name, pose, (length, width, height), score=score, class_id=class_id, z=z)

    def solid(self, box: Box) -> list[float]:
        """The inverse of `box`."""
        (x, y, yaw), (length, width, height) = box.pose, box.size
        right, down, ahead, _ = (self.from_body @ (x, y, box.z or 0.0, 1.0)).tolist()
        nose = self.from_body @ (math.cos(yaw), math.sin(yaw), 0.0, 0.0)
        rotation = math.atan2(-nose[2], nose[0])
        return [height, width, length, right, down + height / 2, ahead, rotation]

    def in_image(self, box: Box) -> Array:
        """Left, top, right and bottom, not cut to the image. NaN for a box beside the camera."""
        height, width, length, *bottom, turn = self.solid(box)
        c, s = math.cos(turn), math.sin(turn)
        corners = _CORNERS * (length, height, width) @ [(c, 0, -s), (0, 1, 0), (s, 0, c)] + bottom
        rays = corners @ self.projection[:, :3].T + self.projection[:, 3]
        if not rays[:, 2].min() > _NEAREST:
            return np.full(4, np.nan)
        pixels = rays[:, :2] / rays[:, 2:]
        return np.append(pixels.min(axis=0), pixels.max(axis=0))


@dataclass
class Sighting:
    """A row of a file. `in_image` is left, top, right and bottom, in pixels."""

    frame: int
    box: Box
    in_image: list[float]


def read_camera(path: Path) -> Camera:
    rows = {name.rstrip(":").lower(): (line, words) for line, (name, *words) in data_lines(path)}
    matrices: list[Array] = []
    for names, columns in _MATRICES:
        if not (name := next((name for name in names if name in rows), None)):
            raise InputError(f"{path}: there is no row {' or '.join(names[:2])}")
        line, words = rows[name]
        matrix = np.eye(4)
        matrix[:3, :columns] = np.reshape(numbers(path, line, words, 3 * columns), (3, -1))
        if not (abs(matrix) < 1e6).all():
            raise InputError(f"{path}, line {line}: {name} holds an impossible number")
        turn = matrix[:3, :3]
        if matrices and not np.allclose(turn @ turn.T, np.eye(3), atol=0.01):
            raise InputError(f"{path}, line {line}: {name} is not a rigid motion")
        matrices.append(matrix)
    projection, rectification, from_lidar, to_lidar = matrices
    from_body = rectification @ from_lidar @ to_lidar
    x, y = np.linalg.inv(to_lidar)[:2, 3].tolist()
    return Camera(from_body, np.linalg.inv(from_body), (x, y), projection[:3])


def read_sightings(path: Path, camera: Camera, frames: int, drops: Drops) -> list[Sighting]:
    """Labels, results and detections: with a named type, or a numbered one and commas."""
    sightings = []
    for line, words in data_lines(path):
        words = " ".join(words).replace(",", " ").split()
        if not words:
            continue
        is_named = any(map(_is_type, words[1:3]))
        frame, name, class_id, values, score = (_named if is_named else _numbered)(
            path, line, words
        )
        if not (0 <= frame < frames and frame.is_integer()):
            raise InputError(
                f"{path}, line {line}: there is no frame {frame:g}; oxts has 0 to {frames - 1}"
            )
        if not all(abs(value) < 1e9 for value in (*values, score or 0.0)):
            drops.add("non_finite", f"{path}, line {line} holds NaN or infinity")
        elif class_id != "DontCare":
            box = camera.box(name, class_id, values[4:], score)
            sightings.append(Sighting(int(frame), box, values[:4]))
    return sightings


_Row = tuple[float, str, str, list[float], float | None]


def _is_type(word: str) -> bool:
    return word[0].isalpha() and word.lower() not in ("nan", "inf", "na")


def _named(path: Path, line: int, words: list[str]) -> _Row:
    """frame, [id,] type, and the rest, of which a score may be the last."""
    place = 1 if _is_type(words[1]) else 2
    frame, *number = numbers(path, line, words[:place], place)
    has_score = len(words) > place + 1 + _AFTER_TYPE
    width = place + 1 + _AFTER_TYPE + has_score
    values = numbers(path, line, ["0"] * (place + 1) + words[place + 1 :], width)[place + 4 :]
    name = f"{number[0]:.0f}" if number and number[0] >= 0 else ""
    return frame, name, words[place], values[:11], values[11] if has_score else None


def _numbered(path: Path, line: int, words: list[str]) -> _Row:
    frame, kind, *values = numbers(path, line, words, _NUMBERED_WIDTH)
    if kind not in _NUMBERED_TYPES:
        raise InputError(f"{path}, line {line}: the type is {kind:g}, and not 1, 2 or 3")
    return frame, "", _NUMBERED_TYPES[int(kind)], values[:4] + values[5:12], values[4]
