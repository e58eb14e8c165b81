"""Whether the wheels grip or spin, as a hidden Markov chain with two states.

While they spin, the robot may not have made the step u at all. With the probability p of that, the
step is discounted by the share d, and its noise grows by p (1 − d) u uᵀ. The update's score m and
information M of the pose give spinning the log-likelihood ratio −mᵀu − (½ − d) uᵀ M u.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..maths.geometry import Array

_ONSET, _END = 1e-4, 0.03  # probabilities, for each scan
_ANY_WAY = 0.02  # of the squared step: a robot whose wheels spin also slides
_STRONGEST = 2.0  # log-odds from one scan: spinning lasts, and one surprise has other causes
_NEGLIGIBLE = 0.1


@dataclass(slots=True)
class WheelSlip:
    probability: float = 0.0
    is_by_landmarks: bool = False  # a fix or a scan match has an account that overrules outright

    @property
    def is_spinning(self) -> bool:
        return self.probability > 0.5

    @property
    def discount(self) -> float:
        """It makes the step the mixture's mean, or wheels that creep would drag the map along."""
        return self.probability * (self.is_by_landmarks and self.probability > _NEGLIGIBLE)

    def predict(self, step: Array) -> Array | float:
        """The noise to add to a step, in the axes that it is given in."""
        self.probability += _ONSET - _END * self.probability
        if self.probability < _NEGLIGIBLE:
            return 0.0
        length = step[0] ** 2 + step[1] ** 2
        spread = (1 - self.discount) * np.outer(step, step)
        spread += _ANY_WAY * np.diag([length, length, step[2] ** 2])
        return self.probability * spread

    def update(self, step: Array, score: Array, information: Array) -> None:
        evidence = -step.dot(score + (0.5 - self.discount) * information.dot(step))
        spinning = self.probability * math.exp(min(max(evidence, -_STRONGEST), _STRONGEST))
        self.probability = spinning / (spinning + max(1 - self.probability, _ONSET))
