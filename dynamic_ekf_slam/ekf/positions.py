"""Positions from outside, such as a GNSS receiver's, as measurements of the filter.

Until the heading is known, the whole map is laid on the positions instead.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..association.pairing import log_density
from ..estimator.drops import Drops
from ..maths.geometry import wrap
from ..places.alignment import Alignment, Placement
from ..state.innovation import Innovation
from ..step_input import CheckedPosition
from .hypothesis import Hypothesis
from .position_source import GATE, Source

_YAW_GATE = 10.8  # χ² at 99.9 %
_YAW_LASTS = 2.0  # s
_DOUBTED, _JUMPED = 4.0, 10.0  # s of outliers: longer than a reflection, and then believed
_REALIGN = 1.0  # s
_VAGUE = 100.0
_MEMORY = 1000.0  # m driven, over which the map's place gains the positions' variance
_MOST_SOURCES = 4


class Positions:
    def __init__(self, is_placed: bool, drops: Drops) -> None:
        """A loaded map `is_placed` in their frame already."""
        self._drops, self._is_placed = drops, is_placed
        self._alignment = None if is_placed else Alignment()
        self._aligned_at = -math.inf
        self._sources: dict[str, Source] = {}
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
        source = self._sources.setdefault(name, Source(("position", name), t, t, driven))
        dt, source.t = t - source.t, t
        source.agreed += dt * (dt > _DOUBTED)  # an outage is no disagreement
        if not self._is_placed:
            # A fading memory: a map is never quite true to scale, so far positions count for less.
            share = min((driven - source.driven) / _MEMORY, 1.0)
            for each in hypotheses:
                each.loosen(share * position.covariance.trace() / 2)
        source.driven = driven
        for each in hypotheses:
            source.predict(each, dt)
        if t > source.agreed + _JUMPED:
            for each in hypotheses:
                self._allow_jump(each, source, position, has_landmarks)
        innovation, *_ = [_correct(each, source, position, dt) for each in hypotheses]
        source.learn(innovation)
        if innovation.misfit < GATE:
            source.agreed, self.was_used = t, True
        else:
            self._drops.add("position_outlier", "a position disagrees with the robot's own motion")
        self.is_disputed = t > source.agreed + _DOUBTED

    def _allow_jump(
        self, hypothesis: Hypothesis, source: Source, position: CheckedPosition, has_landmarks: bool
    ) -> None:
        """The positions keep disagreeing, and the fault may be theirs or the estimate's."""
        state, residual = hypothesis.state, source.innovation(hypothesis, position).residual
        size = float(residual @ residual)
        source.allow_jump(hypothesis, position)
        if not self._is_placed:
            hypothesis.loosen(size)
        elif not has_landmarks:
            state.disturb(state.ego.pose_rows[:2], np.full(2, size))


def _correct(
    hypothesis: Hypothesis, source: Source, position: CheckedPosition, dt: float
) -> Innovation:
    """Returns the innovation, whether it was used or not."""
    innovation = source.innovation(hypothesis, position)
    misfit, determinant = innovation.misfit, np.linalg.det(innovation.covariance)
    hypothesis.score += float(log_density(min(misfit, GATE), determinant))
    if misfit < GATE:
        hypothesis.state.correct(source.iterated(hypothesis, position, innovation))
        if position.yaw_variance < math.inf:
            _correct_yaw(hypothesis, position, dt)
    return innovation


def _correct_yaw(hypothesis: Hypothesis, position: CheckedPosition, dt: float) -> None:
    state, variance = (
        hypothesis.state,
        position.yaw_variance * max(_YAW_LASTS / (dt or _YAW_LASTS), 1.0),
    )
    residual = np.array([wrap(position.yaw - state.pose[2])])
    innovation = state.innovation(state.ego.pose_rows[2:], np.eye(1), residual, float(variance))
    if innovation.misfit < _YAW_GATE:
        state.correct(innovation)
