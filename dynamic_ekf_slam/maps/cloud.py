"""A map's points with the uncertainty of their shape, apart from that of the map's frame.

They are its landmarks, followed by two points for each submap.
"""

import cmath
from dataclasses import dataclass, field, replace

import numpy as np

from ..data import Landmarks, OccupancyGrid
from ..maths.geometry import Array, Pose, as_complex, quarter_turn, rotation, transform
from ..maths.linalg import pair_rows, square
from .key_scans import Submaps
from .poses_as_points import point_names, with_points
from .tree import Key, Map

MOST_JOINT = 1500
"""Points up to which their correlations are kept: 72 MB, and seconds to merge."""

_FREE_FRAME = np.array([10.0, 10.0, 1.0])  # m, m, rad: a joining map's frame is all but free
_SCALE_STD = 0.01  # the share by which a sensor may misjudge every range, and so a map its size
_LEAST_STD = 0.003  # m; what no number of sightings averages away


@dataclass
class Cloud:
    """`joint` (2n, 2n) is None in a large map, where `marginals` (n, 2, 2) must do.

    `heights` (n, 2) hold a sum and a count, and `facings` (n,) a sum of complex unit vectors.
    """

    ids: list[str]
    positions: Array
    marginals: Array
    joint: Array | None
    heights: Array
    facings: Array
    scale_variance: float
    submaps: Submaps = field(default_factory=dict)
    base: OccupancyGrid | None = None

    @staticmethod
    def of(source: Map) -> "Cloud":
        posed, source = source.submap_poses(), with_points(source)
        submaps = {number: own for number, own in source.submaps.items() if number in posed}
        points = source.points()
        named, places = source.described(points), {name: row for row, name in enumerate(points.ids)}
        ids = [*named.ids, *(name for number in submaps for name in point_names(number))]
        rows = [places[name] for name in ids]
        found = Landmarks(ids, points.positions[rows], points.covariances[rows])
        heights, yaws = np.full((2, len(ids)), np.nan)
        for values, known in ((heights, named.heights), (yaws, named.yaws)):
            values[: len(named.ids)] = np.nan if known is None else known
        marginals, joint = found.covariances + _LEAST_STD**2 * np.eye(2), None
        if 0 < len(found.ids) <= MOST_JOINT:
            joint = _joint_covariance(source, found.ids)
            if not (source.surveyed or source.base):
                joint = _without_rigid_motion(joint, found.positions)
            joint += _LEAST_STD**2 * np.eye(len(joint))
            marginals = marginals_of(joint)
        sums = np.column_stack([np.nan_to_num(heights), ~np.isnan(heights)])
        facings = np.exp(1j * np.nan_to_num(yaws)) * ~np.isnan(yaws)
        scale_variance = 0.0 if source.surveyed or submaps else _SCALE_STD**2
        shape = found.positions, marginals, joint
        return Cloud(ids, *shape, sums, facings, scale_variance, submaps, source.base)

    def only_landmarks(self) -> "Cloud":
        rows = np.arange(count := len(self.ids) - 2 * len(self.submaps))
        joint = None if self.joint is None else square(self.joint, pair_rows(rows))
        shape = self.positions[rows], self.marginals[rows], joint
        rest = self.heights[rows], self.facings[rows], self.scale_variance
        return Cloud(self.ids[:count], *shape, *rest)

    def submap_rows(self) -> dict[int, int]:
        """Of each one's origin. The point on its x axis is in the next."""
        first = len(self.ids) - 2 * len(self.submaps)
        return {number: first + 2 * index for index, number in enumerate(self.submaps)}

    def as_map(self) -> Map:
        """Without the correlations. Its submaps are fixed, or later scans would pull them apart."""
        points, poses = as_complex(self.positions).tolist(), {}
        for number, row in self.submap_rows().items():
            origin, axis = points[row : row + 2]
            poses[number] = origin.real, origin.imag, cmath.phase(axis - origin)
        whole = Map.of_survey(self.only_landmarks().landmarks()).with_fixed(poses, self.submaps)
        return replace(whole, surveyed=not poses, base=self.base)

    @property
    def stds(self) -> Array:
        """(n,): the error along an axis."""
        return np.sqrt(self.marginals.trace(axis1=1, axis2=2) / 2)

    def moved(self, pose: Pose) -> "Cloud":
        turn, joint = rotation(float(pose[2])), self.joint
        if joint is not None:
            blocks = joint.reshape(len(self.ids), 2, -1, 2)
            joint = np.einsum("ab,ibjc,dc->iajd", turn, blocks, turn, optimize=True).reshape(
                joint.shape
            )
        return replace(
            self,
            positions=transform(pose, self.positions),
            marginals=turn @ self.marginals @ turn.T,
            joint=joint,
            facings=self.facings * np.exp(1j * pose[2]),
        )

    def landmarks(self) -> Landmarks:
        total, count = self.heights.T
        heights = np.where(count > 0, total / np.maximum(count, 1), np.nan)
        yaws = np.where(self.facings != 0, np.angle(self.facings), np.nan)
        return Landmarks(self.ids, self.positions, self.marginals, heights, yaws)


def marginals_of(joint: Array) -> Array:
    index = np.arange(len(joint) // 2)
    blocks = joint.reshape(len(index), 2, len(index), 2)[index, :, index]
    return (blocks + blocks.transpose(0, 2, 1)) / 2


def freedoms(positions: Array, centre: Array, scale_variance: float) -> Array:
    """(2n, 4): what one standard deviation of a joining map's frame, and of its size, does."""
    growth = np.sqrt(scale_variance) * (positions - centre).ravel()
    return np.column_stack([_rigid_motions(positions, centre) * _FREE_FRAME, growth])


def _rigid_motions(positions: Array, centre: Array) -> Array:
    """(2n, 3): how the points move with a shift along x, along y, and a turn about the centre."""
    shifts = np.tile(np.eye(2), (len(positions), 1))
    return np.column_stack([shifts, quarter_turn(positions - centre).ravel()])


def _without_rigid_motion(joint: Array, positions: Array) -> Array:
    basis = np.linalg.qr(_rigid_motions(positions, positions.mean(axis=0)))[0]
    joint = joint - basis @ (basis.T @ joint)
    return joint - (joint @ basis) @ basis.T


def _joint_covariance(source: Map, names: list[str]) -> Array:
    """Each block follows from those before it, since a parent precedes its children."""
    size = sum(len(block.mean) for block in source.blocks)
    mean, joint = np.zeros(size), np.zeros((size, size))
    places: dict[Key, int] = {}
    for block in source.blocks:
        given, start = pair_rows([places[key] for key in block.given]), 2 * len(places)
        own = slice(start, start + len(block.mean))
        mean[own], jacobian = block.at(mean[given])
        joint[own, :start] = jacobian @ joint[given, :start]
        joint[:start, own] = joint[own, :start].T
        joint[own, own] = joint[own][:, given] @ jacobian.T + block.covariance
        places |= {key: place for place, key in enumerate(block.keys, len(places))}
    rows = pair_rows([places[name] for name in names])
    return joint[np.ix_(rows, rows)]
