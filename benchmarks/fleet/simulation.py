"""Draw a run in separate steps: the robot, its true path, its odometry and its scans.

`mishaps.py` changes a run that has been drawn.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from fixing import fixes
from kinds import KINDS, Robot
from mixtures import MIXTURES
from motion import drive
from odometry import Increments, measure_increments
from planar import Reals, Trajectory
from scanning import scans
from sensing import Frame, sense

from dynamic_ekf_slam import LaserScan, Position

MOST_SCANS = 900
LONGEST_MIXTURE = 60.0  # s


class Click(NamedTuple):
    """An initial pose that is sent at the time `t`."""

    t: float
    pose: tuple[float, float, float]
    covariance: Reals


@dataclass(frozen=True)
class Run:
    """A robot's drive. `path` is in the site's frame, and `frames` are in the order taken."""

    kind: str
    seed: int
    robot: Robot
    path: Trajectory
    increments: Increments
    frames: list[Frame]
    clicks: tuple[Click, ...] = ()
    laser_scans: Sequence[LaserScan] = ()
    fixes: Sequence[Position] = ()


def stream(kind: str, seed: int, step: str) -> np.random.Generator:
    """Each step has its own random numbers, so that changing one leaves the others alone."""
    return np.random.default_rng([seed, zlib.crc32(f"{kind}/{step}".encode())])


def draw(kind: str, seed: int) -> Run:
    robot = (KINDS | MIXTURES)[kind](stream(kind, seed, "robot"))
    rate = sum(sensor.rate for sensor in (*robot.sensors, *robot.lidars))
    seconds = MOST_SCANS / rate if kind in KINDS else min(MOST_SCANS / (rate or 1), LONGEST_MIXTURE)
    path = drive(robot.route, robot.chassis, robot.odometer.rate, seconds)
    increments = measure_increments(stream(kind, seed, "odometry"), path, robot.odometer)
    rng, frames = stream(kind, seed, "others"), observe(kind, seed, robot, path)
    swept = [
        scan
        for lidar in robot.lidars
        for scan in scans(rng, path, lambda t: robot.site.walls, lidar)
    ]
    fixed = fixes(rng, path, robot.receiver) if robot.receiver else []
    return Run(kind, seed, robot, path, increments, frames, (), swept, fixed)


def observe(kind: str, seed: int, robot: Robot, path: Trajectory) -> list[Frame]:
    """Every sensor's scans along `path`."""
    frames = []
    for sensor in robot.sensors:
        frames += sense(stream(kind, seed, f"sensor {sensor.source}"), path, robot.site, sensor)
    return sorted(frames, key=lambda frame: frame.t)
