"""Finds a lost lidar robot anywhere in the submaps, with more of its scans as it drives on."""

from ..lidar.atlas import Atlas
from ..lidar.correlative_search import Job, LikelihoodField, Peak, Runner, Window
from ..lidar.laser_odometry import LaserOdometry
from ..lidar.surfaces import Surface
from ..maths.geometry import IDENTITY, Array, Pose, compose, inverse
from .by_scans import FEWEST_POINTS, Place, agree, cloud_of, find

_CELL, _LEVELS, _PEAKS = 0.3, 5, 8
_FINE_CELL, _SIFTED, _SIFTING = 0.15, 64, 0.3  # m; coarse peaks; and ms for each
_ASIDE = 0.3 + 0.3j, 0.04  # m and rad from a coarse peak
_STAMPING = 1e-4  # ms for each point of a field
_LEAST_FIT = 0.6
_SAME_PLACE = 0.4, 0.1  # m and rad
_CLOUD = 15.0  # m


def whole_field(atlas: Atlas) -> Job[LikelihoodField | None]:
    return atlas.field(list(atlas.submaps), _CELL, _LEVELS)


def find_anywhere(cloud: Surface, atlas: Atlas, field: LikelihoodField) -> Job[Place | None]:
    """None unless it fits well, since a robot outside the map fits somewhere too."""
    place = yield from find(cloud, atlas, list(atlas.submaps), field, field.everywhere, _PEAKS)
    return place if place and place.match.fit > _LEAST_FIT else None


class _FineField(LikelihoodField):
    """It ranks many peaks of a coarse field anew. In a large map the true pose is often not among
    the first few of those, whose scores depend on how the walls happen to fall in the cells.
    """

    def __init__(self, points: Array, coarse: LikelihoodField) -> None:
        super().__init__(points, _FINE_CELL, 1)
        self._coarse = coarse

    def search(
        self, points: Array, window: Window, least: float, share: float, count: int
    ) -> Job[list[Peak]]:
        peaks = []
        for rough in (yield from self._coarse.search(points, window, least, share, _SIFTED)):
            peaks += yield from super().search(points, Window(rough.pose, *_ASIDE), 0.0, 0.0, 1)
            yield _SIFTING
        # Two coarse peaks may lead to one pose, which must not crowd out its rivals.
        kept: list[Peak] = []
        for peak in sorted(peaks, reverse=True):
            if len(kept) < count and not any(agree(peak.pose, k.pose, _SAME_PLACE) for k in kept):
                kept.append(peak)
        return kept


def _fine_field(atlas: Atlas) -> Job[LikelihoodField | None]:
    if not len(points := (yield from atlas.points(list(atlas.submaps)))):
        return None
    coarse = LikelihoodField(points, _CELL, _LEVELS)
    yield coarse.cost + len(points) * _STAMPING
    fine = _FineField(points, coarse)
    yield fine.cost + len(points) * _STAMPING
    return fine


class GlobalSearch:
    """One search must be distinct, and another must have given the same pose."""

    def __init__(self) -> None:
        self._runner = Runner[Place | None]()
        self.stop()

    def stop(self) -> None:
        self._runner.stop()
        self._map: tuple[Atlas, LikelihoodField | None] | None = None
        self._start = IDENTITY
        self._frame: Pose | None = None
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
        self._map = self._map or (atlas, (yield from _fine_field(atlas)))
        atlas, field = self._map
        if not field or len(cloud.weights) < FEWEST_POINTS:
            return None
        return (yield from find_anywhere(cloud, atlas, field))
