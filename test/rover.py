"""A small robot with a narrow camera in a ring of tags, to which faults can be done."""

import cmath
from types import SimpleNamespace

import numpy as np

from dynamic_ekf_slam import Config, Odometry, Scan, Slam
from dynamic_ekf_slam.maths.geometry import IDENTITY, as_points, chord, compose

STEP, SPEED, RATE, NOISE = 0.1, 0.7, 0.25, 0.04
TAGS = 2.8j + (6 + np.arange(15) % 2) * np.exp(2j * np.pi * np.arange(15) / 15)


def stepped(pose, speed, rate):
    shift = speed * STEP * chord(rate * STEP)
    return compose(pose, (shift.real, shift.imag, rate * STEP))


def ride(fault, seconds, seed=0, tags=TAGS, prior=None, start=IDENTITY, **parameters):
    """A lap takes 25 s. `fault` may change each tick before it is sent."""
    rng, slam = np.random.default_rng(seed), Slam(Config(sensor_noise=NOISE, **parameters), prior)
    pose, odom, truth, estimates = start, IDENTITY, {}, []
    for k in range(round(seconds / STEP)):
        seen = (tags - complex(*pose[:2])) * cmath.exp(-1j * pose[2])
        shown = np.flatnonzero((abs(seen) < 8) & (abs(np.angle(seen)) < 0.7))
        seen = seen[shown] + rng.normal(0, NOISE, (len(shown), 2)) @ [1, 1j]
        tick = SimpleNamespace(
            t=k * STEP, stamp=900 + k * STEP, pose=pose, odom=odom, silent=False, extra={}
        )
        tick.true = tick.claimed = SPEED, RATE
        tick.shown, tick.ids, tick.seen, tick.rng = shown, list(map(str, shown)), seen, rng
        fault(tick)
        truth[tick.stamp] = tick.t, complex(*pose[:2])
        if not tick.silent:
            estimates += slam.add_odometry(Odometry(tick.stamp, *tick.odom))
        points = as_points(np.asarray(tick.seen, dtype=complex)).reshape(-1, 2)
        estimates += slam.add_scan(
            Scan(tick.stamp, [""] * len(points), tick.ids, points, **tick.extra)
        )
        pose, odom = stepped(pose, *tick.true), stepped(tick.odom, *tick.claimed)
    estimates += slam.finish()
    times, places = np.array([truth[each.t] for each in estimates]).reshape(-1, 2).T
    errors = abs(np.array([complex(*each.pose[:2]) for each in estimates]) - places)
    marks = slam.landmarks()
    pairs = zip(marks.ids, marks.positions @ [1, 1j], strict=True)
    off = [
        abs(place - tags[int(name)])
        for name, place in pairs
        if name.isdigit() and int(name) < len(tags)
    ]
    return SimpleNamespace(
        slam=slam,
        estimates=estimates,
        times=times.real,
        errors=errors,
        ids=marks.ids,
        map_error=max(off, default=0),
    )
