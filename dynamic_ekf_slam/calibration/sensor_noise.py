"""The noise of one kind of detection from one sensor, and the evidence on it."""

import math
from collections import deque
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from ..config import Config, is_set
from ..maths.geometry import Array
from . import sensor_fit
from .sensor_model import modelled_noise, polar_variances, score_factors

_MEMORY = 2000  # samples
_FEWEST, _REFIT_SHARE = 12, 0.3  # new samples for a fit, and the same as a share of those held
_PRIOR_SAMPLES = 4.0  # that the doubt of a default noise figure is worth
_MOST_OF_A_SCAN = 32  # samples; more add little
_SCORES = 500
_LEAST_NOISE = 1e-3  # m and rad; exact input must not drive the noise to nothing
_HIGHEST = 8.0**2  # times the given variance: wrong pairs raise the noise, which admits more
_FAR_NOISE = 0.015  # of the range: what a default noise figure may overlook, as with a marine radar
_SCALE_RATE, _WILDEST, _LARGEST_SCALE = 0.03, 4.0, 1e4
_LEAST_WHITE, _SCATTER = 0.1, 1.6  # and the standard deviation of one sample of a share of 1
_SHAPE = ("range_noise", "range_noise_per_metre", "lateral_noise", "bearing_noise")
_MODEL = ("sensor_model", "sensor_noise", *_SHAPE)


class Residuals(NamedTuple):
    """Of detections, each against all the others of its scan.

    A complex number holds two values: along the beam, and across it.
    """

    keys: Sequence[Hashable | None]  # what was seen, if it stands
    ranges: Array
    ranks: Array  # of the scores
    errors: Array  # complex
    noise: Array  # complex: the detections' variances
    others: Array  # complex: the rest of the errors' variances

    def take(self, rows: Array) -> "Residuals":
        return Residuals([self.keys[row] for row in rows], *(each[rows] for each in self[1:]))


class NoiseScale:
    """The factor on a stated covariance at which the innovations fit. It is never below 1."""

    def __init__(self) -> None:
        self.variance, self._count = 1.0, 0

    def note(self, misfit: float) -> None:
        """An innovation's χ² for each degree of freedom."""
        self._count += 1
        rate = max(1 / (self._count + _PRIOR_SAMPLES), _SCALE_RATE)  # a running mean at first
        self.variance *= math.exp(rate * (min(misfit, _WILDEST) - 1))
        self.variance = min(max(self.variance, 1.0), _LARGEST_SCALE)

    @property
    def finding(self) -> float:
        """On the standard deviation, if it is clearly not 1."""
        return math.sqrt(self.variance) if self.variance > _WILDEST else 1.0


class WhiteShare:
    """How much of a receiver's variance is fresh in each fix.

    White noise enters one step between fixes and leaves with the next. So it is minus the
    covariance of successive steps' errors, whatever the odometry's noise and the lasting error are.
    """

    def __init__(self) -> None:
        self._mean, self._count, self._last = 0.5, 0, 0j
        self.residual = 0j
        """Of the last fix, after the update, in standard deviations."""

    @property
    def value(self) -> float:
        """A standard error above the mean: too little would make reflections of plain noise."""
        return min(max(self._mean + _SCATTER / math.sqrt(self._count + 1), _LEAST_WHITE), 1.0)

    def note(self, innovation: complex) -> None:
        """In standard deviations."""
        step = innovation - self.residual
        product, self._last = -0.5 * (step * self._last.conjugate()).real, step
        self._count += 1
        rate = max(1 / (self._count + _PRIOR_SAMPLES), _SCALE_RATE)
        self._mean += rate * (min(max(product, -_WILDEST), _WILDEST) - self._mean)


class SensorNoise:
    """`is_stated` says whether these detections come with covariances, which are only scaled."""

    def __init__(self, config: Config, is_stated: bool) -> None:
        self.is_stated = is_stated
        self.count = 0
        self._new: list[Residuals] = []
        self._fitted, self._doubt = 0, 0.0
        self._samples, self._headings = np.empty((0, 8)), np.empty((0, 2))
        self._persistence = sensor_fit.Persistence()
        self._scores: deque[float] = deque(maxlen=_SCORES)
        self._ranking = np.empty(0)
        self._unranked = 0
        self._learnt: dict[str, float | str] = {}
        self.reconfigure(config)

    def reconfigure(self, config: Config) -> None:
        self.given, self.config = config, config.clamped(self._learnt)
        """Without what has been learnt, and with it."""
        is_default = not any(is_set(getattr(config, name)) for name in _MODEL)
        self._far = _FAR_NOISE * (is_default and config.self_calibration and not self.is_stated)

    def far_variances(self, beams: Array) -> Array:
        """What is added for movers without ids, which must be followed before they can teach."""
        share = _PRIOR_SAMPLES / (_PRIOR_SAMPLES + self._fitted)
        return share * np.maximum((self._far * abs(beams)) ** 2 - self.given.sensor_noise**2, 0.0)

    def ranks(self, scores: Array) -> Array:
        """From 0 to 1 among the recent scores, which may have any scale. NaN is the middle."""
        known = np.isfinite(scores)
        if not known.any():
            return np.full(len(scores), 0.5)
        self._scores.extend(scores[known].tolist())
        self._unranked += len(scores)
        if 4 * self._unranked > len(self._ranking):
            self._ranking, self._unranked = np.sort(self._scores), 0
        below, up_to = (np.searchsorted(self._ranking, scores, side) for side in ("left", "right"))
        return np.where(known, (0.5 * (below + up_to) + 0.5) / (len(self._ranking) + 1), 0.5)

    def covariances(self, beams: Array, ranks: Array | None, stated: Array) -> Array:
        """(n, 2, 2), for detections at these complex offsets from the sensor."""
        config = self.config
        if self.is_stated:
            return stated * (config.sensor_scale**2 + self._doubt * self.given.sensor_scale**2)
        noise = modelled_noise(beams, config)
        if self._doubt:
            noise += self._doubt * modelled_noise(beams, self.given)
        if ranks is not None and config.score_noise_ratio != 1:
            noise *= score_factors(ranks, config)[:, None, None]
        return noise

    def note(self, residuals: Residuals) -> None:
        if len(residuals.keys) > _MOST_OF_A_SCAN:
            residuals = residuals.take(np.arange(_MOST_OF_A_SCAN))
        self._new.append(residuals)
        self.count += len(residuals.keys)
        if self.count - self._fitted >= max(_FEWEST, _REFIT_SHARE * len(self._samples)):
            self._fit()

    def note_headings(self, squares: Array, shares: Array) -> None:
        """Boxes' squared heading errors over their variance, and the noise's share of that."""
        level = (self.config.box_yaw_noise / self.given.box_yaw_noise) ** 2
        new = np.column_stack([squares * level, shares**2])
        self._headings = np.concatenate([self._headings, new])[-_MEMORY:]

    def _fit(self) -> None:
        keys = [key for each in self._new for key in each.keys]
        ranges, ranks, *pairs = map(np.concatenate, list(zip(*self._new, strict=True))[1:])
        errors, noise, others = (each.view(float).reshape(-1, 2) for each in pairs)
        self._new, self._fitted, given = [], self.count, self.given
        if self.is_stated:
            plain = noise / ((self.config.sensor_scale / given.sensor_scale) ** 2 + self._doubt)
        else:
            plain = np.column_stack(polar_variances(ranges, given))
            plain *= score_factors(ranks, given)[:, None]
        shares = noise / (noise + others)
        squares = np.clip(errors**2 * shares, 0.1 * _LEAST_NOISE**2, None)
        new = np.column_stack([squares, shares**2, plain, ranges, ranks])
        self._samples = np.concatenate([self._samples, new])[-_MEMORY:]
        self._persistence.add(keys, errors / np.sqrt(noise + others), shares)

        self._learnt = self._noise_parameters()
        # As with a conjugate prior, the given noise counts as a few samples.
        is_new = any(value != getattr(given, name) for name, value in self._learnt.items())
        self._doubt = is_new * _PRIOR_SAMPLES / (_PRIOR_SAMPLES + self.count)
        if (persistence := self._persistence.value) is not None:
            self._learnt["sensor_persistence"] = persistence
        if len(self._headings) and (level := sensor_fit.scale(*self._headings.T)) != 1:
            self._learnt["box_yaw_noise"] = max(given.box_yaw_noise * level**0.5, _LEAST_NOISE)
        self.reconfigure(given)

    def _noise_parameters(self) -> dict[str, float | str]:
        table, given = self._samples, self.given
        samples = sensor_fit.Samples(table[:, :2], table[:, 2:4], table[:, 4:6], *table[:, 6:].T)
        level = sensor_fit.scale(samples.squares / samples.given, samples.weights)
        far = self._far * np.median(samples.ranges) / given.sensor_noise
        highest = _HIGHEST * max(1.0, far) ** 2
        if self.is_stated:
            names: Sequence[str] = ("sensor_scale",)
        elif level < highest and (shape := sensor_fit.shape(samples, level)) is not None:
            values = zip((*_SHAPE, "score_noise_ratio"), shape.tolist(), strict=True)
            return dict(values, sensor_model="range_bearing")
        else:
            names = ("sensor_noise",) if given.sensor_model == "constant" else _SHAPE
        factor = math.sqrt(min(level, highest))
        return {name: getattr(given, name) * factor for name in names}
