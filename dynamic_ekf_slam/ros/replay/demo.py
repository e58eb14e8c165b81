"""`./run demo`: highway.launch.py where `ros2` exists, and otherwise the same processes."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import yaml
from ament_index_python.packages import get_package_prefix, get_package_share_directory

from ...display.rviz_view import fitted_view
from ...errors import ConfigError, SlamError
from ..isolation import isolate
from ..process import Stop
from .options import LAUNCH_ARGUMENTS, Demo, ReplayOptions
from .player import load_recording

_PACKAGE = "dynamic_ekf_slam"


def main(words: list[str]) -> int:
    if {"-h", "--help"} & set(words):
        for name, spec in LAUNCH_ARGUMENTS.items():
            print(f"{f'{name}:={spec.default}':<20}{spec.description}")
        return 0
    try:
        for word in words:
            if ":=" not in word:
                raise ConfigError(f"{word!r} is not of the form name:=value")
        demo = Demo.of(dict(word.split(":=", 1) for word in words))
    except SlamError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    print(f"Running on ROS domain {isolate()}, on this machine only.", flush=True)
    if shutil.which("ros2"):
        return _supervise([["ros2", "launch", _PACKAGE, "highway.launch.py", *words]])
    programs = Path(get_package_prefix(_PACKAGE), "lib", _PACKAGE)
    with tempfile.TemporaryDirectory() as folder:
        commands = []
        for name, parameters in (("replay_node", demo.replay), ("slam_node", demo.slam)):
            path = Path(folder, f"{name}.yaml")
            path.write_text(yaml.safe_dump({"/**": {"ros__parameters": parameters}}))
            commands.append(
                [sys.executable, str(programs / name), "--ros-args", "--params-file", str(path)]
            )
        if demo.rviz:
            commands.append(["rviz2", *rviz_arguments(demo, Path(folder))])
        return _supervise(commands, outlive_first=demo.rviz)


def rviz_arguments(demo: Demo, folder: Path) -> list[str]:
    """Writes a view that fits the input into `folder`."""
    view = Path(get_package_share_directory(_PACKAGE), "config", "highway.rviz")
    with contextlib.suppress(SlamError, OSError):  # the replay will say what is wrong with it
        text = fitted_view(view, load_recording(ReplayOptions.of(demo.replay)))
        view = folder / "demo.rviz"
        view.write_text(text, encoding="utf-8")
    return ["-d", str(view), "--ros-args", "-p", "use_sim_time:=true"]


def _supervise(commands: list[list[str]], outlive_first: bool = False) -> int:
    """Run until one ends or a signal comes, then stop the others in order.

    With `outlive_first`, the others run on after the first has ended well.
    """
    stop = Stop()
    # In sessions of their own they get one signal, from here, and not the terminal's as well.
    children = [
        subprocess.Popen(command, stdin=subprocess.DEVNULL, start_new_session=True)
        for command in commands
    ]
    signal.signal(signal.SIGHUP, lambda *_: os.kill(os.getpid(), signal.SIGTERM))
    while not stop.requested and all(child.poll() is None for child in children[1:]):
        if children[0].poll() not in (None, 0 if outlive_first else None):
            break
        time.sleep(0.05)
    for child in children:
        if child.poll() is None:
            child.send_signal(signal.SIGINT)
            try:
                child.wait(30)
            except subprocess.TimeoutExpired:
                child.kill()
    return next((abs(code) for child in children if (code := child.wait())), 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
