"""The true objects' outlines, and the size and the place of a recorded scene."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from ..estimator.recording import Recording, Track, Truth
from ..maths.geometry import IDENTITY, Array, Pose, as_pose, compose, inverse
from ..pipeline.result import Result
from .extent import thinned, usual_speed
from .outlines import Body, body
from .style import scene_scale

_SCANS_MEASURED = 200


class TrueBodies:
    """The truth holds no sizes. An object without features takes that of the detected `boxes`,
    given as (id, size): of those with its id, or else of all."""

    def __init__(
        self, truth: Truth, scale: float, boxes: Iterable[tuple[str, tuple[float, ...]]] = ()
    ) -> None:
        self._truth, self._scale = truth, scale
        sizes = {name or f" {number}": size for number, (name, size) in enumerate(boxes)}
        usual = np.median(list(sizes.values()), axis=0).tolist() if sizes else (0.0, 0.0)
        self._sizes = defaultdict(lambda: tuple(usual), sizes)

    @staticmethod
    def of(result: Result, truth: Truth, scale: float) -> "TrueBodies":
        objects = (o for each in thinned(result.estimates, _SCANS_MEASURED) for o in each.objects)
        return TrueBodies(truth, scale, ((o.id, o.size) for o in objects if not len(o.features)))

    def at(self, times: Array) -> list[list[Body]]:
        """For each of the rising `times`, the objects that are there, in the truth's frame."""
        poses: list[dict[str, Array]] = [{} for _ in times]
        features: list[dict[str, list[Array]]] = [defaultdict(list) for _ in times]
        for name, track in self._truth.objects.items():
            for index, values in _samples(track, times):
                poses[index][name] = np.append(values, 0.0)
        for (name, _), track in self._truth.object_features.items():
            for index, values in _samples(track, times):
                features[index][name].append(values[:2])
                poses[index].setdefault(name, np.zeros(3))
        return [
            [body(now[name], self._sizes[name], np.array(seen[name]), self._scale) for name in now]
            for now, seen in zip(poses, features, strict=True)
        ]


def scale_of(recording: Recording) -> float:
    """What the node's markers will come to, from the detections and the odometry."""
    ranges = []
    for scan in thinned(recording.scans, _SCANS_MEASURED):
        seen = np.reshape([*scan.positions, *(box.pose[:2] for box in scan.boxes)], (-1, 2))
        seen = seen[np.isfinite(seen).all(axis=1)]
        ranges += [np.median(np.hypot(*seen.T))] if len(seen) else []
    for laser in thinned(recording.laser_scans, _SCANS_MEASURED):
        ranges += np.extract(np.isfinite(laser.ranges), laser.ranges).tolist()[::10]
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
