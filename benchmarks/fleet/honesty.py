"""Whether the tracking state tells the truth, on healthy runs and on runs with a mishap."""

from dataclasses import dataclass

import numpy as np
from mishaps import mishap_of, struck
from runner import drive_through, track_of
from scoring import true_poses
from simulation import draw

from dynamic_ekf_slam import Config

HEADER = """\
| mishap | runs | called good | good, but 4 σ and 0.2 m off | ends within that | with a warning |
|---|--:|--:|--:|--:|--:|"""


@dataclass(frozen=True)
class Honesty:
    """Shares of a run's scans. The error is not aligned."""

    mishap: str
    good: float
    misleading: float
    recovered: bool  # good and right at the end
    warned: bool


def trial(case: tuple[str, int, bool], parameters: dict[str, object]) -> Honesty:
    """Of one kind and seed, with a mishap or without."""
    run = draw(*case[:2])
    mishap = mishap_of(run) if case[2] else "none"
    slam, estimates = drive_through(struck(run, mishap) if case[2] else run, Config(**parameters))
    track = track_of(estimates)
    errors = min(
        (abs(track.poses.position - t.position) for t in true_poses(run, track.poses)),
        key=np.median,
    )
    stds = np.sqrt(track.covariances[:, 0, 0] + track.covariances[:, 1, 1])
    good = np.array([each.tracking == "good" for each in estimates])
    off = errors > np.maximum(4 * stds, 0.2)
    recovered = bool((good & ~off)[-20:].any())
    return Honesty(mishap, good.mean(), (good & off).mean(), recovered, bool(slam.warnings()))


def row(name: str, runs: list[Honesty]) -> str:
    good, misleading, recovered, warned = np.mean(
        [(each.good, each.misleading, each.recovered, each.warned) for each in runs], axis=0
    )
    return (
        f"| {name} | {len(runs)} | {good:.1%} | {misleading:.1%} | {recovered:.0%} | {warned:.0%} |"
    )
