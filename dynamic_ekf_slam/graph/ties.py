"""Motion models: the terms that tie an object's successive states together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..maths.geometry import Array
from ..maths.linalg import square
from ..maths.motion import BODY_ORDER, coast_noise
from .terms import Term, constant_twist, smoothing, standing


@dataclass(frozen=True)
class Tie:
    """A term over an object's latest states, added each time that the object is seen.

    `variables` are pairs of "pose" (x, y, yaw) or "twist" (vx, vy, yaw_rate), both in `map`, and an
    age in sightings, 0 being the newest. `residual(*variables, gaps)` gets them as arrays (k, 3)
    with the time gaps between the sightings, oldest first; it returns the residuals (k, d) and a
    Jacobian (k, d, 3) for each variable. `noise(gaps, linear, angular)` gives one term's (d, d)
    covariance from the object's motion noise parameters.
    """

    variables: tuple[tuple[str, int], ...]
    residual: Callable[..., tuple[Array, ...]]
    noise: Callable[[Sequence[float], float, float], Array]

    @cached_property
    def span(self) -> int:
        """How many sightings it reaches over."""
        return 1 + max(age for _, age in self.variables)

    @cached_property
    def term(self) -> Term:
        return Term((3,) * len(self.variables), self.residual)


def _coasting_noise(gaps: Sequence[float], linear: float, angular: float) -> Array:
    return square(coast_noise(linear, angular, gaps[0]), BODY_ORDER)


def _smoothing_noise(gaps: Sequence[float], linear: float, angular: float) -> Array:
    linear *= 4  # straight-line smoothing must also allow for the acceleration in a bend
    return np.diag([linear, linear, angular]) ** 2 * gaps[1] ** 2 * (gaps[0] + gaps[1]) / 3


def _anywhere_near(gaps: Sequence[float], _linear: float, _angular: float) -> Array:
    return np.diag([1.0 + 100.0 * gaps[0], 1.0 + 100.0 * gaps[0], 0.1 + gaps[0]]) ** 2


CONSTANT_TWIST = Tie(
    (("pose", 1), ("twist", 1), ("pose", 0), ("twist", 0)), constant_twist, _coasting_noise
)
SMOOTHING = Tie((("pose", 2), ("pose", 1), ("pose", 0)), smoothing, _smoothing_noise)
FREE_MOTION = Tie((("pose", 1), ("pose", 0)), standing, _anywhere_near)
"""Next to no model. It only keeps a heading while too few features are seen to fix one."""
