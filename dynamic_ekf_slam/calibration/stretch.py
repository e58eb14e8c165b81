"""What the filter has measured of the odometry's error over stretches of the drive."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median_high
from typing import NamedTuple

import numpy as np

from ..maths.geometry import Array
from ..maths.linalg import inverse_root
from ..step_input import Travel

NOISES = (
    "odometry_position_noise",
    "odometry_position_scale",
    "odometry_drift_noise",
    "odometry_turn_noise",
    "odometry_heading_scale",
)
_SURPRISE = 3.0  # σ; an error this large is looked into at once
_SHRINK = 0.98  # of the correlation between the axes, which is only known roughly
_MOST_FROM_OBJECTS = 2.0  # σ; what seemed parked may have crept, so no stretch proves more
_LEAST_SEEN = 1e-3  # of an axis's noise; measured less than that, the stretch says nothing


class Stretch(NamedTuple):
    """The filter gave the error the covariance `noise`, and then estimated it."""

    travels: Sequence[Travel]
    noise: Array  # (3, 3)
    error: Array  # (3,)
    left: Array  # (3, 3): the covariance of that estimate
    sensitivity: Array  # (3, faults)
    firm: bool  # there were landmarks among the detections

    @property
    def is_surprising(self) -> bool:
        axes = (each.tolist() for each in (self.error, self.noise.diagonal(), self.left.diagonal()))
        return self.firm and any(
            noise - left > _LEAST_SEEN * noise and error**2 > _SURPRISE**2 * (noise - left)
            for error, noise, left in zip(*axes, strict=True)
        )


@dataclass
class Stretches:
    """Each array has a row for each stretch, and then the three axes."""

    error: Array  # (n, 3), had the faults been zero
    regressors: Array  # (n, 3, faults)
    variance: Array  # (n, 3), of the measurement
    exposure: Array  # (n, 3, noises): the variance that a unit of each noise adds
    decorrelation: Array  # (n, 3, 3): makes the three errors independent, once each is normalised
    twist_noise: Array  # (n, 3): the variance of a change in the twist, from its jitter

    def __len__(self) -> int:
        return len(self.error)

    def joined(self, later: "Stretches", most: int) -> "Stretches":
        pairs = zip(vars(self).values(), vars(later).values(), strict=True)
        return Stretches(*(np.concatenate(pair)[-most:] for pair in pairs))


def measured(stretches: Sequence[Stretch], faults: Array, noises: Array) -> Stretches:
    """What the detections alone measured: the filter's prior, with these values, divided out."""
    travels, *columns = zip(*stretches, strict=True)
    noise, error, left, sensitivity, firm = map(np.array, columns)
    shown, noise = noise - left, noise.diagonal(0, 1, 2)
    seen = np.maximum(shown.diagonal(0, 1, 2) / noise, _LEAST_SEEN**2)
    usable = seen > _LEAST_SEEN
    total, error = noise / seen, usable * error / seen
    total = np.maximum(total, ~firm[:, None] * (error / _MOST_FROM_OBJECTS) ** 2)
    regressors = -sensitivity * (usable / seen)[..., None]
    exposure = np.array([_exposure(each) for each in travels])

    scale = _SHRINK * usable / np.sqrt(seen * noise)
    correlation = shown * scale[:, :, None] * scale[:, None, :]
    correlation.reshape(-1, 9)[:, ::4] = 1.0
    return Stretches(
        error + regressors @ faults,
        regressors,
        np.maximum(total - exposure @ noises**2, total - noise),
        exposure * usable[..., None],
        np.array([inverse_root(each) for each in correlation]),
        np.array([_twist_noise(each) for each in travels]),
    )


def _exposure(travels: Sequence[Travel]) -> list[list[float]]:
    distance, turning, position, heading = map(sum, zip(*(t[1:5] for t in travels), strict=True))
    along = [distance, position, 0.0, 0.0, 0.0]
    return [along, along, [0.0, 0.0, distance, turning, heading]]


def _twist_noise(travels: Sequence[Travel]) -> tuple[float, float, float]:
    """The median square of its second differences is about the variance of a change."""
    if len(travels) < 3:
        return np.inf, np.inf, np.inf
    forward, left, rate = (
        median_high(
            [(a - 2 * b + c) ** 2 for a, b, c in zip(axis, axis[1:], axis[2:], strict=False)]
        )
        for axis in zip(*(each.twist for each in travels), strict=True)
    )
    return max(forward, left), max(forward, left), rate
