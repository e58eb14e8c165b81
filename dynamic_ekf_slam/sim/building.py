"""An office floor as a 2D lidar sees it, with people who walk along its corridors."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..data import LaserScan
from ..estimator.recording import Recording, in_time_order
from ..maths.geometry import Array
from .world import Actor, Options, World, heading_along, odometry_of, times_of, truth_of

_ANGLES = np.linspace(-np.pi, np.pi, 450, endpoint=False)
_MOUNT = 0.15  # m ahead of the robot's centre
_SPEED, _PACE = 0.9, (0.8, 1.4)  # m/s
_LEG, _STEP, _CADENCE = 0.06, 0.2, 5.5  # m of radius, m of swing, and rad/s
_IN_SIGHT = 2  # beams on a person

# The corridor runs round a core. Rooms lie along the outside, and the robot visits two of them.
_CORRIDOR = np.array([0, 18, 18 + 9j, 9j])
_ROUTE = np.array([0, 5, 5 - 3j, 7 - 3j, 7, 18, 18 + 9j, 13 + 9j, 13 + 12j, 11 + 12j, 11 + 9j, 9j])
_ROOMS = (-1.5, 3.0, 9.0, 15.0, 19.5)  # x of their side walls
_DOORS = ((0.2, 1.4), (4.2, 7.8), (10.2, 13.8), (16.0, 17.2))


def building(options: Options, rng: np.random.Generator) -> World:
    """Its `road` holds the walls and the furniture, each as a line of complex corners."""
    t = times_of(options)
    walls = [_rectangle(9 + 4.5j, 21 + 19j), _rectangle(9 + 4.5j, 15 + 6j)]
    for front, back in ((-1.5, -5.0), (10.5, 14.0)):
        ends = [_ROOMS[0], *np.ravel(_DOORS), _ROOMS[-1]]
        walls += list(np.reshape(ends, (-1, 2)) + 1j * front)
        walls += [x + 1j * np.array([front, back]) for x in _ROOMS[1:-1]]
        for x in np.linspace(-0.5, 18.5, 8) + rng.uniform(-0.4, 0.4, 8):
            walls.append(
                _rectangle(complex(x, back - 0.4 * np.sign(back)), rng.uniform(0.5, 1.4) + 0.6j)
            )
    for y in rng.uniform(1, 8, 3):
        walls += [
            _rectangle(complex(-1.35, y), 0.3 + 0.5j),
            _rectangle(complex(19.35, 9 - y), 0.3 + 0.7j),
        ]
    people = []
    for number in range(options.objects):
        way = (-1) ** number
        lane = _CORRIDOR + 0.75 * way * np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j])
        walk = _along(lane, rng.uniform(0, 50) + way * rng.uniform(*_PACE) * t)
        people.append(
            Actor(f"person_{number + 1}", "person", walk, heading_along(walk), (0.5, 0.4))
        )
    ways = 1 + _SPEED * (t - 1 + np.exp(-t))  # it starts from rest
    path = _along(_ROUTE, ways)
    yaw = np.unwrap(np.angle(_along(_ROUTE, ways + 0.02) - _along(_ROUTE, ways - 0.02)))
    start = path[0]
    for each in people:
        each.path = each.path - start
    return World(t, path - start, yaw, np.empty(0, complex), people, [w - start for w in walls])


def _rectangle(centre: complex, size: complex) -> Array:
    corners = np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j, 1 + 1j])
    return centre + 0.5 * (corners.real * size.real + 1j * corners.imag * size.imag)


def _along(corners: Array, ways: Array) -> Array:
    """The places so far along a closed line with rounded corners."""
    closed = np.append(corners, corners[0])
    lengths = np.append(0, abs(np.diff(closed)).cumsum())
    marks = np.linspace(0, lengths[-1], 4000, endpoint=False)
    rounded, width = np.interp(marks, lengths, closed), round(1 / marks[1])
    for _ in range(2):
        rounded = uniform_filter1d(rounded, width, mode="wrap")
    return np.interp(ways, marks, rounded, period=lengths[-1])


def record_laser(world: World, options: Options, rng: np.random.Generator) -> Recording:
    """The lidar turns once for each step, and the robot moves on meanwhile."""
    starts = np.concatenate([wall[:-1] for wall in world.road])
    spans = np.concatenate([np.diff(wall) for wall in world.road])
    increment, scans = options.step / len(_ANGLES), []
    lit = np.zeros((len(world.times), len(world.actors)))
    for k, t in enumerate(world.times[:-1].tolist()):
        shares = np.arange(len(_ANGLES)) / len(_ANGLES)
        places, yaws = (
            each[k] + shares * (each[k + 1] - each[k]) for each in (world.path, world.yaw)
        )
        origins, rays = places + _MOUNT * np.exp(1j * yaws), np.exp(1j * (yaws + _ANGLES))
        ranges = wall_ranges(origins, rays, starts, spans)
        for number, person in enumerate(world.actors):
            stride = (0.1j + _STEP * np.sin(_CADENCE * t + number)) * np.exp(1j * person.yaw[k])
            legs = (person.path[k] + np.array([[stride], [-stride]]) - origins) / rays
            depths = legs.real - np.sqrt(np.maximum(_LEG**2 - legs.imag**2, 0))
            hits = np.where((abs(legs.imag) < _LEG) & (depths > 0.2), depths, np.inf).min(axis=0)
            lit[k, number], ranges = np.count_nonzero(hits < ranges), np.minimum(ranges, hits)
        ranges += options.sensor_variance**0.5 * rng.normal(size=len(ranges))
        ranges[(ranges > options.sensor_range) | (rng.random(len(ranges)) < options.dropout)] = (
            np.inf
        )
        mount, most = (_MOUNT, 0.0, 0.0), options.sensor_range
        scans.append(LaserScan(t, ranges, _ANGLES, increment, mount, 0.1, most))
    for number, person in enumerate(world.actors):
        person.present = lit[:, number] >= _IN_SIGHT
    return Recording(
        in_time_order(odometry_of(world, options, rng), scans), truth_of(world, options)
    )


def wall_ranges(origins: Array, rays: Array, starts: Array, spans: Array) -> Array:
    """How far each ray goes, among straight walls. All are complex."""
    near, along = (starts[:, None] - origins) / rays, spans[:, None] / rays
    shares = -near.imag / (along.imag + 1e-300)
    depths = near.real + np.clip(shares, 0, 1) * along.real
    return np.asarray(
        np.where((shares >= 0) & (shares <= 1) & (depths > 0), depths, np.inf).min(axis=0)
    )
