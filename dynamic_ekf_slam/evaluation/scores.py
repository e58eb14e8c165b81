"""Errors of a result against the truth. docs/formats.md defines each."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..data import Landmarks, PointKey
from ..estimator.recording import Truth
from ..formats.tables.truth_tables import beside_gps
from ..maps.naming import AUTOMATIC
from ..maths.geometry import IDENTITY, Array, Pose, fit_rigid, transform, wrap
from ..maths.sensing import observe
from ..pipeline.result import Result
from .by_position import centroid_speed, landmark_pairs, object_samples


@dataclass
class EgoPath:
    """Estimated and true poses (n, 3) at the scans' times; the truth is NaN where there is none."""

    times: Array
    poses: Array
    true_poses: Array
    alignment: Pose  # of `map` in the truth's frame

    @staticmethod
    def of(result: Result, truth: Truth) -> "EgoPath":
        times = np.array([estimate.t for estimate in result.estimates])
        poses = np.reshape([estimate.pose for estimate in result.estimates], (-1, 3))
        true_poses = truth.ego.at(times) if truth.ego else np.full_like(poses, np.nan)
        known, alignment = ~np.isnan(true_poses[:, 0]), IDENTITY
        _, ours, fixes = beside_gps(times, poses, truth)
        if truth.own_frame:
            guides = (
                (poses[known, :2], true_poses[known, :2]),
                paired(result.landmarks, truth),
                (ours, fixes),
            )
            alignment = next((fit_rigid(*pair) for pair in guides if len(pair[0])), IDENTITY)
        elif len(fixes) and not truth.ego and truth.landmarks and result.landmarks.ids:
            # Nothing says whether the survey is in `map` or in the frame of the fixes.
            frames = IDENTITY, fit_rigid(ours, fixes)
            alignment = min(frames, key=lambda each: _misfit(result.landmarks, truth, each))
        return EgoPath(times, poses, true_poses, alignment)

    def best_fit(self) -> Pose:
        """The alignment that lays the path on the truth, whichever frame that is in."""
        known = ~np.isnan(self.true_poses[:, 0])
        if not known.any():
            return self.alignment
        return fit_rigid(self.poses[known, :2], self.true_poses[known, :2])


def score(result: Result, truth: Truth) -> dict[str, float]:
    """Every error that the truth allows."""
    path = EgoPath.of(result, truth)
    scores = {
        **_ego_scores(result, truth, path),
        **_gps_scores(path, truth),
        **_map_scores(result.landmarks, truth, path),
        **_object_scores(result, truth, path),
    }
    return {name: np.asarray(v).item() for name, v in scores.items() if np.isfinite(v)}


def rms(errors: Array) -> float:
    """Of the lengths of the rows that are not NaN."""
    squares = np.square(errors).reshape(len(errors), -1).sum(axis=1) if len(errors) else errors
    squares = squares[~np.isnan(squares)]
    return float(np.sqrt(squares.mean())) if len(squares) else np.nan


def paired(landmarks: Landmarks, truth: Truth) -> tuple[Array, Array]:
    """The estimated and the true positions of the landmarks that have both."""
    rows = [row for row, name in enumerate(landmarks.ids) if name in truth.landmarks]
    true = np.reshape([truth.landmarks[landmarks.ids[row]] for row in rows], (-1, 2))
    return landmarks.positions[rows], true


def shape_error(estimated: Array, true: Array) -> float:
    """One point has no shape."""
    if len(true) < 2:
        return np.nan
    return rms(transform(fit_rigid(estimated, true), estimated) - true)


def feature_histories(result: Result) -> dict[PointKey, Array]:
    """For each object feature, rows of (scan index, x, y, whether its object was seen then)."""
    rows: dict[PointKey, list[tuple[float, ...]]] = {}
    for index, estimate in enumerate(result.estimates):
        for each in estimate.objects:
            seen = abs(each.last_seen - estimate.t) < 1e-6
            for feature, (x, y) in zip(each.feature_ids, each.features.tolist(), strict=True):
                rows.setdefault((each.id, feature), []).append((index, x, y, seen))
    return {key: np.array(history) for key, history in rows.items()}


def _ego_scores(result: Result, truth: Truth, path: EgoPath) -> dict[str, float]:
    errors = np.empty_like(path.poses)
    errors[:, :2] = transform(path.alignment, path.poses[:, :2]) - path.true_poses[:, :2]
    errors[:, 2] = wrap(path.poses[:, 2] + path.alignment[2] - path.true_poses[:, 2])
    scores = {"ego_rms": rms(errors[:, :2]), "ego_yaw_rms": rms(errors[:, 2])}
    known = ~np.isnan(errors[:, 0])
    if not truth.own_frame:
        aligned = transform(path.best_fit(), path.poses[:, :2])
        scores["ego_aligned_rms"] = rms(aligned - path.true_poses[:, :2])
    if known.any() and not truth.own_frame:
        covariances = np.array([estimate.covariance for estimate in result.estimates])[known]
        information = np.linalg.pinv(covariances, hermitian=True)
        nees = np.einsum("ni,nij,nj->n", errors[known], information, errors[known])
        scores["ego_nees"] = float(nees.mean() / 3)
    return scores


def _misfit(landmarks: Landmarks, truth: Truth, alignment: Pose) -> float:
    """The median distance of a landmark from its true one: by id, or else the nearest."""
    estimated, true = paired(landmarks, truth)
    if len(true):
        return float(np.median(np.hypot(*(transform(alignment, estimated) - true).T)))
    survey = cKDTree(list(truth.landmarks.values()))
    return float(np.median(survey.query(transform(alignment, landmarks.positions))[0]))


def _gps_scores(path: EgoPath, truth: Truth) -> dict[str, float]:
    _, ours, fixes = beside_gps(path.times, path.poses, truth)
    if not len(fixes):
        return {}
    errors = transform(fit_rigid(ours, fixes), ours) - fixes
    return {"gps_median": float(np.median(np.hypot(*errors.T))), "gps_rms": rms(errors)}


def _map_scores(landmarks: Landmarks, truth: Truth, path: EgoPath) -> dict[str, float]:
    by_position = any(name.startswith(AUTOMATIC) for name in landmarks.ids)
    estimated, true = paired(landmarks, truth)
    counts: dict[str, float] = {}
    if truth.landmarks and landmarks.ids and (by_position or not len(true)):
        estimated, true = landmark_pairs(landmarks, truth, path.best_fit())
        counts["landmarks_missed"] = len(truth.landmarks) - len(true)
        counts["landmarks_extra"] = len(landmarks.ids) - len(true)
    return {
        "map_rms": rms(transform(path.alignment, estimated) - true),
        "map_shape_rms": shape_error(estimated, true),
        **counts,
    }


def _object_scores(result: Result, truth: Truth, path: EgoPath) -> dict[str, float]:
    histories = feature_histories(result)
    share_ids = not histories.keys().isdisjoint(truth.object_features)
    can_match = truth.ego and (truth.objects or truth.object_features)
    if share_ids or not (can_match and any(estimate.objects for estimate in result.estimates)):
        return _feature_scores(histories, truth, path) | _speed_scores(result, truth)
    samples, counts = object_samples(result.estimates, truth, path.true_poses, path.alignment)
    return {
        "object_rms": rms(np.array([each.error for each in samples if each.was_seen])),
        "object_relative_rms": rms(np.array([each.error_from_ego for each in samples])),
        "speed_error_median": _median(np.array([each.speed_error for each in samples])),
        **counts,
    }


def _feature_scores(
    histories: dict[PointKey, Array], truth: Truth, path: EgoPath
) -> dict[str, float]:
    """Features do not depend on where a back end puts an object's origin."""
    absolute, relative = [], []
    there = known = 0
    for key, track in truth.object_features.items():
        true = track.at(path.times)
        there += int((~np.isnan(true[:, 0])).sum())
        if (history := histories.get(key)) is not None:
            scans, points = history[:, 0].astype(int), history[:, 1:3]
            true = true[scans]
            known += int((~np.isnan(true[:, 0])).sum())
            absolute.append((transform(path.alignment, points) - true)[history[:, 3] > 0])
            seen = observe(path.poses[scans], points)[0]
            relative.append(seen - observe(path.true_poses[scans], true)[0])
    return {
        "object_rms": rms(_joined(absolute)),
        "object_relative_rms": rms(_joined(relative)),
        "object_features_known": known / there if there else np.nan,
    }


def _speed_scores(result: Result, truth: Truth) -> dict[str, float]:
    """The speed at the centroid of the features, for the same reason."""
    speeds: dict[str, list[tuple[float, float]]] = {}
    for estimate in result.estimates:
        for each in estimate.objects:
            if each.id in truth.objects:
                speeds.setdefault(each.id, []).append((estimate.t, centroid_speed(each)))
    errors = []
    for name, history in speeds.items():
        times, speed = np.array(history).T
        if (true := truth.objects[name].at(times)).shape[1] == 5:
            errors.append(abs(speed - np.hypot(true[:, 3], true[:, 4])))
    return {"speed_error_median": _median(_joined(errors))}


def _median(values: Array) -> float:
    values = values[~np.isnan(values)]
    return float(np.median(values)) if len(values) else np.nan


def _joined(parts: Iterable[Array]) -> Array:
    return np.concatenate(list(parts) or [np.empty(0)])
