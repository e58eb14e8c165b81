"""Finds a lost lidar robot anywhere in the submaps, with more of its scans as it drives on."""

from ..lidar.atlas import Atlas
from ..lidar.correlative_search import Job, LikelihoodField, Runner
from ..lidar.laser_odometry import LaserOdometry
from ..lidar.surfaces import Surface
from ..maths.geometry import IDENTITY, Pose, compose, inverse
from .by_scans import FEWEST_POINTS, Place, agree, cloud_of, find

_CELL, _LEVELS, _PEAKS = 0.3, 5, 8
_LEAST_FIT = 0.6
_SAME_PLACE = 0.4, 0.1  # m and rad
_CLOUD = 15.0  # m


def whole_field(atlas: Atlas) -> Job[LikelihoodField | None]:
    return atlas.field(list(atlas.submaps), _CELL, _LEVELS)


def find_anywhere(cloud: Surface, atlas: Atlas, field: LikelihoodField) -> Job[Place | None]:
    """None unless it fits well, since a robot outside the map fits somewhere too."""
    place = yield from find(cloud, atlas, list(atlas.submaps), field, field.everywhere, _PEAKS)
    return place if place and place.match.fit > _LEAST_FIT else None


class GlobalSearch:
    """One search must be distinct, and another must have given the same pose."""

    def __init__(self) -> None:
        self._runner = Runner[Place | None]()
        self.stop()

    def stop(self) -> None:
        self._runner.stop()
        self._map: tuple[Atlas, LikelihoodField | None] | None = None
        self._start, self._frame = IDENTITY, None
        self.is_ambiguous = False

    def advance(self, odometry: LaserOdometry, atlas: Atlas, budget: float) -> Pose | None:
        """The robot's pose in the map, once it is known."""
        if self._runner.is_idle:
            self._start = odometry.pose
            self._runner.start(
                self._search(cloud_of(odometry.recent(_CLOUD), odometry.pose), atlas)
            )
        self._runner.advance(budget)
        if not self._runner.is_done:
            return None
        place, before = self._runner.take(), self._frame
        self._frame = place and compose(place.pose, inverse(self._start))
        self.is_ambiguous = bool(place and not place.is_distinct)
        if not (before and self._frame) or self.is_ambiguous:
            return None
        pose = compose(self._frame, odometry.pose)
        return pose if agree(compose(before, odometry.pose), pose, _SAME_PLACE) else None

    def _search(self, cloud: Surface, atlas: Atlas) -> Job[Place | None]:
        self._map = self._map or (atlas, (yield from whole_field(atlas)))
        atlas, field = self._map
        if not field or len(cloud.weights) < FEWEST_POINTS:
            return None
        return (yield from find_anywhere(cloud, atlas, field))
