"""Finds landmarks in a map by their ids, of which some may be wrong or have moved."""

import numpy as np

from ..maths.geometry import Array, Pose, as_points, fit_rigid_consensus


def match_by_ids(points: Array, places: Array, tolerance: Array) -> tuple[Pose, Array] | None:
    """The pose that carries most complex `points` onto the `places` of their namesakes.

    Also returns the indices of those that it does, of which there are at least two.
    """
    if len(points) < 2:
        return None
    pose, agree = fit_rigid_consensus(as_points(points), as_points(places), tolerance)
    return (pose, np.flatnonzero(agree)) if agree.sum() > 1 else None
