"""slam.launch.py under the real `ros2 launch`."""

import os
import shutil
import signal
import subprocess

import pytest

pytestmark = pytest.mark.skipif(not shutil.which("ros2"), reason="ros2 is not installed")
LAUNCH = ["ros2", "launch", "dynamic_ekf_slam", "slam.launch.py"]
FILE = """
/launched/dynamic_ekf_slam: {ros__parameters: {estimator: vdo}}
/**: {ros__parameters: {estimator: slammot, wheel_radius: 0.1}}
"""


def test_arguments_win_over_every_section_and_tf_moves_into_the_namespace(ros, tmp_path):
    from rclpy.node import Node

    (tmp_path / "robot.yaml").write_text(FILE)
    arguments = "namespace:=launched namespaced_tf:=true estimator:=paper_ekf"
    with subprocess.Popen(
        [*LAUNCH, *arguments.split(), "params_file:=~/robot.yaml"],
        stdout=subprocess.PIPE,
        stdin=subprocess.DEVNULL,
        text=True,
        env=os.environ | {"HOME": str(tmp_path)},
    ) as launch:
        probe = Node("probe")
        try:
            lines = (line for line in launch.stdout if "dynamic_ekf_slam]" in line or "ERR" in line)
            assert "'wheel_radius' is not one of ours" in next(lines)
            assert "[launched.dynamic_ekf_slam]: estimator paper_ekf" in next(lines)
            while not probe.count_publishers("/launched/tf"):
                with pytest.raises(subprocess.TimeoutExpired):
                    launch.wait(0.05)
        finally:
            probe.destroy_node()
            launch.send_signal(signal.SIGINT)
        assert "finished cleanly" in launch.stdout.read()


@pytest.mark.parametrize(
    ("argument", "cause"),
    [("params_file:=nowhere.yaml", "no such file"), ("localization:=true", "needs a map")],
)
def test_a_launch_that_cannot_work_fails(argument, cause):
    done = subprocess.run([*LAUNCH, argument], capture_output=True, text=True, timeout=300)
    assert done.returncode and cause in done.stdout + done.stderr
