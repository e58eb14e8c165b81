"""A robot with wheels and a receiver but nothing to see, to which faults can be done."""

import cmath
from types import SimpleNamespace

import numpy as np
from rover import STEP, stepped

from dynamic_ekf_slam import Config, GeoPosition, Odometry, Slam
from dynamic_ekf_slam.maps.geodesy import to_globe, to_map
from dynamic_ekf_slam.maths.geometry import IDENTITY

FIELD, START = (-37.8, 175.3), (0.0, 0.0, -2.1)


def slalom(t):
    """The speed and the turn rate."""
    speed = 0.8 * min(t, 1.0)
    return speed, 0.4 * speed * np.cos(0.45 * t)


def mow(seconds, seed, *, route=slalom, move=None, receive=None, std=0.02, **parameters):
    """Fixes come at 2.5 Hz. `move` may change each tick, and `receive` each one with a fix."""
    rng, slam = np.random.default_rng(seed), Slam(Config(**parameters))
    pose, odom, path, estimates, warnings = START, IDENTITY, [], [], {}
    lasting = complex(*rng.normal(0, std, 2))
    for k in range(round(seconds / STEP)):
        path.append(complex(*pose[:2]))
        tick = SimpleNamespace(k=k, t=k * STEP, stamp=k * STEP, pose=pose, path=path, yaw=None)
        tick.true = tick.claimed = route(tick.t)
        if move:
            move(tick)
        estimates += slam.add_odometry(Odometry(tick.t, *odom))
        if k % 4 == 0:
            lasting = 0.985 * lasting + complex(*rng.normal(0, 0.17 * std, 2))
            tick.place = path[-1] + 0.9 * lasting + complex(*rng.normal(0, 0.4 * std, 2))
            if receive:
                receive(tick)
            degrees = to_globe(FIELD, tick.place.real, tick.place.imag)
            fix = GeoPosition(tick.stamp, *degrees, std**2 * np.eye(2), tick.yaw, source="rtk")
            estimates += slam.add_position(fix)
        warnings |= slam.warnings()
        wobble = rng.normal(0, (0.02, 0.008)) * any(tick.claimed)
        pose, odom = stepped(pose, *tick.true), stepped(odom, *(tick.claimed + wobble))
    estimates += slam.finish()
    times = np.array([each.t for each in estimates])
    # They are scored on the globe, since the datum is the estimator's to choose.
    found = [complex(*to_map(FIELD, *to_globe(slam.datum, *each.pose[:2]))) for each in estimates]
    return SimpleNamespace(
        slam=slam,
        times=times,
        errors=abs(found - np.interp(times, STEP * np.arange(len(path)), path)),
        stds=np.array([np.trace(each.covariance[:2, :2]) ** 0.5 for each in estimates]),
        tracking=np.array([each.tracking for each in estimates]),
        warnings=warnings,
        yaw_error=abs(cmath.phase(cmath.rect(1, estimates[-1].pose[2] - tick.pose[2]))),
    )
