"""From one or more files to one series of catch records."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...models.errors import InputError, nearest
from .cells import shown
from .columns import Column, choose, read_columns
from .grids import read_grids
from .headings import mass_unit, same
from .records import MIN_INDEX_VALUES, CatchSeries, Selection, Source
from .tables import Table, find_table

EXAMPLE = "example"
EXAMPLE_FILE = Path(__file__).with_name("simulated-example.csv")
CATCH_PER_EFFORT = "catch/effort"


@dataclass(frozen=True)
class _Part:
    """What one table gives."""

    table: Table
    catch: list[Column]
    effort: list[Column]
    index: list[Column]
    source: Source


def read_series(*paths: str | Path, selection: Selection | None = None) -> CatchSeries:
    """Read catch records from CSV, TSV, xlsx, xls or ods files. `example` is a bundled, simulated series."""
    selection = selection or Selection()
    files = [EXAMPLE_FILE if str(path) == EXAMPLE and not Path(path).is_file() else path for path in paths]
    tables = [table for file in dict.fromkeys(files) for table in _tables(file, selection)]
    _check_names(tables, selection)
    parts = _read_parts(tables, selection)
    if not any(part.catch for part in parts):
        raise InputError(f"no column of catches was recognised; name it with --catch. {_list_headings(tables)}")
    catches = _the_one(parts, "catch")
    notes = [note for part in parts for note in part.table.notes]
    years = _years(catches, parts, notes)
    catch = np.sum([_aligned(column, years) for column in catches.catch], axis=0)
    effort = _the_one(parts, "effort").effort[0] if any(part.effort for part in parts) else None
    for year, taken in zip(years, catch, strict=True):
        if effort and taken > 0 and effort.values.get(year) == 0:
            raise InputError(
                f"{effort.places[year]}: there is a catch in {year} but zero effort; "
                "correct it, or write NA for the effort"
            )
    indices = _indices(parts, years, catch, effort, notes)
    if not indices:
        raise InputError(
            f"no effort or index of abundance with at least {MIN_INDEX_VALUES} values was recognised; name one with "
            f"--effort or --index, or give the file that has it. {_list_headings(tables)}"
        )
    simulated = EXAMPLE_FILE in files
    return CatchSeries(
        years=np.array(years),
        catch=catch,
        indices=indices,
        effort=_aligned(effort, years) if effort else None,
        name="a simulated example" if simulated else " ".join(selection.stock) or Path(catches.table.grid.file).stem,
        catch_unit=mass_unit(catches.catch[0].heading) or mass_unit(catches.catch[0].unit),
        effort_name=effort.heading if effort else "effort",
        simulated=simulated,
        sources=tuple(part.source for part in parts),
        notes=(*["The example is simulated: it describes no real fishery."] * simulated, *notes),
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
    tables = [table for grid in grids if (table := find_table(grid, selection)) and table.rows]
    if not tables:
        raise InputError(
            f"{path}: has no rows of yearly records{' in those years' if selection.years else ''}. It needs a row of "
            "headings, such as year, catch, effort, and under it a row for each year; --year names the column of years"
        )
    return tables


def _check_names(tables: Sequence[Table], selection: Selection) -> None:
    typed = {"year": [selection.year], "effort": [selection.effort], "catch": selection.catch, "index": selection.index}
    for role, names in typed.items():
        for name in filter(None, names):
            if all(table.column(name) is None for table in tables):
                headings = (heading for table in tables for heading in table.headings if heading)
                raise InputError(f"--{role}: there is no column '{name}'; {nearest(name, headings)}")
    for stock in selection.stock:
        if not any(same(stock, shown(cell)) for table in tables for cell in table.rows[0].cells):
            raise InputError(f"--stock: no row names '{stock}'; leave it out where the records are of one stock")


def _list_headings(tables: Iterable[Table]) -> str:
    return " ".join(f"{table.grid.name} has: {', '.join(filter(None, table.headings[:30]))}." for table in tables)


def _read_parts(tables: Sequence[Table], selection: Selection) -> list[_Part]:
    """A file was given to be used, but a workbook with its index under a known heading may hold anything else too."""
    choices = [choose(table, selection) for table in tables]
    complete = {t.grid.file for t, chosen in zip(tables, choices, strict=True) if chosen["index"] or chosen["effort"]}
    choices = [choose(table, selection, any_heading=table.grid.file not in complete) for table in tables]
    pairs = zip(tables, choices, strict=True)
    return [_read_part(table, chosen, selection.decimal) for table, chosen in pairs if any(chosen.values())]


def _read_part(table: Table, chosen: Mapping[str, list[int]], decimal: str | None) -> _Part:
    used = [k for columns in chosen.values() for k in columns]
    columns = read_columns(table, used, decimal)
    catch, effort, index = ([columns[k] for k in chosen[role]] for role in ("catch", "effort", "index"))
    source = Source(
        table.grid.name,
        table.headings[table.year] or f"column {table.year + 1}",
        tuple(column.heading for column in catch),
        effort[0].heading if effort else None,
        tuple(column.heading for column in index),
        tuple(heading for k, heading in enumerate(table.headings) if heading and k not in (table.year, *used)),
    )
    return _Part(table, catch, effort, index, source)


def _the_one(parts: Sequence[_Part], role: str) -> _Part:
    first, *others = (part for part in parts if getattr(part, role))
    if others:
        raise InputError(
            f"{first.table.grid.name} and {others[0].table.grid.name} both have a column of {role}; give one of them, "
            f"or choose with {'--sheet' if others[0].table.grid.sheet else f'--{role}'}"
        )
    return first


def _years(catches: _Part, parts: Sequence[_Part], notes: list[str]) -> range:
    """The years of the catch table, less any at either end for which no file has anything."""
    places = catches.catch[0].places
    columns = [column for part in parts for column in (*part.catch, *part.effort, *part.index)]
    recorded = {year for column in columns for year, value in column.values.items() if not math.isnan(value)}
    inside = recorded & places.keys() or places.keys()
    years = range(min(inside), max(inside) + 1)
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
    for left_out, reason in ((places.keys(), "nothing is recorded"), (recorded, "there is no catch")):
        if outside := sorted(left_out - set(years)):
            notes.append(f"Left out, as {reason}: {', '.join(map(str, outside))}.")
    return years


def _aligned(column: Column, years: range) -> NDArray[np.float64]:
    return np.array([column.values.get(year, math.nan) for year in years])


def _indices(
    parts: Sequence[_Part], years: range, catch: NDArray[np.float64], effort: Column | None, notes: list[str]
) -> dict[str, NDArray[np.float64]]:
    found = {}
    # An index beside the effort is taken to be its catch rate already, and must not count twice.
    if effort and not any(part.index and (part.effort or part.catch) for part in parts):
        with np.errstate(invalid="ignore", divide="ignore"):
            found[CATCH_PER_EFFORT] = np.where(catch > 0, catch / _aligned(effort, years), np.nan)
    elif effort:
        notes.append(f"The fit is to the index; '{effort.heading}' gives only the unit of effort.")
    repeats = Counter(part.source.index for part in parts if len(part.index) > 1)
    for headings in (headings for headings, count in repeats.items() if count > 1):
        raise InputError(
            f"two tables have the same indices ({', '.join(headings)}); leave out one that holds their errors"
        )
    for part in parts:
        for column in part.index:
            values = _aligned(column, years)
            for year in np.array(years)[(values == 0) & (catch > 0)]:
                raise InputError(
                    f"{column.places[year]}: {column.heading} is zero in {year}, which lognormal error does not allow; "
                    "write NA if it was not measured"
                )
            name = column.heading
            while name in found:
                name += f" ({part.table.grid.sheet or Path(part.table.grid.file).stem})"
            found[name] = np.where(values > 0, values, np.nan)
    indices = {}
    for name, values in found.items():
        missing = int(np.isnan(values).sum())
        if len(years) - missing < MIN_INDEX_VALUES:
            notes.append(f"The index {name} has fewer than {MIN_INDEX_VALUES} values, and was left out.")
        else:
            indices[name] = values
    return indices
