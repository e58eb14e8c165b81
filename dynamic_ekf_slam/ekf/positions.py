"""Positions from outside, such as a GNSS receiver's, as measurements of the filter.

A position of the point m on the robot, with the stated covariance L Lᵀ, obeys

    z = p + R m + L (√(1 − w) b + √w n)

where n is white, and b is a first-order Gauss-Markov state of unit variance: most of the error
lasts, and so does not average out. Until the heading is known, the whole map is laid on the
positions instead.
"""

import cmath
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from ..association.alignment import Alignment, Placement
from ..association.pairing import log_density
from ..estimator.drops import Drops
from ..maths.geometry import wrap
from ..step_input import CheckedPosition
from .hypothesis import Hypothesis

_WHITE, _LASTS = 0.1, 30.0  # w, and s
_GATE, _YAW_GATE = 13.8, 10.8  # χ² at 99.9 %
_YAW_LASTS = 2.0  # s
_DOUBTED, _JUMPED = 4.0, 10.0  # s of outliers: longer than a reflection, and then believed
_RATE, _WILDEST, _MOST_SCALE = 0.03, 4.0, 1e4  # of learning a variance that is stated too small
_REALIGN = 1.0  # s
_VAGUE = 100.0
_MEMORY = 1000.0  # m driven, over which the map's place gains the positions' variance
_MOST_SOURCES = 4


@dataclass
class _Source:
    key: Hashable
    t: float
    agreed: float  # when it last did
    driven: float
    scale: float = 1.0


class Positions:
    def __init__(self, is_placed: bool, drops: Drops) -> None:
        """A loaded map `is_placed` in their frame already."""
        self._drops, self._is_placed = drops, is_placed
        self._alignment = None if is_placed else Alignment()
        self._aligned_at = -math.inf
        self._sources: dict[str, _Source] = {}
        self.doubt: np.ndarray | None = None
        """What the pose's covariance lacks while the heading is being found."""
        self.is_disputed = self.was_used = False

    @property
    def is_aligning(self) -> bool:
        return self._alignment is not None

    def align(
        self, best: Hypothesis, t: float, position: CheckedPosition, by_course: bool
    ) -> Placement | None:
        """Returns how everything is to be moved now, if at all."""
        if not self._alignment:
            return None
        placement = self._alignment.add(best.state.pose, position, by_course)
        self.doubt = placement.noise
        if placement.is_settled:
            self._alignment = self.doubt = None
            # The update that follows takes this very position, which must not count twice.
            return placement._replace(noise=placement.noise * np.diag([_VAGUE, _VAGUE, 1.0]))
        if t < self._aligned_at + _REALIGN and not by_course:
            return None
        self._aligned_at = t
        self._alignment.carry(placement.motion)
        return placement._replace(noise=0 * placement.noise)

    def update(
        self,
        hypotheses: Sequence[Hypothesis],
        t: float,
        driven: float,
        position: CheckedPosition,
        has_landmarks: bool,
    ) -> None:
        """Adds its likelihood to each one's score."""
        name = (
            position.source
            if position.source in self._sources or len(self._sources) < _MOST_SOURCES
            else ""
        )
        source = self._sources.setdefault(name, _Source(("position", name), t, t, driven))
        dt, source.t = t - source.t, t
        source.agreed += dt * (dt > _DOUBTED)  # an outage is no disagreement
        if not self._is_placed:
            # A fading memory: a map is never quite true to scale, so far positions count for less.
            share = min((driven - source.driven) / _MEMORY, 1.0)
            for each in hypotheses:
                each.loosen(share * position.covariance.trace() / 2)
        source.driven = driven
        has_jumped = t > source.agreed + _JUMPED
        misfit, *_ = [
            self._correct(each, source, dt, position, has_jumped, has_landmarks)
            for each in hypotheses
        ]
        source.scale *= math.exp(_RATE * (min(misfit / 2, _WILDEST) - 1))
        source.scale = min(max(source.scale, 1.0), _MOST_SCALE)
        if misfit < _GATE:
            source.agreed, self.was_used = t, True
        else:
            self._drops.add("position_outlier", "a position disagrees with the robot's own motion")
        self.is_disputed = t > source.agreed + _DOUBTED

    def _correct(
        self,
        hypothesis: Hypothesis,
        source: _Source,
        dt: float,
        position: CheckedPosition,
        has_jumped: bool,
        has_landmarks: bool,
    ) -> float:
        state, kept = hypothesis.state, math.exp(-dt / _LASTS)
        bias = hypothesis.own_rows([source.key], np.ones(2))
        state.transform(bias, kept * state.mean[bias], kept * np.eye(2), 1 - kept**2)
        (x, y, yaw), covariance = state.pose, source.scale * position.covariance
        arm, root = (
            cmath.rect(1.0, yaw) * position.mount,
            np.linalg.cholesky((1 - _WHITE) * covariance),
        )
        gap = position.place - complex(x, y) - arm
        residual = (gap.real, gap.imag) - root @ state.mean[bias]
        if has_jumped:
            size = float(residual @ residual)
            state.disturb(bias, size / root.diagonal() ** 2)
            if not self._is_placed:
                hypothesis.loosen(size)
            elif not has_landmarks:
                state.disturb(state.ego.pose_rows[:2], np.full(2, size))
        rows = np.concatenate([state.ego.pose_rows, bias])
        jacobian = np.column_stack([np.eye(2), (-arm.imag, arm.real), root])
        innovation = state.innovation(rows, jacobian, residual, _WHITE * covariance)
        misfit = float(innovation.whitened @ innovation.whitened)
        hypothesis.score += float(
            log_density(min(misfit, _GATE), np.linalg.det(innovation.covariance))
        )
        if misfit < _GATE:
            state.correct(innovation)
            if position.yaw_variance < math.inf:
                _correct_yaw(hypothesis, position, dt)
        return misfit


def _correct_yaw(hypothesis: Hypothesis, position: CheckedPosition, dt: float) -> None:
    state, variance = (
        hypothesis.state,
        position.yaw_variance * max(_YAW_LASTS / (dt or _YAW_LASTS), 1.0),
    )
    residual = np.array([wrap(position.yaw - state.pose[2])])
    innovation = state.innovation(state.ego.pose_rows[2:], np.eye(1), residual, float(variance))
    if innovation.whitened.item() ** 2 < _YAW_GATE:
        state.correct(innovation)
