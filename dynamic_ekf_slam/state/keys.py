"""The cells that the objects have in the state of the robot and its map."""

from collections.abc import Hashable, Iterable

CLONE = ("clone", 0), ("clone", 1)
"""A recent pose of the robot, on which the objects' frame hangs."""


def object_keys(names: Iterable[str]) -> list[Hashable]:
    """Each object's place, its velocity, and its yaw with its rate."""
    return [("object", name, cell) for name in names for cell in range(3)]


def is_velocity(key: Hashable) -> bool:
    return isinstance(key, tuple) and key[::2] == ("object", 1)
