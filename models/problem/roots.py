"""Controls under a root, such as the effort in the Cobb-Douglas catch q·E^α·x, and the problem without those roots.

With 0 < α < 1 the slope of E^α is infinite at E = 0. No Newton's method can rest there, though that is where E belongs
whenever the fishery should close. So the solvers choose w = E^α instead:

    H = (p − λ)·q·E^α·x − c·E        becomes        H = (p − λ)·q·w·x − c·w^(1/α)

w rises with E, so the two problems have the same optimum, states, costates and arcs. w keeps the control's name.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from math import isinf
from typing import NamedTuple

from ..errors import InputError
from ..formulas.expressions import FLOATS, Node, evaluate, parse, split_inequality
from ..formulas.indexed import text_of
from .problem import Control, Formula, Problem

_POWERS = ("^", "sqrt")
_ZERO, _HALF, _ONE = (Node("number", value=value) for value in (0.0, 0.5, 1.0))


@dataclass(frozen=True, eq=False)
class Substitution:
    """`smooth` is the problem as it was `stated`, with u^exponent chosen in place of each control u in `exponents`."""

    stated: Problem
    smooth: Problem
    exponents: Mapping[str, float]
    in_payoff_only: bool
    """The root of a utility mostly keeps its control away from zero, where it does no harm."""


class _Monomial(NamedTuple):
    """factor·u^exponent, where the factor has no u in it, and the exponent only parameters."""

    factor: Node
    exponent: Node


def without_roots(problem: Problem) -> Substitution | None:
    """None if no control that stops at zero is under a root. Yearly and random problems are left as they are."""
    free = {name for name, u in problem.controls.items() if _is_zero(u.min) and u.max_change is None}
    if not free or problem.discrete or problem.random:
        return None
    nodes = problem.nodes_in(problem.running_formulas)
    exponents = _least_exponents(problem, nodes, free)
    for name in _multiplied_together(problem, nodes, set(exponents)):
        del exponents[name]
    if not exponents:
        return None
    try:
        smooth = _Rewriter(problem, exponents).smooth_problem()
    except InputError:  # It has outgrown a limit on size, or an infinite bound is no longer a whole branch.
        return None
    others = [*(state.rate for state in problem.states.values()), *(c.slack for c in problem.path_conditions)]
    in_payoff_only = not _least_exponents(problem, problem.nodes_in(others), set(exponents))
    values = {name: _value(problem, exponents[name]) for name in problem.controls if name in exponents}
    return Substitution(problem, smooth, values, in_payoff_only)


def _is_zero(formula: Formula | None) -> bool:
    return formula is not None and parse(formula).root.op == "number" and parse(formula).root.value == 0


def _value(problem: Problem, constant: Node) -> float:
    return float(evaluate(constant, problem.constants, FLOATS))


def _least_exponents(problem: Problem, nodes: list[Node], controls: set[str]) -> dict[str, Node]:
    """For each control that has one, its least exponent between 0 and 1."""
    least: dict[str, Node] = {}
    for node in (node for node in nodes if node.op in _POWERS):
        power = _power_of(node)
        if problem.variables_in(power) or _value(problem, power) >= 1:
            continue
        for name, term in _monomials(problem, node, controls):
            if 0 < _value(problem, term.exponent) < _value(problem, least.get(name, _ONE)):
                least[name] = term.exponent
    return least


def _multiplied_together(problem: Problem, nodes: list[Node], controls: set[str]) -> set[str]:
    """As in √E·√L. That would become w₁·w₂, whose slopes at (0, 0) would pass for those of an optimum."""
    found: set[str] = set()
    for node in nodes if len(controls) > 1 else ():
        names = {name for name, _ in _monomials(problem, node, controls)} if node.op == "*" else set()
        found |= names if len(names) > 1 else set()
    return found


def _power_of(node: Node) -> Node:
    return _HALF if node.op == "sqrt" else node.args[1]


def _monomials(problem: Problem, node: Node, controls: set[str]) -> Iterator[tuple[str, _Monomial]]:
    for name in sorted(problem.variables_in(node) & controls):
        if term := _as_monomial(problem, node, name):
            yield name, term


def _as_monomial(problem: Problem, node: Node, name: str) -> _Monomial | None:
    """A formula that has the control in it as a monomial in that control, if it is one."""
    if node.op == "name":
        if node.value == name:
            return _Monomial(_ONE, _ONE)
        return _as_monomial(problem, parse(problem.definitions[node.value]).root, name)
    if node.op in _POWERS:
        power = _power_of(node)
        base = None if problem.variables_in(power) else _as_monomial(problem, node.args[0], name)
        return base and _Monomial(_raised(base.factor, power), _product(base.exponent, power))
    if node.op != "*":
        return None
    having = [factor for factor in node.args if name in problem.variables_in(factor)]
    term = _as_monomial(problem, having[0], name) if len(having) == 1 else None
    others = (factor for factor in node.args if factor is not having[0])
    return term and _Monomial(_product(term.factor, *others), term.exponent)


def _product(*factors: Node) -> Node:
    kept = [factor for factor in factors if factor is not _ONE]
    if not kept or kept[0].op == "divide":
        kept.insert(0, _ONE)
    return kept[0] if len(kept) == 1 else Node("*", tuple(kept))


def _raised(base: Node, power: Node) -> Node:
    return base if base is _ONE or power is _ONE else Node("^", (base, power))


class _Rewriter:
    def __init__(self, problem: Problem, exponents: Mapping[str, Node]) -> None:
        self.problem, self.exponents = problem, exponents

    def smooth_problem(self) -> Problem:
        problem, objective = self.problem, self.problem.objective
        sides = {name: split_inequality(text) for name, text in problem.constraints.items()}
        sense = "maximize" if objective.sense > 0 else "minimize"
        return replace(
            problem,
            definitions={name: self._formula(formula) for name, formula in problem.definitions.items()},
            states={name: replace(state, rate=self._formula(state.rate)) for name, state in problem.states.items()},
            controls={name: self._control(name, control) for name, control in problem.controls.items()},
            constraints={name: f"{self._formula(a)} {sign} {self._formula(b)}" for name, (a, sign, b) in sides.items()},
            objective=replace(objective, **{sense: self._formula(objective.payoff)}),  # type: ignore[arg-type]
            scenarios={},
        )

    def _formula(self, formula: Formula) -> Formula:
        if self.problem.variables_in(formula).isdisjoint(self.exponents):
            return formula
        return text_of(self._rewritten(parse(formula).root))

    def _rewritten(self, node: Node) -> Node:
        """(q·E)^α must become q^α·w, and not (q·w^(1/α))^α, which has no slope at zero either."""
        if node.op in _POWERS:
            for name, term in _monomials(self.problem, node, set(self.exponents)):
                return _product(self._rewritten(term.factor), self._in_new_control(name, term.exponent))
        if node.op == "name" and node.value in self.exponents:
            return self._in_new_control(node.value, _ONE)
        return Node(node.op, tuple(map(self._rewritten, node.args)), node.value) if node.args else node

    def _in_new_control(self, name: str, exponent: Node) -> Node:
        """u^exponent. The exponents stay formulas, for the sensitivities to their parameters."""
        control, least = Node("name", value=name), self.exponents[name]
        if text_of(exponent) == text_of(least):
            return control
        return _raised(control, _product(exponent, Node("divide", (least,))))

    def _control(self, name: str, control: Control) -> Control:
        if name not in self.exponents:
            return control
        most, guess = (
            None if formula is None else text_of(self._raised_limit(parse(formula).root, self.exponents[name]))
            for formula in (control.max, control.guess)
        )
        return replace(control, max=most, guess=guess)

    def _raised_limit(self, limit: Node, exponent: Node) -> Node:
        """Branch by branch, so that a closed season stays closed and an open one unlimited."""
        if limit.op in ("if", "min", "max"):
            tests = limit.args[: limit.op == "if"]
            branches = (self._raised_limit(branch, exponent) for branch in limit.args[len(tests) :])
            return Node(limit.op, (*tests, *branches))
        if not self.problem.variables_in(limit) and (isinf(value := _value(self.problem, limit)) or not value):
            return limit if value else _ZERO
        return _raised(limit, exponent)
