"""While the robot stands and stares, a landmark's error repeats, and is no fresh evidence."""

from dataclasses import dataclass

import numpy as np

from ..maths.geometry import Array, as_complex
from ..step_input import Motion, Observation

_SHIFT, _TURN = 0.02, 0.01  # m and rad; within them a sensor has the same view
_MOVED = 16.0  # times the noise's variance; a sighting that far from the first is a new one
_LASTING = 0.05, 0.95  # the share of the noise that does not jitter: some always, and never all
_LARGEST_FACTOR = 1e4  # keeps an update well conditioned


@dataclass(slots=True)
class _View:
    first: complex
    last: complex
    count: int = 2  # the landmark may have been started from this very view


class Stare:
    """The jitter between repeats shows how much of the noise is fresh. The rest lasts."""

    def __init__(self) -> None:
        self._moves = False
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._moved, self._turned = 0j, 0.0
        self._views: dict[str, _View] = {}
        self._jitter, self._repeats = 0.0, 0

    def follow(self, motion: Motion) -> None:
        x, y, turn = motion.step
        self._moved += complex(x, y)
        self._turned += turn
        self._moves = abs(self._moved) > _SHIFT or abs(self._turned) > _TURN
        if self._moves:
            self._start_afresh()

    def repeats(self, observation: Observation) -> Array | None:
        """A factor on the noise of each known landmark's sighting, or None if none repeats."""
        if self._moves:
            return None
        ids, counts = observation.landmark_ids, np.full(len(observation.landmark_ids), 2.0)
        seen = as_complex(observation.positions).tolist()
        noises = observation.covariances.trace(axis1=1, axis2=2).tolist()
        for row, name in enumerate(ids):
            view = self._views.get(name)
            if view is None or abs(seen[row] - view.first) ** 2 > _MOVED * noises[row]:
                self._views[name] = _View(seen[row], seen[row])
                continue
            self._jitter += abs(seen[row] - view.last) ** 2 / (2 * noises[row])
            self._repeats += 1
            view.last, view.count = seen[row], view.count + 1
            counts[row] = view.count
        if not ids:
            return None
        lasting = min(max(1 - (self._jitter + 0.5) / (self._repeats + 1), _LASTING[0]), _LASTING[1])
        # n sightings leave a variance of lasting + (1 − lasting) / n. This is the n-th's share.
        factors = (1 + lasting * (counts - 1)) * (1 + lasting * (counts - 2)) / (1 - lasting)
        return np.minimum(factors, _LARGEST_FACTOR)
