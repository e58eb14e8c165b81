"""Points with normals: a scan as the matcher sees it, and several as a patch to match against."""

import cmath
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..kernels import segmentation
from ..kernels.registration import Buckets
from ..maths.geometry import Array, Pose

SPACING = 0.05
"""m between the points that are kept."""

_BEAM, _FACE = 0.05, 0.006  # m: the error of one point, and the error that a face's points share
_BY_RANGE = 0.0003  # of its range, that a face errs by besides
_CORNER = 0.6  # m within which the neighbours of a point without a normal must lie
_STRAIGHT = 0.12  # m by which a face may bend
_SPARSEST = 0.3  # m of a face that one point can stand for
_BUCKET, _MOST_BUCKETS = 0.2, 100_000


def carried(pose: Pose, points: Array) -> Array:
    """Complex points, from the frame of the pose."""
    return complex(pose[0], pose[1]) + cmath.rect(1.0, pose[2]) * points


class Surface(NamedTuple):
    """`vectors` (3, n) are complex: the points, their normals, and their flows with the sweep time.

    A normal is on the side from which its point was seen, and zero where the surface bends.
    """

    vectors: Array
    terms: Array  # (4, n): weights in a match; faces; the variance that each shares; and votes

    @property
    def weights(self) -> Array:
        return self.terms[0]

    @property
    def votes(self) -> Array:
        """On the robot's motion. A face has the root of its length in metres."""
        return self.terms[3]

    def weighted(self, factors: Array | float) -> "Surface":
        """With its weights and its votes multiplied."""
        terms = self.terms.copy()
        terms[::3] *= factors
        return Surface(self.vectors, terms)

    @property
    def points(self) -> Array:
        return self.vectors[0]

    @property
    def normals(self) -> Array:
        return self.vectors[1]

    def placed(self, pose: Pose) -> "Surface":
        vectors = cmath.rect(1.0, pose[2]) * self.vectors
        vectors[0] += complex(pose[0], pose[1])
        return Surface(vectors, self.terms)

    def swept(self, change: float, doubt: float = 1.0) -> "Surface":
        """With a sweep time that is longer by so much, and with this share of its doubt left."""
        points, normals, flows = self.vectors
        return self._replace(vectors=np.array([points + change * flows, normals, doubt * flows]))

    def take(self, rows: Array) -> "Surface":
        """By a mask, or by indices."""
        return Surface(self.vectors[:, rows], self.terms[:, rows])

    def thinned(self, most: int) -> "Surface":
        """Only points that have a weight. They keep the whole's weight and votes."""
        rows = np.flatnonzero(self.weights)
        step = -(-len(rows) // most) or 1
        return self.take(rows[::step]).weighted(step)

    @staticmethod
    def join(surfaces: Iterable["Surface"]) -> "Surface":
        empty = Surface(np.empty((3, 0), complex), np.empty((4, 0)))
        return Surface(*(np.concatenate(each, -1) for each in zip(empty, *surfaces, strict=True)))


def surface_of(
    points: Array, sensor: complex, labels: Array | None = None, flows: Array | None = None
) -> tuple[Surface, Array]:
    """Of a scan's returns in the order of their beams, and each one's row in that.

    `labels` number the segments.
    """
    points, count = np.asarray(points, complex), len(points)
    labels = np.zeros(count, np.intp) if labels is None else labels
    vectors, rows = np.zeros((3, count), complex), np.empty(count, np.intp)
    vectors = vectors[:, : segmentation.thin(points, labels, SPACING, vectors[0], rows)]
    gaps, faces = np.empty(vectors.shape[1]), np.empty((3, vectors.shape[1]))
    thinned_labels = np.empty(len(gaps), np.intp)
    thinned_labels[rows] = labels
    if flows is not None:
        vectors[2, rows] = flows
    segmentation.fit_normals(vectors[0], sensor, SPACING, vectors[1], gaps)
    segmentation.split(vectors[0], thinned_labels, _STRAIGHT, faces)
    firsts, sizes, lengths = faces
    # A lone point on a far wall is where the beam was, and would hold the robot back.
    is_usable = (vectors[1] != 0) | (gaps < _CORNER)
    votes = np.sqrt(np.minimum(lengths + SPACING, _SPARSEST * sizes)) / sizes
    shared = _FACE + _BY_RANGE * abs(vectors[0] - sensor)
    terms = np.array([is_usable / _BEAM**2, firsts, shared**2, is_usable * votes])
    return Surface(vectors, terms), rows


class Patch:
    """Surfaces in one frame. Where they overlap, the first one counts."""

    def __init__(self, surfaces: Iterable[Surface], spacing: float = SPACING) -> None:
        whole = Surface.join(surfaces)
        self._whole = whole = whole.take(np.flatnonzero(whole.weights))
        points, normals, self.flows = np.ascontiguousarray(whole.vectors)
        corner = size = 0j
        if len(points):
            corner = complex(points.real.min(), points.imag.min())
            size = complex(points.real.max(), points.imag.max()) - corner
        side = max(_BUCKET, 2 * spacing, math.sqrt(size.real * size.imag / _MOST_BUCKETS))
        shape = int(size.real / side) + 1, int(size.imag / side) + 1
        self.buckets = Buckets(points, normals, corner, side, shape, spacing)

    def __len__(self) -> int:
        return len(self.flows)

    @property
    def surface(self) -> Surface:
        """Without the overlaps."""
        return self._whole.take(self.buckets.kept())

    def distances(self, surface: Surface) -> Array:
        """Of its points from the nearest lines of the patch. They are vast beyond 0.4 m."""
        found, system = np.empty(len(surface.weights)), np.empty((4, 5))
        terms, unmoved = np.ones((3, len(found))), np.zeros(4)
        self.buckets.linearise(
            self.flows, surface.vectors, terms, unmoved, 0.05, 0.0, system, found
        )
        return found

    def covers(self, points: Array, within: float) -> Array:
        """A mask of those complex points that have one of the patch so near."""
        rows = np.empty(len(points), np.intp)
        self.buckets.query(points, within, rows)
        return rows >= 0
