"""What a visual front end sends: hundreds of points, each tracked for a moment."""

import numpy as np

from ..data import Scan
from ..estimator.recording import Recording, in_time_order
from ..maths.geometry import Array, as_points
from .world import Actor, Options, World, heading_along, odometry_of, times_of, truth_of

_SPEED = 5.0  # m/s
_CAR = 4.4, 1.8


def street(options: Options, rng: np.random.Generator) -> World:
    """A winding street, with cars that keep pace. The points are made as they are first seen."""
    t = times_of(options)
    path = _SPEED * t + 6j * np.sin(t / 5)
    actors = []
    for number in range(options.objects):
        rank, lane = divmod(number, 4)
        own = (
            path + 7 * (rank - 2) + np.sin(t / 3 + rng.uniform(0, 6)) + 3.5j * (-2, -1, 1, 2)[lane]
        )
        actors.append(Actor(f"car_{number + 1}", "car", own, heading_along(own), _CAR))
    return World(t, path, heading_along(path), np.empty(0, dtype=complex), actors)


class _Points:
    """A fixed number of points. Each that ends is replaced by one with a new id."""

    def __init__(self, count: int, lifetime: float, rng: np.random.Generator) -> None:
        self.places, self.ids = np.zeros(count, dtype=complex), np.zeros(count, dtype=int)
        self._ends, self._made = np.zeros(count), 0
        self._lifetime, self._rng = lifetime, rng

    def renew(self, scan: int) -> Array:
        """Returns the rows that need a new place."""
        rows = np.flatnonzero(self._ends <= scan)
        self._ends[rows] = scan + self._lifetime * self._rng.uniform(
            0.5 * bool(scan), 1.5, len(rows)
        )
        self.ids[rows], self._made = self._made + np.arange(len(rows)), self._made + len(rows)
        return rows


def record_short_lived(world: World, options: Options, rng: np.random.Generator) -> Recording:
    """`landmarks` points are in view at all times, and `features` on each object."""
    static = _Points(options.landmarks, options.lifetime, rng)
    carried = [_Points(options.features, options.lifetime, rng) for _ in world.actors]
    scans, landmarks = [], []
    for k, t in enumerate(world.times.tolist()):
        rows = static.renew(k)
        area, turn = rng.random((2, len(rows)))
        static.places[rows] = world.path[k] + options.sensor_range * np.sqrt(area) * np.exp(
            2j * np.pi * turn
        )
        landmarks.append(static.places[rows])
        owners, ids, places = [""] * options.landmarks, [static.ids], [static.places]
        for actor, points in zip(world.actors, carried, strict=True):
            rows = points.renew(k)
            points.places[rows] = rng.uniform(-0.5, 0.5, (len(rows), 2)) * actor.size @ [1, 1j]
            owners += [actor.name] * options.features
            ids.append(points.ids)
            places.append(actor.path[k] + np.exp(1j * actor.yaw[k]) * points.places)
        local = as_points((np.concatenate(places) - world.path[k]) * np.exp(-1j * world.yaw[k]))
        local += rng.normal(0, options.sensor_variance**0.5, local.shape)
        noise = np.broadcast_to(options.sensor_variance * np.eye(2), (len(local), 2, 2))
        names = list(map(str, np.concatenate(ids).tolist()))
        classes = {actor.name: actor.class_id for actor in world.actors}
        scans.append(
            Scan(t, owners, names, local, noise if options.noise_figures else None, classes=classes)
        )
    world.landmarks = np.concatenate(landmarks)
    truth = truth_of(world, options)
    truth.object_features = {}
    return Recording(in_time_order(odometry_of(world, options, rng), scans), truth)
