"""vision_msgs detections and tags on tf as scans, in all the ways that detectors fill them in."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..data import Box, Scan
from ..maths.geometry import Array
from ..step_input import LANDMARK, OBJECT
from .decoding import UNUSED_VARIANCE, View
from .mounts import is_rigid, numbers_of, rotation_of
from .wire import Link

_NO_SIZE = 0.0, 0.0, 0.0
_NO_NOISE = np.zeros((6, 6))
_NO_DEPTH = 0.011  # the most that a box in an image is given
_WIDEST = 6.0  # m; a flat box that is wider than any vehicle is in pixels
_UPRIGHT, _LYING = 0.7, 0.85  # of a tag's normal, the most and the least that is vertical
_MOTION = re.compile("vel|twist|speed|accel", re.IGNORECASE)


@dataclass(slots=True)
class _Reading:
    """One detection in its sensor's frame. `pose` is seven numbers, and `noise` is (6, 6)."""

    name: str
    pose: tuple[float, ...]
    size: tuple[float, float, float] = _NO_SIZE
    noise: Array | None = None
    class_id: str = ""
    score: float = math.nan


def decode_detections(detections: Sequence[Any], view: View) -> Scan:
    readings, least = [], view.config.min_score
    for detection in detections:
        reading = _reading(detection, view)
        if least and detection.results and not reading.score >= least:
            view.drops.add("low_score", f"a detection from {view.source} scores below min_score")
        else:
            readings.append(reading)
    return _scan(readings, view)


def decode_tags(links: Sequence[Link], view: View) -> Scan:
    return _scan([_Reading(link.child, link.pose, class_id=link.child) for link in links], view)


def _reading(detection: Any, view: View) -> _Reading:
    box = detection.bbox
    reading = _Reading(detection.id, numbers_of(box.center), (box.size.x, box.size.y, box.size.z))
    if not detection.results:
        return reading
    first, *others = detection.results
    best = max(
        [first, *(other for other in others if not _is_attachment(other, first))],
        key=lambda result: result.hypothesis.score,
    )
    reading.class_id, reading.score = best.hypothesis.class_id, best.hypothesis.score
    reading.noise = np.reshape(best.pose.covariance, (6, 6))
    own = numbers_of(best.pose.pose)
    if _is_in_pixels(reading, own, view):
        reading.pose, reading.size = own, _NO_SIZE
    else:
        position = reading.pose[:3] if any(reading.pose[:3]) else own[:3]
        reading.pose = position + (reading.pose if _is_turned(reading.pose) else own)[3:]
    return reading


def _is_attachment(result: Any, first: Any) -> bool:
    """Trackers send a velocity as a further result that is certain. It is no rival class."""
    return bool(
        result.hypothesis.score == 1
        and first.hypothesis.score
        and (
            _MOTION.search(result.hypothesis.class_id)
            or numbers_of(result.pose.pose) != numbers_of(first.pose.pose)
        )
    )


def _is_in_pixels(box: _Reading, own: tuple[float, ...], view: View) -> bool:
    """Whether it is a rectangle in an image: flat, and nothing that could be true in metres."""
    if box.pose[2] or not (0 <= box.size[2] < _NO_DEPTH and min(box.size[:2]) > 0):
        return False
    is_optical = abs(view.mount.rotation[2, 2]) < _UPRIGHT
    is_elsewhere = any(own[:3]) and math.dist(own[:3], box.pose[:3]) > math.hypot(*box.size)
    return any(box.pose[:2]) and (is_optical or is_elsewhere or min(box.size[:2]) > _WIDEST)


def _is_turned(pose: Sequence[float]) -> bool:
    """The identity and all zeros are what a detector leaves when it has no orientation."""
    return any(pose[3:6])


def _scan(readings: list[_Reading], view: View) -> Scan:
    """The full 3D mount is applied first, and the result then projected onto the ground."""
    rows: list[_Reading] = []
    owners, boxes = [], []
    with np.errstate(all="ignore"):
        for reading in readings:
            owner, slash, feature = reading.name.rpartition("/")
            if view.kind != OBJECT:
                owner = ""
            elif owner:
                reading.name = feature
            elif reading.name or any(reading.size) or _is_turned(reading.pose):
                boxes += _box("" if slash else feature, reading, view)
                continue
            owners.append(owner)
            rows.append(reading)
        scan = view.scan(np.reshape([row.pose[:3] for row in rows], (-1, 3)))
        noises = [(_NO_NOISE if row.noise is None else row.noise)[:3, :3] for row in rows]
        scan.covariances = _projected(np.reshape(noises, (-1, 3, 3)), view.mount.rotation[:2])
    scan.object_ids, scan.feature_ids, scan.boxes = owners, [row.name for row in rows], boxes
    scan.classes = {o: row.class_id for o, row in zip(owners, rows, strict=True) if o}
    scores = np.array([row.score for row in rows])
    scan.scores = None if np.isnan(scores).all() else scores
    if view.kind == LANDMARK and any(_is_turned(row.pose) for row in rows):
        scan.yaws = np.array([_facing(row, view) for row in rows])
    if view.kind in (LANDMARK, OBJECT) and view.config.ids == "auto" and all(scan.feature_ids):
        scan.kinds = None  # the ids say it all
    else:
        scan.class_ids = [row.class_id for row in rows]
    return scan


def _facing(tag: _Reading, view: View) -> float:
    """The way that an upright tag's normal points, or the x axis of one that lies flat.

    A tag is square. A box that was fitted round a pole is not, and its orientation means nothing.
    """
    if not (_is_turned(tag.pose) and is_rigid(tag.pose) and len(set(tag.size)) < 3):
        return math.nan
    along, _, normal = (view.mount.rotation @ rotation_of(*tag.pose[3:])).T
    if abs(normal[2]) > _LYING:
        return math.atan2(along[1], along[0])
    if abs(normal[2]) > _UPRIGHT:  # noise would decide between the two
        return math.nan
    # Detectors differ on whether z points out of the tag, but it is always seen from the pipeline.
    beam = view.mount.rotation @ tag.pose[:3] + view.mount.translation - view.origin
    outward = -normal if normal @ beam > 0 else normal
    return math.atan2(outward[1], outward[0])


def _projected(covariances: Array, projection: Array) -> Array:
    """A huge variance marks an axis as unused, and so does not leak in through a small tilt."""
    unused = ~(covariances.diagonal(axis1=1, axis2=2) < UNUSED_VARIANCE)
    unused &= abs(projection).max(axis=0) < _UPRIGHT
    covariances = np.where(unused[:, :, None] | unused[:, None, :], 0.0, covariances)
    return projection @ covariances @ projection.T


def _box(name: str, reading: _Reading, view: View) -> list[Box]:
    mount, is_turned = view.mount, _is_turned(reading.pose)
    if is_turned and not is_rigid((0.0, 0.0, 0.0, *reading.pose[3:])):
        view.drops.add("bad_quaternion", f"a box from {view.source} has no usable orientation")
        return []
    x, y, z = (mount.rotation @ reading.pose[:3] + mount.translation).tolist()
    axes = mount.rotation @ rotation_of(*reading.pose[3:]) if is_turned else mount.rotation
    # Length is along the box's x axis, unless that is the one that points up.
    up = int(abs(axes[2]).argmax())
    along, across = (axis for axis in range(3) if axis != up)
    projection = np.zeros((3, 6))
    projection[:2, :3], projection[2, 3:] = mount.rotation[:2], mount.rotation[2]
    box = Box(
        name,
        (x, y, math.atan2(axes[1, along], axes[0, along])),
        (reading.size[along], reading.size[across], reading.size[up]),
        None if reading.noise is None else _projected(reading.noise[None], projection)[0],
        None if math.isnan(reading.score) else reading.score,
        reading.class_id,
        is_turned,
        z,
    )
    return [box]
