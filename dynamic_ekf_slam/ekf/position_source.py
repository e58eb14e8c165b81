"""The measurement model of one source of outside positions, such as a GNSS receiver.

A position of the point m on the robot, with the stated covariance L Lᵀ, obeys

    z = p + R m + L (√(1 − w) b + √w n)

where n is white, and b is a first-order Gauss-Markov state: most of the error lasts, and so does
not average out. Both have the variance `scale`, which is 1 unless the source proves noisier.
"""

import cmath
import math
from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np

from ..maths.geometry import Array, chord
from ..state.innovation import Innovation
from ..step_input import CheckedPosition
from .hypothesis import Hypothesis

GATE = 13.8  # χ² at 99.9 %

_WHITE, _LASTS = 0.1, 30.0  # w, and s
_RATE, _WILDEST, _MOST_SCALE = 0.03, 4.0, 1e4  # of learning the scale
_WEIGHT_OF_STATED = 3  # positions
_ITERATIONS = 3


@dataclass
class Source:
    key: Hashable  # of b in a state
    t: float
    agreed: float  # when it last did
    driven: float
    scale: float = 1.0
    count: int = 0
    rejected: Array = field(default_factory=lambda: np.zeros(2))  # the last residual, if it was
    onset: float = 0.0  # the squared residual of the first of those in a row

    def predict(self, hypothesis: Hypothesis, dt: float) -> None:
        state, rows, kept = hypothesis.state, self._rows(hypothesis), math.exp(-dt / _LASTS)
        noise = self.scale * (1 - kept**2)
        state.transform(rows, kept * state.mean[rows], kept * np.eye(2), noise)

    def innovation(
        self, hypothesis: Hypothesis, position: CheckedPosition, shift: complex = 0, turn: float = 0
    ) -> Innovation:
        """Linearised at the pose that a correction by `shift` and `turn` leads to."""
        state, bias, root = hypothesis.state, self._rows(hypothesis), _lasting_root(position)
        x, y, yaw = state.pose
        lever = shift * chord(turn) + cmath.rect(1.0, yaw + turn) * position.mount
        gap = position.place - complex(x, y) - lever + shift + 1j * turn * lever
        return state.innovation(
            np.concatenate([state.ego.pose_rows, bias]),
            np.column_stack([np.eye(2), (-lever.imag, lever.real), root]),
            (gap.real, gap.imag) - root @ state.mean[bias],
            _WHITE * self.scale * position.covariance,
        )

    def iterated(
        self, hypothesis: Hypothesis, position: CheckedPosition, innovation: Innovation
    ) -> Innovation:
        """As in an iterated EKF.

        The invariant error turns the robot about the place where it is linearised. After a single
        step, a large shift would therefore pass for knowledge of the heading.
        """
        for _ in range(_ITERATIONS):
            weights = np.linalg.solve(innovation.covariance, innovation.residual)
            x, y, turn = weights.dot(innovation.cross[:, hypothesis.state.ego.rows]).tolist()
            innovation = self.innovation(hypothesis, position, complex(x, y), turn)
        return innovation

    def learn(self, innovation: Innovation) -> None:
        """Outliers in a row share their offset, so only their scatter counts as noise."""
        is_outlier = innovation.misfit >= GATE
        scatter = innovation.residual - is_outlier * self.rejected
        if not self.rejected.any():
            self.onset = float(scatter.dot(scatter))
        self.rejected = is_outlier * innovation.residual
        misfit = scatter.dot(np.linalg.solve(innovation.covariance, scatter))
        self.count += 1
        rate = max(1 / (self.count + _WEIGHT_OF_STATED), _RATE)  # a running mean at first
        self.scale *= math.exp(rate * (min(misfit / 2, _WILDEST) - 1))
        self.scale = min(max(self.scale, 1.0), _MOST_SCALE)

    def allow_jump(self, hypothesis: Hypothesis, position: CheckedPosition) -> None:
        """What came all at once may be its own error, unlike a gap that has built up since.

        The scale grows with it, or the decay of so large an error would pass for a known velocity.
        """
        variances = self.onset / _lasting_root(position).diagonal() ** 2
        hypothesis.state.disturb(self._rows(hypothesis), variances)
        self.scale = max(self.scale, self.onset / position.covariance.trace())

    def _rows(self, hypothesis: Hypothesis) -> Array:
        return hypothesis.own_rows([self.key], np.ones(2))


def _lasting_root(position: CheckedPosition) -> Array:
    return np.linalg.cholesky((1 - _WHITE) * position.covariance)
