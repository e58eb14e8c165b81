"""A robot with an all-round lidar in a yard of poles, to which mishaps can be done."""

import cmath
from types import SimpleNamespace

import numpy as np
from rover import stepped

from dynamic_ekf_slam import Config, Odometry, Scan, Slam
from dynamic_ekf_slam.maths.geometry import IDENTITY, as_points

STEP, NOISE = 0.1, 0.04


def poles(seed, count=20):
    """No two are nearer than 1.5 m."""
    rng, found = np.random.default_rng(seed + 100), []
    while len(found) < count:
        pole = complex(rng.uniform(-9, 11), rng.uniform(-6, 13))
        if all(abs(pole - other) > 1.5 for other in found):
            found.append(pole)
    return np.array(found)


def rounded_square(t):
    """The speed and the turn rate. A lap takes 28 s."""
    return (0.0, 0.0) if t < 1 else (1.0, 0.0) if (t - 1) % 7 < 4.95 else (0.5, np.pi / 4)


def patrol(seconds, seed=0, *, world=None, route=rounded_square, move=None, see=None, **options):
    """`move` may change each tick before the robot looks, and `see` before its scan is sent."""
    world = poles(seed) if world is None else world
    named, reach = options.pop("named", False), options.pop("reach", 8.0)
    rng, prior = np.random.default_rng(seed), options.pop("prior", None)
    slam = Slam(Config(**options), prior)
    pose, odom, truth, estimates, warnings = IDENTITY, IDENTITY, {}, [], {}
    for k in range(round(seconds / STEP)):
        tick = SimpleNamespace(k=k, t=k * STEP, pose=pose, odom=odom, slam=slam, rng=rng, extra={})
        tick.true = tick.claimed = route(tick.t)
        if move:
            move(tick)
        seen = (world - complex(*tick.pose[:2])) * cmath.exp(-1j * tick.pose[2])
        tick.shown = np.flatnonzero((abs(seen) < reach) & (rng.random(len(seen)) < 0.92))
        tick.seen = seen[tick.shown] + rng.normal(0, NOISE, (len(tick.shown), 2)) @ [1, 1j]
        tick.ids = list(map(str, tick.shown)) if named else None
        if see:
            see(tick)
        truth[round(tick.t, 3)], none = tick.pose, [""] * len(tick.seen)
        points = as_points(np.asarray(tick.seen, dtype=complex)).reshape(-1, 2)
        estimates += slam.add_odometry(Odometry(tick.t, *tick.odom))
        estimates += slam.add_scan(Scan(tick.t, none, tick.ids or none, points, **tick.extra))
        warnings |= slam.warnings()
        wobble = rng.normal(0, (0.02, 0.008)) * any(tick.claimed)
        pose, odom = stepped(tick.pose, *tick.true), stepped(tick.odom, *(tick.claimed + wobble))
    estimates += slam.finish()
    times = np.array([round(each.t, 3) for each in estimates])
    offsets = np.array([each.pose[:2] for each in estimates]) - [truth[t][:2] for t in times]
    return SimpleNamespace(
        slam=slam,
        times=times,
        errors=np.hypot(*offsets.T),
        stds=np.array([np.trace(each.covariance[:2, :2]) ** 0.5 for each in estimates]),
        tracking=np.array([each.tracking for each in estimates]),
        warnings=warnings,
        landmarks=slam.landmarks().positions @ [1, 1j],
        world=world,
    )


def ghosts(run):
    """The landmarks that are no pole, or are one a second time."""
    distances = abs(run.landmarks[:, None] - run.world)
    return len(run.landmarks) - len(set(distances.argmin(1)[distances.min(1) < 0.5]))


def misleading(run):
    """The scans that are called good though they are far off."""
    return np.sum((run.tracking == "good") & (run.errors > np.maximum(4 * run.stds, 0.2)))
