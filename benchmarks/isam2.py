"""GTSAM's iSAM2 on the static part of a recording: the rival in the speed benchmarks."""

import time
from dataclasses import dataclass

import gtsam
import numpy as np
from gtsam.symbol_shorthand import L, X

from dynamic_ekf_slam import Landmarks, Odometry, Scan
from dynamic_ekf_slam.estimator.recording import Recording
from dynamic_ekf_slam.maths.geometry import Array, between


@dataclass
class Run:
    step_seconds: list[float]
    landmarks: Landmarks


class Problem:
    """Turns events into factors and first guesses. Scans must fall on odometry stamps."""

    def __init__(self) -> None:
        self.graph, self.guesses = gtsam.NonlinearFactorGraph(), gtsam.Values()
        self.keys: dict[str, int] = {}
        self.newest = -1
        self.pose = gtsam.Pose2()
        self._last: Odometry | None = None

    def add(self, event: Odometry | Scan) -> None:
        if isinstance(event, Odometry):
            self._move(event)
            return
        for row, name in enumerate(event.feature_ids):
            if not event.object_ids[row]:
                self._sight(name, event.positions[row], event.covariances[row])

    def landmarks(self, values: gtsam.Values) -> Landmarks:
        positions = np.array([values.atPoint2(key) for key in self.keys.values()])
        return Landmarks(list(self.keys), positions, np.zeros((len(positions), 2, 2)))

    def _move(self, sample: Odometry) -> None:
        self.newest += 1
        key, last, now = X(self.newest), self._last, (sample.x, sample.y, sample.yaw)
        if last is None:
            self.pose = gtsam.Pose2(*now)
            noise = gtsam.noiseModel.Diagonal.Sigmas(np.array([1e-4, 1e-4, 1e-6]))
            self.graph.add(gtsam.PriorFactorPose2(key, self.pose, noise))
        else:
            step = gtsam.Pose2(*between((last.x, last.y, last.yaw), now))
            noise = gtsam.noiseModel.Gaussian.Covariance(sample.covariance)
            self.graph.add(gtsam.BetweenFactorPose2(X(self.newest - 1), key, step, noise))
            self.pose = self.pose.compose(step)
        self.guesses.insert(key, self.pose)
        self._last = sample

    def _sight(self, name: str, seen: Array, covariance: Array) -> None:
        """GTSAM's compiled factor takes bearing and range, so the covariance is carried over."""
        if name not in self.keys:
            self.keys[name] = L(len(self.keys))
            self.guesses.insert(self.keys[name], self.pose.transformFrom(seen))
        (x, y), distance = seen, float(np.hypot(*seen))
        polar = np.array([[-y / distance**2, x / distance**2], [x / distance, y / distance]])
        noise = gtsam.noiseModel.Gaussian.Covariance(polar @ covariance @ polar.T)
        bearing = gtsam.Rot2(float(np.arctan2(y, x)))
        factor = gtsam.BearingRangeFactor2D(
            X(self.newest), self.keys[name], bearing, distance, noise
        )
        self.graph.add(factor)


def run_isam2(recording: Recording) -> Run:
    """One update for each scan. Only it and the newest pose's read-out are timed."""
    problem, isam, steps = Problem(), gtsam.ISAM2(), []
    for event in recording.events:
        problem.add(event)
        if isinstance(event, Scan):
            key, started = X(problem.newest), time.perf_counter()
            isam.update(problem.graph, problem.guesses)
            problem.pose = isam.calculateEstimatePose2(key)
            isam.marginalCovariance(key)
            steps.append(time.perf_counter() - started)
            problem.graph, problem.guesses = gtsam.NonlinearFactorGraph(), gtsam.Values()
    return Run(steps, problem.landmarks(isam.calculateEstimate()))
