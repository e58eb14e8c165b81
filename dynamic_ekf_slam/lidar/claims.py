"""Which of a scan's points are of a mover. Places are complex, and `labels` number the segments."""

import math

import numpy as np

from ..maths.geometry import Array
from .free_space import View, evidence
from .mover import SMALL, Footprint, Mover
from .surfaces import Surface

ON_MAP = 0.08
"""m from a point of the local map."""

_GATE, _WIDEST_GATE = (0.45, 0.25), (0.9, 2.5)  # m about a small thing's centre, and a box; at most
_ON_OUTLINE = 0.15  # m
_BETWEEN = np.linspace(0.1, 0.7, 5)  # shares of the way from one segment to another
_STRIDE = 0.7  # m between the legs of one person
_UNPROVEN = 0.25, 0.55  # m that count against a small mover that is not confirmed, and a larger one


def claim(
    mover: Mover, placed: Surface, labels: Array, is_background: Array, view: View | None
) -> tuple[Array, Array]:
    """The rows of the points that may be its own, and how far off each one's segment is."""
    box, rigid, stds = mover.box, mover.is_rigid, mover.stds
    offsets = box.offsets(placed.points)
    x = np.maximum(abs(offsets.real) - box.half.real, 0.0)
    y = np.maximum(abs(offsets.imag) - box.half.imag, 0.0)
    along = min(_GATE[rigid] + 2 * stds.real, _WIDEST_GATE[rigid])
    across = min(_GATE[rigid] + 2 * stds.imag, _WIDEST_GATE[rigid])
    rows = np.flatnonzero(np.hypot(x / along, y / across) < 1)
    if (old := rows[is_background[rows]]).size:
        # The background is not its own, unless that is where it has paused, or slides along itself.
        gaps = abs(placed.points[old, None] - mover.outline).min(axis=1)
        rows = np.union1d(rows[~is_background[rows]], old[gaps < _ON_OUTLINE])
    if not len(rows):
        return rows, np.empty(0)
    sizes = np.bincount(labels)
    counts, gaps = np.bincount(labels[rows], minlength=len(sizes)), np.hypot(x[rows], y[rows])
    costs = np.bincount(labels[rows], gaps, len(sizes)) / np.maximum(counts, 1)
    if not rigid:
        is_whole = counts > 0.5 * sizes
        if is_whole.any():
            rows = np.flatnonzero(is_whole[labels])
        elif not mover.is_confirmed:  # else its legs may have merged with a wall
            rows = rows[:0]
        rows = _nearest_legs(placed.points, labels, rows, mover.centre) if len(rows) else rows
    else:
        # Within a wide gate only one segment counts, which may have come into view further.
        is_own = (costs < _GATE[True]) & (counts > 0.3 * sizes)
        is_own[main := (counts / (0.3 + costs)).argmax()] = True
        if view and np.count_nonzero(is_own) > 1:
            own = rows[is_own[labels[rows]]]
            is_own[is_own] = _is_solid(placed.points[own], labels[own], int(main), view)
        is_whole = is_own & (counts + np.bincount(labels, ~is_background) > 0.8 * sizes)
        # A side that is seen at a slant may be linked to the wall behind it.
        is_side = is_whole[labels] & ~is_background & (np.minimum(x, y) < _GATE[True])
        rows = np.union1d(rows[is_own[labels[rows]]], np.flatnonzero(is_side))
        rows = rows if counts[main] > 1 else rows[:0]
    return rows, costs[labels[rows]] + _UNPROVEN[rigid] * (not mover.is_confirmed)


def groups(points: Array, labels: Array, is_suspect: Array) -> list[Array]:
    """The rows of each suspect thing, the largest first. Small segments within a stride are one."""
    if not len(rows := np.flatnonzero(is_suspect)):
        return []
    centres, index = _centres(points[rows], labels[rows])
    is_small = np.bincount(index, abs(points[rows] - centres[index]) > SMALL / 2) == 0
    found, is_left = [], np.ones(len(centres), dtype=bool)
    for first in np.argsort(-np.bincount(index), kind="stable").tolist():
        if is_left[first]:
            is_own = (
                is_left & is_small & is_small[first] & (abs(centres - centres[first]) < _STRIDE)
            )
            is_own[first] = True
            found.append(rows[is_own[index]])
            is_left &= ~is_own
    return found


def walker_in(footprint: Footprint, points: Array, labels: Array) -> Array:
    """The rows of the small segments in it that lie nearest to its centre."""
    is_outside = ~footprint.holds(points)
    if not len(rows := np.flatnonzero((np.bincount(labels, is_outside) == 0)[labels])):
        return rows
    rows = _nearest_legs(points, labels, rows, footprint.centre)
    size = math.hypot(np.ptp(points[rows].real), np.ptp(points[rows].imag))
    return rows if size < SMALL + _ON_OUTLINE else rows[:0]


def is_part(mover: Mover, other: Mover) -> bool:
    """Whether it lies in the other, and moves with it or has yet to prove itself."""
    own, box = mover.box, other.box
    if abs(own.centre - box.centre) > abs(own.half) + abs(box.half) + _STRIDE:
        return False
    reach, turn = box.half + (1 + 1j) * _STRIDE / 2, own.axis * box.axis.conjugate()
    if other.is_rigid:
        cos, sin, x, y = abs(turn.real), abs(turn.imag), own.half.real, own.half.imag
        reach += complex(cos * x + sin * y, sin * x + cos * y)
    is_alike = abs(mover.velocity - other.velocity) < 0.7 or not mover.is_confirmed
    is_inside = box._replace(half=reach).holds(np.array(own.centre))
    return bool(is_alike and is_inside and (other.is_confirmed or not other.is_rigid))


def _is_solid(points: Array, labels: Array, main: int, view: View) -> Array:
    """For each segment, whether no beam has passed between it and the main one."""
    centres, _ = _centres(points, labels)
    chords = centres[:, None] + _BETWEEN * (points[labels == main].mean() - centres[:, None])
    passed: Array = evidence([view], chords.ravel()).passed.reshape(chords.shape).sum(axis=1)
    return np.equal(passed, 0)


def _centres(points: Array, labels: Array) -> tuple[Array, Array]:
    """Of the segments, and each point's index among those."""
    _, index, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    return (np.bincount(index, points.real) + 1j * np.bincount(index, points.imag)) / sizes, index


def _nearest_legs(points: Array, labels: Array, rows: Array, centre: complex) -> Array:
    """Of the rows, those of the nearest segment and of any within a stride of that."""
    if (labels[rows] == labels[rows[0]]).all():
        return rows
    centres, index = _centres(points[rows], labels[rows])
    nearest = centres[abs(centres - centre).argmin()]
    return rows[(abs(centres - nearest) < _STRIDE)[index]]
