"""Each detection's residual against all the others of its scan.

With α = S⁻¹ y, a component's leave-one-out residual is α / w, with the variance 1 / w, where w is
its diagonal entry of S⁻¹. The robot's own error is then mostly out of it.
"""

import numpy as np

from ..maths import blas
from ..maths.geometry import Array
from .innovation import Innovation


def inverse_factor(innovation: Innovation) -> Array:
    """L⁻¹, where L Lᵀ = S."""
    return np.ascontiguousarray(blas.invert_lower(innovation.factor.copy(order="F")))


def along_and_across(covariances: Array, directions: Array) -> Array:
    """Variances (k,) along and across complex unit directions, as one complex number each."""
    xx, xy, _, yy = covariances.reshape(-1, 4).T
    skew = ((0.5 * (xx - yy) - 1j * xy) * directions**2).real
    return (1 + 1j) * 0.5 * (xx + yy) + (1 - 1j) * skew


def left_out(whitened: Array, columns: Array, directions: Array) -> tuple[Array, Array]:
    """The residuals along and across the `directions` (k,), and their variances, both complex.

    `columns` (2k, k) are those of L⁻¹, with each detection's two as one complex number.
    """
    turned = (columns * directions.conj()).view(float)
    variances = 1 / np.einsum("ij,ij->j", turned, turned)
    return (whitened.dot(turned) * variances).view(complex), variances.view(complex)


def rest_of(variances: Array, noise: Array, inflation: Array | float) -> Array:
    """The part of such variances that is not the detections' own inflated noise."""
    return np.maximum((variances - inflation * noise).view(float), 0.0).view(complex)


def chi2(errors: Array, variances: Array) -> Array:
    return errors.real**2 / variances.real + errors.imag**2 / variances.imag
