"""The dialects of g2o, iSAM and MR.CLAM."""

import numpy as np
import pytest
from helpers import numerical_jacobian

from dynamic_ekf_slam import InputError, read_input
from dynamic_ekf_slam.formats.notices import InputWarning
from dynamic_ekf_slam.maths.geometry import inverse


def graph(tmp_path, text):
    (tmp_path / "graph").write_text(text)
    return read_input(tmp_path / "graph")


@pytest.mark.parametrize(
    "edge", ["EDGE_SE2 {} 4 0 0 100 0 25", "EDGE2 {} 4 0 0 100 0 25", "EDGE2 {} 4 0 100 25 0 0"]
)
def test_g2o_noise_is_in_the_frame_of_the_end_pose(tmp_path, edge):
    recording = graph(tmp_path, edge.format(f"0 1 2 0 {np.pi / 2}") + "\nLANDMARK2 1 5 3 1 16 0 4")
    assert recording.odometry[1].covariance == pytest.approx(np.diag([0.01, 0.25, 0.04]))
    assert recording.scans[1].covariances[0] == pytest.approx(np.diag([1 / 16, 1 / 4]))


def test_a_reversed_step_is_turned_round(tmp_path):
    step = graph(tmp_path, "ODOMETRY 4 3 -2 0.5 0.3 0.04 0 0 0.01 0 0.09").odometry[1]
    jacobian = numerical_jacobian(lambda pose: np.array(inverse(pose)), [-2, 0.5, 0.3])
    assert (step.x, step.y, step.yaw) == pytest.approx(inverse((-2, 0.5, 0.3)))
    assert step.covariance == pytest.approx(jacobian @ np.diag([0.04, 0.01, 0.09]) @ jacobian.T)


def test_square_root_information_is_told_from_covariance(tmp_path):
    with pytest.warns(InputWarning, match="square-root information"):
        recording = graph(tmp_path, "ODOMETRY 0 1 1 0 0 20 0 0 50 0 10\nLANDMARK 1 2 3 1 2 1 4")
    assert recording.odometry[1].covariance == pytest.approx(np.diag([1 / 400, 1 / 2500, 0.01]))
    assert np.linalg.inv(recording.scans[1].covariances[0]) == pytest.approx(
        np.array([[4, 2], [2, 17]])
    )


@pytest.mark.parametrize(
    ("text", "kind"),
    [("VERTEX_SE3:QUAT 0 0 0 0 0 0 0 1", "3D"), ("EDGE_BEARING_SE2_XY 0 1 0.3 9", "bearing-only")],
)
def test_other_problems_are_refused_by_name(tmp_path, text, kind):
    with pytest.raises(InputError, match=f"{kind} problems cannot be read"):
        graph(tmp_path, text)


def test_mrclam_as_courses_hand_it_out(tmp_path):
    for name, text in {
        "Barcodes": "2 14\n9 70\n",
        "Odometry": "5 0.2 0\n7 0.2 0\n",
        "Measurement": "6 70 3.11 0\n",
        "Groundtruth": "5 1 1 0\n7 1.4 1 0\n",
        "Landmark_Groundtruth": "9 4.2 1 0 0\n",
    }.items():
        (tmp_path / f"ds1_{name}.dat").write_text(text)
    recording = read_input(tmp_path)
    assert recording.scans[0].feature_ids == ["9"] and recording.odometry[-1].x == pytest.approx(
        0.4
    )
    assert recording.truth.ego and list(recording.truth.landmarks) == ["9"]
