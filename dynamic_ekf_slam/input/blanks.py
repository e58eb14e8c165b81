"""Finds readings that mean "none": a sensor's greatest range, and a heading that never changes."""

import math
from dataclasses import dataclass, field
from operator import attrgetter

from ..estimator.drops import Drops
from ..step_input import OBJECT, Observation

_EXACT = 1e-6  # of a range; no measured one repeats so exactly, not even in single precision
_REPEATS = 3  # readings
_MOVED, _ELSEWHERE = 0.02, 0.01  # m of the robot, and m of the reading
_TURNED = 0.1  # rad of the robot, through which no real box keeps its heading to the last digit
_depth = attrgetter("real")


@dataclass(slots=True)
class _Limit:
    """The farthest reading so far, by one measure, and where and when it came first."""

    value: float = 0.0
    place: complex = 0j
    driven: float = 0.0
    repeats: int = 0
    suspects: dict[str, float] = field(default_factory=dict)  # when each id was first seen there


class Saturation:
    """A limit is a range, or a camera's depth, that is never passed and is met again and again.

    It must be met in different places while the robot drives, which no standing thing does. The
    landmarks that were started there until then are retracted.
    """

    def __init__(self, drops: Drops) -> None:
        self._drops = drops
        self._limits = _Limit(), _Limit()
        self._last_ids: list[str] = []
        self.driven = 0.0

    def without_blanks(self, observation: Observation) -> Observation:
        if not len(observation.positions):
            return observation
        beams = observation.beams.tolist()
        blank: set[int] = set()
        retracted: dict[str, float] = {}
        known, self._last_ids = self._last_ids, observation.landmark_ids
        measures = list(map(abs, beams)), list(map(_depth, beams))
        for limit, values in zip(self._limits, measures, strict=True):
            if max(values) >= limit.value * (1 - _EXACT):
                blank.update(self._at_limit(limit, values, beams, observation, known))
            if limit.repeats >= _REPEATS and limit.suspects:
                retracted, limit.suspects = retracted | limit.suspects, {}
        if not blank:
            return observation
        self._drops.add("no_reading", "a detection lies at the sensor's greatest range", len(blank))
        observation.retracted = retracted
        return observation.where([row not in blank for row in range(len(beams))])

    def _at_limit(
        self,
        limit: _Limit,
        values: list[float],
        beams: list[complex],
        observation: Observation,
        known: list[str],
    ) -> list[int]:
        farthest = max(range(len(values)), key=values.__getitem__)
        if values[farthest] > limit.value * (1 + _EXACT):
            if limit.repeats < _REPEATS:
                limit.value, limit.place = values[farthest], beams[farthest]
                limit.driven, limit.repeats, limit.suspects = self.driven, 0, {}
            elif values[farthest] > limit.value:
                limit.repeats -= 1  # one wild reading does not disprove it
        rows = [
            row
            for row, value in enumerate(values)
            if abs(value - limit.value) <= _EXACT * limit.value
        ]
        if limit.repeats < _REPEATS:
            ids = observation.landmark_ids
            new = {ids[row]: observation.t for row in rows if row < len(ids)}
            limit.suspects = new | limit.suspects
        standing = [row for row in rows if _is_evidence(observation, row, known)]
        if self.driven > limit.driven + _MOVED and any(
            abs(beams[r] - limit.place) > _ELSEWHERE for r in standing
        ):
            limit.repeats = min(limit.repeats + 1, 10 * _REPEATS)
        return rows if limit.repeats >= _REPEATS else []


def _is_evidence(observation: Observation, row: int, known: list[str]) -> bool:
    """An object that keeps pace with the robot keeps its distance too, so it proves nothing.

    Nor does a landmark that has just come into view: in a regular row, all do at one range.
    """
    if row < observation.named:
        ids = observation.landmark_ids
        return row < len(ids) and ids[row] in known
    return observation.unassociated[row - observation.named].kind != OBJECT


class FixedHeadings:
    """A detector that fits upright boxes to clusters gives each the same heading, or its square."""

    def __init__(self) -> None:
        self.turned = 0.0
        self._first: tuple[float, float] | None = None  # a heading, and the turn by then
        self._has_varied = False

    def unmask(self, observation: Observation) -> None:
        boxes = [box for box in observation.boxes if box.oriented]
        if not boxes or self._has_varied:
            return
        first = self._first = self._first or (boxes[0].pose[2], self.turned)
        if any(abs(math.sin(2 * (box.pose[2] - first[0]))) > _EXACT for box in boxes):
            self._has_varied = True
        elif self.turned > first[1] + _TURNED and (len(boxes) > 1 or boxes[0].pose[2] == first[0]):
            for box in boxes:
                box.oriented = False
