"""Whatever happens to a file, its reader gives a result or a `SlamError`."""

import os
import random
import re
import shutil

import pytest
from helpers import FIXTURES
from samples import write_kitti, write_log

from dynamic_ekf_slam import SlamError, read_input
from dynamic_ekf_slam.formats.parameter_file import read_parameter_file
from dynamic_ekf_slam.formats.tables.survey import load_map

pytestmark = pytest.mark.filterwarnings("ignore::dynamic_ekf_slam.formats.notices.InputWarning")
DRAWS = int(os.environ.get("DYNAMIC_EKF_SLAM_DRAWS", "60"))
WORDS = (
    *b"nan inf -inf 1e308 -1e308 1e-320 0 -1 0.5 NA \x00 \xff".split(),
    *b"\" ' # , ; : [ { * &a *a !!int ? - <<".split(),
    *(
        b"",
        b"\n",
        b"\t",
        b"9" * 400,
        b"2020-13-45",
        b"2020-01-01T25:00",
        "²".encode(),
        b"\x1ffacing",
    ),
)
TEXTS = {
    "boxes.csv": "t,object_id,x,y,yaw,length,score,var_x,var_y\n"
    "0,a,4,1,0.1,2,9,1,1\n1,,4,1,,2,,,\n",
    "gps.csv": "t,x,y\n0,1,1\n1,2,1\n",
    "truth_objects.csv": "t,object_id,x,y,yaw,vx,vy\n0,a,1,1,0,1,0\n1,a,2,1,0,1,0\n",
    "a.g2o": "EDGE_SE2 0 1 1 0 0.1 9 0 0 9 0 9\nEDGE2 2 1 1 0 0 9 0 9 9 0 0\n"
    "LANDMARK2 1 7 2 1 4 0 4\n",
    "isam.txt": "ODOMETRY 0 1 1 0 0.1 9 0 0 9 0 9\nLANDMARK 1 7 2 1 4 0 4\n",
    "p.yaml": "/**:\n  ros__parameters:\n    max_delay: 0.2\n    ids: auto\n"
    "b:\n  c: {ros__parameters: {d: [1]}}\n",
    "survey.csv": "feature_id,x,y,yaw,z,var_x,cov_xy,var_y\na,1,2,0.5,1,0.1,0,0.1\n,4,2,,,,,\n",
    "mrclam/Barcodes.dat": "2 14\n9 70\n",
    "mrclam/Odometry.dat": "5 0.2 0\n7 0.2 0.1\n",
    "mrclam/Measurement.dat": "6 70 3.11 0\n6 14 2 0.1\n",
    "mrclam/Landmark_Groundtruth.dat": "9 4.2 1 0 0\n",
}


def kitti(path):
    detections = path.parent.name if path.parent.name in ("spaces", "commas") else "spaces"
    return read_input(path.parents[1], sequence=6, detections=detections)


READERS = {
    **{
        name: lambda path: read_input(path.parent)
        for name in (
            "odometry.csv",
            "features.csv",
            "boxes.csv",
            "gps.csv",
            "truth_objects.csv",
            *(n for n in TEXTS if "mrclam" in n),
        )
    },
    **{
        f"kitti/{part}/0006.txt": kitti
        for part in ("oxts", "calib", "label_02", "spaces", "commas")
    },
    **dict.fromkeys(("a.g2o", "isam.txt", "log.zip"), read_input),
    **dict.fromkeys(("survey.csv", "map_v1.slam"), lambda path: load_map(path).landmarks()),
    "p.yaml": read_parameter_file,
}


def damaged(whole, rng):
    for _ in range(rng.randint(1, 3)):
        words = [found.span() for found in re.finditer(rb"[^\s,]+", whole)] or [(0, 0)]
        (start, end), at = rng.choice(words), rng.randrange(len(whole) + 1)
        whole = rng.choice(
            [
                *[whole[:start] + rng.choice(WORDS) + whole[end:]] * 4,
                whole[:at],
                whole[:at] + rng.randbytes(1) + whole[at + 1 :],
                whole[:at] + whole[at + rng.randrange(40) :],
                whole[:end] + whole[start:],
            ]
        )
    return whole


@pytest.mark.parametrize("name", READERS)
def test_damage_gives_a_result_or_one_line(tmp_path, name):
    write_kitti(write_log(tmp_path) / "kitti")
    shutil.make_archive(tmp_path / "log", "zip", write_log(tmp_path / "plain"))
    shutil.copy(FIXTURES / "map_v1.slam", tmp_path)
    (tmp_path / "mrclam").mkdir()
    for file, text in TEXTS.items():
        (tmp_path / file).write_text(text)
    path, rng = tmp_path / name, random.Random(name)
    whole = path.read_bytes()
    READERS[name](path)
    for _ in range(DRAWS):
        path.write_bytes(damaged(whole, rng))
        try:
            assert READERS[name](path) is not None
        except SlamError as error:
            assert str(tmp_path) in str(error) and "\n" not in str(error)
