"""CSV tables, as programs, people and spreadsheets write them."""

import csv
import math
import re
import sys
from array import array
from collections.abc import Callable, Iterable, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...maths.geometry import Array, symmetric
from ..files import read_text
from ..notices import lookalike, notice
from .cells import MISSING, Numbers, checked_text, read_ids, written
from .headings import Heading, headings, is_text, plain

PLANAR_NOISE = ("var_x", "cov_xy", "var_y")

_DELIMITERS = ",;\t|"
_LINES_BEFORE_HEADER = 50
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_SOUNDS_LIKE_OURS = re.compile(r"(^|_)(id|var|cov|std|sigma|variance|covariance|yaw|score)(_|$)")
_EPOCH = 1e9, 1e10  # s since 1970: the years 2001 to 2286
_WIDEST_ANGLE = 2 * math.tau  # rad; even a detector that does not wrap stays within two turns


class Table:
    """Columns by name, in any order, case and unit, under a header that a title may precede.

    `kind`, `source` and those named `*_id` hold text, and the others numbers. An `optional` column
    may be absent or have empty cells, and so may a required one that is in `may_be_empty`.
    """

    def __init__(
        self,
        path: Path,
        required: Sequence[str],
        optional: Sequence[str] = (),
        may_be_empty: Sequence[str] = (),
    ) -> None:
        self.path = path
        lines = (found[0] for found in _LINE.finditer(read_text(path)))
        head = list(islice(lines, _LINES_BEFORE_HEADER))
        skipped, delimiter, self._header = self._find_header(head, required)
        try:
            self._headings = headings(self._header, [*required, *optional])
        except ValueError as error:
            raise self._error(skipped, str(error)) from None
        self._mention_unused([*required, *optional])
        self._width = max(index for index, name in enumerate(self._header, 1) if name)
        self._lines = array("q")
        self._columns: dict[str, Any] = {
            n: [] if is_text(n) else array("d") for n in self._headings
        }
        self._empty: dict[str, list[int]] = {name: [] for name in (*optional, *may_be_empty)}
        numbers = Numbers(delimiter)
        self._readers: dict[str, Callable[[str], Any]] = {
            name: _interned if is_text(name) else numbers.read_time if name == "t" else numbers.read
            for name in self._headings
        }
        reader = csv.reader(
            chain(head[skipped:], lines), delimiter=delimiter, skipinitialspace=True
        )
        try:
            for cells in reader:
                self._add_row(skipped + reader.line_num, [cell.strip() for cell in cells])
        except csv.Error as error:
            raise self._error(skipped + reader.line_num, str(error)) from None

    def __len__(self) -> int:
        return len(self._lines)

    def has(self, *names: str) -> bool:
        """Whether these optional columns are there. Only some of them is an error."""
        found = [name for name in names if name in self._headings]
        if found and len(found) < len(names):
            missing = ", ".join(name for name in names if name not in found)
            raise InputError(f"{self.path}: column {found[0]} also needs {missing}")
        return bool(found)

    def states_unit(self, name: str) -> bool:
        return bool(self._headings[name].unit)

    def spelling(self, name: str) -> str:
        """The column's heading in the file; empty if it is absent."""
        return self._header[self._headings[name].place] if name in self._headings else ""

    def texts(self, name: str) -> list[str]:
        cells = self._columns.get(name, [""] * len(self))
        return list(map(read_ids(set(cells)).__getitem__, cells))

    def numbers(self, *names: str) -> Array:
        """(rows, names) in metres, radians and seconds; NaN where there is no value."""
        return np.column_stack([self._column(name) for name in names])

    def angles(self, name: str) -> Array:
        """(rows,), for a column whose angles do not add up from row to row."""
        angles = self._column(name)
        wide = np.flatnonzero(np.isfinite(angles) & (abs(angles) > _WIDEST_ANGLE))
        if len(wide) and not self.states_unit(name):
            raise self.in_degrees(name, wide[0])
        return angles

    def in_degrees(self, name: str, row: int) -> InputError:
        remedy = f"head the column '{name} [deg]', or '{name} [rad]' if it is not"
        return self.error(row, f"{name} seems to be in degrees; {remedy}")

    def is_empty(self, name: str) -> Array:
        empty = np.full(len(self), name not in self._headings)
        empty[self._empty[name]] = True
        return empty

    def empty_together(self, *names: str) -> Array:
        """Which rows have none of these. One that has only some is an error."""
        empty = np.column_stack([self.is_empty(name) for name in names])
        for row, column in np.argwhere(empty & ~empty.all(axis=1, keepdims=True))[:1]:
            raise self.error(row, f"{names[column]} is empty")
        return empty[:, 0]

    def variances(self, *names: str) -> Array | None:
        """(rows, names); zero in a row that has none, and None if the table has none."""
        if not self.has(*names):
            return None
        return np.where(self.empty_together(*names)[:, None], 0.0, self.numbers(*names))

    def covariances(self) -> Array | None:
        """(rows, 2, 2) from `PLANAR_NOISE`, of which `cov_xy` may be left out."""
        if self.has("cov_xy"):
            self.has(*PLANAR_NOISE)
        if (variances := self.variances("var_x", "var_y")) is None:
            return None
        between = np.where(self.is_empty("cov_xy"), 0.0, self._column("cov_xy"))
        return symmetric(np.column_stack([variances[:, 0], between, variances[:, 1]]))

    def error(self, row: int, cause: str) -> InputError:
        return self._error(self._lines[row], cause)

    def _column(self, name: str) -> Array:
        if name not in self._headings:
            return np.full(len(self), np.nan)
        heading = self._headings[name]
        with np.errstate(over="ignore"):
            values = np.asarray(self._columns[name]) / heading.per_unit
            if name == "t" and not heading.unit:
                values /= _ticks_per_second(values)
            return values**2 if heading.is_deviation else values

    def _find_header(self, lines: list[str], required: Sequence[str]) -> tuple[int, str, list[str]]:
        def lacking(cells: list[str]) -> list[str]:
            return [name for name in required if not _is_among(name, cells)]

        best: tuple[int, list[str]] = (1, list(required))
        for number, line in enumerate(lines, 1):
            for delimiter in _DELIMITERS:
                if not (missing := lacking(line.split(delimiter))):
                    try:
                        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
                    except csv.Error as error:
                        raise self._error(number, str(error)) from None
                    if lacking(cells):
                        raise self._error(number, "the whole header is in one pair of quotes")
                    return number, delimiter, list(map(plain, cells))
                best = min(best, (number, missing), key=lambda found: len(found[1]))
        if not any(line.strip() for line in lines):
            raise self._error(1, "the file is empty")
        raise self._error(best[0], f"the header has no column {', '.join(best[1])}")

    def _mention_unused(self, wanted: list[str]) -> None:
        used = {heading.place for heading in self._headings.values()}
        absent = [name for name in wanted if name not in self._headings]
        for name in (name for place, name in enumerate(self._header) if place not in used):
            if meant := lookalike(name, absent):
                notice(
                    f"{self.path}: the column {name[:40]!r} is not used; did you mean '{meant}'?"
                )
            elif _SOUNDS_LIKE_OURS.search(name):
                known = ", ".join(wanted)
                notice(f"{self.path}: the column {name[:40]!r} is not used; those read are {known}")

    def _add_row(self, line: int, cells: list[str]) -> None:
        header = self._header
        if not any(cells) or (cells[0].startswith("#") and len(cells) < self._width):
            return
        if len(cells) == len(header) and all(map(_is_heading, cells, header)):
            return  # the header again, as in joined files
        if len(cells) < self._width or any(cells[len(header) :]):
            raise self._error(line, f"expected {self._width} values, found {len(cells)}")
        for name, heading in self._headings.items():
            self._add_cell(line, name, heading, cells)
        self._lines.append(line)

    def _add_cell(self, line: int, name: str, heading: Heading, cells: list[str]) -> None:
        cell, column = cells[heading.place], self._columns[name]
        if name in self._empty and (not cell or cell in MISSING):
            self._empty[name].append(len(column))
            column.append("" if is_text(name) else math.nan)
            return
        try:
            column.append(self._readers[name](cell))
        except ValueError as error:
            raise self._error(line, f"{name} {error}") from None

    def _error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {cause}")


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Floats are written in full, ids so that they read back the same, and None as nothing."""
    with path.open("w", newline="", encoding="utf-8", errors="backslashreplace") as stream:
        stream.write(",".join(header) + "\n")
        for row in rows:
            cells = (written(c) if isinstance(c, str) else "" if c is None else str(c) for c in row)
            stream.write(",".join(cells) + "\n")


def cells_of(values: Array | None, count: int) -> list[float | None]:
    """An optional column, to be written with empty cells where it is NaN."""
    if values is None:
        return [None] * count
    return [None if math.isnan(value) else value for value in np.asarray(values, float).tolist()]


def _interned(cell: str) -> str:
    return sys.intern(checked_text(cell))


def _is_heading(cell: str, heading: str) -> bool:
    return plain(cell) == heading


def _is_among(name: str, cells: list[str]) -> bool:
    try:
        return name in headings(cells, [name])
    except ValueError:
        return True  # it is there, and what is wrong with it is said later


def _ticks_per_second(stamps: Array) -> float:
    """Stamps since 1970 show their unit by their size."""
    finite = stamps[np.isfinite(stamps)]
    middle = float(np.median(finite)) if len(finite) else 0.0
    return next((n for n in (1e3, 1e6, 1e9) if _EPOCH[0] <= middle / n < _EPOCH[1]), 1.0)
