"""Puts the scans of several sensors in time order while adding as little delay as it can.

A sensor with a steady rate shows when one of its scans is missing. While nothing is, a scan goes
through at once; otherwise it waits, for `max_delay` at most.
"""

import math
from bisect import insort
from collections import deque
from dataclasses import dataclass, field, replace
from itertools import chain
from operator import attrgetter
from typing import Any

import numpy as np

from ..config import Config
from ..estimator.drops import Drops
from ..maths.geometry import Array, Pose
from ..step_input import ROW_ARRAYS, Observation

_GAPS_REMEMBERED = 8
_GAPS_NEEDED = 3
_FORGET_SOURCE_AFTER = 5.0
_OTHER_CLOCK = 0.5  # s
_MAX_SOURCES = 64
_ORDER = attrgetter("t", "source")


@dataclass(slots=True)
class _Waiting:
    t: float
    source: str
    observation: Observation
    arrived: float  # on the odometry's clock
    positions: Array  # as they came
    places: list[Pose]  # of the boxes


@dataclass(slots=True)
class _Source:
    heard: float  # on the odometry's clock
    last: float = -math.inf  # the newest stamp that left the queue
    soonest: float = -math.inf  # between these two, the next scan is neither early nor missed
    latest: float = -math.inf
    gaps: deque[float] = field(default_factory=lambda: deque(maxlen=_GAPS_REMEMBERED))

    offsets: deque[float] = field(default_factory=lambda: deque(maxlen=_GAPS_REMEMBERED))
    """By how much its stamps were clearly ahead of the odometry's on arrival, or behind."""

    def hear(self, t: float, clock: float) -> None:
        if -math.inf < self.heard < clock:  # or else the two streams do not come side by side
            doubt = clock - self.heard
            self.offsets.append(math.copysign(max(abs(t - clock) - doubt, 0.0), t - clock))
        self.heard = clock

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
        entry = _Waiting(
            t,
            source,
            observation,
            clock if clock > t else t,
            observation.positions,
            [box.pose for box in observation.boxes],
        )
        if t > self._newest:
            self._newest = t
        elif self._is_repeat(entry):
            self._drops.add("duplicate", f"the scan at t={t} came twice")
            return
        if source in self._sources:
            self._sources[source].hear(t, clock)
        elif len(self._sources) < _MAX_SOURCES:
            self._sources[source] = _Source(clock)
        insort(self.waiting, entry, key=_ORDER)
        if len(self.waiting) > self._config.max_queued_scans:
            # Scans far ahead of the odometry are the least likely ever to be used.
            lost = self.waiting.pop(0 if clock == -math.inf else -1)
            self._drops.add("queue_full", f"no odometry came for the scan at t={lost.t}")

    def clock_hints(self) -> dict[str, str]:
        """For each sensor whose stamps seem to be by another clock than the odometry's."""
        hints, longest = {}, max(self._config.max_delay, _OTHER_CLOCK)
        for name, source in self._sources.items():
            offsets = source.offsets
            # In a backlog, the sparser topic runs ever further ahead. A clock's offset stays.
            is_steady = len(offsets) == offsets.maxlen and offsets[-1] - offsets[0] < _OTHER_CLOCK
            if is_steady and max(min(offsets), -max(offsets)) > longest:
                hints[f"clock of {name!r}"] = (
                    f"the stamps of {name or 'the sensor'} are over {min(map(abs, offsets)):.1f} s "
                    f"{'ahead of' if offsets[0] > 0 else 'behind'} the odometry's on arrival; put "
                    "both on one clock, or raise max_delay if the sensor is that slow"
                )
        return hints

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
        """Everything with the first stamp."""
        t, observations = self.waiting[0].t, []
        while self.waiting and self.waiting[0].t == t:
            entry = self.waiting.pop(0)
            observations.append(entry.observation)
            self._released.append(entry)
            if source := self._sources.get(entry.source):
                source.passed(t)
        return observations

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
            and np.array_equal(other.positions, new.positions)
            and other.places == entry.places
            for other in chain(self.waiting, self._released)
        )


def _keys(observation: Observation) -> list[object]:
    boxes = [(box.object_id,) for box in observation.boxes]
    return [*observation.landmark_ids, *observation.point_keys, *boxes]


def _unlabelled_kinds(observation: Observation) -> set[str]:
    boxes = {"box" for box in observation.boxes if not box.object_id}
    return boxes | {each.kind for each in observation.unassociated}


def merged(parts: list[Observation]) -> list[Observation]:
    """Observations with one stamp as one, unless two may have seen the same thing."""
    if len(parts) == 1:
        return parts
    keys = [key for part in parts for key in _keys(part) if key != ("",)]
    kinds = [kind for part in parts for kind in _unlabelled_kinds(part)]
    if len(set(keys)) < len(keys) or len(set(kinds)) < len(kinds):
        return parts
    spans = [(part, slice(len(part.landmark_ids))) for part in parts]
    spans += [(part, slice(len(part.landmark_ids), part.named)) for part in parts]
    spans += [(part, slice(part.named, None)) for part in parts]

    def joined(name: str) -> Any:
        arrays = [(getattr(part, name), part, span) for part, span in spans if len(part.positions)]
        lacking = [array is None for array, _, _ in arrays]
        if all(lacking):
            return None
        blank = 0.5 if name == "ranks" else math.nan
        return np.concatenate(
            [
                (np.full(len(part.positions), blank) if a is None else a)[span]
                for a, part, span in arrays
            ]
        )

    first = max(
        parts, key=lambda part: (bool(part.landmark_ids or part.unassociated), len(part.positions))
    )
    whole = replace(
        first,
        landmark_ids=[name for part in parts for name in part.landmark_ids],
        point_keys=[key for part in parts for key in part.point_keys],
        boxes=[box for part in parts for box in part.boxes],
        retracted={name: t for part in parts for name, t in (part.retracted or {}).items()},
        classes={name: label for part in parts for name, label in part.classes.items()},
        unassociated=[each for part in parts for each in part.unassociated],
    )
    if len(first.positions):
        for name in ROW_ARRAYS:
            setattr(whole, name, joined(name))
    return [whole]
