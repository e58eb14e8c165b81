"""The two nodes together, and what they need of ROS."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from ament_index_python.packages import get_package_share_directory
from helpers import POSTS, ROOT, arc, drive, rows, view
from robot import PATIENT, encoder

from dynamic_ekf_slam import read_input
from dynamic_ekf_slam.cli import main
from dynamic_ekf_slam.estimator.recording import Recording
from dynamic_ekf_slam.formats.tables.log_folder import write_log_folder
from dynamic_ekf_slam.ros.replay.options import Demo

DEMO = [sys.executable, "-m", "dynamic_ekf_slam.ros.replay.demo", "rviz:=false"]
HASHES = {
    "tf2_msgs/msg/TFMessage": ("e369d0f05a23ae52508854b66f6aa0437f3449d652e8cbf22d5abe85d020f087"),
    "vision_msgs/msg/Detection3DArray": (
        "793f5eab9595ac1c0da07873cc859db42eae51f0ee76056db8562515d830e018"
    ),
    "vision_msgs/msg/Detection3D": (
        "ddd703be132ab0b69d33121f1bb034132bfbb3b0ac5f9fb1516005ba1c8a265b"
    ),
    "vision_msgs/msg/ObjectHypothesisWithPose": (
        "41c12344c0396c48b81df12467c192d99b2a0eb1463c5c37194e4223251c80bc"
    ),
    "vision_msgs/msg/ObjectHypothesis": (
        "51da43cec11c01957a64d1e05a24acd18aae7745ec30b74348ad5f6d634f7f90"
    ),
    "vision_msgs/msg/BoundingBox3D": (
        "bbb73a65c163d7f9bb29009c7bde9f7faa576bd2d23299c4511d19230dab4698"
    ),
}


def numbers(path):
    return np.array(
        [[float(v or "nan") for k, v in row.items() if not k.endswith("_id")] for row in rows(path)]
    )


def states_at(changes, stamps):
    times = [float(row["t"]) for row in changes]
    return [changes[max(i - 1, 0)]["state"] for i in np.searchsorted(times, stamps, "right")]


def assert_demo_equals_run(tmp_path, log, *arguments, flags=(), bag=None, **parameters):
    (tmp_path / "patient.yaml").write_text(yaml.safe_dump(PATIENT | parameters))
    arguments = (*arguments, f"params_file:={tmp_path}/patient.yaml")
    done = subprocess.run(
        [*DEMO, f"log:={log}", "rate:=0", f"out:={tmp_path}/demo", *arguments],
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0 and "picture:" in done.stdout, done.stdout + done.stderr
    main(["run", str(bag or log), "--out", f"{tmp_path}/run", "--no-plot", *flags])
    for name in ("ego", "object_features", "landmarks"):
        ours, theirs = (numbers(tmp_path / folder / f"{name}.csv") for folder in ("demo", "run"))
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-7)
    ours, theirs = (
        json.loads((tmp_path / f / "summary.json").read_text()) for f in ("demo", "run")
    )
    assert (ours["scans"], ours["dropped"]) == (theirs["scans"], theirs["dropped"])
    assert ours["calibration"] == pytest.approx(theirs["calibration"])
    assert ours["warnings"] == theirs["warnings"]
    ours, theirs = (rows(tmp_path / folder / "tracking.csv") for folder in ("demo", "run"))
    # At full speed the node cannot tell a gap between scans from scans that are still on their way.
    stamps = [float(row["t"]) for row in rows(tmp_path / "run/ego.csv")]
    assert states_at(ours, stamps) == states_at(theirs, stamps)
    return done.stdout + done.stderr


@pytest.mark.parametrize(
    ("form", "estimator"), [("false", "ekf"), ("true", "ekf"), ("true", "paper_ekf")]
)
def test_the_demo_gives_the_command_lines_result(tmp_path, form, estimator):
    main(["simulate", "highway", "--out", f"{tmp_path}/log"])
    arguments = f"detections:={form}", f"estimator:={estimator}"
    flags, bag = ["--set", f"estimator={estimator}"], None
    if form == "true":  # a log has neither the offset sensor nor its two topics
        main(
            ["simulate", "highway", "--bag", "--detections", "--out", str(bag := tmp_path / "bag")]
        )
    else:  # classes would send it on those two topics as well
        recording = read_input(tmp_path / "log")
        for scan in recording.scans:
            scan.classes = {}
        write_log_folder(tmp_path / "log", recording)
    said = assert_demo_equals_run(tmp_path, tmp_path / "log", *arguments, flags=flags, bag=bag)
    assert not any(word in said for word in ("tracking:", "warning:", "[WARN]"))


def test_the_demo_records_the_search_in_a_loaded_map(tmp_path):
    for name, world in (("first", lambda t: POSTS), ("log", lambda t: POSTS if t >= 1 else {})):
        write_log_folder(tmp_path / name, Recording(drive(world, 4.0, seed=0)))
    site = f"{tmp_path}/site.slam"
    main(["run", f"{tmp_path}/first", "--out", f"{tmp_path}/run", "--no-plot", "--save-map", site])
    said = assert_demo_equals_run(
        tmp_path, tmp_path / "log", flags=["--load-map", site], map_file=site
    )
    assert rows(tmp_path / "demo/tracking.csv") == rows(tmp_path / "run/tracking.csv")
    assert "tracking: good 75.0 %, lost 25.0 %" in said


def test_a_log_of_two_sensors_is_replayed_without_a_warning(tmp_path):
    events = drive(lambda t: POSTS if t < 1 else {}, 2.0, seed=0)
    events += [view(scan.t, arc(scan.t), {}, source="rear") for scan in events[1::2]]
    write_log_folder(tmp_path / "log", Recording(events))
    command = [*DEMO, f"log:={tmp_path}/log", f"out:={tmp_path}/demo"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert "dropped: nothing" in done.stdout, done.stdout + done.stderr


def test_a_real_robots_log(tmp_path, data):
    """The first two minutes of it."""
    log = tmp_path / "mrclam"
    log.mkdir()
    for name in ("Barcodes.dat", "Robot2_Odometry.dat", "Robot2_Measurement.dat"):
        lines = (data / "mrclam/MRCLAM_Dataset7" / name).read_text().splitlines(keepends=True)
        (log / name).write_text(
            "".join(s for s in lines if s[0] == "#" or float(s.split()[0]) < 1248446310)
        )
    assert_demo_equals_run(tmp_path, log, "robot:=2", flags=["--robot", "2"])


def test_the_demo_finds_out_what_moves(tmp_path):
    main(["simulate", "indoor", "--no-kinds", "--duration", "8", "--out", f"{tmp_path}/log"])
    assert_demo_equals_run(tmp_path, tmp_path / "log")
    assert rows(tmp_path / "demo/objects.csv")


def test_a_mistake_ends_the_demo_with_its_cause(tmp_path):
    for argument, message in (
        ("rat:=2", "did you mean 'rate'"),
        (f"log:={tmp_path}", "not a log folder"),
    ):
        done = subprocess.run([*DEMO, argument], capture_output=True, text=True, timeout=300)
        assert done.returncode != 0 and message in done.stdout + done.stderr


def test_ctrl_c_ends_the_demo_quietly_with_whole_files(tmp_path):
    command = [*DEMO, f"out:={tmp_path}/out", "rate:=4"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as demo:
        next(line for line in demo.stdout if "replay 12/60" in line)
        demo.send_signal(signal.SIGINT)
        assert "Traceback" not in demo.stdout.read()
    assert demo.returncode == 0
    assert json.loads((tmp_path / "out/summary.json").read_text())["scans"] == len(
        rows(tmp_path / "out/ego.csv")
    )


@pytest.mark.parametrize("name", HASHES)
def test_the_interfaces_are_upstreams_on_the_wire(name):
    package, _, rest = name.partition("/")
    path = Path(get_package_share_directory(package), f"{rest}.json")
    if not path.exists():
        pytest.skip("this ROS distribution has no type hashes")
    assert json.loads(path.read_text())["type_hashes"][0]["hash_string"] == f"RIHS01_{HASHES[name]}"


def test_tf2_resolves_map_to_base_link(start):
    tf2_ros = pytest.importorskip("tf2_ros", reason="tf2_ros is not installed")
    from rclpy.time import Time

    robot, buffer = start(), tf2_ros.Buffer()
    listener = tf2_ros.TransformListener(buffer, robot.node)
    robot.meet()
    robot.play(drive(lambda t: POSTS, 2.0, start=10.0))
    buffer.set_transform(
        encoder.transform(encoder.stamp(11.5), "odom", "base_link", arc(1.5)), "test"
    )
    robot.wait(lambda: buffer.can_transform("map", "base_link", Time(seconds=11.5)))
    shift = buffer.lookup_transform("map", "base_link", Time(seconds=11.5)).transform.translation
    assert (shift.x, shift.y) == pytest.approx(arc(1.5)[:2])
    listener.unregister()


def test_rviz_needs_only_stock_plugins():
    manager = yaml.safe_load((ROOT / "config/highway.rviz").read_text())["Visualization Manager"]
    parts = [*manager["Displays"], *manager["Tools"], manager["Views"]["Current"]]
    assert all(part["Class"].startswith("rviz_default_plugins/") for part in parts)


def test_a_detection_folder_is_left_for_the_reader_to_find_beside_the_log(tmp_path):
    demo = Demo.of({"log": str(tmp_path), "detection_folder": "second", "rviz": "false"})
    assert demo.replay["detection_folder"] == "second"
