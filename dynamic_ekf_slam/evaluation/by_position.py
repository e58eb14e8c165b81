"""Scores for results whose ids say nothing about the truth's: things are matched by position."""

from dataclasses import dataclass

import numpy as np

from ..data import UNKNOWN_VARIANCE, Estimate, Landmarks, TrackedObject
from ..estimator.recording import Track, Truth
from ..maps.matching import nearest_pairs, spacing
from ..maths.geometry import Array, Pose, as_pose, fit_rigid, inverse, quarter_turn, transform

_LANDMARK_REACH = 2.0  # m, or half the landmarks' spacing if that is less
_REFITS = 5
_OBJECT_REACH, _PER_METRE = 1.0, 0.02  # m, and its growth with range: 2 m for a car at 50 m


@dataclass
class Sample:
    """A true point at one scan, and the errors of the estimate that was matched to it."""

    was_seen: bool
    error: Array
    error_from_ego: Array
    speed_error: float


def landmark_pairs(landmarks: Landmarks, truth: Truth, guess: Pose) -> tuple[Array, Array]:
    """Estimated and true positions: by id, and the rest by position, from a guessed alignment."""
    names, true = list(truth.landmarks), np.reshape(list(truth.landmarks.values()), (-1, 2))
    columns_of = {name: column for column, name in enumerate(names)}
    named = np.array([row for row, name in enumerate(landmarks.ids) if name in columns_of], int)
    partners = np.array([columns_of[landmarks.ids[row]] for row in named], int)
    rest = np.setdiff1d(np.arange(len(landmarks.ids)), named)
    free = np.setdiff1d(np.arange(len(names)), partners)
    rows, columns = named, partners
    for _ in range(_REFITS if len(rest) and len(free) else 0):
        if len(rows) > 2:
            guess = fit_rigid(landmarks.positions[rows], true[columns])
        placed = transform(guess, landmarks.positions[rest])
        near, to = nearest_pairs(placed, true[free], min(_LANDMARK_REACH, spacing(true) / 2))
        rows, columns = np.append(named, rest[near]), np.append(partners, free[to])
    return landmarks.positions[rows], true[columns]


def centroid_speed(tracked: TrackedObject) -> float:
    """It does not depend on where a back end puts the origin. NaN if it is not estimated."""
    if tracked.covariance[3, 3] >= UNKNOWN_VARIANCE:
        return np.nan
    arm = _centre(tracked) - tracked.state[:2]
    return float(np.hypot(*(tracked.state[3:5] + tracked.state[5] * quarter_turn(arm))))


def object_samples(
    estimates: list[Estimate], truth: Truth, true_poses: Array, alignment: Pose
) -> tuple[list[Sample], dict[str, float]]:
    """Match objects scan by scan, as the ego sees them. Returns the matches, and their counts."""
    times = np.array([estimate.t for estimate in estimates])
    targets: dict[tuple[str, str], Track] = truth.object_features or {
        (name, ""): track for name, track in truth.objects.items()
    }
    keys = list(targets)
    places = np.stack([track.at(times)[:, :2] for track in targets.values()], axis=1)
    speeds = {name: _speeds(track, times) for name, track in truth.objects.items()}
    samples: list[Sample] = []
    ranges: list[float] = []  # of every true point,
    held: list[float] = []  # and of those that were matched
    followed: dict[int, str] = {}
    switches = sighted = 0
    reach = 0.0  # the farthest at which one was seen, which stands in for the sensor's view
    for scan in np.flatnonzero(~np.isnan(true_poses[:, 0])).tolist():
        estimate, there = estimates[scan], np.flatnonzero(~np.isnan(places[scan, :, 0]))
        owners, points = _points(estimate, bool(truth.object_features))
        ours = transform(inverse(as_pose(estimate.pose)), points)
        true = transform(inverse(as_pose(true_poses[scan])), places[scan, there])
        distances, seen = np.hypot(*true.T), [abs(o.last_seen - estimate.t) < 1e-6 for o in owners]
        ranges += distances.tolist()
        sighted += sum(seen)
        aligned = transform(alignment, points)
        pairs = nearest_pairs(ours, true, _OBJECT_REACH + _PER_METRE * distances)
        for row, column in zip(*pairs, strict=True):
            target, owner = int(there[column]), owners[row]
            name = keys[target][0]
            switches += followed.get(target, owner.id) != owner.id
            followed[target] = owner.id
            reach = max(reach, distances[column] * seen[row])
            speed = abs(centroid_speed(owner) - speeds[name][scan]) if name in speeds else np.nan
            error, relative = aligned[row] - places[scan, target], ours[row] - true[column]
            samples.append(Sample(seen[row], error, relative, speed))
            held.append(distances[column])
    in_view, tracked = (int(np.sum(np.array(each) <= reach)) for each in (ranges, held))
    return samples, {
        "objects_tracked": tracked / max(in_view, 1),
        "objects_false": 1 - sum(each.was_seen for each in samples) / sighted
        if sighted
        else np.nan,
        "id_switches": switches,
    }


def _centre(tracked: TrackedObject) -> Array:
    return tracked.features.mean(axis=0) if len(tracked.features) else tracked.state[:2]


def _points(estimate: Estimate, as_features: bool) -> tuple[list[TrackedObject], Array]:
    found = [
        (each, point)
        for each in estimate.objects
        for point in (each.features if as_features and len(each.features) else [_centre(each)])
    ]
    return [each for each, _ in found], np.reshape([point for _, point in found], (-1, 2))


def _speeds(track: Track, times: Array) -> Array:
    values = track.at(times)
    return np.hypot(*values[:, 3:5].T) if values.shape[1] == 5 else np.full(len(times), np.nan)
