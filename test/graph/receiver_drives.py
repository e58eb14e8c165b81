"""Random drives with imperfect odometry and a receiver, to which faults can be done."""

import cmath
import math
from dataclasses import dataclass

import numpy as np
from helpers import estimate, view

from dynamic_ekf_slam import Odometry, Position

DT = 0.25


@dataclass
class Drive:
    """Stretches are (from, to) in s. The receiver's frame is turned and shifted at random."""

    duration: float = 70.0
    std: float = 0.05
    period: int = 2  # steps between positions
    lasts: float = 0.0  # s, the receiver's error
    outage: tuple[float, float] = (25.0, 48.0)
    reflection: tuple[float, float] = (0.0, 0.0)
    frozen: tuple[float, float] = (0.0, 0.0)
    spinning: tuple[float, float] = (0.0, 0.0)
    standing: float = 0.0  # s, at the start
    delay: float = 0.0
    mount: complex = 0j
    heading_std: float = 0.0
    posts: int = 0
    has_odometry: bool = True

    def record(self, seed):
        """The events, and the true poses as rows of t, x, y and yaw."""
        rng, t = np.random.default_rng(seed), np.arange(0, self.duration, DT)
        speed = rng.uniform(1, 2.5) * (1 + 0.3 * np.sin(t / 3)) * (t > self.standing)
        rate = speed * 0.08 * np.sin(t / rng.uniform(4, 9) + rng.uniform(0, 6))
        grips = ~within(t, self.spinning)
        place, yaw = driven(speed * grips, rate * grips)
        wheels, turned = driven(
            speed * (rng.normal(1, 0.02) + rng.normal(0, 0.02, len(t))),
            rate + (speed > 0) * (rng.normal(0, 0.004) + rng.normal(0, 0.01, len(t))),
        )
        turn = rng.uniform(-math.pi, math.pi)
        place, yaw = complex(*rng.normal(0, 1e3, 2)) + cmath.rect(1, turn) * place, yaw + turn
        posts = rng.choice(place, self.posts) + rng.normal(0, 4, (self.posts, 2)) @ [1, 1j]

        errors = rng.normal(0, self.std, (len(t), 2)) @ [1, 1j]
        kept = math.exp(-DT / self.lasts) if self.lasts else 0.0
        for k in range(1, len(t)):
            errors[k] = kept * errors[k - 1] + math.sqrt(1 - kept**2) * errors[k]
        errors += within(t, self.reflection) * cmath.rect(40 * self.std, rng.uniform(0, 7))
        fixes = np.interp(t - self.delay, t, place + np.exp(1j * yaw) * self.mount) + errors
        fixes[within(t, self.frozen)] = fixes[round(self.frozen[0] / DT)]
        headings = np.interp(t - self.delay, t, yaw) + rng.normal(0, self.heading_std, len(t))
        covariance = np.diag([self.std, self.std, self.heading_std]) ** 2

        events = []
        for k, now in enumerate(t.tolist()):
            if self.has_odometry:
                events.append(Odometry(now, wheels[k].real, wheels[k].imag, turned[k]))
            near = {str(i): post for i, post in enumerate(posts) if abs(post - place[k]) < 9}
            events.append(view(now, (place[k].real, place[k].imag, yaw[k]), near, rng))
            if k % self.period == 0 and not within(now, self.outage):
                heading = headings[k] if self.heading_std else None
                mount = self.mount.real, self.mount.imag
                events.append(
                    Position(now, fixes[k].real, fixes[k].imag, covariance, heading, mount)
                )
        return events, np.column_stack([t, place.real, place.imag, yaw])

    def errors(self, seed, estimator, **parameters):
        """Of each estimate: its time, how far off it is, and its NEES for a degree of freedom."""
        events, truth = self.record(seed)
        motion = "odometry" if self.has_odometry else "free"
        rows = []
        for each in estimate(events, estimator=estimator, motion=motion, **parameters).estimates:
            error = each.pose[:2] - truth[round(each.t / DT), 1:3]
            nees = error @ np.linalg.solve(each.covariance[:2, :2], error) / 2
            rows.append((each.t, np.hypot(*error), nees))
        return np.array(rows).T


def within(t, stretch):
    return (stretch[0] < t) & (t < stretch[1])


def driven(speed, rate):
    yaw = np.cumsum(rate) * DT
    return np.cumsum(speed * np.exp(1j * (yaw - rate * DT / 2))) * DT, yaw


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
