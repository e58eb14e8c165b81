"""The way that tags face, as a measurement."""

import numpy as np

from ..maps.naming import FACING, FACING_LEVER
from ..maths.geometry import as_points
from ..step_input import Observation


def with_facings(observation: Observation, yaw_noise: float) -> Observation:
    """With a further landmark on the normal of each tag that faces some way.

    To the filter and the map it is a point like any other, so a flipped pose is an outlier, and a
    first sighting that was flipped is mended like a wrong id.
    """
    if observation.yaws is None or not yaw_noise:
        return observation
    ids, count = observation.landmark_ids, len(observation.landmark_ids)
    tags = np.flatnonzero(np.isfinite(observation.yaws[:count])).tolist()
    if not tags:
        return observation
    result = observation.of_rows(
        [*range(count), *tags, *range(count, len(observation.positions))],
        ids + [ids[row] + FACING for row in tags],
        observation.point_keys,
        observation.unassociated,
        observation.boxes,
    )
    added = slice(count, count + len(tags))
    result.positions[added] += as_points(FACING_LEVER * np.exp(1j * observation.yaws[tags]))
    result.covariances[added] += (FACING_LEVER * yaw_noise) ** 2 * np.eye(2)
    if result.heights is not None:
        result.heights[added] = np.nan
    return result
