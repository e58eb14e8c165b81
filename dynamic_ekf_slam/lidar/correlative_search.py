"""Finds every good pose of some points within a window, however wide (Olson; Hess and others)."""

import math
from collections.abc import Generator
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ..kernels import correlation
from ..maths.geometry import Array, Pose, as_points

_Result = TypeVar("_Result")
Job = Generator[float, None, _Result]
"""Work that can be spread over several scans. It yields its cost, in about milliseconds."""

_OFFSETS = np.arange(-2, 3)
_BLOB = (255 * np.exp(-0.45 * (_OFFSETS**2 + _OFFSETS[:, None] ** 2))).astype(np.uint8)
_MOST_CELLS = 10**7
_APART = 0.6  # m, or three cells: a pose so far from a better one is another
_LOOKUPS = 500_000  # in a millisecond


class Window(NamedTuple):
    """About a pose: the half sides of a rectangle in the field's axes, and the turn either way."""

    centre: Pose
    reach: complex
    turn: float


class Peak(NamedTuple):
    score: float  # from 0 to 1
    pose: Pose


class LikelihoodField:
    """Of complex points, with the coarser `levels` that bound it. Its cells grow for a vast map."""

    def __init__(self, points: Array, cell: float, levels: int) -> None:
        low, high = as_points(points).min(axis=0), as_points(points).max(axis=0)
        self.cell = cell = max(cell, math.sqrt(np.prod(high - low + 1) / _MOST_CELLS))
        margin = 2 ** (levels - 1) + 2
        self.corner = complex(*low) - (1 + 1j) * margin * cell
        cells = as_points((points - self.corner) / cell + (0.5 + 0.5j)).astype(np.intp)
        is_hit = np.zeros(cells.max(axis=0) + 3, dtype=bool)
        is_hit[cells[:, 0], cells[:, 1]] = True
        self.levels = np.zeros((levels, *is_hit.shape), np.uint8)
        correlation.stamp(np.argwhere(is_hit) - 2, _BLOB, self.levels[0])
        for level in range(1, levels):
            half, finer, own = 2 ** (level - 1), self.levels[level - 1], self.levels[level]
            across = finer.copy()
            np.maximum(finer[:-half], finer[half:], out=across[:-half])
            own[:] = across
            np.maximum(across[:, :-half], across[:, half:], out=own[:, :-half])

    @property
    def cost(self) -> float:
        """Of making it."""
        return self.levels.size / _LOOKUPS

    @property
    def everywhere(self) -> Window:
        half = 0.5 * self.cell * complex(*self.levels.shape[1:])
        return Window(((self.corner + half).real, (self.corner + half).imag, 0.0), half, math.pi)

    def search(
        self, points: Array, window: Window, least: float, share: float, count: int
    ) -> Job[list[Peak]]:
        """So many poses, the best first, that score the `least` and the `share` of the best."""
        cell, (x, y, yaw) = self.cell, window.centre
        lever = float(np.quantile(abs(points), 0.7)) + 1
        steps = math.ceil(window.turn * lever / (1.3 * cell))
        wide, high = math.ceil(window.reach.real / cell), math.ceil(window.reach.imag / cell)
        first = complex(x, y) - cell * complex(wide, high)
        peaks = np.zeros((count, 4))
        apart = max(_APART / cell, 3.0)
        tree = correlation.BranchAndBound(self.levels, peaks, least, share, apart, lever / cell / 2)
        # Every fourth heading comes first, so that a good score soon prunes the rest.
        for step in sorted(range(-steps, steps + 1), key=lambda k: (k % 4 != 0, abs(k))):
            heading = yaw + step * window.turn / max(steps, 1)
            places = (first - self.corner + np.exp(1j * heading) * points) / cell
            cells = as_points(places).round().astype(np.intp)
            yield 0.02 + tree.search(cells, heading, 2 * wide + 1, 2 * high + 1) / _LOOKUPS
        return [
            Peak(score, (first.real + cell * column, first.imag + cell * row, heading))
            for score, column, row, heading in sorted(peaks.tolist(), reverse=True)
            if score > max(least, share * peaks[:, 0].max())
        ]


def finished(job: Job[_Result]) -> _Result:
    while True:
        try:
            next(job)
        except StopIteration as end:
            return end.value


class Runner(Generic[_Result]):
    """Does one job at a time, a little in each scan. The budget is of work and not of time, so a
    run gives the same result on any machine.
    """

    def __init__(self) -> None:
        self.stop()

    @property
    def is_idle(self) -> bool:
        return self._job is None and not self.is_done

    def stop(self) -> None:
        self._job: Job[_Result] | None = None
        self._result: _Result | None = None
        self.is_done = False

    def start(self, job: Job[_Result]) -> None:
        self._job = job

    def advance(self, budget: float) -> None:
        try:
            while self._job and budget > 0:
                budget -= next(self._job)
        except StopIteration as end:
            self._job, self._result, self.is_done = None, end.value, True

    def take(self) -> _Result | None:
        """The result, once."""
        result, self._result, self.is_done = self._result, None, False
        return result
