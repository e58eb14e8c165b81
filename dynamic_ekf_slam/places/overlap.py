"""Finds what two maps have in common, and how one lies in the other."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..maps.cloud import Cloud, freedoms, marginals_of
from ..maps.matching import nearest_pairs, spacing
from ..maps.naming import AUTOMATIC, TWIN
from ..maths.geometry import (
    IDENTITY,
    Array,
    Pose,
    as_complex,
    fit_rigid,
    transform,
)
from ..maths.linalg import pair_rows, square
from .by_ids import match_by_ids
from .constellation import Constellations

_FEWEST = 3  # landmarks; of two, one could have moved unnoticed
_SLACK = 0.1  # m by which two maps may differ, whatever they claim
_GATE = 4.0  # standard deviations, or times the median misfit if the maps are overconfident
_LARGEST_YAW_STD = 0.1  # rad, of the alignment
_PATCH = 16  # landmarks, few enough to lie wholly within an overlap
_PATCHES = 40
_REFITS = 5


@dataclass
class Overlap:
    """`pose` carries the second map into the first, where `rows` are its `others`."""

    pose: Pose
    rows: Array
    others: Array
    agree: Array  # false for a landmark that has moved


def is_unlabelled(name: str) -> bool:
    """Whether the name is one that each map gives out for itself."""
    return name.startswith(AUTOMATIC) or (TWIN in name[1:] and name.rpartition(TWIN)[2].isdecimal())


def find_overlap(first: Cloud, second: Cloud) -> Overlap:
    """By shared ids, or else by shape. Raises `InputError` if there is too little in common."""
    rows, others = named = _named(first, second)
    scale_variance = first.scale_variance + second.scale_variance
    if len(rows) >= _FEWEST:
        stds = np.hypot(first.stds[rows], second.stds[others])
        points, places = as_complex(second.positions[others]), as_complex(first.positions[rows])
        tolerance = _GATE * stds + _slack(first.positions[rows], scale_variance)
        pose, alike = match_by_ids(points, places, tolerance) or (IDENTITY, rows[:0])
        if len(alike) < max(_FEWEST, len(rows) / 2):
            raise InputError(f"only {len(alike)} of {len(rows)} shared landmarks lie alike in both")
    else:
        pose = _by_shape(first, second, len(rows))
    for _ in range(_REFITS):
        placed = transform(pose, second.positions)
        rows, others, agree = _pairs(first, second, placed, named, is_doubted=True)
        if agree.sum() < _FEWEST:
            raise InputError(f"only {agree.sum()} landmarks are in both; it takes {_FEWEST}")
        pose = fit_rigid(second.positions[others[agree]], first.positions[rows[agree]])
    common, stds = first.positions[rows[agree]], np.hypot(first.stds[rows], second.stds[others])
    if stds[agree].mean() > _LARGEST_YAW_STD * np.linalg.norm(common - common.mean(axis=0)):
        raise InputError("the shared landmarks lie too close together to fix a heading")
    if first.joint is not None and (joint := second.moved(pose).joint) is not None:
        ours, theirs = pair_rows(rows[agree]), pair_rows(others[agree])
        spread = square(first.joint, ours) + square(joint, theirs)
        frame = freedoms(common, common.mean(axis=0), scale_variance)
        misfits = transform(pose, second.positions[others[agree]]) - common
        agree[agree] = _agree_with_the_rest(misfits, spread + frame @ frame.T)
    return Overlap(pose, rows, others, agree)


def overlap_at(first: Cloud, second: Cloud, pose: Pose, placed: Array) -> Overlap:
    """Of maps that something else has aligned, by which the second's landmarks are `placed`."""
    return Overlap(pose, *_pairs(first, second, placed, _named(first, second), is_doubted=False))


def _named(first: Cloud, second: Cloud) -> Array:
    """(2, k) pairs with one id."""
    known = {name: row for row, name in enumerate(first.ids) if not is_unlabelled(name)}
    pairs = [(known[name], other) for other, name in enumerate(second.ids) if name in known]
    return np.random.default_rng(0).permutation(np.array(pairs, int).reshape(-1, 2)).T


def _pairs(
    first: Cloud, second: Cloud, placed: Array, named: Array, is_doubted: bool
) -> tuple[Array, Array, Array]:
    """And whether each agrees. Where the maps' errors are doubted, the usual misfit counts too."""
    rows, others = np.hstack([named, _by_position(first, second, placed, named)])
    stds = np.hypot(first.stds[rows], second.stds[others])
    misfits = np.hypot(*(placed[others] - first.positions[rows]).T)
    usual = np.quantile(misfits, 0.4) if is_doubted and len(misfits) else 0.0
    slack = _slack(first.positions[rows], first.scale_variance + second.scale_variance)
    return rows, others, misfits <= _GATE * np.maximum(stds, usual) + slack


def _slack(shared: Array, scale_variance: float) -> Array:
    """Maps may also differ in size, which shows at the edge of what they share."""
    centre = shared.sum(axis=0) / max(len(shared), 1)
    return _SLACK + 2 * np.sqrt(scale_variance) * np.hypot(*(shared - centre).T)


def _agree_with_the_rest(misfits: Array, covariance: Array) -> Array:
    """Drift bends neighbours alike, so it cannot hide one that has moved among them.

    Each misfit (n, 2) is held against what the others predict for it, and the worst leaves first.
    """
    information, agree = np.linalg.inv(covariance), np.ones(len(misfits), dtype=bool)
    while agree.sum() > max(_FEWEST, len(agree) / 2):
        left = np.flatnonzero(agree)
        pulls = (information @ misfits.ravel()).reshape(-1, 2)[left]
        surprises = np.linalg.solve(marginals_of(information)[left], pulls[..., None])[..., 0]
        chi2 = np.sum(pulls * surprises, axis=1)
        gate = _GATE**2 * max(1.0, float(np.median(chi2)))
        chi2[np.hypot(*surprises.T) < _SLACK] = 0.0
        if chi2.max() < gate:
            break
        agree[worst := left[chi2.argmax()]] = False
        coupling = information[:, (own := pair_rows([worst]))]
        information -= coupling @ np.linalg.solve(coupling[own], coupling.T)
    return agree


def _by_shape(first: Cloud, second: Cloud, shared: int) -> Pose:
    """Look for patches of the second map in the first, and believe the clearest."""
    matches, unsure = [], False
    if any(map(is_unlabelled, first.ids + second.ids)) and first.ids:
        constellations = Constellations(as_complex(first.positions))
        points = as_complex(second.positions)
        stds = np.hypot(second.stds, np.hypot(np.median(first.stds), _SLACK / 2))
        for centre in points[:: len(points) // _PATCHES + 1]:
            patch = np.argsort(abs(points - centre))[:_PATCH]
            if match := constellations.find(points[patch], stds[patch]):
                matches.append(match)
            unsure |= constellations.is_ambiguous
    if not matches:
        shape = "their shapes fit in several ways" if unsure else "their shapes do not match"
        raise InputError(f"they share {shared} ids where it takes {_FEWEST}, and {shape}")
    return max(matches, key=lambda match: match.margin).pose


def _by_position(first: Cloud, second: Cloud, placed: Array, named: Array) -> Array:
    """(2, k) pairs among the rest, of which at least one has no id."""
    if not (first.ids and second.ids):
        return named
    rest = np.setdiff1d(np.arange(len(first.ids)), named[0])
    others = np.setdiff1d(np.arange(len(second.ids)), named[1])
    reach = _GATE * np.hypot(second.stds[others], np.median(first.stds)) + 2 * _SLACK
    reach = np.minimum(reach, max(spacing(first.positions) / 2, _SLACK))
    near, to = nearest_pairs(first.positions[rest], placed[others], reach)
    pairs = zip(rest[near].tolist(), others[to].tolist(), strict=True)
    kept = [(a, b) for a, b in pairs if is_unlabelled(first.ids[a]) or is_unlabelled(second.ids[b])]
    return np.array(kept, int).reshape(-1, 2).T
