"""Aligns a scan with a patch, by robust point-to-line ICP (Censi)."""

import math
from typing import NamedTuple

import numpy as np

from ..maths.geometry import Array, Pose, wrap
from .surfaces import Patch, Surface

_SCALE = 0.045  # m, of the Geman-McClure kernel in the end
_INLIER = 0.06  # m from the line
_BY_RANGE = 0.06  # by which both grow with each metre, since bearings err too
_WIDEST = 0.3, 0.05  # m, and m for each metre of range, by which the kernel starts out wider
_ANYWHERE = np.diag([1e-4, 1e-4, 1e-2])  # information
_KNOWN = 1e12  # information


class Match(NamedTuple):
    pose: Pose
    information: Array  # the scan's own about that, in the patch's axes
    gradient: Array  # of the scan's own cost, which the prior has kept from vanishing
    errors: Array  # of its points from their lines, as they would be at no range
    fit: float  # the share of those that lie on the patch
    sweep_error: float = 0.0
    sweep_doubt: float = 1.0  # the share of its prior's variance that is left

    @property
    def covariance(self) -> Array:
        """In the patch's axes. It is vast in a direction that the scan leaves open."""
        return np.linalg.inv(self.information + _ANYWHERE)

    @property
    def agreement(self) -> Array:
        """Of each point, from 0 to 1."""
        return 1 / (1 + (self.errors / (1.5 * _INLIER)) ** 2) ** 2


def icp(patch: Patch, scan: Surface, guess: Pose, spread: Array, sweep_std: float = 0.0) -> Match:
    """`spread` is the covariance of the guess, in the patch's axes.

    A face that lies much further off than that has no say. With a `sweep_std`, the error of the
    lidar's sweep time is a fourth unknown.
    """
    prior, values = np.zeros((4, 4)), np.array([*guess, 0.0])
    prior[:3, :3], prior[3, 3] = np.linalg.inv(spread), sweep_std**-2 if sweep_std else _KNOWN
    xx, yy, tt = spread.diagonal().tolist()
    wider = min(max(2 * math.sqrt(max(xx, yy)) - _SCALE, 0.0), _WIDEST[0])
    scales = _SCALE, wider, _SCALE * _BY_RANGE, min(math.sqrt(tt), _WIDEST[1])
    system, errors = np.zeros((4, 5)), np.empty(len(scan.weights))
    patch.buckets.register(
        patch.flows, scan.vectors, scan.terms, values, prior, np.array(scales), system, errors
    )
    x, y, yaw, sweep = values.tolist()
    errors /= 1 + _BY_RANGE * abs(scan.points)
    fit = np.count_nonzero(errors < _INLIER) / (np.count_nonzero(scan.weights) or 1)
    information, gradient, doubt = system[:3, :3], system[:3, 4], 1.0
    if sweep_std:
        both, coupling = system[:, :4] + prior, system[3, :3]
        doubt = prior[3, 3] / (both[3, 3] - coupling @ np.linalg.solve(both[:3, :3], coupling))
        information = information - np.outer(coupling, coupling) / both[3, 3]
    sweep *= bool(sweep_std)
    return Match((x, y, wrap(yaw)), information, gradient, errors, float(fit), sweep, float(doubt))
