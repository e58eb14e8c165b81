"""Finds what moves in a scan: segments that fill free space, or that have vacated their place.

Places are complex numbers, in the frame of the laser odometry.
"""

from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from ..maths.geometry import Array
from .claims import ON_MAP, claim, groups, is_part, walker_in
from .free_space import PastViews, View, evidence
from .mover import Footprint, Mover, Sighting
from .segments import Segments
from .surfaces import Patch, Surface

NOBODY = -1

_LATELY = 0.7  # s; in less, the slowest mover has not left its place
_LONGEST, _LONG = 25.0, 12  # m; and the straight points of a side that may slide along itself
_LEFT_WITHIN = 2.0, 0.8  # m from a vacated place: of a new segment, and of such a side
_CLOSE_BY = 0.25, 0.02  # m, and m for each metre of range
_ALONG = np.linspace(0.0, 1.0, 5)  # shares of a step
_MOST = 60


class Reported(NamedTuple):
    """A box that a detector has reported."""

    footprint: Footprint
    is_walker: bool


class MotionDetector:
    def __init__(self) -> None:
        self.movers: list[Mover] = []
        self.footprints: list[Footprint] = []
        """Of the confirmed ones, which the map has yet to be cleared of."""
        self._views, self._numbers = PastViews(), count(1)
        self._t, self._dt = -np.inf, 0.0

    def predict(self, t: float) -> None:
        self.movers = [each for each in self.movers if not each.has_ended(t)]
        self._dt, self._t = t - self._t, t
        for each in self.movers:
            each.predict(t)

    def owners(
        self, placed: Surface, labels: Array, is_background: Array, view: View | None = None
    ) -> Array:
        """For each point, the index of the mover that it is of, or `NOBODY`.

        Before the match there is no `view`, and only those that are likely to move have a claim.
        """
        owners, costs = np.full(len(labels), NOBODY), np.full(len(labels), np.inf)
        for index, mover in enumerate(self.movers if len(labels) else ()):
            if not (view or mover.is_moving):
                continue
            rows, cost = claim(mover, placed, labels, is_background, view)
            wins = cost < costs[rows]
            owners[rows[wins]], costs[rows[wins]] = index, cost[wins]
        return owners

    def update(
        self,
        view: View,
        segments: Segments,
        placed: Surface,
        local_map: Patch,
        reported: Sequence[Reported],
        speed: float | None,
    ) -> Array:
        """Returns a mask of the points that move.

        `speed` is the robot's. It is None where the pose is in doubt, so that all seems to move.
        """
        segments = segments.apart_from_walls(local_map.distances(placed))
        points, labels, past = placed.points, segments.labels, self._views.before(view.t)
        own = [each for each in past if each.lidar == view.lidar]
        view.unrest = parallax = max((view.parallax(each) for each in own), default=1.0)
        old = evidence([each for each in past if each.t < view.t - _LATELY], points, parallax)
        new = evidence([each for each in past if each.t >= view.t - _LATELY], points, parallax)
        is_still, free = (old.ended > 1) & (old.ended > old.free), old.free + new.free
        is_mapped = local_map.covers(points, ON_MAP) & ((free <= old.ended) | (parallax == 1))
        is_background = is_still | is_mapped
        is_filled = (free >= min(2, len(past) or 1)) & (free > old.ended) & ~is_background

        def sighting(rows: Array) -> Sighting:
            arrays = points, placed.normals, labels, segments.is_cut, is_filled, is_still
            reach = _CLOSE_BY[0] + _CLOSE_BY[1] * abs(points[rows[0]] - view.sensor)
            clutter = parallax * float(local_map.covers(points[rows], reach).mean())
            return Sighting._make([*(each[rows] for each in arrays), clutter])

        owners = self.owners(placed, labels, is_background, view)
        for index, mover in enumerate(self.movers):
            if len(rows := np.flatnonzero(owners == index)):
                was_confirmed = mover.is_confirmed
                mover.update(view, sighting(rows), speed is not None)
                if mover.is_confirmed and not was_confirmed:
                    self.footprints += mover.footprints()
            elif evidence([view], mover.outline).free.any():
                mover.note_missed(self._dt)
        if speed is not None and past and len(points):
            is_suspect = _suspects(view, past, segments, points, is_filled, is_background)
            is_suspect &= (np.bincount(labels, owners != NOBODY) == 0)[labels]
            for rows in groups(points, labels, is_suspect)[: _MOST - len(self.movers)]:
                owners[rows] = len(self.movers)
                self.movers.append(Mover(next(self._numbers), view, sighting(rows), speed))
        for each in reported:
            if each.is_walker and len(rows := walker_in(each.footprint, points, labels)):
                self._confirm_walker(view, sighting(rows), owners, rows)

        is_moving = np.array([each.is_moving for each in self.movers] + [False])[owners]
        self._end_movers(view, local_map)
        view.points = points[~is_moving & (np.bincount(labels, segments.returns) > 1)[labels]]
        view.leave_out(points[is_moving])
        self._views.add(view)
        return is_moving

    def _confirm_walker(self, view: View, sighting: Sighting, owners: Array, rows: Array) -> None:
        """A detector has reported a person here, who need not move to be left out of the map."""
        if (index := int(owners[rows].max())) == NOBODY:
            owners[rows] = index = len(self.movers)
            self.movers.append(Mover(next(self._numbers), view, sighting, 0.0))
        mover = self.movers[index]
        if not mover.is_confirmed:
            self.footprints += mover.footprints()
        mover.confirm(view.t)

    def _end_movers(self, view: View, local_map: Patch) -> None:
        """Those that have coasted into a wall, outgrown any vehicle, or are part of another."""
        kept: list[Mover] = []
        for each in sorted(self.movers, key=lambda each: (not each.is_confirmed, each.number)):
            step = each.velocity * self._dt
            is_walled = each.seen < view.t and bool(
                local_map.covers(each.centre - step * _ALONG, max(0.1, abs(step) / 8)).any()
            )
            is_second = each.seen == view.t and any(is_part(each, other) for other in kept)
            if not (is_walled or is_second or 2 * abs(each.box.half) > _LONGEST):
                kept.append(each)
        self.movers = kept


def _suspects(
    view: View,
    past: list[View],
    segments: Segments,
    points: Array,
    is_filled: Array,
    is_background: Array,
) -> Array:
    """A mask of the points of the segments that may have moved."""
    labels = segments.labels
    sizes = np.bincount(labels, segments.returns)
    is_new = np.bincount(labels, is_background * segments.returns) < 0.5 * sizes
    counts = np.bincount(labels, is_filled * segments.returns)
    earlier = np.concatenate([each.points for each in past[1:6:2] or past])
    if len(left := earlier[evidence([view], earlier, view.unrest).free > 0]):
        # What recedes never enters free space: its new place was hidden, or it slides along itself.
        gaps = abs(left[:: len(left) // 50 + 1, None] - points)
        gaps[:, ~is_new[labels]] *= _LEFT_WITHIN[0] / _LEFT_WITHIN[1]
        nearest = gaps.argmin(axis=1)[gaps.min(axis=1) < _LEFT_WITHIN[0]]
        counts += np.bincount(labels[nearest], minlength=len(counts))
    is_long = np.bincount(labels, segments.surface.normals != 0) > _LONG
    return (
        (counts >= np.where(is_new, 2, 2 + round(2 * view.unrest)))
        & (sizes > 1)
        & (is_new | is_long)
    )[labels]
