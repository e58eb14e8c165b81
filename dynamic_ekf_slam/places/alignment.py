"""Finds how the robot's own frame lies in that of outside positions, from the path that
it drives.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ..data import UNKNOWN_YAW_VARIANCE
from ..maths.geometry import Array, Pose, as_points, fit_rigid_consensus, transform
from ..step_input import CheckedPosition

_LINEAR = 0.25  # rad; from a heading so good, the filter can go on
_LEAST_STD = 0.1  # m
_SPACING = 0.3  # σ between the places that are kept
_MOST_PLACES = 60
_AGREEING = 0.7  # of them


class Placement(NamedTuple):
    """`motion` carries the robot's frame into the other. `noise` is that of its pose then."""

    motion: Pose
    noise: Array
    is_settled: bool


class Alignment:
    def __init__(self) -> None:
        self._own: list[complex] = []
        self._given: list[complex] = []
        self._first: complex | None = None

    def carry(self, motion: Pose) -> None:
        shift, turn = complex(*motion[:2]), cmath.rect(1.0, motion[2])
        self._own = [shift + turn * each for each in self._own]

    def add(self, pose: Pose, position: CheckedPosition, by_course: bool = False) -> Placement:
        """The robot was at `pose` in its own frame.

        `by_course` says that nothing else shows how it moves, so it is taken to head where it goes.
        """
        own = complex(*pose[:2]) + cmath.rect(1.0, pose[2]) * position.mount
        std = max(math.sqrt(position.covariance.trace() / 2), _LEAST_STD)
        if by_course and position.yaw_variance >= _LINEAR**2:
            self._first = position.place if self._first is None else self._first
            way = position.place - self._first
            variance = 2 * std**2 / (abs(way) ** 2 + 1e-12)
            position = position._replace(yaw=cmath.phase(way), yaw_variance=variance)
        if position.yaw_variance < _LINEAR**2:
            turn = position.yaw - pose[2]
            shift = position.place - cmath.rect(1.0, turn) * own
            noise = np.diag([std**2, std**2, position.yaw_variance])
            return Placement((shift.real, shift.imag, turn), noise, True)
        if len(self._own) > 1 and abs(self._own[-1] - self._own[-2]) < _SPACING * std:
            del self._own[-1], self._given[-1]
        self._own = [*self._own[-_MOST_PLACES:], own]
        self._given = [*self._given[-_MOST_PLACES:], position.place]
        if len(self._own) > 2 and not by_course:
            return self._fitted(std)
        shift = position.place - own
        return Placement(
            (shift.real, shift.imag, 0.0), np.diag([std**2, std**2, UNKNOWN_YAW_VARIANCE]), False
        )

    def _fitted(self, std: float) -> Placement:
        own, given = as_points(np.array(self._own)), as_points(np.array(self._given))
        motion, agree = fit_rigid_consensus(own, given, np.full(len(own), 2 * std))
        if agree.mean() < _AGREEING:  # they may be noisier than they say
            std = max(std, float(np.median(np.hypot(*(transform(motion, own) - given).T))))
            motion, agree = fit_rigid_consensus(own, given, np.full(len(own), 2 * std))
        # The errors last, so more places along the same way do not make the heading better.
        spread = 4 * float(own[agree].var(axis=0).sum()) if agree.any() else 0.0
        variance = min(std**2 / (spread + 1e-12), UNKNOWN_YAW_VARIANCE)
        is_settled = variance < _LINEAR**2 and agree.mean() >= _AGREEING and agree[-1]
        return Placement(motion, np.diag([std**2, std**2, variance]), bool(is_settled))
