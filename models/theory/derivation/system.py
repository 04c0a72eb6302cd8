"""A problem in SymPy's symbols, with each definition left standing as a symbol. Everything is in current value.

The Hamiltonian is the running payoff L, plus what the motion of the states is worth:

    continuous time   H = L + λ·f                  dλ/dt = δλ − ∂H/∂x
    discrete time     H = L + ρ·λ(t + 1)·f         λ(t) = ∂H/∂x,  where ρ = 1/(1 + δ)
    with shocks       the same, and every condition holds in expectation
    with noise s      H = L + V′·f + ½·s²·V″       δV − ∂V/∂t = max H

The Lagrangian adds μ·g for each path condition g ≥ 0 or g = 0.
"""

from collections.abc import Iterable
from itertools import count
from typing import Any

import sympy as sp

from ...formulas.expressions import parse
from ...problem.problem import Formula, Problem
from .notation import Notation, names_of, unused
from .pieces import Corners
from .sizes import check_derivable
from .writing import exact

_SLOPES = ("slope", "slope2", "slope3")


class System:
    """Mappings are keyed by the user's names, but for `bodies`: there each definition's symbol has its formula."""

    def __init__(self, problem: Problem, notation: Notation) -> None:
        check_derivable(problem, written_out=False)
        self.problem, self.notation = problem, notation
        self.taken = names_of(problem)
        self._scope: dict[str, Any] = {name: sp.Symbol(name) for name in self.taken}
        self.slopes = {
            name: tuple(unused(f"{name}_{word}", self.taken) for word in _SLOPES[: table.pieces.degree])
            for name, table in problem.tables.items()
        }
        self._scope |= {name: (name, *slopes) for name, slopes in self.slopes.items()}
        chosen = {*problem.states, *problem.controls, *problem.decisions}
        steered = {sp.Symbol(name) for name in (*chosen, *problem.order) if problem.variables_in(name) & chosen}
        self._corners = Corners(steered, (f"{notation.weight}_{k}" for k in count(1)))

        used = problem.names_in(problem.active_formulas)
        varying = [name for name in problem.order if name in used and name not in problem.constants]
        self.bodies = {sp.Symbol(name): self.expression(problem.definitions[name]) for name in varying}
        objective, states = problem.objective, problem.states
        self.payoff = self.expression(objective.payoff)
        self.motions = {name: self.expression(state.motion) for name, state in states.items()}
        self.slacks = {condition.name: self.expression(condition.slack) for condition in problem.path_conditions}
        self.costates = {name: sp.Symbol(costate) for name, costate in notation.costates.items()}
        self.multipliers = {name: sp.Symbol(multiplier) for name, multiplier in notation.multipliers.items()}
        self.hamiltonian = self._hamiltonian()
        self.discount, self.terminal = self.expression(objective.discount), self.expression(objective.terminal)
        self.upfront = self.expression(objective.upfront)
        self.initial = {name: self.expression(state.initial) for name, state in states.items()}
        self.targets = {condition.name: self.expression(condition.right) for condition in problem.end_conditions}
        self.corners = list(self._corners.found.values())

    def expression(self, formula: Formula | None) -> Any:
        return exact(parse(formula or 0).evaluate(self._scope, self._corners.arithmetic))

    def _hamiltonian(self) -> Any:
        notation = self.notation
        factor = sp.Symbol(notation.factor) if notation.factor else sp.S.One
        prices = notation.next_costates or notation.costates
        growth = [factor * sp.Symbol(prices[name]) * motion for name, motion in self.motions.items()]
        risk = [
            sp.Symbol(curvature) * self.expression(self.problem.states[name].noise) ** 2 / 2
            for name, curvature in notation.curvatures.items()
        ]
        return sp.Add(self.payoff, *growth, *risk)

    def lagrangian(self, conditions: Iterable[str]) -> Any:
        """H + μ·g, for these path conditions."""
        return sp.Add(self.hamiltonian, *(self.multipliers[name] * self.slacks[name] for name in conditions))

    @property
    def equalities(self) -> list[str]:
        """The path conditions that bind on every arc."""
        return [condition.name for condition in self.problem.path_conditions if condition.relation == "=="]
