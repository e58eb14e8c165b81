"""How a run is judged."""

from dataclasses import dataclass

import numpy as np
from oracle import SETTLED_SIGHTINGS, Track
from planar import Points, Trajectory, align, as_xy, rotor, wrap
from simulation import Run

LEAST_ANSWERED = 0.95


@dataclass(frozen=True)
class Scores:
    """Errors are RMS positions (m) after a rigid alignment, and NEES is per degree of freedom.

    `map_wrong` counts missing and spurious landmarks, as a share of those seen often. `closure` is
    the oracle's widest gap at a loop closure, over the landmarks' spacing.
    """

    error: float
    nees: float
    map_wrong: float
    oracle_error: float
    oracle_nees: float
    closure: float

    @property
    def good(self) -> bool:
        """Close to the oracle, with a sound map and an honest covariance."""
        allowed = max(3 * self.oracle_error, self.oracle_error + 0.05)
        return self.error < allowed and self.map_wrong <= 0.1 and self.nees < 5

    @property
    def lost(self) -> bool:
        """Far off, both beside the oracle and in metres."""
        return self.error > 10 * self.oracle_error and self.error > 0.5


def path_error(poses: Trajectory, truth: Trajectory) -> float:
    aligned = align(poses.position, poses.position, truth.position)
    return float(np.sqrt(np.mean(np.abs(aligned - truth.position) ** 2)))


def mean_nees(track: Track, truth: Trajectory) -> float:
    """Not aligned: the covariance is a claim about the frame of the start."""
    poses = track.poses
    errors = np.column_stack([as_xy(poses.position - truth.position), wrap(poses.yaw - truth.yaw)])
    # The floor of 1 mm and 1 mrad is for the start, where the covariance is singular.
    weighted = np.linalg.solve(track.covariances + 1e-6 * np.eye(3), errors[..., None])
    return float(np.mean(errors * weighted[..., 0]))


def true_poses(run: Run, poses: Trajectory) -> list[Trajectory]:
    """The truths in `map` that stamped poses may fairly be held to.

    A late scan cannot be told from early odometry. So a pose may be that of its stamp, of the
    moment when its scan was taken, or of its stamp on the first sensor's clock.
    """
    robot = run.robot
    lags = [0.0, *(each.faults.delay for each in (*robot.sensors[:1], *robot.lidars))]
    if run.frames:
        stamps, delays = np.array(sorted((f.scan.t, f.scan.t - f.t) for f in run.frames)).T
        lags.insert(1, np.interp(poses.t, stamps, delays))
    if robot.receiver:
        return [run.path.at(poses.t - lag) for lag in (*lags, robot.receiver.delay)]
    return [run.path.from_start().at(poses.t - lag) for lag in lags]


def map_wrong(run: Run, mapped: Points, tolerance: float) -> float:
    """Missing and spurious landmarks, over those seen often. `mapped` is roughly aligned."""
    landmarks = (run.robot.site.landmarks - run.path.position[0]) * rotor(-run.path.yaw[0])
    seen = np.concatenate([frame.sightings.landmarks for frame in run.frames])
    times_seen = np.bincount(seen, minlength=len(landmarks))
    due = times_seen >= SETTLED_SIGHTINGS
    if len(mapped) < 3 or not due.any():
        return 1.0
    # Trimmed ICP, so that the map is judged by its shape and not by the path's drift.
    for _ in range(5):
        partners = mapped[np.abs(landmarks[due, None] - mapped).argmin(axis=1)]
        gaps = np.abs(partners - landmarks[due])
        best = gaps <= np.quantile(gaps, 0.7)
        mapped = align(mapped, partners[best], landmarks[due][best])
    found = (np.abs(landmarks[:, None] - mapped).min(axis=1) < tolerance) & (times_seen > 0)
    spurious = max(len(mapped) - found.sum(), 0)
    return float(((due & ~found).sum() + spurious) / due.sum())


def score(
    run: Run, track: Track, mapped: Points, oracle: Track, gap: float
) -> tuple[Scores, Trajectory]:
    """The scores, and the true poses that the track's error was measured against."""
    oracle_truth = run.path.from_start().at(oracle.poses.t)
    oracle_error = path_error(oracle.poses, oracle_truth)
    of_oracle = oracle_error, mean_nees(oracle, oracle_truth), gap / run.robot.site.spacing()
    poses, truths = track.poses, true_poses(run, track.poses)
    # An estimator must not gain by keeping quiet when it is unsure, nor by a NaN.
    if len(poses.t) <= LEAST_ANSWERED * len(run.frames) or not np.isfinite(poses.position).all():
        return Scores(np.inf, np.inf, 1.0, *of_oracle), truths[0]

    truth = min(truths, key=lambda each: path_error(poses, each))
    nees = min(mean_nees(track, each) for each in truths)
    # The final map shares its frame with the end of the path.
    end = slice(3 * len(poses.t) // 4, None)
    mapped = align(mapped, poses.position[end], truth.position[end])
    wrong = map_wrong(run, mapped, tolerance=0.5 + 3 * oracle_error)
    return Scores(path_error(poses, truth), nees, wrong, *of_oracle), truth
