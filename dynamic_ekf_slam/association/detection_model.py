"""One sensor's probability of detection, and its rates of false detections and of births.

All three are learnt from how the best hypothesis has explained the scans.
"""

import math
from typing import NamedTuple

import numpy as np

from ..maths.geometry import Array

_SECTORS = 24
_RINGS_PER_DOUBLING, _RINGS, _INNERMOST = 3, 48, 0.125  # m
_RING_AREAS = np.diff(math.pi * _INNERMOST**2 * 4 ** (np.arange(_RINGS + 1) / _RINGS_PER_DOUBLING))
_PRIOR_TRIALS = 2.0  # of which half succeed, in a cell that the sensor has seen through
_MOST_PROBABLE = 0.85  # no sensor is trusted further
_FORGETTING = 0.995  # for each scan
_RAREST = 0.02  # births in a scan; new ground may come at any time
_LEAST_AREA = 10.0  # m²
_ALL_REVIEWED, _REVIEW_EVERY = 30, 5  # scans


class Outcome(NamedTuple):
    """What a scan has shown of its sensor."""

    cells: Array  # of the firm landmarks
    seen: Array  # whether each was detected
    weights: Array  # the probability that each was visible
    confirmed: int  # births that have proved real,
    false: int  # and false
    named: int  # detections with an id,
    misread: int  # and earlier ones whose id has proved wrong


class DetectionModel:
    """The probability is a histogram over polar cells round the sensor."""

    def __init__(self, number: int) -> None:
        self.bit = 1 << number
        self.reach = 0.0
        """The radius of the sector whose points are as far away as the detections are."""
        self._hits, self._trials = np.zeros((2, _RINGS * _SECTORS))
        self._farthest = np.full(_SECTORS, -1)  # ring, in each sector
        self._ranges = np.zeros(_RINGS)  # detections in each ring
        self._squares = self._detections = 0.0
        self._scans, self._false, self._born = 2.0, 1.0, 1.0
        self._named, self._misread = 100.0, 1.0
        self._count = 0

    def next_is_reviewed(self) -> bool:
        """Whether to weigh the next scan's misses, even if ids leave nothing to pair.

        Misses in a row mostly have one cause, so a few scans say nearly as much as all.
        """
        self._count += 1
        return self._count <= _ALL_REVIEWED or not self._count % _REVIEW_EVERY

    @property
    def area(self) -> float:
        """Of the field of view."""
        share = np.count_nonzero(self._farthest >= 0) / _SECTORS
        return share * math.pi * self.reach**2 + _LEAST_AREA

    def unexplained(self, cells: Array) -> Array:
        """False detections and births in a scan, per m². They lie at the ranges that all do."""
        rate, rings = self._false / self._scans + self._births, cells // _SECTORS
        share = np.count_nonzero(self._farthest >= 0) / _SECTORS
        by_range = self._ranges.take(rings) / (self._ranges.sum() * share * _RING_AREAS.take(rings))
        return 0.5 * rate * (1 / self.area + by_range)

    @property
    def birth_odds(self) -> float:
        """The log-odds that an unexplained detection is of a new landmark."""
        return math.log(max(self._born + 1, 0.1 * self._false) / (self._false + 1))

    @property
    def _births(self) -> float:
        return max(self._born / self._scans, 0.1 * self._false / self._scans, _RAREST)

    @property
    def misread(self) -> float:
        """The probability that an id is seen away from its landmark."""
        return self._misread / self._named

    def observe(self, beams: Array, cells: Array) -> None:
        """Take in a scan's detections, as complex offsets from the sensor and as their cells."""
        rings, sectors = np.divmod(cells, _SECTORS)
        np.maximum.at(self._farthest, sectors, rings)
        self._ranges += np.bincount(rings, minlength=_RINGS)
        # One wild detection must not spoil the reach.
        ranges = np.minimum(abs(beams), 2 * self.reach or math.inf)
        self._squares = _FORGETTING * self._squares + ranges.dot(ranges)
        self._detections = _FORGETTING * self._detections + len(beams)
        self.reach = math.sqrt(2 * self._squares / self._detections)

    def probability(self, cells: Array) -> Array:
        rings, sectors = np.divmod(cells, _SECTORS)
        prior = (0.5 * _PRIOR_TRIALS) * (rings <= self._farthest.take(sectors))
        hits, trials = self._hits.take(cells) + prior, self._trials.take(cells) + _PRIOR_TRIALS
        return np.minimum(hits / trials, _MOST_PROBABLE)

    def is_interior(self, cells: Array) -> Array:
        """Whether the cells all round are in view too, so that these are surely in it."""
        rings, sectors = np.divmod(cells, _SECTORS)
        rings = (rings + np.array([[1], [0], [0]])).clip(0, _RINGS - 1)
        around = rings * _SECTORS + (sectors + np.array([[0], [1], [-1]])) % _SECTORS
        return self.probability(around).min(axis=0) > 0.5 * self.probability(cells)

    def learn(self, outcome: Outcome) -> None:
        if len(outcome.cells):
            np.add.at(self._trials, outcome.cells, outcome.weights)
            np.add.at(self._hits, outcome.cells, outcome.seen * outcome.weights)
        self._scans = _FORGETTING * self._scans + 1
        self._born = _FORGETTING * self._born + outcome.confirmed
        self._false = _FORGETTING * self._false + outcome.false
        self._named += outcome.named
        self._misread += outcome.misread


def cells_of(beams: Array) -> Array:
    rings = np.log2(abs(beams) * (1 / _INNERMOST) + 1e-9) * _RINGS_PER_DOUBLING
    sectors = (np.angle(beams) * (_SECTORS / math.tau) + _SECTORS).astype(int) % _SECTORS
    return np.minimum(np.maximum(rings, 0), _RINGS - 1).astype(int) * _SECTORS + sectors
