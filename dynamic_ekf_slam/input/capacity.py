"""How much of a scan each slower back end can take in under a second."""

from collections.abc import Sized
from dataclasses import dataclass, replace

import numpy as np

from ..config import Config, is_set
from ..data import Scan
from ..estimator.drops import Drops
from ..step_input import Observation


@dataclass(frozen=True)
class Capacity:
    objects: int  # live
    points: int  # of all the objects, in a scan
    landmarks: int  # in a scan


CAPACITIES = {
    "paper_ekf": Capacity(60, 300, 200),
    "paper_graph": Capacity(12, 50, 60),
    "slammot": Capacity(80, 500, 100),
    "cubeslam": Capacity(50, 400, 100),
    **dict.fromkeys(
        ("clusterslam_coupled", "clusterslam_semi", "clusterslam_decoupled", "vdo", "dynaslam2"),
        Capacity(25, 200, 100),
    ),
}


def nearest_boxes(scan: Scan, config: Config, drops: Drops) -> Scan:
    """No more boxes without ids than there can be objects. It is cheap, and precedes the checks."""
    if not isinstance(scan.boxes, Sized) or len(scan.boxes) <= config.max_objects:
        return scan
    try:
        named = [box for box in scan.boxes if box.object_id and config.ids != "ignore"]
        rest = [box for box in scan.boxes if not box.object_id or config.ids == "ignore"]
        places = np.array([complex(box.pose[0], box.pose[1]) for box in rest])
        ranges = abs(places - complex(*scan.sensor_position))
    except (AttributeError, TypeError, ValueError, IndexError):
        return scan  # the checks will name the fault
    kept = np.sort(ranges.argsort()[: config.max_objects]).tolist()
    drops.add("too_many_objects", "a scan has more boxes than max_objects", len(rest) - len(kept))
    return replace(scan, boxes=[*named, *(rest[row] for row in kept)])


def most_objects(config: Config) -> tuple[int, str]:
    """The limit, and its name. A limit that the user has set is the only one."""
    capacity = CAPACITIES.get(config.estimator)
    if capacity and not is_set(config.max_objects):
        return capacity.objects, f"the {capacity.objects} objects that {config.estimator} takes"
    return config.max_objects, "max_objects"


def within_capacity(observation: Observation, config: Config, drops: Drops) -> Observation:
    """The nearest landmarks, and the first objects' points."""
    capacity, count = CAPACITIES.get(config.estimator), len(observation.landmark_ids)
    if not capacity or is_set(config.max_features_per_scan):
        return observation
    if count <= capacity.landmarks and len(observation.point_keys) <= capacity.points:
        return observation
    nearest = (observation.positions[:count] ** 2).sum(axis=1).argsort()[: capacity.landmarks]
    rows = [*sorted(nearest.tolist()), *range(count, observation.named)[: capacity.points]]
    limit = f"{capacity.landmarks} landmarks and {capacity.points} points of objects"
    drops.add(
        "too_many_features",
        f"{config.estimator} takes {limit} in a scan",
        observation.named - len(rows),
    )
    return observation.take(rows)
