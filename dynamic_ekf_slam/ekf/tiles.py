"""Lays out the parts of a map that the robot keeps coming back to.

A tree that follows the robot's path must cut every loop, so where loops are everywhere neighbours
end up far apart in it. Such landmarks are grouped into square tiles instead. One landmark of each,
its hub, stays live, and a tile is stored given the hubs around it: one step from the root. This is
the multi-resolution approximation of Katzfuss, with two levels.
"""

import math
from collections import Counter
from collections.abc import Container, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from ..maps.tree import Key

_RESTORES = 4  # of a landmark, after which it is tiled; a few loops are cheaper to walk
_TILE_LANDMARKS = 20  # or a view's; smaller tiles are hardly more accurate, and need more hubs
_CENTRAL = 0.3  # of a tile's side from its middle, along each axis: where a hub may lie
_HUBS_AROUND = 9  # a tile's own and its neighbours'
_FEWEST_HUBS, _NEAR = 3, 2.5  # within so many sides, to hold a tile's place and its turn
_LIVE_HUBS = 150  # the nearest; the rest are stored like any landmark
_NEIGHBOURS = 4  # landmarks whose distance shows the density

_Square = tuple[int, int]


class Tile(NamedTuple):
    landmarks: list[Key]
    hubs: list[Key]


class Tiles:
    def __init__(self) -> None:
        self._restores: Counter[Key] = Counter()
        self._hubs: dict[_Square, Key] = {}
        self._side = 0.0

    def restored(self, names: Iterable[str]) -> None:
        self._restores.update(names)

    def forget(self, names: list[str]) -> None:
        for name in names:
            if self._restores.pop(name, 0) >= _RESTORES:
                self._hubs = {square: hub for square, hub in self._hubs.items() if hub != name}

    def arrange(
        self, places: Mapping[Key, complex], view: Container[Key], ego: complex, most_seen: int
    ) -> tuple[set[Key], list[Tile]]:
        """Of the live landmarks at these places: those to keep, and the tiles that can go."""
        tiled = [name for name in places if self._restores[name] >= _RESTORES]
        if not tiled or len(places) <= _NEIGHBOURS:
            return set(), []
        self._side = self._side or _side(places.values(), max(_TILE_LANDMARKS, most_seen))
        squares: dict[_Square, list[Key]] = {}
        for name in tiled:
            place = places[name] / self._side
            squares.setdefault((round(place.real), round(place.imag)), []).append(name)
        for square in squares.keys() - self._hubs.keys():
            self._choose_hub(square, {name: places[name] for name in squares[square]})

        hubs = [hub for hub in self._hubs.values() if hub in places]
        hub_places = np.array([places[hub] for hub in hubs], dtype=complex)
        kept = {hubs[i] for i in np.argsort(abs(hub_places - ego))[:_LIVE_HUBS]}
        tiles, are_hubs = [], set(hubs)
        for square, names in squares.items():
            if not (members := [name for name in names if name not in are_hubs]):
                continue
            if any(name in view for name in members):
                kept.update(members)
                continue
            gaps = abs(hub_places / self._side - complex(*square))
            if np.count_nonzero(gaps < _NEAR) >= _FEWEST_HUBS:
                tiles.append(Tile(members, [hubs[i] for i in np.argsort(gaps)[:_HUBS_AROUND]]))
        return kept, tiles

    def _choose_hub(self, square: _Square, places: Mapping[Key, complex]) -> None:
        def off_centre(name: Key) -> float:
            offset = places[name] / self._side - complex(*square)
            return max(abs(offset.real), abs(offset.imag))

        best = min(places, key=off_centre)
        if off_centre(best) < _CENTRAL and best not in self._hubs.values():
            self._hubs[square] = best


def _side(places: Iterable[complex], count: int) -> float:
    """Of a square that holds about so many landmarks, where they lie as densely as these."""
    points = np.fromiter(places, complex)
    radius = np.median(np.sort(abs(points[:, None] - points), axis=1)[:, _NEIGHBOURS])
    return float(radius) * math.sqrt(math.pi * count / (_NEIGHBOURS + 1)) + 1e-9
