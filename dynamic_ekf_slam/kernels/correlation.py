"""Correlative scan matching by branch and bound (Hess, Kohler, Rapp and Andor).

`levels[0]` is a likelihood field from 0 to 255. A cell of `levels[k]` is the highest of the 2ᵏ × 2ᵏ
cells of that field which begin there.
"""

import math

import numpy as np

from ..maths.geometry import Array


def stamp(cells: Array, shape: Array, field: Array) -> None:
    """Raises the field to at least the square `shape`, which begins at each of the cells (n, 2)."""
    for i in range(cells.shape[0]):
        for a in range(shape.shape[0]):
            for b in range(shape.shape[1]):
                x, y = cells[i, 0] + a, cells[i, 1] + b
                if 0 <= x < field.shape[0] and 0 <= y < field.shape[1]:
                    field[x, y] = max(field[x, y], shape[a, b])


class BranchAndBound:
    """Keeps the best few `peaks` that lie `apart` by so many cells, with a `lever` for a radian.

    Each is a row of its score from 0 to 1, x, y and yaw. None is kept that scores less than
    `least`, or than the `share` of the best.
    """

    def __init__(
        self, levels: Array, peaks: Array, least: float, share: float, apart: float, lever: float
    ) -> None:
        self._levels, self._peaks = levels, peaks
        self._floor, self._share, self._apart, self._lever = least, share, apart, lever
        self._cells, self._yaw = np.zeros((0, 2), np.intp), 0.0
        self._wide = self._high = self._work = 0

    def search(self, cells: Array, yaw: float, wide: int, high: int) -> int:
        """Shifts a scan's cells (n, 2) at this heading by up to so many. Returns the work done."""
        self._cells, self._yaw, self._wide, self._high, self._work = cells, yaw, wide, high, 0
        top = self._levels.shape[0] - 1
        for column in range((wide + (1 << top) - 1) >> top):
            for row in range((high + (1 << top) - 1) >> top):
                self._branch(top, column << top, row << top)
        return self._work

    def _branch(self, level: int, x: int, y: int) -> None:
        if x >= self._wide or y >= self._high:
            return
        score = self._score(level, x, y)
        if score <= self._floor:
            return
        if level == 0:
            self._note(score, x, y)
            return
        half = 1 << (level - 1)
        self._branch(level - 1, x, y)
        self._branch(level - 1, x + half, y)
        self._branch(level - 1, x, y + half)
        self._branch(level - 1, x + half, y + half)

    def _score(self, level: int, x: int, y: int) -> float:
        """Zero as soon as it cannot reach the floor."""
        count, lacking = self._cells.shape[0], 0
        allowed = 255 * count * (1 - self._floor)
        for i in range(count):
            column, row = self._cells[i, 0] + x, self._cells[i, 1] + y
            lacking += 255
            if 0 <= column < self._levels.shape[1] and 0 <= row < self._levels.shape[2]:
                value = int(self._levels[level, column, row])  # uncompiled, a byte would overflow
                lacking -= value
            if lacking > allowed:
                self._work += i + 1
                return 0.0
        self._work += count
        return 1 - lacking / (255.0 * count) if count else 0.0

    def _note(self, score: float, x: int, y: int) -> None:
        """It displaces the lower peaks near it, or else the lowest of all."""
        count, lowest = self._peaks.shape[0], 0
        for i in range(count):
            if self._peaks[i, 0] >= score and self._is_near(i, x, y):
                return
        for i in range(count):
            if self._is_near(i, x, y):
                self._peaks[i, 0] = 0.0
            if self._peaks[i, 0] < self._peaks[lowest, 0]:
                lowest = i
        if score > self._peaks[lowest, 0]:
            self._peaks[lowest, 0], self._peaks[lowest, 1] = score, x
            self._peaks[lowest, 2], self._peaks[lowest, 3] = y, self._yaw
        worst = 1.0
        for i in range(count):
            worst = min(worst, self._peaks[i, 0])
        self._floor = max(self._floor, self._share * score, worst)

    def _is_near(self, row: int, x: int, y: int) -> bool:
        dx, dy = self._peaks[row, 1] - x, self._peaks[row, 2] - y
        turn = 2 * self._lever * math.sin(0.5 * (self._peaks[row, 3] - self._yaw))
        return dx * dx + dy * dy + turn * turn < self._apart * self._apart
