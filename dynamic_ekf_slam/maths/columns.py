"""A table whose columns are arrays, so that all its rows are worked on at once."""

from typing import Any

import numpy as np

from .geometry import Array


def column(blank: Any, dtype: Any = None) -> Array:
    """Declares a column of a `Columns` class, with the value that a new row has."""
    return np.array([blank], dtype)


class Columns:
    _blanks: list[tuple[str, Array]]

    def __init_subclass__(cls) -> None:
        cls._blanks = [each for each in vars(cls).items() if isinstance(each[1], np.ndarray)]

    def __init__(self) -> None:
        self._count = 0
        for name, blank in self._blanks:
            setattr(self, name, blank[:0])

    def __len__(self) -> int:
        return self._count

    def append(self, count: int, **given: Any) -> Array:
        """Returns the new rows."""
        for name, blank in self._blanks:
            values = np.concatenate([getattr(self, name), blank.repeat(count, axis=0)])
            if name in given:
                values[self._count :] = given[name]
            setattr(self, name, values)
        self._count += count
        return np.arange(self._count - count, self._count)

    def repeat(self, rows: Array) -> Array:
        """Append copies of these rows."""
        given = {name: getattr(self, name)[rows] for name, _ in self._blanks}
        return self.append(len(rows), **given)

    def keep(self, mask: Array) -> None:
        rows = np.flatnonzero(mask)
        for name, _ in self._blanks:
            setattr(self, name, getattr(self, name).take(rows, 0))
        self._count = len(rows)
