"""Logs in other people's spelling and units, and the columns for detections without ids."""

import math
import shutil
from dataclasses import asdict

import numpy as np
import pytest
from samples import write_log

from dynamic_ekf_slam import Box, InputError, Odometry, Scan, read_input
from dynamic_ekf_slam.estimator.recording import Recording
from dynamic_ekf_slam.formats.notices import InputWarning
from dynamic_ekf_slam.formats.tables.log_folder import write_log_folder

pytestmark = pytest.mark.filterwarnings("error::dynamic_ekf_slam.formats.notices.InputWarning")
FEATURES = "t,object_id,feature_id,x,y"


def content(path):
    recording = read_input(path)
    start = recording.events[0].t
    numbers = [(o.t - start, o.x, o.y, o.yaw) for o in recording.odometry]
    numbers += [(s.t - start, *s.positions.ravel()) for s in recording.scans]
    return np.concatenate(numbers), [(s.object_ids, s.feature_ids) for s in recording.scans]


SPELLINGS = {
    "nan": {"nobody": "nan"},
    "#N/A": {"nobody": "#N/A"},
    "ids as floats": {"name": lambda number: f"{number}.00"},
    "unseen spaces": {"name": lambda number: f"\u200b{number}\u00a0"},
    "epoch microseconds": {"t": lambda t: 1_650_000_000_000_000 + round(t * 1e6)},
    "dates with a zone": {"t": lambda t: f"2024-11-05 08:30:{t:05.2f}+0100"},
    "stated units": {
        "odometry": "Time (ms),pos.x,y_m,Heading [°]",
        "features": "stamp_ms,track id,ID,X / m,y in m",
        "t": lambda t: 1000 * t,
        "yaw": math.degrees,
    },
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_another_spelling_gives_the_clean_log(tmp_path, spelling):
    numbers, ids = content(write_log(tmp_path / "other", **SPELLINGS[spelling]))
    clean_numbers, clean_ids = content(write_log(tmp_path / "clean"))
    assert ids == clean_ids and numbers == pytest.approx(clean_numbers, abs=1e-6)


@pytest.mark.parametrize(
    ("columns", "cells"),
    [
        ("var_x,var_y", "0.09,0.25"),
        ("std_x [cm],sigma_y", "30,0.5"),
        ("var_x [cm²],var_y [m^2]", "900,0.25"),
    ],
)
def test_noise_in_any_usual_form(tmp_path, columns, cells):
    scan = read_input(
        write_log(tmp_path, features=f"{FEATURES},{columns}", more=f",{cells}")
    ).scans[0]
    assert scan.covariances[0] == pytest.approx(np.diag([0.09, 0.25]))


@pytest.mark.parametrize(
    ("spelling", "message"),
    [
        ({"yaw": math.degrees}, r"yaw seems to be in degrees; head the column 'yaw \[deg\]'"),
        ({"odometry": "t,x [px],y,yaw"}, "the unit of x is 'px'"),
        ({"t": lambda t: f"05/11/2024 08:30:{t}"}, "not seconds or a date like"),
        ({"features": FEATURES + ",kind", "more": ",tree"}, "line 2: kind is 'tree'"),
    ],
)
def test_what_cannot_be_read_safely_is_named(tmp_path, spelling, message):
    with pytest.raises(InputError, match=message):
        read_input(write_log(tmp_path, **spelling))


@pytest.mark.parametrize(
    ("spelling", "message"),
    [
        ({"t": lambda t: 1000 * t}, "t is read as seconds"),
        (
            {"features": FEATURES + ",scores", "more": ",1"},
            "'scores' is not used; did you mean 'score'",
        ),
        ({"features": "t,object_id,barcode_id,x,y"}, "'barcode_id' is not used"),
    ],
)
def test_what_may_be_meant_otherwise_gets_a_word(tmp_path, spelling, message):
    with pytest.warns(InputWarning, match=message):
        read_input(write_log(tmp_path, **spelling))


def test_a_misnamed_file_and_a_foreign_gps_get_a_word_and_do_no_harm(tmp_path):
    write_log(tmp_path)
    (tmp_path / "boxs.csv").write_text("t,x,y\n")
    (tmp_path / "gps.csv").write_text("t,lat,lon\n0,48,9\n")
    with pytest.warns(InputWarning) as said:
        assert len(read_input(tmp_path).scans) == 12
    assert "did you mean boxes.csv" in str(said[0].message) and "GPS" in str(said[1].message)


def test_a_zip_is_read_and_other_packings_name_the_remedy(tmp_path):
    log = write_log(tmp_path / "day 1/log")
    packed = shutil.make_archive(tmp_path / "packed", "zip", tmp_path, "day 1")
    assert np.array_equal(content(packed)[0], content(log)[0])
    with pytest.raises(InputError, match="gzip; unpack it first"):
        read_input(shutil.make_archive(tmp_path / "packed", "gztar", log))
    with pytest.raises(InputError, match="give its folder"):
        read_input(log / "features.csv")


def test_every_field_of_scans_and_boxes_reads_back(tmp_path):
    boxes = [
        Box("", (3.0, 1.0, 0.0), heading_known=False),
        Box("NA", (5.0, 2.0, 0.4), (4.0, 2.0, 1.5), np.diag([0.1, 0.2, 0.3]), -1.5, "van", z=0.7),
    ]
    full = Scan(0.0, ["", "", "9.0"], ["", "tag", "0"], np.arange(6.0).reshape(3, 2), boxes=boxes)
    full.kinds, full.class_ids, full.classes = (
        ["unknown", "landmark", ""],
        ["pole", "", "dog"],
        {"9.0": "dog"},
    )
    full.scores, full.heights, full.yaws = np.array(
        [[1, 2, np.nan], [np.nan, 2.5, 0], [np.nan, 1, np.nan]]
    )
    events = [Odometry(0.0, 0.0, 0.0, 0.0), full, Scan(1.0, [], [], np.empty((0, 2)))]
    write_log_folder(tmp_path, Recording(events))
    np.testing.assert_equal(
        list(map(asdict, read_input(tmp_path).events)), list(map(asdict, events))
    )


def test_an_accent_is_the_same_however_it_is_stored(tmp_path):
    scan = read_input(write_log(tmp_path, name=lambda number: f"e\u0301{number}")).scans[0]
    assert scan.feature_ids[0] == "\u00e921"


def test_boxes_need_no_features(tmp_path):
    (write_log(tmp_path) / "features.csv").unlink()
    (tmp_path / "boxes.csv").write_text("t,object_id,x,y,yaw\n0.5,,4,1,\n0.5,b,6,1,0.2\n")
    (scan,) = read_input(tmp_path).scans
    assert [(box.object_id, box.heading_known) for box in scan.boxes] == [("", False), ("b", True)]


def test_each_source_of_a_stamp_is_a_scan(tmp_path):
    nothing, box = np.empty((0, 2)), Box("b", (5.0, 2.0, 0.4))
    events = [
        Odometry(0.0, 0.0, 0.0, 0.0),
        Scan(0.0, [""], ["1"], np.array([[1.0, 2.0]]), boxes=[box], source="front"),
        Scan(0.0, [""], ["1"], np.array([[1.1, 2.0]]), source="rear, left"),
        Scan(0.0, [], [], nothing, boxes=[box], source="radar"),
        Scan(1.0, [], [], nothing),
        Scan(1.0, [], [], nothing, source="front"),
    ]
    write_log_folder(tmp_path, Recording(events))
    np.testing.assert_equal(
        list(map(asdict, read_input(tmp_path).events)), list(map(asdict, events))
    )
    write_log_folder(tmp_path, Recording([*events[:2], events[-1]]))
    for name in ("features.csv", "boxes.csv"):
        assert "source" not in (tmp_path / name).read_text()


def test_sources_that_are_nearly_alike_get_a_word(tmp_path):
    (write_log(tmp_path) / "features.csv").write_text("t,x,y,Source\n0,1,2,front\n0,3,4,Front.\n")
    with pytest.warns(InputWarning, match="'Front.' and 'front' are taken as two sensors"):
        assert len(read_input(tmp_path).scans) == 2
