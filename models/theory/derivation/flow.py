"""A system with its definitions written out, so that an equation can be differentiated along a path.

Also whether the Hamiltonian is linear in a control, which decides the kind of arc to look for.
"""

from collections.abc import Mapping
from functools import cache
from typing import Any

import sympy as sp

from .pieces import IF, Lookup
from .sizes import LARGEST_DERIVATIVE, Allowance, TooLarge, check_derivable, derivative, nodes, size_of
from .system import System

DIFFERENTIATED_IN_ALL = 20_000
"""In nodes, over all the laws of a problem."""
CURVED = 2


class Flow:
    """The Hamiltonian in the states, controls and costates alone, with the values `given` filled in."""

    def __init__(self, system: System, given: Mapping[str, float]) -> None:
        check_derivable(system.problem, written_out=True)
        self.system, self.allowance = system, Allowance(DIFFERENTIATED_IN_ALL)
        self._values = {sp.Symbol(name): sp.Integer(round(value)) for name, value in given.items()}
        for name, body in system.bodies.items():
            self._values[name] = self.written_out(body)
        self.hamiltonian, self.discount = self.written_out(system.hamiltonian), self.written_out(system.discount)
        self.rates = {name: self.written_out(rate) for name, rate in system.motions.items()}

    def written_out(self, expression: Any) -> Any:
        return expression.xreplace(self._values)

    def along_path(self, expression: Any, lagrangian: Any) -> Any:
        """d/dt with the controls held: ∂/∂t + f·∂/∂x + (dλ/dt)·∂/∂λ. Each is several times the size of the last."""
        slopes = size_of(expression).slopes
        rates = {sp.Symbol("t"): sp.S.One} | {sp.Symbol(name): rate for name, rate in self.rates.items()}
        for name, costate in self.system.costates.items():
            if costate in slopes:
                rates[costate] = self.discount * costate - derivative(lagrangian, sp.Symbol(name))
        moving = [symbol for symbol in rates if symbol in slopes]
        predicted = sum(slopes[symbol] + nodes(rates[symbol]) for symbol in moving)
        if predicted > LARGEST_DERIVATIVE:
            raise TooLarge
        self.allowance.spend(predicted)
        return sp.Add(*(derivative(expression, symbol) * rates[symbol] for symbol in moving))


def linear_given(system: System, control: str) -> dict[str, float] | None:
    """The zeros and ones that make H linear in a control, such as a quadratic cost of zero; None if none do."""
    hamiltonian = system.lagrangian(system.equalities)

    def linear(values: Mapping[str, float]) -> bool:
        return _degree(hamiltonian, control, system.bodies, values) < CURVED

    if linear({}):
        return {}
    given = {name: value for name, value in system.problem.constants.items() if value in (0, 1)}
    if not linear(given):
        return None
    for name in sorted(given, key=lambda name: -given[name]):
        if linear(fewer := {other: value for other, value in given.items() if other != name}):
            given = fewer
    return given


def _degree(expression: Any, control: str, bodies: Mapping[Any, Any], values: Mapping[str, float]) -> float:
    """As a polynomial in the control, between any kinks: `CURVED` or more if it is none, and −∞ if it is zero."""
    numbers = {sp.Symbol(name): sp.Integer(round(value)) for name, value in values.items()}

    @cache
    def degree(node: Any) -> float:
        if node in bodies:
            return degree(bodies[node])
        if not node.args:
            return float("-inf") if numbers.get(node, node) == 0 else int(node == sp.Symbol(control))
        degrees = [degree(arg) for arg in node.args]
        if node.is_Add or isinstance(node, IF):
            return max(degrees)
        if node.is_Mul:
            return sum(degrees)
        if node.is_Pow and (power := node.exp.xreplace(numbers)).is_Integer and power >= 0:
            return degrees[0] * int(power) if power else 0
        straight = isinstance(node, Lookup) and node.slope is not None and node.slope.slope is None
        return 0 if max(degrees) <= 0 else max(degrees) if straight else CURVED

    return degree(expression)
