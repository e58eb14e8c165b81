"""A satellite receiver's fixes along a true path, in the site's frame."""

from dataclasses import dataclass

import numpy as np
from hardware import maybe
from numpy.random import Generator
from planar import Trajectory, as_points, rotor
from scipy.signal import lfilter

from dynamic_ekf_slam import Position


@dataclass(frozen=True)
class Receiver:
    """A `white` share of its variance is fresh in each fix, and the rest lasts for `memory` s.

    It states `stated` times its true `std`. Its stamps are `delay` late, and its antenna is
    `shift` from where the robot believes it. With two antennas it has a `heading`.
    """

    rate: float
    std: float
    white: float
    memory: float
    stated: float
    delay: float
    mount: complex
    shift: complex
    heading: bool


def random_receiver(rng: Generator) -> Receiver:
    is_rtk = rng.random() < 0.4
    return Receiver(
        rate=float(rng.choice([1, 2, 5, 10] if not is_rtk else [5, 10])),
        std=rng.uniform(0.01, 0.05) if is_rtk else np.exp(rng.uniform(np.log(0.2), np.log(2))),
        white=rng.choice([0.02, 0.1, 0.5]),
        memory=rng.uniform(15, 60),
        stated=rng.uniform(0.7, 1.5),
        delay=maybe(rng, 0.02, 0.2),
        mount=complex(rng.uniform(-0.5, 0.5), maybe(rng, -0.3, 0.3)),
        shift=complex(*rng.uniform(-0.05, 0.05, 2)) * (rng.random() < 0.5),
        heading=is_rtk and rng.random() < 0.4,
    )


def fixes(rng: Generator, path: Trajectory, receiver: Receiver) -> list[Position]:
    poses = path.at(np.arange(rng.uniform(0, 0.2), path.t[-1] - 0.5, 1 / receiver.rate))
    count, kept = len(poses.t), np.exp(-1 / (receiver.rate * receiver.memory))
    lasting, white = as_points(rng.normal(size=(2, count, 2)))
    lasting[1:] *= np.sqrt(1 - kept**2)
    errors = np.sqrt(1 - receiver.white) * lfilter([1.0], [1, -kept], lasting)
    errors += np.sqrt(receiver.white) * white
    places = poses.position + rotor(poses.yaw) * (receiver.mount + receiver.shift)
    places += receiver.std * errors
    yaws = poses.yaw + rng.normal(0, 0.01, count) if receiver.heading else [None] * count
    covariance = (receiver.stated * receiver.std) ** 2 * np.eye(2)
    mount = receiver.mount.real, receiver.mount.imag
    return [
        Position(t + receiver.delay, place.real, place.imag, covariance, yaw, mount)
        for t, place, yaw in zip(poses.t.tolist(), places.tolist(), yaws, strict=True)
    ]
