"""Parts of a formula that are a power of one variable times something else, and rewriting the running formulas."""

from collections.abc import Callable, Iterator, Set
from dataclasses import replace
from typing import Any, NamedTuple

from ..formulas.expressions import FLOATS, Node, evaluate, parse, split_inequality
from ..formulas.indexed import text_of
from .problem import Formula, Problem

POWERS = ("^", "sqrt")
HALF, ONE, MINUS_ONE = (Node("number", value=value) for value in (0.5, 1.0, -1.0))


class Monomial(NamedTuple):
    """factor·v^exponent for the variable v of this name. The factor has no v in it, and the exponent only constants."""

    name: str
    factor: Node
    exponent: Node


def monomials(problem: Problem, node: Node, names: Set[str]) -> Iterator[Monomial]:
    """A formula as a monomial in each of these variables in which it is one."""
    for name in sorted(problem.variables_in(node) & names):
        if term := _as_monomial(problem, node, name):
            yield term


def _as_monomial(problem: Problem, node: Node, name: str) -> Monomial | None:
    if node.op == "name":
        if node.value == name:
            return Monomial(name, ONE, ONE)
        return _as_monomial(problem, parse(problem.definitions[node.value]).root, name)
    if node.op in (*POWERS, "divide"):
        power = MINUS_ONE if node.op == "divide" else power_of(node)
        base = None if problem.variables_in(power) else _as_monomial(problem, node.args[0], name)
        return base and Monomial(name, raised(base.factor, power), product(base.exponent, power))
    if node.op != "*":
        return None
    having = [factor for factor in node.args if name in problem.variables_in(factor)]
    term = _as_monomial(problem, having[0], name) if len(having) == 1 else None
    others = (factor for factor in node.args if factor is not having[0])
    return term and Monomial(name, product(term.factor, *others), term.exponent)


def power_of(node: Node) -> Node:
    """The exponent of one of the `POWERS`."""
    return HALF if node.op == "sqrt" else node.args[1]


def product(*factors: Node) -> Node:
    kept = [factor for factor in factors if factor is not ONE]
    if not kept or kept[0].op == "divide":
        kept.insert(0, ONE)
    return kept[0] if len(kept) == 1 else Node("*", tuple(kept))


def raised(base: Node, power: Node) -> Node:
    if base is ONE or power is ONE:
        return base
    return Node("^", (base, Node("negate", (ONE,)) if power is MINUS_ONE else power))


def value_of(problem: Problem, constant: Node) -> float:
    return float(evaluate(constant, problem.constants, FLOATS))


def rewritten(problem: Problem, names: Set[str], rewrite: Callable[[Node], Node]) -> dict[str, Any]:
    """The fields with the running and terminal formulas. Those that depend on these variables are rewritten."""

    def new(formula: Formula | None) -> Any:
        if formula is None or problem.variables_in(formula).isdisjoint(names):
            return formula
        return text_of(rewrite(parse(formula).root))

    objective, sides = problem.objective, {name: split_inequality(text) for name, text in problem.constraints.items()}
    payoffs = {"maximize" if objective.sense > 0 else "minimize": objective.payoff, "terminal": objective.terminal}
    return {
        "definitions": {name: new(formula) for name, formula in problem.definitions.items()},
        "states": {
            name: replace(state, **{"rate" if state.next is None else "next": new(state.motion)})
            for name, state in problem.states.items()
        },
        "constraints": {name: f"{new(left)} {sign} {new(right)}" for name, (left, sign, right) in sides.items()},
        "objective": replace(objective, **{key: new(formula) for key, formula in payoffs.items()}),
        "scenarios": {},
    }
