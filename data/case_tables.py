"""A table of cases, as people save it: one row for each case, and one column for each parameter to change."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path

from ..models.errors import InputError, nearest
from .files import read_text
from .series.cells import Cell, decimal_marks, is_missing, readings, require_value, shown
from .series.grids import MAX_BYTES, SEPARATORS, Grid, read_grids, split_rows

TAGS = ("case", "name", "label", "id", "scenario", "note", "notes", "comment")
"""Headings of the columns that hold text about a case. A `scenario` also sets its parameters."""
_PREAMBLE_ROWS = 50


def column_name(heading: str, parameters: Collection[str]) -> str | None:
    """The parameter or tag that a heading stands for. A unit in brackets is dropped; row names are the tag `case`."""
    member = re.match(r"\s*(\w+\[[\d, ]+\])", heading)
    if member and (name := member[1].replace(" ", "")) in parameters:
        return name
    name = re.sub(r"\s*[(\[].*|^Unnamed: \d+$", "", heading).strip()
    if name in parameters:
        return name
    tag = name.casefold() or "case"
    return tag if tag in TAGS and tag not in parameters else None


def column_names(headings: Sequence[str], parameters: Collection[str], place: str) -> list[str]:
    """`column_name` of each heading. One that is unknown or repeated is an error."""
    names: list[str] = []
    for heading in headings:
        name = column_name(heading, parameters)
        if name is None:
            hint = nearest(heading, [*parameters, "scenario", "name"])
            raise InputError(f"{place}: the column '{heading[:60]}' is not a parameter; {hint}")
        if name in names:
            raise InputError(f"{place}: there are two columns for '{name}'")
        names.append(name)
    return names


def read_cases(path: str | Path, parameters: Collection[str]) -> dict[str, dict[str, Cell]]:
    """Each row's cells by column name, under its place in the file. Numbers are read, and formulas stay text."""
    grid, top = _find_headings(path, parameters)
    body = [row for row in grid.rows[top + 1 :] if not row.is_comment]
    if not body:
        raise InputError(f"{grid.name}: has headings and no cases; add a row for each case")
    headings = _headings(grid, top)
    if grid.separator == " " and all(len(row.cells) == len(headings) + 1 for row in body):
        headings = ["", *headings]  # R's write.table gives its row names no heading.
    used = [k for k, heading in enumerate(headings) if heading or (k == 0 and "case" not in headings)]
    names = column_names([headings[k] for k in used], parameters, grid.place(grid.rows[top]))
    if not any(_sets_parameters(name, parameters) for name in names):
        raise InputError(f"{grid.name}: no column is headed by a parameter; {nearest('', parameters)}")
    columns = dict(zip(used, names, strict=True))
    marks = decimal_marks(_digits(row.cell(k)) for row in body for k in used if columns[k] in parameters)
    cases = {}
    for row in body:
        place = grid.place(row)
        for k, name in columns.items():
            if _sets_parameters(name, parameters):
                require_value(row.cell(k), place)
        stray = any(cell != "" for k, cell in enumerate(row.cells) if k and k not in columns)
        if stray or (grid.separator == " " and len(row.cells) < len(headings)):
            raise InputError(
                f"{place}: its cells do not line up with the headings; give each column a heading, put a number that "
                "has a comma in quotes, and write NA where a value is missing"
            )
        cases[place] = {
            name: _value(row.cell(k), marks, grid.separator, place) if name in parameters else _text(row.cell(k))
            for k, name in columns.items()
            if not is_missing(row.cell(k))
        }
    return cases


def _text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else shown(cell)


def _sets_parameters(name: str | None, parameters: Collection[str]) -> bool:
    return name == "scenario" or name in parameters


def _headings(grid: Grid, k: int) -> list[str]:
    """Row k as headings, without the comment mark that NumPy puts before them."""
    first, *rest = map(_text, grid.rows[k].cells)
    first = first.lstrip("#%/ ")
    return rest if grid.separator == " " and not first else [first, *rest]


def _find_headings(path: str | Path, parameters: Collection[str]) -> tuple[Grid, int]:
    """The sheet or separator, and the row, that show the most known headings."""
    grids = read_grids(path)
    if grids and grids[0].separator:
        # With one column of numbers, only the headings can tell the separator.
        text = read_text(path, MAX_BYTES)
        grids = [Grid(str(path), list(split_rows(text, separator)), separator=separator) for separator in SEPARATORS]

    def claim(candidate: tuple[Grid, int]) -> tuple[int, ...]:
        grid, k = candidate
        names = {column_name(text, parameters) for text in _headings(grid, k) if text}
        if known := sum(_sets_parameters(name, parameters) for name in names):
            return (1, None not in names, known, not grid.rows[k].is_comment)
        # Every heading is wrong. The error should quote the row above the numbers, not a title.
        numbers = sum(bool(readings(cell)) for row in grid.rows[k + 1 : k + 2] for cell in row.cells)
        return (0, min(numbers, len(grid.rows[k].cells)))

    candidates = [(grid, k) for grid in grids for k in range(min(len(grid.rows), _PREAMBLE_ROWS))]
    if not candidates:
        raise InputError(f"{path}: is empty; it needs a row of parameter names, then a row for each case")
    return max(candidates, key=claim)


def _digits(cell: Cell) -> Cell:
    return cell.removesuffix("%").rstrip() if isinstance(cell, str) else cell


def _value(cell: Cell, marks: set[str], separator: str, place: str) -> Cell:
    """A cell's number. Whether 1,500 is above a thousand is told by the table's other cells, or its separator."""
    digits = _digits(cell)
    values = readings(digits)
    if not values:
        return "inf" if str(cell).casefold() in ("inf", "infinity", "∞") else cell
    if len(set(values.values())) > 1:
        plain = separator == "," or (separator != ";" and "," not in str(cell))
        if len(marks) != 1 and not (plain and not marks):
            raise InputError(f"{place}: '{shown(cell)}' can be read two ways; write it without a thousands mark")
        values = {mark: values[mark] for mark in marks or {"."}}
    return next(iter(values.values())) / (1 if digits == cell else 100)
