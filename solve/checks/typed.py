"""The problem as the user typed it, as functions with their derivatives.

Arrays put the name first: `x[i]` is state i at any shape of times. The decisions follow the states in x.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ...models.formulas.expressions import Node
from ...models.problem.problem import Problem
from .evaluator import ON_ARRAYS, ON_CHANGES, ON_DUALS, ON_FLOATS, Dual, Function, Rules, as_function, build
from .fields import Array, Fields
from .switches import switch_times

Partials = dict[tuple[int, int], Array]


class TypedProblem(Fields):
    """The fields, with their formulas as functions of arrays."""

    def __init__(self, problem: Problem, changed: Mapping[str, float] | None = None) -> None:
        super().__init__(problem, changed)
        self._running = [*self._flows, *self._slacks]
        self._built: dict[tuple[int, Node], tuple[Rules, Function]] = {}
        self._arrays, self._duals = (self._function(self._running, rules) for rules in (ON_ARRAYS, ON_DUALS))

    def _function(self, formulas: Sequence[Node], rules: Rules) -> Callable[[list[Any]], list[Any]]:
        """The formulas as one function of the list [*x, *u, t], to which it appends the definitions."""
        for node in (*self._definitions, *formulas):
            if (id(rules), node) not in self._built:
                self._built[id(rules), node] = rules, as_function(build(node, self._names, rules))
        definitions, outputs = (
            [self._built[id(rules), node][1] for node in nodes] for nodes in (self._definitions, formulas)
        )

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
        values = values_of(self._arrays, t, x, u)
        return values[: self.n], values[self.n], values[self.n + 1 :]

    def partials(self, t: Any, x: Array, u: Array) -> Partials:
        """The derivatives of the rows (f, L, g) by the columns (x, u, t). Those that are always zero are left out."""
        return partials_of(self._duals, t, x, u)

    @np.errstate(all="ignore")
    def changes(self, t: Any, x: Array, u: Array, moves: Mapping[int, Array]) -> Partials:
        """What each control's move alone does to the rows (f, L, g), by row and control. Zeros are left out."""
        controls = [Dual(value, {c: moves[c]}) if c in moves else value for c, value in enumerate(u)]
        outputs = self._function(self._running, ON_CHANGES)([*x, *controls, np.asarray(t, float)])
        duals = ((row, output) for row, output in enumerate(outputs) if isinstance(output, Dual))
        return {(row, c): change for row, output in duals for c, change in output.slopes.items()}

    def breaches(self, slacks: Array) -> Array:
        """By how much each path condition is broken; negative where an inequality has room."""
        return np.where(self.equalities, np.abs(slacks.T), -slacks.T).T

    def control_limits(self, t: Any, x: Array) -> tuple[Array, Array]:
        """Each control's least and greatest value, whether its bounds vary or not."""
        values = values_of(self._function(self._control_limits, ON_ARRAYS), t, x, np.full(self.m, math.nan))
        values = values.reshape(2, self.m, *np.broadcast_shapes(np.shape(t), x.shape[1:]))
        return values[0], values[1]

    def _once(self, formulas: Sequence[Node], t: float, x: Array) -> tuple[Array, Array]:
        """Formulas without controls at one point, and their derivatives by the columns (x, t)."""
        values, slopes = np.zeros(len(formulas)), np.zeros((len(formulas), self.n + 1))
        if formulas:
            *states, time = (Dual(np.float64(value), {column: 1.0}) for column, value in enumerate([*x, t]))
            with np.errstate(all="ignore"):
                outputs = self._function(formulas, ON_DUALS)([*states, *np.full(self.m, math.nan), time])
            for row, output in enumerate(outputs):
                dual = output if isinstance(output, Dual) else Dual(output, {})
                values[row], slopes[row, list(dual.slopes)] = dual.value, list(dual.slopes.values())
        return values, slopes

    def start(self, x: Array) -> tuple[Array, Array]:
        """The initial state that goes with the decisions in `x`, and its derivatives by x."""
        values, slopes = self._once(self._initial, 0.0, x)
        return values, slopes[:, :-1]

    def upfront(self, x: Array) -> tuple[float, Array]:
        """The payoff at t = 0 for the decisions in `x`, and its derivatives by x."""
        (value,), (slopes,) = self._once([self._upfront], 0.0, x)
        return float(value), slopes[:-1]

    def terminal(self, t: float, x: Array) -> tuple[float, Array, float]:
        """The terminal payoff φ, not discounted, with ∂φ/∂x and ∂φ/∂t."""
        (value,), (slopes,) = self._once([self._terminal], t, x)
        if stand_in := self._end_value:
            rows = [self.states.index(name) for name in stand_in.states]
            gap, slopes = x[rows] - stand_in.centre, np.zeros(self.n + 1)
            slopes[rows] = stand_in.slopes + np.reshape(stand_in.curvature, (len(rows),) * 2) @ gap
            value = stand_in.level + (stand_in.slopes + slopes[rows]) @ gap / 2
        return float(value), slopes[:-1], float(slopes[-1])

    def end_slacks(self, t: float, x: Array) -> tuple[Array, Array]:
        """The slack of each limit at the end that is not a number, and its derivatives by the columns (x, t)."""
        return self._once(self._end_slacks, t, x)

    def breaks(self, start: float, end: float) -> Array:
        """The times in a range at which the running formulas jump or turn a corner, whatever the states do."""
        if not self.piecewise:
            return np.zeros(0)
        unknown = [math.nan] * (self.n + self.m)

        def evaluator(rules: Rules) -> Callable[[Array], Any]:
            function = self._function(self._running, rules)
            return lambda t: function([*unknown, t])

        return switch_times(evaluator, start, end)

    def state_matrices(self, t: Any, x: Array, u: Array) -> Array:
        """∂f/∂x, on the last two axes."""
        matrices = np.zeros((*x.shape[1:], self.n, self.n))
        for (row, column), values in self.partials(t, x, u).items():
            if row < self.n and column < self.n:
                matrices[..., row, column] = values
        return matrices


def _shape(t: Any, x: Array, u: Array) -> tuple[int, ...]:
    return np.broadcast_shapes(np.shape(t), x.shape[1:], u.shape[1:])


@np.errstate(all="ignore")
def values_of(function: Callable[[list[Any]], list[Any]], t: Any, x: Array, u: Array) -> Array:
    return _stacked(function([*x, *u, np.asarray(t, float)]), _shape(t, x, u))


def _stacked(values: Sequence[Any], shape: tuple[int, ...]) -> Array:
    rows = np.empty((len(values), *shape))
    for row, value in enumerate(values):
        rows[row] = value
    return rows


@np.errstate(all="ignore")
def partials_of(function: Callable[[list[Any]], list[Any]], t: Any, x: Array, u: Array) -> Partials:
    shape, variables = _shape(t, x, u), [*x, *u, np.asarray(t, float)]
    outputs = function([Dual(value, {column: 1.0}) for column, value in enumerate(variables)])
    duals = ((row, output) for row, output in enumerate(outputs) if isinstance(output, Dual))
    slopes = {(row, column): slope for row, output in duals for column, slope in output.slopes.items()}
    return dict(zip(slopes, _stacked(list(slopes.values()), shape), strict=True))
