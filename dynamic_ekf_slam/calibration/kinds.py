"""The kinds of object, and the class names and sizes that suggest each."""

import re
from functools import lru_cache

UNNAMED, VEHICLE, WALKER = range(3)
KIND_NAMES = "", "vehicle", "walker"

_LARGEST_WALKER, SMALLEST_CAR = 1.3, 2.5  # m
_WORDS = {
    VEHICLE: "car van truck lorry bus trailer tram train vehicle forklift motorcycle motorbike",
    # A cyclist leans and wobbles, so the box says little about where it goes.
    WALKER: "pedestrian person people human ped adult child worker animal dog cyclist bicycle bike",
}


@lru_cache(maxsize=256)
def kind_named(class_id: str) -> int:
    """By the last word that is known, as in "Car", "person_sitting" or "vehicle.bicycle"."""
    for word in reversed(re.findall("[a-z]+", class_id.lower())):
        for kind, words in _WORDS.items():
            if word in words.split():
                return kind
    return UNNAMED


def kind_of(class_id: str, length: float) -> int:
    """`length` is that of its box, or zero."""
    by_size = VEHICLE if length > SMALLEST_CAR else WALKER * (0 < length < _LARGEST_WALKER)
    return kind_named(class_id) or by_size
