"""An office floor as a 2D lidar sees it, with people, a cart and a forklift in its corridors."""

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
_IN_SIGHT = 2  # beams on an object

# The corridor runs round a core. Rooms lie along the outside, and the robot visits two of them.
_CORRIDOR = np.array([0, 18, 18 + 9j, 9j])
_ROUTE = np.array([0, 5, 5 - 3j, 7 - 3j, 7, 18, 18 + 9j, 13 + 9j, 13 + 12j, 11 + 12j, 11 + 9j, 9j])
_ROOMS = (-1.5, 3.0, 9.0, 15.0, 19.5)  # x of their side walls
_DOORS = ((0.2, 1.4), (4.2, 7.8), (10.2, 13.8), (16.0, 17.2))

# By their number among the objects: class, length and width, and metres of lead on the robot.
_VEHICLES = {4: ("cart", (0.9, 0.6), -6.5), 5: ("forklift", (1.8, 1.0), 4.5)}


def building(options: Options, rng: np.random.Generator) -> World:
    """Its `road` holds the walls and the furniture, each as a line of complex corners.

    The fifth of its objects is a cart, the sixth a forklift, and all others are people.
    """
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
    ways = 1 + _SPEED * (t - 1 + np.exp(-t))  # the robot starts from rest
    actors = [
        _vehicle(*_VEHICLES[number], ways) if number in _VEHICLES else _person(number, t, rng)
        for number in range(options.objects)
    ]
    path = _along(_ROUTE, ways)
    start, yaw = path[0], _heading(_ROUTE, ways)
    for each in actors:
        each.path = each.path - start
    return World(t, path - start, yaw, np.empty(0, complex), actors, [w - start for w in walls])


def _person(number: int, t: Array, rng: np.random.Generator) -> Actor:
    way = (-1) ** number
    lane = _CORRIDOR + 0.75 * way * np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j])
    walk = _along(lane, rng.uniform(0, 50) + way * rng.uniform(*_PACE) * t)
    return Actor(f"person_{number + 1}", "person", walk, heading_along(walk), (0.5, 0.4))


def _vehicle(class_id: str, size: tuple[float, float], lead: float, robot_ways: Array) -> Actor:
    """Its lap takes as long as the robot's, so they never meet, though it leaves out the rooms."""
    ways = lead + robot_ways * _lengths(_CORRIDOR)[-1] / _lengths(_ROUTE)[-1]
    return Actor(class_id, class_id, _along(_CORRIDOR, ways), _heading(_CORRIDOR, ways), size)


def _rectangle(centre: complex, size: complex) -> Array:
    corners = np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j, 1 + 1j])
    return centre + 0.5 * (corners.real * size.real + 1j * corners.imag * size.imag)


def _lengths(corners: Array) -> Array:
    """Along a closed line, to each corner and back to the first."""
    return np.append(0, abs(np.roll(corners, -1) - corners).cumsum())


def _heading(corners: Array, ways: Array) -> Array:
    return np.unwrap(np.angle(_along(corners, ways + 0.02) - _along(corners, ways - 0.02)))


def _along(corners: Array, ways: Array) -> Array:
    """The places so far along a closed line with rounded corners."""
    closed, lengths = np.append(corners, corners[0]), _lengths(corners)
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
    shares = np.arange(len(_ANGLES)) / len(_ANGLES)
    lit = np.zeros((len(world.times), len(world.actors)))
    for k, t in enumerate(world.times[:-1].tolist()):
        places, yaws = _during(world.path, k, shares), _during(world.yaw, k, shares)
        origins, rays = places + _MOUNT * np.exp(1j * yaws), np.exp(1j * (yaws + _ANGLES))
        hits = [
            _leg_ranges(origins, rays, actor, k, _CADENCE * t + number)
            if actor.class_id == "person"
            else _box_ranges(origins, rays, actor, k, shares)
            for number, actor in enumerate(world.actors)
        ]
        hits.append(wall_ranges(origins, rays, starts, spans))
        ranges, nearest = np.min(hits, axis=0), np.argmin(hits, axis=0)
        lit[k] = np.bincount(nearest[ranges <= options.sensor_range], minlength=len(hits))[:-1]
        ranges += options.sensor_variance**0.5 * rng.normal(size=len(ranges))
        ranges[(ranges > options.sensor_range) | (rng.random(len(ranges)) < options.dropout)] = (
            np.inf
        )
        mount, most = (_MOUNT, 0.0, 0.0), options.sensor_range
        scans.append(LaserScan(t, ranges, _ANGLES, increment, mount, 0.1, most))
    for number, actor in enumerate(world.actors):
        actor.present = lit[:, number] >= _IN_SIGHT
    return Recording(
        in_time_order(odometry_of(world, options, rng), scans), truth_of(world, options)
    )


def _during(values: Array, k: int, shares: Array) -> Array:
    return np.asarray(values[k] + shares * (values[k + 1] - values[k]))


def _leg_ranges(origins: Array, rays: Array, person: Actor, k: int, phase: float) -> Array:
    stride = (0.1j + _STEP * np.sin(phase)) * np.exp(1j * person.yaw[k])
    legs = (person.path[k] + np.array([[stride], [-stride]]) - origins) / rays
    depths = legs.real - np.sqrt(np.maximum(_LEG**2 - legs.imag**2, 0))
    return np.asarray(
        np.where((abs(legs.imag) < _LEG) & (depths > 0.2), depths, np.inf).min(axis=0)
    )


def _box_ranges(origins: Array, rays: Array, box: Actor, k: int, shares: Array) -> Array:
    """In the box's own frame, since it too moves on during the sweep."""
    back, sides = np.exp(-1j * _during(box.yaw, k, shares)), _rectangle(0j, complex(*box.size))
    origins = (origins - _during(box.path, k, shares)) * back
    return wall_ranges(origins, rays * back, sides[:-1], np.diff(sides))


def wall_ranges(origins: Array, rays: Array, starts: Array, spans: Array) -> Array:
    """How far each ray goes, among straight walls. All are complex."""
    near, along = (starts[:, None] - origins) / rays, spans[:, None] / rays
    shares = -near.imag / (along.imag + 1e-300)
    depths = near.real + np.clip(shares, 0, 1) * along.real
    return np.asarray(
        np.where((shares >= 0) & (shares <= 1) & (depths > 0), depths, np.inf).min(axis=0)
    )
