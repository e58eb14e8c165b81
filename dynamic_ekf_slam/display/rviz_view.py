"""An RViz configuration whose camera fits a recording."""

import math
from pathlib import Path

import numpy as np
import yaml

from ..estimator.recording import Recording
from ..maths.geometry import Array, transform
from ..step_input import OBJECT
from .extent import thinned
from .true_bodies import scale_of, truth_to_map

_DISTANCE = 68.0  # scales from the camera to the ego, at which the labels can be read
_FIT = 1.35  # the camera's distance over the width that it takes in, with a margin
_NEAREST, _FARTHEST = 0.6, 2.0  # times that distance; a scene that needs more is followed instead
_ASPECT = 1.25  # of the view beside the panel, in a window of 1280 × 800
_MARGIN = 9.0  # scales round the objects, for their bodies and labels
_STRAIGHT = 0.5  # rad; a drive that turns less needs no camera that turns with it
_OVERSHOOT = 0.24  # of its distance: that camera looks so far beyond its focal point
_SCANS_MEASURED = 500


def fitted_view(template: Path, recording: Recording) -> str:
    """A small scene is watched whole from a fixed place, and in a large one the ego is followed."""
    config = yaml.safe_load(template.read_text(encoding="utf-8"))
    views, scale = config["Visualization Manager"]["Views"], scale_of(recording)
    view = views["Current"]
    view |= _whole(recording, _DISTANCE * scale) or _following(recording, scale)
    return yaml.safe_dump(config, sort_keys=False)


def _whole(recording: Recording, distance: float) -> dict[str, object]:
    if not (ego := recording.truth.ego):  # odometry drifts too far to say where the robot will be
        return {}
    walls = recording.truth.road if recording.laser_scans else []
    places = np.vstack([ego.values[:, :2], *recording.truth.landmarks.values(), *walls])
    places = transform(truth_to_map(recording), places)
    low, high = places.min(axis=0), places.max(axis=0)
    if (needed := _distance_for(high - low)) >= _FARTHEST * distance:
        return {}
    return {"Target Frame": "map"} | _camera((low + high) / 2, max(needed, _NEAREST * distance))


def _following(recording: Recording, scale: float) -> dict[str, object]:
    """It takes in the ego and the places at which most objects are seen from it."""
    seen, distance = _objects_seen(recording), _DISTANCE * scale
    low, high = np.percentile(seen, (10, 90), axis=0) if len(seen) else np.zeros((2, 2))
    low, high = np.minimum(low, 0) - _MARGIN * scale, np.maximum(high, 0) + _MARGIN * scale
    needed = _distance_for(high - low)
    # Too wide a scene loses its far parts, and keeps the ego.
    middle = (low + high) / 2 * min(1.0, _FARTHEST * distance / needed)
    distance = float(np.clip(needed, distance, _FARTHEST * distance))
    if all(math.cos(each.yaw) > math.cos(_STRAIGHT) for each in recording.odometry):
        return _camera(middle, distance)
    if math.hypot(*middle) < _MARGIN * scale:
        return _camera(np.zeros(2), distance)
    middle[1] -= _OVERSHOOT * distance
    return _camera(middle, distance) | {"Class": "rviz_default_plugins/ThirdPersonFollower"}


def _objects_seen(recording: Recording) -> Array:
    """(n, 2), in the ego's frame."""
    places = []
    for scan in thinned(recording.scans, _SCANS_MEASURED):
        kinds = [""] * len(scan.positions) if scan.kinds is None else scan.kinds
        rows = zip(scan.positions, scan.object_ids, kinds, strict=False)
        places += [place for place, owner, kind in rows if owner or kind == OBJECT]
        places += [box.pose[:2] for box in scan.boxes]
    seen = np.reshape(places, (-1, 2))
    return seen[np.isfinite(seen).all(axis=1)]


def _distance_for(size: Array) -> float:
    return float(_FIT * max(size[0] / _ASPECT, size[1]))


def _camera(middle: Array, distance: float) -> dict[str, object]:
    x, y = middle.round(2).tolist()
    return {"Distance": round(distance, 1), "Focal Point": {"X": x, "Y": y, "Z": 0.0}}
