"""One cell of a table: a number, a time or an id, as programs and spreadsheets spell them."""

import math
import re
import unicodedata
from datetime import datetime, timezone

from ..files import is_decoded

MISSING = frozenset(("NA", "N/A", "n/a", "#N/A", "<NA>", "NULL", "null", "None", "\\N"))
"""How R, pandas, spreadsheets and databases write that there is no value."""

_NO_ID = MISSING | {"NaN", "nan", "NAN"}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_WHOLE = re.compile(r"(-?\d+)[.,]0+")
_FRACTIONAL = re.compile(r"-?\d+[.,]\d*[1-9]\d*")
_DATE = re.compile(r"(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d(?::\d\d)?)([.,]\d+)? ?(Z|UTC|[+-]\d\d:?\d\d)?")
_UNSEEN = {0xA0: " ", 0x2007: " ", 0x202F: " "} | dict.fromkeys((0x200B, 0x200E, 0x200F, 0xFEFF))


class Numbers:
    """Reads one file's numbers. A ValueError completes a sentence that begins with the column."""

    def __init__(self, delimiter: str) -> None:
        self._delimiter = delimiter
        self._decimal_mark = ""

    def read(self, cell: str) -> float:
        if cell in MISSING:
            return math.nan
        try:
            if "_" in cell:
                raise ValueError
            value = float(cell.replace(",", ".").replace("\u2212", "-"))
        except ValueError:
            raise ValueError(f"is {cell[:40]!r}, not a number" if cell else "is empty") from None
        mark = "," if "," in cell else "." if "." in cell else ""
        if mark and mark != self._decimal_mark and "e" not in cell.lower():
            # In a file that uses both marks, one of them groups thousands; do not guess which.
            if self._decimal_mark or (mark == self._delimiter and _GROUPED.fullmatch(cell)):
                raise ValueError(
                    f"is {cell!r}, which is ambiguous: use one decimal mark, and no grouping"
                )
            self._decimal_mark = mark
        return value

    def read_time(self, cell: str) -> float:
        """A number, or an ISO 8601 date as seconds since 1970. Without a zone it is UTC."""
        if ":" not in cell:
            return self.read(cell)
        if match := _DATE.fullmatch(cell):
            day, clock, fraction, zone = match.groups("")
            offset = f"{zone[:3]}:{zone[-2:]}" if zone[:1] in ("+", "-") else ""
            try:
                moment = datetime.fromisoformat(f"{day}T{clock}{offset}")
                whole = moment.replace(tzinfo=moment.tzinfo or timezone.utc).timestamp()
                return whole + float("0." + fraction[1:])
            except (ValueError, OverflowError):
                pass
        raise ValueError(f"is {cell[:40]!r}, not seconds or a date like 2025-03-01T10:00:00.5")


def read_ids(cells: set[str]) -> dict[str, str]:
    """What each distinct cell of a column of ids means."""
    # Among 7.1 and 7.2, 7.0 is a name of its own. Otherwise it is a 7 that went through a float.
    are_whole = not any(map(_FRACTIONAL.fullmatch, cells))
    meanings = {}
    for cell in cells:
        if cell.startswith("'"):
            meanings[cell] = cell[1:].removesuffix("'")
        elif are_whole and (match := _WHOLE.fullmatch(cell)):
            meanings[cell] = match[1]
        else:
            meanings[cell] = "" if cell in _NO_ID else _tidied(cell)
    return meanings


def checked_text(cell: str) -> str:
    if not is_decoded(cell):
        raise ValueError("is not UTF-8 text; save the file as UTF-8")
    return cell


def written(text: str) -> str:
    """An apostrophe keeps a spreadsheet from running an id, and our reader from tidying it."""
    formula = text.startswith(("=", "+", "-", "@", "'")) and not _NUMBER.fullmatch(text)
    if formula or text in _NO_ID or _WHOLE.fullmatch(text) or text != _tidied(text):
        text = "'" + text + ("'" if text[-1].isspace() or text[-1] == "'" else "")
    if re.search(r'[",;\t\r\n]', text):
        return '"' + text.replace('"', '""') + '"'
    return text


def _tidied(text: str) -> str:
    """Ids that look alike are alike, whichever spaces and accents a keyboard gave them."""
    return unicodedata.normalize("NFC", text.translate(_UNSEEN).strip())
