"""Odometry: the true steps get noise, and are then miscalibrated and summed."""

from dataclasses import dataclass

import numpy as np
from planar import Points, Reals, Trajectory, compose


@dataclass(frozen=True)
class Odometer:
    """The odometry's rate, noise and faults.

    The noise is the error after 1 m (`along`, `across`, `drift`) or 1 rad (`turning`), and grows
    with the root. Gains are true over reported. `veer` (rad/m) and `yaw_rate_bias` (rad/s) are
    true less reported.
    """

    rate: float
    along: float
    across: float
    drift: float
    turning: float
    distance_gain: float = 1.0
    sideways_gain: float = 1.0
    turn_gain: float = 1.0
    veer: float = 0.0
    yaw_rate_bias: float = 0.0


@dataclass(frozen=True)
class Increments:
    """The n steps between n + 1 times, with noise but no faults: the oracle's odometry.

    `variances` (n, 3) are forward, left and yaw.
    """

    t: Reals
    shifts: Points
    turns: Reals
    variances: Reals


def measure_increments(
    rng: np.random.Generator, path: Trajectory, odometer: Odometer
) -> Increments:
    shifts, turns = path.steps()
    variances = np.outer(
        np.abs(shifts), np.square([odometer.along, odometer.across, odometer.drift])
    )
    variances[:, 2] += np.abs(turns) * odometer.turning**2
    forward, left, yaw = rng.normal(0.0, np.sqrt(variances)).T
    return Increments(path.t, shifts + forward + 1j * left, turns + yaw, variances)


def dead_reckon(increments: Increments, odometer: Odometer) -> Trajectory:
    """The poses in `odom` that the robot reports, with its faults."""
    forward = increments.shifts.real / odometer.distance_gain
    left = increments.shifts.imag / odometer.sideways_gain
    unfelt = odometer.veer * forward + odometer.yaw_rate_bias * np.diff(increments.t)
    turns = (increments.turns - unfelt) / odometer.turn_gain
    return compose(increments.t, forward + 1j * left, turns)
