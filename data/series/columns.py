"""Choosing a table's catch, effort and index columns, and reading their numbers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ...models.errors import InputError
from .cells import Cell, decimal_marks, is_missing, readings, shown
from .grids import Row
from .headings import HINT, meanings, rank
from .records import MAX_YEARS, Selection
from .tables import Table

_LARGEST = 1e30
_SAME_SIZE = 10.0
"""Values within this factor of the rest of their column are of a size with it."""


@dataclass(frozen=True)
class Column:
    """A column's value in each year that has a row, NaN where it is missing, and where each came from."""

    heading: str
    unit: str
    values: dict[int, float]
    places: dict[int, str]


def choose(table: Table, selection: Selection, *, any_heading: bool = False) -> dict[str, list[int]]:
    """The columns for `catch`, `effort` and `index`: those that the user named, or else those best headed.

    A file of indices alone often heads them with the fleets' names: `any_heading` takes such columns for indices.
    """
    typed = {
        "catch": selection.catch,
        "effort": [selection.effort] if selection.effort else [],
        "index": selection.index,
    }
    chosen = {
        role: [k for k in dict.fromkeys(map(table.column, names)) if k is not None] for role, names in typed.items()
    }
    taken = {table.year}.union(*chosen.values())
    spare = [k for k in range(len(table.headings)) if k not in taken and not _counts_rows(table, k)]
    numeric = [k for k in spare if any(readings(row.cell(k)) for row in table.rows[:MAX_YEARS])]

    def best(role: str, least: int = HINT, among: Sequence[int] = numeric) -> list[int]:
        ranks = {k: rank(table.headings[k], role) for k in among}
        top = max([least, *ranks.values()])
        # There can be many indices, each named in its own way.
        return [k for k in among if ranks[k] == top or (role == "index" and ranks[k] > HINT)]

    if not selection.catch:
        chosen["catch"] = _only(table, "catch", best("catch") or best("catch", HINT + 1, spare))
    if not (selection.index or selection.effort):
        chosen["index"] = best("index", HINT + 1 if best("effort", HINT + 1) else HINT)
    if not selection.effort:
        # Beside an index, a column such as `F` or `vessels` is more likely something else.
        chosen["effort"] = _only(table, "effort", best("effort", HINT + 1 if chosen["index"] else HINT))
    if any_heading and not (any(chosen.values()) or selection.index or selection.effort):
        chosen["index"] = [k for k in numeric if table.headings[k] and not meanings(table.headings[k])]
    return chosen


def _only(table: Table, role: str, columns: list[int]) -> list[int]:
    if len(columns) > 1:
        headings = ", ".join(f"'{table.headings[k]}'" for k in columns)
        adding = ", repeated to add several up" if role == "catch" else ""
        raise InputError(f"{table.grid.name}: the {role} could be any of {headings}; choose with --{role}{adding}")
    return columns


def _counts_rows(table: Table, column: int) -> bool:
    """Whether a column only numbers the rows, as pandas' `index` does."""
    cells = [shown(row.cell(column)) for row in table.rows]
    if table.headings[column].casefold() not in ("index", "idx", "i", "x", "") or not all(map(str.isdecimal, cells)):
        return False
    return len(cells) > 1 and sorted(map(int, cells)) == list(range(min(map(int, cells)), max(map(int, cells)) + 1))


def read_columns(table: Table, columns: Sequence[int], decimal: str | None) -> dict[int, Column]:
    """The numbers of these columns. A year that comes twice, or a cell that is not plainly a number, is an error."""
    rows: dict[int, Row] = {}
    for row in table.rows:
        year = table.year_of(row)
        if rows.setdefault(year, row) is not row:
            raise InputError(
                f"{table.grid.place(row)}: the year {year} is repeated from {table.grid.row_word} {rows[year].number}; "
                "give one row to each year, or pick out one stock's rows with --stock"
            )
    places = {year: table.grid.place(row) for year, row in rows.items()}
    table_marks = decimal_marks(row.cell(k) for row in table.rows for k in columns)
    read = {}
    for k in columns:
        cells = {year: row.cell(k) for year, row in rows.items()}
        marks = decimal_marks(cells.values()) or table_marks
        plain = [v for found in map(readings, cells.values()) if len(set(found.values())) == 1 for v in found.values()]
        values = {}
        for year, cell in cells.items():
            try:
                values[year] = _number(cell, decimal, marks or _usual_marks(cell, table.grid.separator), plain)
            except InputError as error:
                raise InputError(f"{places[year]}: {table.headings[k]} '{shown(cell)}' {error}") from None
        read[k] = Column(table.headings[k], table.units[k], values, places)
    return read


def _usual_marks(cell: Cell, separator: str) -> set[str]:
    """Where nothing else shows it: programs separate with commas only where the decimal mark is a point.

    Space-separated text has no thousands marks either, but may have a decimal comma.
    """
    return {"."} if separator == "," or (separator == " " and "." in str(cell)) else set()


def _number(cell: Cell, decimal: str | None, marks: set[str], plain: Sequence[float]) -> float:
    """`marks` are the decimal marks seen nearby, and `plain` the column's values that can be read only one way."""
    if is_missing(cell):
        return math.nan
    found = readings(cell)
    if decimal and decimal not in found and found:
        raise InputError(f"is not a number with the decimal mark '{decimal}'")
    if not found:
        raise InputError("is not a number; correct it, or write NA if the value is not known")
    if decimal or len(set(found.values())) == 1:
        value = found[decimal or min(found)]
    else:
        small, large = sorted(found.values(), key=abs)
        value = found[min(marks)] if len(marks) == 1 else math.nan
        # One 1,234 among values near 1.2 is more likely a slip of the finger than a thousand times the rest.
        stray = (
            value == large
            and len(plain) > 2
            and min(plain) <= small * _SAME_SIZE < large
            and (max(plain) * _SAME_SIZE < large)
        )
        if math.isnan(value) or stray:
            raise InputError(
                f"can be read two ways, as {small:g} or {large:.0f}; "
                "give the decimal mark with --decimal . or --decimal ,"
            )
    if value < 0:
        raise InputError("is negative; correct it, or write NA if the value is not known")
    if value and not 1 / _LARGEST < value < _LARGEST:
        raise InputError(f"is out of range: the limits are {1 / _LARGEST:g} and {_LARGEST:g}")
    return value
