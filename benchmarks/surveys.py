"""Localising in surveys of `loop`, and merging the maps of MR.CLAM's five robots.

./run python3 benchmarks/surveys.py [--mrclam DIR] [--draws N]
"""

from dynamic_ekf_slam.maths.threads import default_to_one_thread

default_to_one_thread()

import argparse
from pathlib import Path

import numpy as np

from dynamic_ekf_slam import Config, Landmarks, Map, Slam, read_input
from dynamic_ekf_slam.evaluation.report import markdown
from dynamic_ekf_slam.evaluation.scores import paired, score, shape_error
from dynamic_ekf_slam.graph.fusion import merge_maps
from dynamic_ekf_slam.maps.naming import AUTOMATIC
from dynamic_ekf_slam.pipeline.result import run
from dynamic_ekf_slam.sim.scenes import simulate

UTM = np.array([455_000.0, 5_428_000.0])
SURVEYS = {"1 cm": (0.01, True), "5 cm": (0.05, True), "5 cm, no ids": (0.05, False)}


def localised(seed: int, std: float, ids: bool) -> list[float]:
    recording = simulate("loop", seed, ids=ids)
    truth = recording.truth
    truth.ego.values[:, :2] += UTM
    points = np.random.default_rng(seed).normal(list(truth.landmarks.values()), std) + UTM
    names = [name if ids else AUTOMATIC + name for name in truth.landmarks]
    survey = Landmarks(names, points, np.tile(std**2 * np.eye(2), (len(names), 1, 1)))
    result = run(Slam(Config(localization=True), Map.of_survey(survey)), recording)
    scores = score(result, truth)
    return [scores["ego_rms"], scores["ego_nees"], result.estimates[0].t]


def merged(folder: Path) -> list[list[str]]:
    maps = {}
    for robot in range(1, 6):
        run(slam := Slam(), recording := read_input(folder, robot=robot))
        maps[f"robot {robot}"] = slam.map()
    maps["merged"] = merge_maps(list(maps.items()))[0]
    errors = (shape_error(*paired(each.landmarks(), recording.truth)) for each in maps.values())
    return [["map", *maps], ["shape error (m)", *(f"{error:.3f}" for error in errors)]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--mrclam", type=Path, metavar="DIR")
    parser.add_argument("--draws", type=int, default=3, metavar="N")
    options = parser.parse_args()
    rows = [["survey", "ego RMS (m)", "ego NEES", "found after (s)"]]
    for name, survey in SURVEYS.items():
        means = np.mean([localised(seed, *survey) for seed in range(options.draws)], axis=0)
        rows.append([name, *(f"{mean:.3f}" for mean in means)])
    print(markdown(rows), flush=True)
    if options.mrclam:
        print("\n" + markdown(merged(options.mrclam)))


if __name__ == "__main__":
    main()
