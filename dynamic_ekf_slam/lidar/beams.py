"""A laser scan's beams: checked, and corrected by their lidar's record."""

import cmath
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..calibration.sensors import Movement, Sensor
from ..config import Config
from ..data import LaserScan
from ..estimator.drops import Drops
from ..maths.geometry import Array, wrap

_MOST_BEAMS = 1500  # more are thinned
_LONGEST_SWEEP = 1.0  # s
_KNOTS, _LEAST_SPAN = np.linspace(-0.5, 0.5, 5), 0.1  # over a sweep, or over so many seconds
_SECTORS = 360
_STANDING = 0.05  # m/s and rad/s


class Returns(NamedTuple):
    """In the order of the beams, as complex points in the robot's frame at the scan's stamp."""

    points: Array
    beams: Array  # their indices
    sensor: complex
    spacing: float  # rad between two beams
    flows: Array  # how each point moves with the sweep time
    ranges: Array  # of every beam: infinite if it met nothing, and NaN if it says nothing
    misses: Array  # the ends of those that met nothing
    reach: float


class FieldOfView:
    """The bearings at which a lidar has ever had a return.

    Many drivers send a blind sector as beams without one, and its edge would then seem to be a
    thing's, which travels with the robot.
    """

    def __init__(self) -> None:
        self._has_returned = np.zeros(_SECTORS, dtype=bool)
        self._is_open = self._has_returned

    def is_blind(self, scan: LaserScan, ranges: Array, spacing: float) -> Array:
        """A mask of the scan's beams."""
        sectors = scan.angles * (_SECTORS / math.tau)
        if not self._is_open.all():
            seen, half = sectors[np.isfinite(ranges)], 0.5 * spacing * _SECTORS / math.tau
            for side in np.linspace(-half, half, 2 + int(2 * half)):
                self._has_returned[np.floor(seen + side).astype(int) % _SECTORS] = True
            around = np.concatenate([self._has_returned] * 3)[_SECTORS - 1 : 2 * _SECTORS + 1]
            self._is_open = around[:-2] & around[1:-1] & around[2:]
        return ~self._is_open[np.floor(sectors).astype(int) % _SECTORS]


def checked(scan: LaserScan, drops: Drops) -> LaserScan | None:
    """A copy with the ranges of `Returns`. None if it is bad."""
    try:
        ranges, angles = np.array(scan.ranges, float), np.array(scan.angles, float)
        x, y, yaw = map(float, scan.mount)
        t, increment = float(scan.t), float(scan.time_increment)
        least, most = float(scan.range_min), float(scan.range_max)
        fault = _fault(ranges, angles, least, most)
    except (TypeError, ValueError, OverflowError):
        t, fault = math.nan, "holds something that is not a number"
    if not fault and not (abs(t) < 1e11 and abs(x) + abs(y) + abs(yaw) < 1e3):
        fault = "has a stamp or a mount that is not finite"
    if fault:
        source = f" from {scan.source}" if scan.source else ""
        drops.add("bad_laser_scan", f"the laser scan at t={scan.t}{source} {fault}")
        return None
    # A driver may say "no return" with the greatest range itself, with zero, or with NaN.
    ranges[~(ranges < most) | (ranges == 0)] = np.inf
    ranges[ranges < max(least, 0.0)] = np.nan
    if not abs(increment) * len(ranges) < _LONGEST_SWEEP:
        increment = 0.0
    step = -(-len(ranges) // _MOST_BEAMS)
    thinned = ranges[::step], angles[::step], step * increment
    return LaserScan(t, *thinned, (x, y, yaw), least, most, str(scan.source or ""))


def _fault(ranges: Array, angles: Array, least: float, most: float) -> str:
    if ranges.ndim != 1 or ranges.shape != angles.shape:
        return f"has {ranges.size} ranges and {angles.size} angles"
    if len(ranges) < 2:
        return "has fewer than two beams"
    if not (abs(angles) < 1e3).all() or not np.ptp(angles):
        return "has angles that are not finite, or all the same"
    return "" if least < most else "has a range_min that is not below its range_max"


def duration(scan: LaserScan | None) -> float:
    """From the stamp to the last beam, as the driver states it."""
    return scan.time_increment * (len(scan.ranges) - 1) if scan else 0.0


def limited(scan: LaserScan, given: Config) -> LaserScan:
    """Within the ranges and the sectors that its lidar's parameters allow."""
    ranges, reach = scan.ranges.copy(), min(scan.range_max, given.laser_max_range)
    ranges[ranges >= reach] = np.inf
    ranges[ranges < given.laser_min_range] = np.nan
    for first, width in given.ignored_sectors:
        ranges[(scan.angles - first + 1e-9) % math.tau <= width + 2e-9] = np.nan
    return replace(scan, ranges=ranges, range_max=reach)


def returns_of(scan: LaserScan, sensor: Sensor, movement: Movement, view: FieldOfView) -> Returns:
    """A beam at the bearing β from the middle one was measured so long after the stamp:

        duration / 2 − delay + sweep_time · β / 2π

    So a driver that lists the beams backwards has only the sign of the sweep time wrong.
    """
    count, (x, y, yaw) = len(scan.ranges), scan.mount
    spacing = float(wrap(np.diff(scan.angles)).mean()) or math.tau / count
    sensor.stated_sweep_time = scan.time_increment * math.tau / spacing
    geometry, is_return = sensor.geometry, np.isfinite(scan.ranges)
    ranges = scan.ranges * sensor.given.sensor_range_gain + geometry.range_offset
    is_blind = ~is_return & view.is_blind(scan, ranges, abs(spacing))
    origin = complex(geometry.x, geometry.y) + cmath.rect(1.0, geometry.yaw) * complex(x, y)
    rays = np.exp(1j * (scan.angles + (yaw + geometry.yaw)))
    points = origin + np.where(is_return, ranges, scan.range_max) * rays

    phases = (np.arange(count) - 0.5 * (count - 1)) * (spacing / math.tau)
    middle = 0.5 * duration(scan) - geometry.delay
    span = max(abs(geometry.sweep_time * spacing) * count / math.tau, _LEAST_SPAN)
    knots = middle + span * _KNOTS
    poses = np.array(movement(knots.tolist()))
    places, yaws = poses[:, 0] + 1j * poses[:, 1], poses[:, 2]
    if middle or geometry.sweep_time:
        times = middle + geometry.sweep_time * phases
        points = points * np.exp(1j * np.interp(times, knots, yaws))
        points += np.interp(times, knots, places)
        origin = complex(places[2] + origin * cmath.rect(1.0, yaws[2]))
    flows = (places[-1] - places[0] + 1j * (yaws[-1] - yaws[0]) * points) * (phases / span)
    if abs(places[-1] - places[0]) + abs(yaws[-1] - yaws[0]) > _STANDING * span:
        ranges[is_blind] = np.nan
    beams, misses = np.flatnonzero(is_return), points[ranges == np.inf]
    return Returns(
        points[beams], beams, origin, abs(spacing), flows[beams], ranges, misses, scan.range_max
    )
