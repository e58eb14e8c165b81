"""The default filter beside iSAM2: same input, one thread each, interleaved in one run.

    ./run python3 benchmarks/speed.py [--data DIR] [--out DIR]

DIR holds logs/highway, victoria_park.txt and dlr.g2o. Without it the highway is simulated, and the
other two are left out.
"""

from dynamic_ekf_slam.maths.threads import default_to_one_thread

default_to_one_thread()

import argparse
import json
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from isam2 import Run, run_isam2
from matplotlib.figure import Figure

from dynamic_ekf_slam import Config, Slam, read_input
from dynamic_ekf_slam.estimator.recording import Recording
from dynamic_ekf_slam.evaluation.report import markdown
from dynamic_ekf_slam.evaluation.scores import paired, shape_error
from dynamic_ekf_slam.graph.designs import DESIGNS
from dynamic_ekf_slam.pipeline.result import Result, run
from dynamic_ekf_slam.sim.scenes import simulate


def race(name: str, recording: Recording, rounds: int) -> tuple[list[str], Result, Run]:
    """The median of the rounds' ratios."""
    pairs = [(run(Slam(), recording), run_isam2(recording)) for _ in range(rounds)]
    seconds = np.array([(ours.seconds, sum(theirs.step_seconds)) for ours, theirs in pairs])
    ours_ms, theirs_ms = 1e3 * np.median(seconds, axis=0) / len(recording.scans)
    slowest = np.median([(max(a.step_seconds), max(b.step_seconds)) for a, b in pairs], axis=0)
    cells = [
        f"{ours_ms:.3f}",
        f"{theirs_ms:.3f}",
        f"{np.median(seconds[:, 1] / seconds[:, 0]):.2f}",
    ]
    row = [name, str(len(recording.scans)), *cells, *(f"{1e3 * s:.1f}" for s in slowest)]
    print(" ".join(row), file=sys.stderr)
    return row, *pairs[-1]


def against_isam2(data: Path | None) -> None:
    highway = read_input(data / "logs/highway") if data else simulate("highway")
    inputs = [("highway", highway, 41), ("long road", simulate("road"), 3)]
    if data:
        inputs.append(("DLR", read_input(data / "dlr.g2o"), 3))
        inputs.append(("Victoria Park", read_input(data / "victoria_park.txt"), 3))
    rows = [race(*each)[0] for each in inputs]
    ring = simulate("ring")
    row, ours, theirs = race("ring", ring, 1)
    header = ["input", "scans", "ours (ms)", "iSAM2 (ms)", "ratio", "our slowest", "its slowest"]
    print(markdown([header, *rows, row]))
    shapes = [shape_error(*paired(each.landmarks, ring.truth)) for each in (ours, theirs)]
    print("\nring, map shape error: ours {:.3f} m, iSAM2 {:.3f} m".format(*shapes))


def growth() -> None:
    """Through the command line, so that the memory is that of a whole process."""
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        for count in (2000, 20000):
            for words in (
                ["simulate", "road", "--landmarks", str(count), "--out", f"{folder}/log"],
                ["run", f"{folder}/log", "--out", f"{folder}/out", "--save-map", f"{folder}/map"],
            ):
                command = [sys.executable, "-m", "dynamic_ekf_slam", *words]
                subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
            summary = json.loads(Path(folder, "out/summary.json").read_text())
            seconds.append(summary["estimator_seconds"])
            memory = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e3
            saved = Path(folder, "map").stat().st_size / 1e6
            print(
                f"{count} landmarks: {seconds[-1]:.2f} s, {memory:.0f} MB, map file {saved:.1f} MB"
            )
    print(f"ratio of the times: {seconds[1] / seconds[0]:.1f}")


def crowds() -> None:
    for count in (5, 50, 200):
        steps = run(Slam(), simulate("crowd", objects=count)).step_ms
        print(f"{count} objects:", ", ".join(f"{name} {ms:.1f} ms" for name, ms in steps.items()))


def windows() -> None:
    """Each window's step at the end of the highway, and of one that is ten times as long."""
    recordings = [simulate("highway", duration=60 * n, landmarks=100 * n) for n in (1, 10)]
    for name in DESIGNS:
        runs = [run(Slam(Config(estimator=name)), each).step_seconds for each in recordings]
        short, long = (1e3 * min(steps[-15:]) for steps in runs)  # the least disturbed
        print(f"{name}: {short:.1f} ms, then {long:.1f} ms, ratio {long / short:.2f}")


def plot(path: Path) -> None:
    road, dense_road = simulate("road", landmarks=2500), simulate("road", landmarks=1000)
    figure = Figure((8, 4), dpi=110, constrained_layout=True)
    axes = figure.subplots()
    for label, steps in (
        ("ekf", run(Slam(), road).step_seconds),
        ("iSAM2", run_isam2(road).step_seconds),
        ("ekf with dense=true", run(Slam(Config(dense=True)), dense_road).step_seconds),
    ):
        means = 1e3 * np.reshape(steps[: len(steps) // 200 * 200], (-1, 200)).mean(axis=1)
        axes.plot(100 * np.arange(len(means)) + 50, means, label=label)  # two scans to a landmark
    axes.set(yscale="log", xlabel="landmarks in the map", ylabel="mean time per scan (ms)")
    axes.grid(alpha=0.3, which="both")
    axes.legend(frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--out", type=Path, default=Path("results/speed"))
    options = parser.parse_args()
    growth()  # first, because a child's peak memory starts from its parent's
    against_isam2(options.data)
    crowds()
    windows()
    plot(options.out / "step_time.png")
