"""The referee's own arithmetic on a parsed formula: floats, arrays, and arrays that carry their derivatives.

The solvers evaluate and differentiate formulas with other code, so a wrong rule there cannot repeat itself here.
"""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...models.formulas.expressions import Node
from .curves import Curve

Rules = Mapping[str, Callable[..., Any]]
Function = Callable[[Sequence[Any]], Any]
"""A formula as a function of a list, which has a slot for each name that varies."""

_FUNCTIONS = ("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")
COMPARISONS: Rules = {
    "<": operator.lt,
    "<=": operator.le,
    "==": operator.eq,
    "!=": operator.ne,
    ">=": operator.ge,
    ">": operator.gt,
}
_OPERATORS: Rules = {"+": operator.add, "*": operator.mul, "negate": operator.neg, "abs": abs, "and": operator.mul}

ON_FLOATS: Rules = {
    **_OPERATORS,
    **COMPARISONS,
    **{name: getattr(math, name) for name in (*_FUNCTIONS, "floor")},
    **{"/": operator.truediv, "^": math.pow, "min": min, "max": max, "mod": operator.mod, "table": Curve.of_float},
    # Only the branch that is taken need have a value, so `if` gets the branches as functions.
    "if": lambda holds, yes, no, slots: yes(slots) if holds else no(slots),
}
"""Quick, and raises `ArithmeticError` or `ValueError` where a formula has no value."""
ON_ARRAYS: Rules = {
    **_OPERATORS,
    **COMPARISONS,
    **{name: getattr(np, name) for name in (*_FUNCTIONS, "floor", "mod")},
    **{"/": np.divide, "^": np.power, "min": np.minimum, "max": np.maximum, "table": Curve.values},
    "if": lambda holds, yes, no, slots: np.where(holds, yes(slots), no(slots)),
}
"""Gives NaN or infinity where a formula has no value."""


@dataclass(frozen=True, eq=False)
class Dual:
    """A value with its derivatives, by variable; those left out are zero."""

    value: Any
    slopes: Mapping[int, Any]


def _value(argument: Any) -> Any:
    return argument.value if isinstance(argument, Dual) else argument


def _chain_rule(name: str, *derivatives: Callable[..., Any]) -> Callable[..., Dual]:
    """An operation on duals, from its derivative with respect to each argument."""

    def rule(*arguments: Any) -> Dual:
        values = [_value(argument) for argument in arguments]
        slopes: dict[int, Any] = {}
        for argument, derivative in zip(arguments, derivatives, strict=True):
            if isinstance(argument, Dual):
                outer = derivative(*values)
                for variable, inner in argument.slopes.items():
                    term = inner if outer is None else outer * inner
                    slopes[variable] = slopes[variable] + term if variable in slopes else term
        return Dual(ON_ARRAYS[name](*values), slopes)

    return rule


def _flat(name: str) -> Callable[..., Any]:
    """An operation whose result has no slope."""
    return lambda *arguments: ON_ARRAYS[name](*map(_value, arguments))


def _either(holds: Any, yes: Any, no: Any) -> Dual:
    """One dual where something holds, and the other elsewhere."""
    first, second = (branch.slopes if isinstance(branch, Dual) else {} for branch in (yes, no))
    slopes = {v: np.where(holds, first.get(v, 0.0), second.get(v, 0.0)) for v in (*first, *second)}
    return Dual(np.where(holds, _value(yes), _value(no)), slopes)


ON_DUALS: Rules = {
    # None stands for a factor of one, which spares a long sum a multiplication for each of its variables.
    "+": _chain_rule("+", lambda a, b: None, lambda a, b: None),
    "*": _chain_rule("*", lambda a, b: b, lambda a, b: a),
    "/": _chain_rule("/", lambda a, b: np.divide(1, b), lambda a, b: -np.divide(a, b) / b),
    "^": _chain_rule("^", lambda a, b: b * np.power(a, b - 1), lambda a, b: np.power(a, b) * np.log(a)),
    "negate": _chain_rule("negate", lambda a: -1.0),
    "exp": _chain_rule("exp", np.exp),
    "log": _chain_rule("log", lambda a: np.divide(1, a)),
    "log10": _chain_rule("log10", lambda a: np.divide(math.log10(math.e), a)),
    "sqrt": _chain_rule("sqrt", lambda a: 0.5 / np.sqrt(a)),
    "sin": _chain_rule("sin", np.cos),
    "cos": _chain_rule("cos", lambda a: -np.sin(a)),
    "tan": _chain_rule("tan", lambda a: np.cos(a) ** -2),
    "asin": _chain_rule("asin", lambda a: 1 / np.sqrt((1 - a) * (1 + a))),
    "acos": _chain_rule("acos", lambda a: -1 / np.sqrt((1 - a) * (1 + a))),
    "atan": _chain_rule("atan", lambda a: np.hypot(1, a) ** -2),
    "sinh": _chain_rule("sinh", np.cosh),
    "cosh": _chain_rule("cosh", np.sinh),
    "tanh": _chain_rule("tanh", lambda a: np.cosh(a) ** -2),
    "abs": _chain_rule("abs", np.sign),
    "min": lambda a, b: _either(_value(a) <= _value(b), a, b),
    "max": lambda a, b: _either(_value(a) >= _value(b), a, b),
    "mod": _chain_rule("mod", lambda a, b: None, lambda a, b: -np.floor_divide(a, b)),
    "table": _chain_rule("table", lambda curve, a: None, Curve.slopes),
    "if": lambda holds, yes, no, slots: _either(holds, yes(slots), no(slots)),
    **{name: _flat(name) for name in (*COMPARISONS, "and", "floor")},
}
"""Forward-mode differentiation of `ON_ARRAYS`. At a kink it gives one of the slopes there."""


def _by_difference(name: str) -> Callable[..., Dual]:
    def rule(*arguments: Any) -> Dual:
        values = [_value(argument) for argument in arguments]
        moves = [argument.slopes if isinstance(argument, Dual) else {} for argument in arguments]
        result, changes = ON_ARRAYS[name](*values), {}
        for variable in {*moves[0], *moves[-1]}:
            moved = (v + own[variable] if variable in own else v for v, own in zip(values, moves, strict=True))
            changes[variable] = ON_ARRAYS[name](*moved) - result
        return Dual(result, changes)

    return rule


ON_CHANGES: Rules = {
    **{name: _by_difference(name) for name in ON_ARRAYS},
    **{name: ON_DUALS[name] for name in ("+", "negate", "if", *COMPARISONS, "and")},
}
"""Duals that carry, in place of a slope, the whole change from a finite move in each variable alone."""


def build(node: Node, names: Mapping[str, Any], rules: Rules) -> Function | float:
    """A formula as a function, or as a number if nothing in it varies.

    `names` gives each name as one or the other, and each table as a `Curve`.
    """
    if node.op == "number":
        return float(node.value)
    if node.op == "name":
        named: Function | float = names[node.value]
        return named
    if node.op == "table":
        return _apply("table", [names[node.value], build(node.args[0], names, rules)], rules)
    if node.op == "compare":
        sides = [build(side, names, rules) for side in node.args]
        links = [_apply(sign, sides[k : k + 2], rules) for k, sign in enumerate(node.value)]
        return _paired("and", links, rules)
    if node.op == "if":
        return _branched(*(build(part, names, rules) for part in node.args), rule=rules["if"])
    if node.op in ("+", "min", "max"):
        return _paired(node.op, [build(term, names, rules) for term in node.args], rules)
    if node.op == "*":
        above = [build(factor, names, rules) for factor in node.args if factor.op != "divide"]
        below = [build(factor.args[0], names, rules) for factor in node.args if factor.op == "divide"]
        product = _paired("*", above, rules)
        return _apply("/", [product, _paired("*", below, rules)], rules) if below else product
    return _apply(node.op, [build(argument, names, rules) for argument in node.args], rules)


def as_function(built: Function | float) -> Function:
    """What `build` gave, as a function even if it is a number."""
    return built if callable(built) else lambda slots: built


def _branched(*parts: Function | float, rule: Callable[..., Any]) -> Function | float:
    condition, yes, no = parts
    if not callable(condition):
        return yes if condition else no
    first, second = as_function(yes), as_function(no)
    return lambda slots: rule(condition(slots), first, second, slots)


def _paired(name: str, parts: list[Function | float], rules: Rules) -> Function | float:
    """A sum, product or the like, taken by halves so that one of many thousand terms does not nest that many calls."""
    if len(parts) == 1:
        return parts[0]
    parts, half = sorted(parts, key=callable), (len(parts) + 1) // 2
    return _apply(name, [_paired(name, parts[:half], rules), _paired(name, parts[half:], rules)], rules)


def _apply(name: str, arguments: list[Function | float], rules: Rules) -> Function | float:
    rule, first, last = rules[name], arguments[0], arguments[-1]
    if not callable(first) and not callable(last):
        with np.errstate(all="ignore"):
            return float(ON_ARRAYS[name](*arguments))
    # A parameter of zero switches its term off, even where the rest of the term has no value or no slope.
    if (name == "*" and 0 in (first, last)) or (name == "/" and first == 0):
        return 0.0
    if name == "^" and last == 0:
        return 1.0
    left, right = as_function(first), as_function(last)
    if len(arguments) == 1:
        return lambda slots: rule(left(slots))
    if not callable(first):
        return lambda slots: rule(first, right(slots))
    if not callable(last):
        return lambda slots: rule(left(slots), last)
    return lambda slots: rule(left(slots), right(slots))
