"""A laser scan's beams: checked, rid of what is not of the world, and de-skewed."""

import cmath
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..data import LaserScan
from ..estimator.drops import Drops
from ..maths.geometry import Array, Pose

FARTHEST = 30.0
"""m; beyond it, beams are too sparse to match, and a slight tilt makes them hit the floor."""

_MOST_BEAMS = 1500  # more are thinned
_LONGEST_SWEEP = 1.0  # s
_ON_BOARD, _SAME_RANGE = 0.7, 0.03  # m
_TURNED = 1.0  # rad, through which no wall keeps its range


class Returns(NamedTuple):
    """In the order of the beams, as complex points in the robot's frame at the scan's stamp."""

    points: Array
    beams: Array  # their indices
    sensor: complex
    spacing: float  # rad between two beams


def checked(scan: LaserScan, drops: Drops) -> LaserScan | None:
    """A copy in which every beam without a return is NaN, as REP 117 has them. None if
    malformed.
    """
    try:
        ranges, angles = np.array(scan.ranges, float), np.array(scan.angles, float)
        x, y, yaw = map(float, scan.mount)
        t, increment = float(scan.t), float(scan.time_increment)
        fault = _fault(ranges, angles, float(scan.range_min), float(scan.range_max))
    except (TypeError, ValueError):
        t, fault = math.nan, "holds something that is not a number"
    if not fault and not (abs(t) < 1e11 and abs(x) + abs(y) + abs(yaw) < 1e3):
        fault = "has a stamp or a mount that is not finite"
    if fault:
        source = f" from {scan.source}" if scan.source else ""
        drops.add("bad_laser_scan", f"the laser scan at t={scan.t}{source} {fault}")
        return None
    # A driver may say "no return" with the greatest range itself, or with zero.
    ranges[
        ~((ranges >= scan.range_min) & (ranges > 0) & (ranges < min(scan.range_max, FARTHEST)))
    ] = np.nan
    if not abs(increment) * len(ranges) < _LONGEST_SWEEP:
        increment = 0.0
    step = -(-len(ranges) // _MOST_BEAMS)
    own = {"ranges": ranges[::step], "angles": angles[::step], "time_increment": step * increment}
    return replace(scan, t=t, mount=(x, y, yaw), **own)  # type: ignore[arg-type]


def _fault(ranges: Array, angles: Array, least: float, most: float) -> str:
    if ranges.ndim != 1 or ranges.shape != angles.shape:
        return f"has {ranges.size} ranges and {angles.size} angles"
    if len(ranges) < 2:
        return "has fewer than two beams"
    if not (abs(angles) < 1e3).all() or not np.ptp(angles):
        return "has angles that are not finite, or all the same"
    return "" if least < most else "has a range_min that is not below its range_max"


def half_sweep(scan: LaserScan | None) -> float:
    return 0.5 * scan.time_increment * len(scan.ranges) if scan else 0.0


def returns_of(scan: LaserScan, twist: Pose, hidden: Array) -> Returns:
    """`twist` is the robot's while it was taken, and `hidden` a mask of beams to leave out."""
    beams, (x, y, yaw) = np.flatnonzero(np.isfinite(scan.ranges) & ~hidden), scan.mount
    points = complex(x, y) + scan.ranges[beams] * np.exp(1j * (scan.angles[beams] + yaw))
    if scan.time_increment:
        after = scan.time_increment * beams
        half_turn = np.exp(0.5j * twist[2] * after)
        points = (points * half_turn + complex(twist[0], twist[1]) * after) * half_turn
    spacing = abs(cmath.phase(cmath.rect(1.0, scan.angles[1] - scan.angles[0])))
    return Returns(points, beams, complex(x, y), spacing)


class OwnParts:
    """Finds the beams of one lidar that end on the robot: they keep their range while it turns."""

    def __init__(self) -> None:
        self._ranges = self._turned = np.empty(0)

    def hidden(self, ranges: Array, turn: float) -> Array:
        if len(ranges) != len(self._ranges):
            self._ranges, self._turned = ranges.copy(), np.zeros(len(ranges))
        stays = (abs(ranges - self._ranges) < _SAME_RANGE) & (ranges < _ON_BOARD)
        is_new = np.isfinite(ranges) & ~stays & (self._turned < _TURNED)
        self._ranges[is_new], self._turned[is_new] = ranges[is_new], 0.0
        self._turned += stays * abs(turn)
        return (self._turned >= _TURNED) & (abs(ranges - self._ranges) < 3 * _SAME_RANGE)
