"""Random robots that have only odometry and a receiver, for several kinds of receiver.

./run python3 benchmarks/receivers.py [--first SEED] [--draws N]
"""

from dynamic_ekf_slam.maths.threads import default_to_one_thread

default_to_one_thread()

import argparse
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from dynamic_ekf_slam import Odometry, Position, Slam
from dynamic_ekf_slam.evaluation.report import markdown
from dynamic_ekf_slam.maths.geometry import Array

_STEP, _DURATION, _SETTLED = 0.1, 90.0, 20.0  # s
_TIMES = np.arange(0, _DURATION, _STEP)


@dataclass(frozen=True)
class Receiver:
    every: int = 10  # steps
    white: float = 0.01  # the share of its variance that does not last
    stated: float = 1.0  # its stated standard deviation over its true one
    reflected: tuple[float, float] = (0.0, 1.0)  # for so many seconds, in so many


RECEIVERS = {
    "1 Hz, errors that last": Receiver(),
    "1 Hz, white errors": Receiver(white=1.0),
    "5 Hz, reflections for 3 s in every 17": Receiver(2, reflected=(3, 17)),
    "5 Hz, one reflection of 25 s": Receiver(2, reflected=(25, 55)),
    "1 Hz, stating a third of its error": Receiver(stated=1 / 3),
}


def jitter(rng: Generator, count: int) -> Array:
    return np.asarray(rng.normal(size=(count, 2)) @ [1, 1j])


def drive(rng: Generator) -> tuple[Array, list[Odometry]]:
    """The true places on a winding road, and odometry that is some per cent off."""
    steps = rng.uniform(0.5, 4) * _STEP * np.clip(_TIMES - 2, 0, 1)
    bends = rng.uniform(0, 0.12) * np.sin(_TIMES / rng.uniform(4, 15) + rng.uniform(0, 6))
    true = np.cumsum(steps * np.exp(1j * (rng.uniform(0, 6) + np.cumsum(steps * bends))))
    noise = jitter(rng, len(steps)) * np.sqrt(steps)
    drift = np.exp(rng.uniform(np.log(0.001), np.log(0.02)))
    yaws = np.cumsum(steps * bends * rng.normal(1, 0.03) + drift * noise.imag)
    places = np.cumsum((steps * rng.normal(1, 0.02) + 0.015 * noise.real) * np.exp(1j * yaws))
    rows = np.column_stack([_TIMES, places.real, places.imag, yaws])
    return true, [Odometry(*row) for row in rows.tolist()]


def trial(receiver: Receiver, seed: int) -> tuple[float, float, float]:
    """The error over the receiver's, the position's NEES, and the share of misleading poses."""
    rng = np.random.default_rng(seed)
    true, odometry = drive(rng)
    std, kept = np.exp(rng.uniform(np.log(0.1), np.log(2))), np.exp(-_STEP / rng.uniform(15, 60))
    lasting = lfilter([np.sqrt(1 - kept**2)], [1, -kept], jitter(rng, 4 * len(true)))[-len(true) :]
    errors = np.sqrt(1 - receiver.white) * lasting
    errors += np.sqrt(receiver.white) * jitter(rng, len(true))
    seconds, period = receiver.reflected
    errors += 12 * np.exp(1j * rng.uniform(0, 6)) * (_TIMES % period > period - seconds)
    slam, estimates, stated = Slam(), [], (std * receiver.stated) ** 2 * np.eye(2)
    for index, (sample, fix) in enumerate(zip(odometry, true + std * errors, strict=True)):
        estimates += slam.add_odometry(sample)
        if index % receiver.every == 0:
            estimates += slam.add_position(Position(sample.t, fix.real, fix.imag, stated))
    late = [each for each in estimates if each.t > _SETTLED]
    gaps = np.array([abs(complex(*e.pose[:2]) - np.interp(e.t, _TIMES, true)) for e in late])
    stds = np.sqrt([each.covariance[:2, :2].trace() for each in late])
    misleading = (gaps > np.maximum(4 * stds, 0.2)) & [each.tracking == "good" for each in late]
    return np.sqrt(np.mean(gaps**2) / 2) / std, np.mean((gaps / stds) ** 2), misleading.mean()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=1000)
    parser.add_argument("--draws", type=int, default=100)
    options = parser.parse_args()
    table = [["receiver", "median error", "worst error", "median NEES", "good, but far off"]]
    for name, each in RECEIVERS.items():
        seeds = range(options.first, options.first + options.draws)
        ratios, nees, shares = np.transpose([trial(each, seed) for seed in seeds])
        figures = np.median(ratios), ratios.max(), np.median(nees)
        table.append([name, *(f"{figure:.1f}" for figure in figures), f"{shares.mean():.1%}"])
    print(markdown(table))
