"""The other end of the node's topics and services."""

import signal
import subprocess
import sys
import time
from collections import Counter, defaultdict
from pathlib import Path

import yaml
from ament_index_python.packages import get_package_prefix
from lifecycle_msgs.srv import GetState
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile
from std_srvs.srv import Trigger

from dynamic_ekf_slam.messages.decoding import seconds
from dynamic_ekf_slam.messages.encoding import InputEncoder
from dynamic_ekf_slam.messages.intake import TOPIC_TYPES
from dynamic_ekf_slam.ros.conversions import make, message_type, read_pose

PROGRAMS = Path(get_package_prefix("dynamic_ekf_slam"), "lib", "dynamic_ekf_slam")
TYPES = TOPIC_TYPES | {
    "initialpose": "geometry_msgs/PoseWithCovarianceStamped",
    "~/pose": "geometry_msgs/PoseWithCovarianceStamped",
    "~/gnss": "sensor_msgs/NavSatFix",
    "~/odometry": "nav_msgs/Odometry",
    "~/tracking": "std_msgs/String",
    "~/path": "nav_msgs/Path",
    "~/objects": "dynamic_ekf_slam/TrackedObjectArray",
    "~/detections": "vision_msgs/Detection3DArray",
    "~/landmarks": "dynamic_ekf_slam/FeatureArray",
    "~/markers": "visualization_msgs/MarkerArray",
    "map": "nav_msgs/OccupancyGrid",
    "~/object_grid": "nav_msgs/OccupancyGrid",
    "~/object_cloud": "sensor_msgs/PointCloud2",
    "/tf": "tf2_msgs/TFMessage",
    "/tf_static": "tf2_msgs/TFMessage",
    "tf": "tf2_msgs/TFMessage",
    "tf_static": "tf2_msgs/TFMessage",
    "/diagnostics": "diagnostic_msgs/DiagnosticArray",
}
encoder = InputEncoder(make)
_ASK_AGAIN = 0.5  # s
PATIENT = {"max_delay": 4.0}
"""For scans that come on two topics: the node then outwaits a stall between their halves."""


def node_command(name, *arguments):
    return [sys.executable, str(PROGRAMS / name), "--ros-args", *map(str, arguments)]


class Robot:
    def __init__(self, namespace, folder, *arguments, environment=None, **parameters):
        self.name = f"/{namespace}/dynamic_ekf_slam"
        path, self._log = folder / f"{namespace}.yaml", folder / f"{namespace}.log"
        path.write_text(
            yaml.safe_dump({"/**": {"ros__parameters": {"dense": False, **parameters}}})
        )
        command = node_command(
            "slam_node", "-r", f"__ns:=/{namespace}", "--params-file", path, *arguments
        )
        with self._log.open("w") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log, env=environment)
        self.node = Node("probe", namespace=namespace)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self.node)
        self.heard, self._publishers = defaultdict(list), {}
        self._sent = Counter()

    def await_start(self):
        self.listen("/diagnostics", "~/pose")
        self.wait(self.status)

    @property
    def log(self):
        return self._log.read_text()

    def close(self):
        self.process.send_signal(signal.SIGINT)
        self.process.wait(120)
        self._executor.shutdown()
        self.node.destroy_node()
        assert "Traceback" not in self.log, self.log

    def listen(self, *topics, qos=1000):
        for topic in topics:
            name = topic.replace("~", "dynamic_ekf_slam")
            self.node.create_subscription(
                message_type(TYPES[topic]), name, self.heard[topic].append, qos
            )
        self.meet()

    def meet(self):
        """Return once the node knows of every subscription and publisher made so far.

        Discovery announces them in order, and a new client's answer needs its own two known.
        The middleware drops an answer that is ready before that, so the question is repeated.
        """
        client, asked = self._client("get_state", GetState), []

        def is_answered():
            if not asked or time.monotonic() > asked[-1][0] + _ASK_AGAIN:
                asked.append((time.monotonic(), client.call_async(GetState.Request())))
            return any(future.done() for _, future in asked)

        self.wait(is_answered)

    def publisher(self, topic, qos=None, name=None, wait=True):
        if topic not in self._publishers:
            kind, qos = message_type(TYPES[topic]), qos or QoSProfile(depth=5000)
            self._publishers[topic] = self.node.create_publisher(kind, name or topic, qos)
            if wait:
                self.wait(self._publishers[topic].get_subscription_count)
                self.meet()
        return self._publishers[topic]

    def messages(self, events, as_detections=False):
        return [(topic, message) for _, topic, message in encoder.messages(events, as_detections)]

    def send(self, messages, pause=0.002):
        for topic in {topic for topic, _ in messages}:
            self.publisher(topic)
        for topic, message in messages:
            self.publisher(topic).publish(message)
            self._sent[topic] += 1
            self.spin(pause)

    def play(self, events, as_detections=False):
        """Send events, and wait for the pose of the last scan."""
        self.send(self.messages(events, as_detections))
        self.wait_for_pose(events[-1].t)

    def send_in_order(self, messages):
        """Each is taken in before the next goes out, though they travel on different topics."""
        for message in messages:
            self.send([message])
            self.acknowledged(message[0])

    def acknowledged(self, topic):
        """The node takes waiting messages before it answers a service.

        An acknowledgement waits seconds for DDS's heartbeat, so the node's own count is preferred.
        """
        if topic in TOPIC_TYPES:
            self.wait(lambda: self.status().get(f"received.{topic}") == str(self._sent[topic]))
            return
        assert self.publisher(topic).wait_for_all_acked()
        self.meet()

    def send_until(self, condition, messages):
        """For what holds only while input flows: send from an endless source until it is seen."""
        return self.wait(lambda: condition() or self.send([next(messages)], pause=0.01))

    def wait_for_pose(self, t):
        self.wait(lambda: self.poses() and abs(self.poses()[-1][0] - t) < 1e-6)

    def poses(self):
        return [(seconds(m.header.stamp), *read_pose(m.pose)[0]) for m in self.heard["~/pose"]]

    def transforms(self, child):
        return [t for m in self.heard["/tf"] for t in m.transforms if t.child_frame_id == child]

    def status(self):
        """The newest diagnostics, as a dictionary that also has the level and the message."""
        for message in reversed(self.heard["/diagnostics"]):
            if (status := message.status[0]).name == self.name:
                values = {pair.key: pair.value for pair in status.values}
                return values | {"level": status.level[0], "message": status.message}
        return {}

    def call(self, service, kind=Trigger, **fields):
        client = self._client(service, kind)
        self.meet()
        future = client.call_async(kind.Request(**fields))
        self.wait(future.done)
        return future.result()

    def _client(self, service, kind):
        client = self.node.create_client(kind, f"{self.name}/{service}")
        self.wait(client.service_is_ready)
        return client

    def set(self, name, value):
        parameter = Parameter(name, value=value).to_parameter_msg()
        return self.call("set_parameters", SetParameters, parameters=[parameter]).results[0]

    def spin(self, duration):
        end = time.monotonic() + duration
        while (left := end - time.monotonic()) > 0:
            self._executor.spin_once(left)

    def wait(self, condition, patience=120.0):
        """The patience only ends a test that has already failed."""
        end = time.monotonic() + patience
        while not (result := condition()):
            assert time.monotonic() < end and self.process.poll() is None, (self.status(), self.log)
            self._executor.spin_once(0.02)
        return result
