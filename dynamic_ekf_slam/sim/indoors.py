"""Scenes under a roof."""

import numpy as np

from ..maths.geometry import Array
from .world import Actor, Options, World, heading_along, times_of

_HALL = 12 + 8j  # m from its centre to a corner
_PILLAR_GAP = 1.6  # m at least
_PERSONAL_SPACE = 0.8  # m
_PACE = 1.0, 1.4  # m/s


def hall(options: Options, rng: np.random.Generator) -> World:
    """A small robot drives figures of eight among pillars, and people walk about."""
    t = times_of(options)
    phase = 0.065 * t + 0.12 * np.sin(0.25 * t)
    path = 8.5 * np.sin(phase) + 5j * np.sin(2 * phase)
    pillars: list[complex] = []
    for _ in range(200 * options.landmarks):
        spot = _spot(rng)
        clear = abs(np.array(pillars) - spot).min(initial=np.inf) > _PILLAR_GAP
        if clear and abs(path - spot).min() > 0.5 and len(pillars) < options.landmarks:
            pillars.append(spot)
    walks = _walks(options.objects, path, np.array(pillars), options.step, rng)
    people = [
        Actor(f"person_{number}", "person", walk, heading_along(walk), (0.5, 0.4))
        for number, walk in enumerate(walks, 1)
    ]
    corners = [_HALL, -_HALL.conjugate(), -_HALL, _HALL.conjugate(), _HALL]
    return World(
        t, path, heading_along(path), np.array(pillars), people, [1.04 * np.array(corners)]
    )


def _spot(rng: np.random.Generator) -> complex:
    return complex(*rng.uniform(-1, 1, 2) * (_HALL.real, _HALL.imag))


def _walks(
    count: int, robot: Array, pillars: Array, step: float, rng: np.random.Generator
) -> Array:
    """Each heads for one spot after another, and keeps clear of the rest."""
    places, goals = (np.array([_spot(rng) for _ in range(count)], complex) for _ in range(2))
    paces = rng.uniform(*_PACE, count)
    velocities = paces * np.exp(1j * np.angle(goals - places))
    walks = np.empty((count, len(robot)), dtype=complex)
    for k, robot_place in enumerate(robot):
        walks[:, k] = places
        for person in np.flatnonzero(abs(goals - places) < 1.0):
            goals[person] = _spot(rng)
        away = places[:, None] - np.concatenate([pillars, places, [robot_place]])
        shove = away / (abs(away) + 1e-9) * np.maximum(1 - abs(away) / _PERSONAL_SPACE, 0)
        wish = paces * np.exp(1j * np.angle(goals - places)) + 5 * shove.sum(axis=1)
        velocities = velocities + min(step, 1.0) * (wish - velocities)
        places = places + step * velocities
    return walks


def warehouse(options: Options, rng: np.random.Generator) -> World:
    """Random aisles through a square of posts 3 m apart, at 1 m a scan: loops everywhere."""
    t, side = times_of(options), max(round(options.landmarks**0.5), 3)
    across, up = np.divmod(np.arange(side * side), side)
    crossing, heading, corners = 0j, 1 + 0j, [0j]
    while 3 * len(corners) < len(t) + 6:
        ways = [heading * turn for turn in (1, 1, 1, 1j, -1j)]
        ways = [
            w
            for w in ways
            if 0 <= (crossing + w).real < side - 1 and 0 <= (crossing + w).imag < side - 1
        ]
        heading = ways[rng.integers(len(ways))] if len(corners) > 1 else heading
        corners.append(3 * (crossing := crossing + heading))
    path = np.interp(np.arange(len(t) + 1) / 3, np.arange(len(corners)), corners)
    yaw = np.unwrap(np.angle(np.diff(path)))
    return World(t, path[:-1], yaw, 3 * (across + 1j * up) - (1.5 + 1.5j))
