"""Where a sensor sees, and how much it means that it has missed a landmark there."""

import math

import numpy as np

from ..maths.geometry import Array

_SECTORS = 24
_RINGS_PER_DOUBLING, _RINGS, _INNERMOST = 3, 48, 0.125  # m
_IN_VIEW = 0.5  # the share of established landmarks that are seen, in a cell that is in view
_BEST_CHANCE = 0.9  # of a sighting; no sensor is trusted further
_WANING = 0.8  # of that chance for each doubling of a run of misses: something may be in the way
_PRIOR_RUNS = 3.0


class Visibility:
    """Learnt from the established landmarks, in polar cells round the sensor.

    Misses are not independent: a landmark behind a wall stays unseen. So the chance of a sighting
    is kept by the length of the run of misses before it.
    """

    def __init__(self) -> None:
        self._sightings, self._chances = np.zeros((2, _RINGS * _SECTORS))
        self._ended: dict[int, int] = {}  # by the logarithm of the run's length
        self._tried: dict[int, int] = {}

    def in_view(self, beams: Array, seen: Array, established: Array) -> Array:
        """Learn from landmarks at these complex offsets, and say which lie in view."""
        rings = np.log2(abs(beams) / _INNERMOST + 1e-9) * _RINGS_PER_DOUBLING
        sectors = (np.angle(beams) * (_SECTORS / math.tau)) % _SECTORS
        cells = rings.clip(0, _RINGS - 1).astype(int) * _SECTORS + sectors.astype(int) % _SECTORS
        shown = self._sightings > _IN_VIEW * self._chances
        # Where no landmark has been yet, the view is clear if it is so further out.
        clear = np.logical_or.accumulate(shown.reshape(_RINGS, _SECTORS)[::-1])[::-1].ravel()
        in_view = np.where(self._chances[cells] > 0, shown[cells], clear[cells])
        np.add.at(self._chances, cells[established], 1)
        np.add.at(self._sightings, cells[established & seen], 1)
        return in_view

    def note(self, run: int, seen: bool) -> None:
        """An established landmark in view was seen, or not, after this many misses."""
        stage = run.bit_length()
        self._tried[stage] = self._tried.get(stage, 0) + 1
        self._ended[stage] = self._ended.get(stage, 0) + seen

    def surprise(self, run: int, established: bool) -> float:
        """The log-odds that one more miss costs, going by the other landmarks."""
        chance, last = 0.5, run.bit_length()
        for stage in range(last + 1):
            own = 0 if not established else min(run, 2**stage - 1) - 2**stage // 2 + 1
            others = max(self._tried.get(stage, 0) - own, self._ended.get(stage, 0))
            chance = (self._ended.get(stage, 0) + _PRIOR_RUNS * _WANING * chance) / (
                others + _PRIOR_RUNS
            )
        return -math.log(1 - min(chance, _BEST_CHANCE))
