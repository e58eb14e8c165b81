"""Aligns a scan with a patch: point-to-line ICP (Censi), and correlative search (Olson)."""

import cmath
import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..maths.geometry import Array, Pose, as_points, wrap
from .surfaces import CELL, Patch, Surface, carried

_SCALES = 0.25, 0.12, 0.06, 0.04  # m, of the Geman-McClure kernel, from round to round
_MOST_ROUNDS, _SETTLED = 16, 0.1  # and the share of a scale by which a last round moves the scan
_LEVER = 3.0  # m at which a turn counts as a shift
_NOISE = 0.06  # m; more than a beam's, since neighbouring points err together
_CORNER_WEIGHT = 0.2
_INLIER, _NEIGHBOUR = 0.06, 0.25  # m from the line, and from the point
_SPURIOUS = 0.01  # of the information on position, which the noise of the normals alone gives
_ANYWHERE = np.diag([1e-4, 1e-4, 1e-2])  # information
_SEARCHED = 60  # points
_DISTINCT = 0.5  # m, and rad: a pose so far from the best one is another


class Match(NamedTuple):
    pose: Pose
    information: Array  # the scan's own about that, in the patch's axes
    fit: float  # the share of its points that lie on the patch
    sweep_error: float = 0.0
    sweep_doubt: float = 1.0  # the share of its prior's variance that is left

    @property
    def covariance(self) -> Array:
        """In the patch's axes. It is vast in a direction that the scan leaves open."""
        return np.linalg.inv(self.information + _ANYWHERE)

    @property
    def firmness(self) -> float:
        """The least information on the position, over the most."""
        (xx, xy), (_, yy) = self.information[:2, :2].tolist()
        skew = abs(complex(xx - yy, 2 * xy))
        return (xx + yy - skew) / (xx + yy + skew + 1e-9)


def icp(patch: Patch, scan: Surface, guess: Pose, prior: Array, sweep_std: float = 0.0) -> Match:
    """`prior` is the information of the guess, in the patch's axes.

    With a `sweep_std`, the error of the lidar's sweep time is a fourth unknown.
    """
    size = 4 if sweep_std else 3
    if sweep_std:
        prior = np.pad(prior, (0, 1))
        prior[3, 3] = sweep_std**-2
    start = np.array([*guess, 0.0])[:size]
    values, points, scales = start.copy(), scan.points, list(_SCALES)
    for rounds_left in range(_MOST_ROUNDS, 0, -1):
        (x, y, yaw, *sweep), scale = values.tolist(), scales[0]
        placed = carried((x, y, yaw), points + sweep[0] * scan.flows if sweep else points)
        rows, partners = patch.nearest(placed, 0.3 + 2 * scale)
        if len(rows) < 5:
            return Match(guess, np.zeros((3, 3)), 0.0)
        own, targets, normals = points[rows], patch.points[partners], patch.normals[partners]
        gaps, is_flat = placed[rows] - targets, normals != 0
        against = np.where(is_flat, normals, gaps / (abs(gaps) + 1e-9)).conj()
        weights = np.where(is_flat, 1.0, _CORNER_WEIGHT) / _NOISE**2
        jacobian = np.empty((size, len(rows)))
        jacobian[0], jacobian[1] = against.real, -against.imag
        if sweep:
            # The patch was de-skewed with the same sweep time, so only the difference shows.
            flows = scan.flows[rows] - cmath.rect(1.0, -yaw) * patch.flows[partners]
            jacobian[3] = (cmath.rect(1.0, yaw) * flows * against).real
        for _ in range(2):
            arms = cmath.rect(1.0, values[2]) * (own + values[3] * flows if sweep else own)
            gaps = complex(values[0], values[1]) + arms - targets
            errors, jacobian[2] = (gaps * against).real, -(arms * against).imag
            weighted = jacobian * (weights / (1 + (errors / scale) ** 2) ** 2)
            information, gradient = _without_spurious(weighted @ jacobian.T, weighted @ errors)
            values -= np.linalg.solve(information + prior, gradient + prior @ (values - start))
        moved = math.dist((x, y), values[:2].tolist()) + _LEVER * abs(yaw - values[2])
        if sweep:
            moved += abs(sweep[0] - values[3]) * abs(flows).mean()
        if moved < _SETTLED * scale or rounds_left <= len(scales):
            del scales[0]
        if not scales:
            break
    fit = int(np.count_nonzero((abs(errors) < _INLIER) & (abs(gaps) < _NEIGHBOUR))) / len(points)
    x, y, yaw, *sweep = values.tolist()
    if not sweep:
        return Match((x, y, wrap(yaw)), information, fit)
    both, coupling = information + prior, information[3, :3]
    left = 1 / (both[3, 3] - coupling @ np.linalg.solve(both[:3, :3], coupling))
    of_pose = information[:3, :3] - np.outer(coupling, coupling) / both[3, 3]
    return Match((x, y, wrap(yaw)), of_pose, fit, sweep[0], float(left * prior[3, 3]))


def _without_spurious(information: Array, gradient: Array) -> tuple[Array, Array]:
    """Along a corridor, noisy normals seem to fix the position, at where the last scan was."""
    (xx, xy), (_, yy) = information[:2, :2].tolist()
    skew, total = complex(xx - yy, 2 * xy), xx + yy
    if (least := 0.5 * (total - abs(skew))) > 10 * _SPURIOUS * total:
        return information, gradient
    weak = 1j * cmath.exp(0.5j * cmath.phase(skew))
    kept = max(1 - (_SPURIOUS * total / (least + 1e-9)) ** 2, 0.0)
    axis = np.array([weak.real, weak.imag, 0.0, 0.0])[: len(gradient)]
    damping = np.eye(len(gradient)) - (1 - kept**0.5) * np.outer(axis, axis)
    return damping @ information @ damping, damping @ damping @ gradient


def correlative_search(
    patch: Patch, points: Array, guess: Pose, reach: float, turns: Array
) -> tuple[Pose, float, float]:
    """The best pose within the reach and these turns of the guess, its score, and another's."""
    (corner, field), steps = patch.field, int(reach / CELL + 1)
    points, width = points[:: len(points) // _SEARCHED + 1], 2 * steps + 1
    yaws = guess[2] + turns
    places = complex(*guess[:2]) - corner + np.exp(1j * yaws)[:, None] * points
    cells = as_points(places / CELL).round().astype(int) + (width - steps)
    windows = sliding_window_view(np.pad(field, width), (width, width))
    across, up = (cells[..., axis].clip(0, windows.shape[axis] - 1) for axis in (0, 1))
    scores = windows[across, up].sum(axis=1, dtype=np.uint16) / (255.0 * len(points))
    best, i, j = np.unravel_index(scores.argmax(), scores.shape)
    score, offsets = float(scores[best, i, j]), CELL * (np.arange(width) - steps)
    is_near = np.hypot(offsets[:, None] - offsets[i], offsets - offsets[j]) < _DISTINCT
    scores[abs(wrap(turns - turns[best])) < _DISTINCT] *= ~is_near
    pose = guess[0] + float(offsets[i]), guess[1] + float(offsets[j]), float(yaws[best])
    return pose, score, float(scores.max())
