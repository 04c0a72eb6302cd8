"""Finding the table in a grid: its headings, and the rows that hold the years wanted."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import mode

from ...models.errors import InputError, nearest
from .cells import CALENDAR_YEARS, Cell, is_missing, readings, shown, year_in
from .grids import Grid, Row
from .headings import EXACT, meanings, rank, same
from .records import MAX_YEARS, Selection

_PREAMBLE_ROWS = 300
_LOOK_AHEAD = 6
_SUMMARY = re.compile(r"(?i)(grand |sub-?)?(totals?|totaux|sum|summe|gesamt|mean|average|median|min|max|all years)\b")


@dataclass(frozen=True)
class Table:
    """Rows under headings. `units` holds what stands between the two, and `year` is the column of the years."""

    grid: Grid
    headings: tuple[str, ...]
    units: tuple[str, ...]
    year: int
    rows: Sequence[Row]
    notes: tuple[str, ...] = ()

    def year_of(self, row: Row) -> int:
        year = year_in(row.cell(self.year))
        if broken := row.fault(self.year):
            raise broken.refusal(self.grid.place(row))
        if year is None:
            cell = shown(row.cell(self.year))
            fault = f"'{cell}' is not a year" if cell else "the year is missing"
            raise InputError(f"{self.grid.place(row)}: {fault}; correct it, or delete the row")
        return year

    def column(self, name: str) -> int | None:
        """The column that the user means by `name`."""
        return _column(self.headings, name)


def find_table(grid: Grid, selection: Selection) -> Table | None:
    """The table of yearly records in a grid, with the years running down or across; None if there is none."""
    for candidate in _orientations(grid):
        heads = (_heading_score(candidate.rows, k, selection) for k in range(min(len(candidate.rows), _PREAMBLE_ROWS)))
        scores = {k: score for k, score in enumerate(heads) if score}
        if scores:
            return _select(_table_at(candidate, max(scores, key=lambda k: scores[k]), selection), selection)
    return None


def _orientations(grid: Grid) -> Iterator[Grid]:
    yield grid
    rows = grid.rows[:_PREAMBLE_ROWS]
    for k, row in enumerate(rows):
        if _are_calendar_years(row.cells[1:]):
            columns = itertools.zip_longest(*(row.cells[: MAX_YEARS + 2] for row in rows[k:]), fillvalue="")
            yield replace(grid, rows=[Row(n, cells) for n, cells in enumerate(columns, 1)], row_word="column")
            return


def _are_calendar_years(cells: Sequence[Cell]) -> bool:
    years = {year for year in map(year_in, cells) if year is not None}
    return len(years) > 2 and all(year in CALENDAR_YEARS for year in years) and any(year + 1 in years for year in years)


def _headings(rows: Sequence[Row], k: int) -> tuple[str, ...]:
    """Row k as headings. R's write.table gives its row names none, so there the headings start a column late."""
    headings = tuple(shown(cell) for cell in rows[k].cells)
    headings = (headings[0].lstrip("#%/ "), *headings[1:]) if rows[k].is_comment else headings
    body = rows[k + 1 : k + 1 + _LOOK_AHEAD]
    headings = headings[1:] if rows[k].cells[0] == "#" and body and len(body[0].cells) < len(headings) else headings
    if body and all(len(row.cells) == len(headings) + 1 for row in body):
        names = [row.cells[0] for row in body]
        numbered = all(str(name).isdigit() and year_in(name) not in CALENDAR_YEARS for name in names)
        years_as_names = _are_calendar_years(names) and not any(rank(heading, "year") > 1 for heading in headings)
        if (numbered or years_as_names) and any(row.cells[-1] != "" for row in body):
            return ("", *headings)
    return headings


def _year_columns(headings: Sequence[str], body: Sequence[Row], selection: Selection) -> list[int]:
    """The columns with the best claim to hold the years."""
    if selection.year and (named := _column(headings, selection.year)) is not None:
        return [named]
    claims = {}
    for column, heading in enumerate(headings):
        named = rank(heading, "year")
        if named or not meanings(heading):
            cells = [row.cell(column) for row in body[: _LOOK_AHEAD if named else MAX_YEARS]]
            years = [year for year in map(year_in, cells) if year is not None]
            if years if named else _are_calendar_years(cells):
                claims[column] = (years[0] in CALENDAR_YEARS, named)
    return [column for column, claim in claims.items() if claim == max(claims.values())]


def _heading_score(rows: Sequence[Row], k: int, selection: Selection) -> tuple[int, ...]:
    """How much row k looks like the headings, to compare with titles, export details and units; () if not at all."""
    if sum(bool(readings(cell)) for cell in rows[k].cells) > 1 and not any(meanings(shown(c)) for c in rows[k].cells):
        return ()
    headings = _headings(rows, k)
    words = [heading for heading in headings if not (is_missing(heading) or readings(heading) or year_in(heading))]
    years = _year_columns(headings, rows[k + 1 : k + 1 + MAX_YEARS], selection) if len(words) > 1 else []
    if not years or year_in(headings[years[0]]) is not None:
        return ()
    typed = [selection.year, *selection.catch, selection.effort, *selection.index]
    named = sum(_column(headings, name) is not None for name in typed if name)
    roles = {meanings(word)[0].role for word in words if meanings(word)} - {"about"}
    # Prose split at spaces or commas can name the same things as the headings, but is seldom as wide as the rows.
    fits = any(len(row.cells) == len(headings) for row in rows[k + 1 : k + 3])
    return (named, len(roles) + fits, sum(rank(word, role) for word in words for role in roles), len(words))


def _table_at(grid: Grid, k: int, selection: Selection) -> Table:
    headings, body = _headings(grid.rows, k), [row for row in grid.rows[k + 1 :] if not row.is_comment]
    year, *rivals = _year_columns(headings, grid.rows[k + 1 : k + 1 + MAX_YEARS], selection)
    dated = [n for n, row in enumerate(body) if year_in(row.cell(year)) is not None]
    rows, notes = [], []
    for n, row in enumerate(body):
        if year_in(row.cell(year)) is not None:
            rows.append(row)
        elif any(readings(cell) for cell in row.cells):
            label = shown(row.cell(year))
            worded = re.search(r"[^\W\d]{3}", label) and not label[0].isdigit() and not row.fault(year)
            footnote = bool(dated) and n > dated[-1] and worded
            if footnote or any(_SUMMARY.match(shown(cell)) for cell in row.cells):
                notes.append(f"{grid.place(row)} is a total or a footnote, and was left out.")
            else:
                rows.append(row)
    for rival, row in itertools.product(rivals, rows):
        if year_in(row.cell(rival)) not in (None, year_in(row.cell(year))):
            raise InputError(
                f"{grid.place(row)}: '{headings[year]}' and '{headings[rival]}' give different years; choose one with "
                "--year, or put each series in a file of its own"
            )
    second = body[0] if dated and dated[0] > 0 else Row(0, ())
    units = tuple(shown(second.cell(column)) for column in range(len(headings)))
    headings = tuple(heading or unit for heading, unit in zip(headings, units, strict=True))
    return Table(grid, headings, units, year, rows, (*grid.notes, *notes[:3]))


def _select(table: Table, selection: Selection) -> Table:
    """Keep the rows of one stock and of the years wanted, and make sure that each lines up with the headings."""
    rows = table.rows
    stock_columns = [column for column, heading in enumerate(table.headings) if rank(heading, "stock") == EXACT]
    for stock in selection.stock:
        rows = _rows_of(stock, replace(table, rows=rows), stock_columns)
    for column in stock_columns:
        stocks = list(dict.fromkeys(shown(cell) for cell in dict.fromkeys(row.cell(column) for row in rows)))
        if len({stock.casefold() for stock in stocks if stock}) > 1:
            choices = ", ".join(stocks[:20]) + (", ..." if len(stocks) > 20 else "")
            raise InputError(f"{table.grid.name}: holds {len(stocks):,} stocks; choose one with --stock: {choices}")
    if selection.years:
        rows = [row for row in rows if selection.years[0] <= table.year_of(row) <= selection.years[1]]
    width = len(table.headings)
    usual = max(width, mode(len(row.cells) for row in rows)) if rows else width
    for row in rows:
        short = table.grid.separator == " " and len(row.cells) < width
        # An unquoted 1,234 before an empty last cell shows only in the count of cells.
        if short or any(row.cells[width:]) or (table.grid.separator == "," and len(row.cells) > usual):
            advice = {",": "put a number that has a comma in quotes", " ": "write NA where a value is missing"}
            raise InputError(
                f"{table.grid.place(row)}: has {len(row.cells)} cells under {width} headings; "
                + advice.get(table.grid.separator, "give each column a heading")
            )
    return replace(table, rows=rows)


def _rows_of(stock: str, table: Table, stock_columns: list[int]) -> Sequence[Row]:
    """The rows that name the stock. A table that names no stocks at all is taken to be about this one."""
    if table.column(stock) is not None:
        return table.rows  # Each stock has a column.
    known: list[str] = []
    for column in dict.fromkeys([*stock_columns, *range(len(table.headings))]):
        cells = dict.fromkeys(row.cell(column) for row in table.rows)
        labels = column in stock_columns or not any(map(readings, itertools.islice(cells, _LOOK_AHEAD)))
        if not labels and any(rank(table.headings[column], role) for role in ("year", "catch", "effort", "index")):
            continue
        matching = {cell for cell in cells if same(stock, shown(cell))}
        if matching:
            for row in table.rows if "" in cells else ():
                if row.cell(column) == "":
                    raise InputError(f"{table.grid.place(row)}: names no stock; fill in '{table.headings[column]}'")
            return [row for row in table.rows if row.cell(column) in matching]
        known += [shown(cell) for cell in cells if labels and not is_missing(cell)]
    if stock_columns or len({row.cell(table.year) for row in table.rows}) < len(table.rows):
        raise InputError(f"{table.grid.name}: there is no stock '{stock}'; {nearest(stock, known[:5000])}")
    return table.rows


def _column(headings: Sequence[str], name: str) -> int | None:
    for alike in (str.__eq__, same, lambda typed, found: same(typed, re.sub(r"[(\[].*", "", found))):
        matches = [column for column, heading in enumerate(headings) if alike(name, heading)]
        if matches:
            return matches[0]
    return None
