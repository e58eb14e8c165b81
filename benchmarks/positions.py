"""Positions from outside, and sensors without odometry.

    ./run python3 benchmarks/positions.py [--data DIR] [--first SEED] [--draws N]

DIR holds logs/victoria_park_raw; without it that is left out.
"""

from dynamic_ekf_slam.maths.threads import default_to_one_thread

default_to_one_thread()

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from dynamic_ekf_slam import Config, Position, Slam, read_input
from dynamic_ekf_slam.estimator.recording import Recording, in_time_order
from dynamic_ekf_slam.maths.geometry import Array, as_complex, fit_rigid, transform
from dynamic_ekf_slam.pipeline.result import Result, run
from dynamic_ekf_slam.sim.scenes import simulate

_STD, _LASTS, _PERIOD = 1.2, 45.0, 0.2  # m, s and s
_SETTLED = 20.0  # s


def with_fixes(recording: Recording, fixes: list[Position]) -> Result:
    events = in_time_order(recording.odometry, [*fixes, *recording.scans])
    return run(Slam(), replace(recording, events=events))


def path_of(result: Result) -> tuple[Array, Array]:
    poses = np.array([each.pose for each in result.estimates])
    return np.array([each.t for each in result.estimates]), as_complex(poses[:, :2])


def receiver(seed: int) -> tuple[float, float]:
    """The error over that of the undisturbed fixes, and the position's NEES."""
    recording, rng = simulate("loop", seed, objects=0), np.random.default_rng(seed)
    ego, turn = recording.truth.ego, np.exp(1j * rng.uniform(-np.pi, np.pi))
    assert ego
    true = as_complex(ego.values[:, :2]) * turn + 2e5 + 4e6j
    times, kept = np.arange(0, ego.times[-1], _PERIOD), np.exp(-_PERIOD / _LASTS)
    white = rng.normal(0, _STD, (2, len(times) + 3000, 2)) @ [1, 1j]
    errors = (lfilter([np.sqrt(1 - kept**2)], [1, -kept], white[0]) + 0.15 * white[1])[3000:]
    reflected = (times % 27 > 25) * 12 * np.exp(1j * (times // 27))
    places, is_received = (
        np.interp(times, ego.times, true) + errors + reflected,
        abs(times - 65) > 15,
    )
    fixes = [
        Position(t, place.real, place.imag, _STD**2 * np.eye(2))
        for t, place in zip(times[is_received].tolist(), places[is_received].tolist(), strict=True)
    ]
    stamps, path = path_of(result := with_fixes(recording, fixes))
    squares, late = abs(path - np.interp(stamps, ego.times, true)) ** 2, stamps > _SETTLED
    variances = np.array([each.covariance[:2, :2].trace() for each in result.estimates])
    ratio = np.sqrt(squares[late].mean() / np.mean(abs(errors) ** 2))
    return float(ratio), float((squares / variances)[late].mean())


def park(folder: Path) -> float:
    """It is given the GPS of every other minute. Returns the median distance from the rest."""
    gps = np.loadtxt(folder / "gps.csv", delimiter=",", skiprows=1)
    is_given = (gps[:, 0] - gps[0, 0]) // 60 % 2 == 0
    fixes = [Position(*row) for row in gps[is_given].tolist()]
    found = np.interp(gps[:, 0], *path_of(with_fixes(read_input(folder), fixes)))
    return float(np.median(abs(found - as_complex(gps[:, 1:]))[~is_given]))


def without_odometry(scene: str, seed: int) -> float:
    """The aligned RMS error, with no ids."""
    recording = simulate(scene, seed, objects=0, duration=60)
    result = run(Slam(Config(motion="free", ids="ignore")), recording)
    stamps, path = path_of(result)
    assert recording.truth.ego
    true, found = recording.truth.ego.at(stamps)[:, :2], path[:, None].view(float)
    return float(np.sqrt(np.square(transform(fit_rigid(found, true), found) - true).sum(1).mean()))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--first", type=int, default=100)
    parser.add_argument("--draws", type=int, default=10)
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.draws)
    rows = dict(zip(("ratio", "NEES"), np.transpose([*map(receiver, seeds)]), strict=True))
    rows |= {
        scene: np.array([without_odometry(scene, s) for s in seeds]) for scene in ("indoor", "loop")
    }
    for name, values in rows.items():
        print(f"{name}: mean {values.mean():.3f}, from {values.min():.3f} to {values.max():.3f}")
    if options.data:
        print(f"Victoria Park: median {park(options.data / 'logs/victoria_park_raw'):.2f} m")
