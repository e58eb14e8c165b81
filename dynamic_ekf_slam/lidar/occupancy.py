"""The occupancy grid of a map's key scans, by a log-odds filter with bounds (as in OctoMap).

The scans are drawn in the order in which they were taken, so the newest decide about a door.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..data import OccupancyGrid
from ..maps.key_scans import KeyScan
from ..maps.tree import Map
from ..maths.geometry import Array, Pose, as_points, compose, wrap
from .surfaces import carried

_HIT, _MISS, _LOWEST, _HIGHEST, _OCCUPIED = 3, 1, -3, 8, 3  # log-odds, in units of a miss
_SHORT, _SLANT = 1.5, 0.08  # cells from a wall at which a beam stops clearing; and the least sine
_LEVER = 5.0  # m at which a scan's turn counts as a shift
_MARGIN = 2.0  # m by which the grid grows at a time
_MOST_CELLS = 10**8
_STALE = 0.3  # of the scans drawn may have been replaced since


class GridRenderer:
    """Draws only the new scans, for as long as the old ones lie where they were drawn."""

    def __init__(self, resolution: float) -> None:
        self._wanted = resolution
        self._clear(resolution)

    def _clear(self, resolution: float) -> None:
        self._resolution, self._corner = resolution, np.zeros(2, dtype=int)
        self._odds, self._is_seen = np.zeros((0, 0), np.int8), np.zeros((0, 0), bool)
        self._drawn: dict[int, Pose] = {}

    def steps(self, snapshot: Map) -> Iterator[None]:
        """Bring the grid up to date, with a pause after each scan."""
        scans = {
            scan.number: (scan, compose(origin, scan.pose))
            for number, origin in snapshot.submap_poses().items()
            for scan in snapshot.submaps.get(number, ())
            if len(scan.points)
        }
        kept = self._drawn.keys() & scans.keys()
        shift = max((_gap(self._drawn[number], scans[number][1]) for number in kept), default=0.0)
        if shift > self._resolution or len(kept) < (1 - _STALE) * len(self._drawn):
            self._clear(self._wanted)
        while not self._make_room([scans[n] for n in scans.keys() - self._drawn.keys()]):
            self._clear(2 * self._resolution)
        for number in sorted(scans.keys() - self._drawn.keys()):
            self._draw(*scans[number])
            self._drawn[number] = scans[number][1]
            yield

    def grid(self) -> OccupancyGrid:
        cells = np.where(self._is_seen & (self._odds <= 0), np.int8(0), np.int8(-1))
        cells[self._odds >= _OCCUPIED] = 100
        x, y = (self._resolution * self._corner).tolist()
        return OccupancyGrid(cells, (x, y), self._resolution)

    def _make_room(self, scans: list[tuple[KeyScan, Pose]]) -> bool:
        if not scans:
            return True
        points = as_points(
            np.concatenate([carried(p, np.append(s.points, s.sensor)) for s, p in scans])
        )
        low, high = (
            np.floor(each / self._resolution).astype(int) for each in (points.min(0), points.max(0))
        )
        margin, corner = round(_MARGIN / self._resolution), self._corner
        if not self._odds.size:
            corner = low - 1
        end = corner + self._odds.shape[::-1]
        before = np.where(low <= corner, corner - low + margin, 0)
        after = np.where(high >= end - 1, high - end + 2 + margin * bool(self._odds.size), 0)
        if math.prod((end - corner + before + after).tolist()) > _MOST_CELLS:
            return False
        if before.any() or after.any():
            widths = np.array([before, after]).T[::-1]
            self._odds, self._is_seen = np.pad(self._odds, widths), np.pad(self._is_seen, widths)
        self._corner = corner - before
        return True

    def _draw(self, scan: KeyScan, pose: Pose) -> None:
        corner, odds = complex(*self._corner), self._odds.reshape(-1)
        sensor, ends = (
            carried(pose, np.asarray(each, complex)) / self._resolution - corner
            for each in (scan.sensor, scan.points)
        )
        ranges = abs(ends - sensor) + 1e-9
        # A beam that meets a wall at a slant runs through the wall's cells before it ends.
        sides = np.exp(1j * np.angle(np.diff(ends, prepend=ends[0], append=ends[-1])))
        sines = abs((np.array([sides[:-1], sides[1:]]) * ((ends - sensor) / ranges).conj()).imag)
        counts = np.maximum(ranges - _SHORT / np.maximum(sines.max(axis=0), _SLANT), 0).astype(int)
        along = np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts)
        free, hits = (
            self._index(sensor + ((ends - sensor) / ranges).repeat(counts) * along),
            self._index(ends),
        )
        raised = np.minimum(odds[hits] + _HIT, _HIGHEST)
        odds[free] = np.maximum(odds[free] - _MISS, _LOWEST)
        odds[hits], self._is_seen.reshape(-1)[free] = raised, True

    def _index(self, places: Array) -> Array:
        return places.imag.astype(np.intp) * self._odds.shape[1] + places.real.astype(np.intp)


def _gap(one: Pose, other: Pose) -> float:
    return math.dist(one[:2], other[:2]) + _LEVER * abs(wrap(one[2] - other[2]))


def grid_of(snapshot: Map, resolution: float) -> OccupancyGrid | None:
    """None for a map that was made without a laser."""
    if not snapshot.submaps:
        return None
    renderer = GridRenderer(resolution)
    for _ in renderer.steps(snapshot):
        pass
    return renderer.grid()
