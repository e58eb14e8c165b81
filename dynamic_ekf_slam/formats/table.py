"""CSV tables, as programs, people and spreadsheets write them."""

import csv
import re
import sys
from array import array
from collections.abc import Iterable, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..maths.geometry import Array
from .files import is_decoded, read_text

_DELIMITERS = ",;\t|"
_LINES_BEFORE_HEADER = 50
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


class Table:
    """Columns by name, in any order and letter case, under a header that a title may precede.

    Those named `*_id` hold text, and the others numbers. A row may leave all its `optional`
    cells empty, which makes them zero.
    """

    def __init__(self, path: Path, required: Sequence[str], optional: Sequence[str] = ()) -> None:
        self._path = path
        self._decimal_mark = ""
        lines = (found[0] for found in _LINE.finditer(read_text(path)))
        head = list(islice(lines, _LINES_BEFORE_HEADER))
        skipped, self._delimiter, self._names = self._find_header(head, required)
        self._width = max(index for index, name in enumerate(self._names, 1) if name)
        self._optional = optional
        self._columns: dict[str, Any] = {}
        for name in (*required, *(name for name in optional if name in self._names)):
            if self._names.count(name) != 1:
                raise self._error(skipped, f"the header has the column {name} twice")
            self._columns[name] = [] if name.endswith("_id") else array("d")
        self._places = [(self._names.index(name), name) for name in self._columns]

        reader = csv.reader(
            chain(head[skipped:], lines), delimiter=self._delimiter, skipinitialspace=True
        )
        try:
            for cells in reader:
                self._add_row(skipped + reader.line_num, cells)
        except csv.Error as error:
            raise self._error(skipped + reader.line_num, str(error)) from None

    def __len__(self) -> int:
        return len(next(iter(self._columns.values())))

    def has(self, *names: str) -> bool:
        """Whether these optional columns are there. Only some of them is an error."""
        found = [name for name in names if name in self._names]
        if found and len(found) < len(names):
            missing = ", ".join(name for name in names if name not in found)
            raise InputError(f"{self._path}: column {found[0]} also needs {missing}")
        return bool(found)

    def texts(self, name: str) -> list[str]:
        return list(self._columns[name])

    def numbers(self, *names: str) -> Array:
        """(rows, names)."""
        return np.column_stack([np.asarray(self._columns[name]) for name in names])

    def _find_header(self, lines: list[str], required: Sequence[str]) -> tuple[int, str, list[str]]:
        best: tuple[int, list[str]] = (1, list(required))
        for number, line in enumerate(lines, 1):
            for delimiter in _DELIMITERS:
                names = [_column_name(cell) for cell in line.split(delimiter)]
                missing = [name for name in required if name not in names]
                if not missing:
                    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
                    if set(required) <= set(names := [_column_name(cell) for cell in cells]):
                        return number, delimiter, names
                    raise self._error(number, "the whole header is in one pair of quotes")
                best = min(best, (number, missing), key=lambda found: len(found[1]))
        if not any(line.strip() for line in lines):
            raise self._error(1, "the file is empty")
        raise self._error(best[0], f"the header has no column {', '.join(best[1])}")

    def _add_row(self, line: int, cells: list[str]) -> None:
        cells, names = [cell.strip() for cell in cells], self._names
        if not any(cells) or (cells[0].startswith("#") and len(cells) < self._width):
            return
        if cells[0].lower() == names[0] and list(map(_column_name, cells)) == names:
            return  # the header again, as in joined files
        if len(cells) < self._width or any(cells[len(names) :]):
            raise self._error(line, f"expected {self._width} values, found {len(cells)}")
        if not any(cells[place] for place, name in self._places if name in self._optional):
            cells = [
                cell or ("0" if name in self._optional else "")
                for cell, name in zip(cells, names, strict=False)
            ]
        for place, name in self._places:
            parse = self._text if name.endswith("_id") else self._number
            self._columns[name].append(parse(line, name, cells[place]))

    def _text(self, line: int, name: str, cell: str) -> str:
        if not is_decoded(cell):
            raise self._error(line, f"{name} is not UTF-8 text; save the file as UTF-8")
        return sys.intern(_unescaped(cell))

    def _number(self, line: int, name: str, cell: str) -> float:
        try:
            if "_" in cell:
                raise ValueError
            value = float(cell.replace(",", ".").replace("\u2212", "-"))
        except ValueError:
            cause = f"is {cell[:40]!r}, not a number" if cell else "is empty"
            raise self._error(line, f"{name} {cause}") from None
        self._check_decimal_mark(line, name, cell)
        return value

    def _check_decimal_mark(self, line: int, name: str, cell: str) -> None:
        """In a file that uses both marks, one of them groups thousands; do not guess which."""
        mark = "," if "," in cell else "." if "." in cell else ""
        if not mark or mark == self._decimal_mark or "e" in cell.lower():
            return
        grouped = mark == self._delimiter and _GROUPED.fullmatch(cell)
        if self._decimal_mark or grouped:
            cause = f"{name} is {cell!r}, which is ambiguous: use one decimal mark, and no grouping"
            raise self._error(line, cause)
        self._decimal_mark = mark

    def _error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self._path}, line {line}: {cause}")


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Floats are written in full, and ids so that they read back the same."""
    with path.open("w", newline="", encoding="utf-8", errors="backslashreplace") as stream:
        stream.write(",".join(header) + "\n")
        for row in rows:
            cells = (_escaped(cell) if isinstance(cell, str) else str(cell) for cell in row)
            stream.write(",".join(cells) + "\n")


def _column_name(cell: str) -> str:
    return re.sub(r"[ -]+", "_", cell.strip().strip("\"'#\ufeff ").lower())


def _escaped(text: str) -> str:
    """An apostrophe keeps a spreadsheet from running an id as a formula, and guards its spaces."""
    formula = text.startswith(("=", "+", "-", "@", "'")) and not _NUMBER.fullmatch(text)
    if formula or text != text.strip():
        text = "'" + text + ("'" if text[-1].isspace() or text[-1] == "'" else "")
    if re.search(r'[",;\t\r\n]', text):
        return '"' + text.replace('"', '""') + '"'
    return text


def _unescaped(cell: str) -> str:
    return cell[1:].removesuffix("'") if cell.startswith("'") else cell
