"""Mishaps that strike a run at a random time, with a random size.

The robot keeps to its route, so a push is simulated by taking it out of the odometry.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from planar import as_xy, rotor
from sensing import Frame
from simulation import Click, Run, stream

from dynamic_ekf_slam import Scan

Mishap = Callable[[Run, float, Generator], Run]


def _misreported(run: Run, start: float, seconds: float, shift: complex, turn: float) -> Run:
    """The odometry is off by so much in all, over that time."""
    steps = run.increments
    share = (steps.t[1:] > start) & (steps.t[:-1] < start + seconds)
    share = share / share.sum()
    steps = replace(steps, shifts=steps.shifts + shift * share, turns=steps.turns + turn * share)
    return replace(run, increments=steps)


def _with_scans(run: Run, change: Callable[[Frame], Scan]) -> Run:
    return replace(run, frames=[replace(frame, scan=change(frame)) for frame in run.frames])


def shove(run: Run, at: float, rng: Generator) -> Run:
    shift = rng.uniform(0.3, 1.5) * complex(rotor(rng.uniform(0, 2 * np.pi)))
    return _misreported(run, at, 0.3, shift, rng.uniform(-0.4, 0.4))


def heading_step(run: Run, at: float, rng: Generator) -> Run:
    return _misreported(run, at, 1e-6, 0j, rng.choice([-1, 1]) * rng.uniform(0.1, 0.5))


def wheel_spin(run: Run, at: float, rng: Generator) -> Run:
    return _misreported(run, at, seconds := rng.uniform(1, 4), rng.uniform(0.3, 1) * seconds, 0.0)


def carried(run: Run, at: float, rng: Generator) -> Run:
    """The wheels stand and the sensors are covered, while the robot goes on."""
    end, steps = at + rng.uniform(3, 8), run.increments
    rolls = (steps.t[1:] < at) | (steps.t[1:] > end)
    run = replace(
        run, increments=replace(steps, shifts=steps.shifts * rolls, turns=steps.turns * rolls)
    )

    def covered(frame: Frame) -> Scan:
        blank = Scan(frame.scan.t, [], [], np.empty((0, 2)), source=frame.scan.source)
        return blank if at < frame.t < end else frame.scan

    return _with_scans(run, covered)


def frozen_sensor(run: Run, at: float, rng: Generator) -> Run:
    end, last = at + rng.uniform(1, 4), {f.scan.source: f.scan for f in run.frames if f.t <= at}
    return _with_scans(
        run, lambda f: replace(last[f.scan.source], t=f.scan.t) if at < f.t < end else f.scan
    )


def own_posts(run: Run, at: float, rng: Generator) -> Run:
    """From the start, the sensors see a mast or two on the robot."""
    posts = rng.uniform(0.2, 0.5, count := rng.integers(1, 4)) * rotor(rng.uniform(-1, 1, count))

    def with_posts(frame: Frame) -> Scan:
        scan, seen = frame.scan, as_xy(posts) + rng.normal(0, 0.01, (count, 2))
        stated = scan.covariances
        return replace(
            scan,
            object_ids=[*scan.object_ids, *[""] * count],
            feature_ids=[*scan.feature_ids, *[""] * count],
            positions=np.vstack([scan.positions, seen + scan.sensor_position]),
            covariances=None if stated is None else np.vstack([stated, np.zeros((count, 2, 2))]),
            class_ids=scan.class_ids and [*scan.class_ids, *[""] * count],
        )

    return _with_scans(run, with_posts)


def hasty_click(run: Run, at: float, rng: Generator) -> Run:
    """An initial pose that is some metres off, with RViz's covariance."""
    true = run.path.from_start().at(np.array([at]))
    place = true.position[0] + rng.uniform(1, 4) * rotor(rng.uniform(0, 2 * np.pi))
    pose = float(place.real), float(place.imag), float(true.yaw[0] + rng.uniform(-1, 1))
    return replace(run, clicks=(Click(at, pose, np.diag([0.25, 0.25, 0.0685])),))


MISHAPS: dict[str, Mishap] = {
    each.__name__: each
    for each in (shove, heading_step, wheel_spin, carried, frozen_sensor, own_posts, hasty_click)
}


def mishap_of(run: Run) -> str:
    return list(MISHAPS)[stream(run.kind, run.seed, "which mishap").integers(len(MISHAPS))]


def struck(run: Run, name: str) -> Run:
    rng = stream(run.kind, run.seed, "mishap")
    return MISHAPS[name](run, rng.uniform(0.2, 0.7) * run.path.t[-1], rng)
