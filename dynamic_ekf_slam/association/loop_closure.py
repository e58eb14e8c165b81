"""Weighs the claim that some new landmarks are old ones, mapped a second time.

Against the account in which they are new, its log-likelihood ratio is

    log p(gaps) − Σ log (the density of new landmarks)

The gaps are either the filter's drift, which may be larger than the filter believes, or the result
of a displacement that the odometry did not see.
"""

import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from ..maths.geometry import Array, Pose
from ..maths.linalg import inverse_root

DISPLACED = 11.0
"""Log-odds against the robot's having been displaced, in any one scan."""

OVERCONFIDENCE = {6.0: 2.0, 40.0: 5.0}
"""Factors by which the filter may understate its drift's variance, and log-odds against each."""


class Closure(NamedTuple):
    new: list[Hashable]
    old: list[str]
    correction: Pose  # carries the new landmarks onto the old
    noise: float  # the variance of a gap, along one axis, that is neither's fault
    is_displacement: bool


class Cause(NamedTuple):
    log_density: float  # of the gaps, given this cause
    cost: float  # log-odds against it
    is_displacement: bool


def likeliest_cause(
    gaps: Array, drift: Array, noise: float, places: Array, misfits: Array | None
) -> Cause:
    """Of the gaps (2k,), whose covariance in the filter is `drift`.

    `places` (k,) are the old landmarks', and `misfits` the gaps that the best rigid correction
    leaves, both complex. Without those, a displacement is ruled out.
    """
    floor = noise * np.eye(len(gaps))
    causes = [
        Cause(_log_normal(gaps, factor * drift + floor), cost, False)
        for factor, cost in ({1.0: 0.0} | OVERCONFIDENCE).items()
    ]
    if misfits is not None:
        size = np.full(len(places), max(float(abs(gaps.view(complex)).mean()), 1.0), dtype=complex)
        motions = np.array([size, 1j * size, 1j * (places - places.mean())]).view(float)
        anywhere = drift + motions.T @ motions + floor
        causes.append(Cause(_log_normal(misfits.view(float), anywhere), DISPLACED, True))
    return max(causes, key=lambda each: each.log_density - each.cost)


def _log_normal(vector: Array, covariance: Array) -> float:
    root = inverse_root(covariance)
    whitened, constant = root @ vector, 0.5 * len(vector) * math.log(math.tau)
    return float(np.log(root.diagonal()).sum() - 0.5 * whitened @ whitened - constant)
