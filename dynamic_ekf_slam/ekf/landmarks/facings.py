"""The way that tags face.

A facing is held as a second landmark, on the tag's normal. So it is stored and saved like any other
point, and one tag fixes a pose.
"""

from collections.abc import Hashable, Mapping

import numpy as np

from ...association import existence
from ...association.pairing import misfit
from ...maps.naming import FACING, FACING_LEVER
from ...maths.linalg import diagonal_blocks
from ...state.gaussian import Gaussian
from ...state.measurements import add_points, sight_landmarks
from .sightings import Sightings
from .static_map import StaticMap

_GATE = 13.8  # χ² at 99.9 %; a tag's pose is often mirrored


def update_facings(
    state: Gaussian,
    landmarks: StaticMap,
    scan: Sightings,
    paired: Mapping[int, Hashable],
    yaw_noise: float,
) -> float:
    """Correct with the facings of the paired rows. Returns the log-likelihood of their misfit.

    A facing that keeps failing is started anew, and the tag itself stays.
    """
    if scan.observation.yaws is None or not yaw_noise:
        return 0.0
    yaws = scan.observation.yaws.take(scan.rows)
    rows = [row for row, key in paired.items() if isinstance(key, str) and np.isfinite(yaws[row])]
    keys = [f"{paired[row]}{FACING}" for row in rows]
    points = scan.points.take(rows) + FACING_LEVER * np.exp(1j * yaws.take(rows))
    seen = points.view(float).reshape(-1, 2)
    noise = scan.noise.take(rows, 0) + (FACING_LEVER * yaw_noise) ** 2 * np.eye(2)
    noise *= scan.observation.persistence
    landmarks.fetch(keys)
    known = [i for i, key in enumerate(keys) if key in state.cells]
    new = [i for i, key in enumerate(keys) if key not in landmarks and not landmarks.is_fixed]
    score = 0.0
    if known:
        names = [keys[i] for i in known]
        innovation = sight_landmarks(state, state.cells_of(names), seen[known], noise[known])
        blocks = diagonal_blocks(innovation.covariance)
        residuals = innovation.residual.view(complex)
        chi2 = misfit(residuals, blocks[:, 0, 0], blocks[:, 0, 1], blocks[:, 1, 1])[0]
        if (passing := chi2 < _GATE).any():
            state.correct(innovation.weakened(np.zeros_like(blocks), passing))
        score = -0.5 * float(np.minimum(chi2, _GATE).sum()) + len(known)
        odds, index = landmarks.records.table["odds"], landmarks.records.rows(names)
        odds[index] = existence.odds_after_hits(odds[index], chi2)
        for i in np.flatnonzero(odds[index] < existence.GONE):
            landmarks.remove(names[i])
    if new:
        add_points(state, names := [keys[i] for i in new], seen[new], noise[new])
        landmarks.adopt(names, np.zeros(len(names), existence.RECORD))
    return score
