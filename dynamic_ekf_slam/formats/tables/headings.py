"""What a column's heading says: which of our quantities it is, and in which unit."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

_SYNONYMS = {
    "t": "time timestamp time_stamp stamp secs seconds datetime",
    "x": "pos_x position_x easting east",
    "y": "pos_y position_y northing north",
    "z": "pos_z position_z elevation",
    "latitude": "lat",
    "longitude": "lon long lng",
    "yaw": "theta heading psi θ",
    "feature_id": "landmark_id tag_id point_id marker_id feature landmark tag id point name",
    "object_id": "track_id object track id",
    "class_id": "class class_name category label",
    "score": "confidence",
    "var_x": "cov_xx variance_x",
    "var_y": "cov_yy variance_y",
    "var_yaw": "var_theta variance_yaw",
}
_DEVIATION = re.compile(r"(?:std|sd|sigma|stddev)_(\w+)|(\w+)_(?:std|sd|sigma|stddev)")

# How many of each unit make a second, a radian or a metre.
_TIMES = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e3, "us": 1e6, "µs": 1e6, "ns": 1e9}
_ANGLES = {"rad": 1.0, "radians": 1.0} | dict.fromkeys(("deg", "degrees", "°"), 180 / math.pi)
_LENGTHS = {"mm": 1e3, "cm": 1e2, "km": 1e-3, "ft": 1 / 0.3048}
_LENGTHS |= dict.fromkeys(("m", "metres", "meters"), 1.0)
_DEGREES = {unit: count * math.pi / 180 for unit, count in _ANGLES.items()}
_DEGREES |= dict.fromkeys(("deg", "degrees", "°"), 1.0)
_SPEEDS = {"m/s": 1.0, "km/h": 3.6}
_SQUARED = re.compile(r"(\^|\*\*)?[2²]$")
_IN_BRACKETS = re.compile(r"(.+?)_?[\[(](.*)[\])]")
_AS_SUFFIX = re.compile(r"(.+?)(?:_in_|_?/_?|_)([^_/]+)")


@dataclass(frozen=True)
class Heading:
    """A cell's value over `per_unit`, squared if it `is_deviation`, is our quantity in SI units."""

    place: int
    unit: str = ""
    per_unit: float = 1.0
    is_deviation: bool = False


def plain(cell: str) -> str:
    return re.sub(r"[\s.-]+", "_", cell.strip().strip("\"'#%\ufeff ").lower())


def is_text(name: str) -> bool:
    return name.endswith("_id") or name in ("kind", "source")


def headings(cells: Sequence[str], wanted: Sequence[str]) -> dict[str, Heading]:
    """The wanted columns that are there. Raises ValueError for a header that is ambiguous."""
    split = [_name_and_unit(plain(cell)) for cell in cells]
    names = [name for name, _ in split]
    found: dict[str, Heading] = {}
    # A synonym yields to our own name, and `id` goes to the feature before the object.
    for want in sorted(wanted, key=lambda want: (want not in names, want == "object_id")):
        taken = {heading.place for heading in found.values()}
        for spelling, is_deviation in _spellings(want, names):
            places = [i for i, name in enumerate(names) if name == spelling and i not in taken]
            if len(places) > 1:
                raise ValueError(f"the header has the column {spelling} twice")
            if places:
                unit = split[places[0]][1]
                found[want] = Heading(
                    places[0], unit, _per_unit(want, unit, is_deviation), is_deviation
                )
                break
    return found


def _spellings(want: str, names: list[str]) -> list[tuple[str, bool]]:
    same = [want, want.replace("_", ""), *_SYNONYMS.get(want, "").split()]
    deviations = [
        name
        for name in names
        if (match := _DEVIATION.fullmatch(name)) and f"var_{match[1] or match[2]}" == want
    ]
    return [(name, False) for name in same] + [(name, True) for name in deviations]


def _name_and_unit(name: str) -> tuple[str, str]:
    if match := _IN_BRACKETS.fullmatch(name):
        return match[1], match[2].strip("_")
    match = _AS_SUFFIX.fullmatch(name)
    if match and _SQUARED.sub("", match[2]) in _TIMES | _ANGLES | _LENGTHS:
        return match[1], match[2]
    return name, ""


def _per_unit(name: str, unit: str, is_deviation: bool) -> float:
    if not unit or is_text(name) or name == "score" or (name, unit) == ("t", "utc"):
        return 1.0
    units = {"t": _TIMES, "vx": _SPEEDS, "vy": _SPEEDS}.get(name, _LENGTHS)
    units = _ANGLES if name.endswith("yaw") else _DEGREES if name.endswith("itude") else units
    power = 2 if name.startswith(("var_", "cov_")) and not is_deviation else 1
    root = _SQUARED.sub("", unit) if power == 2 else unit
    if root not in units or (power == 2 and root == unit):
        known = ", ".join(each + "2" * (power == 2) for each in units)
        raise ValueError(f"the unit of {name} is {unit[:20]!r}, and not one of {known}")
    return units[root] ** power
