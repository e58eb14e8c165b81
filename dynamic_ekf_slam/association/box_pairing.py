"""Pairs nameless boxes with objects, by place, size, heading and class."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..maths.geometry import Array
from ..step_input import CheckedBox
from .pairing import density

_SIZE_SPREAD = 0.25  # of the logarithm of a box's diagonal, from scan to scan
_UNLIKE = 0.03  # the odds that remain of a pairing whose size, heading or class is all wrong
_HEADING_SPREAD = 0.35  # rad, modulo a right angle
_ALIKE = 2.0  # the odds that each of them adds when it fits
_JUMP_SHARE, _JUMP = 0.05, 0.3  # now and then a box jumps by so much of its diagonal
_STILL = 0.1  # m that a standing thing seems to move
_LEAST_SHIFT = 0.05  # of a box's diagonal: its centre moves as other sides come into view


@dataclass
class Outline:
    """What an object's box should look like. The yaw is relative to the ego, or NaN."""

    size: tuple[float, float, float]
    yaw: float
    class_id: str
    is_fresh: bool


def pair_boxes(
    boxes: Sequence[CheckedBox],
    residuals: Array,
    spreads: Array,
    outlines: Sequence[Outline],
    clutter: float,
) -> dict[int, int]:
    """The likeliest assignment, from complex residuals (n, m) with covariances (n, m, 2, 2)."""
    sizes = np.array([np.hypot(*box.size[:2]) for box in boxes])[:, None]
    known = np.array([np.hypot(*each.size[:2]) for each in outlines])
    size = known[:, None, None] ** 2 * np.eye(2)
    odds = density(residuals, spreads + _LEAST_SHIFT**2 * size)
    odds += _JUMP_SHARE * density(residuals, spreads + _JUMP**2 * size)
    # Of what has been seen once, much stands still, whatever speed the rest may have.
    fresh = np.array([each.is_fresh for each in outlines])
    odds += (
        0.5 * fresh * (density(residuals, (_JUMP / 2) ** 2 * size + _STILL**2 * np.eye(2)) - odds)
    )
    odds /= clutter
    odds *= _likeness(np.log((sizes + 0.1) / (known + 0.1)) / _SIZE_SPREAD)
    yaws = np.array([box.pose[2] if box.oriented else np.nan for box in boxes])[:, None]
    turns = (yaws - [each.yaw for each in outlines] + np.pi / 4) % (np.pi / 2) - np.pi / 4
    odds *= np.nan_to_num(_likeness(turns / _HEADING_SPREAD), nan=1.0)
    classes = np.array([box.class_id for box in boxes])[:, None]
    others = np.array([each.class_id for each in outlines])
    odds[(classes != others) & (classes != "") & (others != "")] *= _UNLIKE
    gains = np.log(np.maximum(odds, 1.0))
    rows, columns = linear_sum_assignment(gains, maximize=True)
    return {r: c for r, c in zip(rows.tolist(), columns.tolist(), strict=True) if gains[r, c] > 0}


def _likeness(deviations: Array) -> Array:
    return _UNLIKE + _ALIKE * np.exp(-0.5 * deviations**2)
