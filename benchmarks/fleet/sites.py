"""Sites, and the pieces that the kinds build theirs from."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator
from planar import Points, arc_length, as_points, as_xy, rotor
from scipy.spatial import cKDTree


@dataclass(frozen=True)
class Site:
    """Standing landmarks, their classes if a detector can tell, and opaque `walls` (m, 2)."""

    landmarks: Points
    walls: Points = field(default_factory=lambda: np.empty((0, 2), complex))
    classes: Sequence[str] | None = None

    def spacing(self) -> float:
        """The median distance from a landmark to its nearest neighbour."""
        xy = as_xy(self.landmarks)
        return float(np.median(cKDTree(xy).query(xy, k=2)[0][:, 1]))


def rectangle(size: complex, grow: float = 0.0) -> Points:
    """The closed outline, anticlockwise, of the box from 0 to `size`, moved out by `grow`."""
    unit = np.array([0, 1, 1 + 1j, 1j, 0])
    return unit.real * size.real + 1j * unit.imag * size.imag + grow * (2 * unit - 1 - 1j)


def laps(outline: Points, count: int) -> Points:
    """Waypoints round a closed outline, from the middle of its first side."""
    start = outline[:2].mean()
    return np.concatenate([[start], np.tile(outline[1:], count), [start]])


def lanes(length: float, offsets: Sequence[float] | Points, overrun: float = 0.0) -> Points:
    """Waypoints to and fro along x, on one lane at each y in `offsets`."""
    ends = np.array([-overrun, length + overrun])
    return np.concatenate([np.roll(ends, turn) + 1j * y for turn, y in enumerate(offsets)])


def walls_of(*outlines: Points) -> Points:
    return np.concatenate([np.column_stack([line[:-1], line[1:]]) for line in outlines])


def shaken(rng: Generator, points: Points, std: float) -> Points:
    return points + as_points(rng.normal(0.0, std, (len(points), 2)))


def lining(rng: Generator, line: Points, least: float, most: float) -> Points:
    """Points along a polyline, with gaps between `least` and `most`."""
    arc = arc_length(line)
    stations = np.cumsum(rng.uniform(least, most, int(arc[-1] / least) + 1)) - least / 2
    return np.interp(stations[stations < arc[-1] - least / 2], arc, line)


def strewn(rng: Generator, size: complex, cell: float, grow: float = 0.0) -> Points:
    """Irregular points over a `rectangle`: one in most cells of a grid, clear of its edges."""
    x, y = (np.arange(cell / 2 - grow, side + grow, cell) for side in (size.real, size.imag))
    centres = (x + 1j * y[:, None]).ravel()
    centres = centres[rng.random(len(centres)) < 0.8]
    return centres + cell * as_points(rng.uniform(-0.3, 0.3, (len(centres), 2)))


def ring(rng: Generator, radius: float, count: int) -> Points:
    """A closed, winding outline of `count` sides about the origin."""
    angle = np.linspace(0, 2 * np.pi, count + 1)
    bulge = sum(
        rng.uniform(0.1, 0.3) / lobes * np.cos(lobes * angle + rng.uniform(0, 2 * np.pi))
        for lobes in (2, 3, 4)
    )
    return radius * (1 + bulge) * rotor(angle)
