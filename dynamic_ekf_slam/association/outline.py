"""What a box looks like, and how far that speaks for two boxes being of one thing."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..maths.geometry import Array

_SIZE_SPREAD = 0.25  # of the logarithm of a box's diagonal, from scan to scan
_UNLIKE = 0.03  # the odds that remain of a pairing whose size, heading or class is all wrong
_HEADING_SPREAD = 0.35  # rad, modulo a right angle
_COURSE_SPREAD = 0.15  # rad between a vehicle's long side and the way that it goes
_SIDEWAYS = 0.01  # the share of vehicles that seem to go another way
_WOBBLE = 0.1  # of a box's diagonal: how far it seems to move in any direction


class Outline(NamedTuple):
    """The yaw is in the world, or NaN."""

    size: tuple[float, float, float]
    yaw: float
    class_id: str
    is_vehicle: bool

    @property
    def diagonal(self) -> float:
        return math.hypot(self.size[0], self.size[1])

    @property
    def course(self) -> float:
        """The line along which it can move, or NaN if it can move any way."""
        length, width, _ = self.size
        return self.yaw + (length < width) * math.pi / 2 if self.is_vehicle else math.nan


def likeness(seen: Sequence[Outline], known: Sequence[Outline]) -> Array:
    """Factors (n, m) on the odds of each pairing. A fit adds nothing: new things look alike too."""
    sizes = np.log([[each.diagonal + 0.1] for each in seen])
    odds = _fit((sizes - np.log([each.diagonal + 0.1 for each in known])) / _SIZE_SPREAD)
    turns = np.array([[each.yaw] for each in seen]) - [each.yaw for each in known]
    odds *= np.nan_to_num(_fit(_folded(turns, math.pi / 2) / _HEADING_SPREAD), nan=1.0)
    classes = np.array([[each.class_id] for each in seen])
    others = np.array([each.class_id for each in known])
    odds[(classes != others) & (classes != "") & (others != "")] *= _UNLIKE
    return odds


def on_course(moves: Array, known: Sequence[Outline]) -> Array:
    """The same for the direction of complex moves (n, m) of things of unknown velocity.

    Without them, two parked cars seen one after the other pass for one that races sideways.
    """
    wobbles = _WOBBLE * np.array([each.diagonal for each in known])
    spreads = np.hypot(_COURSE_SPREAD, wobbles / (abs(moves) + 1e-9))
    off = _folded(np.angle(moves) - [each.course for each in known], math.pi) / spreads
    return np.nan_to_num(_SIDEWAYS + np.exp(-0.5 * off**2), nan=1.0)


def _folded(angles: Array, period: float) -> Array:
    return (angles + period / 2) % period - period / 2


def _fit(deviations: Array) -> Array:
    return _UNLIKE + np.exp(-0.5 * deviations**2)
