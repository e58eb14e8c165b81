"""Finds the detections that disagree with the others, and weighs them down."""

import math
from dataclasses import dataclass

import numpy as np

from ...maths.geometry import Array
from ...maths.linalg import diagonal_blocks, inverse, regression
from ..state.innovation import Innovation

GATES = {2: 13.82, 3: 16.27}
"""χ² quantiles at 99.9 %, by the dimension of a detection."""

GROSS = 2.5
"""A χ² this many gates out does not happen by chance."""


@dataclass(slots=True)
class Suspects:
    """The failing detections' indices, and their innovations given all the passing ones."""

    index: Array
    residuals: Array
    covariances: Array
    excess: Array  # χ² over the gate


def find_suspects(innovation: Innovation, size: int) -> Suspects | None:
    """Leave out the detection that fits the rest worst, again and again until all fit.

    A test against the prediction alone would pass a wrong detection while the ego is uncertain.
    """
    gate, whitened = GATES[size], innovation.whitened
    if size == 2:
        # The usual case, tested quickly: each fits those before it, allowing for their number.
        pairs = whitened.view(complex)
        if abs(pairs.item(abs(pairs).argmax())) ** 2 < gate + 2 * math.log(len(pairs)):
            return None

    residual, covariance = innovation.residual, innovation.covariance
    information = inverse(covariance)
    failing = np.zeros(len(residual) // size, dtype=bool)
    while not failing.all():
        blocks = diagonal_blocks(information, size).copy()
        blocks[failing] = np.eye(size)
        misfit = _chi2((information @ residual).reshape(-1, size), blocks)
        worst = np.argsort(-misfit)[: 1 + len(failing) // 32]
        worst = worst[(misfit[worst] > gate) & ~failing[worst]]
        if not len(worst):
            break
        failing[worst] = True
        rows = (size * worst[:, None] + np.arange(size)).ravel()
        coupling = information[:, rows]
        information -= regression(coupling, coupling[rows]) @ coupling.T
        information[rows] = information[:, rows] = 0.0

    rows = np.flatnonzero(failing.repeat(size))
    gain = covariance[rows] @ information
    residuals = (residual[rows] - gain @ residual).reshape(-1, size)
    left = covariance[np.ix_(rows, rows)] - gain @ covariance[:, rows]
    blocks = diagonal_blocks(np.ascontiguousarray(left), size)
    excess = _chi2(residuals, blocks) / gate
    if not (still := excess > 1).any():
        return None
    return Suspects(np.flatnonzero(failing)[still], residuals[still], blocks[still], excess[still])


def weigh(
    innovation: Innovation, suspects: Suspects, dropped: Array
) -> tuple[Innovation | None, Array]:
    """Leave out the `dropped` suspects, and inflate the others' noise until they just fit.

    Also returns the mask of the detections that are kept.
    """
    size = suspects.residuals.shape[1]
    kept = np.ones(len(innovation.residual) // size, dtype=bool)
    kept[suspects.index[dropped]] = False
    if not kept.any():
        return None, kept
    growth = suspects.excess - 1
    extra = np.zeros((len(kept), size, size))
    extra[suspects.index] = suspects.covariances * growth[:, None, None]
    return innovation.weakened(extra, kept), kept


def _chi2(vectors: Array, covariances: Array) -> Array:
    return (vectors * np.linalg.solve(covariances, vectors[..., None])[..., 0]).sum(axis=1)
