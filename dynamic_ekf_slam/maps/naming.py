"""The names that the product itself gives to landmarks, poses and objects."""

from typing import NamedTuple

AUTOMATIC = "auto_"
"""Before the number of something that came without an id."""

TWIN = "#"
"""Between an id that several landmarks carry and the number of the second, third, and so on."""

FACING = "\x1ffacing"
"""After a tag's id, for a point on its normal that holds its facing. No id has this character."""

FACING_LEVER = 5.0
"""m from the tag to that point: far enough that its noise is all the angle's."""


class PoseCell(NamedTuple):
    """The key of half a pose variable: a submap's position, or its yaw with a zero beside it."""

    submap: int
    is_yaw: bool


def pose_cells(submap: int) -> tuple[PoseCell, PoseCell]:
    return PoseCell(submap, False), PoseCell(submap, True)
