"""Pontryagin's conditions for one set of formulas, derived with SymPy and compiled. No parameter's value is in them.

Every function takes t, the states and costates, and the controls and multipliers.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy as sp

from ...models.formulas.graph import Term, gradient
from ...models.formulas.layers import Rows
from ...models.formulas.sparsity import Slopes
from ...models.problem.first_guess import Scales
from ...models.problem.numeric import Array, Formulas, Numeric
from ...models.theory.arcs import Mode
from ...models.theory.control_law import ControlLaw, Translator, control_law, general_point
from ...models.theory.elimination import eliminate
from ...models.theory.pontryagin import derivative, derive, symbols_in


@dataclass(frozen=True, eq=False)
class WithSlopes:
    """Of an expression and its derivatives in t, each state and each stepped control, those at `places` can be
    other than zero."""

    rows: Rows
    places: list[int]


class Derivation:
    """Each part is compiled when first asked for."""

    def __init__(self, formulas: Formulas) -> None:
        self.numeric = Numeric(formulas.problem)
        self.conditions = derive(formulas.problem, formulas.plain_parameters)
        self.translate = Translator(self.conditions, self.numeric)
        self.laws: dict[Mode, LawCode] = {}
        self._rates: dict[frozenset[int], Rows] = {}

    def compile(self, expressions: Iterable[Any]) -> Rows:
        return self.translate.compile([self.translate(expression) for expression in expressions])

    def _with_slopes(self, expression: Any) -> WithSlopes:
        n, symbols, present = self.numeric.n, self.translate.symbols, symbols_in(expression)
        variables = [*symbols[: 1 + n], *(symbols[1 + 2 * n + c] for c in self.numeric.steps)]
        slopes = {place: derivative(expression, v) for place, v in enumerate(variables, 1) if v in present}
        return WithSlopes(self.compile([expression, *slopes.values()]), [0, *slopes])

    @cached_property
    def forward(self) -> Rows:
        return self.compile(self.conditions.rates.values())

    @cached_property
    def backward(self) -> Rows:
        return self.compile(self.conditions.costate_rates.values())

    @cached_property
    def hamiltonian(self) -> Rows:
        """H, then ∂H/∂u and ∂²H/∂u² for each control."""
        slopes = [self.translate(slope) for slope in self.conditions.switching.values()]
        controls = [self.translate(self.conditions.symbols[name]) for name in self.conditions.switching]
        curvatures = [gradient(slope, [u])[0] for slope, u in zip(slopes, controls, strict=True)]
        return self.translate.compile([self.translate(self.conditions.hamiltonian), *slopes, *curvatures])

    @cached_property
    def quadratic(self) -> Array:
        """For each control, whether ∂²H/∂u² is free of it."""
        m, first = self.numeric.m, 1 + 2 * self.numeric.n
        pairs = zip(self.hamiltonian.outputs[1 + m :], self.translate.inputs[first : first + m], strict=True)
        return np.array([not curvature.mask & u.mask for curvature, u in pairs], bool)

    @cached_property
    def terminal(self) -> WithSlopes:
        return self._with_slopes(self.conditions.terminal)

    @cached_property
    def ends(self) -> list[WithSlopes]:
        """The conditions on the decisions, and the end conditions that depend on them."""
        conditions = (*self.numeric.extras.opening, *self.numeric.extras.closing)
        return [self._with_slopes(self.conditions.expression(condition.slack)) for condition in conditions]

    @cached_property
    def slacks(self) -> list[WithSlopes]:
        return [self._with_slopes(slack) for slack in self.conditions.slacks.values()]

    @cached_property
    def start(self) -> Rows:
        """The payoff U at the start, the initial states x₀ that decisions k set, and ∂(U + λ·x₀)/∂k."""
        conditions, extras = self.conditions, self.numeric.extras
        upfront = conditions.expression(self.numeric.problem.objective.upfront or 0)
        initial = {name: conditions.expression(formula) for name, formula in extras.initial}
        worth = upfront + sp.Add(*(conditions.costates[name] * value for name, value in initial.items()))
        slopes = [derivative(worth, conditions.symbols[name]) for name, _ in extras.decisions]
        return self.compile([upfront, *initial.values(), *slopes])

    def rates(self, binding: frozenset[int], law: ControlLaw) -> Rows:
        """Those of z, but for the term δρ, and the discounted payoff. They hang on no more of a mode than this."""
        if binding not in self._rates:
            conditions = self.conditions
            held = [conditions.symbols[list(self.numeric.problem.controls)[c]] for c in self.numeric.steps]
            payoff = sp.exp(-conditions.discount * conditions.symbols["t"]) * conditions.payoff
            zeros, pulls = [sp.S.Zero] * len(held), [-derivative(law.lagrangian, v) for v in held]
            rates = [*conditions.rates.values(), *law.costate_rates.values(), *zeros, *pulls, payoff]
            self._rates[binding] = self.compile(rates)
        return self._rates[binding]


derivation_of = lru_cache(maxsize=16)(Derivation)


class LawCode:
    """One mode's compiled law, whose unknowns are these `rows` of w.

    `newton` is one Newton step on it, which is the closed form where it is linear.
    """

    def __init__(self, derivation: Derivation, numeric: Numeric, mode: Mode, scales: Scales) -> None:
        self._translate = translate = derivation.translate
        self.law = law = control_law(derivation.conditions, numeric, mode, scales, translate)
        first = 1 + 2 * numeric.n
        self.rows = np.array([translate.places[unknown] - first for unknown in law.unknowns], int)
        self._unknowns, self._equations = ([translate(e) for e in part] for part in (law.unknowns, law.equations))
        self._moving = [*translate.inputs[1:first], *(translate.inputs[first + c] for c in numeric.steps)]
        self.slopes = Slopes(self._equations, self._unknowns)
        self.jacobian = translate.compile(self.slopes.terms)
        mask = sum(unknown.mask for unknown in self._unknowns)
        self.closed_form = not any(slope.mask & mask for slope in self.slopes.terms)
        point = general_point(numeric, scales)
        steps = self._steps(translate.at_point(self.jacobian, numeric, point), np.abs(point[first + self.rows]))
        self.newton = translate.compile([unknown - step for unknown, step in zip(self._unknowns, steps, strict=True)])
        self.rates = derivation.rates(mode.binding, law)
        self.invariants = derivation.compile(law.invariants)

    def _steps(self, values: Array, sizes: Array) -> Sequence[Term]:
        """Newton's step in symbols. The Jacobian has these `values` where the unknowns have these `sizes`."""
        slopes, count, graph = self.slopes, len(self.rows), self._translate.graph
        values = np.nan_to_num(values, posinf=0, neginf=0)
        sizes = slopes.with_hub_sizes(values, sizes)
        scaled = iter((values * sizes[slopes.columns]).tolist())
        matrix, typical = (
            [dict(row) for row in slopes.by_row],
            [{j: next(scaled) for j in row} for row in slopes.by_row],
        )
        for hub in range(count, len(matrix)):
            matrix[hub][hub], typical[hub][hub] = graph.term(-1), -sizes[hub]
        return eliminate(matrix, [*self._equations, *[graph.term(0)] * slopes.hubs], typical)[:count]

    @cached_property
    def motion(self) -> tuple[Slopes, Rows]:
        """The derivatives of the rates of (x, λ, v, ρ) and of the law's equations, by (x, λ, v) and its unknowns."""
        slopes = Slopes([*self.rates.outputs[:-1], *self._equations], [*self._moving, *self._unknowns], short_rows=True)
        return slopes, self._translate.compile(slopes.terms)
