"""Detections of a site from a true path. All of a sensor's scans are drawn at once."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from planar import (
    Indices,
    Points,
    Reals,
    Trajectory,
    as_points,
    as_xy,
    hidden,
    noise_factors,
    rotor,
)
from scipy.signal import lfilter
from sites import Site

from dynamic_ekf_slam import Scan

NEAREST = 0.4


@dataclass(frozen=True)
class Noise:
    """Errors along and across the beam.

    The range error is `floor` + `per_metre` r + `per_square_metre` r². With `tail` degrees of
    freedom the errors are Student's t. A `lasting` share of each landmark's variance is a
    Gauss-Markov process with the time constant `memory` (s).
    """

    floor: float
    bearing: float
    per_metre: float = 0.0
    per_square_metre: float = 0.0
    tail: float | None = None
    lasting: float = 0.0
    memory: float = 1.0

    def std(self, r: Reals) -> Reals:
        along = self.floor + self.per_metre * r + self.per_square_metre * r**2
        return np.column_stack([along, np.hypot(self.floor / 2, self.bearing * r)])


@dataclass(frozen=True)
class Faults:
    """What a sensor's driver gets wrong.

    The stamp is `delay` late. The true mount is off by `shift` and `twist`. Ranges are
    `range_offset` too long. A sweep of the view takes `sweep` seconds, and is not deskewed.
    """

    delay: float = 0.0
    shift: complex = 0j
    twist: float = 0.0
    range_offset: float = 0.0
    sweep: float = 0.0


@dataclass(frozen=True)
class Sensor:
    """A detector as the robot believes it mounted, with a field of `view` in degrees.

    `clutter` is the mean number of false detections in a scan. A reader of ids has `misread`, the
    share that it takes for another landmark's. A driver that states covariances has `stated`, its
    standard deviations over the true ones.
    """

    rate: float
    reach: float
    view: float
    noise: Noise
    faults: Faults
    mount: complex = 0j
    facing: float = 0.0
    recall: float = 0.9
    clutter: float = 0.0
    misread: float | None = None
    stated: float | None = None
    source: str = ""


@dataclass(frozen=True)
class Sightings:
    """A scan as the oracle gets it: true ids, no clutter and no faults, but the same noise.

    `positions` are in the body frame, and `factors` (n, 2, 2) are roots of their covariances.
    """

    landmarks: Indices
    positions: Points
    factors: Reals


@dataclass(frozen=True)
class Frame:
    """One scan, taken at the true time `t`, which is the middle of its sweep."""

    t: float
    scan: Scan
    sightings: Sightings


def sense(rng: Generator, path: Trajectory, site: Site, sensor: Sensor) -> list[Frame]:
    # The margins keep every sweep and every late stamp within the odometry.
    times = np.arange(0.2 + rng.random() / sensor.rate, path.t[-1] - 0.4, 1 / sensor.rate)
    scans, landmarks, true = _detect(rng, path.at(times), site, sensor)
    std = sensor.noise.std(np.abs(true))
    if tail := sensor.noise.tail:
        # Student's t is a normal with a random scale. The oracle is told that scale.
        std *= np.sqrt(tail / rng.chisquare(tail, (len(std), 1)))
    unit = _unit_errors(rng, sensor, len(times), len(site.landmarks))[scans, landmarks]
    errors = as_points(std * unit)

    faults, view = sensor.faults, np.radians(sensor.view)
    swept = path.at(times[scans] + faults.sweep * np.angle(true) / view)
    eyes, axes = _optics(swept, sensor)
    skewed = (site.landmarks[landmarks] - eyes) / axes
    measured = skewed + (errors + faults.range_offset) * skewed / np.abs(skewed)

    ego = path.at(times[scans])
    eyes, axes = _optics(ego, sensor)
    beams = true / np.abs(true) * axes * rotor(-ego.yaw)
    ideal = (site.landmarks[landmarks] - ego.position) * rotor(-ego.yaw) + errors * beams
    factors = noise_factors(beams, std)

    frames = []
    bounds = np.searchsorted(scans, np.arange(len(times) + 1))
    for t, rows in zip(times.tolist(), map(slice, bounds[:-1], bounds[1:]), strict=True):
        scan = _publish(rng, t, measured[rows], landmarks[rows], site, sensor)
        frames.append(Frame(t, scan, Sightings(landmarks[rows], ideal[rows], factors[rows])))
    return frames


def _optics(ego: Trajectory, sensor: Sensor) -> tuple[Points, Points]:
    """Where the sensor really is on the site, and the unit vector that it looks along."""
    eyes = ego.position + (sensor.mount + sensor.faults.shift) * rotor(ego.yaw)
    return eyes, rotor(ego.yaw + sensor.facing + sensor.faults.twist)


def _detect(
    rng: Generator, ego: Trajectory, site: Site, sensor: Sensor
) -> tuple[Indices, Indices, Points]:
    """Each detection's scan, its landmark, and its true place in the sensor's frame."""
    eyes, axes = _optics(ego, sensor)
    local = (site.landmarks - eyes[:, None]) / axes[:, None]
    depth = np.abs(local) / sensor.reach
    in_view = (depth < 1) & (np.abs(local) > NEAREST)
    in_view &= np.abs(np.angle(local, deg=True)) <= sensor.view / 2
    # Detectors fade towards their reach, to half their recall.
    scans, landmarks = np.nonzero(
        in_view & (rng.random(local.shape) < sensor.recall * (1 - depth**4 / 2))
    )
    clear = ~hidden(eyes[scans], site.landmarks[landmarks], site.walls)
    scans, landmarks = scans[clear], landmarks[clear]
    return scans, landmarks, local[scans, landmarks]


def _unit_errors(rng: Generator, sensor: Sensor, scans: int, landmarks: int) -> Reals:
    """Errors (scans, landmarks, 2) of unit variance, of which a share lasts."""
    white = rng.normal(size=(scans, landmarks, 2))
    if not (share := sensor.noise.lasting):
        return white
    kept = np.exp(-1 / (sensor.rate * sensor.noise.memory))
    kicks = rng.normal(size=white.shape)
    kicks[1:] *= np.sqrt(1 - kept**2)
    return np.sqrt(1 - share) * white + np.sqrt(share) * lfilter([1], [1, -kept], kicks, axis=0)


def _publish(
    rng: Generator, t: float, measured: Points, landmarks: Indices, site: Site, sensor: Sensor
) -> Scan:
    """The driver's message: with clutter, in the body frame by the believed mount."""
    if count := rng.poisson(sensor.clutter):
        bearings = np.radians(sensor.view) * (rng.random(count) - 0.5)
        measured = np.append(measured, rng.uniform(NEAREST, sensor.reach, count) * rotor(bearings))
        # A false detection borrows a random landmark's class or id.
        landmarks = np.append(landmarks, rng.integers(len(site.landmarks), size=count))
    # The order of the rows must not give the landmarks away.
    order = rng.permutation(len(measured))
    beams, landmarks = measured[order] * rotor(sensor.facing), landmarks[order]
    scan = Scan(
        t + sensor.faults.delay,
        object_ids=[""] * len(beams),
        feature_ids=[""] * len(beams),
        positions=as_xy(sensor.mount + beams),
        source=sensor.source,
        sensor_position=(sensor.mount.real, sensor.mount.imag),
    )
    if sensor.misread is not None:
        others = rng.integers(len(site.landmarks), size=len(beams))
        read = np.where(rng.random(len(beams)) < sensor.misread, others, landmarks)
        scan.feature_ids = [str(number) for number in read]
    if site.classes is not None:
        scan.class_ids = [site.classes[index] for index in landmarks]
    if sensor.stated is not None:
        ranges = np.abs(beams)
        factors = noise_factors(beams / ranges, sensor.stated * sensor.noise.std(ranges))
        scan.covariances = factors @ factors.transpose(0, 2, 1)
    return scan
