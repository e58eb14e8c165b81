"""Both filters on real recordings and on many draws of the simulated scenes.

    ./run python3 benchmarks/accuracy.py [--data DIR] [--draws N]

DIR holds mrclam/MRCLAM_Dataset7, victoria_park.txt and dlr.g2o; without it they are left out.
"""

from dynamic_ekf_slam.maths.threads import default_to_one_thread

default_to_one_thread()

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from dynamic_ekf_slam import Config, Slam, read_input
from dynamic_ekf_slam.estimator.recording import Recording
from dynamic_ekf_slam.evaluation.report import LABELS, markdown
from dynamic_ekf_slam.evaluation.scores import score
from dynamic_ekf_slam.pipeline.result import Result, run
from dynamic_ekf_slam.sim.scenes import simulate

FILTERS = ({"estimator": "ekf"}, {"estimator": "paper_ekf"})
FIXED: dict[str, object] = {"self_calibration": False}
ON_THE_LOOP = (
    "object_relative_rms",
    "object_features_known",
    "speed_error_median",
    "map_shape_rms",
    "ego_nees",
)


def estimate(recording: Recording, parameters: dict[str, object]) -> Result:
    return run(Slam(Config().updated(recording.parameters | parameters)), recording)


def rows(
    name: str,
    recordings: list[Recording],
    measures: tuple[str, ...],
    variants: tuple[dict[str, object], ...] = FILTERS,
) -> list[list[str]]:
    """Means over the recordings."""
    scores = [[score(estimate(r, variant), r.truth) for r in recordings] for variant in variants]
    means = [[np.mean([s.get(m, np.nan) for s in each]) for each in scores] for m in measures]
    return [
        [name, LABELS[measure], *(f"{value:.3f}".replace("nan", "-") for value in values)]
        for measure, values in zip(measures, means, strict=True)
    ]


def against_the_optimum(name: str, path: Path) -> list[list[str]]:
    recording = read_input(path)
    as_given = {"estimator": "batch", "graph_loss": "none", "reject_outliers": False}
    optimum = estimate(recording, as_given | FIXED)
    recording.parameters = dict(FIXED)  # the optimum is that of the file's own model
    recording.truth.landmarks = dict(
        zip(optimum.landmarks.ids, optimum.landmarks.positions, strict=True)
    )
    kept = [f"{len(estimate(recording, each).landmarks.ids)}" for each in FILTERS]
    print(f"{name}: the optimum has χ² {optimum.chi2:.1f}, found in {optimum.seconds:.1f} s")
    total = len(optimum.landmarks.ids)
    return [*rows(name, [recording], ("map_rms",)), [name, f"landmarks kept, of {total}", *kept]]


def nees(recording: Recording) -> float:
    """Started at the true pose, and not aligned."""
    slam, truth = Slam(), replace(recording.truth, own_frame=False)
    first = max(recording.odometry[0].t, truth.ego.times[0])
    slam.set_pose(tuple(truth.ego.at(np.array([first]))[0]), np.diag([1e-8, 1e-8, 1e-12]))
    return score(run(slam, recording), truth)["ego_nees"]


def main(data: Path | None, draws: int) -> None:
    def scenes(name: str, **options: float) -> list[Recording]:
        return [simulate(name, seed, **options) for seed in range(draws)]

    table = [["input", "measure", "ekf", "paper_ekf"]]
    if data:
        robots = [read_input(data / "mrclam/MRCLAM_Dataset7", robot=n) for n in range(1, 6)]
        table += rows("MR.CLAM 7", robots, ("ego_rms", "object_rms", "map_shape_rms"))
        print(f"MR.CLAM 7, ego NEES from the true start: {np.mean(list(map(nees, robots))):.2f}")
        table += against_the_optimum("Victoria Park", data / "victoria_park.txt")
        table += against_the_optimum("DLR", data / "dlr.g2o")
    table += rows("highway", scenes("highway"), ("ego_rms", "map_rms", "ego_nees"))
    table += rows("loop", scenes("loop"), ON_THE_LOOP)
    table += rows("loop, 10 % wrong ids", scenes("loop", wrong_ids=0.1), ON_THE_LOOP[-2:])
    print(markdown(table), end="\n\n")

    variants = ({"track_objects": True}, {"track_objects": False})
    bare = rows("bare_stretch", scenes("bare_stretch"), ("ego_rms",), variants)
    print(markdown([["input", "measure", "with objects", "ignoring them"], *bare]), end="\n\n")

    hall = {"duration": 120, "objects": 0, "blind": 15}
    faults, measures = {"distance_error": 0.06, "turn_error": -0.1}, ("ego_rms", "ego_nees")
    table = rows("true figures, good odometry", scenes("indoor", **hall), measures, (FIXED,))
    for bias in (0.02, -0.02):  # one way round, the bias hides the error in turning
        faulty = scenes("indoor", noise_figures=False, yaw_rate_error=bias, **hall, **faults)
        table += rows(f"no figures, faults, bias {bias}", faulty, measures, ({},))
        table += rows("the same, held fixed", faulty, measures, (FIXED,))
    print(markdown([["indoor", "measure", "ekf"], *table]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--draws", type=int, default=20)
    main(**vars(parser.parse_args()))
