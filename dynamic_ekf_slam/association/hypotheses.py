"""Keeps a few rival accounts of where the robot is, until later scans have settled between them."""

import math
from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

import numpy as np

from ..maths.geometry import Array, Pose, wrap

MOST = 6
BEHIND = 25.0
"""Log-likelihood behind the best at which a hypothesis ends."""

AGEING = 0.05
"""Log-likelihood that a rival loses in each scan, so that one that does no better ends."""
_OPEN, _NEAR = 5.0, 0.2  # log-likelihood behind the best; m


class Scored(Protocol):
    @property
    def score(self) -> float: ...


_Scored = TypeVar("_Scored", bound=Scored)


def within_reach(options: Sequence[_Scored]) -> list[_Scored]:
    """The best first."""
    ranked = sorted(options, key=lambda each: -each.score)[:MOST]
    return [each for each in ranked if each.score > ranked[0].score - BEHIND]


def distinct(
    ranked: Sequence[_Scored], pose_of: Callable[[_Scored], Pose], noise: float, reach: float
) -> list[_Scored]:
    """Without those that expect to see what a better one does, to within the sensor's `noise`."""
    kept: list[tuple[_Scored, Pose]] = []
    for each in ranked:
        x, y, yaw = pose = pose_of(each)
        gaps = (math.hypot(x - p[0], y - p[1]) + reach * abs(wrap(yaw - p[2])) for _, p in kept)
        if min(gaps, default=math.inf) > noise:
            kept.append((each, pose))
    return [each for each, _ in kept]


def is_open(scores: Sequence[float], poses: Array, covariance: Array) -> bool:
    """Whether a likely rival lies outside the `covariance` of the best."""
    offsets = poses[1:, :2] - poses[0, :2]
    far = np.square(offsets).sum(axis=1) > max(9 * covariance[:2, :2].trace(), _NEAR**2)
    return bool((far & (np.array(scores[1:]) > scores[0] - _OPEN)).any())


def spread_about_best(scores: Sequence[float], poses: Array, covariances: Array) -> Array:
    """The mean squared error (3, 3) of the first pose, under the mixture of them all."""
    weights, offsets = np.exp(np.subtract(scores, scores[0])), poses - poses[0]
    offsets[:, 2] = wrap(offsets[:, 2])
    each = covariances + offsets[:, :, None] * offsets[:, None, :]
    return np.tensordot(weights / weights.sum(), each, 1)
