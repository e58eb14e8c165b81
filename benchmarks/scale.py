"""The cost of a scan by what is in view, and over a long life.

    ./run python3 benchmarks/scale.py [visual | warehouse | shape | unlabelled]

`warehouse` and `shape` take about six minutes each, and the others about two.
"""

from dynamic_ekf_slam.maths.threads import default_to_one_thread

default_to_one_thread()

import argparse
import gc
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path

import numpy as np
from isam2 import run_isam2

from dynamic_ekf_slam import Config, Scan, Slam, save_map
from dynamic_ekf_slam.estimator.recording import Recording
from dynamic_ekf_slam.evaluation.scores import paired, score, shape_error
from dynamic_ekf_slam.pipeline.result import feed, run
from dynamic_ekf_slam.sim.scenes import simulate

TURN = 20  # scans


def steps(recording: Recording, config: Config) -> Iterator[float]:
    """The seconds that each scan takes, run after run."""
    while True:
        slam, started = Slam(config), time.perf_counter()
        for event in recording.events:
            feed(slam, event)
            if isinstance(event, Scan):
                yield time.perf_counter() - started
                started = time.perf_counter()


def beside(recording: Recording, base: Recording, **parameters: object) -> str:
    """They take turns, since a machine's speed drifts by more than the differences sought."""
    runs = steps(recording, Config().updated(parameters)), steps(base, Config())
    turns = [
        [sum(islice(each, TURN)) for each in runs] for _ in range(len(recording.scans) // TURN)
    ]
    ms, base_ms = 1e3 * np.mean(turns, axis=0) / TURN
    return f"{ms:.2f} ms beside {base_ms:.2f} ms, ratio {ms / base_ms:.2f}"


def visual() -> None:
    short, usual = simulate("visual", duration=4), simulate("visual", duration=10)
    ours, theirs = (
        1e3 * np.mean(each.step_seconds) for each in (run(Slam(), short), run_isam2(short))
    )
    print(
        f"200 points: {ours:.1f} ms, iSAM2 {theirs:.0f} ms, ratio {theirs / ours:.0f}", flush=True
    )
    for name, options in (
        ("1,000 points", {"landmarks": 1000, "duration": 10}),
        ("ten times as long", {"duration": 100}),
        ("with 20 objects of 50 points", {"objects": 20, "duration": 10}),
    ):
        print(f"{name}: {beside(simulate('visual', **options), usual)}", flush=True)
    draws = [simulate("visual", seed, duration=2.5) for seed in range(4)]
    for dense in (False, True):
        scores = [score(run(Slam(Config(dense=dense)), each), each.truth) for each in draws]
        error, nees = (np.mean([each[name] for each in scores]) for name in ("ego_rms", "ego_nees"))
        print(f"dense={dense}: ego {error:.4f} m, NEES {nees:.2f}", flush=True)
    memory(simulate("visual", duration=30))


def memory(recording: Recording) -> None:
    half = len(recording.events) // 2
    for limit in (0, 2000):
        slam, held = Slam(Config(max_landmarks=limit)), []
        tracemalloc.start()
        for part in (recording.events[:half], recording.events[half:]):
            for event in part:
                feed(slam, event)
            held.append(tracemalloc.get_traced_memory()[0])
        tracemalloc.stop()
        growth = (held[1] - held[0]) / (len(recording.truth.landmarks) / 2)
        with tempfile.TemporaryDirectory() as folder:
            save_map(path := Path(folder, "map"), slam.map())
            saved = path.stat().st_size / len(slam.landmarks().ids)
        print(
            f"max_landmarks={limit}: {growth:.0f} B for each new point; {saved:.0f} B in the file"
        )


def warehouse(scans: int = 80_000) -> None:
    for side, dense in ((20, False), (20, True), (40, False)):
        recording = simulate("warehouse", landmarks=side * side, duration=scans / 2)
        slam, deferring, seconds = Slam(Config(dense=dense)), 0, []
        for event in recording.events:
            before = slam.drops.counts["deferred"]
            if feed(slam, event):
                seconds.append(slam._step_seconds[-1])
            deferring += slam.drops.counts["deferred"] > before
        quarters = ", ".join(f"{1e3 * part.mean():.2f}" for part in np.array_split(seconds, 4))
        shape = shape_error(*paired(slam.landmarks(), recording.truth))
        print(
            f"{side} × {side}, dense={dense}: {quarters} ms by quarter; shape {shape:.4f} m; "
            f"{100 * deferring / len(seconds):.1f} % of scans defer",
            flush=True,
        )


def warehouse_shape(scans: int = 24_000, draws: int = 4) -> None:
    ratios = []
    for seed in range(draws):
        recording = simulate("warehouse", seed, landmarks=400, duration=scans / 2)
        ours, dense = (
            shape_error(*paired(run(Slam(Config(dense=on)), recording).landmarks, recording.truth))
            for on in (False, True)
        )
        ratios.append(ours / dense)
        print(f"seed {seed}: shape {ours:.4f} m, dense {dense:.4f} m", flush=True)
    print(f"mean ratio {np.mean(ratios):.2f}")


def unlabelled() -> None:
    for count in (2000, 20000):
        road = simulate("road", landmarks=count)
        print(f"{count} landmarks without ids: {beside(road, road, ids='ignore')}", flush=True)


PARTS: dict[str, Callable[[], None]] = {
    "visual": visual,
    "warehouse": warehouse,
    "shape": warehouse_shape,
    "unlabelled": unlabelled,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=PARTS)
    chosen = parser.parse_args().part
    gc.disable()  # or it would search the recordings again and again, as no live node does
    for part in [chosen] if chosen else PARTS:
        PARTS[part]()
