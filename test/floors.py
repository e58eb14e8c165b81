"""Small floors for a sweeping lidar, whose walls and boxes may move, and a drive over them."""

import numpy as np

from dynamic_ekf_slam import LaserScan, Odometry
from dynamic_ekf_slam.sim.building import wall_ranges

ANGLES = np.linspace(-np.pi, np.pi, 360, endpoint=False)


def box(centre, size, yaw=0.0):
    corners = np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j, 1 + 1j]) / 2
    return centre + np.exp(1j * yaw) * (corners.real * size.real + 1j * corners.imag * size.imag)


HALL = [box(4 + 1j, 18 + 12j), box(-2 - 3j, 1 + 1j), box(5 - 3.5j, 2 + 0.8j), box(10 + 6j, 1 + 1j)]


def straight(speed):
    return lambda t: (speed * t + 0j, 0 * t)


def slalom(t):
    """From rest, it speeds up and turns both ways, which is what shows a lidar's faults."""
    t = np.hypot(np.maximum(t - 0.3, 0), 0.5) - 0.5
    place = 0.7 * t - 0.3 * np.sin(1.3 * t) + 0.35j * (1 - np.cos(1.5 * t))
    return place, np.arctan2(0.525 * np.sin(1.5 * t), 0.7 - 0.39 * np.cos(1.3 * t))


def drive(seed, duration, path, walls, sweep=0.0, late=0.0, facing=0.0, rate=10):
    """`path(t)` is a complex place and a yaw. The wheels read 3 % long, and drift.

    The driver states the size of `sweep`, but not its sign, nor `late` or `facing`. The lidar
    scans at 10 Hz, and `rate` is the odometry's.
    """
    rng, events = np.random.default_rng(seed), []
    shares = np.arange(len(ANGLES)) / len(ANGLES)
    offsets = abs(sweep) * (shares if sweep > 0 else shares[::-1]) - late
    place, yaw, before = 0j, 0.0, path(0.0)
    for k in range(round(duration * rate)):
        t = k / rate
        now, noise = path(t), rng.normal(0, 0.01, 3)
        step = (now[0] - before[0]) * np.exp(-1j * before[1])
        place += step * (1.03 + complex(*noise[:2])) * np.exp(1j * yaw)
        yaw, before = yaw + now[1] - before[1] + abs(step) * (0.005 + noise[2]), now
        events.append(Odometry(t, place.real, place.imag, yaw))
        if k % (rate // 10):
            continue
        (origins, yaws), lines = path(t + offsets), walls(t)
        starts = np.concatenate([line[:-1] for line in lines])
        spans = np.concatenate([np.diff(line) for line in lines])
        ranges = wall_ranges(origins, np.exp(1j * (yaws + facing + ANGLES)), starts, spans)
        ranges += rng.normal(0, 0.01, len(ANGLES))
        events.append(LaserScan(t, ranges, ANGLES, abs(sweep) / len(ANGLES), range_max=15.0))
    return events


def worst(estimates, path):
    return max(abs(complex(*each.pose[:2]) - path(each.t)[0]) for each in estimates)


def cells(grid, centre, size):
    """Those within a rectangle. What lies beyond the grid is left out."""
    rows, columns = np.indices(grid.cells.shape) + 0.5
    off = complex(*grid.origin) + grid.resolution * (columns + 1j * rows) - centre
    return grid.cells[(abs(off.real) < size.real / 2) & (abs(off.imag) < size.imag / 2)]


def occupied(grid, centre, size):
    return np.count_nonzero(cells(grid, centre, size) == 100)
