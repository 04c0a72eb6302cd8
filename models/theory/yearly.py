"""The discrete maximum principle. With β = 1/(1 + discount), each stage has the Lagrangian

    Λ(t) = L(t, y, u) + β·λ(t + 1)·f(t, y, u) + μ(t)·g(t, y, u)

and at an optimum

    y(t + 1) = f        λ(t) = ∂Λ/∂y        ∂Λ/∂u = 0        μ ≥ 0,  g ≥ 0,  μ·g = 0

Unlike in continuous time, the controls need not maximise the Hamiltonian: it is only stationary. The closing has the
terminal payoff for L and no f, so λ(T) = ∂Λ/∂y is the transversality condition. The opening chooses the decisions, and
is not discounted against period 0. An equality's μ has either sign.

A kink max(d, 0) has the slope θ·d′, where θ is 1 if d > 0, 0 if d < 0, and anything in between if d = 0. So the path
may sit on a kink, with θ as the unknown that d = 0 determines.

Prices are in current value, and for the objective as one to be maximised.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ..formulas.graph import gradient
from ..yearly.formulas import Kink, Traced
from ..yearly.recursion import OPENING, Array, Recursion, Stage
from ..yearly.runs import Along, simulator_of


@dataclass(frozen=True, eq=False)
class Plan:
    """A path with its prices. `y` and `costates` run to T, and `u` to T − 1; the rest are arrays over the stages."""

    recursion: Recursion
    y: Array
    u: Array
    costates: Array
    multipliers: Mapping[str, Array]
    shares: Mapping[Kink, Array]

    @cached_property
    def along(self) -> Along:
        return simulator_of(self.recursion).along(self.y, self.u)

    @property
    def value(self) -> float:
        """The objective over these periods, as one to be maximised."""
        return float(self.recursion.weights @ self.along.payoffs)

    def stretch(self, first: int, last: int) -> "Plan":
        """The periods from `first` up to `last`, with an open end. `first` must be a whole number of `period`s."""
        stages = [*range(first, last + 1), OPENING]
        return Plan(
            Recursion(self.recursion.problem, last - first, open_end=True),
            self.y[:, first : last + 1],
            self.u[:, first:last],
            self.costates[:, first : last + 1],
            {name: values[stages] for name, values in self.multipliers.items()},
            {kink: values[stages] for kink, values in self.shares.items()},
        )


class Conditions:
    """One stage's side of the conditions.

    The functions take the periods, and rows for y, u, λ(t + 1), μ and θ. `values` gives rows for f, ∂Λ/∂y, ∂Λ/∂u, g
    and d. `slopes` gives their derivatives at the `entries`, which are pairs of an output's and an input's row.
    """

    def __init__(self, recursion: Recursion, stage: Stage) -> None:
        self.stage, self.recursion = stage, recursion
        self._traced = traced = Traced(recursion, stage, by_shares=True)
        self.kinks = list(traced.gaps)
        costates, multipliers = traced.graph.inputs(len(traced.next)), traced.graph.inputs(len(traced.slacks))
        beta = 1.0 if stage.periods[0] == OPENING else recursion.beta
        future = sum((price * f for price, f in zip(costates, traced.next, strict=True)), traced.graph.term(0))
        lagrangian = sum(
            (mu * g for mu, g in zip(multipliers, traced.slacks, strict=True)), traced.payoff + beta * future
        )
        self._inputs = [*traced.carried, *traced.choices, *costates, *multipliers, *traced.shares]
        slopes = gradient(lagrangian, [*traced.carried, *traced.choices])
        self._outputs = [*traced.next, *slopes, *traced.slacks, *traced.gaps.values()]
        self.values = traced.compile(self._outputs, self._inputs)
        self.slope_rows = slice(len(traced.next), len(traced.next) + len(slopes))

    @cached_property
    def _jacobian(self) -> dict[tuple[int, int], Any]:
        rows = (gradient(output, self._inputs) for output in self._outputs)
        return {(i, j): term for i, row in enumerate(rows) for j, term in enumerate(row) if term.value != 0}

    @cached_property
    def entries(self) -> Array:
        return np.array(list(self._jacobian), int).reshape(-1, 2).T

    @cached_property
    def slopes(self) -> Callable[[Any, Array], Array]:
        return self._traced.compile(list(self._jacobian.values()), self._inputs)

    def arguments(self, plan: Plan) -> Array:
        """The functions' rows on a plan."""
        stage, periods = self.stage, self.stage.periods
        rows = [*simulator_of(self.recursion).arguments(stage, plan.y, plan.u)]
        rows += [*plan.costates[:, periods + 1]] if stage.next else []
        rows += [plan.multipliers[limit.name][periods] for limit in stage.limits]
        return np.array([*rows, *(plan.shares[kink][periods] for kink in self.kinks)])


@lru_cache(maxsize=8)
def conditions_of(recursion: Recursion) -> dict[Stage, Conditions]:
    return {stage: Conditions(recursion, stage) for stage in recursion.stages}


@np.errstate(all="ignore")
def with_costates(plan: Plan) -> Plan:
    """Fill in the costates that are NaN from λ(t) = ∂Λ/∂y, going backwards."""
    recursion, costates = plan.recursion, plan.costates.copy()
    conditions, count = conditions_of(recursion), len(recursion.carried)
    arguments = {stage: conditions[stage].arguments(plan) for stage in recursion.stages}
    for t in np.flatnonzero(np.isnan(costates).any(axis=0))[::-1].tolist():
        stage = recursion.stage_of[t]
        rows = arguments[stage][:, stage.periods.searchsorted(t)]
        if stage.next:
            rows[count + recursion.m : 2 * count + recursion.m] = costates[:, t + 1]
        slopes = conditions[stage].values(t, rows)[conditions[stage].slope_rows][:count]
        costates[:, t] = np.where(np.isnan(costates[:, t]), slopes, costates[:, t])
    return replace(plan, costates=costates)


@np.errstate(all="ignore")
def switching(plan: Plan) -> Array:
    """∂H/∂u in each period, where H = L + β·λ(t + 1)·f."""
    recursion, count = plan.recursion, len(plan.recursion.carried)
    unlimited = replace(plan, multipliers={name: 0 * values for name, values in plan.multipliers.items()})
    slopes = np.empty(plan.u.shape)
    for stage, conditions in conditions_of(recursion).items():
        if stage.periods[0] != OPENING and stage.choices:
            values = conditions.values(stage.periods, conditions.arguments(unlimited))
            slopes[:, stage.periods] = values[conditions.slope_rows][count:]
    return slopes


@np.errstate(all="ignore")
def completed(plan: Plan) -> Plan:
    """The plan with no control a rounding error beyond its bounds, and with the states that are `unused_at_end`."""
    recursion, problem, last = plan.recursion, plan.recursion.problem, plan.recursion.periods - 1
    y, u = plan.y.copy(), np.clip(plan.u, *simulator_of(recursion).path_bounds(plan.y))
    now = dict(zip(("t", *recursion.carried, *problem.controls), (last, *y[:, last], *u[:, last]), strict=True))
    for name in recursion.unused_at_end:
        y[recursion.carried.index(name), -1] = problem.evaluate(problem.states[name].motion, now)
    return replace(plan, y=y, u=u)
