"""A scan's returns, in the order of their beams, become segments and points with normals.

Points are complex numbers.
"""

import math

from ..maths.geometry import Array


def _distance(a: complex, b: complex) -> float:
    x, y = a.real - b.real, a.imag - b.imag
    return math.sqrt(x * x + y * y)


def _off_line(a: complex, b: complex, point: complex) -> float:
    """The distance of the point from the line through a and b."""
    across = (b.real - a.real) * (point.imag - a.imag) - (b.imag - a.imag) * (point.real - a.real)
    return math.fabs(across) / (_distance(a, b) + 1e-12)


def _continues(a: complex, b: complex, c: complex) -> bool:
    """Whether three returns are spaced as on one wall that is seen at a grazing angle."""
    first, second = _distance(a, b), _distance(b, c)
    is_even = first < 2.5 * second and second < 2.5 * first and max(first, second) < 2.5
    return is_even and _off_line(a, c, b) < 0.025


def link(
    points: Array, beams: Array, sensor: complex, spacing: float, gap: float, out: Array
) -> int:
    """Numbers the segments in `out`, by adaptive breakpoints (Borges and Aldon). Returns how many.

    `beams` are the returns' indices, and `spacing` is the angle between two beams.
    """
    count, label = points.shape[0], 0
    for i in range(count):
        if i > 0:
            skipped = beams[i] - beams[i - 1]
            reach = min(_distance(points[i], sensor), _distance(points[i - 1], sensor))
            is_linked = _distance(points[i], points[i - 1]) < gap + (2 + skipped) * spacing * reach
            if not is_linked and i > 1:
                is_linked = _continues(points[i - 2], points[i - 1], points[i])
            if not is_linked and i + 1 < count:
                is_linked = _continues(points[i - 1], points[i], points[i + 1])
            # A side that is seen at a slant points at the face behind it, which is not its own.
            length, far, beyond = _distance(points[i], points[i - 1]), i, i + 1
            if _distance(points[i], sensor) == reach:
                far, beyond = i - 1, i - 2
            if length > 2 * (gap + (2 + skipped) * spacing * reach) and 0 <= beyond < count:
                is_linked = is_linked and 2.5 * _distance(points[far], points[beyond]) > length
            if not is_linked or (skipped > 3 and skipped * spacing * reach > gap):
                label += 1
        out[i] = label
    return label + 1 if count else 0


def thin(points: Array, labels: Array, cell: float, out: Array, rows: Array) -> int:
    """Averages each run of a segment's returns that lies in one cell. Returns how many remain.

    `rows` gets each return's place in `out`.
    """
    count, run = 0, 0
    x, y, column, row = 0.0, 0.0, 0.0, 0.0
    for i in range(points.shape[0]):
        point = points[i]
        across, up = (point.real / cell) // 1.0, (point.imag / cell) // 1.0
        if i == 0 or across != column or up != row or labels[i] != labels[i - 1]:
            count, run, x, y, column, row = count + 1, 0, 0.0, 0.0, across, up
        run, x, y = run + 1, x + point.real, y + point.imag
        out[count - 1] = x / run + 1j * (y / run)
        rows[i] = count - 1
    return count


def fit_normals(points: Array, sensor: complex, cell: float, normals: Array, gaps: Array) -> None:
    """Of the line through each point and its four neighbours, on the sensor's side.

    It is zero where they are not in line. `gaps` gets the distance to the nearest neighbour.
    """
    count = points.shape[0]
    for i in range(count):
        first, end, nearest = max(i - 2, 0), min(i + 3, count), 1e9
        for k in range(first, end):
            if k != i:
                nearest = min(nearest, _distance(points[i], points[k]))
        reach = min(5 * nearest + cell, 1.5)  # neighbours beyond an edge are of another thing
        n, sx, sy, xx, xy, yy = 1e-12, 0.0, 0.0, 0.0, 0.0, 0.0
        for k in range(first, end):
            if _distance(points[i], points[k]) < reach:
                x, y = points[k].real - points[i].real, points[k].imag - points[i].imag
                n, sx, sy, xx, xy, yy = n + 1, sx + x, sy + y, xx + x * x, xy + x * y, yy + y * y
        xx, xy, yy = xx - sx * sx / n, xy - sx * sy / n, yy - sy * sy / n
        skew = math.sqrt((xx - yy) * (xx - yy) + 4 * xy * xy)
        normals[i], gaps[i] = 0j, nearest
        if n > 2.5 and skew > 0.85 * (xx + yy):
            angle = 0.5 * math.atan2(2 * xy, xx - yy)
            x, y = -math.sin(angle), math.cos(angle)
            if x * (points[i].real - sensor.real) + y * (points[i].imag - sensor.imag) > 0:
                x, y = -x, -y
            normals[i] = x + 1j * y


def _is_sharp(points: Array, first: int, corner: int, last: int) -> bool:
    a, b, c = points[max(corner - 5, first)], points[corner], points[min(corner + 5, last)]
    return _off_line(a, c, b) * _distance(a, c) > 0.3 * _distance(a, b) * _distance(b, c)


def split(points: Array, labels: Array, tolerance: float, out: Array) -> None:
    """Cuts the segments into faces, by iterative end-point fit. A gentle curve is one face.

    `out` (3, n) gets each point's face: its first row, its number of points, and its length.
    """
    count, first, stop = points.shape[0], 0, 0
    while first < count:
        while stop < count and labels[stop] == labels[first]:
            stop += 1
        last = stop - 1
        while True:
            worst, corner = tolerance, last
            for i in range(first + 1, last):
                off = _off_line(points[first], points[last], points[i])
                if off > worst:
                    worst, corner = off, i
            if corner == last or not _is_sharp(points, first, corner, last):
                break
            last = corner
        for i in range(first, last + 1):
            out[0, i], out[1, i] = first, last + 1 - first
            out[2, i] = _distance(points[first], points[last])
        first = last + 1
