"""An RViz configuration whose camera fits a recording."""

from pathlib import Path

import numpy as np
import yaml

from ..estimator.recording import Recording
from ..maths.geometry import transform
from .true_bodies import scale_of, truth_to_map

_DISTANCE = 68.0  # scales from the camera to the ego, at which the labels can be read
_FIT = 1.35  # the camera's distance over the width that it takes in, with a margin
_NEAREST, _FARTHEST = 0.6, 2.0  # times that distance; a scene that needs more is followed instead


def fitted_view(template: Path, recording: Recording) -> str:
    """A small scene is watched whole from a fixed place, and in a large one the ego is followed."""
    config = yaml.safe_load(template.read_text(encoding="utf-8"))
    view = config["Visualization Manager"]["Views"]["Current"]
    view["Distance"] = distance = round(_DISTANCE * scale_of(recording), 1)
    if ego := recording.truth.ego:  # odometry drifts too far to say where the robot will be
        walls = recording.truth.road if recording.laser_scans else []
        places = np.vstack([ego.values[:, :2], *recording.truth.landmarks.values(), *walls])
        places = transform(truth_to_map(recording), places)
        low, high = places.min(axis=0), places.max(axis=0)
        width, depth = (high - low).tolist()
        if (whole := _FIT * max(width / 1.3, depth)) < _FARTHEST * distance:
            x, y = ((low + high) / 2).round(2).tolist()
            view["Target Frame"], view["Distance"] = (
                "map",
                round(max(whole, _NEAREST * distance), 1),
            )
            view["Focal Point"] = {"X": x, "Y": y, "Z": 0.0}
    return yaml.safe_dump(config, sort_keys=False)
