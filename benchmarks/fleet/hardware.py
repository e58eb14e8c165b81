"""Random odometers and sensor faults. A robot has each fault about half the time."""

from numpy.random import Generator
from odometry import Odometer
from sensing import Faults


def maybe(rng: Generator, low: float, high: float) -> float:
    """A fault's size: uniform half the time, and otherwise none."""
    return rng.uniform(low, high) * (rng.random() < 0.5)


def odometer(
    rng: Generator, slip: float, drift: float, *, veer: float = 0.005, sideways: float | None = None
) -> Odometer:
    """An odometer whose noise is within a factor of 1.6 of `slip` and `drift`.

    `veer` is the most that it may have. A base that can move sideways gives its noise that way.
    """
    slip, drift = (typical * 1.6 ** rng.uniform(-1, 1) for typical in (slip, drift))
    return Odometer(
        rate=float(rng.choice([20, 25, 30, 40, 50, 100])),
        along=slip,
        across=sideways or slip / 2,
        drift=drift,
        turning=drift * rng.uniform(1, 3),
        distance_gain=1 + maybe(rng, -0.04, 0.04),
        sideways_gain=1 + maybe(rng, -0.1, 0.0) if sideways else 1.0,
        turn_gain=1 + maybe(rng, -0.06, 0.06),
        veer=maybe(rng, -veer, veer),
        yaw_rate_bias=maybe(rng, -0.003, 0.003),
    )


def faults(rng: Generator, *, sweep: float = 0.0, radius: float = 0.03) -> Faults:
    """A sensor's faults. A lidar gives its `sweep` time, which half the drivers deskew.

    A detector may report a landmark's near side, which is up to `radius` short of its centre.
    """
    return Faults(
        delay=maybe(rng, 0.01, 0.1),
        shift=complex(*rng.uniform(-0.04, 0.04, 2)) * (rng.random() < 0.5),
        twist=maybe(rng, -0.02, 0.02),
        range_offset=maybe(rng, -radius, 0.0),
        sweep=sweep * int(rng.choice([-1, 0, 0, 1])),  # a lidar may spin either way
    )
