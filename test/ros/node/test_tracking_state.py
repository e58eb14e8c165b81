"""The tracking state on its topic, in /diagnostics, in the log and in RViz."""

import time
from dataclasses import replace
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import POSTS, arc, car, drive, estimate, view
from rclpy.qos import DurabilityPolicy, QoSProfile
from test_markers import ego_body, shown

from dynamic_ekf_slam import Config, Odometry, Slam, save_map
from dynamic_ekf_slam.display import style
from dynamic_ekf_slam.estimator.recording import Recording
from dynamic_ekf_slam.pipeline.result import TrackingLog, run
from dynamic_ekf_slam.pipeline.tracking import NOT_FOUND
from dynamic_ekf_slam.ros.markers import paint
from dynamic_ekf_slam.ros.node.diagnostics import ERROR, OK, WARN, Health
from dynamic_ekf_slam.ros.node.findings import extend_tracking, tracking_values

LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def states(robot):
    return [message.data for message in robot.heard["~/tracking"]]


def listening(robot):
    robot.listen("~/tracking", qos=LATCHED)
    robot.listen("~/markers")
    robot.wait(lambda: states(robot))
    return robot


def flowing(robot, condition, scan_at):
    """The status once it meets the condition, while input flows in real time."""

    def messages():
        began = time.time()
        for t in (k / 10 for k in count()):
            robot.spin(began + t - time.time())
            scans = [replace(scan, t=began + t)] if (scan := scan_at(t)) else []
            yield from robot.messages([Odometry(began + t, *arc(t)), *scans])

    robot.publisher("odom")
    robot.publisher("features")
    return robot.send_until(lambda: condition(status := robot.status()) and status, messages())


def seen(t, points):
    return view(t, arc(t), points, np.random.default_rng(round(10 * t)))


def reports(robot):
    every = (message.status[0] for message in robot.heard["/diagnostics"])
    ours = (each for each in every if each.name == robot.name)
    return [{p.key: p.value for p in each.values} | {"level": each.level[0]} for each in ours]


def test_a_healthy_robot_is_good_and_never_warns(start):
    """Its detector says nothing while nothing is in view, and it sees a post of its own."""

    def scan_at(t):
        scan = seen(t, POSTS | {"": 0j})
        scan.positions[-1] = 0.3, 0.2
        return None if 2 < t < 4.75 else scan

    robot = listening(start())
    flowing(robot, lambda status: int(status["scans"]) > 40, scan_at)
    assert states(robot) == ["good"] and not shown(robot, "tracking")
    running = [each for each in reports(robot) if each["scans"] != "0"]
    assert {(each["level"], each["tracking"]) for each in running} == {(OK, "good")}, running
    assert "dropped.own_part" in running[-1] and "WARN" not in robot.log


def test_each_change_is_published_once_and_a_newcomer_gets_the_last(start):
    robot = listening(start())
    events = drive(lambda t: {} if 2 < t < 9 else POSTS, 10.0, seed=0)
    robot.play(events[:170])
    robot.wait(lambda: [each.text for each in shown(robot, "tracking")] == ["DEAD RECKONING"])
    robot.play(events[170:])
    robot.wait(lambda: states(robot) == ["good", "dead_reckoning", "good"])
    robot.wait(lambda: not shown(robot, "tracking") and robot.status()["scans"] == "101")
    log = TrackingLog()
    extend_tracking(log, robot.status())
    assert log.changes[0] == (0.0, "good") and log.changes[-1][0] == pytest.approx(9.0, abs=1.0)

    late = []
    kind = type(robot.heard["~/tracking"][0])
    robot.node.create_subscription(kind, "dynamic_ekf_slam/tracking", late.append, LATCHED)
    assert [message.data for message in robot.wait(late.copy)] == ["good"]


@pytest.mark.parametrize(
    ("scan_at", "level", "words"),
    [
        (lambda t: t < 1 and seen(t, POSTS), WARN, "/features: its publisher is silent"),
        (lambda t: seen(t, car("car", 5 + 1j * t)), OK, "running"),
    ],
    ids=["landmarks", "objects"],
)
def test_dead_reckoning_warns_only_a_robot_that_has_seen_landmarks(start, scan_at, level, words):
    status = flowing(start(), lambda status: status["tracking"] == "dead_reckoning", scan_at)
    assert status["level"] == level and words in status["message"]


def test_lost_is_an_error_with_the_librarys_hint(start):
    events = drive(lambda t: POSTS, 4.0, seed=0, path=lambda t: arc(t, 1.0, 0.6))
    for scan in events[1::2]:
        scan.positions = scan.positions * [1, -1]
    robot, expected = listening(start()), estimate(events).warnings
    robot.play(events)
    robot.wait(lambda: robot.status()["scans"] == "41")
    status = robot.status()
    assert [text for key, text in status.items() if key.startswith("warning.")] == expected
    assert (status["tracking"], status["level"]) == ("lost", ERROR)
    assert status["message"].count(status["warning.lost"]) == 1 and expected[0] in robot.log
    robot.wait(lambda: states(robot)[-1] == "lost")
    label = ["LOST", *expected[0].split()[1:]]
    robot.wait(lambda: any(label == m.text.split() for m in shown(robot, "tracking")))
    colour, lost = ego_body(robot).color, paint(style.TRACKING["lost"])
    assert (colour.r, colour.g, colour.b) == pytest.approx(lost[:3])

    robot.call("reset")
    robot.wait(lambda: states(robot)[-1] == "good" and not shown(robot, "tracking"))


def test_until_it_is_found_only_the_state_is_published(start, tmp_path):
    run(mapper := Slam(), Recording(drive(lambda t: POSTS, 2.0, seed=1)))
    save_map(tmp_path / "site.slam", mapper.map())
    robot = start(map_file=str(tmp_path / "site.slam"), localization=True)
    robot.listen("~/tracking", "~/markers")  # not latched, and late
    events = drive(lambda t: POSTS if t >= 1 else {}, 2.0, seed=0)
    robot.send(robot.messages(events[:20]))
    robot.wait(lambda: states(robot) and "dropped.not_localised" in robot.status())
    (label,) = robot.wait(lambda: shown(robot, "tracking"))
    assert " ".join(label.text.split()).startswith(f"LOST {NOT_FOUND}")
    assert set(states(robot)) == {"lost"} and not robot.poses() and not shown(robot, "ego")
    assert robot.status()["level"] == ERROR and robot.status()["message"].count("not yet") == 1

    robot.play(events[20:])
    robot.wait(lambda: states(robot)[-1] == "good" and not shown(robot, "tracking"))
    assert robot.wait(lambda: robot.status()["tracking_changes"] == "0.0 lost, 1.0 good")


def test_a_frozen_sensor_gets_a_remedy(start):
    robot, events = start(), drive(lambda t: POSTS, 3.0, seed=0)
    for scan in events[21::2]:
        scan.positions = events[19].positions
    robot.play(events)
    robot.wait(lambda: "restart the sensor" in robot.status()["message"])
    assert "frozen_frame" in next(line for line in robot.log.splitlines() if "restart the" in line)


def test_silence_counts_only_while_the_simulated_clock_runs():
    health = Health({"odom": "/odom", "features": "/features"}, 0.0)
    graph = SimpleNamespace(is_paused=True, obstacle=lambda _: "silent", is_expected=bool)
    level, (hint,) = health.verdict(Slam(), "good", 40.0, [], graph)
    assert level == OK and hint.startswith("paused")
    graph.is_paused = False
    assert health.verdict(Slam(), "good", 41.0, [], graph) == (OK, [])
    assert health.verdict(Slam(), "good", 44.0, [], graph)[1][0].startswith("no odometry for 4 s")


def test_unsure_is_a_warning():
    health = Health({"odom": "/odom", "features": "/features"}, 0.0)
    for topic in ("odom", "features"):
        health.received(topic, 1.0, 0.0, 1.0, Config())
    level, (hint,) = health.verdict(Slam(), "unsure", 0.1, [], SimpleNamespace(is_paused=False))
    assert level == WARN and hint.startswith("unsure")


def test_the_reports_add_up_to_more_changes_than_one_holds():
    log, heard = TrackingLog(until=200.0), TrackingLog()
    for t in range(140):
        log.changes.append((float(t), ("good", "unsure")[t % 2]))
        if t % 20 == 19:
            extend_tracking(heard, tracking_values("good", log))
    assert heard == log
