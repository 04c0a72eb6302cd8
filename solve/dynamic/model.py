"""A problem as the grid sees it: one or two states, a payoff to maximise, and end conditions replaced by prices.

A condition a ≤ y(T) ≤ b on a state y is replaced by the payoff

    ψ(y) = max over a ≤ c ≤ b of  p·(y − c) − ρ·(y − c)²/2.

ψ ≥ 0 wherever the condition holds, so for any price p and any ρ ≥ 0 no admissible plan beats the new problem's value.
A tally has ρ = 0. Its ψ is then linear, which makes it a running payoff, and the tally needs no axis of its own.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...models.problem.numeric import Array, Numeric
from ...models.problem.problem import Problem

_PROBES = np.array([0.0, 1.0, -0.7, 2.3, 41.0])
"""Multiples of a state's size, at which a formula is tested for being linear in it."""
_ROUNDING = 1e-9
LONG_HORIZON = 18.0
"""An infinite horizon with a priced cap is cut off when δt reaches this."""


class Flow(NamedTuple):
    """What the formulas give at some points. `tallied` is the present value of what the tallies gain."""

    rates: list[Any]
    payoff: Any
    tallied: Any
    slacks: list[Any]


@dataclass(frozen=True, eq=False)
class GridModel:
    """Arrays run over all of the problem's states. Values and prices are present values, signed to be maximised."""

    numeric: Numeric
    gridded: tuple[int, ...]
    """The states that get an axis. The others are tallies."""
    bounds: Array
    """The least and greatest value of each state at all times, as two rows."""
    targets: Array
    """The same at the final time, where the grid's own edges do not enforce it."""
    conditions: tuple[int, ...]
    """The path conditions that are more than a bound on one state."""
    worth: Array
    """What the terminal payoff gives for one unit of each tally."""
    prices: Array
    """p."""
    firmness: Array
    """ρ."""

    @property
    def problem(self) -> Problem:
        return self.numeric.problem

    @cached_property
    def upfront(self) -> float:
        """The payoff at the start, signed to be maximised. The grid's values leave it out."""
        return self.numeric.sense * float(self.numeric.upfront(self.numeric.initial))

    @cached_property
    def start(self) -> Array:
        return self.numeric.initial[list(self.gridded)]

    @cached_property
    def tallies(self) -> list[int]:
        return [i for i in range(self.numeric.n) if i not in self.gridded]

    @cached_property
    def targeted(self) -> list[int]:
        """The states whose end conditions are priced."""
        return [int(i) for i in np.flatnonzero(np.isfinite(self.targets).any(axis=0))]

    @cached_property
    def stepped(self) -> bool:
        """Whether every control is held over periods. If only some are, the grid lets them all vary freely."""
        return len(self.numeric.steps) == self.numeric.m

    @cached_property
    def tied(self) -> bool:
        """Whether there are just two controls, and a constraint has both in it."""
        return self.numeric.m == 2 and (0, 1) in self.numeric.mixed

    @cached_property
    def eases_steps(self) -> bool:
        """Whether the grid's controls may change more often, or by more, than the problem's."""
        steps = self.numeric.steps
        limited = any(control.max_change is not None for control in self.problem.controls.values())
        return bool(steps) and (limited or not self.stepped or len(set(steps.values())) > 1)

    @property
    def eased(self) -> bool:
        """Whether the grid's value is only a bound, since its best path may break one of the problem's conditions."""
        return bool(self.targeted) or self.eases_steps or bool(np.isfinite(self.bounds[:, self.tallies]).any())

    @cached_property
    def stationary(self) -> bool:
        """Whether the value depends on the state alone. A cap's price is not discounted, so it brings time in."""
        return math.isinf(self.problem.horizon_range[1]) and not self.prices.any()

    @cached_property
    def last_time(self) -> float:
        horizon = self.problem.horizon_range[1]
        return horizon if math.isfinite(horizon) else LONG_HORIZON / self.numeric.discount

    @cached_property
    def _running(self) -> Callable[..., list[Any]]:
        return self.numeric.raw()

    @cached_property
    def priced_tallies(self) -> list[tuple[int, float]]:
        total = self.prices + self.worth
        return [(i, total[i]) for i in self.tallies if total[i]]

    @cached_property
    def _initial(self) -> list[Any]:
        return list(self.numeric.initial)

    def all_states(self, x: Sequence[Any] | Array) -> list[Any]:
        """The gridded states `x` in their places, with the tallies at their initial values."""
        states = self._initial.copy()
        for i, values in zip(self.gridded, x, strict=True):
            states[i] = values
        return states

    def flow(self, t: Any, x: Sequence[Any], u: Sequence[Any]) -> Flow:
        """The formulas at gridded states `x` and controls `u`. Each result has only the axes that it depends on."""
        n = self.numeric.n
        values = self._running(np.float64(t), *self.all_states(x), *u)
        gains = [price * values[i] for i, price in self.priced_tallies]
        return Flow(
            [values[i] for i in self.gridded],
            values[n] if self.numeric.sense > 0 else -values[n],
            sum(gains[1:], gains[0]) if gains else 0.0,
            [values[n + 1 + k] for k in self.conditions],
        )

    def with_tallies(self, t: Array, x: Array, u: Array) -> Array:
        """Every state along a path of the gridded ones."""
        states = np.array(np.broadcast_arrays(*self.all_states(list(x))))
        rates = self.numeric.running(t, states, u)[0][self.tallies]
        states[self.tallies, 1:] += np.cumsum(np.diff(t) * (rates[:, 1:] + rates[:, :-1]) / 2, axis=1)
        return states

    def end_payoff(self, t: Any, x: Sequence[Any]) -> Array:
        """e^(−δt)·φ + ψ, for stopping at time `t` in the gridded states `x`."""
        numeric, states = self.numeric, self.all_states(x)
        terminal = numeric.terminal(t, np.array(np.broadcast_arrays(*states)))
        total: Array = numeric.sense * np.exp(-numeric.discount * t) * terminal
        for i in self.targeted:
            miss = self.miss(i, states[i])
            total = total + self.prices[i] * miss - self.firmness[i] / 2 * miss**2
        return total

    def miss(self, i: int, final: Any) -> Any:
        """y − c, at the c that gives ψ its maximum. It is also ∂ψ/∂p."""
        price, firmness, (low, high) = self.prices[i], self.firmness[i], self.targets[:, i]
        if firmness:
            return final - np.clip(final - price / firmness, low, high)
        return final - (low if price > 0 else high if price < 0 else final)


def grid_model(problem: Problem, most_states: int) -> GridModel | None:
    """The problem with no prices yet, or None if it needs more axes than `most_states` or has no discounted value.

    Nor is there a grid without controls, or with decisions, or with an equality, which no trial control would meet.
    """
    if math.isinf(problem.horizon_range[1]) and (problem.discount <= 0 or not problem.autonomous):
        return None
    if problem.decisions or not problem.controls or any(c.relation == "==" for c in problem.path_conditions):
        return None
    numeric = Numeric(problem)
    problem, names = numeric.problem, list(problem.states)
    bounds, conditions = _split_conditions(numeric)
    targets = np.array([[-np.inf], [np.inf]]).repeat(numeric.n, axis=1)
    for condition in problem.end_conditions:
        sides = {">=": [0], "<=": [1], "==": [0, 1]}[condition.relation]
        targets[sides, names.index(condition.left)] = problem.number(condition.right)

    # A tally needs an axis after all if it acts on another, or stands in more than a bound or a linear terminal payoff.
    rates = [state.rate for state in problem.states.values()]
    used = problem.names_in([*rates, *(problem.path_conditions[k].slack for k in conditions)])
    used |= set(names) - set(problem.accumulators)
    worth = np.array([math.nan if name in used else _terminal_worth(numeric, i) for i, name in enumerate(names)])
    gridded = [int(i) for i in np.flatnonzero(np.isnan(worth))]
    if not gridded:  # A stock that is only drawn down is a tally too. Its bound is then best met exactly.
        gridded = [int(np.argmax(2 * np.isfinite(bounds).any(axis=0) + np.isfinite(targets).any(axis=0)))]
    if len(gridded) > most_states:
        return None
    for i in set(range(numeric.n)) - set(gridded):
        # A tally's bounds are kept at the end only. One that it starts on, as in `min = 0`, is left out.
        low, high = np.where(bounds[:, i] == numeric.initial[i], [-np.inf, np.inf], bounds[:, i])
        targets[:, i] = max(targets[0, i], low), min(targets[1, i], high)
    none = np.zeros(numeric.n)
    return GridModel(numeric, tuple(gridded), bounds, targets, conditions, np.nan_to_num(worth), none, none)


def _split_conditions(numeric: Numeric) -> tuple[Array, tuple[int, ...]]:
    """The bounds that the path conditions put on single states, however they are written; and the other conditions."""
    problem, names, signals = numeric.problem, list(numeric.problem.states), dict(numeric.extras.signals)
    bounds, others = np.array([[-np.inf], [np.inf]]).repeat(numeric.n, axis=1), []
    for k, condition in enumerate(problem.path_conditions):
        variables = problem.names_in([condition.slack]) & {"t", *names, *problem.controls, *signals}
        if not variables and problem.number(condition.slack) >= 0:
            continue  # As for a bound that is a plain number between any two breaks.
        slope = math.nan
        if len(variables) == 1 and (name := variables.pop()) in names:
            at_zero = float(problem.evaluate(condition.slack, {name: 0.0}))
            probes = _PROBES * (abs(at_zero) or 1.0)
            slope = _slope_if_linear(probes, problem.evaluate(condition.slack, {name: probes})[None])
        if math.isnan(slope) or slope == 0:
            others.append(k)
        elif slope > 0:
            bounds[0, names.index(name)] = max(bounds[0, names.index(name)], -at_zero / slope + 0.0)
        else:
            bounds[1, names.index(name)] = min(bounds[1, names.index(name)], -at_zero / slope + 0.0)
    return bounds, tuple(others)


def _terminal_worth(numeric: Numeric, i: int) -> float:
    """∂(e^(−δT)·φ)/∂(state i), signed to be maximised, if it is one number whatever the states and T. Otherwise NaN."""
    problem = numeric.problem
    if math.isinf(problem.horizon_range[1]):
        return 0.0
    sizes = np.where(numeric.initial == 0, 1.0, np.abs(numeric.initial))
    times = np.linspace(*problem.horizon_range, 3)[:, None]
    states = sizes[:, None, None] * np.array([1.0, 0.6, 1.7])[:, None] * np.ones(len(_PROBES))
    states[i] = sizes[i] * _PROBES
    values = numeric.sense * np.exp(-numeric.discount * times) * numeric.terminal(times, states)
    return _slope_if_linear(sizes[i] * _PROBES, values)


def _slope_if_linear(points: Array, rows: Array) -> float:
    """The slope that all the rows have over `points`, or NaN if they have no one slope."""
    slopes = (rows[:, 1:] - rows[:, :1]) / (points[1:] - points[0])
    return float(slopes[0, 0]) if np.ptp(slopes) <= _ROUNDING * np.abs(slopes).max() else math.nan
