"""What a map holds of a lidar: submaps, each a few scans about a pose that is estimated."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..maths.geometry import Array, Pose


@dataclass(frozen=True, eq=False)
class KeyScan:
    """The returns from things that stand, as complex points in the robot's frame."""

    number: int  # rises with time
    pose: Pose  # the robot's, in the submap
    sensor: complex
    points: Array
    free: Array = field(default_factory=lambda: np.empty(0, "c8"))  # ends of beams that only clear
    weight: int = 1  # the scans that it stands for in the grid; none if it was cast from one


Submaps = Mapping[int, tuple[KeyScan, ...]]
