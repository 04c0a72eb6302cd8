"""Which tables and keys a problem has, and whether each holds the right type of thing."""

from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

from ..errors import InputError, nearest
from ..formulas.expressions import Expression, is_name, split_inequality
from ..formulas.indexed import parse_indexed
from .lookup import Table, check_table_layout
from .parts import DISTRIBUTIONS, Control, Decision, FreeHorizon, Objective, Shock, State, as_lists, keys_of
from .statement import Statement

MAX_STATES = 1000
MAX_EXPANDED = 300_000
"""Nodes in all the formulas together, once indices and definitions are written out."""
MAX_ELEMENTS = 20_000

VARIABLES = ("states", "controls", "decisions", "shocks")
NAMED = ("parameters", "definitions", *VARIABLES)
"""The tables whose names stand for numbers in formulas."""
PARTS: dict[str, Any] = {"states": State, "controls": Control, "decisions": Decision, "shocks": Shock, "tables": Table}
"""The tables that hold a table for each name."""
TABLES = ("indices", "parameters", "definitions", "constraints", "scenarios", *PARTS)
TEXT_KEYS = ("label", "unit", "distribution")
NAME_ADVICE = "a name has letters, digits and _ only, and starts with a letter; subscripts follow it, as in x[a]"


def check_layout(problem: Statement) -> None:
    """Raise `InputError` if a table, a part or a text is of the wrong type."""
    for table in TABLES:
        _check_table(table, getattr(problem, table))
    for name, span in problem.indices.items():
        if not isinstance(span, str):
            raise InputError(f'indices.{name}: must be a range in quotes, such as "1..8" or "1..n"')
    for name, overrides in problem.scenarios.items():
        _check_table(f"scenarios.{name}", overrides)
    for table, kind in PARTS.items():
        for name, item in getattr(problem, table).items():
            if not isinstance(item, kind):
                raise InputError(f"{table}.{name}: must be a {kind.__name__}")
            for key in TEXT_KEYS:
                _check_text(f"{table}.{name}.{key}", getattr(item, key, ""))
    _check_motion(problem)
    for name, shock in problem.shocks.items():
        _check_shock(f"shocks.{name}", shock)
    for name, lookup in problem.tables.items():
        if not is_name(name) or "[" in name:
            raise InputError(f"tables.{name}: a table's name has letters, digits and _ only, and no subscript")
        check_table_layout(f"tables.{name}", lookup)
    if not isinstance(problem.objective, Objective):
        raise InputError("objective: must be an Objective")
    if (problem.objective.maximize is None) == (problem.objective.minimize is None):
        raise InputError("objective: give exactly one of 'maximize' and 'minimize'")
    for key in ("title", "source", "time_unit", "harvest"):
        _check_text(key, getattr(problem, key))
    _check_text("objective.unit", problem.objective.unit)


def _check_motion(problem: Statement) -> None:
    """Time is continuous for all the states, or discrete for all."""
    first = next(iter(problem.states), "")
    for name, state in problem.states.items():
        if state.rate is None and state.next is None:
            raise InputError(f"states.{name}.rate: is missing; give 'rate' for continuous time, or 'next' for discrete")
        if state.rate is not None and state.next is not None:
            raise InputError(f"states.{name}.next: give either 'rate' (continuous time) or 'next' (discrete), not both")
        if (state.next is None) != (problem.states[first].next is None):
            own, other = ("rate", "next") if state.next is None else ("next", "rate")
            raise InputError(
                f"states.{name}.{own}: cannot be mixed with states.{first}.{other}; give every state a 'rate' "
                "(continuous time), or every state a 'next' (discrete time)"
            )
        if state.noise is not None and state.next is not None:
            raise InputError(f"states.{name}.noise: goes with 'rate'; with 'next', use a [shocks.NAME] in the formula")
    for name in problem.shocks if problem.states and not problem.discrete else ():
        raise InputError(f"shocks.{name}: shocks go with 'next'; with 'rate', give the state a 'noise'")


def _check_shock(key: str, shock: Shock) -> None:
    if shock.distribution not in DISTRIBUTIONS:
        hint = nearest(shock.distribution, DISTRIBUTIONS)
        raise InputError(f"{key}.distribution: '{shock.distribution[:40]}' is not known; {hint}")
    wanted = DISTRIBUTIONS[shock.distribution]
    takes = f"a {shock.distribution} shock takes '{wanted[0]}' and '{wanted[1]}'"
    for name in (item.name for item in keys_of(shock)):
        if name not in (*wanted, *TEXT_KEYS) and getattr(shock, name) is not None:
            raise InputError(f"{key}.{name}: does not belong here; {takes}")
    for name in wanted:
        value = getattr(shock, name)
        if value is None:
            raise InputError(f"{key}.{name}: is missing; {takes}")
        if shock.distribution == "discrete" and not (isinstance(value, tuple) and value):
            raise InputError(f"{key}.{name}: must be a list of numbers, such as [0.25, 0.75]")
    values, chances = len(shock.values or ()), len(shock.probabilities or ())
    if values != chances:
        raise InputError(f"{key}.probabilities: has {chances} entries, and 'values' has {values}")


def _check_table(key: str, value: Any) -> None:
    if not isinstance(value, Mapping) or not all(isinstance(name, str) for name in value):
        raise InputError(f"{key}: must be a table of names and values, headed [{key}]")


def _check_text(key: str, value: Any) -> None:
    if not isinstance(value, str):
        raise InputError(f"{key}: must be text in quotes")


def formulas_of(problem: Statement) -> Iterator[tuple[str, Any]]:
    """Each formula of the problem, under its key; but not those of its scenarios and tables of values."""
    for table in ("parameters", "definitions"):
        yield from ((f"{table}.{name}", formula) for name, formula in getattr(problem, table).items())
    tables: dict[str, Any] = {
        f"{table}.{name}": part for table in VARIABLES for name, part in getattr(problem, table).items()
    }
    tables["objective"] = problem.objective
    if isinstance(problem.objective.horizon, FreeHorizon):
        tables["objective.horizon"] = problem.objective.horizon
    for prefix, table in tables.items():
        for item in keys_of(table):
            value = getattr(table, item.name)
            omitted = value is None and item.default is None
            if item.name in ("values", "probabilities") and not omitted:
                yield from ((f"{prefix}.{item.name} (entry {k})", entry) for k, entry in enumerate(value, 1))
            elif not (omitted or item.name in TEXT_KEYS or isinstance(value, FreeHorizon)):
                yield f"{prefix}.{item.name}", value
    for name, text in problem.constraints.items():
        _check_text(f"constraints.{name}", text)
        try:
            left, _, right = split_inequality(text)
        except InputError as error:
            raise InputError(f"constraints.{name}: {error}") from None
        yield f"constraints.{name} (left side)", left
        yield f"constraints.{name} (right side)", right


def parsed(formula: Any) -> Expression:
    """Whatever was given as a formula, parsed. It may use indices."""
    if isinstance(formula, bool) or not issubclass(type(formula), str | Real):
        advice = "; a list is the value of a whole parameter" if isinstance(as_lists(formula), list) else ""
        raise InputError(f"must be a number, or a formula in quotes{advice}")
    if formula != formula:
        raise InputError("is NaN; give a number")
    try:
        return parse_indexed(formula)
    except OverflowError:
        raise InputError("is too large a number") from None


def key_of(problem: Statement, name: str) -> str:
    """The key of a parameter or a definition."""
    return f"parameters.{name}" if name in problem.parameters else f"definitions.{name}"
