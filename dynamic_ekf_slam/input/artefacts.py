"""Finds readings that are not of the world: a frozen frame, and parts of the robot itself."""

import cmath
from dataclasses import dataclass

from ..estimator.drops import Drops
from ..maths.geometry import Pose, as_complex
from ..step_input import OBJECT, Observation

_MOVED = 0.2  # m by which a frame's points should have shifted in all; coarse readings repeat too
_ON_BOARD = 1.5  # m from the sensor, within which a point may be of the robot
_SAME_SPOT = 0.05  # m
_CARRIED = 0.25  # m by which a point that stood in the world would have left its spot
_MOST_MISSES = 3  # scans running, of a spot that is not yet known to be of the robot
_MOST_SPOTS = 64


@dataclass(slots=True)
class _Spot:
    place: complex  # in the robot's frame
    if_standing: complex  # where it would be by now
    hits: int = 1
    misses: int = 0

    @property
    def is_on_board(self) -> bool:
        return self.hits > 2 * _MOST_MISSES and abs(self.if_standing - self.place) > _CARRIED


class Artefacts:
    """Of one sensor."""

    def __init__(self, drops: Drops) -> None:
        self._drops = drops
        self._frame: tuple[list[str], bytes] = [], b""
        self._shift, self._back = 0j, 1 + 0j  # carry its points to where they would be by now
        self._spots: list[_Spot] = []
        self._own: list[_Spot] = []
        self.is_frozen = False

    @property
    def parts(self) -> int:
        """How many of the robot's own have been found."""
        return len(self._own)

    def follow(self, step: Pose) -> None:
        shift, back = complex(step[0], step[1]), cmath.rect(1.0, -step[2])
        self._shift, self._back = (self._shift - shift) * back, self._back * back
        for spot in self._spots:
            spot.if_standing = (spot.if_standing - shift) * back

    def without(self, scan: Observation) -> Observation:
        if self._repeats(scan):
            detail = f"the frame from {scan.source or 'the sensor'} repeats while the robot moves"
            self._drops.add("frozen_frame", detail)
            return scan.take([], ())
        points = as_complex(scan.positions)
        near = (abs(scan.beams) < _ON_BOARD).nonzero()[0].tolist()
        if not (near or self._spots):
            return scan
        unassociated = dict(enumerate(scan.unassociated, scan.named))
        near = [
            r
            for r in near
            if r < len(scan.landmark_ids) or (r in unassociated and unassociated[r].kind != OBJECT)
        ]
        if own := self._on_board({row: points.item(row) for row in near}):
            self._drops.add(
                "own_part", "a detection moves with the robot, so it is part of it", len(own)
            )
            return scan.take([row for row in range(len(points)) if row not in own])
        return scan

    def _repeats(self, scan: Observation) -> bool:
        """An object may keep pace with the robot, so only a frame with landmarks shows it."""
        frame = scan.landmark_ids, scan.positions.tobytes()
        stands = scan.landmark_ids or any(each.kind != OBJECT for each in scan.unassociated)
        if not stands or frame != self._frame:
            self._frame, self._shift, self._back, self.is_frozen = frame, 0j, 1 + 0j, False
        elif not self.is_frozen:
            points = as_complex(scan.positions)
            self.is_frozen = bool(abs(self._shift + (self._back - 1) * points).sum() > _MOVED)
        return self.is_frozen

    def _on_board(self, points: dict[int, complex]) -> set[int]:
        own = {
            r
            for r, p in points.items()
            if any(abs(p - s.place) < 2 * _SAME_SPOT for s in self._own)
        }
        for spot in self._spots:
            spot.misses += 1
        for point in (point for row, point in points.items() if row not in own):
            match = min(self._spots, key=lambda each: abs(each.place - point), default=None)
            if match and abs(match.place - point) < _SAME_SPOT:
                match.hits, match.misses = match.hits + 1, 0
                match.place += (point - match.place) / match.hits
            else:
                self._spots.append(_Spot(point, point))
        self._own = [*self._own, *(each for each in self._spots if each.is_on_board)][-_MOST_SPOTS:]
        kept = (each for each in self._spots if each.misses < _MOST_MISSES and not each.is_on_board)
        self._spots = list(kept)[-_MOST_SPOTS:]
        return own
