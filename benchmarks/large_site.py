"""A lidar on a generated site of 200 m by 200 m: new ground after 2 km, and finding itself there.

./run python3 benchmarks/large_site.py [--seed SEED] [--starts N]
"""

from dynamic_ekf_slam.maths.threads import default_to_one_thread

default_to_one_thread()

import argparse
import gc
import time
from collections.abc import Iterator

import numpy as np
from scipy.ndimage import uniform_filter1d

from dynamic_ekf_slam import Config, LaserScan, Map, Odometry, Slam
from dynamic_ekf_slam.evaluation.report import markdown
from dynamic_ekf_slam.maths.geometry import Array
from dynamic_ekf_slam.pipeline.result import feed
from dynamic_ekf_slam.sim.building import wall_ranges

ANGLES, RANGE = np.linspace(-np.pi, np.pi, 360, endpoint=False), 15.0
BLOCKS, PITCH, AISLE = 10, 20.0, 3.0  # along a side; m; m
STEP, PERIOD = 0.25, 0.2  # m and s between scans
TIMED, SETTLING, PATIENCE = 600, 100, 200  # scans
MAPPED = 6200  # scans in the map that is searched: over 300 submaps

Reading = tuple[Odometry, LaserScan]


def site(rng: np.random.Generator) -> Array:
    """Walls, as rows of a complex start and span. The blocks differ only in their recesses."""
    half, outlines = (PITCH - AISLE) / 2, []
    for column, row in np.ndindex(BLOCKS + 2, BLOCKS + 1):
        corners = []
        for side in range(4):
            corners.append(1j**side * complex(-half, -half))
            for start in np.linspace(0.5 - half, half - 3.5, 4) + rng.uniform(0, 1.5, 4):
                width, depth = rng.uniform(0.6, 1.6), 1j * rng.uniform(0.2, 0.45)
                recess = start - 1j * half + np.array([0, depth, depth + width, width])
                corners += list(1j**side * recess)
        outlines.append(PITCH * complex(column - 0.5, row - 0.5) + np.append(corners, corners[0]))
    return np.concatenate([np.column_stack([each[:-1], np.diff(each)]) for each in outlines])


def route() -> Array:
    """Complex places, up one aisle and down the next, so that all of it is new ground."""
    ends = np.array([0, BLOCKS * PITCH])
    corners = np.concatenate([ends[:: (-1) ** row] + 1j * PITCH * row for row in range(BLOCKS)])
    along = np.append(0, abs(np.diff(corners)).cumsum())
    places = np.interp(np.arange(0, along[-1], STEP), along, corners)
    return uniform_filter1d(places, 9, mode="nearest")


def drive(walls: Array, places: Array, rng: np.random.Generator) -> Iterator[Reading]:
    """The odometry starts at zero, is 2 % long, and is noisy."""
    yaws, place, yaw = np.unwrap(np.angle(np.gradient(places))), 0j, 0.0
    for k, origin in enumerate(places):
        if k:
            step = (origin - places[k - 1]) * np.exp(1j * (yaw - yaws[k - 1]))
            place += step * rng.normal(1.02, 0.02)
            yaw += yaws[k] - yaws[k - 1] + rng.normal(0, 0.003)
        near = walls[abs(walls[:, 0] - origin) < RANGE + 5]
        ranges = wall_ranges(origin, np.exp(1j * (yaws[k] + ANGLES)), near[:, 0], near[:, 1])
        ranges += rng.normal(0, 0.01, len(ANGLES))
        yield (
            Odometry(k * PERIOD, place.real, place.imag, yaw),
            LaserScan(k * PERIOD, ranges, ANGLES, range_max=RANGE),
        )


def timed(slam: Slam, reading: Reading) -> tuple[float, list[complex]]:
    """The milliseconds of processor time, and the places that were given."""
    started = time.process_time()
    estimates = [each for event in reading for each in feed(slam, event)]
    return 1e3 * (time.process_time() - started), [complex(*each.pose[:2]) for each in estimates]


def new_ground(walls: Array, places: Array, rng: np.random.Generator) -> tuple[Map, Array]:
    """The last scans also go in turns to a robot that has only just started. Returns an earlier
    map, and the path in it.
    """
    slam, fresh, path, times = Slam(), Slam(), [], []
    for k, reading in enumerate(drive(walls, places, rng)):
        spent, given = timed(slam, reading)
        path += given
        if k == MAPPED:
            mapped = slam.map(), np.array(path)
        if k >= len(places) - TIMED - SETTLING:
            times.append((spent, timed(fresh, reading)[0]))
    late, early = np.mean(times[SETTLING:], axis=0)
    astray = abs(places[0] + path - places[: len(path)]).max()
    print(
        f"new ground after {STEP * (len(places) - TIMED) / 1e3:.1f} km: {late:.2f} ms a scan "
        f"beside {early:.2f} ms at the start, ratio {late / early:.2f}; "
        f"at worst {astray:.1f} m from the truth",
        flush=True,
    )
    return mapped


def search(prior: Map, readings: list[Reading]) -> tuple[list[float], complex | None]:
    """The time of each scan until there is a pose, and that place."""
    # Without a delay, no call has a backlog of scans to fuse.
    slam, times = Slam(Config(localization=True, max_delay=0), prior), []
    for reading in readings:
        spent, given = timed(slam, reading)
        times.append(spent)
        if given:
            return times, given[-1]
    return times, None


def unknown_starts(
    walls: Array, places: Array, prior: Map, path: Array, starts: int, rng: np.random.Generator
) -> None:
    """Every other one drives against the way that the map was made. The time of a scan is the
    lesser of two runs, which leaves out interruptions.
    """
    rows = [["start (m along the route)", "scans", "worst scan (ms)", "error (m)"]]
    for number, first in enumerate(np.linspace(PATIENCE, len(path) - 2 * PATIENCE, starts)):
        own = int(first) + (-1) ** number * np.arange(PATIENCE)
        readings = list(drive(walls, places[own], rng))
        (times, place), (again, _) = (search(prior, readings) for _ in range(2))
        error = "not found" if place is None else f"{abs(place - path[own[len(times) - 1]]):.2f}"
        worst = np.minimum(times, again).max()
        rows.append([f"{STEP * first:.0f}", str(len(times)), f"{worst:.0f}", error])
    print(f"without an initial pose, in {len(prior.submaps)} submaps:\n{markdown(rows)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--starts", type=int, default=8)
    options = parser.parse_args()
    gc.disable()
    generator = np.random.default_rng(options.seed)
    scene = site(generator), route()
    unknown_starts(*scene, *new_ground(*scene, generator), options.starts, generator)
