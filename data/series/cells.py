"""What a cell of a user's table holds: a year, a number, or nothing."""

import math
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from ...models.errors import InputError

Cell = str | float
"""Text as it was typed, or a number that a spreadsheet stored as one."""

CALENDAR_YEARS = range(1500, 2201)

_MISSING = re.compile(r"|[-.?*_–—…:]+|#?n[./ ]?[ad]\.?|<na>|nan|null|none|missing|no data|s/d", re.IGNORECASE)
_YEAR = re.compile(
    r"(?:fy ?)?(?P<year>[12][,.' ]?\d{3}|\d{1,3})(?:[.,]0+)?\*?"
    r"|(?P<season>\d{4}) ?[-/–] ?(?P<end>\d{4}|\d{1,2})\*?"
    r"|(?P<iso>\d{4})[-/.]\d\d?[-/.]\d\d?(?:[ t][\d:]+z?)?|\d\d?[-/.]\d\d?[-/.](?P<date>\d{4})",
    re.IGNORECASE,
)
# A thousands mark stands before three digits, or before two in India's 1,23,456.
_NUMBERS = {
    decimal: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}([{other}' _])(?:\d{{2,3}}\1)*\d{{3}})(?:[{decimal}]\d*)?|[{decimal}]\d+)"
        r"(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for decimal, other in (".,", ",.")
}


class Fault(str):
    """A spreadsheet's error, or a formula that was never worked out. Its text says which, and in what cell."""

    def __new__(cls, what: str, cell: str) -> "Fault":
        return super().__new__(cls, f"cell {cell} holds {what}")

    def refusal(self, place: str) -> InputError:
        return InputError(f"{place}: {self}; correct it and save the workbook again, or clear the cell")


def require_value(cell: Cell, place: str) -> None:
    """Refuse a spreadsheet's error, whether in a workbook or written out as text, where a blank has a meaning."""
    if isinstance(cell, Fault):
        raise cell.refusal(place)
    if isinstance(cell, str) and re.fullmatch(r"#[A-Z][A-Z/0]*[!?]|#N/A", cell):
        raise InputError(f"{place}: a cell holds the spreadsheet error {cell}; correct it, or clear the cell")


def tidy(text: str) -> str:
    """Without padding, and with plain digits, spaces and signs in place of their typographic forms."""
    if text.isascii():
        return text.strip()
    # A superscript is a footnote, and must not become a digit.
    letters = (c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in text)
    return "".join(letters).translate({0x2212: "-", 0x2019: "'", 0x200B: "", 0xFEFF: ""}).strip()


def shown(cell: Cell) -> str:
    """A cell as a message quotes it."""
    return f"{cell:.12g}" if isinstance(cell, float) else " ".join(cell.split())[:60]


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and _MISSING.fullmatch(cell) is not None


@lru_cache(maxsize=4096)
def year_in(cell: Cell) -> int | None:
    """The year of 1990, 1990.0 or a date; a season such as 1990/91 goes by its first year."""
    match = _YEAR.fullmatch(shown(cell))
    if match is None:
        return None
    if match["season"]:
        return int(match["season"]) if str(int(match["season"]) + 1).endswith(match["end"]) else None
    return int(re.sub(r"\D", "", match["year"] or match["iso"] or match["date"]))


def readings(cell: Cell) -> dict[str, float]:
    """The cell's value under each decimal mark that makes a number of it: two for 1,234, and none for a word."""
    if isinstance(cell, float):
        return dict.fromkeys(_NUMBERS, cell) if math.isfinite(cell) else {}
    marks = (mark for mark, pattern in _NUMBERS.items() if len(cell) < 60 and pattern.fullmatch(cell))
    values = {mark: float(re.sub(rf"[^-+\deE{mark}]", "", cell).replace(",", ".")) for mark in marks}
    return {mark: value for mark, value in values.items() if math.isfinite(value)}


def decimal_marks(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks that these cells give away: 12,5 and 1.234.567 can be read only with a decimal comma."""
    return {mark for found in map(readings, cells) if len(found) == 1 for mark in found}
