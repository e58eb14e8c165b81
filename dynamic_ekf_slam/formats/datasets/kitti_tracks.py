"""Tracks in the result format of KITTI's tracking benchmark, which TrackEval reads."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...data import Box, Estimate, TrackedObject
from ...maps.matching import nearest_pairs
from ...maths.geometry import Array, as_pose, between, wrap
from .kitti import PERIOD, KittiRecording
from .kitti_boxes import Camera, Sighting

_FARTHEST = 4.0  # m from an object to the detection that it has just taken in: a car's length
_BRIDGED = 3  # frames without a detection, through which an object is still reported
_SURE = 0.9  # its score must be
_CUT = 20.0  # pixels between an edge and that of the 3D box, from which the image's border cut it


def kitti_tracks(recording: KittiRecording, estimates: Sequence[Estimate]) -> str:
    """A row for each object in each frame that saw it or just missed it, from what was known then.

    The id, place, heading and size are the estimate's. The height in the image and the score are
    those of its last detection: the estimate is planar, and knows nothing of the camera's pitch.
    """
    camera, lines = recording.camera, []
    numbers: dict[str, int] = {}
    latest: dict[str, Sighting] = {}
    for estimate in estimates:
        frame = round(estimate.t / PERIOD)
        seen = {each.id: sighting for each, sighting in sighted(estimate, recording.frames[frame])}
        latest |= seen
        for each in estimate.objects:
            if (sighting := latest.get(each.id)) is None:
                continue
            bridged = frame - sighting.frame <= _BRIDGED and each.score > _SURE
            if not (each.id in seen or bridged):
                continue
            estimated = _as_box(each, estimate, sighting.box)
            if each.id in seen:
                in_image = _image_box(camera, sighting, estimated)
            elif not _is_inside(in_image := camera.in_image(estimated), camera):
                continue
            solid = camera.solid(estimated)
            alpha = wrap(solid[6] - math.atan2(solid[3], solid[5]))
            score = each.score if estimated.score is None else estimated.score
            values = " ".join(f"{v:.6f}" for v in (alpha, *in_image, *solid, score))
            number = numbers.setdefault(each.id, len(numbers))
            lines.append(f"{frame} {number} {estimated.class_id} 0 0 {values}\n")
    return "".join(lines)


def _as_box(tracked: TrackedObject, estimate: Estimate, detected: Box) -> Box:
    x, y, yaw = between(as_pose(estimate.pose), as_pose(tracked.state))
    pose = x, y, yaw if tracked.heading_known else detected.pose[2]
    return replace(detected, pose=pose, size=tracked.size if all(tracked.size) else detected.size)


def _is_inside(in_image: Array, camera: Camera) -> bool:
    """The image's size is not given, but the optical axis meets it near its middle."""
    return bool(in_image[0] > 0 and in_image[2] < 2 * camera.projection[0, 2])


def sighted(
    estimate: Estimate, sightings: Sequence[Sighting]
) -> Iterator[tuple[TrackedObject, Sighting]]:
    """The objects that were seen at this estimate's time, each with its detection."""
    seen = [each for each in estimate.objects if abs(each.last_seen - estimate.t) < PERIOD / 2]
    ego = as_pose(estimate.pose)
    ours = np.reshape([between(ego, as_pose(each.state))[:2] for each in seen], (-1, 2))
    theirs = np.reshape([each.box.pose[:2] for each in sightings], (-1, 2))
    for row, column in zip(*nearest_pairs(ours, theirs, _FARTHEST), strict=True):
        yield seen[row], sightings[column]


def _image_box(camera: Camera, sighting: Sighting, estimated: Box) -> Array:
    """Halfway from the detection's to the estimate's: one is noisy, and the other lags."""
    given, detected = np.array(sighting.in_image), camera.in_image(sighting.box)
    shift = np.nan_to_num(camera.in_image(estimated) - given)
    return given + 0.5 * shift * (abs(detected - given) < _CUT)
