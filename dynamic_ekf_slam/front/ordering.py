"""Puts the scans of several sensors in time order while adding as little delay as it can.

A sensor with a steady rate shows when one of its scans is missing. While nothing is, a scan goes
through at once; otherwise it waits, for `max_delay` at most.
"""

import math
from bisect import insort
from collections import deque
from dataclasses import dataclass, field
from itertools import chain
from operator import attrgetter

import numpy as np

from ..config import Config
from ..data import Observation
from ..estimator.drops import Drops

_GAPS_REMEMBERED = 8
_GAPS_NEEDED = 3
_FORGET_SOURCE_AFTER = 5.0
_MAX_SOURCES = 64
_ORDER = attrgetter("t", "source")


@dataclass(slots=True)
class _Waiting:
    t: float
    source: str
    observation: Observation
    arrived: float  # on the odometry's clock


@dataclass(slots=True)
class _Source:
    heard: float  # on the odometry's clock
    last: float = -math.inf  # the newest stamp that left the queue
    soonest: float = -math.inf  # between these two, the next scan is neither early nor missed
    latest: float = -math.inf
    gaps: deque[float] = field(default_factory=lambda: deque(maxlen=_GAPS_REMEMBERED))

    def passed(self, t: float) -> None:
        if t > self.last:
            self.gaps.append(t - self.last)
            self.last = self.soonest = self.latest = t
            if len(self.gaps) > _GAPS_NEEDED:
                gaps = sorted(self.gaps)
                shortest, usual = gaps[0], gaps[len(gaps) // 2]
                self.soonest += 0.75 * shortest
                self.latest += 1.5 * (usual if usual < 2 * shortest else shortest)


class ScanQueue:
    def __init__(self, config: Config, drops: Drops) -> None:
        self._config = config
        self._drops = drops
        self.waiting: list[_Waiting] = []
        self._released: deque[_Waiting] = deque(maxlen=32)  # to recognise a repeat
        self._newest = -math.inf
        self._sources: dict[str, _Source] = {}

    def add(self, observation: Observation, source: str, clock: float) -> None:
        t = observation.t
        entry = _Waiting(t, source, observation, clock if clock > t else t)
        if t > self._newest:
            self._newest = t
        elif self._is_repeat(entry):
            self._drops.add("duplicate", f"the scan at t={t} came twice")
            return
        if source in self._sources:
            self._sources[source].heard = clock
        elif len(self._sources) < _MAX_SOURCES:
            self._sources[source] = _Source(clock)
        insort(self.waiting, entry, key=_ORDER)
        if len(self.waiting) > self._config.max_queued_scans:
            # Scans far ahead of the odometry are the least likely ever to be used.
            lost = self.waiting.pop(0 if clock == -math.inf else -1)
            self._drops.add("queue_full", f"no odometry came for the scan at t={lost.t}")

    def has_waited_enough(self, clock: float) -> bool:
        return clock >= self.waiting[0].arrived + self._config.max_delay

    def seems_complete(self) -> bool:
        """Whether no sensor owes a scan stamped at or before the first one."""
        t = self.waiting[0].t
        for name, source in list(self._sources.items()):
            if source.heard == -math.inf:  # heard before any odometry
                source.heard = t
            if source.heard < t - _FORGET_SOURCE_AFTER and self._next_from(name) > t:
                del self._sources[name]
            elif t >= source.soonest and self._next_from(name) > source.latest:
                return False
        return True

    def pop(self) -> list[Observation]:
        """Everything with the first stamp: as one observation, unless two saw the same thing."""
        t, observations = self.waiting[0].t, []
        while self.waiting and self.waiting[0].t == t:
            entry = self.waiting.pop(0)
            observations.append(entry.observation)
            self._released.append(entry)
            if source := self._sources.get(entry.source):
                source.passed(t)
        return observations if len(observations) == 1 else _merged(observations)

    def _next_from(self, source: str) -> float:
        for entry in self.waiting:
            if entry.source == source:
                return entry.t
        return math.inf

    def _is_repeat(self, entry: _Waiting) -> bool:
        new = entry.observation
        return any(
            (other.t, other.source) == (entry.t, entry.source)
            and _keys(other.observation) == _keys(new)
            and np.array_equal(other.observation.positions, new.positions)
            for other in chain(self.waiting, self._released)
        )


def _keys(observation: Observation) -> list[object]:
    boxes = [(box.object_id,) for box in observation.boxes]
    return [*observation.landmark_ids, *observation.point_keys, *boxes]


def _merged(parts: list[Observation]) -> list[Observation]:
    keys = [key for part in parts for key in _keys(part)]
    if len(set(keys)) < len(keys):
        return parts
    rows = [(part, slice(len(part.landmark_ids))) for part in parts]
    rows += [(part, slice(len(part.landmark_ids), None)) for part in parts]
    merged = Observation(
        parts[0].t,
        [name for part in parts for name in part.landmark_ids],
        [key for part in parts for key in part.point_keys],
        np.concatenate([part.positions[span] for part, span in rows]),
        np.concatenate([part.covariances[span] for part, span in rows]),
        [box for part in parts for box in part.boxes],
        {name: label for part in parts for name, label in part.classes.items()},
    )
    return [merged]
