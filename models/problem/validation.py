"""Everything that can be wrong with a problem before it is solved. Each error names its key."""

from collections.abc import Mapping
from graphlib import CycleError
from typing import Any

from ..errors import InputError, nearest
from ..formulas.expressions import (
    CALLABLE,
    MAX_NESTING,
    MAX_NODES,
    RESERVED,
    Expression,
    is_name,
    nodes_of,
    not_a_function,
)
from ..formulas.indexed import family_of, is_indexed
from .layout import MAX_ELEMENTS as MAX_ELEMENTS
from .layout import MAX_EXPANDED, MAX_STATES, NAME_ADVICE, NAMED, check_layout, formulas_of, key_of, parsed
from .lookup import check_table_numbers
from .parts import as_lists
from .ranges import check_ranges
from .roles import check_roles
from .statement import Statement
from .timing import check_timing
from .values import check_values


def validate(problem: Statement) -> None:
    """Raise `InputError` at the first fault of a problem that has nothing left to expand."""
    check_layout(problem)
    _check_counts(problem)
    _check_names(problem)
    for name, table in problem.tables.items():
        check_table_numbers(f"tables.{name}", table)
    formulas = {key: _parse(key, formula) for key, formula in formulas_of(problem)}
    scenarios = _scenario_formulas(problem)
    known = {"t", *(name for table in NAMED for name in getattr(problem, table))}
    for key, expression in (formulas | scenarios).items():
        for node in nodes_of(expression.root):
            if node.op == "table" and node.value not in problem.tables and key not in scenarios:
                raise InputError(f"{key}: {not_a_function(node.value[:40], problem.tables)}")
            if node.op == "name" and node.value in problem.tables:
                raise InputError(f"{key}: '{node.value}' is a table; type its argument too, as in {node.value}(t)")
            if node.op == "name" and node.value not in known:
                raise InputError(f"{key}: {_unknown(node.value, known)}")
    _check_size(problem, formulas | scenarios)
    check_roles(problem, formulas)
    check_values(problem, formulas)
    check_ranges(problem)
    check_timing(problem, formulas)


def _unknown(name: str, known: set[str]) -> str:
    if name.casefold() == "nan":
        return "is NaN; give a number"
    if name in CALLABLE:
        return f"'{name}' is a function; type {name}(...)"
    if name == "e":
        hint = "for e^x type exp(x)"
    elif name.casefold() in ("inf", "infinity", "infinite"):
        hint = "did you mean 'inf'?"
    elif len(name) <= 4 and known.issuperset(name):
        hint = f"to multiply, type {'*'.join(name)}"
    else:
        hint = nearest(name, sorted(known))
    return f"unknown name '{name[:60]}'; {hint}"


def _check_counts(problem: Statement) -> None:
    if not problem.states:
        raise InputError("states: there is none; add a [states.NAME] table")
    for table in ("states", "controls", "decisions", "shocks"):
        if len(getattr(problem, table)) > MAX_STATES:
            raise InputError(f"{table}: there are {len(getattr(problem, table))}; the limit is {MAX_STATES} {table}")


def _check_names(problem: Statement) -> None:
    homes: dict[str, str] = {}
    for table in (*NAMED, "tables"):
        for name in getattr(problem, table):
            if not is_name(name):
                raise InputError(f"{table}.{name}: {NAME_ADVICE}")
            if (family := family_of(name)) in RESERVED or (table == "tables" and name in CALLABLE):
                raise InputError(f"{table}.{name}: '{family}' has a fixed meaning in formulas; choose another name")
            if homes.setdefault(name, table) != table:
                raise InputError(f"{table}.{name}: the name is already used in [{homes[name]}]")
    catch_rates = [*problem.definitions, *problem.controls]
    if problem.harvest and problem.harvest not in catch_rates:
        hint = nearest(problem.harvest, catch_rates)
        raise InputError(f"harvest: '{problem.harvest[:60]}' is not a definition or a control; {hint}")


def _scenario_formulas(problem: Statement) -> dict[str, Expression]:
    """Those that can be checked now. Lists and subscripts depend on the ranges, which a scenario may change."""
    formulas, families = {}, set(map(family_of, [*problem.parameters, *problem.decisions]))
    for scenario, overrides in problem.scenarios.items():
        for name, formula in overrides.items():
            key = f"scenarios.{scenario}.{name}"
            if family_of(name) not in families:
                raise InputError(f"{key}: not a parameter; {nearest(name, problem.parameters)}")
            if not (is_indexed(name) or is_indexed(as_lists(formula))):
                formulas[key] = _parse(key, formula)
    return formulas


def _parse(key: str, formula: Any) -> Expression:
    try:
        return parsed(formula)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _check_size(problem: Statement, formulas: Mapping[str, Expression]) -> None:
    try:
        order = problem.order
    except CycleError as error:
        cycle = error.args[1][::-1]
        table = "parameters" if cycle[0] in problem.parameters else "definitions"
        raise InputError(f"{table}.{cycle[0]}: circular definition: {' uses '.join(cycle[:12])}") from None
    expanded: dict[str, tuple[int, int]] = {}

    def measure(key: str) -> tuple[int, int]:
        expression = formulas[key]
        inner = [(count, *expanded[name]) for name, count in expression.uses.items() if name in expanded]
        size = expression.size + sum(count * (nodes - 1) for count, nodes, _ in inner)
        nesting = expression.nesting + max((depth + 1 for _, nodes, depth in inner if nodes > 1), default=0)
        if size > MAX_NODES:
            raise InputError(f"{key}: too large once definitions are expanded; the limit is {MAX_NODES:,} nodes")
        if nesting > MAX_NESTING:
            raise InputError(
                f"{key}: nested too deeply once definitions are expanded; the limit is {MAX_NESTING} levels"
            )
        return size, nesting

    for name in order:
        expanded[name] = measure(key_of(problem, name))
    total = 0
    for key in formulas:
        if not key.startswith(("parameters.", "definitions.")):
            total += measure(key)[0]
            if total > MAX_EXPANDED:
                raise InputError(f"{key}: the problem is too large once expanded; the limit is {MAX_EXPANDED:,} nodes")
