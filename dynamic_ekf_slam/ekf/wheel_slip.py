"""Whether the wheels grip or spin, as a hidden Markov chain with two states.

While they spin, the robot may not have made the step u at all. The update's score m and information
M of the pose give that the log-likelihood ratio −mᵀu − ½ uᵀ M u, and the process noise grows by the
probability of spinning times u uᵀ.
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

    @property
    def is_spinning(self) -> bool:
        return self.probability > 0.5

    def predict(self, step: Array) -> Array | float:
        """The noise to add to a step, in the axes that it is given in."""
        self.probability += _ONSET - _END * self.probability
        if self.probability < _NEGLIGIBLE:
            return 0.0
        length = step[0] ** 2 + step[1] ** 2
        spread = np.outer(step, step) + _ANY_WAY * np.diag([length, length, step[2] ** 2])
        return self.probability * spread

    def update(self, step: Array, score: Array, information: Array) -> None:
        evidence = -step.dot(score + 0.5 * information.dot(step))
        spinning = self.probability * math.exp(min(max(evidence, -_STRONGEST), _STRONGEST))
        self.probability = spinning / (spinning + max(1 - self.probability, _ONSET))
