"""A map as a table that people survey and edit, and the choice between the forms of a map."""

import os
from collections import Counter
from itertools import count
from pathlib import Path

import numpy as np

from ...config import Config
from ...data import Landmarks
from ...errors import InputError
from ...maps.naming import AUTOMATIC, FACING, TWIN
from ...maps.tree import Map
from ...maths.geometry import Array
from ..files import filling_folder
from ..grid_reader import is_grid, load_grid
from ..map_file import read_map_file
from ..map_file import save_map as write_map_file
from ..notices import notice
from ..overwriting import begins_with
from ..result_folder import TABLES, write_landmarks
from .log_folder import LOG_FILES
from .table import PLANAR_NOISE, Table

_UNSTATED_STD = 0.01  # m: a careful survey with a tape or a total station
_SUMMARIES = ("total", "grand total", "sum", "mean", "average")
_LARGEST = 1e8  # m; UTM with its zone number in front stays below


def is_map_file(path: Path) -> bool:
    """Whether it is one of our maps, whole or not: a zip that begins with map.json."""
    if not begins_with(path, b"PK"):
        return False
    with path.open("rb") as stream:
        return b"map.json" in stream.read(64)


def load_map(path: str | os.PathLike[str]) -> Map:
    """A map file, a survey or an occupancy grid, whichever it holds."""
    path = Path(os.path.expanduser(path))
    if is_grid(path):
        return load_grid(path)
    if begins_with(path, b"PK") and path.suffix.lower() in (".xlsx", ".ods"):
        raise InputError(f"{path}: a workbook; save its sheet as CSV")
    if begins_with(path, b"PK") or (
        path.suffix.lower() not in (".csv", ".tsv") and _is_binary(path)
    ):
        return read_map_file(path)
    return Map.of_survey(read_survey(path))


def configured_map(config: Config) -> Map | None:
    """The map in `map_file`. A missing file is a new map, except in localisation mode."""
    path = Path(os.path.expanduser(config.map_file))
    wanted = config.map_file and (config.localization or path.exists())
    return load_map(path) if wanted else None


def save_map_safely(path: str | os.PathLike[str], saved: Map) -> None:
    """`save_map`, unless that would replace a survey or any other file that is not a map."""
    if os.path.exists(path) and not may_become_map(Path(path)):
        raise InputError(f"{path} is not a map file, and is left alone; save under another name")
    write_map_file(path, saved)


def may_become_map(path: Path) -> bool:
    return not path.exists() or is_map_file(path) or (path.is_file() and not path.stat().st_size)


def read_survey(path: Path) -> Landmarks:
    if path.name in (*LOG_FILES, *TABLES) and not path.name.endswith("landmarks.csv"):
        raise InputError(f"{path}: not a map file or a survey, but part of a log or a result")
    try:
        table = Table(path, ("x", "y"), ("feature_id", *PLANAR_NOISE, "z", "yaw"))
    except InputError as error:
        if path.suffix.lower() in (".csv", ".tsv") or not path.is_file():
            raise
        raise InputError(f"{error}; so it is not a map file or a survey") from error
    if not len(table):
        raise InputError(f"{path}: there are no rows under the header")
    positions, heights, yaws = (
        table.numbers("x", "y"),
        table.numbers("z")[:, 0],
        table.angles("yaw"),
    )
    with np.errstate(over="ignore"):
        optional = np.nan_to_num(np.column_stack([heights, yaws]))
    for row in np.flatnonzero(~(abs(np.hstack([positions, optional])) < _LARGEST).all(axis=1))[:1]:
        raise table.error(row, "a coordinate is missing, or impossibly large")
    names = table.texts("feature_id")
    if names[-1].lower() in _SUMMARIES:
        raise table.error(len(table) - 1, f"{names[-1]!r} is a spreadsheet's, and no landmark")
    return Landmarks(_names(table, positions), positions, _covariances(table), heights, yaws)


def write_survey(path: Path, landmarks: Landmarks) -> None:
    with filling_folder(path.parent) as scratch:
        write_landmarks(scratch / path.name, landmarks)


def _is_binary(path: Path) -> bool:
    """Text in UTF-16 has zeros too, but never four in a row. An empty file is a map cut short."""
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        head = stream.read(1024)
    return len(head) < 2 or bytes(4) in head


def _covariances(table: Table) -> Array:
    if (covariances := table.covariances()) is None:
        covariances = np.zeros((len(table), 2, 2))
    covariances[~covariances.any(axis=(1, 2))] = _UNSTATED_STD**2 * np.eye(2)
    xx, xy, _, yy = covariances.reshape(-1, 4).T
    with np.errstate(all="ignore"):
        sound = (xx > 0) & (xx * yy * (1 + 1e-9) >= xy**2) & (yy > 0) & (xx + yy < _LARGEST)
    for row in np.flatnonzero(~sound)[:1]:
        raise table.error(row, "var_x, cov_xy and var_y are not those of a covariance")
    return covariances


def _names(table: Table, positions: Array) -> list[str]:
    """Unique ones: a row without an id gets a number, and so does the second with one id."""
    given = table.texts("feature_id")
    taken, uses, places, names = set(given), Counter[str](), set(), []
    automatic = (f"{AUTOMATIC}{number}" for number in count(1))
    for row, (name, place) in enumerate(zip(given, map(tuple, positions.tolist()), strict=True)):
        if FACING in name:
            raise table.error(row, "the id holds a control character")
        if (name, place) in places:
            raise table.error(row, "the row repeats an earlier one")
        places.add((name, place))
        uses[name] += 1
        if name and uses[name] == 2:
            notice(str(table.error(row, f"the id {name!r} is on several landmarks; all are kept")))
        if not name or uses[name] > 1:
            options = (f"{name}{TWIN}{n}" for n in count(uses[name])) if name else automatic
            taken.add(name := next(option for option in options if option not in taken))
        names.append(name)
    return names
