"""The state and costate equations of each mode, compiled from their SymPy derivation, and a step along them.

The differential unknowns are z = (x, λ, v, ρ). A stepped control's value v is a state that does not move, and its
costate ρ, with dρ/dt = δρ − ∂H/∂v, gathers the period's integral of ∂H/∂v. The algebraic unknowns are w = (u, μ).
"""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy as sp
from scipy.integrate import DOP853

from ...models.formulas.graph import Compiled, Term, gradient, stacked
from ...models.problem.first_guess import Scales
from ...models.problem.numeric import Array, Formulas, Numeric
from ...models.theory.arcs import FREE, MIN, Mode
from ...models.theory.control_law import Translator, control_law, general_point
from ...models.theory.pontryagin import derivative, derive

NEWTON_STEPS = 25
NEWTON_SETTLED = 1e-8
"""A Newton step this small leaves an error of its square."""


class Derivation:
    """Everything symbolic about one set of formulas. It does not depend on the parameters' values."""

    def __init__(self, formulas: Formulas) -> None:
        self.numeric = Numeric(formulas.problem)
        self.conditions = derive(formulas.problem, formulas.plain_parameters)
        self.translate = Translator(self.conditions, self.numeric)
        self.laws: dict[Mode, _LawCode] = {}

    def compile(self, expressions: Any) -> Compiled:
        return self.translate.compile([self.translate(expression) for expression in expressions])

    def _with_slopes(self, expression: Any) -> list[Any]:
        """An expression, then its derivatives in t, each state and each stepped control."""
        n, symbols = self.numeric.n, self.translate.symbols
        variables = [*symbols[: 1 + n], *(symbols[1 + 2 * n + c] for c in self.numeric.steps)]
        return [expression, *(derivative(expression, symbol) for symbol in variables)]

    @cached_property
    def forward(self) -> Compiled:
        return self.compile(self.conditions.rates.values())

    @cached_property
    def backward(self) -> Compiled:
        return self.compile(self.conditions.costate_rates.values())

    @cached_property
    def hamiltonian(self) -> Compiled:
        """H, then ∂H/∂u and ∂²H/∂u² for each control."""
        slopes = [self.translate(slope) for slope in self.conditions.switching.values()]
        controls = [self.translate(self.conditions.symbols[name]) for name in self.conditions.switching]
        curvatures = [gradient(slope, [u])[0] for slope, u in zip(slopes, controls, strict=True)]
        self.quadratic = [not curvature.mask & u.mask for curvature, u in zip(curvatures, controls, strict=True)]
        return self.translate.compile([self.translate(self.conditions.hamiltonian), *slopes, *curvatures])

    @cached_property
    def terminal(self) -> Compiled:
        return self.compile(self._with_slopes(self.conditions.terminal))

    @cached_property
    def ends(self) -> Compiled:
        """The conditions on the decisions, and the end conditions that depend on them."""
        conditions = (*self.numeric.extras.opening, *self.numeric.extras.closing)
        return self.compile(
            [part for c in conditions for part in self._with_slopes(self.conditions.expression(c.slack))]
        )

    @cached_property
    def start(self) -> Compiled:
        """The payoff U at the start, the initial states x₀ that decisions k set, and ∂(U + λ·x₀)/∂k."""
        conditions, extras = self.conditions, self.numeric.extras
        upfront = conditions.expression(self.numeric.problem.objective.upfront or 0)
        initial = {name: conditions.expression(formula) for name, formula in extras.initial}
        worth = upfront + sp.Add(*(conditions.costates[name] * value for name, value in initial.items()))
        slopes = [derivative(worth, conditions.symbols[name]) for name, _ in extras.decisions]
        return self.compile([upfront, *initial.values(), *slopes])

    @cached_property
    def slacks(self) -> Compiled:
        return self.compile([part for slack in self.conditions.slacks.values() for part in self._with_slopes(slack)])


_derivation = lru_cache(maxsize=16)(Derivation)


class _LawCode:
    """One mode's compiled law. `newton` is one Newton step on it, which is the closed form where it is linear."""

    def __init__(self, derivation: Derivation, numeric: Numeric, mode: Mode, scales: Scales) -> None:
        conditions, translate = derivation.conditions, derivation.translate
        self.law = law = control_law(conditions, numeric, mode, scales)
        self.rows = [translate.symbols.index(unknown) - 1 - 2 * numeric.n for unknown in law.unknowns]
        unknowns, equations = [translate(w) for w in law.unknowns], [translate(e) for e in law.equations]
        jacobian = [gradient(equation, unknowns) for equation in equations]
        mask = sum(unknown.mask for unknown in unknowns)
        self.closed_form = not any(entry.mask & mask for row in jacobian for entry in row)
        self.jacobian = translate.compile([entry for row in jacobian for entry in row])
        point = general_point(numeric, scales)
        with np.errstate(all="ignore"):
            typical = np.array(
                self.jacobian.bind(np.array(list(numeric.problem.values.values())))(*point.astype(complex))
            )
        typical = typical.reshape(len(unknowns), len(unknowns)) * point[1 + 2 * numeric.n :][self.rows]
        steps = _eliminate(jacobian, equations, typical)
        self.newton = translate.compile([unknown - step for unknown, step in zip(unknowns, steps, strict=True)])
        held = [conditions.symbols[list(numeric.problem.controls)[c]] for c in numeric.steps]
        payoff = sp.exp(-conditions.discount * conditions.symbols["t"]) * conditions.payoff
        zeros, pulls = [sp.S.Zero] * len(held), [-derivative(law.lagrangian, v) for v in held]
        self.rates = derivation.compile(
            [*conditions.rates.values(), *law.costate_rates.values(), *zeros, *pulls, payoff]
        )
        self.invariants = derivation.compile(law.invariants)


def _eliminate(matrix: list[list[Term]], right: list[Term], typical: Array) -> list[Term]:
    """Solve matrix × s = right in symbols. Pivots are chosen on `typical` values, and zeros cost nothing."""
    size, rows = len(right), [[*row, b] for row, b in zip(matrix, right, strict=True)]
    order: list[int] = []
    typical = np.nan_to_num(typical / np.abs(typical).max(axis=1, keepdims=True, initial=1e-300))
    for i, row in enumerate(rows):
        j = int(np.argmax(np.abs(typical[i]) - 2 * np.isin(np.arange(size), order)))
        order.append(j)
        for k in range(i + 1, size):
            if rows[k][j].value != 0:
                factor = rows[k][j] / row[j]
                rows[k] = [a - factor * b for a, b in zip(rows[k], row, strict=True)]
                typical[k] -= typical[k, j] / (typical[i, j] or 1) * typical[i]
    solution: dict[int, Term] = {}
    for row, j in zip(reversed(rows), reversed(order), strict=True):
        solution[j] = (row[-1] - sum(row[k] * value for k, value in solution.items())) / row[j]
    return [solution[j] for j in range(size)]


class System:
    """The derivation with a problem's numbers in it. Arrays have a column for each of many points."""

    def __init__(self, numeric: Numeric, scales: Scales) -> None:
        self.numeric, self.scales = numeric, scales
        self.derivation = _derivation(Formulas(numeric.problem))
        self.parameters = np.array(list(numeric.problem.values.values()))
        n, s = numeric.n, len(numeric.steps)
        self.x, self.costates, self.held, self.pulls = (
            slice(a, b) for a, b in ((0, n), (n, 2 * n), (2 * n, 2 * n + s), (2 * n + s, 2 * n + 2 * s))
        )
        self.size, self.stepped = 2 * n + 2 * s, list(numeric.steps)
        self._bound: dict[Compiled, Callable[..., list[Any]]] = {}

    def call(self, code: Compiled, t: Any, z: Array, w: Array) -> Array:
        if code not in self._bound:
            self._bound[code] = code.bind(self.parameters)
        result: Array = stacked(
            self._bound[code](t, *z[: self.held.start], *w), np.broadcast_shapes(z.shape[1:], w.shape[1:])
        )
        return result

    def law(self, mode: Mode) -> _LawCode:
        laws = self.derivation.laws
        if mode not in laws:
            laws[mode] = _LawCode(self.derivation, self.numeric, mode, self.scales)
        return laws[mode]

    def upfront(self, z: Array) -> float:
        """The payoff at the start."""
        return float(self.call(self.derivation.start, 0.0, z, np.zeros(self.numeric.m + self.numeric.k))[0])

    def start_misses(self, x: Array, costates: Array) -> Array:
        """One equation for each state at t = 0: x = x₀, or for a decision k, λₖ + ∂(U + λ·x₀)/∂k = 0."""
        numeric = self.numeric
        misses: Array = (x.T - numeric.initial).T
        if numeric.decisions:
            idle = np.zeros((numeric.m + numeric.k, *x.shape[1:]))
            initial, slopes = np.split(
                self.call(self.derivation.start, 0.0, np.concatenate([x, costates]), idle)[1:], [len(numeric.dependent)]
            )
            misses[numeric.dependent] = x[numeric.dependent] - initial
            misses[numeric.decisions] = costates[numeric.decisions] + slopes
        return misses

    def end_condition(self, j: int, t: Any, z: Array) -> Array:
        """G, ∂G/∂t and ∂G/∂x for one of `Derivation.ends`."""
        numeric = self.numeric
        parts = self.call(self.derivation.ends, t, z, np.zeros((numeric.m + numeric.k, *z.shape[1:])))
        return parts.reshape(-1, 2 + numeric.n + len(self.stepped), *z.shape[1:])[j, : 2 + numeric.n]

    def prepared(self, mode: Mode, t: Array, w: Array) -> Array:
        """A guess at w, with the controls on their bounds and the idle multipliers at zero."""
        numeric, w = self.numeric, w.copy()
        lower, upper = numeric.limits(t)
        for c, status in enumerate(mode.controls):
            if status != FREE:
                w[c] = lower[c] if status == MIN else upper[c]
            else:
                w[c] = np.clip(w[c], *(numeric.walls[:, c] + np.array([1e-9, -1e-9]) * self.scales.controls[c]))
        w[[numeric.m + k for k in range(numeric.k) if k not in mode.binding]] = 0
        return w

    def controls(self, mode: Mode, t: Any, z: Array, guess: Array) -> Array:
        """Solve the mode's law for w, from a prepared guess: near it, so on the same root."""
        law, w = self.law(mode), guess.copy()
        if self.stepped:
            w[self.stepped] = z[self.held]
        for _ in range(NEWTON_STEPS if law.rows else 0):
            before, w[law.rows] = w[: self.numeric.m].copy(), self.call(law.newton, t, z, w)
            if law.closed_form:
                break
            w[: self.numeric.m] = self._within_walls(w[: self.numeric.m], before)
            change = np.abs(w[: self.numeric.m] - before).T / (np.abs(before).T + 1e-3 * self.scales.controls)
            if not (change > NEWTON_SETTLED).any():
                break
        return w

    def _within_walls(self, u: Array, before: Array) -> Array:
        """Let a Newton step go most of the way to where the formulas have no value, and no further."""
        low, high = (0.99 * wall + 0.01 * before.T for wall in self.numeric.walls)
        result: Array = np.clip(u.T, low, high).T
        return result

    def step(self, mode: Mode, t: Array, h: Array, z: Array, w: Array) -> tuple[Array, Array, Array]:
        """One Runge-Kutta step of order 8: the new z, the discounted payoff earned, and the estimated error of both."""
        law, slopes = self.law(mode), np.empty((DOP853.n_stages, self.size + 1, *z.shape[1:]))
        flat, just_after = slopes.reshape(len(slopes), -1), np.nextafter(t, np.inf)
        for stage, (weights, share) in enumerate(zip(DOP853.A, DOP853.C, strict=True)):
            now = self.numeric.within(t + share * h, just_after)
            there = z + h * (weights[:stage] @ flat[:stage]).reshape(slopes.shape[1:])[:-1]
            w = self.controls(mode, now, there, w)
            slopes[stage] = self.call(law.rates, now, there, w)
            slopes[stage, self.pulls] += self.numeric.discount * there[self.pulls]
        change, fifth, third = (
            h * (row[: len(flat)] @ flat).reshape(slopes.shape[1:]) for row in (DOP853.B, DOP853.E5, DOP853.E3)
        )
        return z + change[:-1], change[-1], fifth**2 / (np.hypot(fifth, 0.1 * third) + 1e-300)
