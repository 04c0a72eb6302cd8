"""From one or more files to one series of catch records."""

import math
import os
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...models.errors import InputError, nearest
from . import remarks
from .cells import shown
from .columns import Column, read_columns
from .fleets import by_year
from .grids import read_grids
from .headings import EXACT, mass_unit, rank, same
from .index_errors import Stated, index_errors
from .records import MIN_INDEX_VALUES, CatchSeries, Selection, Source
from .roles import ROLES, Choice, choose, is_called, typed_names
from .tables import Table, find_table

EXAMPLE = "example"
EXAMPLE_FILE = Path(__file__).with_name("simulated-example.csv")
CATCH_PER_EFFORT = "catch/effort"


@dataclass(frozen=True)
class _Part:
    """What one table gives."""

    table: Table
    choice: Choice
    catch: list[Column]
    effort: list[Column]
    index: list[Column]
    errors: list[Column]

    def source(self, errors: Iterable[Column]) -> Source:
        """`errors` are those in use, from any table."""
        table = self.table
        roles = (self.catch, self.effort, self.index, [column for column in errors if column.table is table])
        catch, effort, index, stated = (tuple(column.heading for column in columns) for columns in roles)
        used = {table.year, *(column.number for columns in roles for column in columns)}
        used |= {k for k, heading in enumerate(table.headings) if rank(heading, "stock") == EXACT}
        unused = tuple(heading for k, heading in enumerate(table.headings) if heading and k not in used)
        year = table.headings[table.year] or f"column {table.year + 1}"
        return Source(table.grid.name, year, catch, effort[0] if effort else None, index, unused, stated)


def read_series(*paths: str | Path, selection: Selection | None = None) -> CatchSeries:
    """Read catch records from CSV, TSV, xlsx, xls or ods files. `example` is a bundled, simulated series."""
    selection = selection or Selection()
    files = [EXAMPLE_FILE if str(path) == EXAMPLE and not Path(path).is_file() else path for path in paths]
    given = {Path(file) for file in files}
    named = (name for names in typed_names(selection).values() for name in names)
    files += [name for name in named if Path(name).suffix and os.path.isfile(name) and Path(name) not in given]
    tables = [table for file in dict.fromkeys(files) for table in _tables(file, selection)]
    _check_names(tables, selection)
    chosen = zip(tables, choose(tables, selection), strict=True)
    parts = [_read_part(table, choice, selection.decimal) for table, choice in chosen if any(choice.columns.values())]
    if not any(part.catch for part in parts):
        raise InputError(f"no column of catches was recognised; name it with --catch. {_list_headings(tables)}")
    catches = _the_one(parts, "catch")
    notes = [note for part in parts for note in part.table.notes]
    notes += [note for part in parts for note in remarks.notes(part.table, part.choice, selection)]
    idle = {table.grid.file for table in tables} - {part.table.grid.file for part in parts}
    notes += [f"Nothing in {file} is used; give its columns a role, such as --index COLUMN." for file in sorted(idle)]
    warnings = [warning for part in parts for warning in remarks.warnings(part.table, part.choice)]
    years = _years(catches, parts, notes)
    catch = np.sum([column.aligned(years) for column in catches.catch], axis=0)
    effort = _the_one(parts, "effort").effort[0] if any(part.effort for part in parts) else None
    for year, taken in zip(years, catch, strict=True):
        if effort and taken > 0 and effort.values.get(year) == 0:
            raise InputError(
                f"{effort.places[year]}: there is a catch in {year} but zero effort; "
                "correct it, or write NA for the effort"
            )
    indices, origins = _indices(parts, years, catch, effort, notes)
    if not indices:
        raise InputError(
            f"no effort or index of abundance with at least {MIN_INDEX_VALUES} values was recognised; name one with "
            f"--effort or --index, or give the file that has it. {_list_headings(tables)}"
        )
    stated = [Stated(column, _own_name(part)) for part in parts for column in part.errors]
    errors = index_errors(stated, indices, origins, years, selection)
    simulated = EXAMPLE_FILE in files
    return CatchSeries(
        years=np.array(years),
        catch=catch,
        indices=indices,
        effort=effort.aligned(years) if effort else None,
        name="a simulated example" if simulated else " ".join(selection.stock) or Path(catches.table.grid.file).stem,
        catch_unit=mass_unit(catches.catch[0].heading) or mass_unit(catches.catch[0].unit),
        effort_name=effort.heading if effort else "effort",
        simulated=simulated,
        sources=tuple(part.source(errors.columns) for part in parts),
        notes=(*["The example is simulated: it describes no real fishery."] * simulated, *notes, *errors.notes),
        index_errors=errors.logs,
        warnings=(*warnings, *errors.warnings),
    )


def _tables(path: str | Path, selection: Selection) -> list[Table]:
    grids = [replace(grid, file=EXAMPLE) if path == EXAMPLE_FILE else grid for grid in read_grids(path)]
    sheets = [grid.sheet for grid in grids if grid.sheet]
    if selection.sheet and sheets:
        grids = [grid for grid in grids if any(same(name, grid.sheet) for name in selection.sheet)]
        if not grids:
            raise InputError(f"{path}: there is no sheet '{selection.sheet[0]}'; {nearest(selection.sheet[0], sheets)}")
    if not any(grid.rows for grid in grids):
        raise InputError(f"{path}: is empty")
    tables = [table for grid in grids if (table := find_table(by_year(grid), selection)) and table.rows]
    if not tables:
        raise InputError(
            f"{path}: has no rows of yearly records{' in those years' if selection.years else ''}. It needs a row of "
            "headings, such as year, catch, effort, and under it a row for each year; --year names the column of years"
        )
    return tables


def _check_names(tables: Sequence[Table], selection: Selection) -> None:
    for role, names in {"year": [selection.year or ""], **typed_names(selection)}.items():
        for name in filter(None, names):
            if all(table.column(name) is None and (role == "year" or not is_called(table, name)) for table in tables):
                headings = (heading for table in tables for heading in table.headings if heading)
                raise InputError(f"--{role}: there is no column '{name}'; {nearest(name, headings)}")
    for stock in selection.stock:
        in_rows = any(same(stock, shown(cell)) for table in tables for cell in table.rows[0].cells)
        if not in_rows and all(table.column(stock) is None for table in tables):
            raise InputError(
                f"--stock: no row names '{stock}', and no column; leave it out where the records are of one stock. "
                + _list_headings(tables)
            )


def _list_headings(tables: Iterable[Table]) -> str:
    return " ".join(f"{table.grid.name} has: {', '.join(filter(None, table.headings[:30]))}." for table in tables)


def _read_part(table: Table, choice: Choice, decimal: str | None) -> _Part:
    columns = read_columns(table, [k for columns in choice.columns.values() for k in columns], decimal)
    return _Part(table, choice, *([columns[k] for k in choice.columns[role]] for role in ROLES))


def _own_name(part: _Part) -> str:
    grid = part.table.grid
    return (grid.sheet or Path(grid.file).name) if part.choice.errors_alone else ""


def _the_one(parts: Sequence[_Part], role: str) -> _Part:
    first, *others = (part for part in parts if getattr(part, role))
    if others:
        raise InputError(
            f"{first.table.grid.name} and {others[0].table.grid.name} both have a column of {role}; give one of them, "
            f"or choose with {'--sheet' if others[0].table.grid.sheet else f'--{role}'}"
        )
    return first


def _years(catches: _Part, parts: Sequence[_Part], notes: list[str]) -> range:
    """The years of the catch table, less first years for which no file has anything, and last years with no catch."""
    places = catches.catch[0].places
    columns = [column for part in parts for column in (*part.catch, *part.effort, *part.index)]
    recorded = {year for column in columns for year, value in column.values.items() if not math.isnan(value)}
    inside = recorded & places.keys() or places.keys()
    caught = [year for column in catches.catch for year, value in column.values.items() if not math.isnan(value)]
    years = range(min(inside), max(caught or inside) + 1)
    for year in years:
        if year not in places:
            after = min(later for later in places if later > year)
            raise InputError(
                f"{places[after]}: the year {year} is skipped; "
                "every year needs a row with its catch (0 if there was none)"
            )
        for column in catches.catch:
            if math.isnan(column.values[year]):
                raise InputError(
                    f"{places[year]}: {column.heading} is missing for {year}; every year needs its catch "
                    "(0 if there was none), or use --years to keep the years that have one"
                )
    for left_out, reason in ((places.keys() - recorded, "nothing is recorded"), (recorded, "there is no catch")):
        if outside := sorted(left_out - set(years)):
            notes.append(f"Left out, as {reason}: {', '.join(map(str, outside))}.")
    return years


def _indices(
    parts: Sequence[_Part], years: range, catch: NDArray[np.float64], effort: Column | None, notes: list[str]
) -> tuple[dict[str, NDArray[np.float64]], dict[str, Column]]:
    """Each index by name, and the column of each that has one."""
    found, origins = {}, {}
    # An index beside the effort is taken to be its catch rate already, and must not count twice.
    if effort and not any(part.index and (part.effort or part.catch) for part in parts):
        with np.errstate(invalid="ignore", divide="ignore"):
            found[CATCH_PER_EFFORT] = np.where(catch > 0, catch / effort.aligned(years), np.nan)
    elif effort:
        notes.append(f"The fit is to the index; '{effort.heading}' gives only the unit of effort.")
    repeats = Counter(tuple(column.heading for column in part.index) for part in parts if len(part.index) > 1)
    for headings in (headings for headings, count in repeats.items() if count > 1):
        raise InputError(
            f"two tables have the same indices ({', '.join(headings)}); name one that holds their errors with "
            "--index-error"
        )
    for part in parts:
        for column in part.index:
            values = column.aligned(years)
            for year in np.array(years)[(values == 0) & (catch > 0)]:
                raise InputError(
                    f"{column.places[year]}: {column.heading} is zero in {year}, which lognormal error does not allow; "
                    "write NA if it was not measured"
                )
            name = column.heading
            while name in found:
                name += f" ({part.table.grid.sheet or Path(part.table.grid.file).stem})"
            found[name] = np.where(values > 0, values, np.nan)
            origins[name] = column
    indices = {}
    for name, values in found.items():
        missing = int(np.isnan(values).sum())
        if len(years) - missing < MIN_INDEX_VALUES:
            notes.append(f"The index {name} has fewer than {MIN_INDEX_VALUES} values, and was left out.")
        else:
            indices[name] = values
    return indices, {name: column for name, column in origins.items() if name in indices}
