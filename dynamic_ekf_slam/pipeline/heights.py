"""Heights are averaged beside the planar estimate, and play no part in it."""

import math
from collections.abc import Iterable, Mapping

from ..data import Estimate
from ..step_input import Observation

_LANDMARK_MEMORY, _OBJECT_MEMORY = 100, 5  # sightings; an object may climb
_LEAST_PRUNED = 256  # landmarks


class Heights:
    def __init__(self, of_landmarks: Mapping[str, float]) -> None:
        self._landmarks = {name: (z, _LANDMARK_MEMORY) for name, z in of_landmarks.items()}
        self._objects: dict[str, tuple[float, int]] = {}
        self._kept = len(self._landmarks)

    @property
    def has_doubled(self) -> bool:
        """Since it was last pruned. Pruning then costs a constant time for each landmark."""
        return len(self._landmarks) > max(2 * self._kept, _LEAST_PRUNED)

    def note(self, observation: Observation) -> None:
        if observation.heights is not None:
            heights, count = observation.heights.tolist(), len(observation.landmark_ids)
            for name, z in zip(observation.landmark_ids, heights, strict=False):
                _average(self._landmarks, name, z, _LANDMARK_MEMORY)
            for name, rows in observation.rows_by_object().items():
                own = [heights[row] for row in rows.values() if row >= count]
                _average(self._objects, name, sum(own) / len(own), _OBJECT_MEMORY)
        for box in observation.boxes:
            _average(self._objects, box.object_id, box.height, _OBJECT_MEMORY)

    def raise_objects(self, estimate: Estimate) -> None:
        if self._objects:
            self._objects = {
                e.id: self._objects[e.id] for e in estimate.objects if e.id in self._objects
            }
            for each in estimate.objects:
                each.z = self._objects.get(each.id, (0.0, 0))[0]

    def prune(self, names: Iterable[str]) -> None:
        """Keep these landmarks, which are all that the map still has."""
        if self._landmarks:
            self._landmarks = {n: self._landmarks[n] for n in names if n in self._landmarks}
        self._kept = len(self._landmarks)

    def of_landmarks(self) -> dict[str, float]:
        """All at zero are none."""
        heights = {name: z for name, (z, _) in self._landmarks.items()}
        return heights if any(abs(z) > 1e-6 for z in heights.values()) else {}


def _average(table: dict[str, tuple[float, int]], name: str, z: float, memory: int) -> None:
    if abs(z) < 1e6 and not math.isnan(z):
        mean, count = table.get(name, (0.0, 0))
        table[name] = mean + (z - mean) / (count + 1), min(count + 1, memory)
