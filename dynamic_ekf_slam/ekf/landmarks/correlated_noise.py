"""While the robot stands, a detection's error repeats, and is no fresh evidence.

The jitter from one sighting to the next shows how much of the noise is fresh. If the share λ
lasts, n sightings leave λ + (1 − λ) / n of the variance.
"""

from collections.abc import Hashable, Sequence

import numpy as np

from ...maths.geometry import Array, Pose

_SHIFT, _TURN = 0.005, 0.01  # m and rad of the same view; with more, wheels that creep would win
_MOVED = 16.0  # times the noise's variance; a sighting that far from the first is a new one
_LASTING = 0.05, 0.95  # some of the noise always lasts, and never all
_LARGEST_FACTOR = 1e4  # keeps an update well conditioned


class Standstill:
    """The sightings since the robot last moved."""

    def __init__(self) -> None:
        self.has_moved = False
        self._shift, self._turn = 0j, 0.0
        self._views: dict[Hashable, tuple[complex, complex, int]] = {}  # first, last, count
        self._jitter, self._repeats = 0.5, 1

    def copy(self) -> "Standstill":
        twin = Standstill()
        twin.__dict__ = self.__dict__ | {"_views": self._views.copy()}
        return twin

    def after(self, step: Pose, is_sound: bool) -> "Standstill":
        self._shift, self._turn = self._shift + complex(*step[:2]), self._turn + step[2]
        moved = abs(self._shift) > _SHIFT or abs(self._turn) > _TURN or not is_sound
        result = Standstill() if moved else self
        result.has_moved = moved
        return result

    def factors(self, keys: Sequence[Hashable], points: Array, noise: Array) -> Array:
        """On the noise of these sightings, so that each adds just what is fresh in it."""
        if self.has_moved:
            return np.ones(len(keys))
        counts, variances = [], noise.trace(axis1=1, axis2=2).tolist()
        for key, point, variance in zip(keys, points.tolist(), variances, strict=True):
            # The landmark may have been started from this very view.
            first, last, count = self._views.get(key, (point, point, 1))
            if abs(point - first) ** 2 > _MOVED * variance:
                first, count = point, 1
            elif count > 1:
                self._jitter += abs(point - last) ** 2 / (2 * variance)
                self._repeats += 1
            self._views[key] = first, point, count + 1
            counts.append(count)
        lasting = min(max(1 - self._jitter / self._repeats, _LASTING[0]), _LASTING[1])
        before = np.array(counts)
        factors = (1 + lasting * before) * (1 + lasting * (before - 1)) / (1 - lasting)
        return np.minimum(factors, _LARGEST_FACTOR)
