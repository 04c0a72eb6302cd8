"""The range of a formula within the variables' bounds. It shows, say, that abs(E) has no kink where E ≥ 0."""

import math
from functools import reduce

from ...models.formulas.expressions import FLOATS, Node, evaluate, parse
from ...models.problem.problem import Problem

Interval = tuple[float, float]
ANYTHING = (-math.inf, math.inf)


def range_of(problem: Problem, node: Node) -> Interval:
    """An interval that holds the formula's value on every admissible path. It may be far wider than need be."""
    if node.op == "number" or (node.op != "divide" and not problem.variables_in(node)):
        value = float(evaluate(node, problem.constants, FLOATS))
        return value, value
    if node.op == "name":
        if node.value in problem.definitions:
            return range_of(problem, parse(problem.definitions[node.value]).root)
        return (problem.start_time, math.inf) if node.value == "t" else problem.bounds(node.value)
    if node.op in ("abs", "sqrt", "exp"):
        return 0.0, math.inf
    if node.op not in ("+", "*", "negate", "divide", "min", "max"):
        return ANYTHING
    parts = [range_of(problem, arg) for arg in node.args]
    low, high = parts[0]
    if node.op == "negate":
        return -high, -low
    if node.op == "divide":
        return (1 / high, 1 / low) if low > 0 or high < 0 else ANYTHING
    if node.op == "*":
        return reduce(_product, parts)
    lows, highs = zip(*parts, strict=True)
    if node.op == "+":
        return sum(lows), sum(highs)
    return (min(lows), min(highs)) if node.op == "min" else (max(lows), max(highs))


def _product(first: Interval, second: Interval) -> Interval:
    corners = [a * b if a and b else 0.0 for a in first for b in second]
    return min(corners), max(corners)
