"""The ways in which objects move, and the class names that suggest each."""

import re
from dataclasses import dataclass
from functools import lru_cache


@dataclass(frozen=True)
class Kind:
    name: str
    linear: float  # m/s of change in 1 s, to start from
    angular: float  # rad/s of change in 1 s
    rolls: bool  # its velocity turns with its heading
    crawl: float  # m/s; it seldom keeps moving more slowly, so this much doubt does not matter


VEHICLE = Kind("vehicle", 0.9, 0.15, rolls=True, crawl=1.2)
WALKER = Kind("walker", 0.5, 0.5, rolls=False, crawl=0.3)
UNNAMED = Kind("", 0.4, 0.05, rolls=True, crawl=0.3)

_LARGEST_WALKER, _SMALLEST_CAR = 1.3, 2.5  # m
_WORDS = {
    VEHICLE: "car van truck lorry bus trailer tram train vehicle forklift motorcycle motorbike",
    # A cyclist leans and wobbles, so the box says little about where it goes.
    WALKER: "pedestrian person people human ped adult child worker animal dog cyclist bicycle bike",
}


@lru_cache(maxsize=256)
def kind_named(class_id: str) -> Kind | None:
    """By the last word that is known, as in "Car", "person_sitting" or "vehicle.bicycle"."""
    for word in reversed(re.findall("[a-z]+", class_id.lower())):
        for kind, words in _WORDS.items():
            if word in words.split():
                return kind
    return None


def kind_of(class_id: str, box_size: tuple[float, float, float]) -> Kind:
    return kind_named(class_id) or kind_sized(max(box_size[:2]))


def kind_sized(length: float) -> Kind:
    """For a box without a known class. Zero is no box."""
    return (
        VEHICLE if length > _SMALLEST_CAR else WALKER if 0 < length < _LARGEST_WALKER else UNNAMED
    )
