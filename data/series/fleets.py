"""SPiCT's data file, which has a row for each value of each fleet, as a table with a row for each year."""

import math
from dataclasses import replace

from ...models.errors import InputError
from .cells import Cell, readings, shown
from .grids import Grid, Row

_HEADINGS = ("time_start", "time_end", "fleet", "obs")
_PREAMBLE_ROWS = 50


def by_year(grid: Grid) -> Grid:
    """Fleet 1 is the catch, and a fleet observed at instants is an index. Any other grid is returned as it is."""
    for top, heading in enumerate(grid.rows[:_PREAMBLE_ROWS]):
        if tuple(shown(cell).casefold() for cell in heading.cells[:4]) == _HEADINGS:
            return _spread(grid, heading, [row for row in grid.rows[top + 1 :] if not row.is_comment])
    return grid


def _spread(grid: Grid, heading: Row, rows: list[Row]) -> Grid:
    columns: dict[str, dict[int, Cell]] = {"catch": {}}
    numbers: dict[int, int] = {}
    for row in rows:
        start, end, fleet = (readings(row.cell(k)).get(".", math.nan) for k in range(3))
        if math.isnan(start + end + fleet):
            raise InputError(f"{grid.place(row)}: needs a number under each of {', '.join(_HEADINGS[:3])}")
        if fleet == 1 and (end - start != 1 or start % 1):
            raise InputError(f"{grid.place(row)}: the catch is not for one calendar year; add the catches up by year")
        # What is measured over a period may be effort. Its heading claims no role, so the user is asked.
        name = "catch" if fleet == 1 else f"{'index' if end == start else 'fleet'} {fleet:g}"
        year, column = math.floor(start), columns.setdefault(name, {})
        if year in column:
            raise InputError(f"{grid.place(row)}: fleet {fleet:g} has a second value in {year}; give one for each year")
        column[year] = row.cell(3)
        numbers.setdefault(year, row.number)
    table = [
        Row(number, (float(year), *(column.get(year, "") for column in columns.values())))
        for year, number in sorted(numbers.items())
    ]
    notes = []
    if len({shown(row.cell(4)) for row in rows}) > 1:
        notes.append(f"{grid.name}: the column stdevfac is not used, so the values of an index count alike.")
    return replace(grid, rows=[Row(heading.number, ("year", *columns)), *table], notes=tuple(notes))
