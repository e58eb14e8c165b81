"""The laser's accuracy and cost: on the CSAIL and Intel logs, and on a long drive in
the building.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = "1"
import numpy as np

from dynamic_ekf_slam import Slam, save_map
from dynamic_ekf_slam.evaluation.report import markdown
from dynamic_ekf_slam.evaluation.scores import shape_error
from dynamic_ekf_slam.pipeline.result import feed
from dynamic_ekf_slam.sim.scenes import simulate


def table(path: Path) -> np.ndarray:
    return np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(4))


def relation_error(path: np.ndarray, relations: np.ndarray) -> float:
    """The mean translational error of those relations whose stamps are both scans'."""
    rows = abs(relations[:, :2, None] - path[:, 0]).argmin(axis=2)
    usable = (abs(path[rows, 0] - relations[:, :2]) < 1e-3).all(axis=1)
    places = path[:, 1] + 1j * path[:, 2]
    steps = (places[rows[:, 1]] - places[rows[:, 0]]) * np.exp(-1j * path[rows[:, 0], 3])
    return float(abs(steps - relations[:, 2:4] @ [1, 1j])[usable].mean())


def real_log(folder: Path, name: str, out: Path) -> list[str]:
    command = [
        sys.executable,
        "-m",
        "dynamic_ekf_slam",
        "run",
        folder / f"{name}.clf",
        "--out",
        out,
    ]
    started = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    seconds, memory = (
        time.perf_counter() - started,
        resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss,
    )
    online, reference = table(out / "ego.csv"), table(folder / f"{name}_gmapping.csv")
    places = np.column_stack(
        [np.interp(reference[:, 0], online[:, 0], each) for each in online.T[1:3]]
    )
    error = relation_error(table(out / "path.csv"), np.loadtxt(folder / f"{name}.relations"))
    speed, apart = np.ptp(online[:, 0]) / seconds, shape_error(places, reference[:, 1:3])
    return [name, f"{error:.3f}", f"{apart:.2f}", f"{speed:.0f}", f"{memory / 1024:.0f}"]


def long_drive(scratch: Path, duration: float = 100.0, times: int = 10) -> str:
    """The short drive is timed in turns with the long one, a second of it for every `times`."""
    drives = [iter(simulate("building", duration=n * duration).events) for n in (1, times)]
    slams, seconds = [Slam(), Slam()], [0.0, 0.0]
    for _ in range(round(duration)):
        for which, share in enumerate((1, times)):
            started = time.process_time()
            for _, event in zip(range(20 * share), drives[which], strict=False):
                feed(slams[which], event)
            seconds[which] += (time.process_time() - started) / share
    sizes = []
    for slam in slams:
        save_map(scratch / "map.slam", slam.map())
        sizes.append((scratch / "map.slam").stat().st_size)
    return (
        f"building, {times} times as long: {seconds[1] / seconds[0]:.2f} times the time a scan, "
        f"{sizes[1] / sizes[0]:.2f} times the map file of {sizes[0] / 1e6:.1f} MB"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, metavar="DIR", help="it holds laser/")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if options.data:
            rows = [
                real_log(options.data / "laser", n, Path(scratch, n)) for n in ("intel", "csail")
            ]
            heading = ["log", "relations (m)", "from GMapping (m)", "× real time", "MB"]
            print(markdown([heading, *rows]), flush=True)
        print(long_drive(Path(scratch)))


if __name__ == "__main__":
    main()
