"""Scores that cannot go by ids, on results whose faults are known."""

import numpy as np
import pytest

from dynamic_ekf_slam import Estimate, Landmarks, TrackedObject
from dynamic_ekf_slam.estimator.recording import Track, Truth
from dynamic_ekf_slam.evaluation.scores import score
from dynamic_ekf_slam.formats.tables.truth_tables import TruthWithGps
from dynamic_ekf_slam.maths.geometry import transform
from dynamic_ekf_slam.pipeline.result import Result

TIMES = np.arange(10.0)
PATH = np.column_stack([TIMES, 0.1 * TIMES**2, 0 * TIMES])


def result(objects=lambda t: [], points=(), path=PATH):
    estimates = [
        Estimate(t, pose, np.eye(3), objects(t)) for t, pose in zip(TIMES, path, strict=True)
    ]
    names = [f"auto_{n}" for n in range(len(points))]
    landmarks = Landmarks(names, np.reshape(points, (-1, 2)), np.zeros((len(names), 2, 2)))
    return Result(estimates, landmarks, {}, 0.0, {})


def test_landmarks_missed_and_extra_in_a_frame_that_has_drifted():
    true, drift = 6.0 * np.mgrid[:4, :3].reshape(2, -1).T, (4.0, 1.0, 0.3)
    points = transform(drift, np.vstack([true[2:], [(3, 3), (50, 0), true[5] + 0.2]]))
    path = np.column_stack([transform(drift, PATH[:, :2]), PATH[:, 2]])
    truth = Truth(Track(TIMES, PATH), {str(n): point for n, point in enumerate(true)})
    scores = score(result(points=points, path=path), truth)
    assert (scores["landmarks_missed"], scores["landmarks_extra"]) == (2, 3)
    assert (
        scores["map_shape_rms"] < 1e-9 and scores["ego_aligned_rms"] < 1e-9 < 3 < scores["ego_rms"]
    )


def test_objects_tracked_false_and_switched():
    def tracked(name, t, y):
        state = np.array([t + 3, 0.1 * t**2 + y, 0, 1.5, 0, 0])
        return TrackedObject(name, state, np.eye(6), [], np.empty((0, 2)), t, True)

    def objects(t):
        return [tracked("ghost", t, -9)] if t < 2 else [tracked("a" if t < 6 else "b", t, 0.3)]

    values = np.column_stack([PATH + np.array([3, 0, 0]), np.ones(10), np.zeros(10)])
    scores = score(result(objects), Truth(Track(TIMES, PATH), objects={"a": Track(TIMES, values)}))
    names = (
        "objects_tracked",
        "objects_false",
        "id_switches",
        "object_relative_rms",
        "speed_error_median",
    )
    assert [scores[name] for name in names] == pytest.approx([0.8, 0.2, 1, 0.3, 0.5])


def test_gps_has_its_own_frame_and_stamps():
    stamps = np.arange(-2.5, 12)
    fixes = transform(
        (100.0, 50.0, 2.0), np.column_stack([np.interp(stamps, TIMES, v) for v in PATH.T[:2]])
    )
    fixes[:3] += 30  # before the run
    assert score(result(), TruthWithGps(gps=Track(stamps, fixes)))["gps_rms"] < 1e-9
    fixes[7] += 3
    scores = score(result(), TruthWithGps(gps=Track(stamps, fixes)))
    assert scores["gps_median"] < 0.6 < 1.2 < scores["gps_rms"]
