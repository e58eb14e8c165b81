"""Lets the centroid of an extended thing follow the faces that are in view.

A cluster of unknown kind may be a pole or a pallet. A pallet's centroid lies on its near side, so
it slides across the beam, the way that the robot passes. Its place gets process noise in that
direction, by the part of its mean residual that chance does not explain (covariance matching, after
Myers and Tapley).
"""

import numpy as np

from ...maths.geometry import Array
from ...state.gaussian import Gaussian
from .expectation import Expectation
from .sightings import Sightings
from .update import FULL_WEIGHT, Fit

_NEW = 0.1  # the weight of a scan in the running mean
_BY_CHANCE = 2.0  # σ of that mean
_ASKEW = 0.3  # of a slide, in any direction, since the thing is not round
_WIDEST = 1.0  # m of slide for each radian of aspect; what slides faster has set off


def allow_slide(
    state: Gaussian, scan: Sightings, view: Expectation, partners: Array, fit: Fit, step: complex
) -> None:
    """`step` is the robot's last, in the world's axes."""
    if scan.may_move is None or not scan.has_moved:
        return
    keys, ranges, _, errors, own, others = fit.residuals
    beams = np.exp(1j * (np.angle(scan.beams.take(fit.rows)) + state.pose[2]))
    turns = (step / beams).imag / ranges  # of the aspect
    residuals = errors.imag * np.sign(turns) / np.sqrt(np.maximum(fit.chi2 / FULL_WEIGHT, 1))
    slides, columns = view.records["slide"], partners.take(fit.rows)
    slides[columns] = slide = (1 - _NEW) * slides[columns] + _NEW * residuals
    excess = slide**2 - _BY_CHANCE**2 * _NEW / (2 - _NEW) * (own + others).imag
    for row in np.flatnonzero((excess > 0) & (slide > 0) & scan.may_move.take(fit.rows)):
        # The mean lags a slide by 1 / _NEW scans.
        shift = 1j * beams[row] * min(np.sqrt(excess[row] / _NEW), _WIDEST * abs(turns[row]))
        effect, rows = np.zeros(len(state.mean)), state.rows([keys[int(row)]])
        effect[rows] = shift.real, shift.imag
        state.disturb(rows, np.full(2, abs(_ASKEW * shift) ** 2))
        state.disturb_along(effect)
