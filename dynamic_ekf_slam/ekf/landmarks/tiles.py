"""Lays out the parts of a map that the robot keeps coming back to.

A tree that follows the robot's path must cut every loop, so where loops are everywhere neighbours
end up far apart in it. Such landmarks are grouped into square tiles instead. One landmark of each,
its hub, stays live, and a tile is stored given the hubs around it: one step from the root. This is
the multi-resolution approximation of Katzfuss, with two levels.
"""

import math
from collections import Counter
from collections.abc import Container, Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ...maps.tree import Key

_RESTORES = 8  # of a landmark, after which it is tiled; a few loops are cheaper to walk
_LANDMARKS = 16  # in a tile, or a view's; with many more, one hub says too little of them
_CROWDED, _NARROWEST = 2.5, 0.01  # times that, beyond which a square is quartered, down to this (m)
_NEIGHBOURS = 6  # landmarks whose distance shows the density
_BETTER = 0.15  # sides nearer to a tile's middle, for which a landmark replaces its hub
_HUBS_AROUND = 9  # a tile's own and its neighbours'
_FEWEST_HUBS, _NEAR = 3, 2.5  # within so many sides, to hold a tile's place and its turn
_LIVE_HUBS = 160  # the nearest; the rest are stored like any landmark


class Tile(NamedTuple):
    landmarks: list[Key]
    hubs: list[Key]


class _Hub(NamedTuple):
    name: Key
    off_centre: float  # in sides


class _Square(NamedTuple):
    side: float
    column: int
    row: int

    @staticmethod
    def around(place: complex, side: float) -> "_Square":
        return _Square(side, math.floor(place.real / side), math.floor(place.imag / side))

    @property
    def centre(self) -> complex:
        return self.side * complex(self.column + 0.5, self.row + 0.5)


class Tiles:
    def __init__(self) -> None:
        self._restores: Counter[Key] = Counter()
        self._hubs: dict[_Square, _Hub] = {}
        self._side = 0.0
        self._quartered: set[_Square] = set()

    def copy(self) -> "Tiles":
        twin = Tiles()
        twin._restores, twin._hubs = self._restores.copy(), self._hubs.copy()
        twin._side, twin._quartered = self._side, self._quartered.copy()
        return twin

    @property
    def hubs(self) -> set[Key]:
        return {hub.name for hub in self._hubs.values()}

    def restored(self, names: Iterable[str]) -> None:
        self._restores.update(names)

    def forget(self, names: Iterable[Key]) -> None:
        """These are tiled no more, and are no hubs."""
        if gone := {name for name in names if self._restores.pop(name, 0) >= _RESTORES}:
            self._hubs = {square: hub for square, hub in self._hubs.items() if hub.name not in gone}

    def arrange(
        self, places: Mapping[Key, complex], view: Container[Key], ego: complex, most_seen: int
    ) -> tuple[set[Key], list[Tile]]:
        """Of the live landmarks at these places: those to keep, and the tiles that can go."""
        are_hubs = self.hubs
        tiled = {
            name: place
            for name, place in places.items()
            if self._restores[name] >= _RESTORES and name not in are_hubs
        }
        count = max(_LANDMARKS, most_seen)
        if tiled and not self._side and len(places) > _NEIGHBOURS:
            self._side = _side(places.values(), count)
        if not self._side:
            return set(), []
        squares = dict(self._squares(tiled, self._side, _CROWDED * count))
        for square, members in squares.items():
            self._choose_hub(square, members)

        hubs = [hub.name for hub in self._hubs.values() if hub.name in places]
        hub_places = np.array([places[hub] for hub in hubs], dtype=complex)
        kept, tiles = {hubs[i] for i in np.argsort(abs(hub_places - ego))[:_LIVE_HUBS]}, []
        for square, members in squares.items():
            if any(name in view for name in members):
                kept.update(members)
                continue
            gaps = abs(hub_places - square.centre) / square.side
            around = [hubs[i] for i in np.argsort(gaps)[:_HUBS_AROUND] if gaps[i] < _NEAR]
            if members and len(around) >= _FEWEST_HUBS:
                tiles.append(Tile(list(members), around))
        return kept, tiles

    def _squares(
        self, places: Mapping[Key, complex], side: float, most: float
    ) -> Iterator[tuple[_Square, dict[Key, complex]]]:
        """The leaves of a quadtree, which is refined where a square proves to hold too many."""
        squares: dict[_Square, dict[Key, complex]] = {}
        for name, place in places.items():
            squares.setdefault(_Square.around(place, side), {})[name] = place
        for square, members in squares.items():
            if len(members) > most and side > _NARROWEST:
                self._quartered.add(square)
                self._hubs.pop(square, None)
            if square in self._quartered:
                yield from self._squares(members, side / 2, most)
            else:
                yield square, members

    def _choose_hub(self, square: _Square, members: dict[Key, complex]) -> None:
        """The most central, unless the hub is about as good. It is taken out of the `members`."""
        centre, hub = square.centre, self._hubs.get(square)
        best = min(members, key=lambda name: abs(members[name] - centre))
        off_centre = abs(members[best] - centre) / square.side
        if hub is None or off_centre < hub.off_centre - _BETTER:
            self._hubs[square] = _Hub(best, off_centre)
            del members[best]


def _side(places: Iterable[complex], count: int) -> float:
    """Of a square that holds about so many landmarks, where they lie as densely as these.

    Most of these lie at the rim of what is live, so the densest are taken.
    """
    points = np.fromiter(places, complex)
    radius = np.quantile(np.sort(abs(points[:, None] - points), axis=1)[:, _NEIGHBOURS], 0.2)
    return max(float(radius) * math.sqrt(math.pi * count / (_NEIGHBOURS + 1)), _NARROWEST)
