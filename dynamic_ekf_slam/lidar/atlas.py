"""The submaps, at the poses that the estimator has for them."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..maths.geometry import Array, Pose
from .correlative_search import Job, LikelihoodField
from .submap import Submap
from .surfaces import Patch, carried

_ADDED = 0.05  # ms, for each submap


class Atlas:
    """Later changes to the two mappings do not show in it."""

    def __init__(self, submaps: Mapping[int, Submap], poses: Mapping[int, Pose]) -> None:
        self.poses, self.submaps = poses, {n: submaps[n] for n in poses if n in submaps}
        self.numbers = np.array(list(self.submaps), int)
        self._places = np.array([complex(*poses[number][:2]) for number in self.submaps], complex)

    def distances(self, pose: Pose) -> Array:
        """To the origins, in the order of `numbers`."""
        return abs(self._places - complex(pose[0], pose[1]))

    def near(self, pose: Pose, radius: float) -> list[int]:
        """The nearest first."""
        gaps = self.distances(pose)
        rows = np.flatnonzero(gaps < radius)
        return list(self.numbers[rows[gaps[rows].argsort()]].tolist())

    def field(
        self, numbers: Sequence[int], cell: float, levels: int
    ) -> Job[LikelihoodField | None]:
        """None if these submaps have no points."""
        points = [np.empty(0, complex)]
        for number in numbers:
            points.append(carried(self.poses[number], self.submaps[number].points()[::2]))
            yield 2 * _ADDED
        if not len(whole := np.concatenate(points)):
            return None
        field = LikelihoodField(whole, cell, levels)
        yield field.cost + _ADDED * len(numbers)
        return field

    def patch(self, numbers: Sequence[int]) -> Job[Patch]:
        surfaces = []
        for number in numbers:
            cost = self.submaps[number].patch_cost
            surfaces.append(self.submaps[number].patch.surface.placed(self.poses[number]))
            yield cost + 2 * _ADDED
        return Patch(surfaces)
