"""The paper's Monte Carlo experiment: `paper_ekf` on the highway at nine noise settings."""

import multiprocessing
import os
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..config import Config
from ..data import Odometry
from ..estimator.recording import Recording, Truth
from ..formats.files import filling_folder
from ..formats.tables.table import write_table
from ..maths.geometry import Array, wrap
from ..pipeline.result import Result, run
from ..pipeline.slam import Slam
from ..sim.scenes import paper_noise, simulate
from .published import COLUMNS, PUBLISHED
from .report import markdown
from .scores import EgoPath, feature_histories, paired

_AXES = ("x", "y", "yaw")
_STARTS = {"true": "Starting from the true pose", "drawn": "Starting from a pose drawn from Σ₀"}
Means = dict[tuple[str, int, int], Array]


class Trial(NamedTuple):
    start: str
    odometry_level: int
    sensor_level: int
    seed: int


def trials(runs: int, seed: int) -> list[Trial]:
    """Every run has a scene of its own; the two kinds of start share theirs."""
    settings = list(product((1, 2, 3), (1, 2, 3), range(runs)))
    return [
        Trial(start, odometry, sensor, seed * len(settings) + index)
        for start in _STARTS
        for index, (odometry, sensor, _) in enumerate(settings)
    ]


def run_all(trials: list[Trial]) -> Iterator[Array]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with multiprocessing.get_context("spawn").Pool(cores) as pool:
        yield from pool.imap(errors_of, trials, chunksize=2)


def errors_of(trial: Trial) -> Array:
    """RMS errors (3, 8): by axis, and by the paper's columns."""
    noise = paper_noise(trial.odometry_level, trial.sensor_level)
    recording = simulate("highway", trial.seed, additive_odometry=True, **noise)
    config = Config(estimator="paper_ekf", paper_additive_motion=True)
    if trial.start == "drawn":
        config = _draw_start(recording, config, trial.seed)
    result, truth = run(Slam(config), recording), recording.truth

    path = EgoPath.of(result, truth)
    differences = [path.poses - path.true_poses, np.subtract(*paired(result.landmarks, truth))]
    histories = feature_histories(result)
    for name in truth.objects:
        features = [
            history[:, 1:3] - truth.object_features[key].at(path.times[history[:, 0].astype(int)])
            for key, history in histories.items()
            if key[0] == name
        ]
        differences.append(np.concatenate(features))
    differences += [_motion_errors(result, truth, name) for name in truth.objects]

    errors = np.full((len(_AXES), len(COLUMNS)), np.nan)
    for column, difference in enumerate(differences):
        difference[:, 2:] = wrap(difference[:, 2:])
        errors[: difference.shape[1], column] = np.sqrt(np.mean(difference**2, axis=0))
    return errors


def averaged(trials: list[Trial], errors: list[Array]) -> Means:
    groups: dict[tuple[str, int, int], list[Array]] = {}
    for trial, error in zip(trials, errors, strict=True):
        groups.setdefault(trial[:3], []).append(error)
    return {setting: np.mean(group, axis=0) for setting, group in groups.items()}


def table(means: Means, runs: int) -> str:
    parts = [
        f"RMS errors in m and rad, the mean of {runs} runs: ours (the paper's). * is higher.\n"
        "The paper's scene is unpublished, so the two scenes differ."
    ]
    for start, heading in _STARTS.items():
        lines = [["Σw", "Σv", "axis", *COLUMNS]]
        for (odometry, sensor, axis), printed in PUBLISHED.items():
            ours = means[start, odometry, sensor][_AXES.index(axis)]
            lines.append([str(odometry), str(sensor), axis, *map(_cell, ours, printed)])
        parts += [f"{heading}:", markdown(lines)]
    return "\n\n".join(parts)


def write(folder: Path, means: Means) -> None:
    rows = (
        (start, odometry, sensor, axis, column, float(ours), theirs)
        for start, ((odometry, sensor, axis), printed) in product(_STARTS, PUBLISHED.items())
        for column, ours, theirs in zip(
            COLUMNS, means[start, odometry, sensor][_AXES.index(axis)], printed, strict=True
        )
        if theirs is not None
    )
    header = ("start", "odometry_level", "sensor_level", "axis", "column", "ours", "paper")
    with filling_folder(folder) as scratch:
        write_table(scratch / "paper_table.csv", header, rows)


def _cell(ours: float, theirs: float | None) -> str:
    if theirs is None:
        return ""
    printed = f"{theirs:.3f}" if round(theirs, 3) == theirs else str(theirs)
    return f"{ours:.3f} ({printed}){'*' if round(ours, 3) > theirs else ''}"


def _draw_start(recording: Recording, config: Config, seed: int) -> Config:
    """Offset the odometry by a draw from Σ₀ = Σ_w, and return a config that knows Σ₀."""
    std = np.sqrt(np.asarray(recording.odometry[1].covariance).diagonal())
    dx, dy, dyaw = (std * np.random.default_rng([seed, 1]).normal(size=3)).tolist()
    recording.events = [
        replace(e, x=e.x + dx, y=e.y + dy, yaw=e.yaw + dyaw) if isinstance(e, Odometry) else e
        for e in recording.events
    ]
    return replace(config, initial_position_std=std[0], initial_yaw_std=std[2])


def _motion_errors(result: Result, truth: Truth, name: str) -> Array:
    """Of ξ, the object's motion since it was first seen."""
    sightings = [(e.t, *o.state[:3]) for e in result.estimates for o in e.objects if o.id == name]
    times, poses = np.array(sightings)[:, 0], np.array(sightings)[:, 1:]
    errors = poses - truth.objects[name].at(times)[:, :3]
    return errors[1:] - errors[0]
