"""Finds some laser scans in submaps, within a window of any size.

A loop, a kidnapping, a loaded map, an initial pose and a merge are this one question. A pose is
judged by its margin over every other: McNemar's test on the points that fit only one of the two.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..lidar.atlas import Atlas
from ..lidar.correlative_search import Job, LikelihoodField, Window
from ..lidar.scan_matching import Match, icp
from ..lidar.surfaces import Patch, Surface
from ..maths.geometry import Pose, between, pose_rotation, wrap

FEWEST_POINTS = 30

_SPACING, _SEARCHED, _MATCHED = 0.15, 130, 600  # m between points; and at most so many
_LEAST_SCORE, _SHARE = 0.28, 0.8  # of a pose that is looked at; and of the best score
_NEIGHBOURS, _NEAR = 10, 20.0  # submaps against which a pose is refined, and m from it
_START = np.diag([0.25, 0.25, 0.04]) ** 2
_SAME_PLACE = 0.5, 0.15  # m and rad
_MARGIN = 3.0  # standard deviations
_POOR_FIT = 0.5
_ON_WALL, _BEHIND = 0.3, 0.1  # m; and points on the backs of walls, for each on a front
_ICP = 0.6  # ms


class Place(NamedTuple):
    """The best pose of the scans. The `match` is in the frame of the nearest submap."""

    submap: int
    match: Match
    pose: Pose  # in the map
    is_distinct: bool


def cloud_of(surfaces: Sequence[Surface], pose: Pose) -> Surface:
    """Scans as one evenly spaced surface, in the frame of this pose."""
    cloud = Patch(surfaces, _SPACING).surface.placed(between(pose, (0.0, 0.0, 0.0)))
    return cloud.take(np.arange(0, len(cloud.weights), len(cloud.weights) // _MATCHED + 1))


def find(
    cloud: Surface,
    atlas: Atlas,
    numbers: Sequence[int],
    field: LikelihoodField,
    window: Window,
    peaks: int,
) -> Job[Place | None]:
    """In the `field` of the submaps with these `numbers`, among so many of its `peaks`."""
    points, places = cloud.thinned(_SEARCHED).points, []
    patches: dict[tuple[int, ...], Patch] = {}
    among = set(numbers)
    for peak in (yield from field.search(points, window, _LEAST_SCORE, _SHARE, peaks)):
        if not (near := [n for n in atlas.near(peak.pose, _NEAR) if n in among][:_NEIGHBOURS]):
            continue
        if (key := tuple(sorted(near))) not in patches:
            patches[key] = yield from atlas.patch(near)
        match = icp(patches[key], cloud, peak.pose, _START)
        if match.fit > _POOR_FIT or not _is_from_behind(cloud, patches[key], match):
            places.append((match, near))
        yield _ICP
    if not places:
        return None
    best, near = max(places, key=lambda each: each[0].fit)
    others = [each for each, _ in places if not agree(each.pose, best.pose, _SAME_PLACE)]
    is_distinct = all(_margin(best, each) > _MARGIN for each in others)
    number = min(near, key=lambda n: atlas.submaps[n].distance(between(atlas.poses[n], best.pose)))
    origin = atlas.poses[number]
    axes = pose_rotation(origin[2])
    own = best._replace(
        pose=between(origin, best.pose), information=axes.T @ best.information @ axes
    )
    return Place(number, own, best.pose, is_distinct)


def agree(one: Pose, other: Pose, within: tuple[float, float]) -> bool:
    return math.dist(one[:2], other[:2]) < within[0] and abs(wrap(one[2] - other[2])) < within[1]


def _is_from_behind(cloud: Surface, patch: Patch, match: Match) -> bool:
    """A corridor fits the back of a wall of the next one, and a few cross walls bear that out."""
    placed = cloud.placed(match.pose)
    front = patch.distances(placed)
    back = patch.distances(placed._replace(vectors=placed.vectors * [[1], [-1], [1]]))
    is_behind = (back < _ON_WALL) & (front > _ON_WALL)
    return bool(is_behind.sum() > _BEHIND * np.count_nonzero(front < _ON_WALL))


def _margin(best: Match, other: Match) -> float:
    gains = best.agreement - other.agreement
    return float(gains.sum()) / math.sqrt(float(abs(gains).sum()) + 1e-9)
