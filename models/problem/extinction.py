"""Stocks under a fractional power or a log, as in Pella-Tomlinson or Gompertz growth, continued through zero.

x^2.39 has no value at x = −1e-12, and x·log(K/x) none at 0. A stock that is fished out lands on both by rounding. So
for a tiny η, with |x| standing for √(x² + η²),

    x^p   becomes   x·|x|^(p − 1),        and in a log,   x   becomes   |x|

Both are smooth everywhere, and are the typed formulas but for rounding once x is well above η. The stock gets
`min = 0`, which the typed formulas implied.
"""

from collections.abc import Mapping
from dataclasses import replace

from ..errors import InputError
from ..formulas.expressions import Node, parse
from .monomials import ONE, POWERS, Monomial, monomials, product, raised, rewritten, value_of
from .problem import Problem
from .substitution import Substitution

WIDTH = 1e-9
"""η, as a share of the stock's size."""
_LOGS = ("log", "log10")


def fragile_stocks(problem: Problem) -> list[str]:
    """The stocks that may reach zero, and below which some formula has no value."""
    if problem.discrete or problem.random:
        return []
    names = {name for name, state in problem.states.items() if state.min is None or problem.bounds(name)[0] == 0}
    nodes = problem.nodes_in([*problem.running_formulas, problem.objective.terminal])
    found = {term.name for node in nodes if (term := _undefined_below_zero(problem, node, names))}
    return [name for name in problem.states if name in found]


def through_zero(problem: Problem, sizes: Mapping[str, float]) -> Substitution | None:
    """With the formulas continued for the stocks in `sizes`. None if that outgrows a limit on a formula's size."""

    def rewrite(node: Node) -> Node:
        term = _undefined_below_zero(problem, node, set(sizes))
        if not term:
            return Node(node.op, tuple(map(rewrite, node.args)), node.value) if node.args else node
        stock, factor = parse(term.name).root, rewrite(term.factor)
        magnitude = parse(f"sqrt({term.name}^2 + {(WIDTH * sizes[term.name]) ** 2:.1g})").root
        if node.op in _LOGS:
            return Node(node.op, (product(factor, raised(magnitude, term.exponent)),))
        return product(factor, stock, raised(magnitude, Node("+", (term.exponent, Node("negate", (ONE,))))))

    fields = rewritten(problem, set(sizes), rewrite)
    for name in sizes:
        if problem.states[name].min is None:
            fields["states"][name] = replace(fields["states"][name], min=0)
    try:
        return Substitution(problem, replace(problem, **fields), stocks=tuple(sizes))
    except InputError:
        return None


def ends_at_zero(problem: Problem, stocks: list[str]) -> bool:
    """Whether one of these stocks must be gone at the end, so that no guess at the typed problem has a value there."""
    finals = (problem.states[name].final for name in stocks)
    return any(not problem.varies(final) and problem.number(final) == 0 for final in finals)


def _undefined_below_zero(problem: Problem, node: Node, names: set[str]) -> Monomial | None:
    """The monomial that this log is taken of, or that this fractional power is. A pole is left as it is."""
    if node.op in _LOGS:
        return next(monomials(problem, node.args[0], names), None)
    for term in monomials(problem, node, names) if node.op in POWERS else ():
        exponent = value_of(problem, term.exponent)
        if exponent > 0 and exponent != round(exponent):
            return term
    return None
