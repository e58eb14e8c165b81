"""Keeps the estimator's time rising when the robot's clock is set back."""

from dataclasses import replace
from typing import TypeVar

from ..data import Estimate, LaserScan, Odometry, Scan

_Event = TypeVar("_Event", Odometry, Scan, LaserScan)
_REMEMBERED = 4096  # stamps


class SteadyClock:
    """Stamps are shifted on the way in, and given back to the last bit on the way out."""

    def __init__(self) -> None:
        self.offset = 0.0
        self._stamps: dict[float, float] = {}

    def inward(self, event: _Event, delay: float = 0.0) -> _Event:
        if not self.offset:
            return event
        t = event.t + self.offset
        self._stamps[t + delay] = event.t + delay
        if len(self._stamps) > _REMEMBERED:
            del self._stamps[next(iter(self._stamps))]
        return replace(event, t=t)

    def stamp(self, t: float) -> float:
        return self._stamps.get(t, t - self.offset)

    def outward(self, estimate: Estimate) -> Estimate:
        if not self.offset:
            return estimate
        objects = [replace(each, last_seen=self.stamp(each.last_seen)) for each in estimate.objects]
        return replace(estimate, t=self.stamp(estimate.t), objects=objects)
