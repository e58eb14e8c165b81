"""The submaps, at the poses that the estimator has for them."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..maths.geometry import Array, Pose
from .correlative_search import Job, LikelihoodField
from .submap import Submap
from .surfaces import Patch, carried

_ADDED = 0.05  # ms, for each submap
_MOST_POINTS = 300_000  # in a field, since that is made within one scan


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

    def points(self, numbers: Sequence[int]) -> Job[Array]:
        """Enough of them for a field, in the map's frame."""
        points = [np.empty(0, complex)]
        for number in numbers:
            points.append(carried(self.poses[number], self.submaps[number].points()[::2]))
            yield 2 * _ADDED
        step = sum(map(len, points)) // _MOST_POINTS + 1
        return np.concatenate([each[::step] for each in points])

    def field(
        self, numbers: Sequence[int], cell: float, levels: int
    ) -> Job[LikelihoodField | None]:
        """None if these submaps have no points."""
        if not len(points := (yield from self.points(numbers))):
            return None
        field = LikelihoodField(points, cell, levels)
        yield field.cost + _ADDED * len(numbers)
        return field

    def patch(self, numbers: Sequence[int]) -> Job[Patch]:
        surfaces = []
        for number in numbers:
            cost = self.submaps[number].patch_cost
            surfaces.append(self.submaps[number].patch.surface.placed(self.poses[number]))
            yield cost + 2 * _ADDED
        return Patch(surfaces)
