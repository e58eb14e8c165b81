"""A simulated world, and the odometry and scans that a robot in it would record."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial import cKDTree

from ..data import Box, Odometry, Scan
from ..estimator.recording import Recording, Track, Truth, in_time_order
from ..maths.geometry import Array, as_points, as_pose, between, compose, wrap


@dataclass(frozen=True)
class Options:
    """What can be varied in a scene. Each scene has its own defaults."""

    step: float  # s between scans
    duration: float
    sensor_range: float
    landmarks: int
    objects: int
    sensor_variance: float
    odometry_variance: tuple[float, float]  # of position and of yaw, per second
    features: int = 4  # on each object
    dropout: float = 0.0  # the share of detections that go missing
    occlusion: float = 0.0  # s in every ten for which an object is hidden
    wrong_ids: float = 0.0  # the share of landmark detections with a neighbour's id
    boxes: bool = False  # objects are detected whole, with random 180° flips
    additive_odometry: bool = False  # noise is added in the world frame, as in the paper
    distance_error: float = 0.0  # the share by which the odometry overstates distances
    turn_error: float = 0.0  # and turns
    yaw_rate_error: float = 0.0  # rad/s that it adds
    noise_figures: bool = True  # false leaves out every covariance
    blind: float = 0.0  # s without landmarks, three quarters of the way through
    ids: bool = True  # false leaves out every id
    kinds: bool = True  # false also leaves out what is a landmark and what an object
    lifetime: float = 0.0  # scans for which a point is tracked, on average; 0 is for ever
    clutter: float = 0.0  # false detections in a scan, on average


@dataclass
class Actor:
    """An object: its complex position and its yaw at each time, and its length and width."""

    name: str
    class_id: str
    path: Array
    yaw: Array
    size: tuple[float, float]
    present: Array | None = None

    def outline(self, count: int) -> Array:
        """`count` complex points in its own frame; four are the corners."""
        angles = np.pi / 4 - 2 * np.pi * np.arange(count) / count
        unit = np.exp(1j * angles) / np.maximum(abs(np.cos(angles)), abs(np.sin(angles)))
        return (unit.real * self.size[0] + 1j * unit.imag * self.size[1]) / 2 * (count > 1)


@dataclass
class World:
    times: Array
    path: Array  # the ego's, complex
    yaw: Array
    landmarks: Array  # complex
    actors: list[Actor] = field(default_factory=list)
    road: list[Array] = field(default_factory=list)


def times_of(options: Options) -> Array:
    return np.round(np.arange(round(options.duration / options.step) + 1) * options.step, 9)


def heading_along(path: Array) -> Array:
    return np.unwrap(np.angle(np.gradient(path, edge_order=2)))


def record(world: World, options: Options, rng: np.random.Generator) -> Recording:
    tree = cKDTree(as_points(world.landmarks).reshape(-1, 2))
    in_view = tree.query_ball_point(as_points(world.path), options.sensor_range, return_sorted=True)
    scans = (_scan(world, k, np.array(near, int), options, rng) for k, near in enumerate(in_view))
    events = in_time_order(
        odometry_of(world, options, rng),
        (s for s in scans if len(s.positions) or s.boxes or options.blind),
    )
    return Recording(events, truth_of(world, options))


def odometry_of(world: World, options: Options, rng: np.random.Generator) -> list[Odometry]:
    position, yaw = options.odometry_variance
    variances = np.array([position, position, yaw]) * options.step
    poses = np.column_stack([as_points(world.path), world.yaw])
    noise = rng.normal(size=poses.shape) * np.sqrt(variances)
    noise[0] = 0.0
    faults = options.distance_error, options.distance_error, options.turn_error
    if options.additive_odometry:
        drifted = [as_pose(pose) for pose in poses + noise.cumsum(axis=0)]
    else:
        drifted = [as_pose(poses[0])]
        for before, after, error in zip(poses, poses[1:], noise[1:], strict=False):
            step = np.array(between(as_pose(before), as_pose(after)))
            step += step * faults + (0.0, 0.0, options.yaw_rate_error * options.step) + error
            drifted.append(compose(drifted[-1], as_pose(step)))
    covariance = np.diag(variances) if options.noise_figures else None
    stamped = zip(world.times.tolist(), drifted, strict=True)
    return [Odometry(t, x, y, wrap(yaw), covariance) for t, (x, y, yaw) in stamped]


def _scan(world: World, k: int, near: Array, options: Options, rng: np.random.Generator) -> Scan:
    t, std = float(world.times[k]), np.sqrt(options.sensor_variance)
    seen = near[rng.random(len(near)) >= options.dropout]
    if 0 <= t - 0.75 * world.times[-1] < options.blind:
        seen = seen[:0]
    named = seen.copy()
    if (wrong := rng.random(len(seen)) < options.wrong_ids).any():
        named[wrong] = rng.choice(near, wrong.sum())
    keys, points = [("", str(i)) for i in named.tolist()], [world.landmarks[seen]]
    boxes, classes = [], {}
    for number, actor in enumerate(world.actors):
        hidden = (t + 3.3 * number) % 10 >= 10 - options.occlusion
        away = abs(actor.path[k] - world.path[k]) > options.sensor_range
        if hidden or away or (actor.present is not None and not actor.present[k]):
            continue
        classes[actor.name] = actor.class_id
        shown = np.flatnonzero(
            rng.random(1 if options.boxes else options.features) >= options.dropout
        )
        if not options.boxes:
            keys += [(actor.name, str(i)) for i in shown.tolist()]
            outline = actor.outline(options.features)[shown]
            points.append(actor.path[k] + np.exp(1j * actor.yaw[k]) * outline)
        elif len(shown):
            boxes.append(_box(world, k, actor, std, rng))
    local = (np.concatenate(points) - world.path[k]) * np.exp(-1j * world.yaw[k])
    if options.clutter:
        area, turn = rng.random((2, rng.poisson(options.clutter)))
        local = np.append(local, options.sensor_range * np.sqrt(area) * np.exp(2j * np.pi * turn))
        keys += [("", "")] * len(area)
    positions = as_points(local) + std * rng.normal(size=(len(local), 2))
    covariances = np.tile(options.sensor_variance * np.eye(2), (len(local), 1, 1))
    object_ids, feature_ids = [key[0] for key in keys], [key[1] for key in keys]
    scan = Scan(t, object_ids, feature_ids, positions, covariances, boxes, classes)
    if not options.noise_figures:
        scan.covariances, scan.boxes = None, [replace(box, covariance=None) for box in boxes]
    if not (options.ids and options.kinds):
        scan.kinds = [
            ("object" if name else "landmark") if options.kinds else "unknown"
            for name in object_ids
        ]
        scan.class_ids = [classes.get(name, "") * options.kinds for name in object_ids]
        scan.boxes = [replace(b, object_id="", class_id=classes[b.object_id]) for b in scan.boxes]
        scan.object_ids, scan.feature_ids, scan.classes = [""] * len(keys), [""] * len(keys), {}
    return scan


def _box(world: World, k: int, actor: Actor, std: float, rng: np.random.Generator) -> Box:
    stds = np.array([std, std, std / 4])
    centre = (actor.path[k] - world.path[k]) * np.exp(-1j * world.yaw[k])
    yaw = actor.yaw[k] - world.yaw[k] + np.pi * (rng.random() < 0.1)
    pose = as_pose(np.array([centre.real, centre.imag, yaw]) + stds * rng.normal(size=3))
    return Box(actor.name, pose, (*actor.size, 1.5), np.diag(stds**2))


def truth_of(world: World, options: Options) -> Truth:
    times = world.times
    truth = Truth(
        Track(times, np.column_stack([as_points(world.path), wrap(world.yaw)])),
        {str(i): point for i, point in enumerate(as_points(world.landmarks))},
        road=[as_points(line) for line in world.road],
    )
    for actor in world.actors:
        rows = np.flatnonzero(np.ones(len(times)) if actor.present is None else actor.present)
        if not len(rows):
            continue
        velocity = np.gradient(actor.path, times, edge_order=2)
        values = np.column_stack([as_points(actor.path), wrap(actor.yaw), as_points(velocity)])
        truth.objects[actor.name] = Track(times[rows], values[rows])
        for i, point in enumerate([] if options.boxes else actor.outline(options.features)):
            carried = as_points(actor.path + np.exp(1j * actor.yaw) * point)
            truth.object_features[actor.name, str(i)] = Track(times[rows], carried[rows])
    return truth
