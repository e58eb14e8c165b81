"""The worst scan, and scans with more in them than the filter takes.

    ./run python3 benchmarks/budgets.py [--data DIR]

DIR holds logs/victoria_park_raw and logs/walls; without it they are left out.
"""

from dynamic_ekf_slam.maths.threads import default_to_one_thread

default_to_one_thread()

import argparse
import gc
import sys
import time
import warnings
from pathlib import Path

import numpy as np

from dynamic_ekf_slam import Box, Config, Odometry, Scan, Slam, read_input
from dynamic_ekf_slam.errors import DropWarning
from dynamic_ekf_slam.estimator.recording import Event
from dynamic_ekf_slam.maths.geometry import Array
from dynamic_ekf_slam.pipeline.result import feed
from dynamic_ekf_slam.sim.scenes import simulate

sys.path.append(str(Path(__file__).with_name("fleet")))

from kinds import KINDS
from runner import messages
from simulation import draw


def milliseconds(events: list[Event], **parameters: object) -> Array:
    """The processor time of each scan: the lesser of two runs, which leaves out interruptions."""
    runs = []
    for _ in range(2):
        slam, steps, started = Slam(Config().updated(parameters)), [], time.thread_time()
        for event in events:
            if ready := feed(slam, event):
                steps += [(time.thread_time() - started) / len(ready)] * len(ready)
                started = time.thread_time()
        runs.append(steps)
    return 1e3 * np.min(runs, axis=0)


def worst(name: str, events: list[Event]) -> None:
    steps = milliseconds(events)
    median, most = np.median(steps), steps.max()
    print(
        f"{name}: median {median:.1f} ms, worst {most:.0f} ms, ratio {most / median:.0f}",
        flush=True,
    )


def scattered(count: int, as_boxes: bool) -> list[Event]:
    """Things without ids, all over a field of 80 m."""
    rng, events = np.random.default_rng(0), list[Event]()
    places = rng.uniform(-40, 40, (count, 2))
    for t in np.arange(0, 2, 0.1).tolist():
        seen = places - (t, 0) + rng.normal(0, 0.03, places.shape)
        boxes = [Box("", (x, y, 0.0), (0.5, 0.5, 1.7)) for x, y in seen.tolist()]
        events += [
            Odometry(t, t, 0, 0),
            Scan(t, boxes=boxes) if as_boxes else Scan(t, positions=seen),
        ]
    return events


def compare(name: str, these: Array, those: Array) -> None:
    ours, base = these.mean(), those.mean()
    print(f"{name}: {ours:.1f} ms beside {base:.1f} ms, ratio {ours / base:.1f}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    data = parser.parse_args().data
    gc.disable()
    warnings.simplefilter("ignore", DropWarning)
    points = simulate("visual", duration=10).events
    compare(
        "200 points, without ids and with", milliseconds(points, ids="ignore"), milliseconds(points)
    )
    for kind in ("points", "boxes"):
        many, few = (milliseconds(scattered(n, kind == "boxes"), max_delay=0) for n in (3000, 500))
        compare(f"3,000 {kind} and 500", many, few)
    for log in ("walls", "victoria_park_raw") if data else ():
        worst(log, read_input(data / "logs" / log).events)
    for kind in KINDS:
        worst(kind, messages(draw(kind, 100)))
