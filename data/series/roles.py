"""Which columns of which tables hold the catch, the effort, the indices and their errors.

The user's word comes first, then a heading that names a role, then the name of the file or sheet, then a heading that
only hints. What none of these settles is asked about, or else said aloud.
"""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ...models.errors import InputError, nearest
from .cells import readings, shown
from .headings import EXACT, HINT, is_age, is_error, meanings, rank, role_of_file, same
from .records import MAX_YEARS, Selection
from .tables import Table

ROLES = ("catch", "effort", "index", "index-error")
"""Each is also the flag that names it."""


@dataclass(frozen=True)
class Choice:
    """A table's columns for each role. `guessed` are indices only because nothing else in the table is."""

    columns: dict[str, list[int]] = field(default_factory=lambda: {role: [] for role in ROLES})
    guessed: bool = False
    errors_alone: bool = False
    """Whether the whole table is one of errors."""


def typed_names(selection: Selection) -> dict[str, Sequence[str]]:
    effort = [selection.effort] if selection.effort else []
    return dict(zip(ROLES, (selection.catch, effort, selection.index, selection.index_error), strict=True))


def is_called(table: Table, name: str) -> bool:
    """Whether the user means this file or sheet."""
    file = Path(table.grid.file)
    return Path(name) == file or name == file.name or same(name, table.grid.sheet or file.name)


def choose(tables: Sequence[Table], selection: Selection) -> list[Choice]:
    """A file was given to be used, but a workbook with its index under a known heading may hold anything else too."""
    _check_stock_columns(tables, selection)
    holds = [_told(table, selection) or (_role_by_name(table) if len(tables) > 1 else None) for table in tables]
    choices = []
    for table, role in zip(tables, holds, strict=True):
        # Files of catches, indices and errors often share headings. A name is then meant for the file of its role.
        others = [(other, its) for other, its in zip(tables, holds, strict=True) if its and its != role]
        named = {}
        for wanted, names in typed_names(selection).items():
            here = (n for n in names if not any(its == wanted and o.column(n) is not None for o, its in others))
            named[wanted] = [k for k in dict.fromkeys(map(table.column, here)) if k is not None]
        choices.append(_choose(table, role, named, selection))
    if selection.index or selection.effort:
        return choices
    pairs = list(zip(tables, choices, strict=True))
    complete = {table.grid.file for table, choice in pairs if choice.columns["index"] or choice.columns["effort"]}
    idle = [k for k, (table, choice) in enumerate(pairs) if not any(choice.columns.values())]
    for k in (k for k in idle if tables[k].grid.file not in complete and len(tables) > 1):
        if unheaded := _unheaded(tables[k], selection):
            # Several such columns, with no other index, are the fleets of a file of indices. One could be anything.
            if complete or len(idle) > 1 or len(unheaded) == 1:
                raise _ask(tables[k])
            choices[k] = Choice(choices[k].columns | {"index": unheaded}, guessed=True)
    return choices


def _ask(table: Table) -> InputError:
    name = table.grid.sheet or Path(table.grid.file).name
    return InputError(
        f"{table.grid.name}: neither its headings nor its name say what it holds; give its role, as in --index {name} "
        f"or --effort {name} (or --catch, or --index-error)"
    )


def _check_stock_columns(tables: Sequence[Table], selection: Selection) -> None:
    """Of two tables with a column for each stock, one that lacks the stock wanted must not give another's instead."""
    for stock, having, lacking in itertools.product(selection.stock, tables, tables):
        if having.column(stock) is not None and lacking.column(stock) is None:
            shared = [k for k in _numeric(lacking) if lacking.headings[k] and lacking.headings[k] in having.headings]
            if shared:
                raise InputError(f"{lacking.grid.name}: has no column '{stock}'; {nearest(stock, lacking.headings)}")


def _told(table: Table, selection: Selection) -> str | None:
    """The role that the user gave to the whole table."""
    typed = typed_names(selection).items()
    told = [role for role, names in typed if any(is_called(table, n) and table.column(n) is None for n in names)]
    if len(told) > 1:
        raise InputError(f"{table.grid.name}: is given to both --{told[0]} and --{told[1]}; name its columns instead")
    return told[0] if told else None


def _choose(table: Table, role: str | None, named: dict[str, list[int]], selection: Selection) -> Choice:
    """`role` is that of the whole table, if it has one, and `named` the columns that the user named in it."""
    if role is None or any(columns for other, columns in named.items() if other != role):
        return Choice(_by_headings(table, named, selection))
    overruled = typed_names(selection)[role] or (role == "index" and selection.effort)
    whole = _told(table, selection) or not overruled
    columns = named[role] or (_whole_table(table, role, selection) if whole else [])
    return Choice(named | {role: columns}, errors_alone=role == "index-error")


def _role_by_name(table: Table) -> str | None:
    """What the name of the file or sheet says that it holds, unless the headings say otherwise or more."""
    role = role_of_file(table.grid.sheet) or role_of_file(Path(table.grid.file).stem)
    claims = [meanings(table.headings[k])[-1] for k in _numeric(table) if meanings(table.headings[k])]
    claims = [claim for claim in claims if claim.role in ROLES]
    sure = {claim.role for claim in claims if claim.rank > HINT}
    if role == "index-error":
        sure.discard("index")
    return None if sure or len({claim.role for claim in claims}) > 1 else role


def _whole_table(table: Table, role: str, selection: Selection) -> list[int]:
    """The columns of a table that holds one kind of thing."""
    numeric = _numeric(table)
    if of_stock := _of_stock(table, selection):
        return of_stock
    if role == "index-error":
        return [k for k in numeric if is_error(table.headings[k])] or numeric
    best = _best(table, role, numeric)
    plain = [k for k in numeric if table.headings[k] and not _describes(table.headings[k])]
    return best or plain if role == "index" else _only(table, role, best or plain)


def _by_headings(table: Table, named: dict[str, list[int]], selection: Selection) -> dict[str, list[int]]:
    """The columns that the user named, or else those best headed."""
    chosen, taken = dict(named), {table.year}.union(*named.values())
    numeric = [k for k in _numeric(table) if k not in taken]
    if not selection.catch:
        # A column of catches with no number in it should be reported as that, and not as no column.
        spare = [k for k in range(len(table.headings)) if k not in taken]
        chosen["catch"] = _only(
            table, "catch", _best(table, "catch", numeric) or _best(table, "catch", spare, HINT + 1)
        )
    if not (selection.index or selection.effort):
        chosen["index"] = _best(table, "index", numeric, HINT + bool(_best(table, "effort", numeric, HINT + 1)))
    if not selection.effort:
        # Beside an index, a column such as `F` or `vessels` is more likely something else.
        chosen["effort"] = _only(table, "effort", _best(table, "effort", numeric, HINT + bool(chosen["index"])))
    return chosen


def _best(table: Table, role: str, among: Sequence[int], least: int = HINT) -> list[int]:
    ranks = {k: rank(table.headings[k], role) for k in among}
    top = max([least, *ranks.values()])
    # There can be many indices, each named in its own way, but two hints may be two measures of one thing.
    best = [k for k in among if ranks[k] == top or (role == "index" and ranks[k] > HINT)]
    kinds = {re.sub(r"[\W\d_]", "", table.headings[k]).casefold() for k in best}
    return _only(table, role, best) if role == "index" and top == HINT and len(kinds) > 1 else best


def _only(table: Table, role: str, columns: list[int]) -> list[int]:
    if len(columns) > 1:
        headings = ", ".join(f"'{table.headings[k]}'" for k in columns[:20])
        adding = ", repeated to add several up" if role == "catch" else ""
        raise InputError(f"{table.grid.name}: the {role} could be any of {headings}; choose with --{role}{adding}")
    return columns


def _of_stock(table: Table, selection: Selection) -> list[int]:
    """In a table with a column for each stock: the one that the user named, here or among the catches."""
    return [k for k in map(table.column, selection.stock or selection.catch) if k is not None]


def _unheaded(table: Table, selection: Selection) -> list[int]:
    unknown = [k for k in _numeric(table) if table.headings[k] and not meanings(table.headings[k])]
    return _of_stock(table, selection) or [k for k in unknown if not is_age(table.headings[k])]


def _describes(heading: str) -> bool:
    label = rank(heading, "stock") == EXACT or rank(heading, "year") > HINT
    return bool(label or is_age(heading) or rank(heading, "about"))


def _numeric(table: Table) -> list[int]:
    spare = (k for k in range(len(table.headings)) if k != table.year and not _counts_rows(table, k))
    return [k for k in spare if any(readings(row.cell(k)) or row.fault(k) for row in table.rows[:MAX_YEARS])]


def _counts_rows(table: Table, column: int) -> bool:
    """Whether a column only numbers the rows, as pandas' `index` does."""
    if table.headings[column].casefold() not in ("index", "idx", "i", "x", ""):
        return False
    cells = [shown(row.cell(column)) for row in table.rows]
    if len(cells) < 2 or not all(map(str.isdecimal, cells)):
        return False
    numbers = sorted(map(int, cells))
    return numbers == list(range(numbers[0], numbers[0] + len(numbers)))
