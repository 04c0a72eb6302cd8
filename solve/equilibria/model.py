"""A problem's rates, payoff, harvest and limits as one vector function of z = (x, u), with its derivatives.

The rows are the n rates, the payoff (signed so that more is better), the harvest, and the slack of each limit.
Both z and the rows are divided by typical sizes, so that nothing downstream depends on the user's units.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from ...models.problem.problem import Condition, Problem
from ...models.theory.pontryagin import derivative, derive

Array = NDArray[Any]

ABSENT = 1e-40
"""Stands for a stock or effort of zero, at which x·ln(K/x) and E·x/(E + x) have a limit but no value."""
ROUNDING = 1e-13


@dataclass(frozen=True)
class Limit:
    """A slack that must not be negative: of an effort's `sign`, a `path` condition or a control's `bound`."""

    kind: str
    condition: Condition


@dataclass(frozen=True, eq=False)
class Entries:
    """The non-zero entries of an array of formulas: their indices, and a function that gives their values."""

    index: tuple[Array, ...]
    function: Callable[..., list[Any]]

    def __call__(self, variables: Array, parameters: Sequence[complex]) -> Array:
        with np.errstate(all="ignore"):
            values = self.function(*variables.T, *parameters)
        table = np.empty((len(variables), len(values)), np.result_type(float, *{type(p) for p in parameters}))
        for column, value in enumerate(values):
            table[:, column] = value
        return table


@dataclass(frozen=True, eq=False)
class Model:
    """Methods take a batch of scaled points, one a row. `unsigned` marks the stocks and efforts."""

    problem: Problem
    states: tuple[str, ...]
    unsigned: Array
    limits: tuple[Limit, ...]
    orders: tuple[Entries, Entries, Entries]
    sizes: Array
    row_sizes: Array

    @property
    def n(self) -> int:
        """The number of states, which is also the row of the payoff."""
        return len(self.states)

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.states, *self.problem.controls)

    @property
    def speeds(self) -> Array:
        """A scaled state changes at its speed times its scaled rate."""
        return np.asarray(self.row_sizes[: self.n] / self.sizes[: self.n])

    def limit_rows(self, *kinds: str) -> list[int]:
        return [self.n + 2 + k for k, limit in enumerate(self.limits) if limit.kind in kinds]

    def limit_name(self, row: int) -> str:
        return self.limits[row - self.n - 2].condition.name

    def absent(self, z: Array) -> Array:
        """Which stocks and efforts are zero."""
        return np.asarray(self.unsigned & (z <= ABSENT))

    def unscaled(self, z: Array) -> Array:
        return np.where(self.absent(z), 0.0, z * self.sizes)

    def payoff_and_harvest(self, z: Array) -> tuple[Array, Array]:
        """In the user's units and sign."""
        rows = slice(self.n, self.n + 2)
        values = self.evaluate(z)[0][:, rows]
        payoff, harvest = (np.where(np.abs(values) < ROUNDING, 0, values) * self.row_sizes[rows]).T
        return self.problem.objective.sense * payoff + 0.0, harvest

    @cached_property
    def _parameters(self) -> list[np.float64]:
        return [np.float64(value) for value in self.problem.values.values()]

    def evaluate(self, z: Array, parameters: Sequence[complex] | None = None) -> tuple[Array, Array]:
        """The rows and their Jacobian, at the problem's parameter values or at others."""
        values, slopes = (order(z * self.sizes, parameters or self._parameters) for order in self.orders[:2])
        row, column = self.orders[1].index
        jacobian = np.zeros((len(z), len(self.row_sizes), len(self.sizes)), slopes.dtype)
        jacobian[:, row, column] = slopes * (self.sizes[column] / self.row_sizes[row])
        return values / self.row_sizes, jacobian

    def curvature(self, z: Array, rows: Sequence[int], weights: Array) -> Array:
        """The Hessian of the weighted sum of some rows."""
        place = np.full(len(self.row_sizes), -1)
        place[list(rows)] = range(len(rows))
        wanted = place[self.orders[2].index[0]] >= 0
        row, first, second = (index[wanted] for index in self.orders[2].index)
        terms = self.orders[2](z * self.sizes, self._parameters)[:, wanted] * weights[:, place[row]]
        terms *= self.sizes[first] * self.sizes[second] / self.row_sizes[row] / np.where(first == second, 2, 1)
        width = len(self.sizes)
        cells = (np.arange(len(z))[:, None] * width + first) * width + second
        upper = np.bincount(cells.ravel(), terms.ravel(), len(z) * width**2).reshape(-1, width, width)
        return upper + upper.transpose(0, 2, 1)


def compile_model(problem: Problem, states: tuple[str, ...], as_typed: bool = False) -> Model:
    """The model of a problem in some of its states, with every size still 1. Conditions on the others are left out.

    Stocks and efforts are taken to have a sign, unless the problem is read `as_typed`: then only a `min` gives one.
    """
    names = (*states, *problem.controls)
    efforts = [name for name in problem.controls if _is_effort(problem, name) and not as_typed]
    limits = [Limit("sign", Condition(f"{name} >= 0", name, ">=", 0)) for name in efforts]
    tallies = problem.states.keys() - states
    limits += [Limit("path", c) for c in problem.path_conditions if not problem.names_in([c.slack]) & tallies]
    limits += [
        Limit("bound", Condition(f"controls.{name}.{key}", name, relation, getattr(control, key)))
        for name, control in problem.controls.items()
        for key, relation, value in zip(("min", "max"), (">=", "<="), problem.bounds(name), strict=True)
        if math.isfinite(value) and not (name in efforts and key == "min" and value == 0)
    ]
    formulas = [*(problem.states[name].rate for name in states), problem.objective.payoff]
    formulas += [problem.harvest if problem.harvest and not as_typed else 0]
    formulas += [limit.condition.slack for limit in limits]
    if "t" in problem.names_in(formulas):
        raise problem.error("steady states need an autonomous problem, and this one uses t; replace t by a number")

    conditions = derive(problem)
    rows = [conditions.expression(formula) for formula in formulas]
    rows[len(states)] *= problem.objective.sense
    variables = [conditions.symbols[name] for name in names]
    if as_typed:
        unsigned = np.array([problem.bounds(name)[0] >= 0 for name in names])
    else:
        stocks = [_is_stock(problem, name, bool(efforts), rows[k], variables[k]) for k, name in enumerate(states)]
        unsigned = np.array([*stocks, *(name in efforts for name in problem.controls)])
    orders = _differentiate(rows, variables, [conditions.symbols[name] for name in problem.parameters])
    return Model(problem, states, unsigned, tuple(limits), orders, np.ones(len(names)), np.ones(len(rows)))


def _is_effort(problem: Problem, name: str) -> bool:
    """Whether a negative value is meaningless, as against merely out of bounds like a negative tax."""
    low = problem.bounds(name)[0]
    if name in problem.names_in([problem.harvest or None]):
        return low >= 0 or problem.controls[name].min is None
    return low >= 0 and (not problem.harvest or name in problem.names_in([problem.objective.payoff]))


def _is_stock(problem: Problem, name: str, fished: bool, rate: Any, symbol: Any) -> bool:
    """Whether a state cannot be negative: by its `min`, as part of a fishery, or because it cannot cross zero."""
    state = problem.states[name]
    if state.min is not None:
        return problem.number(state.min) >= 0
    if any(problem.number(formula) < 0 for formula in (state.initial, state.final, state.final_min, state.guess)):
        return False
    return fished or bool(problem.harvest) or rate.subs(symbol, 0) in (0, sp.nan)


def _differentiate(rows: list[Any], variables: list[Any], parameters: list[Any]) -> tuple[Entries, Entries, Entries]:
    # Generated code sees these names and never the user's.
    renamed = {symbol: sp.Symbol(f"v{k}") for k, symbol in enumerate([*variables, *parameters])}
    column = {renamed[symbol]: k for k, symbol in enumerate(variables)}

    def entries(table: Mapping[tuple[int, ...], Any], axes: int) -> Entries:
        index = tuple(np.array(list(table), int).reshape(-1, axes).T)
        function = sp.lambdify(list(renamed.values()), list(table.values()), [np], cse=True, docstring_limit=0)
        return Entries(index, function)

    def deeper(table: Mapping[tuple[int, ...], Any]) -> dict[tuple[int, ...], Any]:
        return {
            (*index, k): derivative(formula, symbol)
            for index, formula in table.items()
            for k, symbol in sorted((column[symbol], symbol) for symbol in formula.free_symbols & column.keys())
            if len(index) == 1 or k >= index[1]
        }

    values: dict[tuple[int, ...], Any] = {(k,): row.xreplace(renamed) for k, row in enumerate(rows)}
    slopes = deeper(values)
    return entries(values, 1), entries(slopes, 2), entries(deeper(slopes), 3)
