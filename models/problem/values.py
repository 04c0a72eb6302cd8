"""Work out every formula with NaN for what varies: whatever goes wrong then is wrong on every path."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from ..errors import InputError
from ..formulas.expressions import FLOATS, Expression, Node, evaluate, nodes_of
from .layout import VARIABLES, key_of
from .statement import Statement

_MAY_BE_INFINITE = {"min": -math.inf, "final_min": -math.inf, "max": math.inf, "final_max": math.inf}


def _finite(value: float) -> float:
    if math.isinf(value):
        raise OverflowError
    return value


_VARYING = {**FLOATS, "number": _finite, "compare": lambda *_: math.nan, "if": lambda *_: math.nan}
"""With no verdict on a condition, both branches are worked out."""


def check_values(problem: Statement, formulas: Mapping[str, Expression]) -> None:
    """Raise `InputError` for the first formula that has no value, or an infinite one where it must be finite."""
    scope: dict[str, Any] = {name: math.nan for table in VARIABLES for name in getattr(problem, table)}
    scope |= {"t": math.nan, **{name: table.pieces for name, table in problem.tables.items()}}
    for name in problem.order:
        key = key_of(problem, name)
        scope[name] = _worked_out(problem, key, formulas[key].root, scope)
    for key, expression in formulas.items():
        if key.startswith(("parameters.", "definitions.")):
            continue
        last = key.rpartition(".")[2]
        no_limit = None if key.startswith("shocks.") else _MAY_BE_INFINITE.get(last)
        for branch in branches_of(expression.root) if no_limit else [expression.root]:
            value = _worked_out(problem, key, branch, scope)
            if math.isinf(value) and last != "horizon" and value != no_limit:
                raise InputError(f"{key}: cannot be {value}")


def branches_of(node: Node) -> Iterator[Node]:
    """What a formula comes to in each case of its outermost `if`s."""
    if node.op == "if":
        for branch in node.args[1:]:
            yield from branches_of(branch)
    else:
        yield node


def _worked_out(problem: Statement, key: str, root: Node, scope: Mapping[str, Any]) -> float:
    varies = bool(problem.variables_in(root))

    def looked_up(table: Any, argument: float) -> float:
        if math.isnan(value := table(argument)) and not math.isnan(argument):
            name = next(name for name in problem.tables if scope[name] is table)
            raise InputError(f"{key}: {outside_table(problem, name, argument)}")
        return float(value)

    try:
        value = float(evaluate(root, scope, {**(_VARYING if varies else FLOATS), "table": looked_up}))
    except InputError:
        raise
    except ZeroDivisionError:
        raise InputError(f"{key}: divides by zero") from None
    except OverflowError:
        advice = "; inf may stand only as a bound, or as a whole branch of an 'if' that gives one" * varies
        raise InputError(f"{key}: is infinite, or too large a number{advice}") from None
    except ValueError:
        raise InputError(f"{key}: takes a log, root, power, asin or acos that has no real value") from None
    if math.isnan(value) and not varies:
        raise InputError(f"{key}: works out as NaN")
    for node in nodes_of(root) if varies else ():
        if node.op == "name" and math.isinf(scope[node.value]):
            raise InputError(f"{key}: uses '{node.value}', which is infinite")
    return value


def outside_table(problem: Statement, name: str, argument: float) -> str:
    """What to say when a table is asked for a value that it does not have."""
    low, high = problem.tables[name].pieces.span
    return (
        f"{name}({argument:.10g}) is outside tables.{name}, which runs from {low:.10g} to {high:.10g}; "
        "add points to cover it, or give the table a 'repeat'"
    )
