"""What each command does."""

import sys
import warnings
from argparse import Namespace
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TypeVar

import numpy as np
from tqdm import tqdm

from ..config import Config
from ..data import LOST, Odometry
from ..errors import ConfigError, DropWarning, InputError
from ..estimator.recording import Event, Recording
from ..evaluation import paper_table as experiment
from ..evaluation.report import file_names, report
from ..formats.bags.bag import is_bag, write_bag
from ..formats.map_file import save_map
from ..formats.notices import notice
from ..formats.overwriting import refuse_foreign
from ..formats.parameter_file import read_parameter_file
from ..formats.recognition import read_input
from ..formats.result_folder import OF_A_LASER, PICTURES
from ..formats.tables.log_folder import LOG_FILES, write_log_folder
from ..formats.tables.survey import configured_map, load_map
from ..maps.naming import AUTOMATIC
from ..maps.tree import Map
from ..maths.blas_library import slow_blas_hint
from ..messages.remedies import REMEDIES, ROUTINE
from ..pipeline import result
from ..pipeline.backends import BACKENDS, backend
from ..pipeline.slam import Slam
from ..sim import scenes
from .idle_parameters import idle_parameters
from .map_commands import claim_map, spare_source
from .signals import StopRequest, handling, leave

_T = TypeVar("_T")
_BAG_FILES = ("metadata.yaml", "*.mcap", "*.db3")
_OF_THE_SENSOR = ("frozen_frame",)  # the other remedies speak of topics
_INITIAL_POSE_STD = np.array([0.5, 0.5, 0.26])  # as RViz's "2D Pose Estimate" has it


def simulate(options: Namespace) -> None:
    if options.detections and not options.bag:
        raise ConfigError("--detections needs --bag: a log folder holds no ROS messages")
    of_a_bag = (p.name for form in _BAG_FILES for p in options.out.glob(form))
    _claim(options, of_a_bag if options.bag else LOG_FILES)
    changes = {name: getattr(options, name) for name in options.scene_options}
    changes = {name: value for name, value in changes.items() if value is not None}
    changes |= scenes.paper_noise(options.odometry_level, options.sensor_level)
    recording = scenes.simulate(options.scene, options.seed, boxes=options.boxes, **changes)
    if recording.laser_scans and not options.bag:
        raise ConfigError(f"{options.scene} needs --bag: a log folder holds no laser scans")
    if options.bag:
        write_bag(options.out, recording, options.bag, options.detections or options.boxes)
    else:
        write_log_folder(options.out, recording)
    count = len(recording.scans) + len(recording.laser_scans)
    print(f"{count} scans of {options.scene}, seed {options.seed}: {options.out}")


def run(options: Namespace) -> None:
    config = _config(options)
    if options.save_map:
        claim_map(options.save_map, options.force)
    prior_map = _prior_map(options, config)
    slam = Slam(config, prior_map)
    if options.initial_pose:
        x, y, yaw = options.initial_pose
        slam.set_pose((x, y, yaw), np.diag(_INITIAL_POSE_STD**2))
    recording = _recording(options, config)
    names = file_names(recording.truth, not options.no_plot, recording)
    if prior_map and prior_map.base:
        written = [options.out / name for name in (*names, *OF_A_LASER, *PICTURES) if options.out]
        source = options.load_map or Path(config.map_file).expanduser()
        spare_source(source, *written, *filter(None, [options.save_map]))
    _claim(options, names)
    for line in idle_parameters(config, dict(options.set), recording, is_bag(options.input)):
        notice(line)
    if hint := slow_blas_hint():
        notice(hint)
    if prior_map and config.ids == "auto" and _ids_meet_none(recording, prior_map):
        notice("the map has no ids, and the detections have; to pair them, --set ids=ignore")
    with handling(stop := StopRequest()), warnings.catch_warnings():
        warnings.simplefilter("ignore", DropWarning)  # every drop is listed afterwards
        outcome = result.run(slam, recording, _events_until(stop, recording, config))
        if outcome.estimates or not outcome.interrupted:
            _explain_drops(options, outcome, slam, recording)
            print(_write_result(options, outcome, slam, recording))
    if outcome.interrupted:
        leave(stop.signal)


def _events_until(stop: StopRequest, recording: Recording, config: Config) -> Iterator[Event]:
    """It ends on an odometry sample, so that no scan is left waiting for one."""
    needs_odometry = config.motion == "odometry"
    for count, event in enumerate(_progress(recording.events, "event"), 1):
        yield event
        if stop.signal and (isinstance(event, Odometry) or not needs_odometry):
            notice(
                f"interrupted after {100 * count // len(recording.events)} % of the input; any "
                "result so far is being written, unless you interrupt again"
            )
            return


def _explain_drops(
    options: Namespace, outcome: result.Result, slam: Slam, recording: Recording
) -> None:
    for reason, detail in {**recording.drops.details, **slam.drops.details}.items():
        # With no result to list them, even the routine ones may be its cause.
        if (count := outcome.dropped.get(reason)) and not (reason in ROUTINE and outcome.estimates):
            remedy = f"; {REMEDIES[reason]}" if reason in _OF_THE_SENSOR else ""
            notice(f"{reason} ({count}): {detail}{remedy}")
    if not outcome.estimates:
        if hint := slam.warnings().get(LOST):
            notice(hint)
        raise InputError(f"{options.input}: no scan could be used, so there is no result")


def _write_result(
    options: Namespace, outcome: result.Result, slam: Slam, recording: Recording
) -> str:
    """And the map. Returns the text to print."""
    config = slam.config
    title = f"{_name(options)}: {config.estimator}"
    if options.load_map and config.localization:  # so that params.yaml is enough to start from
        config = config.updated({"map_file": str(options.load_map.resolve())})
    if datum := slam.datum:
        config = config.updated({"datum": f"{datum[0]} {datum[1]}"})
    text = report(
        options.out,
        outcome,
        recording.truth,
        title,
        not options.no_plot,
        config=config,
        recording=recording,
        force=options.force,
    )
    if options.save_map:
        save_map(options.save_map, slam.map())
        text += f"\nmap: {options.save_map}"
    return text


def compare(options: Namespace) -> None:
    from ..evaluation import comparison  # Matplotlib takes half a second to import

    config, names = _config(options), options.estimators or list(BACKENDS)
    for name in names:
        backend(name)
    _claim(options, comparison.FILES)
    if config.map_file:
        notice("parameter 'map_file' has no effect: compare starts each back end without a map")
        config = config.updated({"map_file": ""})
    recording = _recording(options, config)
    rows = {name: comparison.measure(recording, config, name) for name in _progress(names, "run")}
    comparison.write(options.out, rows, _name(options))
    print(comparison.table(rows))
    print(f"\ntable: {options.out / 'compare.csv'}, picture: {options.out / 'compare.png'}")


def paper_table(options: Namespace) -> None:
    _claim(options, ["paper_table.csv"])
    trials = experiment.trials(options.runs, options.seed)
    errors = list(tqdm(experiment.run_all(trials), total=len(trials), unit="run", leave=False))
    means = experiment.averaged(trials, errors)
    print(experiment.table(means, options.runs))
    if options.out:
        experiment.write(options.out, means)


def _config(options: Namespace) -> Config:
    """The parameter file, under --set."""
    from_file = read_parameter_file(options.config, options.node) if options.config else {}
    if options.node and not options.config:
        notice("--node has no effect without --config")
    for name, times in Counter(name for name, _ in options.set).items():
        if times > 1:
            notice(f"parameter '{name}' is set twice; the later value counts")
    config = Config().updated(from_file | dict(options.set))
    backend(config.estimator)
    return config


def _claim(options: Namespace, names: Iterable[str]) -> None:
    """Before any time is spent, make sure that the result may be written."""
    if options.out and not options.force:
        refuse_foreign(options.out, names)


def _prior_map(options: Namespace, config: Config) -> Map | None:
    if options.load_map:
        if config.map_file and Path(config.map_file).resolve() != options.load_map.resolve():
            notice("parameter 'map_file' has no effect: --load-map is given")
        return load_map(options.load_map)
    if (found := configured_map(config)) is None and config.map_file:
        notice(f"map_file {config.map_file} does not exist, so the run starts without a map")
    return found


def _ids_meet_none(recording: Recording, prior_map: Map) -> bool:
    pairs = (p for s in recording.scans for p in zip(s.object_ids, s.feature_ids, strict=False))
    unlabelled = {name.startswith(AUTOMATIC) for name in prior_map.names()} == {True}
    return unlabelled and any(feature and not owner for owner, feature in pairs)


def _recording(options: Namespace, config: Config) -> Recording:
    topics: dict[str, str] = {}
    for role, name in options.topic:
        topics[role] = f"{topics.get(role, '')},{name}"
    return read_input(
        options.input,
        robot=options.robot,
        config=config,
        topics=topics,
        sequence=options.sequence,
        detections=options.detections,
    )


def _name(options: Namespace) -> str:
    parts = {"robot": options.robot, "sequence": options.sequence}
    chosen = (f"{part} {number}" for part, number in parts.items() if number is not None)
    return ", ".join([Path(options.input).resolve().name, *chosen])


def _progress(items: list[_T], unit: str) -> Iterable[_T]:
    return tqdm(items, unit=unit, leave=False, delay=1.0) if sys.stderr.isatty() else items
