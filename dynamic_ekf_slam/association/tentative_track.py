"""A track that is not confirmed yet, and so is not in the filter's state."""

import math
from dataclasses import dataclass

from .outline import Outline

_ACCELERATION = 1.0  # m/s of change in 1 s: a person who turns, or a car that brakes gently
_MOST_STILLNESS = 12.0  # log-odds either way, so that a change of mind takes a few sightings


@dataclass(slots=True, eq=False)
class TentativeTrack:
    """Two small filters in the world frame, with the same variance along each axis.

    One takes it to stand and the other to move at constant velocity, and `stillness` is the
    log-odds of the first.
    """

    t: float  # of the last sighting
    place: complex
    spread: float
    speed_variance: float
    odds: float = 0.0  # log-odds that it is real
    start: float = 0.0  # those that it began with
    grade: int = 0  # of its first detection's score
    hits: int = 1
    stillness: float = 0.0
    velocity: complex = 0j
    born: float = 0.0
    origin: complex = 0j
    position: complex = 0j
    position_variance: float = 0.0
    coupling: float = 0.0
    outline: Outline | None = None  # of its last box

    def __post_init__(self) -> None:
        self.born, self.position_variance = self.t, self.spread
        self.origin = self.position = self.place

    def add_noise(self, variance: float) -> None:
        """The ego has drifted since, which is the same as if this had."""
        self.spread += variance
        self.position_variance += variance

    def carry(self, shift: complex, turn: complex) -> None:
        """The world's frame has moved."""
        self.place, self.origin = shift + turn * self.place, shift + turn * self.origin
        self.position, self.velocity = shift + turn * self.position, turn * self.velocity

    def expected(self, t: float) -> tuple[complex, float]:
        """Where it is at `t` if it moves, and the variance of that."""
        dt = t - self.t
        growth = dt * (2 * self.coupling + dt * (self.speed_variance + dt * _ACCELERATION**2 / 3))
        return self.position + dt * self.velocity, self.position_variance + growth

    def sight(self, t: float, seen: complex, noise: float) -> None:
        dt, (position, variance) = t - self.t, self.expected(t)
        standing, moving = self.spread + noise, variance + noise
        evidence = abs(seen - position) ** 2 / (2 * moving) - abs(seen - self.place) ** 2 / (
            2 * standing
        )
        evidence += math.log(moving / standing)
        self.stillness = min(max(self.stillness + evidence, -_MOST_STILLNESS), _MOST_STILLNESS)
        self.place += self.spread / standing * (seen - self.place)
        self.spread *= noise / standing

        coupling = self.coupling + dt * (self.speed_variance + dt * _ACCELERATION**2 / 2)
        self.position = position + variance / moving * (seen - position)
        self.velocity += coupling / moving * (seen - position)
        self.speed_variance += dt * _ACCELERATION**2 - coupling**2 / moving
        self.position_variance, self.coupling = variance * noise / moving, coupling * noise / moving
        self.t, self.hits = t, self.hits + 1
