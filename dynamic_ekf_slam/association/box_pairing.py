"""Pairs unlabelled boxes with objects, by place and by outline."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..maths.geometry import Array
from .outline import Outline, likeness, on_course
from .pairing import density

_JUMP_SHARE, _JUMP = 0.05, 0.3  # now and then a box jumps by so much of its diagonal
_STILL = 0.1  # m that a standing thing seems to move
_STANDING = 0.5  # the share of new things that stand, whatever speed the rest may have
_LEAST_SHIFT = 0.05  # of a box's diagonal: its centre moves as other sides come into view


class Boxed(NamedTuple):
    """An object that a box may be of."""

    outline: Outline
    is_fresh: bool  # seen once, so that its velocity is unknown
    chance: float  # that it is real


def pair_boxes(
    seen: Sequence[Outline],
    objects: Sequence[Boxed],
    residuals: Array,
    spreads: Array,
    clutter: float,
) -> dict[int, int]:
    """The likeliest assignment, from complex residuals (n, m) with covariances (n, m, 2, 2)."""
    outlines, fresh, chances = zip(*objects, strict=True)
    size = np.array([each.diagonal for each in outlines])[:, None, None] ** 2 * np.eye(2)
    odds = density(residuals, spreads + _LEAST_SHIFT**2 * size)
    odds += _JUMP_SHARE * density(residuals, spreads + _JUMP**2 * size)
    if any(fresh):
        standing = density(residuals, (_JUMP / 2) ** 2 * size + _STILL**2 * np.eye(2))
        moving = odds * on_course(residuals, outlines)
        odds = np.where(fresh, _STANDING * standing + (1 - _STANDING) * moving, odds)
    odds *= likeness(seen, outlines) * chances / clutter
    gains = np.log(np.maximum(odds, 1.0))
    rows, columns = linear_sum_assignment(gains, maximize=True)
    return {r: c for r, c in zip(rows.tolist(), columns.tolist(), strict=True) if gains[r, c] > 0}
