"""Steady states that meet Pontryagin's conditions. With H = L + λ·f + μ·g:

    ∂H/∂x = δλ     ∂H/∂u = 0     f = 0     g ≥ 0, μ ≥ 0, μ·g = 0

With δ = 0 these are the conditions for the greatest sustained L, which is how MSY and MEY are found. They hold
whether the control enters linearly (a singular arc) or not. The unknowns are w = (z, λ, μ), all scaled.

In discrete time f = next − x, and the same equations hold for next period's costate, discounted: λ/(1 + δ).
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, islice, product

import numpy as np
import scipy.linalg

from ...models.formulas.expressions import arithmetic_of, parse
from .model import Array, Model
from .newton import SAME_ROOT, distinct, find_roots, has_full_rank
from .results import Sensitivity, SteadyState
from .steady import BREACH, NEUTRAL, describe, growth_rates, modes, viable

CURVATURE = 1e-8
"""Upward curvature below this fraction of the Hessian's size is rounding error."""
PLATEAU = 10
"""A flat maximum this many typical sizes out is no maximum: the search has run along an asymptote."""
MOST_CORNERS = 40
"""The kinks, and sets of kinks, on which an optimum is looked for."""
COMPLEX_STEP = 1e-20
NO_EFFECT = 1e-10
"""A scaled derivative this far below the parameter's effect on the equations is rounding error."""


@dataclass(frozen=True, eq=False)
class Goal:
    """Maximise one row of a model at a discount rate, subject to the limits in some other rows."""

    model: Model
    row: int
    discount: float
    limits: Sequence[int]

    @property
    def constraints(self) -> list[int]:
        return [*range(self.model.n), *self.limits]

    @property
    def equalities(self) -> Array:
        """Which of the limits always bind, with a multiplier of either sign."""
        return np.array([self.model.is_equation(row) for row in self.limits], bool)

    def residual(self, w: Array, values: Array, jacobian: Array, discount: complex) -> Array:
        """The conditions with every limit as an equation."""
        n, width = self.model.n, len(self.model.names)
        gradient = jacobian[:, self.row] + np.einsum("bi,bij->bj", w[:, width:], jacobian[:, self.constraints])
        gradient[:, :n] -= discount / self.model.speeds * w[:, width : width + n]
        return np.hstack([gradient, values[:, self.constraints]])

    def equations(self, w: Array) -> tuple[Array, Array]:
        """`residual` and its Jacobian."""
        model, width = self.model, len(self.model.names)
        values, jacobian = model.evaluate(w[:, :width])
        matrix = np.zeros((len(w), w.shape[1], w.shape[1]))
        weights = np.hstack([np.ones((len(w), 1)), w[:, width:]])
        matrix[:, :width, :width] = model.curvature(w[:, :width], [self.row, *self.constraints], weights)
        matrix[:, width:, :width] = jacobian[:, self.constraints]
        matrix[:, :width, width:] = jacobian[:, self.constraints].transpose(0, 2, 1)
        state = np.arange(model.n)
        matrix[:, state, width + state] -= self.discount / model.speeds
        return self.residual(w, values, jacobian, self.discount), matrix

    def complementary(self, w: Array) -> tuple[Array, Array]:
        """`equations`, with Fischer and Burmeister's g + μ − √(g² + μ²) = 0 letting each limit bind or not."""
        residual, matrix = self.equations(w)
        last = np.arange(w.shape[1] - len(self.limits), w.shape[1])[~self.equalities]
        slack, multiplier = residual[:, last], w[:, last]
        length = np.maximum(np.hypot(slack, multiplier), np.finfo(float).tiny)
        residual[:, last] = slack + multiplier - length
        matrix[:, last] *= (1 - slack / length)[:, :, None]
        matrix[:, last, last] = 1 - multiplier / length
        return residual, matrix


@dataclass(frozen=True, eq=False)
class Extremal:
    """A root `w` of a goal's conditions, where `goal` keeps only the limits that bind."""

    goal: Goal
    w: Array

    @property
    def z(self) -> Array:
        return self.w[: len(self.goal.model.names)]

    @property
    def value(self) -> float:
        """The scaled rate that the goal maximises."""
        return float(self.goal.model.evaluate(self.z[None])[0][0, self.goal.row])

    @property
    def matrix(self) -> Array:
        return np.asarray(self.goal.equations(self.w[None])[1][0])

    @property
    def is_isolated(self) -> bool:
        return has_full_rank(self.matrix * (np.abs(self.w) + 1))

    def _tangents(self, s: complex) -> Array:
        """The linearised constraints on a variation (dx, du)·exp(st)."""
        model = self.goal.model
        rows = self.matrix[len(self.z) :, : len(self.z)] + 0 * s
        rows[range(model.n), range(model.n)] -= s / model.speeds
        return np.asarray(rows)

    @property
    def is_maximum(self) -> bool:
        """Whether no slow variation gains at second order. With discounting, a slow variation grows as exp(δt/2),
        or in discrete time as (1 + δ)^(t/2).

        On a singular arc with one state this is the generalised Legendre-Clebsch condition.
        """
        width = len(self.z)
        hessian = self.matrix[:width, :width]
        present = ~(self.goal.model.absent(self.z) & (np.arange(width) < self.goal.model.n))
        growth = math.sqrt(1 + self.goal.discount) - 1 if self.goal.model.problem.discrete else self.goal.discount / 2
        hessian, tangents = hessian[np.ix_(present, present)], self._tangents(growth)[:, present]
        if not (np.isfinite(hessian).all() and np.isfinite(tangents).all()):
            return False
        basis = scipy.linalg.null_space(tangents)
        return bool((np.linalg.eigvalsh(basis.T @ hessian @ basis) <= CURVATURE * np.abs(hessian).max()).all())

    @property
    def attracts(self) -> bool:
        """Whether nearby optimal paths lead here: the states and costates form a saddle that the controls can hold.

        Their eigenvalues pair off as s and δ − s, so it is a saddle when no real part lies between 0 and δ.
        A map's pair off as m and (1 + δ)/m, and none may have a modulus between 1 and 1 + δ.
        """
        model, matrix = self.goal.model, self.matrix
        if not np.isfinite(matrix).all():
            return False
        state = np.arange(model.n)
        inertia = np.zeros_like(matrix)
        inertia[len(self.z) + state, state] = 1 / model.speeds
        inertia[state, len(self.z) + state] = -1 / model.speeds
        if model.problem.discrete:
            # A costate's equation looks a period ahead: with s = m − 1, it reads (1 + s)·M·w = −s·(1 + δ)·dλ/speed.
            inertia[state] = (1 + self.goal.discount) * inertia[state] - matrix[state]
        rates = scipy.linalg.eigvals(matrix, inertia)
        # The algebraic conditions have infinite eigenvalues, which rounding makes merely large.
        rates = growth_rates(model, rates[np.abs(rates) < 100 * max(model.speeds.max(), model.problem.discrete)]).real
        margin = NEUTRAL * model.speeds.min()
        drifts = [s for s in modes(model, self.z) if growth_rates(model, s).real > margin]
        saddle = not ((rates > -margin) & (rates < self.goal.discount + margin)).any()
        return saddle and all(has_full_rank(self._tangents(s)) for s in drifts)

    def describe(self) -> SteadyState:
        """The point with its costates and multipliers."""
        model = self.goal.model
        prices = self.w[len(self.z) :] * model.row_sizes[self.goal.row] / model.row_sizes[self.goal.constraints]
        interest = 1 + self.goal.discount if model.problem.discrete else 1
        costates = model.problem.objective.sense * interest * prices[: model.n] + 0.0
        multipliers = dict(zip(self.goal.limits, prices[model.n :].tolist(), strict=True))
        return replace(
            describe(replace(model, leaning=()), self.z),
            costates=dict(zip(model.states, costates.tolist(), strict=True)),
            binding={model.limit_name(row): price for row, price in multipliers.items() if not model.is_equation(row)},
        )


def solve_conditions(goal: Goal, points: Array, hold_states: bool = False) -> Array:
    """The roots w that Newton's method reaches from some scaled points z, with each limit free to bind or not."""
    model, width = goal.model, len(goal.model.names)
    starts = np.hstack([points, np.zeros((len(points), len(goal.constraints)))])
    # The conditions are linear in λ, so least squares gives its first guess.
    costates = slice(width, width + model.n)
    residual, matrix = (np.nan_to_num(part[:, :width], posinf=0, neginf=0) for part in goal.equations(starts))
    starts[:, costates] = -np.einsum("bij,bj->bi", np.linalg.pinv(matrix[:, :, costates]), residual)
    starts[1::2, width + model.n :] = 0.1
    free = np.arange(starts.shape[1]) >= model.n if hold_states else None
    return find_roots(goal.complementary, starts, np.pad(model.unsigned, (0, len(goal.constraints))), free)


def _extremals(goal: Goal, points: Array) -> Iterator[Extremal]:
    model, width = goal.model, len(goal.model.names)
    roots = solve_conditions(goal, points)
    for w in distinct(roots[viable(model, roots[:, :width])], width):
        binds = (w[width + model.n :] > BREACH) | goal.equalities
        binding = [row for row, active in zip(goal.limits, binds, strict=True) if active]
        yield Extremal(replace(goal, limits=binding), w[np.r_[np.ones(width + model.n, bool), binds]])


def _on_kinks(goal: Goal, surveyed: Array) -> Iterator[Extremal]:
    """Held on some kinks by equations, a point is an extremal if from every side its multipliers press it back."""
    model, kinks = goal.model, goal.model.limit_rows("kink")
    sets = (rows for count in range(1, len(model.chosen) + 1) for rows in combinations(kinks, count))

    def pressed(rows: Sequence[int], sides: Sequence[int], points: Array) -> Iterator[Extremal]:
        leaning = replace(model, leaning=tuple(zip(rows, sides, strict=True)))
        found = _extremals(replace(goal, model=leaning, limits=[*goal.limits, *rows]), points)
        return (extremal for extremal in found if (extremal.w[-len(rows) :] * sides > -BREACH).all())

    for rows in islice(sets, MOST_CORNERS):
        first, *others = product((1, -1), repeat=len(rows))
        for extremal in pressed(rows, first, surveyed):
            again = (pressed(rows, sides, np.tile(extremal.z, (2, 1))) for sides in others)
            if all(any(np.allclose(e.z, extremal.z, SAME_ROOT, SAME_ROOT) for e in found) for found in again):
                yield extremal


def find_extremals(goal: Goal, surveyed: Array) -> list[Extremal]:
    """The viable local maxima reached from the `surveyed` steady states, best first."""
    found = list(_extremals(goal, surveyed))
    if cornered := list(_on_kinks(goal, surveyed)):
        places = np.array([extremal.z for extremal in cornered])
        found = [*cornered, *(e for e in found if np.abs(places - e.z).max(axis=1).min() > SAME_ROOT)]
    maxima = [e for e in found if e.is_maximum and (np.abs(e.z).max() < PLATEAU or e.is_isolated)]
    # Of two that are equally good, the one with more stock comes first.
    return sorted(maxima, key=lambda extremal: (-round(extremal.value, 10), -extremal.z[0]))


def sensitivities(extremal: Extremal) -> dict[str, Sensitivity]:
    """dw/dp = −(∂F/∂w)⁻¹·∂F/∂p for the conditions F = 0, with ∂F/∂p by a complex step, which is exact to rounding.

    A parameter defined by a formula follows the parameters that it uses.
    """
    goal, z, model = extremal.goal, extremal.z, extremal.goal.model
    problem = model.problem
    rates, signs = [model.n + 1, model.n], [1, problem.objective.sense]
    if not problem.harvest:
        rates, signs = rates[1:], signs[1:]
    arithmetic = arithmetic_of(np, number=np.float64, power=np.power)
    factors = scipy.linalg.lu_factor(extremal.matrix)
    levels, slopes = describe(model, z).levels, model.evaluate(z[None])[1][0, rates]
    sizes = np.r_[model.sizes, model.row_sizes[rates] * signs]
    found = {}
    for name, value in problem.values.items():
        if not np.isfinite(value):
            continue
        step = COMPLEX_STEP * abs(value) or COMPLEX_STEP
        with np.errstate(all="ignore"):
            scope = problem.scope({name: np.complex128(value, step)}, arithmetic)
            values, jacobian = model.evaluate(z[None], [scope[other] for other in problem.parameters])
            discount = parse(problem.objective.discount).evaluate(scope, arithmetic)
            push = goal.residual(extremal.w[None], values, jacobian, discount)[0].imag / step
        shift = -scipy.linalg.lu_solve(factors, push, check_finite=False)[: len(z)]
        change = np.r_[shift, slopes @ shift + values[0, rates].imag / step]
        change[np.abs(change) < NO_EFFECT * np.abs(push).max()] = 0
        moves = dict(zip(levels, (change * sizes + 0.0).tolist(), strict=True))
        elasticities = {y: dy * value / (levels[y] or np.nan) + 0.0 for y, dy in moves.items()}
        found[name] = Sensitivity(moves, elasticities)
    return found
