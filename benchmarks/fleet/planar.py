"""Geometry in the plane. A point is the complex number x + iy, so turning it is a product."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

Reals = NDArray[np.float64]
Points = NDArray[np.complex128]
Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Trajectory:
    """Poses at the times `t`. The yaw is unwrapped, so that it can be interpolated."""

    t: Reals
    position: Points
    yaw: Reals

    def at(self, t: Reals) -> "Trajectory":
        return Trajectory(t, np.interp(t, self.t, self.position), np.interp(t, self.t, self.yaw))

    def from_start(self) -> "Trajectory":
        """The same motion in the frame of its first pose, which is the estimator's `map`."""
        position = (self.position - self.position[0]) * rotor(-self.yaw[0])
        return Trajectory(self.t, position, self.yaw - self.yaw[0])

    def steps(self) -> tuple[Points, Reals]:
        """Each step's shift, in the body frame before it, and its turn."""
        return np.diff(self.position) * rotor(-self.yaw[:-1]), np.diff(self.yaw)


def compose(t: Reals, shifts: Points, turns: Reals) -> Trajectory:
    """Chain steps from the origin: the inverse of `Trajectory.steps`."""
    yaw = np.append(0.0, np.cumsum(turns))
    return Trajectory(t, np.append(0j, np.cumsum(shifts * rotor(yaw[:-1]))), yaw)


def rotor(angle: ArrayLike) -> Points:
    return np.exp(1j * np.asarray(angle))


def wrap(angle: ArrayLike) -> Reals:
    return (np.asarray(angle) + np.pi) % (2 * np.pi) - np.pi


def as_xy(points: Points) -> Reals:
    return np.stack([points.real, points.imag], axis=-1)


def as_points(xy: Reals) -> Points:
    return xy[..., 0] + 1j * xy[..., 1]


def noise_factors(direction: Points, std: Reals) -> Reals:
    """Square roots (n, 2, 2) of covariances with `std` (n, 2) along and across unit vectors."""
    return np.stack([as_xy(direction), as_xy(1j * direction)], axis=-1) * std[:, None, :]


def arc_length(line: Points) -> Reals:
    return np.append(0.0, np.cumsum(np.abs(np.diff(line))))


def resample(line: Points, spacing: float) -> Points:
    """Evenly spaced points on a polyline, with both its ends."""
    arc = arc_length(line)
    return np.interp(np.linspace(0, arc[-1], max(round(arc[-1] / spacing), 2) + 1), arc, line)


def hidden(eyes: Points, targets: Points, walls: Points) -> NDArray[np.bool_]:
    """Whether each line of sight crosses any of the `walls` (m, 2), given by their ends."""
    blocked = np.zeros(len(eyes), bool)
    for a, b in walls:
        parts_the_sight = _side(a, b, eyes) * _side(a, b, targets) < 0
        blocked |= parts_the_sight & (_side(eyes, targets, a) * _side(eyes, targets, b) <= 0)
    return blocked


def _side(start: Points, end: Points, point: Points) -> Reals:
    return (np.conj(end - start) * (point - start)).imag


def align(points: Points, source: Points, target: Points) -> Points:
    """Move `points` by the rigid motion that best lays `source` on `target`."""
    correlation = np.sum(np.conj(source - source.mean()) * target)
    return target.mean() + rotor(np.angle(correlation)) * (points - source.mean())
