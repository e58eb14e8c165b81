"""One map from several."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count

import numpy as np
from scipy.linalg import block_diag

from ..errors import InputError
from ..maps.cloud import MOST_JOINT, Cloud, freedoms, marginals_of
from ..maps.naming import AUTOMATIC, TWIN
from ..maps.tree import Map
from ..maths.geometry import Array, Pose
from ..maths.linalg import pair_rows
from ..places.overlap import Overlap, find_overlap, is_unlabelled


@dataclass
class Joining:
    """How one map was joined: its frame in the first's, and what it shared."""

    name: str
    pose: Pose
    shared: int
    moved: list[str]


def merge_maps(maps: Sequence[tuple[str, Map]]) -> tuple[Map, list[Joining]]:
    """Merge named maps in the first one's frame. What has moved is where the later map has it."""
    (_, whole), *waiting = ((name, Cloud.of(each)) for name, each in maps)
    joinings = []
    while waiting:
        causes = []
        for index, (name, cloud) in enumerate(waiting):  # one may touch only a later one
            try:
                overlap = find_overlap(whole, cloud)
            except InputError as error:
                causes.append(f"{name} has too little in common with {maps[0][0]}: {error}")
                continue
            moved = sorted(whole.ids[row] for row in overlap.rows[~overlap.agree])
            joinings.append(Joining(name, overlap.pose, len(overlap.rows), moved))
            whole = _fused(whole, cloud.moved(overlap.pose), overlap)
            del waiting[index]
            break
        else:
            raise InputError(causes[0])
    return replace(Map.of_survey(whole.landmarks()), datum=maps[0][1].datum), joinings


def _fused(first: Cloud, second: Cloud, overlap: Overlap) -> Cloud:
    """Stack both maps, observe that each shared landmark is one, and drop the copies."""
    size, agree = len(first.ids), overlap.agree
    rows, copies = overlap.rows[agree], size + overlap.others[agree]
    dropped = np.append(copies, overlap.rows[~agree])
    kept = np.setdiff1d(np.arange(size + len(second.ids)), dropped)
    positions, marginals, heights, facings = (
        np.concatenate([getattr(first, name), getattr(second, name)])
        for name in ("positions", "marginals", "heights", "facings")
    )
    heights[rows] += heights[copies]
    facings[rows] += facings[copies]
    misfits, joint = positions[copies] - positions[rows], None
    scale_variance = first.scale_variance + second.scale_variance
    share = first.scale_variance / scale_variance if scale_variance else 0.0
    if first.joint is None or second.joint is None or len(kept) > MOST_JOINT:
        gains = marginals[rows] @ np.linalg.inv(marginals[rows] + marginals[copies])
        positions[rows] += np.einsum("nij,nj->ni", gains, misfits)
        marginals[rows] -= gains @ marginals[rows]
        positions, marginals = positions[kept], marginals[kept]
    else:
        frame = freedoms(second.positions, positions[rows].mean(axis=0), scale_variance)
        stacked = block_diag(first.joint, second.joint + frame @ frame.T)
        change, joint, pulls = _identified(
            stacked, pair_rows(rows), pair_rows(copies), pair_rows(kept), misfits
        )
        positions, marginals = positions[kept] + change, marginals_of(joint)
        # That has brought the second to the first's size. Each should give way by its share.
        larger = np.sqrt(scale_variance) * frame[pair_rows(copies - size), 3] @ pulls
        positions += share * larger * (positions - first.positions.mean(axis=0))
    names = _names(first.ids + second.ids, kept, rows, copies)
    left = share * second.scale_variance
    return Cloud(names, positions, marginals, joint, heights[kept], facings[kept], left)


def _identified(
    joint: Array, rows: Array, copies: Array, kept: Array, misfits: Array
) -> tuple[Array, Array, Array]:
    """The Kalman update for x[rows] − x[copies] = 0.

    Returns the change and covariance of x[kept], and the misfits over their covariance.
    """
    cross = joint[:, rows] - joint[:, copies]
    spread, cross = cross[rows] - cross[copies], cross[kept]
    pulls = np.linalg.solve(spread, misfits.ravel())
    updated = joint[np.ix_(kept, kept)] - cross @ np.linalg.solve(spread, cross.T)
    return (cross @ pulls).reshape(-1, 2), (updated + updated.T) / 2, pulls


def _names(names: list[str], kept: Array, rows: Array, copies: Array) -> list[str]:
    """An id wins over a number, and numbers that both maps gave out are given anew."""
    for row, copy in zip(rows.tolist(), copies.tolist(), strict=True):
        if is_unlabelled(names[row]) and not is_unlabelled(names[copy]):
            names[row] = names[copy]
    taken, numbers = set(names), count(1)
    unique: dict[str, None] = {}
    for name in (names[row] for row in kept.tolist()):
        if name in unique:
            stem = AUTOMATIC if name.startswith(AUTOMATIC) else name.rpartition(TWIN)[0] + TWIN
            while name in taken:
                name = f"{stem}{next(numbers) + 1}"
            taken.add(name)
        unique[name] = None
    return list(unique)
