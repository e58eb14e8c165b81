"""A laser's submaps as landmarks that have a pose, which is held as two points.

The front end says which submap it has matched, and has verified that. So they are neither paired
nor missed, and no sighting is gated.
"""

from collections.abc import Sequence

import numpy as np

from ...association import existence
from ...state.gaussian import Gaussian
from ...state.measurements import add_points, sight_landmarks
from ...step_input import SubmapSighting
from .static_map import StaticMap

_SURPRISING = 25.0  # χ²; beyond it the robot has drifted more than the filter believed


def update_submaps(state: Gaussian, landmarks: StaticMap, seen: Sequence[SubmapSighting]) -> None:
    landmarks.recall(names := [name for each in seen for name in each.names])
    landmarks.fetch(names)
    for each in seen:
        points, noise = each.points()
        if all(name in state.cells for name in each.names):
            cells = state.cells_of(each.names)
            innovation = sight_landmarks(state, cells, points, noise)
            if innovation.misfit > _SURPRISING:
                gaps = innovation.residual.view(complex)
                turn = abs(gaps[1] - gaps[0]) / abs(np.diff(state.points(cells))[0])
                shift = abs(gaps[0]) + turn * np.hypot(*points[0])
                state.disturb(state.ego.pose_rows, np.square([shift, shift, turn]) / _SURPRISING)
                innovation = sight_landmarks(state, cells, points, noise)
            state.correct(innovation)
        elif not (landmarks.is_fixed or any(name in landmarks for name in each.names)):
            add_points(state, each.names, points, noise)
            landmarks.adopt(each.names, np.full(2, existence.confirmed()))
