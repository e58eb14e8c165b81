"""How the map lies in the frame of the positions from outside: found at first, and revised later.

Until the heading is known, the whole map is laid on the positions. The result rests on the first
few of them, so it is taken back if later ones keep disagreeing.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..calibration.sensors import Sensor
from ..maths.geometry import IDENTITY, Array, Pose, compose, inverse, wrap
from ..places.alignment import Alignment, Placement
from ..step_input import CheckedPosition
from .hypothesis import Hypothesis

_REALIGN = 1.0  # s
_VAGUE = 100.0
_VAGUE_HEADING = 0.3  # rad; the update takes a given heading again, with the receiver's own error
_MEMORY = 1000.0  # m driven, over which the map's place gains the positions' variance
_PATIENCE = 30.0  # s, at most, for which an offset is put down to the receiver
_RECEIVER_IS_OFF = 5.0  # log-odds at the start of an offset, against the map's being off
_CONFIRMED = 0.08  # rad
_ANOTHER_HEADING = 9.0  # χ²


class Proposal(NamedTuple):
    """Of a rival that is moved so, and leads the best hypothesis by so much."""

    motion: Pose
    noise: Array
    lead: float
    turns: bool  # the receiver's headings are then wrong too


@dataclass
class _Source:
    first: float
    driven: float
    off_since: float = math.inf  # in the best hypothesis
    alignment: Alignment = field(default_factory=Alignment)  # since it has been in doubt
    is_confirmed: bool = False  # whether the path has ever shown the heading


class Positions:
    def __init__(self, is_placed: bool) -> None:
        """A loaded map `is_placed` in their frame already."""
        self.is_placed = is_placed
        self._alignment = None if is_placed else Alignment()
        self._aligned_at = -math.inf
        self._sources: dict[Hashable, _Source] = {}
        self._dead_reckoned = IDENTITY
        self.doubt: Array | None = None
        """What the pose's covariance lacks while the map's place is open."""

    @property
    def is_aligning(self) -> bool:
        return self._alignment is not None

    def follow(self, step: Pose) -> None:
        if self._sources:
            self._dead_reckoned = compose(self._dead_reckoned, step)

    def align(
        self, best: Hypothesis, t: float, position: CheckedPosition, by_course: bool
    ) -> Placement | None:
        """Returns how everything is to be moved now, if at all."""
        if not self._alignment:
            return None
        placement = self._alignment.add(best.state.pose, position, by_course)
        self.doubt = placement.noise
        if placement.is_settled:
            self._alignment = self.doubt = None
            noise = _vague(placement.noise)
            noise[2, 2] += _VAGUE_HEADING**2 * (position.yaw_variance <= noise[2, 2])
            return placement._replace(noise=noise)
        if t < self._aligned_at + _REALIGN and not by_course:
            return None
        self._aligned_at = t
        self._alignment.carry(placement.motion)
        return placement._replace(noise=0 * placement.noise)

    def fading(self, sensor: Sensor, t: float, driven: float) -> float:
        """The share of a position's variance by which the map's place has become less sure.

        A map is never quite true to scale, so far positions count for less.
        """
        source = self._sources.setdefault(sensor.key, _Source(t, driven))
        way, source.driven = driven - source.driven, driven
        return 0.0 if self.is_placed else min(way / _MEMORY, 1.0)

    def if_shifted(
        self, best: Hypothesis, sensor: Sensor, t: float, offset: Sequence[Hashable]
    ) -> Proposal | None:
        """The receiver was right all along, once it has been off for as long as it had agreed."""
        source, state, self.doubt = self._sources[sensor.key], best.state, None
        if offset[0] not in state.cells:
            source.off_since = math.inf
            return None
        source.off_since = min(source.off_since, t)
        patience = min(source.off_since - source.first, _PATIENCE)
        odds = _RECEIVER_IS_OFF * ((t - source.off_since) / (patience + 1e-3) - 1)
        shift = np.append(state.mean[rows := state.rows(offset)], 0.0)
        self.doubt = np.outer(shift, shift) / (1 + math.exp(-min(odds, 0.0)))
        if odds < 0:
            return None
        noise = _vague(np.pad(state.covariance(rows), (0, 1)))
        return Proposal((shift[0], shift[1], 0.0), noise, 1.0, False)

    def if_turned(
        self, best: Hypothesis, sensor: Sensor, position: CheckedPosition
    ) -> Proposal | None:
        """The heading is wrong if the path fits another: its first stretch, or one in a dispute."""
        source = self._sources[sensor.key]
        if source.is_confirmed and sensor.key not in best.integrity.disputes:
            source.alignment = Alignment()
            return None
        placement = source.alignment.add(
            self._dead_reckoned, position._replace(yaw_variance=math.inf)
        )
        pose = compose(placement.motion, self._dead_reckoned)
        misfit = wrap(pose[2] - best.state.pose[2]) ** 2 / placement.noise[2, 2]
        source.is_confirmed |= placement.noise[2, 2] < _CONFIRMED**2
        if not placement.is_settled or misfit < _ANOTHER_HEADING:
            return None
        source.alignment = Alignment()
        return Proposal(
            compose(pose, inverse(best.state.pose)), _vague(placement.noise), -1.0, True
        )


def _vague(noise: Array) -> Array:
    """The updates that follow take the same lasting error again, which must not count twice."""
    return noise * np.diag([_VAGUE, _VAGUE, 1.0])
