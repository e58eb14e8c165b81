"""What several test files share."""

import cmath
import csv
from dataclasses import replace
from pathlib import Path

import numpy as np

from dynamic_ekf_slam import Config, Odometry, Scan, Slam
from dynamic_ekf_slam.estimator.recording import Recording
from dynamic_ekf_slam.evaluation.scores import score
from dynamic_ekf_slam.maths.geometry import as_points
from dynamic_ekf_slam.pipeline.result import run
from dynamic_ekf_slam.sim.world import Options, World, record

ROOT = Path(__file__).resolve().parent.parent
FIXTURES = ROOT / "test/fixtures"
POSTS = {str(i): 12 * cmath.exp(1j * i * np.pi / 4) + i % 3 for i in range(8)}


def estimate(recording, prior_map=None, **parameters):
    if isinstance(recording, list):
        recording = Recording(recording)
    return run(Slam(Config().updated(recording.parameters | parameters), prior_map), recording)


def errors(recording, **parameters):
    return score(estimate(recording, **parameters), recording.truth)


def poses(result):
    return np.array([(each.t, *each.pose) for each in result.estimates])


def positions(landmarks):
    return dict(zip(landmarks.ids, landmarks.positions @ [1, 1j], strict=True))


def history(result, name):
    """(t, object) for every scan at which the object is live."""
    return [(e.t, each) for e in result.estimates for each in e.objects if each.id == name]


def rows(path):
    with open(path, newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def arc(t, speed=1.0, rate=0.1):
    """The pose after driving at a constant twist from the origin."""
    end = speed * (cmath.exp(1j * rate * t) - 1) / (1j * rate) if rate else complex(speed * t)
    return end.real, end.imag, rate * t


def view(t, pose, points, rng=None, noise=0.05, **fields):
    """A scan of complex world points, keyed by landmark id or by (object id, feature id)."""
    keys = [key if isinstance(key, tuple) else ("", key) for key in points]
    world = np.array(list(points.values()), dtype=complex)
    seen = as_points((world - complex(*pose[:2])) * cmath.exp(-1j * pose[2])).reshape(-1, 2)
    seen = seen if rng is None else seen + rng.normal(0, noise, seen.shape)
    covariances = np.tile(noise**2 * np.eye(2), (len(keys), 1, 1))
    return Scan(t, [k[0] for k in keys], [k[1] for k in keys], seen, covariances, **fields)


def drive(world, duration=10.0, step=0.1, path=arc, seed=None, start=0.0, noise=0.05):
    """Exact odometry, and scans of `world(t)` that are noisy if there is a seed."""
    rng = None if seed is None else np.random.default_rng(seed)
    events = []
    for k in range(round(duration / step) + 1):
        t = round(k * step, 9)
        events += [Odometry(start + t, *path(t)), view(start + t, path(t), world(t), rng, noise)]
    return events


def car(name, centre, yaw=0.0):
    corners = (2 + 1j, 2 - 1j, -2 - 1j, -2 + 1j)
    return {(name, str(i)): centre + cmath.exp(1j * yaw) * c for i, c in enumerate(corners)}


def noiseless(recording_of, *arguments, **options):
    """A simulated scene whose noise is declared but not applied."""
    exact = recording_of(*arguments, sensor_variance=0.0, odometry_variance=(0.0, 0.0), **options)
    exact.events = [
        replace(e, covariance=None) if isinstance(e, Odometry) else e for e in exact.events
    ]
    return exact


def mown_field(landmarks=500, seed=0):
    """Rows back and forth over a square, each overlapping the last: loops everywhere."""
    rng, side = np.random.default_rng(seed), np.sqrt(100.0 * landmarks)
    ends = [[10 + 1j * y, side - 10 + 1j * y] for y in np.arange(10, side, 25)]
    corners = np.concatenate([row[:: (-1) ** i] for i, row in enumerate(ends)])
    along = np.append(0, np.cumsum(abs(np.diff(corners))))
    path = np.convolve(
        np.interp(np.arange(0, along[-1], 2.0), along, corners), np.ones(9) / 9, "valid"
    )
    world = World(
        0.5 * np.arange(len(path)),
        path,
        np.unwrap(np.angle(np.gradient(path))),
        rng.uniform(0, side, (landmarks, 2)) @ [1, 1j],
    )
    return record(world, Options(0.5, 0, 20, landmarks, 0, 0.01, (0.004, 4e-5)), rng)


def numerical_jacobian(function, value, step=1e-6):
    value = np.asarray(value, dtype=float)
    nudges = step * np.eye(value.size).reshape(-1, *value.shape)
    columns = [(function(value + d) - function(value - d)).ravel() / (2 * step) for d in nudges]
    return np.column_stack(columns)
