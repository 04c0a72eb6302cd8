"""Controls under a root, such as the effort in the Cobb-Douglas catch q·E^α·x, and the problem without those roots.

With 0 < α < 1 the slope of E^α is infinite at E = 0. No Newton's method can rest there, though that is where E belongs
whenever the fishery should close. So the solvers choose w = E^α instead:

    H = (p − λ)·q·E^α·x − c·E        becomes        H = (p − λ)·q·w·x − c·w^(1/α)

w rises with E, so the two problems have the same optimum, states, costates and arcs. w keeps the control's name.
"""

from collections.abc import Mapping
from dataclasses import replace
from math import isinf, nan

from ..errors import InputError
from ..formulas.expressions import Node, parse
from ..formulas.indexed import text_of
from .monomials import ONE, POWERS, monomials, power_of, product, raised, rewritten, value_of
from .problem import Control, Problem
from .substitution import Substitution


def without_roots(problem: Problem) -> Substitution | None:
    """None if no control that stops at zero is under a root. Random problems are solved on grids, without slopes."""
    free = {name for name, u in problem.controls.items() if problem.bounds(name)[0] == 0 and u.max_change is None}
    if not free or problem.random:
        return None
    nodes = problem.nodes_in(problem.running_formulas)
    exponents = _least_exponents(problem, nodes, free)
    for name in _multiplied_together(problem, nodes, set(exponents)):
        del exponents[name]
    if not exponents:
        return None
    rewriter = _Rewriter(problem, exponents)
    try:
        smooth = rewriter.smooth_problem()
    except InputError:  # It has outgrown a limit on size, or an infinite bound is no longer a whole branch.
        return None
    others = [*(state.motion for state in problem.states.values()), *(c.slack for c in problem.path_conditions)]
    # The root of a utility mostly keeps its control away from zero, where it does no harm.
    beyond_the_payoff = _least_exponents(problem, problem.nodes_in(others), set(exponents))
    values = {name: value_of(problem, exponents[name]) for name in problem.controls if name in exponents}
    return Substitution(problem, smooth, values, needed=bool(beyond_the_payoff), steep=frozenset(rewriter.steep))


def _least_exponents(problem: Problem, nodes: list[Node], controls: set[str]) -> dict[str, Node]:
    """For each control that has one, its least exponent between 0 and 1."""
    least: dict[str, Node] = {}
    for node in (node for node in nodes if node.op in POWERS):
        power = power_of(node)
        if problem.variables_in(power) or value_of(problem, power) >= 1:
            continue
        for term in monomials(problem, node, controls):
            if 0 < value_of(problem, term.exponent) < value_of(problem, least.get(term.name, ONE)):
                least[term.name] = term.exponent
    return least


def _multiplied_together(problem: Problem, nodes: list[Node], controls: set[str]) -> set[str]:
    """As in √E·√L. That would become w₁·w₂, whose slopes at (0, 0) would pass for those of an optimum."""
    found: set[str] = set()
    for node in nodes if len(controls) > 1 else ():
        names = {term.name for term in monomials(problem, node, controls)} if node.op == "*" else set()
        found |= names if len(names) > 1 else set()
    return found


class _Rewriter:
    def __init__(self, problem: Problem, exponents: Mapping[str, Node]) -> None:
        self.problem, self.exponents = problem, exponents
        self.steep: set[str] = set()

    def smooth_problem(self) -> Problem:
        controls = {name: self._control(name, control) for name, control in self.problem.controls.items()}
        return replace(self.problem, controls=controls, **rewritten(self.problem, set(self.exponents), self._rewritten))

    def _rewritten(self, node: Node) -> Node:
        """(q·E)^α must become q^α·w, and not (q·w^(1/α))^α, which has no slope at zero either."""
        if node.op in POWERS:
            for term in monomials(self.problem, node, set(self.exponents)):
                return product(self._rewritten(term.factor), self._in_new_control(term.name, term.exponent))
        if node.op == "name" and node.value in self.exponents:
            return self._in_new_control(node.value, ONE)
        return Node(node.op, tuple(map(self._rewritten, node.args)), node.value) if node.args else node

    def _in_new_control(self, name: str, exponent: Node) -> Node:
        """u^exponent. The exponents stay formulas, for the sensitivities to their parameters."""
        control, least = Node("name", value=name), self.exponents[name]
        if text_of(exponent) == text_of(least):
            return control
        return raised(control, product(exponent, Node("divide", (least,))))

    def _control(self, name: str, control: Control) -> Control:
        if name not in self.exponents:
            return control
        least, most, guess = (
            None if formula is None else text_of(self._raised_limit(parse(formula).root, self.exponents[name]))
            for formula in (control.min, control.max, control.guess)
        )
        return replace(control, min=least, max=most, guess=guess)

    def _raised_limit(self, limit: Node, exponent: Node) -> Node:
        """Branch by branch, so that a closed season stays closed and an open one unlimited."""
        if limit.op in ("if", "min", "max"):
            tests = limit.args[: limit.op == "if"]
            branches = (self._raised_limit(branch, exponent) for branch in limit.args[len(tests) :])
            return Node(limit.op, (*tests, *branches))
        value = nan if self.problem.variables_in(limit) else value_of(self.problem, limit)
        if value == 0:
            self.steep |= self.problem.names_in([text_of(limit)])
            return parse(0).root
        return limit if isinf(value) else raised(limit, exponent)
