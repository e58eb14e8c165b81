"""A measurement, linearised against a state."""

import numpy as np

from ..errors import NumericalError
from ..maths.blas import cholesky, solve_lower
from ..maths.geometry import Array
from ..maths.linalg import diagonal_blocks, square


class Innovation:
    """The residual y, its covariance S = H P Hᵀ + R = L Lᵀ, H P, and the whitened L⁻¹ y."""

    __slots__ = ("covariance", "cross", "factor", "residual", "whitened")

    def __init__(self, residual: Array, covariance: Array, cross: Array) -> None:
        if (factor := cholesky(covariance)) is None:
            raise NumericalError("the innovation covariance is not positive definite")
        self.residual, self.covariance, self.cross = residual, covariance, cross
        self.factor, self.whitened = factor, solve_lower(factor, residual)

    @property
    def misfit(self) -> float:
        """χ² = yᵀ S⁻¹ y."""
        return float(self.whitened.dot(self.whitened))

    def weakened(self, extra_noise: Array, kept: Array) -> "Innovation":
        """With `extra_noise` (k, d, d) added to each detection, and only the `kept` (k,) ones."""
        size = extra_noise.shape[1]
        covariance = self.covariance.copy()
        diagonal_blocks(covariance, size)[...] += extra_noise
        rows = np.flatnonzero(kept.repeat(size))
        return Innovation(self.residual[rows], square(covariance, rows), self.cross[rows])
