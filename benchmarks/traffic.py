"""The default filter in real traffic: every sequence of a KITTI tracking folder.

    ./run python3 benchmarks/traffic.py KITTI --detections DIR [--only ids|hota] [--set NAME=VALUE]

With ids given, the ego stands beside dead reckoning and the objects beside a plain filter. With
none, the tracks are scored by TrackEval: `pip install trackeval`. It takes a few minutes.
"""

from dynamic_ekf_slam.maths.threads import default_to_one_thread

default_to_one_thread()

import argparse
import contextlib
import importlib.util
import io
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from dynamic_ekf_slam import Box, Config, Estimate, Odometry, Scan, Slam, predicted_paths
from dynamic_ekf_slam.estimator.recording import Recording, in_time_order
from dynamic_ekf_slam.evaluation.report import markdown
from dynamic_ekf_slam.evaluation.scores import rms
from dynamic_ekf_slam.formats.datasets.kitti import PERIOD, KittiRecording, read_kitti
from dynamic_ekf_slam.formats.datasets.kitti_tracks import kitti_tracks
from dynamic_ekf_slam.maps.matching import nearest_pairs
from dynamic_ekf_slam.maths.geometry import Array, between, compose, rotation, transform
from dynamic_ekf_slam.pipeline.result import run

HORIZON = 20 * PERIOD  # s
SETTLED = 5  # sightings from which a track is scored
MARGIN = 5 * PERIOD  # s at either end of a label, where its velocity is unsure
LABEL_REACH = 2.0  # m within which a detection takes a label's id
WALKER_NOISE = 0.05, 0.05, 0.21  # m, m and rad, added to labels: the detector finds only cars
SCALE_FAULT, RATE_FAULT = 1.015, np.radians(0.5)
LEAST_DRIVE = 10.0  # m; an ego that stands is not scored
PLAIN = {"Car": (1.2, 0.15), "Pedestrian": (0.6, 0.15)}  # acceleration and sensor noise

Forecast = tuple[Array, Array, Array]  # the ego's pose, and an object's velocity and later place
Forecasts = dict[tuple[float, str], Forecast]


def with_ids(
    detected: KittiRecording, labels: KittiRecording, rng: np.random.Generator
) -> list[Scan]:
    """The detected cars that have a label, under its id, and the labelled walkers with noise."""
    scans = []
    for scan, labelled in zip(detected.scans, labels.scans, strict=True):
        cars = [box for box in labelled.boxes if box.class_id in ("Car", "Van")]
        found = [box for box in scan.boxes if box.class_id == "Car"]
        pairs = zip(*nearest_pairs(places(found), places(cars), LABEL_REACH), strict=True)
        boxes = [replace(found[i], object_id=cars[j].object_id) for i, j in pairs]
        boxes += [
            replace(box, pose=tuple(rng.normal(box.pose, WALKER_NOISE).tolist()))
            for box in labelled.boxes
            if box.class_id == "Pedestrian"
        ]
        scans.append(replace(scan, boxes=boxes))
    return scans


def places(boxes: list[Box]) -> Array:
    return np.reshape([box.pose[:2] for box in boxes], (-1, 2))


def path_of(odometry: list[Odometry]) -> Array:
    return np.array([(each.x, each.y, each.yaw) for each in odometry])


def faulty(odometry: list[Odometry]) -> list[Odometry]:
    good, pose, samples = path_of(odometry).tolist(), (0.0, 0.0, 0.0), odometry[:1]
    half_turn = 0.0, 0.0, RATE_FAULT * PERIOD / 2
    for before, after, sample in zip(good, good[1:], odometry[1:], strict=False):
        x, y, yaw = between(before, after)
        step = compose(half_turn, compose((SCALE_FAULT * x, SCALE_FAULT * y, yaw), half_turn))
        pose = compose(pose, step)
        samples.append(Odometry(sample.t, *pose))
    return samples


def our_forecasts(estimates: list[Estimate]) -> Forecasts:
    return {
        (estimate.t, each.id): (estimate.pose, each.state[3:5], later[0, :2])
        for estimate in estimates
        for each, later in zip(
            estimate.objects, predicted_paths(estimate.objects, HORIZON, 1)[0], strict=True
        )
    }


def plain_forecasts(odometry: list[Odometry], scans: list[Scan]) -> Forecasts:
    """A constant-velocity Kalman filter for each object in `odom`, with both axes alike."""
    filters: dict[str, tuple[float, Array, Array]] = {}
    forecasts = {}
    for ego, scan in zip(path_of(odometry), scans, strict=True):
        for box, seen in zip(scan.boxes, transform(ego, places(scan.boxes)), strict=True):
            acceleration, noise = np.square(PLAIN[box.class_id])
            state, spread = np.array([seen, (0, 0)]), np.diag([noise, 20.0**2])
            if (last := filters.get(box.object_id)) and (dt := scan.t - last[0]) <= 2.0:
                motion = np.array([[1, dt], [0, 1]])
                walk = acceleration * dt * np.array([[dt**2 / 3, dt / 2], [dt / 2, 1]])
                state, spread = motion @ last[1], motion @ last[2] @ motion.T + walk
                gain = spread[:, :1] / (spread[0, 0] + noise)
                state, spread = state + gain * (seen - state[0]), spread - gain * spread[0]
            filters[box.object_id] = scan.t, state, spread
            forecasts[scan.t, box.object_id] = ego, state[1], state[0] + HORIZON * state[1]
    return forecasts


def forecast_errors(
    labels: KittiRecording, scans: list[Scan], rivals: tuple[Forecasts, ...]
) -> Iterator[tuple[str, Array]]:
    """A class, and (rivals, 2) errors of velocity and of the later place, as the ego sees them."""

    def from_ego(ego: Array, velocity: Array, later: Array) -> Array:
        return np.array([velocity, later - ego[:2]]) @ rotation(float(ego[2]))

    sightings: Counter[str] = Counter()
    for ego, scan in zip(labels.truth.ego.values, scans, strict=True):
        for box in scan.boxes:
            sightings[name := box.object_id] += 1
            if sightings[name] >= SETTLED and all((scan.t, name) in each for each in rivals):
                times = scan.t + np.array([0, HORIZON, -MARGIN, MARGIN])
                now, later, *ends = labels.truth.objects[name].at(times)
                true = from_ego(ego, now[3:] + 0 * np.sum(ends), later[:2])
                errors = [from_ego(*each[scan.t, name]) - true for each in rivals]
                yield box.class_id, np.linalg.norm(errors, axis=2)


def beside_baselines(folder: Path, drives: dict[int, KittiRecording], config: Config) -> str:
    rng, egos, objects = np.random.default_rng(0), defaultdict(list), defaultdict(list)
    for number, drive in drives.items():
        labels = read_kitti(folder, number, folder / "label_02")
        scans, good, true = with_ids(drive, labels, rng), drive.odometry, drive.truth.ego.values
        cases = {"good odometry": good, "odometry 1.5 % and 0.5°/s off": faulty(good)}
        drove = np.ptp(true[:, :2], axis=0).max() > LEAST_DRIVE
        for case, odometry in list(cases.items())[: 1 + drove]:
            estimates = run(Slam(config), Recording(in_time_order(odometry, scans))).estimates
            if drove:
                paths = np.array([each.pose for each in estimates]), path_of(odometry)
                egos[case].append([rms((path - true)[:, :2]) for path in paths])
            if odometry is good:
                rivals = our_forecasts(estimates), plain_forecasts(good, scans)
                for class_id, errors in forecast_errors(labels, scans, rivals):
                    objects[class_id].append(errors)
    figures = {f"ego, {case} (m)": np.mean(each, axis=0) for case, each in egos.items()}
    for class_id, errors in sorted(objects.items()):
        velocity, later = np.sqrt(np.nanmean(np.square(errors), axis=0)).T
        figures[f"{class_id.lower()} velocity (m/s)"] = velocity
        figures[f"{class_id.lower()} 2 s ahead (m)"] = later
    rows = [[name, f"{a:.2f}", f"{b:.2f}", f"{a / b:.2f}"] for name, (a, b) in figures.items()]
    return markdown([["RMS error, ids given", "ours", "baseline", "ratio"], *rows])


def tracking_scores(folder: Path, tracks: dict[int, tuple[int, str]]) -> str:
    """`tracks` has each sequence's number of frames and its kitti.txt."""
    from trackeval import datasets, metrics

    with tempfile.TemporaryDirectory() as name, contextlib.redirect_stdout(io.StringIO()):
        scratch = Path(name)
        (scratch / "label_02").symlink_to((folder / "label_02").resolve())
        (scratch / "ours/data").mkdir(parents=True)
        listed = (f"{number:04d} empty 000000 {n:06d}\n" for number, (n, _) in tracks.items())
        (scratch / "evaluate_tracking.seqmap.training").write_text("".join(listed))
        for number, (_, text) in tracks.items():
            (scratch / f"ours/data/{number:04d}.txt").write_text(text)
        dataset = datasets.Kitti2DBox(
            {
                "GT_FOLDER": name,
                "TRACKERS_FOLDER": name,
                "TRACKERS_TO_EVAL": ["ours"],
                "CLASSES_TO_EVAL": ["car"],
            }
        )
        cars = {
            each: dataset.get_preprocessed_seq_data(dataset.get_raw_seq_data("ours", each), "car")
            for each in dataset.seq_list
        }
        scores: dict[str, dict[str, Array]] = defaultdict(dict)
        for metric in (metrics.HOTA(), metrics.CLEAR()):
            found = {each: metric.eval_sequence(data) for each, data in cars.items()}
            for each, values in (found | {"all": metric.combine_sequences(found)}).items():
                scores[each] |= values
    shares = ("HOTA", "DetA", "AssA", "MOTA")
    counts = {"IDSW": "id switches", "CLR_FP": "false", "CLR_FN": "missed"}
    rows = [
        [
            each,
            *(f"{100 * np.mean(values[s]):.1f}" for s in shares),
            *(f"{values[c]:.0f}" for c in counts),
        ]
        for each, values in scores.items()
    ]
    return markdown([["cars, no ids", *shares, *counts.values()], *rows])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path, metavar="KITTI")
    parser.add_argument("--detections", type=Path, required=True, metavar="DIR")
    parser.add_argument("--sequences", type=int, nargs="+", metavar="N")
    parser.add_argument("--only", choices=("ids", "hota"))
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE")
    options = parser.parse_args()
    folder, config = options.folder, Config().updated(dict(s.split("=", 1) for s in options.set))
    numbers = options.sequences or sorted(int(path.stem) for path in folder.glob("label_02/*.txt"))
    drives = {number: read_kitti(folder, number, options.detections) for number in numbers}
    if options.only != "hota":
        print(beside_baselines(folder, drives, config), end="\n\n", flush=True)
    if options.only != "ids":
        if not importlib.util.find_spec("trackeval"):
            raise SystemExit("HOTA needs TrackEval: pip install trackeval")
        unlabelled = config.updated({"ids": "ignore"})
        tracks = {
            number: (len(drive.frames), kitti_tracks(drive, run(Slam(unlabelled), drive).estimates))
            for number, drive in drives.items()
        }
        print(tracking_scores(folder, tracks))


if __name__ == "__main__":
    main()
