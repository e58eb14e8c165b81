import gc
import os
import sys
from pathlib import Path

import pytest

TESTS = Path(__file__).resolve().parent
sys.path[:0] = map(str, (TESTS.parent, TESTS, TESTS / "ros"))

from dynamic_ekf_slam.maths.threads import default_to_one_thread
from dynamic_ekf_slam.ros.isolation import isolate

default_to_one_thread()
if "PYTEST_XDIST_WORKER" in os.environ:
    del os.environ["ROS_DOMAIN_ID"]  # each worker takes a domain of its own
isolate()


def pytest_collection_finish():
    gc.freeze()  # or every full collection searches all the modules and all the tests


@pytest.fixture(scope="session")
def data():
    folder = os.environ.get("DYNAMIC_EKF_SLAM_DATA")
    if not folder:
        pytest.skip("DYNAMIC_EKF_SLAM_DATA does not name a folder with the real recordings")
    return Path(folder)
