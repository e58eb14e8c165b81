"""Rays through a grid of cells. Places are complex numbers, in cells from the grid's corner."""

import math

from ..maths.geometry import Array


def _index(value: float, end: int) -> int:
    """−1 outside the grid."""
    if not 0 <= value < end:
        return -1
    return int(value)


def _clip(start: float, step: float, end: int, first: float) -> float:
    """The later of `first` and the distance at which a ray enters the span from 0 to `end`."""
    if step > 1e-9:
        return max(first, -start / step)
    return max(first, (end - start) / step) if step < -1e-9 else first


def clear(
    odds: Array, stamps: Array, stamp: int, sensor: complex, ends: Array, by: int, lowest: int
) -> None:
    """Lowers the cells along each ray `by` so much, once for each `stamp`, which stays there."""
    high, wide = odds.shape[0], odds.shape[1]
    for i in range(ends.shape[0]):
        x, y = ends[i].real - sensor.real, ends[i].imag - sensor.imag
        length = math.sqrt(x * x + y * y)
        if not 0 < length < 1e6:
            continue
        x, y = x / length, y / length
        way = _clip(sensor.imag, y, high, _clip(sensor.real, x, wide, 0.0)) // 1.0
        length = min(length, way + high + wide + 2)
        while way < length:
            row, column = _index(sensor.imag + way * y, high), _index(sensor.real + way * x, wide)
            if row >= 0 and column >= 0 and stamps[row, column] != stamp:
                value = int(odds[row, column])  # uncompiled, a byte would overflow
                odds[row, column] = max(value - by, lowest)
                stamps[row, column] = stamp
            way += 1.0


def mark(odds: Array, stamps: Array, stamp: int, ends: Array, by: int, highest: int) -> None:
    """Raises the cells at these places in the same way."""
    for i in range(ends.shape[0]):
        row, column = _index(ends[i].imag, odds.shape[0]), _index(ends[i].real, odds.shape[1])
        if row >= 0 and column >= 0 and stamps[row, column] != stamp:
            value = int(odds[row, column])
            odds[row, column] = min(value + by, highest)
            stamps[row, column] = stamp


def cast(
    cells: Array, sensor: complex, rays: Array, reach: float, depth: float, out: Array
) -> None:
    """The range along each unit ray to the middle of the first occupied cells, which are positive.

    No more than `depth` of them count. The range is −1 if there are none within the reach, or if
    the ray first crosses more than that depth of unknown cells, which are negative.
    """
    for i in range(rays.shape[0]):
        way, entry, unknown = 0.0, -1.0, 0.0
        while way < min(reach, 1e6) and unknown <= depth and (entry < 0 or way < entry + depth):
            row = _index(sensor.imag + way * rays[i].imag, cells.shape[0])
            column = _index(sensor.real + way * rays[i].real, cells.shape[1])
            if row < 0 or column < 0 or (entry >= 0 and cells[row, column] <= 0):
                break
            if entry < 0 and cells[row, column] > 0:
                entry = way
            unknown += 0.5 if cells[row, column] < 0 else 0.0
            way += 0.5
        out[i] = 0.5 * (entry + way - 0.5) if entry >= 0 else -1.0
