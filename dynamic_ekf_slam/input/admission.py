"""Keeps the live objects, and the points of one in a scan, within the limits for every back end."""

from collections import Counter

from ..config import Config
from ..estimator.drops import Drops
from ..estimator.protocol import expiry
from ..step_input import Observation
from .capacity import most_objects


class ObjectLimits:
    def __init__(self, config: Config, drops: Drops) -> None:
        self.config = config
        self._drops = drops
        self._most, self._limit = most_objects(config)
        self._last_seen: dict[str, float] = {}

    def admit(self, observation: Observation) -> Observation:
        """The observation without the objects and points for which there is no room."""
        t, keys, limit = observation.t, observation.point_keys, self.config.max_points_per_object
        if not keys and not observation.boxes:
            return observation
        names = dict(keys)
        if not observation.boxes and len(keys) <= limit and names.keys() <= self._last_seen.keys():
            self._last_seen.update(dict.fromkeys(names, t))
            return observation

        oldest = expiry(t, self.config)
        self._last_seen = {name: when for name, when in self._last_seen.items() if when >= oldest}
        boxes = [b for b in observation.boxes if not b.object_id or self._has_room(b.object_id, t)]
        kept, counts = [True] * len(observation.landmark_ids), Counter[str]()
        for name, _ in keys:
            counts[name] += (room := self._has_room(name, t))
            if counts[name] > limit:
                self._drops.add("too_many_points", f"{name!r} exceeds max_points_per_object")
            kept.append(room and counts[name] <= limit)
        return observation.where(kept + [True] * len(observation.unassociated), boxes)

    def _has_room(self, name: str, t: float) -> bool:
        if name not in self._last_seen and len(self._last_seen) >= self._most:
            self._drops.add("too_many_objects", f"{name!r} exceeds {self._limit}")
            return False
        self._last_seen[name] = t
        return True
