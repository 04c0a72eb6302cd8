"""The problem as the user typed it, as functions with their derivatives.

Arrays put the name first: `x[i]` is state i at any shape of times. The decisions follow the states in x.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ...models.formulas.expressions import Node
from ...models.problem.problem import Problem
from .evaluator import ON_ARRAYS, ON_DUALS, ON_FLOATS, Dual, Rules, as_function, build
from .fields import Array, Fields
from .switches import switch_times

Partials = dict[tuple[int, int], Array]


class TypedProblem(Fields):
    """The fields, with their formulas as functions of arrays."""

    def __init__(self, problem: Problem, changed: Mapping[str, float] | None = None) -> None:
        super().__init__(problem, changed)
        self._running = [*self._flows, *self._slacks]
        self._arrays, self._duals = (self._function(self._running, rules) for rules in (ON_ARRAYS, ON_DUALS))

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
        values = values_of(self._arrays, t, x, u)
        return values[: self.n], values[self.n], values[self.n + 1 :]

    def partials(self, t: Any, x: Array, u: Array) -> Partials:
        """The derivatives of the rows (f, L, g) by the columns (x, u, t). Those that are always zero are left out."""
        return partials_of(self._duals, t, x, u)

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
        no_controls, slopes = np.full(self.m, math.nan), np.zeros((len(formulas), self.n + self.m + 1))
        for at, slope in partials_of(self._function(formulas, ON_DUALS), t, x, no_controls).items():
            slopes[at] = slope
        values = values_of(self._function(formulas, ON_ARRAYS), t, x, no_controls)
        return values, np.delete(slopes, np.s_[self.n : -1], axis=1)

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
    shape = _shape(t, x, u)
    return np.array([np.broadcast_to(value, shape) for value in function([*x, *u, np.asarray(t, float)])])


@np.errstate(all="ignore")
def partials_of(function: Callable[[list[Any]], list[Any]], t: Any, x: Array, u: Array) -> Partials:
    shape, variables = _shape(t, x, u), [*x, *u, np.asarray(t, float)]
    outputs = function([Dual(value, {column: 1.0}) for column, value in enumerate(variables)])
    return {
        (row, column): np.broadcast_to(slope, shape)
        for row, output in enumerate(outputs)
        if isinstance(output, Dual)
        for column, slope in output.slopes.items()
    }
