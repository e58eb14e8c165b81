"""The kinds of robot that have lidars or a receiver, alone or beside a detector."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from fixing import random_receiver
from hardware import faults, odometer
from kinds import Robot
from motion import Chassis, Leg
from numpy.random import Generator
from planar import Points, resample, rotor
from scanning import random_lidar
from sensing import Noise, Sensor
from sites import Site, lanes, laps, lining, rectangle, ring, shaken, strewn, walls_of


def _furnished(rng: Generator, size: complex, grow: float, route: Points, side: float) -> Points:
    """Walls round a `rectangle`, and boxes of about this `side` that keep clear of the route."""
    way, outlines = resample(route, 0.2), [rectangle(size, grow)]
    for centre in strewn(rng, size, 2.5 * side, grow):
        extent = side * complex(*rng.uniform(0.5, 1.5, 2))
        if abs(way - centre).min() > abs(extent) / 2 + 0.7:
            turn = rotor(rng.choice([0, rng.uniform(0, 3)]))
            outlines.append(centre + turn * (rectangle(extent) - extent / 2))
    return walls_of(*outlines)


def _indoors(rng: Generator) -> Robot:
    size, grow = complex(rng.uniform(5, 12), rng.uniform(3, 6)), rng.uniform(1.2, 3.5)
    corners = shaken(rng, laps(rectangle(size), 3), 0.1)
    route = [Leg(corners)]
    if rng.random() < 0.5:  # it stops to turn
        route = [Leg(corners[i : i + 2], rng.uniform(0.2, 1.5)) for i in range(len(corners) - 1)]
    tags = lining(rng, rectangle(size, grow - 0.05), 1.5, 4)
    site = Site(tags, _furnished(rng, size, grow, corners, rng.uniform(0.7, 1.2)))
    chassis = Chassis(rng.uniform(0.3, 1.4), rng.uniform(0.5, 1.2), rng.uniform(0.6, 1.5))
    return Robot(site, route, chassis, odometer(rng, 0.02, 0.008), [])


def _outdoors(rng: Generator) -> Robot:
    """The route is turned and shifted, since the receiver's frame is not the robot's."""
    size = complex(rng.uniform(20, 50), rng.uniform(10, 25))
    way = lanes(size.real, np.arange(0, size.imag, rng.uniform(3, 6)))
    if rng.random() < 0.5:
        way = size / 2 + ring(rng, size.imag, 24)
    walls, posts = _furnished(rng, size, 12, way, 2.5), strewn(rng, size, 6, 12)
    shift, turn = complex(*rng.uniform(-300, 300, 2)), rotor(rng.uniform(0, 2 * np.pi))
    site = Site(shift + turn * posts, shift + turn * walls)
    chassis = Chassis(rng.uniform(0.6, 3), rng.uniform(0.5, 1.2), 0.7, 1.5)
    robot = Robot(site, [Leg(shift + turn * way)], chassis, odometer(rng, 0.03, 0.01), [])
    return replace(robot, receiver=random_receiver(rng))


def lidar(rng: Generator) -> Robot:
    return replace(_indoors(rng), lidars=[random_lidar(rng, rng.choice([360, 360, 270, 190]))])


def scanner_pair(rng: Generator) -> Robot:
    """Two safety scanners on opposite corners, which are not synchronised."""
    front, rear = (random_lidar(rng, 270.0) for _ in range(2))
    front = replace(front, mount=0.4 + 0.25j, facing=np.pi / 4, source="front")
    rear = replace(rear, mount=-front.mount, facing=-0.75 * np.pi, source="rear")
    return replace(_indoors(rng), lidars=[front, rear])


def lidar_camera(rng: Generator) -> Robot:
    """The camera reads tags on the walls."""
    noise = Noise(0.01, 0.004, per_metre=rng.uniform(0.005, 0.02))
    camera = Sensor(rng.uniform(3, 8), 6, 80, noise, faults(rng), 0.2, misread=0.0, source="camera")
    return replace(lidar(rng), sensors=[camera])


def gnss(rng: Generator) -> Robot:
    return _outdoors(rng)


def gnss_posts(rng: Generator) -> Robot:
    """Beside a detector of posts without ids."""
    noise = Noise(rng.uniform(0.03, 0.08), 0.004)
    detector = Sensor(rng.uniform(4, 8), 14, 360, noise, faults(rng), clutter=0.5, source="posts")
    return replace(_outdoors(rng), sensors=[detector])


def gnss_lidar(rng: Generator) -> Robot:
    return replace(_outdoors(rng), lidars=[random_lidar(rng, reach=(12.0, 25.0))])


MIXTURES: dict[str, Callable[[Generator], Robot]] = {
    kind.__name__: kind
    for kind in (lidar, scanner_pair, lidar_camera, gnss, gnss_posts, gnss_lidar)
}
