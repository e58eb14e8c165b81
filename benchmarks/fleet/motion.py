"""The true path: a route's corners are rounded, and it is driven within the chassis' limits."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from planar import Points, Reals, Trajectory, arc_length, resample, rotor, wrap
from scipy.ndimage import gaussian_filter1d

SAMPLES_PER_CORNER = 40
JERK_SECONDS = 0.1
STRIDE = 0.5


@dataclass(frozen=True)
class Leg:
    """A drive from rest to rest, after a `pause` and a turn on the spot to line up with it.

    A holonomic base gives `facing`, and turns to that heading on the way instead.
    """

    waypoints: Sequence[complex] | Points
    pause: float = 1.0
    reverse: bool = False
    facing: float | None = None


@dataclass(frozen=True)
class Chassis:
    """Limits of motion. `corner` is about the radius of a right-angled bend.

    `sway` is how far a gait swings the body sideways (m) and in yaw (rad).
    """

    speed: float
    acceleration: float = 0.6
    turn_rate: float = 0.8
    corner: float = 0.6
    sway: float = 0.0


def drive(route: Sequence[Leg], chassis: Chassis, rate: float, seconds: float) -> Trajectory:
    """The true poses at `rate`, until the route ends or `seconds` have passed."""
    t, position, yaw = np.zeros(1), np.array([complex(route[0].waypoints[0])]), np.empty(0)
    for leg in route:
        curve = _round_corners(np.asarray(leg.waypoints, complex), chassis.corner)
        arc = arc_length(curve)
        if leg.facing is None:
            heading = np.unwrap(np.angle(np.gradient(curve))) + np.pi * leg.reverse
        else:
            before = yaw[-1] if len(yaw) else leg.facing
            heading = before + wrap(leg.facing - before) * arc / arc[-1]
        yaw = yaw if len(yaw) else heading[:1]
        spin = wrap(heading[0] - yaw[-1])
        rested = t[-1] + leg.pause
        lined_up = rested + abs(spin) / chassis.turn_rate
        t = np.concatenate([t, [rested], lined_up + _timetable(arc, heading, chassis)])
        position = np.concatenate([position, position[-1:], curve])
        yaw = np.concatenate([yaw, yaw[-1:], heading - heading[0] + yaw[-1] + spin])

    path = Trajectory(t, position, yaw).at(np.arange(0, min(t[-1], seconds), 1 / rate))
    position, yaw = (
        gaussian_filter1d(values, JERK_SECONDS * rate, mode="nearest")
        for values in (path.position, path.yaw)
    )
    swing = chassis.sway * np.sin(2 * np.pi * arc_length(position) / STRIDE)
    return Trajectory(path.t, position + 1j * swing * rotor(yaw), yaw + swing)


def _round_corners(waypoints: Points, corner: float) -> Points:
    line = resample(waypoints, corner / SAMPLES_PER_CORNER)
    # An odd reflection keeps the ends where they are.
    margin = 4 * SAMPLES_PER_CORNER
    padded = np.pad(line, margin, mode="reflect", reflect_type="odd")
    return gaussian_filter1d(padded, SAMPLES_PER_CORNER)[margin:-margin]


def _timetable(arc: Reals, heading: Reals, chassis: Chassis) -> Reals:
    """When each point of a leg is reached, at the highest speed that the limits allow."""
    curvature = np.abs(np.gradient(heading, arc)) + 1e-9
    squared = np.minimum(chassis.speed, chassis.turn_rate / curvature) ** 2
    squared = np.minimum(squared, chassis.acceleration / curvature)
    squared[[0, -1]] = 0.0
    # v² changes by at most 2as, which is a running minimum in each direction.
    ramp = 2 * chassis.acceleration * arc
    squared = np.minimum.accumulate(squared - ramp) + ramp
    squared = np.minimum.accumulate((squared + ramp)[::-1])[::-1] - ramp
    speed = np.sqrt(np.maximum(squared, 0.0))
    return np.append(0.0, np.cumsum(2 * np.diff(arc) / (speed[1:] + speed[:-1])))
