"""Two rooms with a door between them, and a lidar that is driven through them."""

import cmath

import numpy as np

from dynamic_ekf_slam import LaserScan, Odometry
from dynamic_ekf_slam.sim.building import wall_ranges

ANGLES = np.linspace(-np.pi, np.pi, 240, endpoint=False)
WALLS = [
    [-3 - 2j, 7 - 2j, 7 + 4j, 1 + 4j, 1 + 5j, -3 + 5j, -3 - 2j],
    [4 - 2j, 4 - 0.5j],
    [4 + 0.7j, 4 + 4j],
    [-3 + 1j, -2.2 + 1j, -2.2 + 2j, -3 + 2j],
    [1.5 - 2j, 1.5 - 1.4j, 2.4 - 1.4j, 2.4 - 2j],
]
DOOR = [4 - 0.5j, 4 + 0.7j]


def lap(t):
    """Round a circle of 1.5 m in 9 s."""
    place = 1.5j - 1.5j * cmath.exp(0.7j * t)
    return place.real, place.imag, 0.7 * t


def ranges(pose, walls, angles=ANGLES, mount=(0, 0, 0), legs=()):
    starts = np.concatenate([wall[:-1] for wall in walls])
    origin = complex(*pose[:2]) + cmath.rect(1, pose[2]) * complex(*mount[:2])
    rays = np.exp(1j * (pose[2] + mount[2] + angles))
    found = wall_ranges(origin, rays, starts, np.concatenate([np.diff(wall) for wall in walls]))
    for leg in legs:
        local = (leg - origin) / rays
        found = np.where(
            (abs(local.imag) < 0.08) & (local.real > 0), np.minimum(found, local.real), found
        )
    return found


def tour(
    duration, path=lap, walls=lambda t: WALLS, wheels=None, legs=lambda t: (), step=0.2, start=0.0
):
    """Unless `wheels` are given, the odometry is 5 % long and turns 8 % too far."""
    rng, events, place, last = np.random.default_rng(0), [], 0j, path(0)
    for t in np.arange(0, duration, step).tolist():
        pose, yaw = path(t), 1.08 * (path(t)[2] - path(0)[2])
        place += 1.05 * complex(pose[0] - last[0], pose[1] - last[1]) * cmath.rect(1, yaw - pose[2])
        seen, last = ranges(pose, walls(t), legs=legs(t)) + rng.normal(0, 0.01, len(ANGLES)), pose
        reported = wheels(t) if wheels else (place.real, place.imag, yaw)
        events += [
            Odometry(start + t, *reported),
            LaserScan(start + t, seen, ANGLES, range_max=12.0),
        ]
    return events


def cell(grid, point):
    """The highest value round a point."""
    column, row = (
        int((each - low) / grid.resolution)
        for each, low in zip((point.real, point.imag), grid.origin, strict=True)
    )
    return grid.cells[row - 1 : row + 2, column - 1 : column + 2].max()
