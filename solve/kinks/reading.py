"""What each kink does along a plan of the smooth problem: which branch leads, its price, and the form's error."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...models.formulas.expressions import arithmetic_of, parse
from ...models.problem.numeric import Array
from ...models.problem.problem import Formula, Problem
from ..checks.fields import SAME_TIME
from ..checks.replay import BREAK_EVEN
from ..results import Trajectory
from .forms import shift_of
from .naming import Kink

NUDGE = 1e-6
"""The step of a finite difference, as a share of the variable's size."""
_ARRAYS = arithmetic_of(np, number=np.float64)


def values_of(problem: Problem, formulas: list[Formula], point: Mapping[str, Any]) -> Array:
    """The formulas, a row for each. A definition that is in `point` takes the value given there."""
    scope = problem.scope(point, _ARRAYS)
    shape = np.broadcast_shapes(*map(np.shape, point.values()))
    return np.array([parse(formula).evaluate(scope, _ARRAYS) + np.zeros(shape) for formula in formulas])


def kink_sizes(problem: Problem, kinks: list[Kink], point: Mapping[str, Any], sizes: Mapping[str, float]) -> Array:
    """What counts as a large lead: Σ|∂d/∂v|·size(v) over the variables v, at its median over the points."""
    leads: list[Formula] = [kink.lead for kink in kinks]
    base = values_of(problem, leads, point)
    reach = np.zeros(base.shape)
    for name in sorted(frozenset().union(*map(problem.variables_in, leads)) & sizes.keys()):
        moved = values_of(problem, leads, {**point, name: point[name] + NUDGE * sizes[name]})
        reach += np.nan_to_num(np.abs(moved - base), posinf=0) / NUDGE
    found = np.ones(len(kinks))
    for candidate in (np.nan_to_num(np.abs(base)).max(axis=1), reach.max(axis=1), np.median(reach, axis=1)):
        found = np.where(candidate > 0, candidate, found)
    return found


@dataclass(frozen=True, eq=False)
class Reading:
    """One kink at each time, or for a single kink just once. `weights` make a sum into a present value."""

    t: Array
    lead: Array
    """d, as a share of `size`."""
    error: Array
    """sign·(y − the true kink), likewise."""
    price: Array
    """p, in the objective's units."""
    weights: Array
    size: float
    objective_size: float
    flatter: bool = False
    """Whether branch b varies less than a."""

    @property
    def stakes(self) -> float:
        """The price at which a change of y by its size would be worth the whole objective."""
        return self.objective_size / float(self.weights.sum()) / self.size

    @property
    def gain(self) -> float:
        """What the form's error adds to the objective, to first order and as a share of it."""
        return float(self.weights @ (self.price * self.error)) * self.size / self.objective_size

    def during(self, start: int, end: int) -> "Reading":
        part = slice(start, end)
        rows = {key: getattr(self, key)[part] for key in ("t", "lead", "error", "price", "weights")}
        return replace(self, **rows)


@dataclass(frozen=True, eq=False)
class Along:
    """A smooth problem along one of its plans. `typical` sizes stand in for variables that stay at zero."""

    problem: Problem
    plan: Trajectory
    typical: Mapping[str, float]
    sensitivities: Mapping[str, float]
    """The direct method's, even where the plan is the indirect method's."""

    @cached_property
    def point(self) -> dict[str, Array]:
        plan = self.plan
        decisions = {name: np.full(len(plan.t), value) for name, value in plan.decisions.items()}
        return {"t": plan.t, **plan.states, **plan.controls, **decisions}

    @cached_property
    def inside(self) -> dict[str, Array]:
        """`point`, with the samples at a jump or an end moved a little to their own side: formulas may switch."""
        t = self.plan.t
        rounding = SAME_TIME * t[-1]
        last, first = np.diff(t, append=t[-1]) < rounding, np.diff(t, prepend=0) < rounding
        return self.point | {"t": t + rounding * (1.0 * first - last)}

    @cached_property
    def weights(self) -> Array:
        """The trapezoidal rule's, discounted."""
        t = self.plan.t
        weights: Array = np.diff(np.concatenate([t[:1], (t[1:] + t[:-1]) / 2, t[-1:]]))
        return weights * np.exp(-self.problem.discount * t)

    @cached_property
    def sizes(self) -> dict[str, float]:
        largest = {name: float(np.abs(values).max()) for name, values in self.point.items() if name != "t"}
        return {name: max(size, BREAK_EVEN * self.typical.get(name, 0)) or 1.0 for name, size in largest.items()}

    @cached_property
    def objective_size(self) -> float:
        """The objective, or if that is all but zero, a share of what it pays and what the states could do to it."""
        payoff = values_of(self.problem, [self.problem.objective.payoff], self.point)[0]
        wealth = sum(np.abs(row).max() * self.sizes[name] for name, row in self.plan.costates.items())
        moved = {name: self.point[name] + 0.1 * size for name, size in self.sizes.items()}
        swing = values_of(self.problem, [self.problem.objective.payoff], self.point | moved)[0] - payoff
        stakes = self.weights @ np.nan_to_num(np.abs(payoff) + np.abs(swing), posinf=0) + 0.1 * wealth
        return float(max(abs(self.plan.objective), BREAK_EVEN * stakes)) or 1.0

    def hamiltonian(self, changes: Mapping[str, Any], conditions: list[str] | None = None) -> Array:
        """H + μ·g, signed to be maximised, with some values changed; of the g, only these `conditions` if given."""
        problem, plan = self.problem, self.plan
        priced = [c for c in problem.path_conditions if conditions is None or c.name in conditions]
        formulas = [problem.objective.payoff, *(state.rate for state in problem.states.values())]
        payoff, *rows = values_of(problem, [*formulas, *(c.slack for c in priced)], {**self.inside, **changes})
        prices = [problem.objective.sense * plan.costates[name] for name in problem.states]
        prices += [plan.multipliers[c.name] for c in priced]
        terms = (np.where(price == 0, 0, price * row) for price, row in zip(prices, rows, strict=True))
        total: Array = sum(terms, problem.objective.sense * payoff)
        return total

    def slope(self, name: str, value: Array, size: float, conditions: list[str] | None = None) -> Array:
        """∂(H + μ·g)/∂(a control or a definition); one-sided at the edge of a formula's domain."""
        below, at, above = self.hamiltonian({name: value + NUDGE * size * np.c_[[-1, 0, 1]]}, conditions)
        central = np.where(np.isnan(below), above - at, np.where(np.isnan(above), at - below, (above - below) / 2))
        slopes: Array = np.nan_to_num(central / (NUDGE * size))
        return slopes

    def readings(self, kinks: list[Kink]) -> dict[Kink, Reading]:
        if not kinks:
            return {}
        sizes = kink_sizes(self.problem, kinks, self.point, self.sizes).tolist()
        formulas: list[Formula] = [formula for kink in kinks for formula in (kink.name, kink.a, kink.b)]
        running, at_end = (values_of(self.problem, formulas, point) for point in (self.inside, self.point))
        rows = np.where(np.repeat([[kink.single] for kink in kinks], 3, axis=0), at_end, running)
        rows = rows.reshape(len(kinks), 3, -1)
        return {kink: self._reading(kink, row, size) for kink, row, size in zip(kinks, rows, sizes, strict=True)}

    def _reading(self, kink: Kink, values: Array, size: float) -> Reading:
        y, a, b = values
        lead = kink.sign * (b - a)
        error = np.nan_to_num(kink.sign * (y - np.where(lead > 0, b, a)))
        if not kink.single:
            price = kink.sign * self.slope(kink.name, y, size)
            flatter = bool(np.ptp(b) < np.ptp(a))
            return Reading(
                self.plan.t, lead / size, error / size, price, self.weights, size, self.objective_size, flatter
            )
        price = np.array([kink.sign * self.problem.objective.sense * self.sensitivities[shift_of(kink)]])
        t, lead, error = self.plan.t[-1:], lead[-1:], error[-1:]
        return Reading(t, lead / size, error / size, price, np.ones(1), size, self.objective_size)
