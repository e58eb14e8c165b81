"""What one hypothesis expects of a scan, and the pairings that follow."""

import math
from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np

from ...association import existence
from ...association.detection_model import cells_of
from ...association.pairing import NOTHING, Expected, Pairing, pairings
from ...maths.geometry import Array
from .observation_model import ObservationModel
from .sightings import Sightings
from .static_map import StaticMap

_SAME_ASPECT = 0.5  # the cosine of the angle within which a landmark has been seen before
_LATELY = 1.0  # s
_WRONG_CLASS = 0.05
_LEAST_DETECTION = 0.2  # of a landmark that is paired; the sensor's view is never known exactly
_DRIFT = 0.05  # of the way driven since a landmark was seen: how far off it is looked for
_MARGIN = 0.1  # of the sensor's reach, besides that
_MOST_EXPECTED = 300  # landmarks, the nearest to a detection


def nearby(landmarks: StaticMap, scan: Sightings, pose: Array, spread: Array) -> list[str]:
    """The mapped landmarks that detections without an id could be of, or that should be seen.

    `pose` is (position, heading) as complex numbers, and `spread` its covariance.
    """
    (here, turn), reach = pose, scan.model.reach
    widest = min(3 * math.sqrt(abs(spread[:2, :2].trace() + spread[2, 2] * reach**2)), reach)
    radius = min(abs(scan.points).max(), 2 * reach) + _MARGIN * reach + widest
    names, places = landmarks.around(here, max(radius, reach), reach)
    live = [key for key in landmarks.live() if isinstance(key, str)]
    names, points = live + names, (np.append(landmarks.places(live), places) - here) / turn
    gaps = abs(points - scan.points[:, None]).min(axis=0)
    drifts = np.minimum(_DRIFT * (scan.driven - landmarks.records.of(names)["driven"]), widest)
    likely = scan.model.probability(cells_of(points - scan.observation.origin)) > _LEAST_DETECTION
    rows = np.flatnonzero(likely | (gaps < _MARGIN * reach + drifts))
    return [names[row] for row in rows[np.argsort(gaps[rows])[:_MOST_EXPECTED]]]


class Expectation:
    """The live landmarks, and the probability that the sensor detects each, if it is visible."""

    def __init__(self, landmarks: StaticMap, model: ObservationModel, scan: Sightings) -> None:
        self._landmarks, self._model, self._scan = landmarks, model, scan
        self.keys = landmarks.live()
        self.records = records = landmarks.records.of(self.keys)
        self.arms = landmarks.places(self.keys) - model.here
        self.cells = cells_of(self.arms / model.turn - scan.observation.origin)
        # A sensor may be blind to what another sees: a lidar to tags, for one.
        self.is_its_own = records["sensors"] & scan.model.bit > 0
        self.detection = scan.model.probability(self.cells)
        self.detection *= self.is_its_own | (records["sensors"] == 0)
        self.is_firm = records["odds"] >= existence.FIRM

    @property
    def is_returning(self) -> Array:
        return self.records["seen"] < self._scan.observation.t - _LATELY

    @cached_property
    def is_familiar(self) -> Array:
        """Whether each is well within the view, and on a side from which it has been seen.

        From a new side it may be behind a wall, so a miss there is no sign that it has gone.
        """
        aspects = self.records["aspect"]
        known_side = (self.arms * aspects.conj()).real >= _SAME_ASPECT * abs(self.arms * aspects)
        return known_side & self._scan.model.is_interior(self.cells)

    def by_id(self) -> Array:
        """Each detection's landmark, if every id is taken at its word."""
        index = {key: column for column, key in enumerate(self.keys)}
        return np.array([index.get(label, NOTHING) for label in self._scan.labels])

    def pairings(self, only_firm: bool = False, drift: float = 1.0) -> list[Pairing]:
        """With scores that are the scan's whole log-likelihood, misses and births included.

        `drift` is a factor on the variance of the landmarks that have not been seen lately.
        """
        scan, model, records = self._scan, self._model, self.records
        exists, detection = (
            existence.probability(records["odds"]),
            records["visible"] * self.detection,
        )
        missed, seen = np.log1p(-exists * detection), model.turn * scan.points
        allowed, background = self._by_name()
        if only_firm:
            allowed[:, ~self.is_firm] = -np.inf
        base = float(missed.sum() + background.sum())

        gaps = abs(self.arms - seen[:, None]).min(axis=0, initial=np.inf)
        near = (allowed > -np.inf).any(axis=0) & ((gaps < scan.model.reach) | any(scan.labels))
        columns = np.flatnonzero(near)
        if not len(columns):
            return [Pairing(base, np.full(len(seen), NOTHING))]
        columns = columns[np.argsort(gaps[columns])[:_MOST_EXPECTED]]
        places, covariance, _, _ = model.project([self.keys[column] for column in columns])
        if drift != 1:
            scales = np.where(self.is_returning[columns], math.sqrt(drift), 1.0).repeat(2)
            covariance *= np.outer(scales, scales)
        odds = np.log(exists * np.maximum(detection, _LEAST_DETECTION)) - missed
        prior = (allowed + odds - background[:, None])[:, columns]
        if scan.classes is not None:
            own, known = scan.classes[:, None], records["class"][columns]
            prior += math.log(_WRONG_CLASS) * ((own != known) & (own != 0) & (known != 0))
        expected, noise = Expected(places, covariance), model.turned(scan.noise)
        index = np.append(columns, NOTHING)
        return [
            Pairing(base + score, index[partners])
            for score, partners in pairings(seen, noise, expected, prior, self.is_firm[columns])
        ]

    def passed_over(self, partners: Array) -> Array:
        """The landmarks whose id is seen, and which this pairing does not take it for."""
        index = self.by_id()
        return index[(index != NOTHING) & (index != partners)]

    def contradicted(self, partners: Array) -> Array:
        """The firm landmarks that are missing, if several are and most detections are not firm.

        One is enough if its id is seen elsewhere.
        """
        paired = partners[partners != NOTHING]
        if 2 * np.count_nonzero(self.is_firm[paired]) > len(partners):
            return paired[:0]
        missing = self.records["visible"] * self.detection * (len(partners) > 1)
        missing[self.passed_over(partners)] = 2.0
        missing[paired] = missing[~self.is_firm] = 0.0
        return np.flatnonzero(missing > _LEAST_DETECTION) if missing.sum() > 1 else paired[:0]

    def _by_name(self) -> tuple[Array, Array]:
        """Whether ids allow each pair, as 0 or −∞; and the log-density of no pair."""
        scan, landmarks = self._scan, self._landmarks
        allowed, background = np.zeros((len(scan.rows), len(self.keys))), np.log(scan.background)
        if any(scan.labels):
            index: dict[Hashable, int] = {key: column for column, key in enumerate(self.keys)}
            for row, label in enumerate(scan.labels):
                if label:
                    bearers = _among(index, landmarks.labels.bearers(label))
                    allowed[row], allowed[row, bearers] = -np.inf, 0.0
                    if label in landmarks:
                        background[row] = math.log(
                            _LEAST_DETECTION * scan.model.misread / scan.model.area
                        )
        return allowed, background


def _among(index: dict[Hashable, int], keys: Sequence[Hashable]) -> list[int]:
    return [index[key] for key in keys if key in index]
