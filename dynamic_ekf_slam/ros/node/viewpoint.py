"""Where the ego is and how large its scene is, which all of the node's markers go by."""

from collections import deque

import numpy as np

from ...display.style import scene_scale
from ...maths.geometry import Array

_MEMORY = 200  # scans; one car that passes close by must not shrink the markers
_TOLERANCE = 1.2  # a ratio; the markers keep their size until the scene's is this far from it
_UNKNOWN_RANGE = 10.0  # m, between a room and a road


class Viewpoint:
    def __init__(self) -> None:
        self.position: Array = np.zeros(2)
        self.chosen_scale = 0.0
        self._scale = scene_scale(_UNKNOWN_RANGE)
        self._scales: deque[float] = deque(maxlen=_MEMORY)

    @property
    def scale(self) -> float:
        return self.chosen_scale or self._scale

    @property
    def is_measured(self) -> bool:
        return bool(self._scales)

    def measure(self, seen: Array, speed: float = 0.0) -> None:
        """Take in the points (n, 2) in `map` that are in view."""
        if len(seen):
            ranges = np.hypot(*(seen - self.position).T)
            self._scales.append(scene_scale(float(np.median(ranges)), speed))
            scale = sorted(self._scales)[len(self._scales) // 2]
            if len(self._scales) == 1 or not 1 / _TOLERANCE < scale / self._scale < _TOLERANCE:
                self._scale = scale
