"""The range of a formula within the variables' bounds.

It shows, say, that abs(E) has no kink where E ≥ 0, and that a catch to date can never fall below its `min` of 0.
"""

import math
from collections.abc import Mapping

from ..formulas.expressions import FLOATS, Node, evaluate, parse
from .problem import Problem

Interval = tuple[float, float]
ANYTHING = (-math.inf, math.inf)
NOT_NEGATIVE = (0.0, math.inf)


def range_of(problem: Problem, node: Node, known: Mapping[str, Interval] | None = None) -> Interval:
    """An interval that holds the formula's value on every admissible path. It may be far wider than need be.

    `known` replaces the bounds of some variables.
    """
    if node.op == "number" or (node.op != "divide" and not problem.variables_in(node)):
        value = float(evaluate(node, problem.constants, FLOATS))
        return value, value
    if node.op == "name":
        if node.value in problem.definitions:
            return range_of(problem, parse(problem.definitions[node.value]).root, known)
        if known and node.value in known:
            return known[node.value]
        return (problem.start_time, math.inf) if node.value == "t" else problem.bounds(node.value)
    if node.op in ("abs", "sqrt", "exp"):
        return NOT_NEGATIVE
    if node.op not in ("+", "*", "^", "negate", "divide", "min", "max"):
        return ANYTHING
    parts = [range_of(problem, arg, known) for arg in node.args]
    low, high = parts[0]
    if node.op == "negate":
        return -high, -low
    if node.op == "divide":
        return low, high  # Of the divisor. The product that it stands in divides by it.
    if node.op == "^":
        return _power(*parts)
    if node.op == "*":
        result = (1.0, 1.0)
        for arg, part in zip(node.args, parts, strict=True):
            result = _quotient(result, part) if arg.op == "divide" else _product(result, part)
        return result
    lows, highs = zip(*parts, strict=True)
    if node.op == "+":
        return sum(lows), sum(highs)
    return (min(lows), min(highs)) if node.op == "min" else (max(lows), max(highs))


def _product(first: Interval, second: Interval) -> Interval:
    corners = [a * b if a and b else 0.0 for a in first for b in second]
    return min(corners), max(corners)


def _quotient(first: Interval, second: Interval) -> Interval:
    low, high = second
    if low <= 0 <= high:
        return _product(first, ANYTHING)
    if low == high:
        return min(first[0] / low, first[1] / low), max(first[0] / low, first[1] / low)
    return _product(first, (1 / high, 1 / low))


def _power(base: Interval, exponent: Interval) -> Interval:
    if base == (0, 0) and exponent[0] >= 1:  # Under a lower power a stock can reach zero, and its bound then matters.
        return base
    even = exponent[0] == exponent[1] and exponent[0] % 2 == 0
    return NOT_NEGATIVE if base[0] >= 0 or even else ANYTHING


def needless_bounds(problem: Problem) -> list[str]:
    """The keys of the bounds that a state's own rate keeps it from crossing.

    A tally of catches sits on its `min` of 0 for as long as the fishery is closed, and a stock that dies out comes ever
    nearer to it. Imposed, that bound would seem to bind, with a shadow price that nothing determines. It holds by
    itself if the rate points inwards wherever the state is on it (Nagumo's condition).
    """
    starts = {name: problem.number(s.initial) for name, s in problem.states.items() if not problem.varies(s.initial)}
    ranges = {name: problem.bounds(name) for name in starts}
    inside = [name for name in starts if ranges[name][0] <= starts[name] <= ranges[name][1]]
    bounds = [(name, side) for name in inside for side in (0, 1) if math.isfinite(ranges[name][side])]
    if not bounds:
        return []

    def points_inwards(name: str, side: int) -> bool:
        rate = parse(problem.states[name].motion).root
        low, high = range_of(problem, rate, ranges | {name: (ranges[name][side],) * 2})
        return high <= 0 if side else low >= 0

    # Suppose that no stock goes negative, and then give up each such claim that the rest do not bear out.
    stocks = {name: ranges[name] for name in starts if ranges[name][0] < 0 <= starts[name]}
    ranges |= {name: (0.0, high) for name, (_, high) in stocks.items()}
    uses = {name: problem.variables_in(problem.states[name].motion) for name in stocks}
    untested = list(stocks)
    while doubtful := [name for name in untested if not points_inwards(name, 0)]:
        ranges |= {name: stocks.pop(name) for name in doubtful}
        untested = [name for name in stocks if not uses[name].isdisjoint(doubtful)]
    return [f"states.{name}.{('min', 'max')[side]}" for name, side in bounds if points_inwards(name, side)]
