"""What each command does."""

import sys
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import TypeVar

import numpy as np
from tqdm import tqdm

from ..config import Config
from ..errors import ConfigError, InputError
from ..estimator.recording import Recording
from ..evaluation import paper_table as experiment
from ..evaluation.report import report
from ..formats.bag import write_bag
from ..formats.log_folder import write_log_folder
from ..formats.map_file import configured_map, load_map, save_map
from ..formats.parameter_file import read_parameter_file
from ..formats.recognition import read_input
from ..front import result
from ..front.backends import BACKENDS, backend
from ..front.slam import Slam
from ..sim import scenes

_T = TypeVar("_T")
_INITIAL_POSE_STD = np.array([0.5, 0.5, 0.26])  # as RViz's "2D Pose Estimate" has it


def simulate(options: Namespace) -> None:
    if (options.boxes or options.detections) and not options.bag:
        raise ConfigError("--boxes and --detections need --bag: a log folder holds only features")
    changes = {name: getattr(options, name) for name in options.scene_options}
    changes = {name: value for name, value in changes.items() if value is not None}
    changes |= scenes.paper_noise(options.odometry_level, options.sensor_level)
    recording = scenes.simulate(options.scene, options.seed, boxes=options.boxes, **changes)
    if options.bag:
        write_bag(options.out, recording, options.bag, options.detections or options.boxes)
    else:
        write_log_folder(options.out, recording)
    print(f"{len(recording.scans)} scans of {options.scene}, seed {options.seed}: {options.out}")


def run(options: Namespace) -> None:
    config = _config(options)
    prior_map = load_map(options.load_map) if options.load_map else configured_map(config)
    slam = Slam(config, prior_map)
    if options.initial_pose:
        x, y, yaw = options.initial_pose
        slam.set_pose((x, y, yaw), np.diag(_INITIAL_POSE_STD**2))
    recording = _recording(options, config)
    outcome = result.run(slam, recording, _progress(recording.events, "event"))
    for reason, detail in {**recording.drops.details, **slam.drops.details}.items():
        if count := outcome.dropped.get(reason):
            print(f"warning: {reason} ({count}): {detail}", file=sys.stderr)
    if not outcome.estimates:
        raise InputError(f"{options.input}: no scan could be used, so there is no result")
    title = f"{_name(options)}: {config.estimator}"
    text = report(options.out, outcome, recording.truth, title, plot=not options.no_plot)
    if options.save_map:
        save_map(options.save_map, slam.map())
        text += f"\nmap: {options.save_map}"
    print(text)


def compare(options: Namespace) -> None:
    from ..evaluation import comparison  # Matplotlib takes half a second to import

    config, names = _config(options), options.estimators or list(BACKENDS)
    for name in names:
        backend(name)
    recording = _recording(options, config)
    rows = {name: comparison.measure(recording, config, name) for name in _progress(names, "run")}
    comparison.write(options.out, rows, _name(options))
    print(comparison.table(rows))
    print(f"\ntable: {options.out / 'compare.csv'}, picture: {options.out / 'compare.png'}")


def paper_table(options: Namespace) -> None:
    trials = experiment.trials(options.runs, options.seed)
    errors = list(tqdm(experiment.run_all(trials), total=len(trials), unit="run", leave=False))
    means = experiment.averaged(trials, errors)
    print(experiment.table(means, options.runs))
    if options.out:
        experiment.write(options.out, means)


def _config(options: Namespace) -> Config:
    """The parameter file, under --set."""
    from_file = read_parameter_file(options.config) if options.config else {}
    config = Config().updated(from_file | dict(options.set))
    backend(config.estimator)
    return config


def _recording(options: Namespace, config: Config) -> Recording:
    topics: dict[str, str] = {}
    for role, name in options.topic:
        topics[role] = f"{topics.get(role, '')},{name}"
    return read_input(options.input, robot=options.robot, config=config, topics=topics)


def _name(options: Namespace) -> str:
    return Path(options.input).resolve().name + (
        f", robot {options.robot}" if options.robot else ""
    )


def _progress(items: list[_T], unit: str) -> Iterable[_T]:
    return tqdm(items, unit=unit, leave=False, delay=1.0) if sys.stderr.isatty() else items
