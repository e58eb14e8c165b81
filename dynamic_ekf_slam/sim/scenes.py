"""The scenes. Each builds a world from its options and a random generator."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..config import did_you_mean
from ..errors import ConfigError
from ..estimator.recording import Recording
from ..maths.geometry import Array
from .building import building, record_laser
from .indoors import hall, warehouse
from .short_lived import record_short_lived, street
from .world import Actor, Options, World, heading_along, record, times_of

_LANE = 3.5
_CAR, _PEDESTRIAN = (4.4, 1.8), (0.5, 0.4)
_MAX_SCANS = 10**6


def paper_noise(odometry_level: int | None, sensor_level: int | None) -> dict[str, Any]:
    """Options for the paper's Σ_w and Σ_v at levels 1 to 3. Its Σ_w is per 0.5 s."""
    options: dict[str, Any] = {}
    if odometry_level:
        position = 2 * 10.0 ** (odometry_level - 7)
        options["odometry_variance"] = position, position / 100
    if sensor_level:
        options["sensor_variance"] = 10.0 ** (sensor_level - 7)
    return options


def _car(name: str, path: Array) -> Actor:
    return Actor(name, "car", path, heading_along(path), _CAR)


def _lane_change(t: Array, at: float) -> Array:
    """From 0 to 1, smoothly, in about six seconds around `at`."""
    return 0.5 + 0.5 * np.tanh((t - at) / 2.5)


def _verges(along: Array, rng: np.random.Generator) -> Array:
    """Sideways offsets of landmarks beside a road."""
    return rng.choice([-1.0, 1.0], len(along)) * rng.uniform(8.0, 25.0, len(along))


def _straight_road(length: float) -> list[Array]:
    return [np.array([-50.0, length + 50.0]) + 1j * _LANE * y for y in (-1.5, -0.5, 0.5, 1.5)]


def _round_road(radius: float) -> list[Array]:
    turn = np.exp(1j * np.linspace(0, 2 * np.pi, 181))
    return [1j * radius + (radius + _LANE * y) * turn for y in (-1.5, -0.5, 0.5, 1.5)]


def _on_circle(radius: float, along: Array, outwards: Array | float = 0.0) -> Array:
    """Points on the circle that starts at the origin, heading along x and turning left."""
    return 1j * radius - 1j * (radius + outwards) * np.exp(1j * along / radius)


def _highway(options: Options, rng: np.random.Generator) -> World:
    """The paper's: three lanes, cars that change lane and speed, and a jaywalker halfway."""
    t, speed = times_of(options), 1000 / 60
    x = speed * t
    path = x + 1j * _LANE * (_lane_change(t, 22) - _lane_change(t, 42))
    yaw = heading_along(path)
    actors = []
    for number in range(options.objects):
        name, (rank, kind) = str(number + 1), divmod(number, 3)
        if kind == 0:
            ahead = 22 + 15 * rank + 11 * np.sin(t / 7.5)
            actors.append(_car(name, x + ahead + 1j * _LANE * (1 - _lane_change(t, 17))))
        elif kind == 1:
            behind = -20 - 15 * rank + 8 * np.cos(t / 6.5)
            lane = _lane_change(t, 28) - _lane_change(t, 50) - 1
            actors.append(_car(name, x + behind + 1j * _LANE * lane))
        else:
            crossing = 30.0 + 7 * rank
            walk = speed * crossing + (0.2 + 1.2j) * (t - crossing) + 7.5j
            near = abs(walk - path) < options.sensor_range
            actors.append(Actor(name, "pedestrian", walk, heading_along(walk), _PEDESTRIAN, near))
    along = np.linspace(-50, x[-1] + 50, options.landmarks)
    return World(t, path, yaw, along + 1j * _verges(along, rng), actors, _straight_road(x[-1]))


def _loop(options: Options, rng: np.random.Generator) -> World:
    """Three laps of a roundabout, among cars that weave and vary their speed."""
    t, radius = times_of(options), 50.0
    actors = []
    for number in range(options.objects):
        side = (-1) ** number
        # Those in one lane stay a car's length apart, however they sway.
        gap = side * (5 + 14 * (number // 2)) + 4 * np.sin(t / (5 + number) + rng.uniform(0, 6))
        lane = side * _LANE + 0.5 * np.sin(t / 4 + number)
        actors.append(_car(f"car_{number + 1}", _on_circle(radius, 8 * t + gap, lane)))
    count = options.landmarks
    outwards = rng.choice([-1.0, 1.0], count) * rng.uniform(8.0, 15.0, count)
    landmarks = _on_circle(radius, rng.uniform(0, 2 * np.pi * radius, count), outwards)
    return World(
        t, _on_circle(radius, 8 * t), 8 * t / radius, landmarks, actors, _round_road(radius)
    )


def _bare_stretch(options: Options, rng: np.random.Generator) -> World:
    """A street whose middle half has no landmarks, only parked cars and two steady ones."""
    t = times_of(options)
    x, still = 8.0 * t, np.zeros(len(t))
    actors = [_car("ahead", 8.1 * t + 10 + 0j), _car("beside", 7.9 * t - 4 + 1j * _LANE)]
    for number, spot in enumerate(np.linspace(0.2, 0.8, max(options.objects - 2, 0)) * x[-1]):
        kerb = still + spot + 6.5j * (-1) ** number
        near = abs(kerb - x) < options.sensor_range
        actors.append(Actor(f"parked_{number + 1}", "car", kerb, still, _CAR, near))
    along = np.linspace(0, 0.5, options.landmarks) * x[-1]
    along += np.where(along > 0.25 * x[-1], 0.5 * x[-1], 0.0)
    landmarks = along + 0.6j * _verges(along, rng)
    return World(t, x + 0j, still, landmarks, actors[: options.objects], _straight_road(x[-1]))


def _crowd(options: Options, rng: np.random.Generator) -> World:
    """A square in which everything stays in view, and every object circles at its own pace."""
    t, actors = times_of(options), []
    for number in range(options.objects):
        centre, radius = complex(*rng.uniform(-20, 20, 2)), rng.uniform(4, 10)
        rate = rng.choice([-1.0, 1.0]) * rng.uniform(0.5, 2.0) / radius
        path = centre + radius * np.exp(1j * (rate * t + rng.uniform(0, 2 * np.pi)))
        actors.append(Actor(f"cart_{number + 1}", "cart", path, heading_along(path), (1.6, 0.9)))
    landmarks = rng.uniform(-25, 25, (options.landmarks, 2)) @ np.array([1, 1j])
    return World(t, _on_circle(6.0, t), t / 6.0, landmarks, actors)


def _road(options: Options, rng: np.random.Generator) -> World:
    """A landmark every 4 m, passed at 20 m/s. The count of landmarks sets the length."""
    along = 4.0 * np.arange(options.landmarks)
    t = times_of(replace(options, duration=options.duration or max(len(along), 5) / 5))
    landmarks = along + 0.6j * _verges(along, rng)
    return World(t, 20.0 * t + 0j, 0 * t, landmarks, road=_straight_road(20.0 * t[-1]))


def _ring(options: Options, rng: np.random.Generator) -> World:
    """The same road bent into a ring, and driven 1.1 times."""
    along = 4.0 * np.arange(options.landmarks)
    t = times_of(replace(options, duration=options.duration or 1.1 * max(len(along), 5) / 5))
    radius = 4.0 * max(len(along), 5) / (2 * np.pi)
    landmarks = _on_circle(radius, along, 0.6 * _verges(along, rng))
    return World(
        t, _on_circle(radius, 20 * t), 20 * t / radius, landmarks, road=_round_road(radius)
    )


_TOWN = Options(0.1, 120.0, 25.0, 80, 3, 0.04, (0.009, 0.002))
_OPEN_ROAD = Options(0.1, 0.0, 40.0, 2000, 0, 0.01, (0.004, 4e-5))
SCENES: dict[str, tuple[Callable[[Options, np.random.Generator], World], Options]] = {
    "highway": (_highway, Options(0.5, 60.0, 100.0, 100, 3, **paper_noise(3, 3))),
    "loop": (_loop, replace(_TOWN, dropout=0.3, occlusion=1.5)),
    "bare_stretch": (_bare_stretch, replace(_TOWN, duration=60.0, landmarks=60, objects=16)),
    "crowd": (_crowd, Options(0.1, 20.0, 60.0, 50, 50, 0.0025, (0.001, 1e-4), features=8)),
    "building": (
        building,
        Options(
            0.1,
            100.0,
            12.0,
            0,
            6,
            1e-4,
            (4e-4, 2e-4),
            1,
            0.01,
            distance_error=0.02,
            turn_error=0.03,
            noise_figures=False,
        ),
    ),
    "carts": (
        _crowd,
        Options(0.1, 20.0, 60.0, 30, 4, 0.0009, (4e-4, 4e-5), features=8, dropout=0.1, kinds=False),
    ),
    "indoor": (
        hall,
        Options(0.1, 200.0, 6.0, 40, 6, 0.0025, (4e-4, 2e-4), features=1, dropout=0.1),
    ),
    "warehouse": (warehouse, Options(0.5, 2000.0, 4.5, 400, 0, 0.0025, (0.005, 8e-4))),
    "visual": (
        street,
        Options(0.05, 30.0, 20.0, 200, 0, 0.01, (0.004, 4e-5), features=50, lifetime=15.0),
    ),
    "road": (_road, _OPEN_ROAD),
    "ring": (_ring, _OPEN_ROAD),
}

_RANGES = {
    "step": (1e-3, 10.0),
    "duration": (0.0, 1e6),
    "sensor_range": (0.0, 1e4),
    "landmarks": (0, 10**6),
    "objects": (0, 10**4),
    "features": (1, 1000),
    "dropout": (0.0, 1.0),
    "occlusion": (0.0, 10.0),
    "wrong_ids": (0.0, 1.0),
    "distance_error": (-0.9, 9.0),
    "turn_error": (-0.9, 9.0),
    "yaw_rate_error": (-2.0, 2.0),
    "blind": (0.0, 1e6),
    "clutter": (0.0, 1000.0),
    "sensor_variance": (0.0, 1e4),
}


def simulate(scene: str, seed: int = 0, **changes: Any) -> Recording:
    """One draw of a scene, with some of its `Options` changed."""
    if scene not in SCENES:
        raise ConfigError(f"unknown scene {scene!r}; {did_you_mean(scene, SCENES)}")
    build, defaults = SCENES[scene]
    options = replace(defaults, **changes)
    for name, (low, high) in _RANGES.items():
        if not low <= getattr(options, name) <= high:
            raise ConfigError(f"option '{name}' must be between {low:g} and {high:g}")
    if (
        options.duration or defaults.duration
    ) and not 2 <= options.duration / options.step <= _MAX_SCANS:
        raise ConfigError(f"the duration must be from 2 to {_MAX_SCANS} steps")
    if seed < 0:
        raise ConfigError("the seed cannot be negative")
    rng = np.random.default_rng(seed)
    sense = (
        record_laser if build is building else record_short_lived if options.lifetime else record
    )
    return sense(build(options, rng), options, rng)
