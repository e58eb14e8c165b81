"""Tracks in the result format of KITTI's tracking benchmark, which TrackEval reads."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..data import Box, Estimate, TrackedObject
from ..maps.matching import nearest_pairs
from ..maths.geometry import Array, as_pose, between, wrap
from .kitti import PERIOD, KittiRecording
from .kitti_boxes import Camera, Sighting

_FARTHEST = 4.0  # m from an object to the detection that it has just taken in: a car's length
_CUT = 20.0  # pixels between an edge and that of the 3D box, from which the image's border cut it


def kitti_tracks(recording: KittiRecording, estimates: Sequence[Estimate]) -> str:
    """A row for each object in each frame that saw it, from what was known in that frame.

    The id, place, heading and size are the estimate's. The height in the image and the score are
    those of its detection: the estimate is planar, and knows nothing of the camera's pitch.
    """
    numbers: dict[str, int] = {}
    lines = []
    for estimate in estimates:
        frame = round(estimate.t / PERIOD)
        for each, sighting in sighted(estimate, recording.frames[frame]):
            x, y, yaw = between(as_pose(estimate.pose), as_pose(each.state))
            box = sighting.box
            pose = x, y, yaw if each.heading_known else box.pose[2]
            estimated = replace(box, pose=pose, size=each.size if all(each.size) else box.size)
            solid = recording.camera.solid(estimated)
            in_image = _image_box(recording.camera, sighting, estimated)
            alpha = wrap(solid[6] - math.atan2(solid[3], solid[5]))
            score = each.score if box.score is None else box.score
            values = " ".join(f"{v:.6f}" for v in (alpha, *in_image, *solid, score))
            number = numbers.setdefault(each.id, len(numbers))
            lines.append(f"{frame} {number} {box.class_id} 0 0 {values}\n")
    return "".join(lines)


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
