"""The true objects' outlines, and the size and the place of a recorded scene."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ..estimator.recording import Recording, Track, Truth
from ..maths.geometry import IDENTITY, Array, Pose, as_pose, compose, inverse
from .extent import usual_speed
from .outlines import Body, body
from .style import scene_scale

_SCANS_MEASURED = 200


def true_bodies(truth: Truth, times: Array, scale: float) -> list[dict[str, Body]]:
    """For each of the rising `times`, the objects that are there, in the truth's frame."""
    poses: list[dict[str, Array]] = [{} for _ in times]
    features: list[dict[str, list[Array]]] = [defaultdict(list) for _ in times]
    for name, track in truth.objects.items():
        for index, values in _samples(track, times):
            poses[index][name] = np.append(values, 0.0)
    for (name, _), track in truth.object_features.items():
        for index, values in _samples(track, times):
            features[index][name].append(values[:2])
            poses[index].setdefault(name, np.zeros(3))
    return [
        {name: body(pose, (0.0, 0.0), np.array(points[name]), scale) for name, pose in now.items()}
        for now, points in zip(poses, features, strict=True)
    ]


def scale_of(recording: Recording) -> float:
    """What the node's markers will come to, from the detections and the odometry."""
    scans, ranges = recording.scans, []
    for scan in scans[:: 1 + len(scans) // _SCANS_MEASURED]:
        seen = np.reshape([*scan.positions, *(box.pose[:2] for box in scan.boxes)], (-1, 2))
        seen = seen[np.isfinite(seen).all(axis=1)]
        ranges += [np.median(np.hypot(*seen.T))] if len(seen) else []
    path = np.reshape([(each.t, each.x, each.y) for each in recording.odometry], (-1, 3))
    path = path[np.isfinite(path).all(axis=1)]
    return scene_scale(float(np.median(ranges)) if ranges else 0.0, usual_speed(path))


def truth_to_map(recording: Recording) -> Pose:
    """Before there is an estimate to align, the first poses are laid on each other."""
    ego, odometry = recording.truth.ego, recording.odometry
    if not (recording.truth.own_frame and ego and odometry):
        return IDENTITY
    first = odometry[0]
    start = np.clip(first.t, ego.times[0], ego.times[-1])
    pose = as_pose(np.nan_to_num(ego.at(np.array([start]))[0]))
    return compose((first.x, first.y, first.yaw), inverse(pose))


def _samples(track: Track, times: Array) -> Iterator[tuple[int, Array]]:
    if not len(times) or times[-1] < track.times[0] - 1e-6 or times[0] > track.times[-1] + 1e-6:
        return
    values = (track.around(times[0]) if len(times) == 1 else track).at(times)
    for index in np.flatnonzero(~np.isnan(values[:, 0])).tolist():
        yield index, values[index]
