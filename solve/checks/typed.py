"""The problem as the user typed it: the referee's own reading of the raw fields.

Both methods read a problem through `Numeric` and the helpers on `Problem`, so they would agree on a misreading. This
shares only the formula parser with them. Arrays put the name first: `x[i]` is state i at any shape of times.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from graphlib import TopologicalSorter
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...models.formulas.expressions import Node, parse, tidy
from ...models.problem.problem import Formula, FreeHorizon, Problem
from .evaluator import ON_ARRAYS, ON_DUALS, ON_FLOATS, Dual, Function, Rules, as_function, build

Array = NDArray[Any]
Partials = dict[tuple[int, int], Array]

SAME_TIME = 1e-9
"""Times nearer than this share of the horizon differ only by rounding: 3 periods of 0.1 fill a horizon of 0.3."""
SIZING_TIMES = 100
"""Sizes need the derivatives at only this many times, which spares the memory of a model with many states."""
IDLE_SHARE = 1e-2
"""A control or tally that stays at zero is sized at this share of what it might have been."""


@dataclass(frozen=True, eq=False)
class Periods:
    """A stepped control is constant between `edges`, which run from 0 to T. What was not typed is None."""

    edges: Array
    max_change: float | None
    previous: float | None


@dataclass(frozen=True, eq=False)
class PathSizes:
    """What counts as large on one path: for each state, each control, and each path condition's slack."""

    states: Array
    controls: Array
    slacks: Array


class TypedProblem:
    """Numbers and functions straight from a problem's fields. A limit that was not typed is infinite.

    `lower` and `upper` bound the controls, `state_lower` and `state_upper` the states at all times, and `final_lower`
    and `final_upper` the states at the end. The path conditions g ≥ 0, named in `conditions`, are the states' finite
    bounds and then the constraints.
    """

    def __init__(self, problem: Problem) -> None:
        states, controls, objective = problem.states.values(), problem.controls.values(), problem.objective
        self.states, self.controls = tuple(problem.states), tuple(problem.controls)
        self.n, self.m = len(states), len(controls)
        self._read_names(problem)

        self.initial = np.array([self.number(state.initial) for state in states])
        self.lower, self.upper = self._limits([(control.min, control.max) for control in controls])
        self.state_lower, self.state_upper = self._limits([(state.min, state.max) for state in states])
        self.final_lower, self.final_upper = self._limits(
            [(s.final_min, s.final_max) if s.final is None else (s.final, s.final) for s in states]
        )

        self.sense = -1 if objective.maximize is None else 1
        self.discount = self.number(objective.discount)
        horizon = objective.horizon
        shortest, longest = (horizon.min, horizon.max) if isinstance(horizon, FreeHorizon) else (horizon, horizon)
        self.shortest, self.longest = self.number(shortest), self.number(longest)
        self.periods = {
            c: self._periods(control.step, control.max_change, control.previous)
            for c, control in enumerate(controls)
            if control.step is not None
        }

        slacks = self._slacks(problem)
        self.conditions, self.k = tuple(slacks), len(slacks)
        payoff = objective.minimize if objective.maximize is None else objective.maximize
        self._flows = [parse(formula).root for formula in (*(state.rate for state in states), payoff or 0)]
        self._running = [*self._flows, *slacks.values()]
        self._terminal = [parse(objective.terminal or 0).root]
        self._arrays, self._duals = (self._function(self._running, rules) for rules in (ON_ARRAYS, ON_DUALS))

    # Reading the fields

    def _read_names(self, problem: Problem) -> None:
        """Give x, u, t and each definition that varies a slot, in that order, and every other name its value."""
        slots = (*self.states, *self.controls, "t")
        self._names: dict[str, Function | float] = {name: itemgetter(slot) for slot, name in enumerate(slots)}
        self._definitions: list[Node] = []
        named = {name: parse(formula) for name, formula in {**problem.parameters, **problem.definitions}.items()}
        needs = {name: [used for used in formula.uses if used in named] for name, formula in named.items()}
        for name in TopologicalSorter(needs).static_order():
            self._names[name] = build(named[name].root, self._names, ON_ARRAYS)
            if callable(self._names[name]):
                self._names[name] = itemgetter(len(slots) + len(self._definitions))
                self._definitions.append(named[name].root)

    def number(self, formula: Formula | None, default: float = math.nan) -> float:
        """The value of a formula in the parameters, or `default` where none was typed."""
        if formula is None:
            return default
        return float(as_function(build(parse(formula).root, self._names, ON_ARRAYS))(()))

    def _limits(self, pairs: Sequence[tuple[Formula | None, Formula | None]]) -> tuple[Array, Array]:
        lower = np.array([self.number(low, -math.inf) for low, _ in pairs])
        upper = np.array([self.number(high, math.inf) for _, high in pairs])
        return lower, upper

    def _periods(self, step: Formula, max_change: Formula | None, previous: Formula | None) -> Periods:
        starts = np.arange(0, self.longest * (1 - SAME_TIME), self.number(step))
        change, before = (None if formula is None else self.number(formula) for formula in (max_change, previous))
        return Periods(np.append(starts, self.longest), change, before)

    def _slacks(self, problem: Problem) -> dict[str, Node]:
        """Each path condition, as its larger side less its smaller."""
        sides: dict[str, tuple[Formula, Formula]] = {}
        for name, low, high in zip(self.states, self.state_lower.tolist(), self.state_upper.tolist(), strict=True):
            if low > -math.inf:
                sides[f"states.{name}.min"] = name, low
            if high < math.inf:
                sides[f"states.{name}.max"] = high, name
        for name, text in problem.constraints.items():
            before, _, right = tidy(text).partition("=")
            left, sign = before[:-1], before[-1]
            sides[f"constraints.{name}"] = (left, right) if sign == ">" else (right, left)
        return {
            name: Node("+", (parse(larger).root, Node("negate", (parse(smaller).root,))))
            for name, (larger, smaller) in sides.items()
        }

    # Evaluating the formulas

    def _function(self, formulas: Sequence[Node], rules: Rules) -> Callable[[list[Any]], list[Any]]:
        """The formulas as one function of the list [*x, *u, t], to which it appends the definitions."""
        definitions = [as_function(build(node, self._names, rules)) for node in self._definitions]
        outputs = [as_function(build(node, self._names, rules)) for node in formulas]

        def function(slots: list[Any]) -> list[Any]:
            for definition in definitions:
                slots.append(definition(slots))
            return [output(slots) for output in outputs]

        return function

    def flows(self) -> Callable[[list[float]], list[float]]:
        """[*x, *u, t] → [*f, L] on floats, for an integrator. Raises `ArithmeticError` or `ValueError`, never NaN."""
        return self._function(self._flows, ON_FLOATS)

    def running(self, t: Any, x: Array, u: Array) -> tuple[Array, Array, Array]:
        """The rates f, the running payoff L and the slacks g."""
        values = _values(self._arrays, t, x, u)
        return values[: self.n], values[self.n], values[self.n + 1 :]

    def partials(self, t: Any, x: Array, u: Array) -> Partials:
        """The derivatives of the rows (f, L, g) by the columns (x, u, t). Those that are always zero are left out."""
        return _partials(self._duals, t, x, u)

    def terminal(self, t: float, x: Array) -> tuple[float, Array, float]:
        """The terminal payoff φ, not discounted, with ∂φ/∂x and ∂φ/∂t."""
        no_controls = np.full(self.m, math.nan)
        value = _values(self._function(self._terminal, ON_ARRAYS), t, x, no_controls)[0]
        slopes = np.zeros(self.n + self.m + 1)
        for (_, column), slope in _partials(self._function(self._terminal, ON_DUALS), t, x, no_controls).items():
            slopes[column] = slope
        return float(value), slopes[: self.n], float(slopes[-1])

    def state_matrices(self, t: Any, x: Array, u: Array) -> Array:
        """∂f/∂x, on the last two axes."""
        matrices = np.zeros((*x.shape[1:], self.n, self.n))
        for (row, column), values in self.partials(t, x, u).items():
            if row < self.n and column < self.n:
                matrices[..., row, column] = values
        return matrices

    # Sizes

    def sizes(self, t: Array, x: Array, u: Array) -> PathSizes:
        """Sizes from a path's own values at the rising times t, so that no solver's scale can hide a violation.

        A state or control is as large as it gets, and a slack is Σ|∂g/∂v|·size(v) over the states and controls v.
        """
        n, variables = self.n, self.n + self.m
        largest = np.abs(x).max(axis=1), np.abs(u).max(axis=1)
        some = np.linspace(0, len(t) - 1, min(len(t), SIZING_TIMES), dtype=int)
        t, x, u = t[some], x[:, some], u[:, some]
        partials = self.partials(t, x, u).items()
        slopes = {at: np.nan_to_num(np.abs(slope), posinf=0) for at, slope in partials if at[1] < variables}
        influence = np.zeros((n, variables))
        for (row, column), slope in slopes.items():
            if row < n and column != row:
                influence[row, column] = np.trapezoid(slope, t)
        states, controls = self._variable_sizes(*largest, influence)
        sizes, reach = np.append(states, controls), np.zeros((self.k, len(t)))
        for (row, column), slope in slopes.items():
            if row > n:
                reach[row - n - 1] += slope * sizes[column]
        # The median, since a slope such as that of √u is huge near a few points.
        slacks = np.fmax(np.median(reach, axis=1), np.median(np.abs(self.running(t, x, u)[2]), axis=1))
        slacks = np.where(slacks > 0, slacks, reach.max(axis=1))
        return PathSizes(states, controls, np.where(slacks > 0, slacks, 1.0))

    @np.errstate(all="ignore")
    def _variable_sizes(self, states: Array, controls: Array, influence: Array) -> tuple[Array, Array]:
        """Give the largest values a floor, for a control or a tally that stays at zero but for rounding.

        The floor is a share of the least that it might have been: a typed limit, the control that would move a stock
        by its own size, or what the others could add to the tally. `influence` is ∫|∂f/∂(x, u)| dt.
        """
        stocks = self.initial != 0
        felt = states[stocks, None] / influence[stocks, self.n :]
        controls = _floored(controls, [self.lower, self.upper, *felt])
        added = influence @ np.append(states, controls)
        limits = [self.state_lower, self.state_upper, self.final_lower, self.final_upper]
        return np.where(stocks, states, _floored(states, [*limits, added])), controls


def _floored(largest: Array, candidates: Sequence[Array]) -> Array:
    least = np.where(np.equal(candidates, 0), math.inf, np.abs(candidates)).min(axis=0)
    sizes = np.maximum(largest, IDLE_SHARE * np.where(np.isfinite(least), least, 0))
    return np.where(sizes > 0, sizes, 1.0)


def _shape(t: Any, x: Array, u: Array) -> tuple[int, ...]:
    return np.broadcast_shapes(np.shape(t), x.shape[1:], u.shape[1:])


@np.errstate(all="ignore")
def _values(function: Callable[[list[Any]], list[Any]], t: Any, x: Array, u: Array) -> Array:
    shape = _shape(t, x, u)
    return np.array([np.broadcast_to(value, shape) for value in function([*x, *u, np.asarray(t, float)])])


@np.errstate(all="ignore")
def _partials(function: Callable[[list[Any]], list[Any]], t: Any, x: Array, u: Array) -> Partials:
    shape, variables = _shape(t, x, u), [*x, *u, np.asarray(t, float)]
    outputs = function([Dual(value, {column: 1.0}) for column, value in enumerate(variables)])
    return {
        (row, column): np.broadcast_to(slope, shape)
        for row, output in enumerate(outputs)
        if isinstance(output, Dual)
        for column, slope in output.slopes.items()
    }
