"""Laser scans of a site's walls from a true path, as the common drivers send them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from planar import Points, Reals, Trajectory, rotor
from sensing import Faults

from dynamic_ekf_slam import LaserScan


@dataclass(frozen=True)
class Lidar:
    """A lidar as the robot believes it mounted, with a field of `view` in degrees.

    `faults.sweep` is the time of one revolution, negative if it turns clockwise. Its driver lists
    the beams anticlockwise all the same, and states a positive time between them, unless it is not
    `timed`. The number of beams varies by `ragged`.
    """

    rate: float
    reach: float
    view: float
    beams: int
    noise: float
    faults: Faults
    timed: bool = True
    ragged: int = 0
    mount: complex = 0j
    facing: float = 0.0
    source: str = ""


def random_lidar(rng: Generator, view: float = 360.0, reach: tuple = (5.0, 20.0)) -> Lidar:
    rate, noise = rng.uniform(5, 12), rng.uniform(0.005, 0.025)
    is_hobby = view == 360 and rng.random() < 0.6
    late = 1 / rate if is_hobby and rng.random() < 0.5 else rng.uniform(0, 0.03)
    faults = Faults(
        delay=late,
        shift=complex(*rng.uniform(-0.04, 0.04, 2)) * (rng.random() < 0.5),
        twist=rng.uniform(-0.02, 0.02) * (rng.random() < 0.5),
        sweep=(-1 if is_hobby else 1) / rate,
    )
    beams, ragged = int(rng.integers(240, 540)), 3 * (is_hobby and rng.random() < 0.5)
    timed, mount = rng.random() < 0.8, complex(rng.uniform(-0.1, 0.3))
    return Lidar(rate, rng.uniform(*reach), view, beams, noise, faults, timed, ragged, mount)


def scans(
    rng: Generator, path: Trajectory, walls: Callable[[float], Points], lidar: Lidar
) -> list[LaserScan]:
    """`walls` gives those of each time."""
    found, faults, view = [], lidar.faults, np.radians(lidar.view)
    lasts = abs(faults.sweep) * view / (2 * np.pi)
    for start in np.arange(rng.uniform(0, 0.1), path.t[-1] - 0.5, 1 / lidar.rate).tolist():
        count = lidar.beams + int(rng.integers(-lidar.ragged, lidar.ragged + 1))
        shares = np.arange(count) / count
        angles = view * (shares - 0.5)
        poses = path.at(start + lasts * (shares if faults.sweep > 0 else shares[::-1]))
        eyes = poses.position + rotor(poses.yaw) * (lidar.mount + faults.shift)
        rays = rotor(poses.yaw + lidar.facing + faults.twist + angles)
        ranges = cast(walls(start + lasts / 2), eyes, rays, lidar.reach) + rng.normal(
            0, lidar.noise, count
        )
        mount = lidar.mount.real, lidar.mount.imag, lidar.facing
        t = start + faults.delay + lasts / 2 * (not lidar.timed)
        increment = lasts / count * lidar.timed
        found.append(LaserScan(t, ranges, angles, increment, mount, 0.1, lidar.reach, lidar.source))
    return found


def cast(walls: Points, eyes: Points, rays: Points, reach: float) -> Reals:
    spans = walls[:, 1] - walls[:, 0]
    near = abs(walls.mean(axis=1) - eyes[0]) < reach + abs(spans) / 2
    start, along = (walls[near, :1] - eyes) / rays, spans[near, None] / rays
    shares = -start.imag / (along.imag + 1e-300)
    ranges = start.real + shares.clip(0, 1) * along.real
    return np.where((shares >= 0) & (shares <= 1) & (ranges > 0), ranges, np.inf).min(
        axis=0, initial=np.inf
    )
