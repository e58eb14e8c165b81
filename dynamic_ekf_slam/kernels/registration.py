"""Nearest neighbours in a grid of buckets, and point-to-line ICP. Points are complex numbers."""

import math

import numpy as np

from ..maths.geometry import Array


def _clamped(value: float, end: int) -> int:
    """The index from 0 to `end` − 1 that is nearest. NaN gives 0."""
    if not value > 0:
        return 0
    if value >= end - 1:
        return end - 1
    return int(value)


class Buckets:
    """Points with normals, in a linked list for each square of this `side`.

    Of those within one `cell` that face the same way, only the first is kept.
    """

    def __init__(
        self,
        points: Array,
        normals: Array,
        corner: complex,
        side: float,
        shape: tuple[int, int],
        cell: float,
    ) -> None:
        self._points, self._normals, self._corner, self._side = points, normals, corner, side
        self._heads = np.full(shape, -1, np.intp)
        self._next = np.full(len(points), -2, np.intp)
        self._row, self._sums = np.zeros(6), np.zeros(7)  # of one point, and of one face
        self._insert(cell)

    def _insert(self, cell: float) -> None:
        for i in range(self._points.shape[0]):
            x, y = self._points[i].real, self._points[i].imag
            column = _clamped((x - self._corner.real) / self._side, self._heads.shape[0])
            row = _clamped((y - self._corner.imag) / self._side, self._heads.shape[1])
            k = self._heads[column, row]
            while k >= 0:
                dx, dy = self._points[k].real - x, self._points[k].imag - y
                if dx * dx + dy * dy < 0.5 * cell * cell and self._faces(k, self._normals[i]):
                    break
                k = self._next[k]
            if k < 0:
                self._next[i] = self._heads[column, row]
                self._heads[column, row] = i

    def _faces(self, row: int, normal: complex) -> bool:
        """Whether it may be of one surface with a point that has this normal, or none."""
        own = self._normals[row]
        along = own.real * normal.real + own.imag * normal.imag
        return along > 0.5 or (along == 0 and own.real * normal.imag == own.imag * normal.real)

    def _within(self, x: float, y: float, normal: complex, reach: float) -> int:
        left, bottom, side = x - self._corner.real, y - self._corner.imag, self._side
        wide, high = self._heads.shape[0], self._heads.shape[1]
        low, top = _clamped((bottom - reach) / side, high), _clamped((bottom + reach) / side, high)
        first, last = _clamped((left - reach) / side, wide), _clamped((left + reach) / side, wide)
        best, found = reach * reach, -1
        for column in range(first, last + 1):
            for row in range(low, top + 1):
                k = self._heads[column, row]
                while k >= 0:
                    dx, dy = self._points[k].real - x, self._points[k].imag - y
                    if dx * dx + dy * dy < best and self._faces(k, normal):
                        best, found = dx * dx + dy * dy, k
                    k = self._next[k]
        return found

    def _nearest(self, x: float, y: float, normal: complex, reach: float) -> int:
        found = self._within(x, y, normal, min(reach, 0.08))  # most have a neighbour close by
        return self._within(x, y, normal, reach) if found < 0 and reach > 0.08 else found

    def kept(self) -> Array:
        """A mask of the points."""
        return np.asarray(self._next) > -2

    def query(self, points: Array, reach: float, out: Array) -> None:
        """The row of each point's nearest within the reach, or −1."""
        for i in range(points.shape[0]):
            out[i] = self._nearest(points[i].real, points[i].imag, 0j, reach)

    def linearise(
        self,
        flows: Array,
        scan: Array,
        terms: Array,
        values: Array,
        scale: float,
        spread: float,
        out: Array,
        errors: Array,
    ) -> None:
        """The normal equations of a scan at the `values` x, y, yaw and sweep time.

        `scan` has a row each of points, normals and flows. `terms` has their weights, their faces,
        and the variance of the error that a face's points share, which is marginalised out.

        The Geman-McClure kernel has the
        `scale`, and `spread` more for each metre of range. `out` (4, 5) gets JᵀWJ and JᵀWe, and
        `errors` each point's distance from its partner's line, which is infinite without one.
        """
        cos, sin, sweep = math.cos(values[2]), math.sin(values[2]), values[3]
        turn, row, sums = cos + 1j * sin, self._row, self._sums
        for a in range(4):
            for b in range(5):
                out[a, b] = 0.0
        for i in range(scan.shape[1]):
            if i > 0 and terms[1, i] != terms[1, i - 1]:
                self._end_face(terms[2, i - 1], out)
            errors[i] = 1e9
            if not terms[0, i] > 0:
                continue
            arm, flow = turn * scan[0, i], turn * scan[2, i]
            width = scale + spread * math.sqrt(arm.real * arm.real + arm.imag * arm.imag)
            x = values[0] + arm.real + sweep * flow.real
            y = values[1] + arm.imag + sweep * flow.imag
            k = self._nearest(x, y, turn * scan[1, i], min(0.3 + 2 * width, 1.5))
            if k < 0:
                continue
            # The patch was de-skewed with the same sweep time, so only the difference shows.
            gx = x - self._points[k].real - sweep * flows[k].real
            gy = y - self._points[k].imag - sweep * flows[k].imag
            nx, ny, weight = self._normals[k].real, self._normals[k].imag, terms[0, i]
            if nx == 0 and ny == 0:
                length = math.sqrt(gx * gx + gy * gy) + 1e-9
                nx, ny, weight = gx / length, gy / length, 0.2 * weight
            error = gx * nx + gy * ny
            errors[i] = math.fabs(error)
            ratio = 1 + error * error / (width * width)
            sums[6] += weight
            weight /= ratio * ratio
            row[0], row[1], row[2] = nx, ny, arm.real * ny - arm.imag * nx
            row[3] = (flow.real - flows[k].real) * nx + (flow.imag - flows[k].imag) * ny
            row[4], row[5] = error, 1.0
            for a in range(6):
                sums[a] += weight * row[a]
            for a in range(4):
                for b in range(5):
                    out[a, b] += weight * row[a] * row[b]
        if scan.shape[1]:
            self._end_face(terms[2, scan.shape[1] - 1], out)

    def _end_face(self, variance: float, out: Array) -> None:
        """The Schur complement, by the face's shift along its normal.

        The robust weights count against that shift too, or many beams would make up for them.
        """
        variance *= self._sums[6] / (self._sums[5] + 1e-12)
        factor = variance / (1 + variance * self._sums[5])
        for a in range(4):
            for b in range(5):
                out[a, b] -= factor * self._sums[a] * self._sums[b]
        for a in range(7):
            self._sums[a] = 0.0

    def register(
        self,
        flows: Array,
        scan: Array,
        terms: Array,
        values: Array,
        prior: Array,
        scales: Array,
        out: Array,
        errors: Array,
    ) -> None:
        """Gauss-Newton from the `values`, which are the mean of a prior with this information.

        `scales` are the final scale and what it starts with besides, which is annealed away, and
        the same of the spread. The other arguments are those of `linearise`, as at the end.
        """
        work = np.zeros((4, 6))  # the equations, and how far the values have come
        left = 1.0
        for rounds in range(24, 0, -1):
            scale = scales[0] + left * scales[1]
            spread = scales[2] + left * scales[3]
            self.linearise(flows, scan, terms, values, scale, spread, out, errors)
            discount_noise(out)
            for a in range(4):
                work[a, 4] = out[a, 4]
                for b in range(4):
                    work[a, b] = out[a, b] + prior[a, b]
                    work[a, 4] += prior[a, b] * work[b, 5]
            _solve(work)
            for a in range(4):
                values[a] -= work[a, 4]
                work[a, 5] -= work[a, 4]
                for b in range(4):
                    out[a, 4] -= out[a, b] * work[b, 4]
            moved = math.fabs(work[0, 4]) + math.fabs(work[1, 4])
            moved += 3 * math.fabs(work[2, 4]) + math.fabs(work[3, 4])
            if left == 0 and moved < 0.03 * scale:
                break
            if moved < 0.2 * scale or rounds < 8:
                left = 0.4 * left if left * (scales[1] + 3 * scales[3]) > scales[0] else 0.0


def discount_noise(system: Array) -> None:
    """Along a corridor, noisy normals seem to fix the position, at where the last scan was.

    They give a hundredth of the information that there is across it, so that much is taken away.
    """
    total, skew = system[0, 0] + system[1, 1], system[0, 0] - system[1, 1]
    least = 0.5 * (total - math.sqrt(skew * skew + 4 * system[0, 1] * system[0, 1]))
    if not least < 0.1 * total:
        return
    angle, share = 0.5 * math.atan2(2 * system[0, 1], skew), 0.01 * total / max(least, 1e-9)
    x, y, kept = -math.sin(angle), math.cos(angle), max(1 - share * share, 0.0)
    for column in range(5):
        excess = (1 - (kept if column == 4 else math.sqrt(kept))) * (
            x * system[0, column] + y * system[1, column]
        )
        system[0, column] -= x * excess
        system[1, column] -= y * excess
    for row in range(4):
        excess = (1 - math.sqrt(kept)) * (x * system[row, 0] + y * system[row, 1])
        system[row, 0] -= x * excess
        system[row, 1] -= y * excess


def _solve(system: Array) -> None:
    """Gauss-Jordan on four positive definite rows. The fifth column becomes the solution."""
    for a in range(4):
        pivot = system[a, a] + 1e-12
        for column in range(5):
            system[a, column] /= pivot
        for b in range(4):
            factor = system[b, a] if b != a else 0.0
            for column in range(5):
                system[b, column] -= factor * system[a, column]
