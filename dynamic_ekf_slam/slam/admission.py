"""Keeps the number of live objects and of their points within the limits, for every back end."""

from itertools import compress

from ..config import Config
from ..data import Observation, PointKey
from ..drops import Drops


class ObjectLimits:
    def __init__(self, config: Config, drops: Drops) -> None:
        self.config = config
        self._drops = drops
        self._points: dict[PointKey, float] = {}  # when each was last seen
        self._objects: dict[str, float] = {}

    def admit(self, observation: Observation) -> Observation:
        """The observation without the objects and points for which there is no room."""
        t, keys = observation.t, observation.point_keys
        if not keys and not observation.boxes:
            return observation
        seen = dict.fromkeys(keys, t)
        if not observation.boxes and seen.keys() <= self._points.keys():
            self._points.update(seen)
            return observation

        counts = self._count_live(t, seen)
        boxes = [box for box in observation.boxes if self._has_room(box.object_id, counts)]
        self._objects.update((box.object_id, t) for box in boxes)
        points = [self._has_room_for_point(key, counts) for key in keys]
        self._points.update(dict.fromkeys(compress(keys, points), t))
        return observation.where([True] * len(observation.landmark_ids) + points, boxes)

    def _has_room_for_point(self, key: PointKey, counts: dict[str, int]) -> bool:
        if key in self._points:
            return True
        if not self._has_room(key[0], counts):
            return False
        if counts[key[0]] >= self.config.max_points_per_object:
            self._drops.add("too_many_points", f"{key[0]!r} exceeds max_points_per_object")
            return False
        counts[key[0]] += 1
        return True

    def _count_live(self, t: float, seen: dict[PointKey, float]) -> dict[str, int]:
        """Forget what has expired, and count the points of each remaining object."""
        for (name, _), when in self._points.items():
            self._objects[name] = max(when, self._objects.get(name, when))
        oldest = t - self.config.object_timeout
        self._objects = {name: when for name, when in self._objects.items() if when >= oldest}
        counts = dict.fromkeys(self._objects, 0)
        for key, when in list(self._points.items()):
            if key[0] in counts and (
                key in seen or when >= self._objects[key[0]] - self.config.point_timeout
            ):
                counts[key[0]] += 1
            else:
                del self._points[key]
        return counts

    def _has_room(self, object_id: str, counts: dict[str, int]) -> bool:
        if object_id not in counts and len(counts) >= self.config.max_objects:
            self._drops.add("too_many_objects", f"{object_id!r} exceeds max_objects")
            return False
        counts.setdefault(object_id, 0)
        return True
