"""Reading the numbers of a table's columns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...models.errors import InputError
from .cells import Cell, Fault, decimal_marks, is_missing, readings, shown
from .grids import Row
from .tables import Table

_LARGEST = 1e30
_SAME_SIZE = 10.0
"""Values within this factor of the rest of their column are of a size with it."""


@dataclass(frozen=True)
class Column:
    """A column's value in each year that has a row, NaN where it is missing, and where each came from."""

    table: Table
    number: int
    values: dict[int, float]
    places: dict[int, str]

    @property
    def heading(self) -> str:
        return self.table.headings[self.number]

    @property
    def unit(self) -> str:
        return self.table.units[self.number]

    def aligned(self, years: range) -> NDArray[np.float64]:
        return np.array([self.values.get(year, math.nan) for year in years])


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
            if isinstance(cell, Fault):
                raise cell.refusal(places[year])
            try:
                values[year] = _number(cell, decimal, marks or _usual_marks(cell, table.grid.separator), plain)
            except InputError as error:
                raise InputError(f"{places[year]}: {table.headings[k]} '{shown(cell)}' {error}") from None
        read[k] = Column(table, k, values, places)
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
