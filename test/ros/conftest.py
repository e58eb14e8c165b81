"""These tests talk to real nodes, in processes of their own, over DDS."""

import os
from importlib.util import find_spec
from itertools import count

import pytest

_numbers = count()
os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"  # as Humble always does; the nodes inherit it

# test_repository.py reports the skip.
collect_ignore_glob = [] if find_spec("rclpy") and find_spec("dynamic_ekf_slam.msg") else ["*.py"]


@pytest.fixture(scope="session")
def ros():
    import rclpy

    rclpy.init()
    yield
    rclpy.shutdown()


@pytest.fixture
def start(ros, tmp_path):
    """Starts a SLAM node in a namespace of its own, and returns a `Robot` that talks to it."""
    from robot import Robot

    robots = []

    def factory(*arguments, **parameters):
        robots.append(Robot(f"robot{next(_numbers)}", tmp_path, *arguments, **parameters))
        robots[-1].await_start()  # apart, so that a node that fails to start is still stopped
        return robots[-1]

    yield factory
    for robot in robots:
        robot.close()
