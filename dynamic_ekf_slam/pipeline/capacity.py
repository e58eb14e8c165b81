"""How much of a scan each slower back end can take in under a second."""

from dataclasses import dataclass

from ..config import PARAMETERS, Config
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


def most_objects(config: Config) -> tuple[int, str]:
    """The limit, and its name. A limit that the user has set is the only one."""
    capacity = CAPACITIES.get(config.estimator)
    if capacity and config.max_objects == PARAMETERS["max_objects"].default:
        return capacity.objects, f"the {capacity.objects} objects that {config.estimator} takes"
    return config.max_objects, "max_objects"


def within_capacity(observation: Observation, config: Config, drops: Drops) -> Observation:
    """The nearest landmarks, and the first objects' points."""
    capacity, count = CAPACITIES.get(config.estimator), len(observation.landmark_ids)
    if not capacity or config.max_features_per_scan != PARAMETERS["max_features_per_scan"].default:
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
