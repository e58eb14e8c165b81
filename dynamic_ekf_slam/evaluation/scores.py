"""Errors of a result against the truth. docs/formats.md defines each."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..data import UNKNOWN_VARIANCE, Landmarks, PointKey
from ..estimator.recording import Truth
from ..front.result import Result
from ..maths.geometry import IDENTITY, Array, Pose, fit_rigid, quarter_turn, transform, wrap
from ..maths.sensing import observe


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
        if truth.own_frame and known.any():
            alignment = fit_rigid(poses[known, :2], true_poses[known, :2])
        elif truth.own_frame and len((pairs := paired(result.landmarks, truth))[0]):
            alignment = fit_rigid(*pairs)
        return EgoPath(times, poses, true_poses, alignment)


def score(result: Result, truth: Truth) -> dict[str, float]:
    """Every error that the truth allows."""
    path = EgoPath.of(result, truth)
    scores = {
        **_ego_scores(result, truth, path),
        **_map_scores(result.landmarks, truth, path.alignment),
        **_feature_scores(result, truth, path),
        **_speed_scores(result, truth),
    }
    return {name: value for name, value in scores.items() if np.isfinite(value)}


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
    return rms(transform(fit_rigid(estimated, true), estimated) - true) if len(true) else np.nan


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
    if known.any() and not truth.own_frame:
        covariances = np.array([estimate.covariance for estimate in result.estimates])[known]
        information = np.linalg.pinv(covariances, hermitian=True)
        nees = np.einsum("ni,nij,nj->n", errors[known], information, errors[known])
        scores["ego_nees"] = float(nees.mean() / 3)
    return scores


def _map_scores(landmarks: Landmarks, truth: Truth, alignment: Pose) -> dict[str, float]:
    estimated, true = paired(landmarks, truth)
    return {
        "map_rms": rms(transform(alignment, estimated) - true),
        "map_shape_rms": shape_error(estimated, true),
    }


def _feature_scores(result: Result, truth: Truth, path: EgoPath) -> dict[str, float]:
    """Features do not depend on where a back end puts an object's origin."""
    histories, absolute, relative = feature_histories(result), [], []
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
            if each.id in truth.objects and each.covariance[3, 3] < UNKNOWN_VARIANCE:
                arm = (
                    each.features.mean(axis=0) - each.state[:2]
                    if len(each.features)
                    else np.zeros(2)
                )
                velocity = each.state[3:5] + each.state[5] * quarter_turn(arm)
                speeds.setdefault(each.id, []).append((estimate.t, float(np.hypot(*velocity))))
    errors = []
    for name, history in speeds.items():
        times, speed = np.array(history).T
        if (true := truth.objects[name].at(times)).shape[1] == 5:
            errors.append(abs(speed - np.hypot(true[:, 3], true[:, 4])))
    error = _joined(errors)
    error = error[~np.isnan(error)]
    return {"speed_error_median": float(np.median(error)) if len(error) else np.nan}


def _joined(parts: Iterable[Array]) -> Array:
    return np.concatenate(list(parts) or [np.empty(0)])
