"""What a map holds of a laser: submaps, each a few scans about an origin that the
filter estimates.
"""

import cmath
from collections.abc import Mapping
from dataclasses import dataclass

from ..data import Landmarks
from ..maths.geometry import Array, Pose, as_complex
from .naming import submap_points


@dataclass(frozen=True, eq=False)
class KeyScan:
    """The returns from things that stand, as complex points in the robot's frame."""

    number: int  # rises with time
    pose: Pose  # the robot's, in the submap
    sensor: complex
    points: Array


Submaps = Mapping[int, tuple[KeyScan, ...]]


def origins(submaps: Submaps, points: Landmarks) -> dict[int, Pose]:
    """The pose in the map of each submap that these points of the map place."""
    places, found = dict(zip(points.ids, as_complex(points.positions).tolist(), strict=True)), {}
    for number in submaps:
        origin, ahead = map(places.get, submap_points(number))
        if origin is not None and ahead is not None:
            found[number] = origin.real, origin.imag, cmath.phase(ahead - origin)
    return found
