"""From ranges and tables to a list of cases. All that is wrong with them is found before any case is solved."""

import itertools
import math
import re
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from numbers import Real
from os import PathLike, fspath
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ...data.case_tables import column_names, read_cases
from ...models.errors import InputError, nearest
from ...models.formulas.expressions import parse
from ...models.formulas.indexed import family_of
from ...models.problem.problem import Formula, Problem
from .results import Case

if TYPE_CHECKING:
    import pandas as pd

Ranges = Mapping[str, str | Iterable[Formula]]
Table: TypeAlias = "str | PathLike[str] | pd.DataFrame | Iterable[Mapping[str, Formula]]"

MAX_CASES = 1_000_000
_FORMS = "type low:high:count, low:high:count:log, or a list such as 0.05,0.1,0.2"


def make_cases(problem: Problem, vary: Ranges | None, table: "Table | None") -> list[Case]:
    """Each row of the table at each point of the grid; the last range runs fastest."""
    if not vary and table is None:
        raise InputError("there is nothing to sweep; give --vary name=low:high:count, or --cases FILE")
    axes = {name: _axis(problem, name, values) for name, values in (vary or {}).items()}
    rows = [Case({})] if table is None else _table_cases(problem, table, axes)
    _check_count(len(rows) * math.prod(map(len, axes.values())))
    cases = [
        Case({**row.values, **dict(zip(axes, point, strict=True))}, row.tags)
        for row in rows
        for point in itertools.product(*axes.values())
    ]
    names = list(dict.fromkeys([*(name for row in rows for name in row.values if name not in axes), *axes]))
    return [_filled(problem, case, names) for case in cases]


def _check_count(count: int) -> None:
    if count > MAX_CASES:
        raise InputError(f"that makes {count:,} cases; the limit is {MAX_CASES:,}")


def _filled(problem: Problem, case: Case, names: list[str]) -> Case:
    """The case with a value for every parameter among the names, and a decision that it leaves open still to choose.

    A parameter that it leaves open has the problem's value, which may follow from others.
    """
    names = [name for name in names if name in case.values or name in problem.parameters]
    values = problem.constants
    if len(case.values) < len(names):
        with suppress(InputError):  # The case then gets its own row with the reason.
            values = values | problem.with_parameters(case.values).constants
    return Case({name: (case.values if name in case.values else values)[name] for name in names}, case.tags)


def _settable(problem: Problem) -> list[str]:
    """What a case may give a value to. A decision that has one is no longer chosen."""
    return [*problem.parameters, *problem.decisions]


def _number(problem: Problem, value: Any) -> float:
    """A number, or a formula in the problem's parameters."""
    if isinstance(value, bool) or not isinstance(value, str | Real):
        raise InputError(f"{str(value)[:60]} is not a number")
    try:
        if isinstance(value, str) and not parse(value).uses.keys() <= problem.constants.keys():
            raise InputError("it has a name that is not a parameter")
        number = problem.number(value) if isinstance(value, str) else float(value)
    except (ArithmeticError, ValueError) as error:
        raise InputError(f"'{str(value)[:60]}' is not a number or a formula in the parameters: {error}") from None
    if math.isnan(number):
        raise InputError("NaN is not a value")
    return number


def _axis(problem: Problem, name: str, values: str | Iterable[Formula]) -> list[float]:
    try:
        if name not in _settable(problem):
            kinds = "a parameter or a decision" if problem.decisions else "a parameter"
            raise InputError(f"it is not {kinds}; {nearest(str(name), _settable(problem))}")
        if isinstance(values, str) and ":" in values:
            return _spaced(problem, values)
        if not isinstance(values, Iterable):
            raise InputError(_FORMS)
        given = values.split(",") if isinstance(values, str) else list(itertools.islice(values, MAX_CASES + 1))
        if not given or any(isinstance(value, str) and not value.strip() for value in given):
            raise InputError(f"a value is missing; {_FORMS}")
        if isinstance(values, str) and re.search(r"\d,0\d\d(,|$)", values):
            raise InputError("commas separate the values, so leave out thousands marks")
        return list(dict.fromkeys(_number(problem, value) for value in given))
    except InputError as error:
        raise InputError(f"cannot vary '{str(name)[:60]}': {error}") from None


def _spaced(problem: Problem, text: str) -> list[float]:
    parts = [part.strip() for part in text.split(":")]
    if len(parts) < 3 or parts[3:] not in ([], ["log"]) or not all(parts):
        raise InputError(f"'{text[:60]}' is not a range; {_FORMS}")
    low, high = (_number(problem, part) for part in parts[:2])
    count = int(parts[2]) if parts[2].isdecimal() and len(parts[2]) < 20 else 0
    if count < 1 + (low != high):
        raise InputError(f"the count is the number of values, 2 or more, and cannot be '{parts[2][:60]}'")
    _check_count(count)
    if not math.isfinite(high - low):
        raise InputError("a range must have finite ends; a list such as 10,20,inf may hold infinity")
    if parts[3:] and min(low, high) <= 0:
        raise InputError("a log range must be above zero")
    inner = (np.geomspace if parts[3:] else np.linspace)(low, high, count)[1:-1]
    # Rounding makes 0.15 of 0.15000000000000002, so that a finer grid finds the cases of a coarser one finished.
    digits = 14 - math.floor(math.log10(max(abs(low), abs(high)) or 1))
    rounded = (float(f"{value:.14g}") if parts[3:] else round(float(value), digits) + 0.0 for value in inner)
    return list(dict.fromkeys([low, *rounded, high]))


def _table_cases(problem: Problem, table: Table, axes: Mapping[str, Any]) -> list[Case]:
    settable = _settable(problem)
    rows = read_cases(fspath(table), settable) if isinstance(table, str | PathLike) else _given_rows(settable, table)
    cases = []
    for place, row in rows.items():
        tags = {name: str(text) for name, text in row.items() if name not in settable}
        base, values = problem, {}
        try:
            if "scenario" in tags:
                base = problem.with_scenario(tags["scenario"])
                values = _scenario_values(problem, base, problem.scenarios[tags["scenario"]])
            for name in (name for name in row if name not in tags):
                if name in axes:
                    raise InputError(f"'{name}' is both varied and in the table; keep one of the two")
                values[name] = _number(base, row[name])
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        cases.append(Case(values, tags))
    return cases


def _scenario_values(problem: Problem, changed: Problem, keys: Collection[str]) -> dict[str, float]:
    """What a scenario's keys set, one number for each: a list or a family is set member by member."""
    families = {family_of(key) for key in keys if key not in changed.parameters}
    values = {name: value for name, value in changed.values.items() if name in keys or family_of(name) in families}
    if not values.keys() <= set(_settable(problem)):
        raise InputError("this scenario adds members to a list or family; sweep it by itself, with --scenario")
    return values


def _given_rows(settable: Collection[str], table: Any) -> dict[str, dict[str, Any]]:
    """A DataFrame or a list of dictionaries. None and NaN leave the problem's value."""
    if hasattr(table, "notna"):
        column_names(list(map(str, table.columns)), settable, "cases")
        table = table.astype(object).where(table.notna(), None).to_dict("records")
    rows = {}
    for number, row in enumerate(table, 1):
        place = f"case {number}"
        if not isinstance(row, Mapping):
            raise InputError("cases: must be a file, a DataFrame, or a list of dictionaries of parameter values")
        cells = zip(column_names(list(map(str, row)), settable, place), row.values(), strict=True)
        rows[place] = {name: value for name, value in cells if value is not None and value == value}
    if not rows:
        raise InputError("cases: there is none")
    return rows
