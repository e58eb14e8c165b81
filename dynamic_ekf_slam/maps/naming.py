"""The names that the product itself gives to landmarks and objects."""

AUTOMATIC = "auto_"
"""Before the number of something that came without an id."""

TWIN = "#"
"""Between an id that several landmarks carry and the number of the second, third, and so on."""

FACING = "\x1ffacing"
"""After a tag's id, for a point on its normal that holds its facing. No id has this character."""

FACING_LEVER = 5.0
"""m from the tag to that point: far enough that its noise is all the angle's."""


def submap_points(number: int) -> tuple[str, str]:
    """The origin of a laser's submap, and a point on its x axis. Like facings, they are
    not shown.
    """
    return f"submap {number}{FACING}", f"submap {number} axis{FACING}"
