"""A problem's rates, payoff, harvest and limits as one vector function of z = (x, u), with its derivatives.

The rows are the n rates, the payoff (signed so that more is better), the harvest, and the slack of each limit.
In discrete time a rate is the change in one period, next − x. Both z and the rows are divided by typical sizes, so that
nothing downstream depends on the user's units.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from ...models.problem.problem import Condition, Problem
from .formulas import Entries, Formulas

Array = NDArray[Any]

ABSENT = 1e-40
"""Stands for a stock or effort of zero, at which x·ln(K/x) and E·x/(E + x) have a limit but no value."""
ROUNDING = 1e-13
LEAN = 1e-10
"""How far off a kink, in scaled variables, the derivatives on one side of it are taken."""


@dataclass(frozen=True)
class Limit:
    """A slack that must not be negative: of an effort's `sign`, a `path` condition or a control's `bound`.

    That of an `equality`, which fixes a control, must be zero. That of a `kink` is zero on a corner of the formulas.
    """

    kind: str
    condition: Condition


@dataclass(frozen=True, eq=False)
class Model:
    """Methods take a batch of scaled points, one a row. `unsigned` marks the stocks and efforts.

    `settling` marks what follows from the other controls at rest: the states, and the controls that equalities fix.
    A model that is `leaning` takes its derivatives just above (+1) or below (−1) zero in some rows of kinks.
    """

    problem: Problem
    states: tuple[str, ...]
    unsigned: Array
    settling: Array
    limits: tuple[Limit, ...]
    orders: tuple[Entries, Entries, Entries]
    sizes: Array
    row_sizes: Array
    kinks: int = 0
    leaning: tuple[tuple[int, int], ...] = ()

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

    @property
    def chosen(self) -> list[int]:
        """The places in z of the controls that no equality fixes."""
        return [int(k) for k in np.flatnonzero(~self.settling)]

    @cached_property
    def rest_rows(self) -> Array:
        """The rows that are zero at rest, one for each of the `settling` variables."""
        return np.array([*range(self.n), *self.limit_rows("equality")])

    def is_equation(self, row: int) -> bool:
        return self.limits[row - self.n - 2].condition.relation == "=="

    def breaches(self, values: Array, rows: Sequence[int]) -> Array:
        """By how much some limits are broken, from the values of all the rows."""
        slacks = values[..., list(rows)]
        return np.where([self.is_equation(row) for row in rows], np.abs(slacks), -slacks)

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
        return self.values(z, parameters), self._jacobian(self._leant(z), parameters or self._parameters)

    def values(self, z: Array, parameters: Sequence[complex] | None = None) -> Array:
        return np.asarray(self.orders[0](z * self.sizes, parameters or self._parameters) / self.row_sizes)

    def _leant(self, z: Array) -> Array:
        if not self.leaning:
            return z
        rows, sides = np.array(self.leaning).T
        normals = np.nan_to_num(self._jacobian(z, self._parameters)[:, rows], posinf=0, neginf=0)
        step = np.linalg.pinv(normals) @ sides
        return np.asarray(z + LEAN * step / np.abs(step).max(axis=1, keepdims=True, initial=ROUNDING))

    def _jacobian(self, z: Array, parameters: Sequence[complex]) -> Array:
        slopes = self.orders[1](z * self.sizes, parameters)
        row, column = self.orders[1].index
        jacobian = np.zeros((len(z), len(self.row_sizes), len(self.sizes)), slopes.dtype)
        jacobian[:, row, column] = slopes * (self.sizes[column] / self.row_sizes[row])
        return jacobian

    def curvature(self, z: Array, rows: Sequence[int], weights: Array) -> Array:
        """The Hessian of the weighted sum of some rows."""
        place = np.full(len(self.row_sizes), -1)
        place[list(rows)] = range(len(rows))
        wanted = place[self.orders[2].index[0]] >= 0
        row, first, second = (index[wanted] for index in self.orders[2].index)
        terms = self.orders[2](self._leant(z) * self.sizes, self._parameters)[:, wanted] * weights[:, place[row]]
        terms *= self.sizes[first] * self.sizes[second] / self.row_sizes[row] / np.where(first == second, 2, 1)
        width = len(self.sizes)
        cells = (np.arange(len(z))[:, None] * width + first) * width + second
        upper = np.bincount(cells.ravel(), terms.ravel(), len(z) * width**2).reshape(-1, width, width)
        return upper + upper.transpose(0, 2, 1)


def compile_model(
    problem: Problem, states: tuple[str, ...], as_typed: bool = False, chosen: Collection[str] = ()
) -> Model:
    """The model of a problem in some of its states, with every size still 1. Conditions on the others are left out.

    Stocks and efforts are taken to have a sign, unless the problem is read `as_typed`: then only a `min` gives one.
    The `chosen` controls are the last to be left to an equality.
    """
    names, tallies = (*states, *problem.controls), problem.states.keys() - states
    efforts = [name for name in problem.controls if _is_effort(problem, name) and not as_typed]
    conditions = [c for c in problem.path_conditions if not problem.names_in([c.slack]) & tallies]
    dependent = {} if as_typed else _dependent(problem, [c for c in conditions if c.relation == "=="], chosen)
    limits = [Limit("sign", Condition(f"{name} >= 0", name, ">=", 0)) for name in efforts]
    limits += [
        Limit("equality" if c.name in dependent else "bound" if c.name.startswith("controls.") else "path", c)
        for c in conditions
    ]
    limits += [
        Limit("bound", Condition(f"controls.{name}.{key}", name, relation, getattr(control, key)))
        for name, control in problem.controls.items()
        for key, relation, value in zip(("min", "max"), (">=", "<="), problem.bounds(name), strict=True)
        if math.isfinite(value) and not (name in efforts and key == "min" and value == 0)
    ]
    texts = [*(problem.states[name].motion for name in states), problem.objective.payoff]
    texts += [problem.harvest if problem.harvest and not as_typed else 0]
    texts += [limit.condition.slack for limit in limits]

    formulas = Formulas(problem)
    rows, variables = [formulas.expression(text) for text in texts], [formulas.symbols[name] for name in names]
    rows[len(states)] *= problem.objective.sense
    for k in range(len(states) * problem.discrete):
        rows[k] -= variables[k]
    if as_typed:
        unsigned = [problem.bounds(name)[0] >= 0 for name in names]
    else:
        stocks = [_is_stock(problem, name, bool(efforts), rows[k], variables[k]) for k, name in enumerate(states)]
        unsigned = [*stocks, *(name in efforts for name in problem.controls)]
    switches, kinks = ([], 0) if as_typed else formulas.kinks(rows, variables)
    limits += [Limit("kink", Condition("a kink", "", "==", 0))] * len(switches)
    return Model(
        problem,
        states,
        unsigned=np.array(unsigned, bool),
        settling=np.array([name in states or name in dependent.values() for name in names], bool),
        limits=tuple(limits),
        orders=formulas.differentiate([*rows, *switches], variables),
        sizes=np.ones(len(names)),
        row_sizes=np.ones(len(rows) + len(switches)),
        kinks=kinks,
    )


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


def _dependent(problem: Problem, equalities: Sequence[Condition], chosen: Collection[str]) -> dict[str, str]:
    """For each equality with a control in it, a control that it fixes: the last that is to spare, and not `chosen`."""
    ranked = sorted(problem.controls, key=lambda name: name not in chosen)[::-1]
    options = {c.name: [name for name in ranked if name in problem.variables_in(c.slack)] for c in equalities}
    fixed_by: dict[str, str] = {}

    def assign(key: str, tried: set[str]) -> bool:
        """Take a spare control, or else one whose equality can do with another."""
        for name in sorted(options[key], key=lambda name: name in fixed_by):
            if name not in tried and (name not in fixed_by or assign(fixed_by[name], tried | {name})):
                fixed_by[name] = key
                return True
        return False

    for key in options:
        assign(key, set())
    return {key: name for name, key in fixed_by.items()}
