"""The confirmed tracks as `TrackedObject`s in the map."""

import cmath

import numpy as np

from ..association.existence import probability
from ..config import Config
from ..data import TrackedObject, disclaim_heading
from ..maths.geometry import Array, Pose, as_points, compose, inverse, pose_rotation, wrap
from ..maths.motion import BODY_ORDER, INITIAL_YAW_RATE_STD
from .modes import CHANGING, MANOEUVRING, STANDING, forecast_noise
from .track_table import Tracks

_FROM_BODY = np.argsort(BODY_ORDER)
_UNSEEN = 1.8  # so that the hardest manoeuvre is within 4 σ until it shows
_STILL = 0.8  # the probability of standing from which the velocity is given as zero


def tracked_objects(
    tracks: Tracks, robot: Pose, pose: Pose, covariance: Array, config: Config
) -> list[TrackedObject]:
    """The robot is at `robot` among the tracks, and at `pose` with this covariance in the map."""
    rows = np.flatnonzero((tracks.name != "") & (tracks.has_id | (tracks.odds > 0)))
    if not len(rows):
        return []
    means, covariances = tracks.mixture().moments()
    x, y, yaw = compose(pose, inverse(robot))
    turn, points = cmath.rect(1.0, yaw), tracks.points
    features = as_points(complex(x, y) + turn * tracks.point_places(means))
    order, ends = points.track.argsort(kind="stable"), np.append(0, tracks.counts.cumsum()).tolist()
    features, ids = features[order], points.feature[order].tolist()

    axes = np.zeros((6, 6))
    axes[:3, :3] = axes[3:, 3:] = pose_rotation(yaw)
    axes = axes[:, _FROM_BODY]
    states, covariances = means[rows] @ axes.T, axes @ covariances[rows] @ axes.T
    speeds = np.hypot(states[:, 3], states[:, 4])
    doubts = np.sqrt(0.5 * abs(covariances[:, 3, 3] + covariances[:, 4, 4]))
    is_parked = tracks.weights[rows, STANDING].sum(axis=1) > _STILL
    states[is_parked, 3:] = 0.0
    # A manoeuvre shows only once it has moved the object by a few σ: ½ a t² = kσ, so (a t)² ∝ a σ.
    spreads = np.sqrt(0.5 * abs(covariances[:, 0, 0] + covariances[:, 1, 1]))
    unseen = _UNSEEN * tracks.noise[rows, 0, MANOEUVRING] * np.minimum(spreads, 0.15) * ~is_parked
    covariances[:, [3, 4], [3, 4]] += unseen[:, None]
    covariances[:, 2, 2] += tracks.frame_doubt[rows]
    speed = config.object_initial_speed_std
    if (is_new := tracks.hits[rows] == 1).any():
        covariances[is_new, 3:] = covariances[is_new, :, 3:] = 0.0
        covariances[is_new, 3:, 3:] = np.diag([speed, speed, INITIAL_YAW_RATE_STD]) ** 2
    states[:, :3] += x, y, yaw
    states[:, 2] = wrap(states[:, 2])
    by_robot = np.eye(6, 3)[None].repeat(len(rows), 0)
    by_robot[:, 0, 2], by_robot[:, 1, 2] = pose[1] - states[:, 1], states[:, 0] - pose[0]
    by_robot[:, 3, 2], by_robot[:, 4, 2] = -states[:, 4], states[:, 3]
    covariances += by_robot @ covariance @ by_robot.swapaxes(1, 2)
    covariances = 0.5 * (covariances + covariances.swapaxes(1, 2))

    stands_still = (is_parked | (speeds + doubts < config.still_speed)).tolist()
    noises = forecast_noise(tracks.weights[rows], tracks.noise[rows])
    is_given = tracks.is_noise_given[rows] & ~is_parked
    noises[is_given] = tracks.noise[rows[is_given], :, CHANGING]
    scores = np.where(tracks.has_id, 1.0, probability(tracks.odds)).tolist()
    rolls, headed, sizes = tracks.rolls.tolist(), tracks.has_heading.tolist(), tracks.size.tolist()
    objects = []
    for i, row in enumerate(rows.tolist()):
        if not headed[row]:
            disclaim_heading(states[i], covariances[i])
        own = slice(ends[row], ends[row + 1])
        objects.append(
            TrackedObject(
                tracks.name[row],
                states[i],
                covariances[i],
                tuple(ids[own]),
                features[own],
                tracks.seen.item(row),
                headed[row],
                stands_still[i],
                tracks.class_id[row],
                tuple(sizes[row]),
                tuple(noises[i].tolist()),
                rolls[row],
                scores[row],
            )
        )
    return objects
