"""The node over DDS, in a process of its own.

./run python3 benchmarks/node.py load    # delay and CPU, on an empty and on a large map
./run python3 benchmarks/node.py light   # CPU with 50 Hz odometry, and five landmarks at 10 Hz
./run python3 benchmarks/node.py clock   # CPU under a 1 kHz /clock, beside a bare node's
./run python3 benchmarks/node.py soak    # memory through a simulated hour, with a laser, people and
no ids

After `load` or `light` may come the command that starts another build's node, such as `../old/run
slam_node`. That node is given the same messages, directly after this one.
"""

from dynamic_ekf_slam.maths.threads import default_to_one_thread
from dynamic_ekf_slam.ros.isolation import isolate

default_to_one_thread()
isolate()

import atexit
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from ament_index_python.packages import get_package_prefix
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node

from dynamic_ekf_slam import LaserScan, Odometry, Scan, Slam, save_map
from dynamic_ekf_slam.estimator.recording import Event
from dynamic_ekf_slam.maths.geometry import as_points
from dynamic_ekf_slam.messages.decoding import seconds
from dynamic_ekf_slam.messages.encoding import InputEncoder
from dynamic_ekf_slam.messages.intake import TOPIC_TYPES
from dynamic_ekf_slam.pipeline.result import percentiles_ms, run
from dynamic_ekf_slam.ros.conversions import encode, make, message_type
from dynamic_ekf_slam.ros.transforms import LATCHED
from dynamic_ekf_slam.sim.scenes import simulate

# All are subscribed to, so that the node builds them all.
OUTPUTS = {
    "objects": "dynamic_ekf_slam/TrackedObjectArray",
    "detections": "vision_msgs/Detection3DArray",
    "odometry": "nav_msgs/Odometry",
    "path": "nav_msgs/Path",
    "landmarks": "dynamic_ekf_slam/FeatureArray",
    "markers": "visualization_msgs/MarkerArray",
}
NODE = sys.executable, f"{get_package_prefix('dynamic_ekf_slam')}/lib/dynamic_ekf_slam/slam_node"
BARE = sys.executable, "-c", "import rclpy; rclpy.init(); rclpy.spin(rclpy.create_node('bare'))"


def start(command: Sequence[str], namespace: str, *parameters: str) -> subprocess.Popen[bytes]:
    options = [word for parameter in parameters for word in ("-p", parameter)]
    remaps = ["-r", f"__ns:=/{namespace}", "-r", "/tf:=tf"]
    process = subprocess.Popen([*command, "--ros-args", *remaps, *options])
    atexit.register(process.kill)
    return process


def cpu_seconds(process: subprocess.Popen[bytes]) -> float:
    fields = Path(f"/proc/{process.pid}/stat").read_text().split()
    return (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")


class Bench:
    def __init__(
        self,
        *parameters: str,
        command: Sequence[str] = NODE,
        name: str = "this",
        inputs: Sequence[str] = ("odom", "features"),
    ) -> None:
        self.process = start(command, name, *parameters)
        self.node, self.executor = Node("bench", namespace=name), SingleThreadedExecutor()
        self.executor.add_node(self.node)
        self.sent: dict[int, float] = {}
        self.delays: list[float] = []
        self.publishers = {
            topic: self.node.create_publisher(message_type(TOPIC_TYPES[topic]), topic, 1000)
            for topic in inputs
        }
        pose = message_type("geometry_msgs/PoseWithCovarianceStamped")
        self.node.create_subscription(pose, "dynamic_ekf_slam/pose", self._on_pose, 1000)
        self._idle = Node("listener", namespace=name)  # never spun, so it costs nothing here
        for out, kind in OUTPUTS.items():
            self._idle.create_subscription(message_type(kind), f"dynamic_ekf_slam/{out}", print, 1)
        while not all(each.get_subscription_count() for each in self.publishers.values()):
            self.spin(0.1)
        self.spin(2.0)

    def publish(self, t: float, topic: str, message: Any) -> None:
        if topic == "features":
            self.sent[round(1e6 * t)] = time.monotonic()
        self.publishers[topic].publish(message)

    def spin(self, duration: float) -> None:
        end = time.monotonic() + duration
        while (left := end - time.monotonic()) > 0:
            self.executor.spin_once(left)

    def megabytes(self) -> float:
        pages = int(Path(f"/proc/{self.process.pid}/statm").read_text().split()[1])
        return pages * os.sysconf("SC_PAGE_SIZE") / 1e6

    def close(self) -> None:
        self.process.terminate()
        self.process.wait()
        self.node.destroy_node()
        self._idle.destroy_node()

    def _on_pose(self, message: Any) -> None:
        self.delays.append(
            time.monotonic() - self.sent.pop(round(1e6 * seconds(message.header.stamp)))
        )


def load(*other: str, duration: float = 30.0) -> None:
    """100 Hz odometry, and 100 features at 30 Hz: 80 landmarks, and 5 objects of 4."""
    scene = simulate("crowd", step=1 / 300, duration=duration, landmarks=80, objects=5)
    events: list[Event] = [*scene.odometry[::3], *scene.scans[::10]]
    events.sort(key=lambda event: event.t)
    for event in events:
        if isinstance(event, Odometry):
            event.covariance = None
        else:
            event.feature_ids = [f"near_{name}" for name in event.feature_ids]
    messages = list(InputEncoder(make).messages(events, as_detections=False))

    with tempfile.TemporaryDirectory() as folder:
        for count in (0, 20000):
            slam = Slam()
            if count:
                run(slam, simulate("road", landmarks=count))
                save_map(f"{folder}/map", slam.map())
            used = []
            for command in (NODE, other) if other else (NODE,):
                name = "other" if used else "this"
                bench = Bench(f"map_file:={folder}/map", command=command, name=name)
                if count:
                    _place(bench)
                used.append(_measure(bench, messages, f"map of {count}, {name} node"))
            if other:
                print(f"map of {count}: {used[0] / used[1]:.2f} of the other's CPU", flush=True)


def light(*other: str, duration: float = 30.0) -> None:
    scene = simulate("crowd", step=1 / 50, duration=duration, landmarks=5, objects=0)
    events: list[Event] = sorted([*scene.odometry, *scene.scans[::5]], key=lambda each: each.t)
    for sample in scene.odometry:
        sample.covariance = None
    messages = list(InputEncoder(make).messages(events, as_detections=False))
    used = _measure(Bench(), messages, "this node")
    if other:
        theirs = _measure(Bench(command=other, name="other"), messages, "other node")
        print(f"{used / theirs:.2f} of the other's CPU")


def _measure(bench: Bench, messages: list[tuple[float, str, Any]], title: str) -> float:
    """The CPU seconds that the node takes for them."""
    idle = -cpu_seconds(bench.process)
    bench.spin(5.0)
    idle += (rested := cpu_seconds(bench.process))
    began = time.monotonic()
    for t, topic, message in messages:
        bench.spin(began + t - time.monotonic())
        bench.publish(t, topic, message)
    span, answered = time.monotonic() - began, -1
    while bench.sent and answered < len(bench.delays):  # a node that fell behind catches up
        answered = len(bench.delays)
        bench.spin(2.0)
    cpu = cpu_seconds(bench.process) - rested
    bench.close()
    delay = percentiles_ms(bench.delays[30:])  # the first second learns the rates
    print(
        f"{title}: {len(bench.delays)} poses, {len(bench.sent)} scans lost, delay p50 "
        f"{delay['p50']:.1f} ms, p99 {delay['p99']:.1f} ms, CPU {cpu:.2f} s or "
        f"{100 * cpu / span:.0f} % of a core, idle {100 * idle / 5:.1f} %",
        flush=True,
    )
    return cpu


def clock(duration: float = 10.0) -> None:
    bare, bench = start(BARE, "bare", "use_sim_time:=true"), Bench("use_sim_time:=true")
    publisher = bench.node.create_publisher(message_type("rosgraph_msgs/Clock"), "/clock", 1)
    while publisher.get_subscription_count() < 2:
        bench.spin(0.1)
    before, began = [cpu_seconds(each) for each in (bench.process, bare)], time.monotonic()
    for t in np.arange(0, duration, 0.001):
        time.sleep(max(began + t - time.monotonic(), 0.0))
        publisher.publish(make("rosgraph_msgs/Clock", clock=encode.stamp(t)))
    ours, theirs = 100 / duration * (np.array([*map(cpu_seconds, (bench.process, bare))]) - before)
    bare.kill()
    bench.close()
    print(f"CPU {ours:.1f} % of a core; a bare node takes {theirs:.1f} %")


def _place(bench: Bench) -> None:
    """None of the loaded landmarks is in view, so the node needs an initial pose."""
    encoder, kind = InputEncoder(make), "geometry_msgs/PoseWithCovarianceStamped"
    publisher = bench.node.create_publisher(message_type(kind), "initialpose", 1)
    bench.spin(6.0)
    publisher.publish(make(kind, pose=encoder.uncertain_pose((0, 0, 0), 1e-6 * np.eye(3))))


def tours(duration: float) -> Iterator[Event]:
    """The simulated building with its laser and its people, and posts without ids beside them."""
    rng, recording = np.random.default_rng(0), simulate("building", duration=duration)
    ego = recording.truth.ego
    assert ego
    path = ego.values[:2000:80]
    posts = path[:, :2] @ [1, 1j] + 0.8j * np.exp(1j * path[:, 2])
    for event in recording.events:
        if isinstance(event, LaserScan):
            x, y, yaw = ego.around(event.t).at(np.array([event.t]))[0]
            seen = (posts - complex(x, y)) * np.exp(-1j * yaw)
            seen = as_points(seen[abs(seen) < 5])
            blank = [""] * len(seen)
            yield Scan(event.t, blank, blank, seen + rng.normal(0, 0.03, seen.shape))
        yield event


def soak(duration: float = 3600.0) -> None:
    events, encoder = list(tours(duration)), InputEncoder(make)
    bench = Bench("use_sim_time:=true", "scan_topics:=scan", inputs=("odom", "features", "scan"))
    mounts = bench.node.create_publisher(message_type("tf2_msgs/TFMessage"), "/tf_static", LATCHED)
    mounts.publish(make("tf2_msgs/TFMessage", transforms=encoder.mounts(events)))
    bench.spin(2.0)
    report = 0.0
    for t, topic, message in encoder.messages(events, as_detections=False):
        bench.publish(t, topic, message)
        while len(bench.sent) > 60:
            bench.executor.spin_once(0.1)
        if t >= report + 599:
            report += 600
            print(f"{t / 60:.0f} min: {bench.megabytes():.1f} MB", flush=True)
    bench.spin(5.0)
    bench.close()
    print(f"{len(bench.delays)} poses, {len(bench.sent)} scans lost")


if __name__ == "__main__":
    if sys.argv[1:2] not in (["load"], ["light"]) and sys.argv[1:] not in (["clock"], ["soak"]):
        sys.exit(__doc__)
    rclpy.init()
    parts: dict[str, Callable[..., None]] = {
        "load": load,
        "light": light,
        "clock": clock,
        "soak": soak,
    }
    parts[sys.argv[1]](*sys.argv[2:])
    rclpy.shutdown()
