"""Faults that show only as time passes: a table that runs out, bounds that cross, a period that is not one.

They are looked for at many sampled times.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from ..errors import InputError
from ..formulas.expressions import Expression, Node, arithmetic_of, evaluate, parse
from .statement import Statement
from .values import outside_table

SAMPLES = 4001
INSIDE = 1e-9
"""The first and last samples are this share of the horizon from its ends, where a jump would not matter."""
SAME = 1e-7
"""Values this near each other, relative to a formula's size, repeat."""


def check_timing(problem: Statement, formulas: Mapping[str, Expression]) -> None:
    """Raise `InputError` at the first such fault."""
    if problem.period is not None and not problem.autonomous:
        _check_period(problem, formulas)
    if any(table.repeat is None for table in problem.tables.values()):
        _check_tables(problem, formulas)
    for table in ("states", "controls"):
        for name, item in getattr(problem, table).items():
            both = item.min is not None and item.max is not None
            if both and problem.variables_in(item.min) | problem.variables_in(item.max) == {"t"}:
                t = _times(problem, f"{table}.{name}.min")
                low, high = (problem.evaluate(bound, {"t": t}) for bound in (item.min, item.max))
                for k in (low > high + SAME * abs(high)).nonzero()[0][:1]:
                    raise InputError(
                        f"{table}.{name}: crossed bounds at t = {round(t[k], 6):.6g}: "
                        f"min ({low[k]:.6g}) is above max ({high[k]:.6g})"
                    )


def _times(problem: Statement, key: str) -> Any:
    """The times at which the formula with this key is used."""
    import numpy as np

    shortest, longest = problem.horizon_range
    end = longest if math.isfinite(longest) else problem.period or 1.0
    start = shortest if key == "objective.terminal" else 0.0
    if problem.discrete:
        at_the_end_too = key == "objective.terminal" or (key.startswith("states.") and key.endswith((".min", ".max")))
        return np.arange(round(start), round(end) + (at_the_end_too and math.isfinite(longest)), dtype=float)
    return start + (end - start) * np.linspace(INSIDE, 1 - INSIDE, SAMPLES)


def _in_use(problem: Statement, formulas: Mapping[str, Expression]) -> Iterator[tuple[str, Expression]]:
    """A definition counts only where it is used, which may be in one branch of an `if`."""
    for key, expression in formulas.items():
        if not key.startswith(("parameters.", "definitions.")) or key == f"definitions.{problem.harvest}":
            yield key, expression


def _check_tables(problem: Statement, formulas: Mapping[str, Expression]) -> None:
    """A table of time is checked at all times, and a table of the states at the start."""
    import numpy as np

    arithmetic = arithmetic_of(np, number=np.float64)
    limited = {name for name, table in problem.tables.items() if table.repeat is None}
    leading = {name for name in problem.definitions if not limited.isdisjoint(problem.names_in([name]))}
    initial = {name: state.initial for name, state in problem.states.items() if not problem.varies(state.initial)}

    def visit(key: str, node: Node, scope: Mapping[str, Any], used: Any) -> None:
        if node.op == "name" and node.value in leading:
            visit(f"definitions.{node.value}", formulas[f"definitions.{node.value}"].root, scope, used)
        wheres = [used] * len(node.args)
        if node.op == "if":
            holds = evaluate(node.args[0], scope, arithmetic)
            wheres = [used, used & holds, used & np.logical_not(holds)]
        for part, where in zip(node.args, wheres, strict=True):
            visit(key, part, scope, where)
        if node.op == "table" and node.value in limited and problem.variables_in(node) <= scope.keys():
            argument = evaluate(node.args[0], scope, arithmetic) + np.zeros(used.shape)
            outside = argument[used & np.isnan(scope[node.value](argument)) & ~np.isnan(argument)]
            if outside.size:
                furthest = outside[np.argmax(np.abs(outside - np.mean(scope[node.value].span)))]
                raise InputError(f"{key}: {outside_table(problem, node.value, round(furthest, 6) or furthest)}")

    for key, expression in _in_use(problem, formulas):
        if not (limited | leading).isdisjoint(expression.uses):
            t = _times(problem, key)
            cases = [{"t": t}]
            if key != "objective.terminal":
                cases.append({"t": t[:1], **{name: np.float64(problem.number(x)) for name, x in initial.items()}})
            with np.errstate(all="ignore"):
                for values in cases:
                    visit(key, expression.root, problem.scope(values, arithmetic), np.ones(len(values["t"]), bool))


def _check_period(problem: Statement, formulas: Mapping[str, Expression]) -> None:
    """Each formula must be the same at t as in the first period, at many times and values of everything else."""
    import numpy as np

    period, random = problem.period or 1.0, np.random.default_rng(0)
    phases = random.integers(round(period), size=SAMPLES) if problem.discrete else random.uniform(0, period, SAMPLES)
    later = phases + period * np.sort(np.floor(10 ** (5 * random.random(SAMPLES) ** 2)))
    values = {}
    for name in (*problem.states, *problem.controls, *problem.decisions, *problem.shocks):
        low, high = (0.0, math.inf) if name in problem.shocks else problem.bounds(name)
        start = problem.states[name].initial if name in problem.states else 1
        size = 1.0 if problem.varies(start) else problem.number(start) or 1.0
        values[name] = np.clip(size * 10 ** random.uniform(-2, 1, SAMPLES), low, high)
    arithmetic = arithmetic_of(np, number=np.float64)
    with np.errstate(all="ignore"):
        scopes = [problem.scope({**values, "t": t.astype(float)}, arithmetic) for t in (phases, later)]

        def changes(expression: Expression) -> Any:
            first, second = (expression.evaluate(scope, arithmetic) + np.zeros(SAMPLES) for scope in scopes)
            usual = np.median(np.abs(first[np.isfinite(first)])) if np.isfinite(first).any() else 0.0
            return ~np.isclose(second, first, rtol=SAME, atol=SAME * usual, equal_nan=True)

        for key, expression in _in_use(problem, formulas):
            for k in changes(expression).nonzero()[0][:1] if "t" in problem.variables_in(expression.root) else ():
                used = problem.names_in([expression.text])
                inner = [name for name in problem.order if name in used and changes(parse(name)).any()]
                culprit = f"definitions.{inner[-1]}" if inner and "t" not in expression.uses else key
                raise InputError(
                    f"objective.period: {culprit} does not repeat every {period:.10g}: it differs between "
                    f"t = {phases[k]:.6g} and t = {later[k]:.6g}; give the exact period (a formula such as "
                    '"2*pi" will do), or a finite horizon'
                )
