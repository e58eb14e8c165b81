"""A lidar in, and what a planner takes out."""

from dataclasses import replace

import numpy as np
from rclpy.qos import DurabilityPolicy, QoSProfile
from robot import encoder
from rooms import cell, tour

from dynamic_ekf_slam import Box, Scan
from dynamic_ekf_slam.ros.conversions import make, read_grid

LATCHED = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def test_the_map_and_the_objects_as_obstacles(start):
    robot = start(scan_topics="front rear", max_delay=4.0, map_period=0.1)
    robot.listen("map", "~/object_grid", qos=LATCHED)
    robot.listen("~/object_cloud")
    events = tour(2.1, lambda t: (0.5 * t, 0.0, 0.0), start=10.0)
    mounts = encoder.mounts(events)
    robot.publisher("/tf_static", LATCHED).publish(make("tf2_msgs/TFMessage", transforms=mounts))
    robot.acknowledged("/tf_static")
    robot.publisher("scan", name="rear")
    robot.play(events)
    robot.wait(
        lambda: robot.heard["map"] and cell(read_grid(robot.heard["map"][-1]), -1 - 2j) == 100
    )

    walk = []
    for k in range(1, 16):
        person = Box("ann", (-1 + 0.1 * k, 3.0, 0.0), (0.5, 0.5, 1.7), class_id="person")
        walk += [
            replace(events[-2], t=12 + 0.1 * k),
            Scan(12 + 0.1 * k, [], [], np.empty((0, 2)), boxes=[person]),
        ]
    robot.play(walk[:-2])
    robot.spin(0.3)
    robot.play(walk[-2:])
    robot.wait(lambda: cell(read_grid(robot.heard["~/object_grid"][-1]), 1.7 + 3j) == 100)
    grid, floor = (read_grid(robot.heard[topic][-1]) for topic in ("~/object_grid", "map"))
    assert 40 < cell(grid, 3 + 3j) < 100 and cell(grid, 0.5 + 3j) == -1
    assert (grid.cells.shape, grid.origin) == (floor.cells.shape, floor.origin)
    points = np.frombuffer(robot.heard["~/object_cloud"][-1].data, "<f4").reshape(-1, 3)
    assert (
        abs(points[:, 1] - 3).max() < 0.4 and points[:, 0].min() < 1.4 and points[:, 0].max() > 2.7
    )

    robot.call("reset")
    robot.wait(lambda: read_grid(robot.heard["~/object_grid"][-1]).cells.max() == -1)
