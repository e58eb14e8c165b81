"""Draw a run in separate steps: the robot, its true path, its odometry and its scans.

`mishaps.py` changes a run that has been drawn.
"""

import zlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from kinds import KINDS, Robot
from motion import drive
from odometry import Increments, measure_increments
from planar import Reals, Trajectory
from sensing import Frame, sense

MOST_SCANS = 900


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


def stream(kind: str, seed: int, step: str) -> np.random.Generator:
    """Each step has its own random numbers, so that changing one leaves the others alone."""
    return np.random.default_rng([seed, zlib.crc32(f"{kind}/{step}".encode())])


def draw(kind: str, seed: int) -> Run:
    robot = KINDS[kind](stream(kind, seed, "robot"))
    seconds = MOST_SCANS / sum(sensor.rate for sensor in robot.sensors)
    path = drive(robot.route, robot.chassis, robot.odometer.rate, seconds)
    increments = measure_increments(stream(kind, seed, "odometry"), path, robot.odometer)
    return Run(kind, seed, robot, path, increments, observe(kind, seed, robot, path))


def observe(kind: str, seed: int, robot: Robot, path: Trajectory) -> list[Frame]:
    """Every sensor's scans along `path`."""
    frames = []
    for sensor in robot.sensors:
        frames += sense(stream(kind, seed, f"sensor {sensor.source}"), path, robot.site, sensor)
    return sorted(frames, key=lambda frame: frame.t)
