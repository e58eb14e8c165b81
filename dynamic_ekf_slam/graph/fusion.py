"""One map from several."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from ..errors import InputError
from ..maps.cloud import MOST_JOINT, Cloud, freedoms, marginals_of
from ..maps.key_scans import Submaps
from ..maps.naming import AUTOMATIC, FACING_LEVER, TWIN
from ..maps.poses_as_points import point_names
from ..maps.tree import Map
from ..maths.geometry import Array, Pose, as_complex, as_matrix, as_points, fit_rigid, transform
from ..maths.linalg import pair_rows
from ..places.overlap import Overlap, find_overlap, is_unlabelled, overlap_at
from ..places.submap_overlap import SubmapMatcher, Tie, nearest_tie

_TIE_STD = 0.03  # m, of each point of a tie, since submaps are not rigid
_SOFTENINGS = 1, 4, 16, 64  # factors on the maps' covariances, which are tried in turn


@dataclass
class Joining:
    """How one map was joined: its frame in the first's, and what it shared."""

    name: str
    pose: Pose
    shared: int
    moved: list[str]
    submaps: int = 0  # that were matched
    is_bent: bool = True


def merge_maps(maps: Sequence[tuple[str, Map]]) -> tuple[Map, list[Joining]]:
    """Merge named maps in the first one's frame. What has moved is where the later map has it."""
    (_, whole), *waiting = ((name, Cloud.of(each)) for name, each in maps)
    joinings = []
    while waiting:
        causes = []
        for index, (name, cloud) in enumerate(waiting):  # one may touch only a later one
            try:
                overlap, ties = _common(whole, cloud)
            except InputError as error:
                causes.append(f"{name} has too little in common with {maps[0][0]}: {error}")
                continue
            moved = sorted(whole.ids[row] for row in overlap.rows[~overlap.agree])
            whole = _fused(whole, cloud.moved(overlap.pose), overlap, ties)
            shared, is_bent = len(overlap.rows), whole.joint is not None
            joinings.append(Joining(name, overlap.pose, shared, moved, len(ties), is_bent))
            del waiting[index]
            break
        else:
            raise InputError(causes[0])
    return replace(whole.as_map(), datum=maps[0][1].datum), joinings


def _common(first: Cloud, second: Cloud) -> tuple[Overlap, list[Tie]]:
    """Landmarks align the maps if they can, since they tell places apart that scans cannot."""
    ours, theirs = first.only_landmarks(), second.only_landmarks()
    if not (first.submaps and second.submaps):
        if (first.submaps and not ours.ids) or (second.submaps and not theirs.ids):
            raise InputError("one has only a lidar's scans, and the other has none")
        return find_overlap(ours, theirs), []
    matcher = SubmapMatcher(first.as_map(), second.as_map())
    try:
        overlap = find_overlap(ours, theirs)
    except InputError:
        ties = matcher.anywhere()
    else:
        centre = as_complex(theirs.positions[overlap.others[overlap.agree]]).mean()
        return overlap, matcher.near(overlap.pose, centre)
    rows = second.submap_rows()
    points = [second.positions[rows[tie.other] : rows[tie.other] + 2] for tie in ties]
    targets = [transform(tie.motion, each) for tie, each in zip(ties, points, strict=True)]
    pose = fit_rigid(np.vstack(points), np.vstack(targets))
    placed = [transform(nearest_tie(ties, complex(*p)).motion, p[None]) for p in theirs.positions]
    return overlap_at(ours, theirs, pose, np.reshape(placed, (-1, 2))), ties


def _fused(first: Cloud, second: Cloud, overlap: Overlap, ties: list[Tie]) -> Cloud:
    """Stack both maps, observe the ties and that shared landmarks are one, and drop copies."""
    size, agree = len(first.ids), overlap.agree
    rows, copies = overlap.rows[agree], size + overlap.others[agree]
    dropped = np.append(copies, overlap.rows[~agree])
    of_submaps = [*first.submap_rows().values(), *(size + r for r in second.submap_rows().values())]
    last = np.add.outer(np.array(of_submaps, int), [0, 1]).ravel()
    named = np.setdiff1d(np.arange(size + len(second.ids)), np.append(dropped, last))
    kept = np.append(named, last)
    positions, marginals, heights, facings = (
        np.concatenate([getattr(first, name), getattr(second, name)])
        for name in ("positions", "marginals", "heights", "facings")
    )
    heights[rows] += heights[copies]
    facings[rows] += facings[copies]
    joint, scale_variance = None, first.scale_variance + second.scale_variance
    share = first.scale_variance / scale_variance if scale_variance else 0.0
    if first.joint is None or second.joint is None or len(kept) > MOST_JOINT:
        gains = marginals[rows] @ np.linalg.inv(marginals[rows] + marginals[copies])
        positions[rows] += np.einsum("nij,nj->ni", gains, positions[copies] - positions[rows])
        marginals[rows] -= gains @ marginals[rows]
        positions, marginals = positions[kept], marginals[kept]
    else:
        design, noise = _constraints(first, second, rows, copies, ties)
        centre = positions[np.unique(design.indices // 2)].mean(axis=0)
        frame = np.pad(freedoms(second.positions, centre, scale_variance), ((2 * size, 0), (0, 0)))
        stacked, misfits = block_diag(first.joint, second.joint), -(design @ positions.ravel())
        if ties:
            stacked *= _softening(design @ (design @ stacked).T, design @ frame, noise, misfits)
        stacked += frame @ frame.T
        change, joint, pulls = _updated(stacked, design, noise, pair_rows(kept), misfits)
        positions, marginals = positions[kept] + change, marginals_of(joint)
        # That has brought the second to the first's size. Each should give way by its share.
        larger = -np.sqrt(scale_variance) * (design @ frame[:, 3]) @ pulls
        positions += share * larger * (positions - first.positions.mean(axis=0))
    submaps = _joined(first.submaps, second.submaps)
    names = _names(first.ids + second.ids, named, rows, copies)
    names += [name for number in submaps for name in point_names(number)]
    rest = heights[kept], facings[kept], share * second.scale_variance
    return Cloud(names, positions, marginals, joint, *rest, submaps, first.base)


def _constraints(
    first: Cloud, second: Cloud, rows: Array, copies: Array, ties: list[Tie]
) -> tuple[sparse.csr_matrix, Array]:
    """H and the covariance of the noise, in H x = noise for the stacked points x.

    A tie is linear too: each point of one submap is a fixed complex blend of the other's two.
    """
    points, size = as_complex(first.positions), len(first.ids)
    blends = sparse.lil_matrix((len(rows) + 2 * len(ties), size + len(second.ids)), dtype=complex)
    for index, (row, copy) in enumerate(zip(rows.tolist(), copies.tolist(), strict=True)):
        blends[index, [row, copy]] = 1, -1
    ours, theirs = first.submap_rows(), second.submap_rows()
    noises = [np.zeros((2 * len(rows),) * 2)]
    for index, tie in zip(count(len(rows), 2), ties):
        row, other = ours[tie.submap], size + theirs[tie.other]
        axis, origin = np.exp(1j * tie.pose[2]), complex(*tie.pose[:2]) / FACING_LEVER
        for half, blend in enumerate((origin, origin + axis)):
            blends[index + half, [row, row + 1, other + half]] = 1 - blend, blend, -1
        lever = points[row + 1] - points[row]
        turn = np.tile(as_matrix(np.array([lever / FACING_LEVER]))[0], (2, 1))
        by_pose = np.column_stack([turn, as_points(np.array([0, 1j * lever * axis])).ravel()])
        noises.append(by_pose @ tie.covariance @ by_pose.T + _TIE_STD**2 * np.eye(4))
    whole = blends.tocsr()
    design = sparse.kron(whole.real, np.eye(2)) + sparse.kron(whole.imag, [[0, -1], [1, 0]])
    return sparse.csr_matrix(design), block_diag(*noises)


def _softening(spread: Array, frame: Array, noise: Array, misfits: Array) -> float:
    """Maps that are surer of their shapes than the misfits allow would keep double walls."""
    for factor in _SOFTENINGS:
        whole = factor * spread + frame @ frame.T + noise
        if misfits @ np.linalg.solve(whole, misfits) <= len(misfits):
            break
    return factor


def _updated(
    joint: Array, design: sparse.csr_matrix, noise: Array, kept: Array, misfits: Array
) -> tuple[Array, Array, Array]:
    """The Kalman update: the change and covariance of x[kept], and the misfits over theirs."""
    cross = (design @ joint).T
    spread, cross = design @ cross + noise, cross[kept]
    pulls = np.linalg.solve(spread, misfits)
    updated = joint[np.ix_(kept, kept)] - cross @ np.linalg.solve(spread, cross.T)
    return (cross @ pulls).reshape(-1, 2), (updated + updated.T) / 2, pulls


def _joined(first: Submaps, second: Submaps) -> Submaps:
    """The second's numbers follow the first's. Scans that were cast from its grid now draw it."""
    submaps = max(first, default=0)
    scans = 1 + max((scan.number for own in first.values() for scan in own), default=0)
    return dict(first) | {
        submaps + number: tuple(
            replace(scan, number=scans + scan.number, weight=scan.weight or 1) for scan in own
        )
        for number, own in second.items()
    }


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
