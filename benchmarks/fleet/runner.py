"""Feed a run to the library, as a robot's drivers would, and judge what comes out."""

from dataclasses import dataclass

import numpy as np
from odometry import dead_reckon
from oracle import Track, run_oracle
from planar import Trajectory, as_points, wrap
from scoring import Scores, score
from simulation import Click, Run, draw

from dynamic_ekf_slam import Config, Estimate, Landmarks, LaserScan, Odometry, Position, Scan, Slam
from dynamic_ekf_slam.pipeline.result import feed


@dataclass(frozen=True)
class Outcome:
    """`truth` has the true pose in `map` for each of the `estimates`."""

    scores: Scores
    estimates: list[Estimate]
    truth: Trajectory
    landmarks: Landmarks
    oracle: Track


def messages(run: Run) -> list[Odometry | Scan | LaserScan | Position | Click]:
    """All that the estimator gets, in the order of the stamps."""
    odom = dead_reckon(run.increments, run.robot.odometer)
    samples = np.column_stack([odom.t, odom.position.real, odom.position.imag, wrap(odom.yaw)])
    both = [Odometry(*sample) for sample in samples.tolist()] + [f.scan for f in run.frames]
    return sorted([*both, *run.laser_scans, *run.fixes, *run.clicks], key=lambda message: message.t)


def drive_through(run: Run, config: Config | None = None) -> tuple[Slam, list[Estimate]]:
    slam, estimates = Slam(config), []
    for message in messages(run):
        if isinstance(message, Click):
            estimates += slam.set_pose(message.pose, message.covariance)
        else:
            estimates += feed(slam, message)
    return slam, estimates + slam.finish()


def track_of(estimates: list[Estimate]) -> Track:
    poses = np.reshape([each.pose for each in estimates], (-1, 3))
    return Track(
        Trajectory(np.array([each.t for each in estimates]), as_points(poses), poses[:, 2]),
        np.reshape([each.covariance for each in estimates], (-1, 3, 3)),
    )


def evaluate(run: Run, config: Config | None = None) -> Outcome:
    slam, estimates = drive_through(run, config)
    track = track_of(estimates)
    landmarks, (oracle, gap) = slam.landmarks(), run_oracle(run)
    scores, truth = score(run, track, as_points(landmarks.positions), oracle, gap)
    return Outcome(scores, estimates, truth, landmarks, oracle)


def trial(case: tuple[str, int], parameters: dict[str, object]) -> Scores:
    """The scores of one kind and seed: a worker process's job."""
    return evaluate(draw(*case), Config(**parameters)).scores
