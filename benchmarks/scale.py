"""The cost of a scan by what is in view, and over a long life.

    ./run python3 benchmarks/scale.py [visual | warehouse | nameless]

`warehouse` takes about ten minutes, and the others about two.
"""

from dynamic_ekf_slam.maths.threads import default_to_one_thread

default_to_one_thread()

import argparse
import tempfile
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
from isam2 import run_isam2

from dynamic_ekf_slam import Config, Slam, save_map
from dynamic_ekf_slam.estimator.recording import Recording
from dynamic_ekf_slam.evaluation.scores import paired, score, shape_error
from dynamic_ekf_slam.front.result import feed, run
from dynamic_ekf_slam.sim.scenes import simulate


def ms_a_scan(recording: Recording, **parameters: object) -> float:
    return 1e3 * run(Slam(Config().updated(parameters)), recording).seconds / len(recording.scans)


def visual() -> None:
    short, usual = simulate("visual", duration=4), simulate("visual", duration=10)
    ours, theirs = ms_a_scan(short), 1e3 * np.mean(run_isam2(short).step_seconds)
    print(
        f"200 points: {ours:.1f} ms, iSAM2 {theirs:.0f} ms, ratio {theirs / ours:.0f}", flush=True
    )
    base = ms_a_scan(usual)
    for name, options in (
        ("1,000 points", {"landmarks": 1000, "duration": 10}),
        ("ten times as long", {"duration": 100}),
        ("with 20 objects of 50 points", {"objects": 20, "duration": 10}),
    ):
        ms = ms_a_scan(simulate("visual", **options))
        print(f"{name}: {ms:.1f} ms, {ms / base:.1f} times that of 200", flush=True)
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
        slam, deferring, steps = Slam(Config(dense=dense)), 0, []
        for event in recording.events:
            before = slam.drops.counts["deferred"]
            if feed(slam, event):
                steps.append(slam._step_seconds[-1])
            deferring += slam.drops.counts["deferred"] > before
        quarters = ", ".join(f"{1e3 * part.mean():.2f}" for part in np.array_split(steps, 4))
        shape = shape_error(*paired(slam.landmarks(), recording.truth))
        print(
            f"{side} × {side}, dense={dense}: {quarters} ms by quarter; shape {shape:.4f} m; "
            f"{100 * deferring / len(steps):.1f} % of scans defer",
            flush=True,
        )


def nameless() -> None:
    for count in (2000, 20000):
        road = simulate("road", landmarks=count)
        with_ids, without = ms_a_scan(road), ms_a_scan(road, ids="ignore")
        print(
            f"{count} landmarks: {with_ids:.2f} ms with ids, {without:.2f} ms without, "
            f"ratio {without / with_ids:.1f}"
        )


PARTS: dict[str, Callable[[], None]] = {
    "visual": visual,
    "warehouse": warehouse,
    "nameless": nameless,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=PARTS)
    chosen = parser.parse_args().part
    for part in [chosen] if chosen else PARTS:
        PARTS[part]()
