"""The protocol between the pipeline and a back end."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeVar, runtime_checkable

from ..association.integrity import Dispute
from ..calibration.self_calibration import SelfCalibration
from ..config import Config
from ..data import Estimate
from ..maps.tree import Map
from ..maths.geometry import Array, Pose
from ..step_input import STILL, Motion, Observation
from .drops import Drops

_Point = TypeVar("_Point")


@dataclass(frozen=True)
class Start:
    """What a back end is made from: the first pose, any loaded map, and the tally of drops."""

    config: Config
    pose: Pose
    covariance: Array
    drops: Drops
    map: Map | None = None
    calibration: SelfCalibration | None = None
    keeps_faults: bool = False  # for hindsight; they grow with the run


MAP, TURNS, TRAVEL = "map", "turns", "travel"
"""What a lost robot's readings contradict: the map, or the odometry in one of two ways."""


class Verdict(NamedTuple):
    """What a back end can tell of its own estimate, after a step."""

    is_aided: bool  # something fixed was seen
    is_ambiguous: bool = False
    contradicts: str = ""  # unless it is empty, the robot is lost
    dispute: Dispute | None = None  # that has lasted
    is_confirmed: bool = True  # by a submap, since the robot was last put somewhere
    submap_doubt: float = 0.0  # the integrity test's sum


class Estimator(Protocol):
    config: Config
    """The pipeline replaces it when a live parameter changes."""

    @property
    def size(self) -> int:
        """The dimension of the state that a step works on."""

    @property
    def consistency(self) -> float | None:
        """The last step's innovation χ² per degree of freedom, if it had any."""

    def step(self, motion: Motion, observation: Observation) -> None:
        """Move, then fuse. After a `NumericalError` the motion is applied and the state usable."""

    def estimate(self) -> Estimate:
        """The ego and the live objects at the last observation's time."""

    def place(self, pose: Pose, covariance: Array) -> None:
        """Put the ego somewhere, independently of all that is known, and forget the objects."""

    def map(self) -> Map:
        """A snapshot that later steps leave unchanged."""


class Identifying(Estimator, Protocol):
    """A back end that gives names to the detections that have none."""

    @property
    def identified(self) -> list[Observation]:
        """The last step's detections that it took, under their names."""

    @property
    def rejected(self) -> list[tuple[float, ...]]:
        """The positions of those among them that it dropped as outliers."""

    @property
    def verdict(self) -> Verdict: ...

    @property
    def merged(self) -> Mapping[str, str]:
        """Each landmark that has proved to be another, and that other."""

    @property
    def motion(self) -> Motion:
        """The last step, as a scan match has refined it."""

    def place(self, pose: Pose, covariance: Array, motion: Motion = STILL) -> None:
        """`motion` is that since the last step, which the earlier hypotheses still have to make."""

    def submap_poses(self) -> Mapping[int, Pose]:
        """To within a few centimetres, for the lidar's front end to predict its matches by.

        It is the same mapping for as long as none has changed.
        """

    def spread_from(self, submap: int) -> Array:
        """The covariance of the robot's pose relative to a submap, in the map's axes."""


@runtime_checkable
class Offline(Protocol):
    """A back end that revises every estimate once the input has ended."""

    chi2: float | None
    """The cost at the solution, without the robust loss."""

    def hindsight(self) -> list[Estimate]:
        """One estimate for each distinct time that was stepped to."""


def expiry(t: float, config: Config) -> float:
    """An object last seen before this has expired by `t`. The slack is for rounded stamps."""
    return t - config.object_timeout - 1e-6


def departed(last_seen: Mapping[_Point, float], object_seen: float, config: Config) -> list[_Point]:
    """The points to let go of: those that have timed out, and the stalest beyond the limit."""
    order = sorted(last_seen, key=last_seen.__getitem__)
    timed_out = sum(t < object_seen - config.point_timeout for t in last_seen.values())
    return order[: max(timed_out, len(order) - config.max_points_per_object)]


EstimatorFactory = Callable[[Start], Estimator]
