"""Files as people save them, and files that are wrong."""

import random
import shutil

import numpy as np
import pytest
from helpers import estimate, poses

from dynamic_ekf_slam import InputError, Scan, read_input
from dynamic_ekf_slam.formats.tables.log_folder import write_log_folder
from dynamic_ekf_slam.formats.tables.table import Table, write_table
from dynamic_ekf_slam.sim.scenes import simulate


def classless():
    recording = simulate("highway", duration=3, landmarks=8)
    for scan in recording.scans:
        scan.classes = {}
    return recording


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("log")
    write_log_folder(folder, classless())
    return folder


@pytest.fixture
def log(clean, tmp_path):
    return shutil.copytree(clean, tmp_path / "log")


def each_line(change):
    return lambda text: "".join(change(line) + "\n" for line in text.splitlines()).encode()


def header(change):
    return lambda text: (change(text.partition("\n")[0]) + "\n" + text.partition("\n")[2]).encode()


def shuffled(text):
    first, *rest = text.splitlines(keepends=True)
    random.Random(0).shuffle(rest)
    return "".join([first, *rest]).encode()


VARIANTS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "semicolons, decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "tabs": lambda text: text.replace(",", "\t").encode(),
    "comments": each_line(lambda line: f"{line}\n# checked, fine"),
    "upper case": header(str.upper),
    "title": header(lambda line: f"Run of 3 May, car 2\n\n{line}"),
    "title in a code page": lambda text: "Fahrt über Land\n".encode("cp1252") + text.encode(),
    "reordered columns": each_line(lambda line: ",".join(line.split(",")[::-1])),
    "extra column": each_line(lambda line: f"note,{line},"),
    "blank rows": each_line(lambda line: f"{line}\n\n,,,,"),
    "quoted and padded": each_line(lambda line: ", ".join(f'"{cell}"' for cell in line.split(","))),
    "rows out of order": shuffled,
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_variant_gives_the_clean_result(clean, log, variant):
    for path in list(log.glob("*.csv")):
        path.write_bytes(VARIANTS[variant](path.read_text()))
        path.rename(path.with_name(path.name.upper() if variant == "upper case" else path.name))
    recording = read_input(log)
    assert np.array_equal(poses(estimate(recording)), poses(estimate(read_input(clean))))
    assert len(recording.truth.landmarks) == 8 and len(recording.truth.object_features) == 8


def test_a_log_reads_back_as_it_was_simulated(clean):
    original = classless()
    assert np.array_equal(poses(estimate(read_input(clean))), poses(estimate(original)))


def with_line(path, number, text):
    lines = path.read_bytes().splitlines()
    lines[number - 1] = text
    path.write_bytes(b"\n".join(lines))


@pytest.mark.parametrize(
    ("name", "line", "text", "message"),
    [
        ("features.csv", 3, b"0,,7,abc,1,1,0,1", "line 3: x is 'abc', not a number"),
        ("features.csv", 3, b"0,,7,,1,1,0,1", "line 3: x is empty"),
        ("features.csv", 3, b"0,,7,1,1,1,0,", "line 3: var_y is empty"),
        ("features.csv", 3, b"#DIV/0!,,7,1,1,1,0,1", "line 3: t is '#DIV/0!', not a number"),
        ("features.csv", 4, b"0,,7,1", "line 4: expected 8 values, found 4"),
        ("features.csv", 4, b"0,,7,1,5,2,5,1,0,1", "line 4: expected 8 values, found 10"),
        ("features.csv", 5, b'0,,7,"1,234",1,1,0,1', "line 5: x is '1,234', which is ambiguous"),
        ("features.csv", 5, b"0,,B\xe4um,1,1,1,0,1", "line 5: feature_id is not UTF-8"),
        (
            "odometry.csv",
            1,
            b"t,x,y,bearing,var_x,var_y,var_yaw",
            "line 1: the header has no column yaw",
        ),
        ("odometry.csv", 1, b"t,x,y,yaw,var_x,var_y,other", "also needs var_yaw"),
        ("odometry.csv", 1, b"t,x,y,yaw,x,a,b", "column x twice"),
    ],
)
def test_a_malformed_file_names_the_line_and_the_cause(log, name, line, text, message):
    with_line(log / name, line, text)
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read_input(log)


@pytest.mark.parametrize("text", [b"0,,7,nan,1,1,0,1", b"inf,,7,1,1,1,0,1", b"0,,7,1,1,NaN,0,1"])
def test_a_non_finite_reading_is_dropped_and_counted(log, text):
    with_line(log / "features.csv", 3, text)
    assert estimate(read_input(log)).dropped == {"non_finite": 1}


def test_ids_stay_text_and_read_back_the_same(tmp_path):
    ids = [
        "007",
        "1e5",
        "-3",
        "=1+1",
        "@x",
        "+a",
        "'q'",
        "'",
        " pad ",
        "a,b",
        'say "x"',
        "a\nb",
        "#1",
        "ü",
    ]
    write_table(tmp_path / "t.csv", ["feature_id", "x"], [(name, 1.5) for name in ids])
    assert Table(tmp_path / "t.csv", ["feature_id"]).texts("feature_id") == ids
    assert "\n'=1+1,1.5\n" in (tmp_path / "t.csv").read_text(encoding="utf-8")


G2O = """\
VERTEX_SE2 0 9 9 9
EDGE_SE2 2 3 1 0 0 4 0 0 4 0 25
EDGE_SE2 0 2 1 0 0.5 4 0 0 4 0 25
EDGE_SE2_XY 2 1 3 4 4 0 25
"""
ISAM = """\
ODOMETRY 0 2 1 0 0.5 .25 0 0 .25 0 .04
LANDMARK 2 1 3 4 .25 0 .04
ODOMETRY 2 3 1 0 0 .25 0 0 .25 0 .04
"""


@pytest.mark.parametrize("text", [G2O, ISAM])
def test_graph_files(tmp_path, text):
    (tmp_path / "graph").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    recording = read_input(tmp_path / "graph")
    last, scan = recording.odometry[-1], recording.scans[1]
    assert (last.t, last.x, last.y, last.yaw) == pytest.approx(
        (2, 1 + np.cos(0.5), np.sin(0.5), 0.5)
    )
    assert last.covariance == pytest.approx(np.diag([0.25, 0.25, 0.04]))
    assert (scan.t, scan.feature_ids, scan.positions.tolist()) == (1, ["1"], [[3, 4]])
    assert scan.covariances[0] == pytest.approx(np.diag([0.25, 0.04]))


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("LANDMARK 2 1 3", "expected 7 values"),
        ("LANDMARK 2 1 3 x 1 0 1", "'x' is not a number"),
        ("LANDMARK 8 1 3 4 1 0 1", "no odometry reaches pose 8"),
        ("ODOMETRY 7 8 1 0 0 1 0 0 1 0 1", "chain ends at pose 3"),
        ("EDGE_SE3 1 2", "'EDGE_SE3' is not one of"),
    ],
)
def test_malformed_graph_files(tmp_path, extra, message):
    (tmp_path / "graph").write_text(ISAM + extra)
    with pytest.raises(InputError, match=f"line 4: .*{message}"):
        read_input(tmp_path / "graph")


def test_mrclam_with_the_faults_of_its_series(tmp_path):
    """Repeated and backward stamps, an unknown barcode, and no truth."""
    (tmp_path / "Barcodes.dat").write_text("# subject barcode\n1 5\n2 14\n6 63\n")
    (tmp_path / "Robot1_Odometry.dat").write_text(
        "10 0.1 0\n11 0.1 0\n11 0.1 0\n10.5 0.1 0\n12 0 0\n"
    )
    (tmp_path / "Robot1_Measurement.dat").write_text(
        "9 63 2.09 0\n11 14 1.07 0\n11 99 1 0\n13 63 1.9 0\n"
    )
    recording = read_input(tmp_path, robot=1)
    first, second, _ = (event for event in recording.events if isinstance(event, Scan))
    assert (first.feature_ids, second.object_ids, second.feature_ids) == (["6"], ["2"], ["0"])
    assert first.positions[0] == pytest.approx([2, 0])
    result = estimate(recording)
    assert len(result.estimates) == 3 and result.dropped == {"unknown_barcode": 1}
    with pytest.raises(InputError, match="choose its robot"):
        read_input(tmp_path)
