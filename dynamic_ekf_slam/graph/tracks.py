"""The live objects of a running cost."""

from collections.abc import Hashable
from itertools import count

from ..config import Config
from ..estimator.protocol import expiry
from ..step_input import Observation
from .cost import RunningCost
from .shapes import Shape
from .ties import Tie
from .track import Track


class Tracks:
    def __init__(self, cost: RunningCost, shape: type[Shape], ties: tuple[Tie, ...]) -> None:
        self.live: dict[str, Track] = {}
        self._cost, self._shape, self._ties = cost, shape, ties
        self._numbers = count()

    def expire(self, observation: Observation, config: Config) -> list[Track]:
        """Take out the objects that are unseen for too long, or that get their first box now."""
        boxed = {box.object_id for box in observation.boxes}
        oldest = expiry(observation.t, config)
        return [
            self.live.pop(name)
            for name, track in list(self.live.items())
            if track.states[-1].t < oldest or (name in boxed and not track.box)
        ]

    def sight(self, ego: int, observation: Observation, config: Config) -> None:
        rows, boxes = observation.rows_by_object(), {b.object_id: b for b in observation.boxes}
        for name in {**rows, **boxes}:
            if name not in self.live:
                key: Hashable = ("object", next(self._numbers))
                shape = self._shape(self._cost, key)
                self.live[name] = Track(self._cost, name, key, shape, self._ties)
            self.live[name].sight(ego, observation, rows.get(name, {}), boxes.get(name), config)
