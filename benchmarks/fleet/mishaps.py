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

from dynamic_ekf_slam import LaserScan, Position, Scan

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

    scans = [scan for scan in run.laser_scans if not at < scan.t < end]
    return replace(_with_scans(run, covered), laser_scans=scans)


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
    true = (run.path if run.fixes else run.path.from_start()).at(np.array([at]))
    place = true.position[0] + rng.uniform(1, 4) * rotor(rng.uniform(0, 2 * np.pi))
    pose = float(place.real), float(place.imag), float(true.yaw[0] + rng.uniform(-1, 1))
    return replace(run, clicks=(Click(at, pose, np.diag([0.25, 0.25, 0.0685])),))


def _with_first_lidar(run: Run, change: Callable[[LaserScan], LaserScan]) -> Run:
    source = run.robot.lidars[0].source
    scans = [change(scan) if scan.source == source else scan for scan in run.laser_scans]
    return replace(run, laser_scans=scans)


def frozen_lidar(run: Run, at: float, rng: Generator) -> Run:
    end, last = at + rng.uniform(1, 5), {s.source: s for s in run.laser_scans if s.t <= at}
    return _with_first_lidar(run, lambda s: replace(last[s.source], t=s.t) if at < s.t < end else s)


def lidar_posts(run: Run, at: float, rng: Generator) -> Run:
    """From the start, it sees the posts that carry a deck above it."""
    bearings, distance = rng.uniform(-np.pi, np.pi, rng.integers(2, 5)), rng.uniform(0.15, 0.9)

    def with_posts(scan: LaserScan) -> LaserScan:
        is_hit = (abs(scan.angles[:, None] - bearings) * distance < 0.02).any(axis=1)
        posts = distance + rng.normal(0, 0.01, len(is_hit))
        return replace(scan, ranges=np.where(is_hit, posts, scan.ranges))

    return _with_first_lidar(run, with_posts)


def lidar_turned(run: Run, at: float, rng: Generator) -> Run:
    """Its zero does not point where its mount says."""
    turn = rng.choice([np.pi, np.pi / 2, -np.pi / 2, rng.uniform(0.3, 1.0)])
    return _with_first_lidar(run, lambda scan: replace(scan, angles=scan.angles + turn))


def lidar_mirrored(run: Run, at: float, rng: Generator) -> Run:
    return _with_first_lidar(run, lambda scan: replace(scan, angles=-scan.angles))


def _with_fixes(run: Run, start: float, end: float, change: Callable[..., Position | None]) -> Run:
    changed = (change(fix) if start <= fix.t < end else fix for fix in run.fixes)
    return replace(run, fixes=[fix for fix in changed if fix])


def _shifted(fix: Position, by: complex) -> Position:
    return replace(fix, x=fix.x + by.real, y=fix.y + by.imag)


def reflection(run: Run, at: float, rng: Generator) -> Run:
    size = rng.uniform(8, 30) * np.sqrt(run.fixes[0].covariance[0, 0])
    by = max(size, 0.5) * complex(rotor(rng.uniform(0, 2 * np.pi)))
    return _with_fixes(run, at, at + rng.uniform(1, 15), lambda fix: _shifted(fix, by))


def outage(run: Run, at: float, rng: Generator) -> Run:
    return _with_fixes(run, at, at + rng.uniform(5, 25), lambda fix: None)


def frozen_receiver(run: Run, at: float, rng: Generator) -> Run:
    last = next(fix for fix in run.fixes if fix.t >= at)
    return _with_fixes(run, at, at + rng.uniform(3, 25), lambda fix: replace(last, t=fix.t))


def stale_start(run: Run, at: float, rng: Generator) -> Run:
    """The first fixes are of where the receiver was last switched off."""
    by = np.exp(rng.uniform(np.log(20), np.log(2e4))) * complex(rotor(rng.uniform(0, 2 * np.pi)))
    return _with_fixes(run, 0, run.fixes[0].t + rng.uniform(0.01, 1.5), lambda f: _shifted(f, by))


def antennas_turned(run: Run, at: float, rng: Generator) -> Run:
    """The receiver has a heading, which is not the robot's."""
    turn = rng.choice([np.pi, np.pi / 2, -np.pi / 2, rng.uniform(0.3, 1.0)])

    def with_heading(fix: Position) -> Position:
        return replace(fix, yaw=float(np.interp(fix.t, run.path.t, run.path.yaw)) + turn)

    return _with_fixes(run, 0, np.inf, with_heading)


_OF_DETECTORS = shove, heading_step, wheel_spin, carried, frozen_sensor, own_posts, hasty_click
_OF_ALL = shove, heading_step, wheel_spin, carried, hasty_click
_OF_LIDARS = frozen_lidar, lidar_posts, lidar_turned, lidar_mirrored
_OF_RECEIVERS = reflection, outage, frozen_receiver, stale_start, antennas_turned

MISHAPS: dict[str, Mishap] = {
    each.__name__: each for each in (*_OF_DETECTORS, *_OF_LIDARS, *_OF_RECEIVERS)
}


def mishap_of(run: Run) -> str:
    """One of those that can befall its sensors."""
    own = _OF_LIDARS * bool(run.laser_scans) + _OF_RECEIVERS * bool(run.fixes)
    possible = _OF_ALL + own if own else _OF_DETECTORS
    return possible[stream(run.kind, run.seed, "which mishap").integers(len(possible))].__name__


def struck(run: Run, name: str) -> Run:
    rng = stream(run.kind, run.seed, "mishap")
    return MISHAPS[name](run, rng.uniform(0.2, 0.7) * run.path.t[-1], rng)
