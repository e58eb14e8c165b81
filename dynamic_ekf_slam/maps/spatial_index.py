"""Finds the landmarks near a place, at a cost that does not depend on the size of the map."""

import math
from collections.abc import Iterable


class Grid:
    """Square cells in a dictionary. Places are complex numbers."""

    def __init__(self, cell: float) -> None:
        self.cell = cell
        self.places: dict[str, complex] = {}
        self._cells: dict[tuple[int, int], tuple[str, ...]] = {}

    def copy(self) -> "Grid":
        twin = Grid(self.cell)
        twin.places, twin._cells = self.places.copy(), self._cells.copy()
        return twin

    def put(self, names: Iterable[str], places: Iterable[complex]) -> None:
        for name, place in zip(names, places, strict=True):
            self.discard(name)
            self.places[name], key = place, self._key(place)
            self._cells[key] = *self._cells.get(key, ()), name

    def discard(self, name: str) -> None:
        if (place := self.places.pop(name, None)) is not None:
            key = self._key(place)
            self._cells[key] = tuple(other for other in self._cells[key] if other != name)

    def around(self, centre: complex, radius: float) -> list[str]:
        """At least those within the radius."""
        corner = complex(radius, radius)
        (left, low), (right, high) = self._key(centre - corner), self._key(centre + corner)
        if (right - left + 1) * (high - low + 1) > len(self._cells):
            keys = [(x, y) for x, y in self._cells if left <= x <= right and low <= y <= high]
        else:
            keys = [(x, y) for x in range(left, right + 1) for y in range(low, high + 1)]
        return [name for key in keys for name in self._cells.get(key, ())]

    def _key(self, place: complex) -> tuple[int, int]:
        return math.floor(place.real / self.cell), math.floor(place.imag / self.cell)
