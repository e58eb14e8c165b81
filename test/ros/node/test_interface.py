"""The topics and services of release 1.0.0, in the graph of the running nodes."""

import json
import signal
import subprocess

from helpers import FIXTURES
from robot import node_command

RELEASES = [json.loads(path.read_text()) for path in sorted(FIXTURES.glob("ros_graph_*.json"))]


def missing(robot, name):
    """What the node of this name, in the robot's namespace, no longer offers."""
    probe, space = robot.node, robot.node.get_namespace()
    if (name, space) not in probe.get_node_names_and_namespaces():
        return [name]
    return [
        (kind, topic)
        for release in RELEASES
        for kind, released in release.get(name, {}).items()
        for topic, interface in released.items()
        if (topic if topic[0] == "/" else f"{space}/{topic}", [interface])
        not in getattr(probe, f"get_{kind}_names_and_types_by_node")(name, space)
    ]


def test_the_slam_node_keeps_its_topics_and_services(start):
    robot = start()
    assert robot.wait(lambda: not missing(robot, "dynamic_ekf_slam"))


def test_the_replay_keeps_its_topics(start):
    robot = start()
    command = node_command(
        "replay_node", "-r", f"__ns:={robot.node.get_namespace()}", "-p", "rate:=0.001"
    )
    with subprocess.Popen(command) as replay:
        try:
            assert robot.wait(lambda: not missing(robot, "replay"))
        finally:
            replay.send_signal(signal.SIGINT)
