"""The occupancy grid of a map's key scans, by a log-odds filter with bounds (as in OctoMap).

The scans are drawn in the order in which they were taken, so the newest decide about a door.
A map that began as a grid is drawn over that, and keeps its cells.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..data import OccupancyGrid
from ..kernels import rasters
from ..maps.key_scans import KeyScan
from ..maps.tree import Map
from ..maths.geometry import Array, Pose, as_points, compose, wrap
from .surfaces import carried

OCCUPIED_FROM, FREE_UP_TO = 65, 25
"""Per cent, for a cell that is neither 0 nor 100. They are the defaults of Nav2's map saver."""

_HIT, _MISS, _LOWEST, _HIGHEST, _OCCUPIED = 3, 1, -3, 8, 3  # log-odds, in units of a miss
_SHORT, _SLANT = 1.5, 0.08  # cells from a wall at which a beam stops clearing; and the least sine
_LEVER = 5.0  # m at which a scan's turn counts as a shift
_MARGIN = 2.0  # m by which the grid grows at a time
_MOST_CELLS = 10**8
_STALE = 0.3  # of the scans drawn may have been replaced since


class _Placed(NamedTuple):
    scan: KeyScan
    pose: Pose
    bounds: Array  # (2, 2): its lowest and its highest x and y

    @staticmethod
    def of(scan: KeyScan, pose: Pose) -> "_Placed":
        places = np.concatenate([scan.points, scan.free, [scan.sensor]])
        return _Placed(scan, pose, _bounds(carried(pose, places)))


class GridRenderer:
    """Draws only what has changed, for as long as the old scans lie where they were drawn."""

    def __init__(self, resolution: float) -> None:
        self._wanted = resolution
        self._base: OccupancyGrid | None = None
        self._clear()

    def _clear(self, coarseness: int = 1) -> None:
        """With cells that are so many times as wide as they should be."""
        base = self._base or OccupancyGrid(np.zeros((0, 0), np.int8), (0.0, 0.0), self._wanted)
        self._coarseness, self._resolution = coarseness, coarseness * base.resolution
        self._zero, self._corner = complex(*base.origin), np.zeros(2, dtype=int)
        self._under = base.cells  # it shows where no beam has been
        for axis, size in enumerate(base.cells.shape) if coarseness > 1 and self._base else ():
            self._under = np.maximum.reduceat(self._under, np.arange(0, size, coarseness), axis)
        self._odds, self._stamps = _odds_of(self._under), np.zeros(self._under.shape, np.uint8)
        self._drawn: dict[int, _Placed] = {}

    def steps(self, snapshot: Map) -> Iterator[None]:
        """Bring the grid up to date, with a pause after each scan."""
        if snapshot.base is not self._base:
            self._base = snapshot.base
            self._clear()
        shifted = -self._zero.real, -self._zero.imag, 0.0
        scans = {
            scan.number: (scan, compose(compose(shifted, origin), scan.pose))
            for number, origin in snapshot.submap_poses().items()
            for scan in snapshot.submaps.get(number, ())
            if scan.weight
        }
        kept = self._drawn.keys() & scans.keys()
        shift = max((_gap(self._drawn[n].pose, scans[n][1]) for n in kept), default=0.0)
        if shift > self._resolution or len(kept) < (1 - _STALE) * len(self._drawn):
            self._clear()
        yield from self._mend(scans)
        while True:
            new = [_Placed.of(*scans[n]) for n in sorted(scans.keys() - self._drawn.keys())]
            if self._make_room(new):
                break
            self._clear(2 * self._coarseness)
        for each in new:
            self._draw(each, np.zeros(2, dtype=int), np.array(self._odds.shape[::-1]))
            self._drawn[each.scan.number] = each
            yield

    def grid(self) -> OccupancyGrid:
        cells = np.where(self._odds <= 0, np.int8(0), np.int8(-1))
        cells[self._odds >= _OCCUPIED] = 100
        np.copyto(cells, self._under, where=self._stamps == 0)
        origin = self._zero + self._resolution * complex(*self._corner)
        return OccupancyGrid(cells, (origin.real, origin.imag), self._resolution)

    def _mend(self, scans: dict[int, tuple[KeyScan, Pose]]) -> Iterator[None]:
        """Draw the part again in which returns have been erased."""
        erased = []
        for number, old in self._drawn.items():
            if number in scans and (scan := scans[number][0]) is not old.scan:
                erased.append(carried(old.pose, scan.free[len(old.scan.free) :].astype(complex)))
                self._drawn[number] = old._replace(scan=scan)
        if not sum(map(len, erased)):
            return
        bounds = _bounds(np.concatenate(erased))
        low, high = np.floor(bounds / self._resolution).astype(int) - self._corner + [[-1], [2]]
        part = slice(max(low[1], 0), high[1]), slice(max(low[0], 0), high[0])
        self._odds[part], self._stamps[part] = _odds_of(self._under[part]), 0
        for number, each in self._drawn.items():
            if (
                number in scans
                and (each.bounds[0] < bounds[1] + 1).all()
                and (each.bounds[1] > bounds[0] - 1).all()
            ):
                self._draw(each, np.maximum(low, 0), high)
                yield

    def _make_room(self, scans: list[_Placed]) -> bool:
        if not scans:
            return True
        corners = np.floor(np.concatenate([each.bounds for each in scans]) / self._resolution)
        low, high = corners.min(axis=0).astype(int), corners.max(axis=0).astype(int)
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
            self._odds, self._stamps = np.pad(self._odds, widths), np.pad(self._stamps, widths)
            self._under = np.pad(self._under, widths, constant_values=-1)
        self._corner = corner - before
        return True

    def _draw(self, placed: _Placed, low: Array, high: Array) -> None:
        """Between these columns and rows."""
        scan, corner = placed.scan, complex(*(self._corner + low))
        part = slice(low[1], high[1]), slice(low[0], high[0])
        cells = self._odds[part], self._stamps[part], scan.number % 255 + 1
        sensor, hits, free = (
            carried(placed.pose, np.asarray(each, complex)) / self._resolution - corner
            for each in (scan.sensor, scan.points, scan.free)
        )
        rasters.mark(*cells, hits, scan.weight * _HIT, _HIGHEST)
        # A beam that meets a wall at a slant runs through the wall's cells before it ends.
        sides = np.exp(1j * np.angle(np.diff(hits, prepend=hits[:1], append=hits[-1:])))
        beams = np.append(hits, free) - sensor
        ranges = abs(beams) + 1e-9
        rays, sines = beams / ranges, np.ones(len(beams))
        if count := len(hits):
            sines[:count] = abs((np.array([sides[:-1], sides[1:]]) / rays[:count]).imag).max(axis=0)
        ends = sensor + rays * np.maximum(ranges - _SHORT / np.maximum(sines, _SLANT), 0)
        rasters.clear(*cells, complex(sensor), ends, scan.weight * _MISS, _LOWEST)


def _odds_of(cells: Array) -> Array:
    """A wall is only just believed, since nothing but the few scans that are kept can clear it."""
    odds = np.zeros(cells.shape, np.int8)
    odds[(cells >= 0) & (cells <= FREE_UP_TO)] = _LOWEST
    odds[cells >= OCCUPIED_FROM] = _OCCUPIED + _MISS
    return odds


def _bounds(places: Array) -> Array:
    points = as_points(places.astype(complex))
    return np.array([points.min(axis=0), points.max(axis=0)])


def _gap(one: Pose, other: Pose) -> float:
    return math.dist(one[:2], other[:2]) + _LEVER * abs(wrap(one[2] - other[2]))


def grid_of(snapshot: Map, resolution: float) -> OccupancyGrid | None:
    """None for a map without a laser. One that began as a grid keeps its resolution."""
    if not snapshot.submaps:
        return None
    renderer = GridRenderer(resolution)
    for _ in renderer.steps(snapshot):
        pass
    return renderer.grid()
