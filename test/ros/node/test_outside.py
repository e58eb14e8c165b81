"""Fixes, a robot without odometry, and a change of map, over DDS."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import POSTS, arc, drive
from robot import PATIENT, encoder
from test_tracking_state import LATCHED

from dynamic_ekf_slam import GeoPosition, Odometry, Slam, load_map, save_map
from dynamic_ekf_slam.estimator.recording import Recording
from dynamic_ekf_slam.maps.geodesy import to_globe, to_map
from dynamic_ekf_slam.pipeline.result import run
from dynamic_ekf_slam.ros.conversions import make

DATUM = 52.2, 0.1
UPSTAIRS = {f"up{i}": (7 + i) * np.exp(1.3j * i) for i in range(6)}


def test_fixes_without_odometry(start):
    robot = start(motion="free", datum="52.2 0.1", **PATIENT)
    robot.listen("~/gnss", "/tf")
    fixes = [
        GeoPosition(100 + k / 5, *to_globe(DATUM, 40.0, k / 2), 0.01 * np.eye(2), mount=(0.0, 0.0))
        for k in range(30)
    ]
    mounts = make("tf2_msgs/TFMessage", transforms=encoder.mounts(fixes))
    robot.publisher("/tf_static", LATCHED).publish(mounts)
    robot.acknowledged("/tf_static")
    robot.publisher("fix", name="dynamic_ekf_slam/fix")
    messages = robot.messages(fixes)
    messages[10][1].status.status, messages[10][1].latitude = -1, 3.0
    robot.send(messages)
    robot.wait(lambda: len(robot.heard["~/gnss"]) == 29 and robot.transforms("base_link"))
    last = robot.heard["~/gnss"][-1]
    assert to_map(DATUM, last.latitude, last.longitude) == pytest.approx((40, 14.5), abs=0.2)
    assert robot.transforms("base_link")[-1].header.frame_id == "map"
    status = robot.wait(lambda: "dropped.no_fix" in robot.status() and robot.status())
    assert "no odometry" not in status["message"]


def test_a_change_of_floor(start, tmp_path):
    (folder := tmp_path / "floors").mkdir()
    upstairs = Slam()
    run(upstairs, Recording(drive(lambda t: UPSTAIRS, 2.0, seed=1)))
    save_map(folder / "first.slam", upstairs.map())
    (folder / "broken.slam").write_bytes(b"PK\3\4 and no more")
    robot = start(map_file=str(folder / "ground.slam"), **PATIENT)
    robot.play(drive(lambda t: POSTS, 1.0, seed=0, start=50.0))

    assert "floors" in robot.set("map_file", str(tmp_path / "elsewhere.slam")).reason
    assert robot.set("map_file", str(folder / "broken.slam")).successful
    refusal = robot.call("load_map")
    assert not refusal.success and "broken.slam" in refusal.message
    assert robot.call("save_map").message.endswith("ground.slam")
    assert set(load_map(folder / "ground.slam").landmarks().ids) == set(POSTS)

    robot.play(drive(lambda t: POSTS, 0.5, path=lambda t: arc(t + 1.1), seed=0, start=51.1))
    assert robot.set("map_file", str(folder / "first.slam")).successful
    assert robot.set("localization", True).successful
    answer = robot.call("load_map")
    assert answer.success and "ground.unsaved1.slam" in answer.message
    assert set(load_map(folder / "ground.unsaved1.slam").landmarks().ids) == set(POSTS)

    before = len(robot.poses())
    events = drive(lambda t: UPSTAIRS, 3.0, path=lambda t: arc(t + 4), seed=2, start=52.0)
    robot.play([replace(e, x=e.x + 30) if isinstance(e, Odometry) else e for e in events])
    t, *pose = robot.poses()[before]
    assert t < 53 and pose == pytest.approx(arc(t - 48), abs=0.15)
