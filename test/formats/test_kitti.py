import json

import numpy as np
import pytest
from helpers import estimate
from samples import FRAMES, car_rows, write_kitti

from dynamic_ekf_slam import InputError, read_input
from dynamic_ekf_slam.cli import main
from dynamic_ekf_slam.formats.datasets.kitti_tracks import kitti_tracks


@pytest.fixture
def kitti(tmp_path):
    return write_kitti(tmp_path / "kitti")


def test_both_forms_of_detection_file_give_boxes_in_the_body_frame(kitti):
    spaces, commas = (
        read_input(kitti, sequence=6, detections=kitti / d) for d in ("spaces", "commas")
    )
    assert [scan.boxes for scan in spaces.scans] == [scan.boxes for scan in commas.scans]
    box = spaces.scans[0].boxes[1]
    assert (*box.pose, box.z) == pytest.approx((15, -3, 0, -0.15))
    assert (box.object_id, box.class_id, box.score, box.size) == ("", "Car", 7.5, (4, 1.8, 1.5))
    last = spaces.odometry[-1]
    assert (last.x, last.y, last.yaw) == pytest.approx(spaces.truth.ego.values[-1], abs=1e-3)
    assert spaces.truth.objects["8"].values[:, 3] == pytest.approx(10, abs=1e-3)


def test_a_file_with_ids_keeps_them(kitti):
    boxes = read_input(kitti, sequence=6, detections="label_02").scans[0].boxes
    assert [(box.object_id, box.score) for box in boxes] == [("3", None), ("8", None)]


def test_tracks_are_written_in_the_result_format_and_owe_nothing_to_labels(kitti, tmp_path):
    def run():
        flags = (
            "--sequence",
            "6",
            "--detections",
            "commas",
            "--no-plot",
            "--out",
            str(tmp_path / "out"),
        )
        assert main(["run", str(kitti), *flags]) == 0
        return (tmp_path / "out/kitti.txt").read_text()

    rows = [line.split() for line in run().splitlines()]
    errors = json.loads((tmp_path / "out/summary.json").read_text())["errors"]
    assert errors["id_switches"] == 0 and errors["object_relative_rms"] < 0.3
    assert {len(row) for row in rows} == {18} and {row[1] for row in rows} == {"0", "1"}
    last = np.array(
        sorted([float(v) for v in row[6:17]] for row in rows if int(row[0]) == FRAMES - 1)
    )
    true = np.array([[*image, *solid] for _, _, image, solid in list(car_rows())[-2:]])
    assert last[:, :4] == pytest.approx(true[:, :4], abs=2)
    assert last[:, 4:] == pytest.approx(true[:, 4:], abs=0.1)
    (kitti / "label_02/0006.txt").unlink()
    assert [line.split() for line in run().splitlines()] == rows


def test_a_track_is_reported_through_a_short_miss_but_not_a_long_one(kitti):
    recording = read_input(kitti, sequence=6, detections="commas")
    for frame in range(14, 20):
        recording.frames[frame].clear()
        recording.scans[frame].boxes.clear()
    text = kitti_tracks(recording, estimate(recording).estimates)
    rows = {(int(w[0]), w[1]): w[6:10] for w in map(str.split, text.splitlines())}
    assert [frame for frame in range(13, 21) if (frame, "0") in rows] == [13, 14, 15, 16, 20]
    true = next(image for frame, _, image, _ in car_rows() if frame == 16)
    assert list(map(float, rows[16, "0"])) == pytest.approx(true, abs=2)


@pytest.mark.parametrize(
    ("choice", "extra", "message"),
    [
        ({"detections": "commas"}, "", "choose its sequence with --sequence; oxts/ has 6"),
        ({"sequence": 6}, "", "--detections; here are commas, label_02, spaces"),
        (
            {"sequence": 6, "detections": "commas"},
            "99,2" + ",1" * 13,
            "line 51: there is no frame 99",
        ),
        ({"sequence": 6, "detections": "commas"}, "1,2,3", "line 51: expected 15 values, found 3"),
    ],
)
def test_a_mistake_is_named(kitti, choice, extra, message):
    with (kitti / "commas/0006.txt").open("a") as stream:
        stream.write(extra)
    with pytest.raises(InputError, match=message):
        read_input(kitti, **choice)


def test_real_labels_and_odometry_agree_with_the_gps(data):
    drive = read_input(data / "kitti", sequence=9, detections="pointgnn")
    path = np.array([(each.x, each.y) for each in drive.odometry])
    assert np.hypot(*(path - drive.truth.ego.values[:, :2]).T).max() < 4
    speeds = [np.median(np.hypot(*t.values[:, 3:].T)) for t in drive.truth.objects.values()]
    assert np.median(speeds) < 0.4  # most of that street's cars are parked
