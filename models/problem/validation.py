"""Everything that can be wrong with a problem before it is solved. Each error names its key."""

import math
from collections.abc import Iterator, Mapping
from graphlib import CycleError
from numbers import Real
from typing import Any

from ..errors import InputError, nearest
from ..formulas.expressions import (
    FLOATS,
    FUNCTIONS,
    MAX_NESTING,
    MAX_NODES,
    RESERVED,
    Expression,
    is_name,
    split_inequality,
)
from ..formulas.indexed import family_of, is_indexed, parse_indexed
from .parts import Control, FreeHorizon, Objective, State, as_lists, keys_of
from .statement import Statement

MAX_STATES = 200
MAX_ELEMENTS = 20_000

NAMED = ("parameters", "definitions", "states", "controls")
"""The tables whose names formulas may use."""
NAME_ADVICE = "a name has letters, digits and _ only, and starts with a letter; subscripts follow it, as in x[a]"
TABLES = ("indices", "parameters", "definitions", "constraints", "scenarios", "states", "controls")

TEXT_KEYS = ("label", "unit")
_MAY_VARY = ("rate", "maximize", "minimize", "terminal")
_MAY_BE_INFINITE = {"min": -math.inf, "final_min": -math.inf, "max": math.inf, "final_max": math.inf}


def validate(problem: Statement) -> None:
    """Raise `InputError` at the first fault of a problem that has nothing left to expand."""
    check_layout(problem)
    _check_counts(problem)
    _check_names(problem)
    formulas = {key: _parse(key, formula) for key, formula in formulas_of(problem)}
    formulas |= _scenario_formulas(problem)
    known = {"t", *problem.parameters, *problem.definitions, *problem.states, *problem.controls}
    for key, expression in formulas.items():
        for name in expression.uses:
            if name not in known:
                raise InputError(f"{key}: {_unknown(name, known)}")
    _check_size(problem, formulas)
    _check_values(problem, formulas)
    _check_ranges(problem)
    _check_horizon(problem)


def _unknown(name: str, known: set[str]) -> str:
    if name.casefold() == "nan":
        return "is NaN; give a number"
    if name in FUNCTIONS:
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


def check_layout(problem: Statement) -> None:
    """Raise `InputError` if a table, a part or a text is of the wrong type."""
    for table in TABLES:
        _check_table(table, getattr(problem, table))
    for name, span in problem.indices.items():
        if not isinstance(span, str):
            raise InputError(f'indices.{name}: must be a range in quotes, such as "1..8" or "1..n"')
    for name, overrides in problem.scenarios.items():
        _check_table(f"scenarios.{name}", overrides)
    for table, kind in (("states", State), ("controls", Control)):
        for name, item in getattr(problem, table).items():
            if not isinstance(item, kind):
                raise InputError(f"{table}.{name}: must be a {kind.__name__}")
            for key in TEXT_KEYS:
                _check_text(f"{table}.{name}.{key}", getattr(item, key))
    if not isinstance(problem.objective, Objective):
        raise InputError("objective: must be an Objective")
    if (problem.objective.maximize is None) == (problem.objective.minimize is None):
        raise InputError("objective: give exactly one of 'maximize' and 'minimize'")
    for key in ("title", "source", "time_unit", "harvest"):
        _check_text(key, getattr(problem, key))
    _check_text("objective.unit", problem.objective.unit)


def _check_counts(problem: Statement) -> None:
    for table in ("states", "controls"):
        if not getattr(problem, table):
            raise InputError(f"{table}: there is none; add a [{table}.NAME] table")
        if len(getattr(problem, table)) > MAX_STATES:
            raise InputError(f"{table}: there are {len(getattr(problem, table))}; the limit is {MAX_STATES} {table}")


def _check_table(key: str, value: Any) -> None:
    if not isinstance(value, Mapping) or not all(isinstance(name, str) for name in value):
        raise InputError(f"{key}: must be a table of names and values, headed [{key}]")


def _check_text(key: str, value: Any) -> None:
    if not isinstance(value, str):
        raise InputError(f"{key}: must be text in quotes")


def _check_names(problem: Statement) -> None:
    homes: dict[str, str] = {}
    for table in NAMED:
        for name in getattr(problem, table):
            if not is_name(name):
                raise InputError(f"{table}.{name}: {NAME_ADVICE}")
            if (family := family_of(name)) in RESERVED:
                raise InputError(f"{table}.{name}: '{family}' has a fixed meaning in formulas; choose another name")
            if homes.setdefault(name, table) != table:
                raise InputError(f"{table}.{name}: the name is already used in [{homes[name]}]")
    catch_rates = [*problem.definitions, *problem.controls]
    if problem.harvest and problem.harvest not in catch_rates:
        hint = nearest(problem.harvest, catch_rates)
        raise InputError(f"harvest: '{problem.harvest[:60]}' is not a definition or a control; {hint}")


def _scenario_formulas(problem: Statement) -> dict[str, Expression]:
    """Those that can be checked now. Lists and subscripts depend on the ranges, which a scenario may change."""
    formulas, families = {}, set(map(family_of, problem.parameters))
    for scenario, overrides in problem.scenarios.items():
        for name, formula in overrides.items():
            key = f"scenarios.{scenario}.{name}"
            if family_of(name) not in families:
                raise InputError(f"{key}: not a parameter; {nearest(name, problem.parameters)}")
            if not (is_indexed(name) or is_indexed(as_lists(formula))):
                formulas[key] = _parse(key, formula)
    return formulas


def formulas_of(problem: Statement) -> Iterator[tuple[str, Any]]:
    """Each formula of the problem, under its key; but not those of its scenarios."""
    for table in ("parameters", "definitions"):
        yield from ((f"{table}.{name}", formula) for name, formula in getattr(problem, table).items())
    tables: dict[str, Any] = {f"states.{name}": state for name, state in problem.states.items()}
    tables |= {f"controls.{name}": control for name, control in problem.controls.items()}
    tables["objective"] = problem.objective
    if isinstance(problem.objective.horizon, FreeHorizon):
        tables["objective.horizon"] = problem.objective.horizon
    for prefix, table in tables.items():
        for item in keys_of(table):
            value = getattr(table, item.name)
            omitted = value is None and item.default is None
            if not (omitted or item.name in TEXT_KEYS or isinstance(value, FreeHorizon)):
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
        expanded[name] = measure(_key_of(problem, name))
    total = 0
    for key in formulas:
        if not key.startswith(("parameters.", "definitions.")):
            total += measure(key)[0]
            if total > MAX_NODES:
                raise InputError(f"{key}: the problem is too large once expanded; the limit is {MAX_NODES:,} nodes")


def _key_of(problem: Statement, name: str) -> str:
    return f"parameters.{name}" if name in problem.parameters else f"definitions.{name}"


def _finite(value: float) -> float:
    if math.isinf(value):
        raise OverflowError
    return value


_FINITE = {**FLOATS, "number": _finite}


def _check_values(problem: Statement, formulas: Mapping[str, Expression]) -> None:
    """Work out every formula with NaN for what varies: whatever goes wrong then is wrong on every path."""
    scope = dict.fromkeys(("t", *problem.states, *problem.controls), math.nan)
    varying, steered = set(scope), {*problem.states, *problem.controls}

    def work_out(key: str, may_vary: bool) -> float:
        expression = formulas[key]
        used = [name for name in expression.uses if name in varying]
        if used and not may_vary:
            advice = "; a limit that varies goes in [constraints]" if key.endswith((".min", ".max")) else ""
            raise InputError(f"{key}: may use only parameters, and '{used[0]}' is not one{advice}")
        try:
            value = float(expression.evaluate(scope, _FINITE if used else FLOATS))
        except ZeroDivisionError:
            raise InputError(f"{key}: divides by zero") from None
        except OverflowError:
            raise InputError(f"{key}: is infinite, or too large a number") from None
        except ValueError:
            raise InputError(f"{key}: takes a log, root, power, asin or acos that has no real value") from None
        if math.isnan(value) and not used:
            raise InputError(f"{key}: works out as NaN")
        for name in expression.uses:
            if used and math.isinf(scope[name]):
                raise InputError(f"{key}: uses '{name}', which is infinite")
        return value

    for name in problem.order:
        key = _key_of(problem, name)
        scope[name] = work_out(key, may_vary=name in problem.definitions)
        if not varying.isdisjoint(formulas[key].uses):
            varying.add(name)
        if not steered.isdisjoint(formulas[key].uses):
            steered.add(name)
    for key in formulas:
        if not key.startswith(("parameters.", "definitions.", "scenarios.")):
            last = key.rpartition(".")[2]
            value = work_out(key, may_vary=last in _MAY_VARY or key.startswith("constraints."))
            if math.isinf(value) and last != "horizon" and value != _MAY_BE_INFINITE.get(last):
                raise InputError(f"{key}: cannot be {value}")
    for name in problem.names_in([problem.objective.terminal]) & problem.controls.keys():
        raise InputError(f"objective.terminal: may use states and t, but not the control '{name}'")
    for name in problem.constraints:
        if all(steered.isdisjoint(formulas[f"constraints.{name} ({side} side)"].uses) for side in ("left", "right")):
            raise InputError(f"constraints.{name}: uses no state or control")


def _check_ranges(problem: Statement) -> None:
    def ordered(prefix: str, item: Any, low: str, high: str) -> None:
        below, above = problem.number(getattr(item, low)), problem.number(getattr(item, high))
        if below > above:
            raise InputError(f"{prefix}: crossed bounds: {low} ({below:.10g}) is above {high} ({above:.10g})")

    for name, state in problem.states.items():
        if state.final is not None and (state.final_min is not None or state.final_max is not None):
            raise InputError(f"states.{name}.final: give either 'final' or 'final_min' and 'final_max'")
        for low in ("min", "final_min", "final"):
            for high in ("max", "final_max", "final"):
                ordered(f"states.{name}", state, low, high)
    for name, control in problem.controls.items():
        ordered(f"controls.{name}", control, "min", "max")
        if problem.number(control.step) <= 0:
            raise InputError(f"controls.{name}.step: must be above zero")
        if control.step is not None and math.isinf(problem.horizon_range[1]):
            raise InputError(f"controls.{name}.step: needs a finite horizon")
        if problem.horizon_range[1] > MAX_ELEMENTS * problem.number(control.step):
            raise InputError(f"controls.{name}.step: too many periods; the limit is {MAX_ELEMENTS:,} elements")
        if problem.number(control.max_change) < 0:
            raise InputError(f"controls.{name}.max_change: cannot be negative")
        if control.max_change is not None and (control.step is None or problem.bounds(name)[0] < 0):
            raise InputError(f"controls.{name}.max_change: needs a 'step', and a 'min' of zero or more")
        if control.previous is not None and control.max_change is None:
            raise InputError(f"controls.{name}.previous: has no effect without 'max_change'")
    if isinstance(problem.objective.horizon, FreeHorizon):
        ordered("objective.horizon", problem.objective.horizon, "min", "max")


def _check_horizon(problem: Statement) -> None:
    shortest, longest = problem.horizon_range
    if shortest < 0 or longest <= 0:
        raise InputError("objective.horizon: must be above zero")
    if shortest < longest:
        if math.isinf(longest):
            raise InputError("objective.horizon.max: a free final time needs a finite limit")
        for name, control in problem.controls.items():
            if control.step is not None:
                raise InputError(f"controls.{name}.step: needs a fixed horizon")
    if math.isinf(longest):
        if not problem.autonomous:
            raise InputError("objective.horizon: inf needs an autonomous problem, and this one uses t")
        if problem.objective.terminal is not None:
            raise InputError("objective.terminal: there is no final time when the horizon is inf")
        for condition in problem.end_conditions:
            raise InputError(f"{condition.name}: there is no final time when the horizon is inf")
