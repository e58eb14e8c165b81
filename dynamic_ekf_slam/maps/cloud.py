"""A map's landmarks with the uncertainty of their shape, apart from that of the map's frame."""

from dataclasses import dataclass, replace

import numpy as np

from ..data import Landmarks
from ..maths.geometry import Array, Pose, quarter_turn, rotation, transform
from ..maths.linalg import pair_rows
from .tree import Key, Map

MOST_JOINT = 1500
"""Landmarks up to which their correlations are kept: 72 MB, and seconds to merge."""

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

    @staticmethod
    def of(source: Map) -> "Cloud":
        found = source.landmarks()
        unknown = np.full(len(found.ids), np.nan)
        heights, yaws = (unknown if each is None else each for each in (found.heights, found.yaws))
        marginals, joint = found.covariances + _LEAST_STD**2 * np.eye(2), None
        if 0 < len(found.ids) <= MOST_JOINT:
            joint = _joint_covariance(source, found.ids)
            if not source.surveyed:
                joint = _without_rigid_motion(joint, found.positions)
            joint += _LEAST_STD**2 * np.eye(len(joint))
            marginals = marginals_of(joint)
        sums = np.column_stack([np.nan_to_num(heights), ~np.isnan(heights)])
        facings = np.exp(1j * np.nan_to_num(yaws)) * ~np.isnan(yaws)
        scale_variance = 0.0 if source.surveyed else _SCALE_STD**2
        return Cloud(found.ids, found.positions, marginals, joint, sums, facings, scale_variance)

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
