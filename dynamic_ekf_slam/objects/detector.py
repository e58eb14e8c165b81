"""What is learnt of one sensor's points, or of its boxes, from the tracks that they feed."""

import cmath
import math
from collections import deque

import numpy as np

from ..association.detection_model import DetectionModel, Outcome, cells_of
from ..association.existence import BEST_START, probability
from ..maths.geometry import Array
from .detections import Detections

_MERIT = 4.0  # log-odds between a sensor's lowest and highest scores
_NEUTRAL = 0.2  # the rank at which a score says nothing: most of what a detector reports is real
_LEAST_DETECTION = 0.2  # of a track that is paired; the sensor's view is never known exactly
_SCANS, _ABOUT = 30, 0.85
_IDS = 20.0  # among which an id tells its bearer


class Detector:
    def __init__(self, number: int) -> None:
        self._model = DetectionModel(number)
        self.bit = self._model.bit
        self._ids = np.array([1.0, 4.0])  # pairs whose ids differ, and agree
        self._heading, self._farthest = 1 + 0j, 0.0
        self._reaches: deque[float] = deque(maxlen=_SCANS)  # each scan's farthest detection
        self.confirmed = self.false = 0
        """Births that have proved real, and false, since it last learnt."""

    @property
    def is_in_use(self) -> bool:
        """Whether it has sent anything without an id."""
        return self._model.reach > 0

    def turn(self, yaw: float) -> None:
        """The robot's, in the frame of the detections."""
        self._heading = cmath.rect(1.0, yaw)

    def observe(self, seen: Detections, yaw: float) -> None:
        self.turn(yaw)
        self._farthest = abs(seen.beams).max(initial=0.0)
        if len(seen.beams):
            self._model.observe(seen.beams, self._cells(seen.beams))

    def _cells(self, beams: Array) -> Array:
        return cells_of(beams / self._heading)

    def clutter(self, seen: Detections) -> Array:
        """The density of false and new detections at these."""
        return self._model.unexplained(self._cells(seen.beams))

    def birth_odds(self, seen: Detections) -> Array:
        """The log-odds that each is real, if it is of no track."""
        return min(self._model.birth_odds, BEST_START) + merit(seen)

    def detection(self, beams: Array) -> Array:
        """The probability that it detects what is visible at these offsets from it.

        It is at most the share of scans that reach about so far, as where a radar's and a lidar's
        come by turns.
        """
        reaches = np.sort([*self._reaches, math.inf])
        shares = 1 - reaches.searchsorted(_ABOUT * abs(beams)) / len(reaches)
        return np.minimum(self._model.probability(self._cells(beams)), shares)

    def odds(self, seen: Detections, exists: Array) -> Array:
        """Per unit of density, that each is of a track with these log-odds and not a new one."""
        births = self.clutter(seen) * probability(np.minimum(self._model.birth_odds, BEST_START))
        return probability(exists) * self.when_paired(seen) / births

    def when_paired(self, seen: Detections) -> Array:
        """The probability of detection of a track that these are paired with."""
        return np.maximum(self.detection(seen.beams), _LEAST_DETECTION)

    def otherwise(self, seen: Detections) -> Array:
        """The odds that a track was missed, times the density of each as clutter."""
        return (1 / self.when_paired(seen) - 1) * self.clutter(seen)

    def by_ids(self, seen: Array, known: Array) -> Array:
        """A factor on the odds of each pair. Some sensors only number the detections of a scan."""
        differ, agree = self._ids / self._ids.sum()
        return np.where(
            (seen == "") | (known == ""), 1.0, np.where(seen == known, agree * _IDS, differ)
        )

    def learn_ids(self, seen: Array, known: Array) -> None:
        agree = (seen == known)[(seen != "") & (known != "")]
        self._ids = 0.995 * self._ids + np.bincount(agree, minlength=2) + 0.005

    def learn(self, beams: Array, seen: Array, visible: Array) -> None:
        """From whether each sure track at these offsets was seen."""
        weights = np.maximum(visible, seen)
        self._model.learn(
            Outcome(self._cells(beams), seen, weights, self.confirmed, self.false, 0, 0)
        )
        self._reaches.append(self._farthest)
        self.confirmed, self.false, self._farthest = 0, 0, 0.0


def merit(seen: Detections) -> Array:
    """The log-odds that each detection is real which its score adds."""
    return np.where(seen.ranks > -math.inf, _MERIT * (seen.ranks - _NEUTRAL), 0.0)
