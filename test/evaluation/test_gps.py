"""A log whose only truth is gps.csv and a survey."""

import shutil

import numpy as np
import pytest
from helpers import FIXTURES, errors, rows

from dynamic_ekf_slam import read_input
from dynamic_ekf_slam.evaluation.scores import shape_error
from dynamic_ekf_slam.maths.geometry import IDENTITY, transform

UTM = 691_204.0, 5_334_871.0, -2.2


@pytest.mark.parametrize("prefix", ["", "surveyed "])
@pytest.mark.parametrize("frame", [UTM, IDENTITY])
def test_the_survey_may_be_in_the_frame_of_the_fixes_or_in_map(tmp_path, frame, prefix):
    log = FIXTURES / "log_v1"
    for name in ("odometry.csv", "features.csv"):
        shutil.copy(log / name, tmp_path)
    for source, target, first, pose, before in (
        ("truth_ego.csv", "gps.csv", "t", UTM, ""),
        ("truth_landmarks.csv", "truth_landmarks.csv", "feature_id", frame, prefix),
    ):
        table = rows(log / source)
        places = transform(pose, np.array([(row["x"], row["y"]) for row in table], float))
        lines = [f"{before}{row[first]},{x},{y}" for row, (x, y) in zip(table, places, strict=True)]
        (tmp_path / target).write_text("\n".join([f"{first},x,y", *lines]))
    found, known = errors(read_input(tmp_path)), errors(read_input(log))
    assert found["map_shape_rms"] == pytest.approx(known["map_shape_rms"], abs=1e-6)
    assert found["map_rms"] < 0.3 and not found.get("landmarks_extra")


def test_one_point_has_no_shape():
    assert np.isnan(shape_error(np.array([[1.0, 2.0]]), np.array([[40.0, 3.0]])))
