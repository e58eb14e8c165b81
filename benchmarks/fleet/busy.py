"""The kinds of lidar robot that drive among traffic: their sites, and what moves there."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from hardware import odometer
from kinds import Robot
from motion import Chassis, Leg, drive
from numpy.random import Generator
from planar import Points, Trajectory, rotor
from scanning import random_lidar
from sites import Site, laps, rectangle, walls_of

SECONDS = 24.0
_LEG = 0.06 * rotor(np.linspace(0, 2 * np.pi, 7))
_TORSO = np.cos(_AROUND := np.linspace(0, 2 * np.pi, 11)) * 0.14 + 0.23j * np.sin(_AROUND)


@dataclass(frozen=True)
class Thing:
    """A box of this length and width, or with no `size` a person, who may be seen by the `legs`."""

    path: Trajectory
    size: complex = 0j
    legs: bool = False

    def pose(self, t: float) -> tuple[complex, complex, float]:
        """Its place, its heading as a unit vector, and its speed."""
        poses = self.path.at(np.array([t, t + 0.1]))
        speed = abs(poses.position[1] - poses.position[0]) / 0.1
        return complex(poses.position[0]), complex(rotor(poses.yaw[0])), float(speed)

    def walls(self, t: float) -> Points:
        place, ahead, speed = self.pose(t)
        stride = 0.1j + 0.22 * min(speed, 1) * np.sin(6 * t + self.path.yaw[0])
        outlines = [_LEG + stride, _LEG - stride] if self.legs else [_TORSO]
        outlines = [rectangle(self.size) - self.size / 2] if self.size else outlines
        return place + ahead * walls_of(*outlines)


class Scene(NamedTuple):
    robot: Robot
    things: list[Thing]


def _thing(legs: list[Leg], speed: float, size: complex = 0j, has_legs: bool = False) -> Thing:
    chassis = Chassis(speed, max(speed / 2, 1.2), 3.0, 0.4 + size.real / 2)
    return Thing(drive(legs, chassis, 20.0, SECONDS + 1), size, has_legs)


def _walker(rng: Generator, a: complex, b: complex, has_legs: bool = True) -> Thing:
    """To and fro from somewhere between, with a pause at each end."""
    a, b = (a, b) if rng.random() < 0.5 else (b, a)
    stops = [a + rng.uniform(0, 0.6) * (b - a), b, a, b, a, b, a]
    legs = [Leg(stops[i : i + 2], rng.uniform(0, 3) * bool(i)) for i in range(6)]
    return _thing(legs, rng.uniform(0.6, 1.5), has_legs=has_legs)


def _box(rng: Generator, centre: complex, size: complex, askew: float = 0.0) -> Points:
    return centre + rotor(rng.uniform(-askew, askew)) * (rectangle(size) - size / 2)


def _some(rng: Generator, things: list[Thing], most: int) -> list[Thing]:
    return [things[i] for i in rng.permutation(len(things))[: rng.integers(1, most + 1)]]


def _robot(
    rng: Generator, walls: list[Points], route: list[Leg], speed: float, reach: float
) -> Robot:
    lidar = random_lidar(rng, rng.choice([360, 360, 270]), (reach, 2 * reach))
    site, chassis = (
        Site(np.empty(0, complex), walls_of(*walls)),
        Chassis(speed, max(speed / 3, 0.6), 1.0),
    )
    return Robot(site, route, chassis, odometer(rng, 0.02, 0.006), [], lidars=[lidar])


def _car(rng: Generator) -> complex:
    return complex(rng.uniform(3.8, 5.5), rng.uniform(1.7, 2.1))


def office(rng: Generator) -> Scene:
    """Desks and chair legs inside the lap, and people outside it."""
    size = complex(rng.uniform(7, 11), rng.uniform(4.5, 6))
    walls, inside = [rectangle(size, 2.2)], rectangle(size, -1.6)
    for x in np.arange(inside[0].real, inside[2].real, 1.8):
        walls.append(_box(rng, complex(x, size.imag / 2), rng.uniform(0.6, 1.2) + 0.7j, 0.3))
        walls += [_box(rng, x + 0.2 * z + 1.1j, 0.04 + 0.04j) for z in (1, 1j, -1, -1j)]
    ways = rectangle(size, rng.uniform(0.9, 1.5))
    people = [_walker(rng, a, b) for a, b in itertools.pairwise(ways)]
    robot = _robot(rng, walls, [Leg(laps(rectangle(size), 2))], rng.uniform(0.5, 1.1), 6)
    return Scene(robot, _some(rng, people, 4))


def corridor(rng: Generator) -> Scene:
    """It follows a trolley past doors, and people come the other way."""
    half, speed = rng.uniform(1.1, 1.6), rng.uniform(0.6, 1.3)
    sides = [
        [
            x + dx + side * 1j * (half + dy)
            for x in np.arange(0, 40, 5) + rng.uniform(0, 3)
            for dx, dy in ((0, 0), (0, 0.15), (1, 0.15), (1, 0))
        ]
        for side in (1, -1)
    ]
    wall = np.array(
        [
            -3 + 1j * half,
            *sides[0],
            45 + 1j * half,
            45 - 1j * half,
            *sides[1][::-1],
            -3 - 1j * half,
            -3 + 1j * half,
        ]
    )
    size = complex(rng.uniform(0.7, 1.6), rng.uniform(0.5, 0.8))
    trolley = _thing([Leg([rng.uniform(2.5, 4), 42])], speed * rng.uniform(1, 1.15), size)
    person = _walker(rng, 4 + 1j * (half - 0.4), 24 + 1j * (half - 0.4))
    return Scene(_robot(rng, [wall], [Leg([0, 36])], speed, 6), _some(rng, [trolley, person], 2))


def warehouse(rng: Generator) -> Scene:
    """Forklifts come down the aisle, and turn into it."""
    rows = [complex(x, y) for x in np.arange(-3, 34, 2.2) for y in (-2.3, 4) if not 12 < x < 17]
    walls = [
        rectangle(42 + 22j) - 6 - 10j,
        *(_box(rng, z, 1.2 + 1j, 0.05) for z in rows if rng.random() < 0.8),
    ]
    size = complex(rng.uniform(2, 3), rng.uniform(1, 1.3))
    things = [
        _thing([Leg([rng.uniform(24, 32) + 2j, -4 + 2j])], rng.uniform(0.8, 2.5), size),
        _thing([Leg([14.5 + 10j, 14.5 + 2j, 34 + 2j], rng.uniform(4, 9))], rng.uniform(1, 2), size),
    ]
    things = [things[rng.integers(2)], _walker(rng, 1 - 1.1j, 20 - 1.1j)]
    return Scene(
        _robot(rng, walls, [Leg([0, 28])], rng.uniform(0.7, 1.3), 8), _some(rng, things, 2)
    )


def concourse(rng: Generator) -> Scene:
    """A crowd among pillars, seen at the height of the chest."""
    pillars = [_box(rng, complex(x, y), 0.5 + 0.5j) for x in range(-2, 24, 6) for y in (-5.5, 5.5)]
    lanes = rng.permutation([-4.4, -3.3, -2.2, -1.1, 1.1, 2.2, 3.3, 4.4])[: rng.integers(4, 9)]
    people = [_walker(rng, -4 + 1j * y, 22 + 1j * y, False) for y in lanes]
    walls = [rectangle(32 + 16j) - 6 - 8j, *pillars]
    return Scene(_robot(rng, walls, [Leg([0, 20])], rng.uniform(0.5, 1.0), 8), people)


def _huts(rng: Generator, length: float, side: float) -> list[Points]:
    places = np.arange(-8, length + 12, 5.0)
    sizes = rng.uniform(1.5, 4, (len(places), 2)) @ [1, 1j]
    return [
        _box(rng, x + 1j * (-1) ** i * rng.uniform(side, side + 3), size, 0.3)
        for i, (x, size) in enumerate(zip(places, sizes, strict=True))
    ]


def depot(rng: Generator) -> Scene:
    """It stops beside a lorry, which then pulls away."""
    lorry, speed = complex(rng.uniform(7, 14), 2.5), rng.uniform(0.4, 2)
    leaving = _thing([Leg([9 + 3.2j, 70 + 3.2j], rng.uniform(7, 11))], speed, lorry)
    route = [Leg([0, 6]), Leg([6, 24], rng.uniform(5, 9))]
    return Scene(_robot(rng, _huts(rng, 24, 7.5), route, rng.uniform(1, 2), 12), [leaving])


def convoy(rng: Generator) -> Scene:
    """Vans ahead and behind keep its speed."""
    speed = rng.uniform(1, 3)
    starts = [rng.uniform(6, 9), -rng.uniform(6, 9), rng.uniform(-2, 6) + 3.2j]
    robot = _robot(rng, _huts(rng, 75, 7), [Leg([0, 80])], speed, 12)
    vans = [
        Thing(drive([Leg([z, z + 80])], robot.chassis, 20.0, SECONDS + 1), _car(rng))
        for z in starts
    ]
    return Scene(robot, _some(rng, vans, 3))


def car_park(rng: Generator) -> Scene:
    """Between rows of parked cars, of which one leaves."""
    bays = [
        complex(x, y) for x in np.arange(-4, 34, 2.8) for y in (-4.2, 6.6) if rng.random() < 0.7
    ]
    gap = min((z for z in bays if z.imag > 0), key=lambda z: abs(z.real - 15))
    walls = [_box(rng, z, 1j * np.conj(_car(rng)), 0.04) for z in bays if z != gap]
    leaving = Leg([gap, gap.real + 2.4j, 45 + 2.4j], rng.uniform(5, 9))
    things = [_thing([leaving], rng.uniform(1, 3), _car(rng)), _walker(rng, -1j, 25 - 1j)]
    return Scene(_robot(rng, walls, [Leg([0, 30])], rng.uniform(0.8, 1.4), 10), things)


def street(rng: Generator) -> Scene:
    """At speed, with oncoming cars and a cyclist."""
    speed = rng.uniform(3, 6)
    starts = rng.uniform(50, 90) + 70 * np.arange(3)
    pace, cycle = rng.uniform(7, 14), 1.8 + 0.5j
    things = [_thing([Leg([x + 3.3j, -60 + 3.3j])], pace, _car(rng)) for x in starts]
    things.append(_thing([Leg([10 - 2j, 200 - 2j])], speed * rng.uniform(0.8, 1.1), cycle))
    return Scene(_robot(rng, _huts(rng, 140, 7.5), [Leg([0, 140])], speed, 15), things)


BUSY: dict[str, Callable[[Generator], Scene]] = {
    kind.__name__: kind
    for kind in (office, corridor, warehouse, concourse, depot, convoy, car_park, street)
}
