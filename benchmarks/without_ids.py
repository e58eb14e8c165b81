"""The default filter with no ids, on real recordings and on simulated scenes.

    ./run python3 benchmarks/without_ids.py [--data DIR] [--draws N]

DIR holds logs/victoria_park_raw, victoria_park.txt, dlr.g2o and mrclam/MRCLAM_Dataset7.
"""

from dynamic_ekf_slam.maths.threads import default_to_one_thread

default_to_one_thread()

import argparse
from pathlib import Path

import numpy as np

from dynamic_ekf_slam import Config, Slam, read_input
from dynamic_ekf_slam.estimator.recording import Recording
from dynamic_ekf_slam.evaluation.scores import score, shape_error
from dynamic_ekf_slam.pipeline.result import Result, run
from dynamic_ekf_slam.sim.scenes import simulate


def path_of(result: Result) -> np.ndarray:
    return np.array([each.pose[:2] for each in result.estimates])


def report(name: str, recordings: list[Recording], measures: tuple[str, ...]) -> list[Result]:
    results = [run(Slam(Config(ids="ignore")), each) for each in recordings]
    scores = [score(result, each.truth) for result, each in zip(results, recordings, strict=True)]
    for measure in measures:
        values = [each.get(measure, np.nan) for each in scores]
        print(
            f"{name}, {measure}: mean {np.mean(values):.3f}, "
            f"from {min(values):.3f} to {max(values):.3f}",
            flush=True,
        )
    return results


def real(data: Path) -> None:
    raw = read_input(data / "logs/victoria_park_raw")
    (result,) = report("Victoria Park, raw", [raw], ("gps_median", "gps_rms"))
    span = result.estimates[-1].t - result.estimates[0].t
    print(f"{len(result.landmarks.ids)} landmarks, {span / result.seconds:.0f} times real time")
    for name in ("victoria_park.txt", "dlr.g2o"):
        recording = read_input(data / name)
        named = run(Slam(), recording)
        result = run(Slam(Config(ids="ignore")), recording)
        counts = f"{len(result.landmarks.ids)} landmarks of {len(named.landmarks.ids)}"
        error = shape_error(path_of(result), path_of(named))
        print(f"{name}: {error:.2f} m from the run with ids, {counts}", flush=True)
    robots = [read_input(data / "mrclam/MRCLAM_Dataset7", robot=n) for n in range(1, 6)]
    report("MR.CLAM 7", robots, ("ego_rms", "landmarks_missed", "landmarks_extra"))


def simulated(draws: int) -> None:
    counts = "ego_aligned_rms", "landmarks_missed", "landmarks_extra"
    report(
        "loop", [simulate("loop", n, objects=0, ids=False, clutter=3) for n in range(draws)], counts
    )
    halls = [simulate("indoor", n, kinds=False, clutter=1, duration=100) for n in range(draws)]
    report("indoor", halls, (*counts, "objects_tracked"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--draws", type=int, default=8)
    options = parser.parse_args()
    if options.data:
        real(options.data)
    simulated(options.draws)
