"""What a map holds of a lidar: submaps, each a few scans about a pose that is estimated."""

from collections.abc import Mapping
from dataclasses import dataclass

from ..maths.geometry import Array, Pose


@dataclass(frozen=True, eq=False)
class KeyScan:
    """The returns from things that stand, as complex points in the robot's frame."""

    number: int  # rises with time
    pose: Pose  # the robot's, in the submap
    sensor: complex
    points: Array


Submaps = Mapping[int, tuple[KeyScan, ...]]
