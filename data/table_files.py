"""A problem's table of values from a two-column CSV file or workbook."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..models.errors import InputError
from ..models.problem.lookup import Table
from .series.cells import Cell, decimal_marks, is_missing, readings, require_value, shown
from .series.grids import Grid, Row, read_grids

_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average)\b.*", re.IGNORECASE)


def read_table(path: str | Path, **keys: Any) -> Table:
    """The points in a file's first column of numbers, and the values in its second. `keys` are `Table`'s others.

    Titles and headings above the numbers, notes below them and columns of words are passed over.
    """
    if os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path)):
        raise InputError(f"{path}: is not an ordinary file")
    grids = [grid for grid in read_grids(path) if any(map(_is_data, grid.rows))]
    if not grids:
        raise InputError(
            f"{path}: has no row with two numbers; put the points in one column and the values in the next"
        )
    if len(grids) > 1:
        sheets = " and ".join(f"'{grid.sheet}'" for grid in grids[:2])
        raise InputError(f"{path}: has numbers on the sheets {sheets}; keep the table in a workbook of its own")
    at, values = _two_columns(grids[0])
    return Table(values=values, at=at, file=Path(path).name, **keys)


def _is_data(row: Row) -> bool:
    return not row.is_comment and sum(bool(readings(cell)) for cell in row.cells) >= 2


def _two_columns(grid: Grid) -> tuple[list[float], list[float]]:
    rows = [row for row in grid.rows if not row.is_comment and not _SUMMARY.fullmatch(shown(row.cells[0]))]
    marked = [k for k, row in enumerate(rows) if _is_data(row)] or [0]
    above, body, below = rows[: marked[0]], rows[marked[0] : marked[-1] + 1], rows[marked[-1] + 1 :]
    body = [row for row in body if not above or row.cells != above[-1].cells]
    columns = _columns(grid, body, above[-1] if above else None)
    for row in (*above[-1:], *body, *below):
        for column in columns:
            require_value(row.cell(column), grid.place(row))
    # A row with a typing error, or half empty, must not pass for a heading or a note.
    leading = [row for row in above[-1:] if readings(row.cell(columns[0])) or _under_a_heading(row, above, columns)]
    broken = [row for row in below if any(readings(row.cell(column)) for column in columns)]
    body = [*leading, *body, *broken]
    for row in body:
        for column in columns:
            if not readings(cell := row.cell(column)):
                fault = "is empty" if is_missing(cell) else f"reads '{shown(cell)}'"
                raise InputError(f"{grid.place(row)}: column {column + 1} {fault}, and a number is needed")
    mark = _decimal_mark(grid, [(row, row.cell(column)) for row in body for column in columns])
    at, values = ([readings(row.cell(column))[mark] for row in body] for column in columns)
    return at, values


def _under_a_heading(row: Row, above: Sequence[Row], columns: Sequence[int]) -> bool:
    """Whether a row has a value but no point. The headings themselves may have a number, as in `month, 2024`."""
    has_heading = len(above) > 1 and all(above[-2].cell(column) != "" for column in columns)
    return bool(readings(row.cell(columns[1]))) and (has_heading or is_missing(row.cell(columns[0])))


def _columns(grid: Grid, body: Sequence[Row], heading: Row | None) -> list[int]:
    width = max((len(row.cells) for row in body), default=0)
    columns = [k for k in range(width) if any(readings(row.cell(k)) for row in body)]
    if len(columns) == 3 and heading and heading.cell(columns[0]) == "":
        del columns[0]  # The row numbers that pandas and R write.
    if len(columns) != 2:
        advice = "; if its decimal mark is a comma, separate the columns with semicolons" * (grid.separator == ",")
        raise InputError(f"{grid.name}: has {len(columns)} columns of numbers, and a table has two{advice}")
    return columns


def _decimal_mark(grid: Grid, cells: Sequence[tuple[Row, Cell]]) -> str:
    marks = decimal_marks(cell for _, cell in cells)
    if len(marks) > 1:
        row, cell = next((row, cell) for row, cell in cells if "." not in readings(cell))
        raise InputError(f"{grid.place(row)}: '{shown(cell)}' has a decimal comma, and others a point; use one kind")
    for row, cell in cells if not marks else ():
        if len(set(readings(cell).values())) > 1 and ("," in str(cell) or grid.separator == ";"):
            point, comma = (f"{readings(cell)[mark]:.10g}" for mark in ".,")
            raise InputError(
                f"{grid.place(row)}: '{shown(cell)}' could be {point} or {comma}; "
                "save the file with decimal points, commas between the columns and no thousands marks"
            )
    return marks.pop() if marks else "."
