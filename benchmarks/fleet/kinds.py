"""The kinds of robot. Each draws a site, a route and the hardware, sized to revisit its places."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from fixing import Receiver
from hardware import faults, odometer
from motion import Chassis, Leg
from numpy.random import Generator
from odometry import Odometer
from planar import rotor
from scanning import Lidar
from sensing import Faults, Noise, Sensor
from sites import Site, lanes, laps, lining, rectangle, ring, shaken, strewn, walls_of


@dataclass(frozen=True)
class Robot:
    site: Site
    route: Sequence[Leg]
    chassis: Chassis
    odometer: Odometer
    sensors: Sequence[Sensor]
    lidars: Sequence[Lidar] = ()
    receiver: Receiver | None = None


def two_lidars(rng: Generator) -> Robot:
    """An AMR round a machine cell, with lidars on opposite corners that are not synchronised."""
    size = complex(rng.uniform(8, 12), rng.uniform(5, 7))
    posts = [lining(rng, rectangle(size, grow), 1.5, 4) for grow in (-1.3, 2, 4.5)]
    site = Site(shaken(rng, np.concatenate(posts), 0.1), walls_of(rectangle(size, -1.8)))
    rate = rng.uniform(6, 9)
    front = Sensor(
        rate,
        reach=rng.uniform(7, 12),
        view=270,
        noise=Noise(rng.uniform(0.01, 0.03), bearing=0.003),
        faults=faults(rng, sweep=0.75 / rate),
        mount=0.45 + 0.3j,
        facing=np.pi / 4,
        clutter=rng.uniform(0, 1),
        source="front",
    )
    own = Faults(
        delay=front.faults.delay + rng.uniform(0.005, 0.04),
        shift=complex(*rng.uniform(-0.02, 0.02, 2)),
        twist=rng.uniform(-0.012, 0.012),
        range_offset=front.faults.range_offset,
        sweep=front.faults.sweep,
    )
    rear = replace(
        front, rate=rate * 0.99, faults=own, mount=-front.mount, facing=-0.75 * np.pi, source="rear"
    )
    route, chassis = [Leg(laps(rectangle(size), 3))], Chassis(rng.uniform(1.2, 1.8), 0.8)
    return Robot(site, route, chassis, odometer(rng, 0.015, 0.006), [front, rear])


def mecanum(rng: Generator) -> Robot:
    """A mecanum base that slides between stations, turning as it goes. Its rollers slip."""
    size = complex(rng.uniform(7, 11), rng.uniform(5, 8))
    stations = shaken(rng, rectangle(size)[:-1], 0.5)
    visits = stations[np.cumsum(rng.integers(1, 4, 16)) % 4]
    facings = np.cumsum(rng.choice([-np.pi / 2, 0, np.pi / 2], len(visits) - 1))
    route = [
        Leg(ends, pause=rng.uniform(1, 3), facing=facing)
        for ends, facing in zip(pairwise(visits), facings, strict=True)
    ]
    rate = rng.uniform(8, 15)
    lidar = Sensor(
        rate,
        reach=rng.uniform(6, 9),
        view=rng.uniform(220, 360),
        noise=Noise(rng.uniform(0.015, 0.04), bearing=0.004),
        faults=faults(rng, sweep=0.6 / rate),
        mount=0.25,
        clutter=rng.uniform(0, 1.5),
    )
    site = Site(strewn(rng, size, rng.uniform(2.3, 3.2), grow=4))
    wheels = odometer(rng, 0.03, 0.012, sideways=rng.uniform(0.03, 0.06))
    return Robot(site, route, Chassis(rng.uniform(0.7, 1.2)), wheels, [lidar])


def vineyard(rng: Generator) -> Robot:
    """A tractor among trellis posts in a near-perfect grid. It skips lanes to make its turns."""
    width, bay = rng.uniform(2.4, 3), rng.uniform(4.5, 6)
    posts = (bay * np.arange(7) + 1j * width * (np.arange(8)[:, None] - 0.5)).ravel()
    route = [Leg(lanes(6 * bay, width * np.array([0, 3, 6, 2, 5, 1, 4]), overrun=5))]
    rate = rng.uniform(5, 7)
    lidar = Sensor(
        rate,
        reach=rng.uniform(10, 15),
        view=rng.uniform(200, 270),
        noise=Noise(rng.uniform(0.03, 0.06), bearing=0.005),
        faults=faults(rng, sweep=0.6 / rate, radius=0.06),
        mount=2.0,
        recall=rng.uniform(0.55, 0.8),  # leaves hide the posts
        clutter=rng.uniform(1, 4),
    )
    chassis = Chassis(rng.uniform(1.8, 2.5), acceleration=0.8, turn_rate=0.5, corner=2.5)
    wheels = odometer(rng, 0.04, 0.006, veer=0.003)
    return Robot(Site(shaken(rng, posts, 0.06)), route, chassis, wheels, [lidar])


def forklift(rng: Generator) -> Robot:
    """A forklift that noses into bays and reverses out and away, with a 3 Hz scanner."""
    length = rng.uniform(22, 32)
    stops = np.linspace(0, length, 6)[np.cumsum(rng.integers(1, 6, 14)) % 6]
    route = []
    for here, there in pairwise(stops):
        bay = there + rng.choice([-3.5j, 3.5j])
        route += [
            Leg([here, there], pause=0.5, reverse=rng.random() < 0.6),
            Leg([there, bay], pause=0.3),
            Leg([bay, there], pause=rng.uniform(2, 5), reverse=True),
        ]
    scanner = Sensor(
        rate=3.0,
        reach=rng.uniform(14, 22),
        view=360,
        noise=Noise(rng.uniform(0.01, 0.025), bearing=0.002),
        faults=faults(rng, sweep=1 / 3),
        mount=-0.7,
        clutter=rng.uniform(0, 0.5),
    )
    rows = [lining(rng, np.array([-6, length + 6]) + 1j * y, 3, 8) for y in (-11, -5, 5, 11)]
    chassis = Chassis(rng.uniform(1.5, 2.2), turn_rate=0.6)
    site = Site(shaken(rng, np.concatenate(rows), 0.2))
    return Robot(site, route, chassis, odometer(rng, 0.02, 0.006), [scanner])


def stereo(rng: Generator) -> Robot:
    """A delivery robot round a building. Its depth error grows with r², as its driver states."""
    size = complex(rng.uniform(18, 26), rng.uniform(12, 16))
    furniture = [lining(rng, rectangle(size, grow), 2, 5) for grow in (-1.8, 2, 6)]
    landmarks = shaken(rng, np.concatenate(furniture), 0.2)
    classes = rng.choice(["tree", "pole", "bollard"], len(landmarks)).tolist()
    camera = Sensor(
        rate=rng.uniform(6, 10),
        reach=rng.uniform(11, 15),
        view=rng.uniform(85, 110),
        noise=Noise(0.02, bearing=0.003, per_square_metre=rng.uniform(0.002, 0.005)),
        faults=faults(rng, radius=0.1),
        mount=0.3,
        clutter=rng.uniform(0, 0.6),
        stated=rng.uniform(0.7, 1.5),
    )
    site = Site(landmarks, walls_of(rectangle(size, -2.6)), classes)
    route, chassis = [Leg(laps(rectangle(size), 3))], Chassis(rng.uniform(1.4, 1.9), corner=1.2)
    return Robot(site, route, chassis, odometer(rng, 0.02, 0.004), [camera])


def side_camera(rng: Generator) -> Robot:
    """A floor scrubber on parallel lanes, whose only camera looks to one side or behind."""
    size = complex(rng.uniform(9, 13), 6)
    camera = Sensor(
        rate=rng.uniform(6, 10),
        reach=rng.uniform(6, 8),
        view=rng.uniform(80, 120),
        noise=Noise(0.015, bearing=0.005, per_metre=rng.uniform(0.005, 0.015)),
        faults=faults(rng),
        mount=-0.2,
        facing=rng.choice([-np.pi / 2, np.pi / 2, np.pi]),
        clutter=rng.uniform(0, 0.6),
    )
    site = Site(strewn(rng, size, rng.uniform(2, 2.6), grow=5))
    route = [Leg(lanes(size.real, [0, 2, 4, 6, 4.5, 3, 1.5, 0]))]
    return Robot(site, route, Chassis(rng.uniform(0.8, 1.2)), odometer(rng, 0.015, 0.008), [camera])


def mine(rng: Generator) -> Robot:
    """A loader round a winding tunnel, which sees wall reflectors only as far as the next bend."""
    centre, half_width = ring(rng, rng.uniform(28, 38), 48), rng.uniform(2.2, 3)
    outward = rotor(np.angle(centre))
    sides = [centre + side * half_width * outward for side in (-1, 1)]
    rock = [centre + side * (half_width + 0.3) * outward for side in (-1, 1)]
    site = Site(np.concatenate([lining(rng, side, 4, 11) for side in sides]), walls_of(*rock))
    rate = rng.uniform(6, 9)
    lidar = Sensor(
        rate,
        reach=rng.uniform(22, 35),
        view=rng.uniform(190, 360),
        noise=Noise(rng.uniform(0.02, 0.04), bearing=0.002),
        faults=faults(rng, sweep=0.5 / rate),
        mount=1.5,
        recall=rng.uniform(0.75, 0.95),
        clutter=rng.uniform(0, 1),
    )
    chassis = Chassis(rng.uniform(3.2, 4.5), acceleration=1.0, turn_rate=0.5, corner=3.0)
    wheels = odometer(rng, 0.05, 0.004, veer=0.002)
    return Robot(site, [Leg(laps(centre, 2))], chassis, wheels, [lidar])


def radar(rng: Generator) -> Robot:
    """A car round a car park, with a bumper radar: heavy tails, many misses and dense clutter."""
    size = complex(rng.uniform(40, 55), rng.uniform(22, 30))
    sensor = Sensor(
        rate=rng.uniform(12, 16),
        reach=rng.uniform(30, 45),
        view=rng.uniform(120, 150),
        noise=Noise(rng.uniform(0.08, 0.15), rng.uniform(0.006, 0.012), tail=rng.uniform(3, 5)),
        faults=faults(rng, radius=0.1),
        mount=3.6,
        recall=rng.uniform(0.6, 0.8),
        clutter=rng.uniform(6, 15),
    )
    site = Site(strewn(rng, size, rng.uniform(9, 12), grow=20))
    chassis = Chassis(rng.uniform(5, 8), acceleration=2.0, turn_rate=0.6, corner=6.0)
    wheels = odometer(rng, 0.02, 0.0015, veer=0.001)
    return Robot(site, [Leg(laps(rectangle(size), 3))], chassis, wheels, [sensor])


def shelves(rng: Generator) -> Robot:
    """A stock robot in a shop. Shelves hide all but the aisle that it is in, and their ends."""
    length, pitch = rng.uniform(7, 10), rng.uniform(2.8, 3.4)
    shelf = complex(length, 0.8)
    corners = 1j * (pitch * (np.arange(5) - 0.5) - 0.4)
    room = complex(length, 3 * pitch)
    outlines = [corner + rectangle(shelf, 0.05) for corner in corners] + [rectangle(room, 3.5)]
    site = Site(
        np.concatenate([lining(rng, outline, 1.3, 3.2) for outline in outlines]),
        walls_of(*(corner + rectangle(shelf) for corner in corners)),
    )
    rate = rng.uniform(6, 9)
    lidar = Sensor(
        rate,
        reach=rng.uniform(6, 10),
        view=rng.uniform(200, 270),
        noise=Noise(rng.uniform(0.015, 0.035), bearing=0.004),
        faults=faults(rng, sweep=0.6 / rate),
        mount=0.2,
        clutter=rng.uniform(0, 1),
    )
    aisles = np.append(0, rng.permutation([1, 2, 3]))
    route = [Leg(lanes(length, pitch * np.tile(aisles, 2), overrun=1.6))]
    return Robot(site, route, Chassis(rng.uniform(0.9, 1.3)), odometer(rng, 0.015, 0.008), [lidar])


def legged(rng: Generator) -> Robot:
    """A swaying quadruped on an inspection round. It reads numbered tags, a few of them wrongly."""
    size = complex(rng.uniform(9, 14), rng.uniform(6, 9))
    stops = shaken(rng, rectangle(size)[:-1], 0.3)
    route = [Leg(ends, pause=rng.uniform(0.5, 3)) for ends in pairwise(np.tile(stops, 4))]
    camera = Sensor(
        rate=rng.uniform(8, 12),
        reach=rng.uniform(5, 7),
        view=rng.uniform(80, 120),
        noise=Noise(0.01, bearing=0.006, per_metre=rng.uniform(0.008, 0.02)),
        faults=faults(rng),
        mount=0.4,
        recall=rng.uniform(0.65, 0.9),
        misread=rng.uniform(0.005, 0.03),
    )
    tags = np.concatenate([lining(rng, rectangle(size, grow), 1.2, 2.6) for grow in (-1.5, 2)])
    site = Site(tags, walls_of(rectangle(size, -1.6)))
    chassis = Chassis(rng.uniform(0.9, 1.3), 1.0, turn_rate=1.0, sway=rng.uniform(0.005, 0.02))
    return Robot(site, route, chassis, odometer(rng, 0.04, 0.008, sideways=0.04), [camera])


def correlated(rng: Generator) -> Robot:
    """A mower in a park, whose learnt detector makes much the same error for seconds on end."""
    size = complex(rng.uniform(11, 15), 7.5)
    noise = Noise(
        rng.uniform(0.03, 0.06),
        bearing=0.008,
        per_metre=0.01,
        lasting=rng.uniform(0.6, 0.9),
        memory=rng.uniform(1, 5),
    )
    detector = Sensor(
        rate=rng.uniform(6, 10),
        reach=rng.uniform(8, 11),
        view=rng.uniform(140, 360),
        noise=noise,
        faults=faults(rng, radius=0.1),
        mount=0.2,
        clutter=rng.uniform(0, 1),
    )
    site = Site(strewn(rng, size, rng.uniform(3.3, 4.2), grow=5))
    route = [Leg(lanes(size.real, [0, 2.5, 5, 7.5, 5.5, 3.5, 1.5]))]
    return Robot(site, route, Chassis(rng.uniform(0.9, 1.3)), odometer(rng, 0.03, 0.01), [detector])


KINDS: dict[str, Callable[[Generator], Robot]] = {
    kind.__name__: kind
    for kind in (
        two_lidars,
        mecanum,
        vineyard,
        forklift,
        stereo,
        side_camera,
        mine,
        radar,
        shelves,
        legged,
        correlated,
    )
}
