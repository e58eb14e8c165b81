"""One kind of detection from one sensor: the noise that it is given, and the evidence on it."""

import math
from collections import deque

import numpy as np

from ..config import Config
from ..maths.geometry import Array
from . import sensor_fit
from .sensor_model import modelled_noise, score_factors

_MEMORY = 2000  # samples
_EPISODES = 150
_PRESUMED = 10.0  # sightings that count as one, at most, for want of evidence: a second's worth
_SCORES = 500
_RANGE = 6  # the column of the samples
_LEAST_NOISE = 1e-3  # m and rad; exact input must not drive the noise to nothing
_SHAPE = ("range_noise", "range_noise_per_metre", "lateral_noise", "bearing_noise")


class SensorLearner:
    """`brings_noise` says whether these detections come with covariances."""

    def __init__(self, config: Config, brings_noise: bool) -> None:
        self.config = self.given = config
        """With what has been learnt, and without."""
        self.brings_noise = self.uses_own_noise = brings_noise
        self.count = 0
        self._level = 1.0
        self._samples = np.empty((0, 8))
        self._headings, self._episodes = np.empty((2, 0, 2))
        self._scores: deque[float] = deque(maxlen=_SCORES)
        self._ranking = np.empty(0)
        self._unranked = 0
        self._learnt: dict[str, dict[str, float | str]] = {}

    def reconfigure(self, config: Config) -> None:
        self.given = config
        self._publish()

    @property
    def leaves_own_noise(self) -> bool:
        return self.uses_own_noise and self.config.sensor_scale == 1

    def ranks(self, scores: Array) -> Array:
        """From 0 to 1 among the recent scores, which may have any scale. NaN is the middle."""
        known = np.isfinite(scores)
        if not known.any():
            return np.full(len(scores), 0.5)
        self._scores.extend(scores[known].tolist())
        self._unranked += len(scores)
        if 4 * self._unranked > len(self._ranking):
            self._ranking, self._unranked = np.sort(self._scores), 0
        places = np.searchsorted(self._ranking, scores) + np.searchsorted(
            self._ranking, scores, "right"
        )
        return np.where(known, (0.5 * places + 0.5) / (len(self._ranking) + 1), 0.5)

    def noise(self, beams: Array, ranks: Array | None, own: Array | None) -> Array:
        """Covariances (n, 2, 2) for detections at these complex offsets from the sensor."""
        config = self.config
        if own is not None and self.uses_own_noise:
            return own if self.leaves_own_noise else own * config.sensor_scale**2
        noise = modelled_noise(beams, config)
        if ranks is not None and config.score_noise_ratio != 1:
            noise *= score_factors(ranks, config)[:, None, None]
        return noise

    def uniform_variance(self, own: float | None, ranked: bool) -> float | None:
        """The multiple of the identity that `noise` gives, if it gives one for every detection."""
        config = self.config
        if self.uses_own_noise:
            return own and own * config.sensor_scale**2
        uniform = config.sensor_model == "constant" and not (
            ranked and config.score_noise_ratio != 1
        )
        return config.sensor_noise**2 if uniform else None

    def given_noise(self, beams: Array, ranks: Array, own: Array | None) -> Array:
        if own is not None:
            return own * self.given.sensor_scale**2
        return modelled_noise(beams, self.given) * score_factors(ranks, self.given)[:, None, None]

    def learn(self, samples: Array, headings: Array, episodes: Array) -> bool:
        """Returns whether the noise has changed markedly.

        `samples` (n, 8) are the fields of `Samples` side by side. The other two have rows of a
        squared ratio and a weight: of box headings to their given noise, and of the summed
        residuals of one standing thing to what independent errors would add up to.
        """
        typical = samples[:, _RANGE].mean()
        before = self._size(typical)
        self.count += len(samples)
        self._samples = np.concatenate([self._samples, samples])[-_MEMORY:]
        self._learn_noise()
        if len(headings):
            self._headings = np.concatenate([self._headings, headings])[-_MEMORY:]
            level = math.sqrt(sensor_fit.scale(*self._headings.T)[0])
            yaw = max(self.given.box_yaw_noise * level, _LEAST_NOISE)
            self._learnt["heading"] = {"box_yaw_noise": yaw} if level != 1 else {}
        self._episodes = np.concatenate([self._episodes, episodes])[-_EPISODES:]
        self._learn_persistence()
        self._publish()
        return not 0.7 < self._size(typical) / before < 1.4

    def _learn_noise(self) -> None:
        table, given = self._samples, self.given
        samples = sensor_fit.Samples(
            table[:, :2], table[:, 2:4], table[:, 4:_RANGE], *table[:, _RANGE:].T
        )
        samples.squares = np.maximum(samples.squares, 0.1 * _LEAST_NOISE**2)
        level, inliers = sensor_fit.scale(samples.squares / samples.given, samples.weights)
        values: dict[str, float | str] = {}
        found, self._level = None, level
        if level != 1 or _has_a_pattern(samples, inliers):
            found = sensor_fit.shape(samples, level)
        self.uses_own_noise = self.brings_noise and found is None
        if found is not None:
            values.update(zip((*_SHAPE, "score_noise_ratio"), found.tolist(), strict=True))
            values["sensor_model"] = "range_bearing"
        elif level != 1:
            constant = ("sensor_noise",) if given.sensor_model == "constant" else _SHAPE
            names = ("sensor_scale",) if self.brings_noise else constant
            values.update({name: getattr(given, name) * math.sqrt(level) for name in names})
        self._learnt["noise"] = values

    def _learn_persistence(self) -> None:
        """Errors that scatter less than given may yet last, until episodes show otherwise."""
        expected = self.given.sensor_persistence * min(max(1 / self._level, 1.0), _PRESUMED)
        found = sensor_fit.persistence(self._episodes[:, 0], self._episodes[:, 1], expected)
        self._learnt["persistence"] = {"sensor_persistence": found}

    def _publish(self) -> None:
        self.config = self.given.clamped(
            {k: v for part in self._learnt.values() for k, v in part.items()}
        )

    def _size(self, distance: float) -> float:
        """The variance of a detection this far away, persistence included."""
        beam = np.array([distance], dtype=complex)
        own = np.eye(2)[None] if self.brings_noise else None
        return float(self.noise(beam, None, own)[0].trace()) * self.config.sensor_persistence


def _has_a_pattern(samples: sensor_fit.Samples, weights: Array) -> bool:
    """A quick score test for noise that differs by axis, range or score."""
    excess = weights * (samples.squares / samples.given - 1)
    for trait in (np.array([[1.0, -1.0]]), samples.ranges[:, None], samples.ranks[:, None]):
        centred = trait - (weights * trait).sum() / weights.sum()
        if (excess * centred).sum() ** 2 > 9 * 2 * (weights * centred**2).sum() + 1e-9:
            return True
    return False
