"""From one case's optimum to its neighbours', by Newton's method on the limits that bind there.

With A the Jacobian of what binds, c its residual, g the Lagrangian's gradient and W its Hessian, a step solves

    (W + ρ·AᵀA)·dz = −(g + ρ·Aᵀc),    dy = ρ·(A·dz + c),

which is Newton's step as ρ grows. Each case has its own steps and its own verdict. Within one IPOPT run they would
share a step length and a barrier, and a case without a solution would hold up all the rest.

The same matrix is the second-order test: if it is positive definite, so is W on the steps with A·d = 0.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...models.problem.numeric import Array
from .. import clock
from .blocks import PENALTY, Blocks, Factors, adding
from .ipopt import Point
from .stack import Points, Stack

SETTLED = 1e-12
"""The largest scaled residual of a solved case: under IPOPT's tolerance, so that it has little left to do."""
FACTORISATIONS, STEPS = 8, 8
"""Each case's matrix is factorised at most this often, and each time serves for at most this many steps."""


class _State(NamedTuple):
    """Scaled: the free variables z, the binding rows' multipliers y, and there g, c and the entries of A."""

    z: Array
    y: Array
    gradient: Array
    residuals: Array
    slopes: Array

    @property
    def error(self) -> Array:
        size = np.maximum(np.abs(self.y).max(axis=0, initial=0), 1)
        worst = np.maximum(np.abs(self.gradient).max(axis=0) / size, np.abs(self.residuals).max(axis=0, initial=0))
        return np.asarray(np.nan_to_num(worst, nan=np.inf, posinf=np.inf))


Step = Callable[[_State], tuple[Array, Array]]


class ActiveSet:
    """The bounds and constraints that bind at the `seed`, a solution for the model's own parameters, and its scales."""

    def __init__(self, stack: Stack, seed: Point, sizes: Array) -> None:
        nlp = stack.reduced
        first, n, (lower, upper) = nlp.first, nlp.n, nlp.limits
        self.seed = Points(seed.x[nlp.columns, None], seed.duals[nlp.rows[1:] - 1, None])
        self.sizes = sizes[nlp.columns]
        values, slopes = (array[:, 0] for array in stack.at({}, 1).evaluate(self.seed.x))
        largest = np.zeros(nlp.m + 1)
        np.maximum.at(
            largest, first.rows, np.nan_to_num(np.abs(slopes) * (self.sizes * (lower < upper)[:n])[first.columns])
        )
        largest[0] = largest[0] or abs(values[0])
        self._rows = 1 / np.where(largest > 0, largest, 1)
        self._rows[0] *= nlp.sense
        self.scale = np.append(1 / self.sizes, self._rows[1:])
        """Turns the variables, then the constraints, into numbers of about 1."""

        levels = np.append(self.seed.x, values[1:])
        pressure = np.append(seed.reduced[nlp.columns], self.seed.duals) * self._rows[0] / self.scale
        self._above = pressure < 0
        room = np.where(self._above, upper - levels, levels - lower) * self.scale
        self._equal = lower == upper
        self._binds = self._equal | (room < np.abs(pressure))
        self._free, self._binding = np.flatnonzero(~self._binds[:n]), np.flatnonzero(self._binds[n:])
        self._read_patterns(stack)
        self._shared = self._step(stack.at({}, 1), self.seed)

    def _read_patterns(self, stack: Stack) -> None:
        nlp = stack.reduced
        first, second, column, row = nlp.first, nlp.second, np.full(nlp.n, -1), np.full(nlp.m + 1, -1)
        column[self._free], row[self._binding + 1] = np.arange(len(self._free)), np.arange(len(self._binding))
        self._first_scales = (self._rows[first.rows] * self.sizes[first.columns])[:, None]
        self._to_columns = adding(first.columns, nlp.n)
        self._in_a = np.flatnonzero((row[first.rows] >= 0) & (column[first.columns] >= 0))
        self._a = row[first.rows[self._in_a]], column[first.columns[self._in_a]]
        self._a_rows, self._a_columns = adding(self._a[0], len(self._binding)), adding(self._a[1], len(self._free))
        self._in_w = np.flatnonzero((column[second.rows] >= 0) & (column[second.columns] >= 0))
        rows, columns = second.rows[self._in_w], second.columns[self._in_w]
        self._second_scales = (self.sizes[rows] * self.sizes[columns])[:, None]
        self._blocks = Blocks((column[rows], column[columns]), self._a, len(self._free))

    def starts(self, count: int) -> Points:
        return self.seed.take(np.zeros(count, int))

    @np.errstate(all="ignore")
    def solve(self, stack: Stack, start: Points) -> tuple[Points, Array]:
        """Where the steps lead, and which cases they solved. The seed's own matrix is tried first."""
        limits = stack.limits()
        targets, n = np.where(self._above[:, None], limits[1], limits[0]), stack.reduced.n
        x = np.where(self._binds[:n, None], targets[:n], start.x)
        found, errors = Points(x, start.duals * self._binds[n:, None]), np.ones(stack.count)
        for attempt in range(FACTORISATIONS + 1):
            clock.check()
            cases = np.flatnonzero((errors > SETTLED) & (errors < np.inf))
            if not cases.size:
                break
            part, points = stack.take(cases), found.take(cases)
            step = self._step(part, points) if attempt else self._shared
            points, errors[cases] = self._steps(part, points, targets[n + self._binding][:, cases], step, bool(attempt))
            found.x[:, cases], found.duals[:, cases] = points.x, points.duals
        return found, errors <= SETTLED

    def _steps(self, stack: Stack, points: Points, targets: Array, step: Step, fresh: bool) -> tuple[Points, Array]:
        """A step is kept if it lowers the residual. So is the first with a `fresh` matrix, which is Newton's own.

        The steps go on while, at their present rate, they would solve most of the cases.
        """
        state = self._state(stack, points, targets)
        errors = state.error
        for count in range(STEPS):
            dz, dy = step(state)
            trial = self._state(stack, self._points(points, state.z + dz, state.y + dy), targets)
            after = trial.error
            better = (after < errors) | (fresh and not count)
            state = _State(*(np.where(better, new, old) for new, old in zip(trial, state, strict=True)))
            in_the_end = after * np.minimum(after / errors, 1) ** (STEPS - count - 1)
            errors = np.where(better, after, errors)
            hopeful = in_the_end[errors > SETTLED] <= SETTLED
            if not hopeful.size or hopeful.mean() < 0.5:
                break
        return self._points(points, state.z, state.y), errors

    def _points(self, like: Points, z: Array, y: Array) -> Points:
        x, duals = like.x.copy(), np.zeros(like.duals.shape)
        x[self._free] = z * self.sizes[self._free, None]
        duals[self._binding] = -y * self._rows[self._binding + 1, None] / self._rows[0]
        return Points(x, duals)

    def _lagrangian(self, stack: Stack, points: Points) -> tuple[Array, Array, Array, Array]:
        """The rows' values; and scaled, their slopes, their multipliers and the Lagrangian's gradient."""
        values, slopes = stack.evaluate(points.x)
        slopes *= self._first_scales
        weights = np.vstack([np.ones(stack.count), -points.duals * (self._rows[0] / self._rows[1:, None])])
        return values, slopes, weights[1:], self._to_columns @ (slopes * weights[stack.reduced.first.rows])

    def _state(self, stack: Stack, points: Points, targets: Array) -> _State:
        values, slopes, y, gradient = self._lagrangian(stack, points)
        free, binding = self._free, self._binding
        residuals = (values[binding + 1] - targets) * self._rows[binding + 1, None]
        return _State(
            points.x[free] / self.sizes[free, None], y[binding], gradient[free], residuals, slopes[self._in_a]
        )

    def _factorised(self, stack: Stack, points: Points) -> tuple[Factors, Array]:
        """W + ρ·AᵀA for each case, and the entries of A."""
        slopes = (stack.evaluate(points.x)[1] * self._first_scales)[self._in_a]
        weights = self._rows[0] * np.vstack([np.ones(stack.count), -points.duals])
        curvatures = stack.hessian(points.x, weights)[self._in_w] * self._second_scales
        return self._blocks.factorise(curvatures, slopes), slopes

    def _step(self, stack: Stack, points: Points) -> Step:
        """A function that takes a step with the matrices at these points: one for each case, or one for all."""
        factors, slopes = self._factorised(stack, points)
        rows, columns = self._a

        def step(state: _State) -> tuple[Array, Array]:
            dz = -factors.solve(state.gradient + PENALTY * (self._a_columns @ (slopes * state.residuals[rows])))
            return dz, PENALTY * (self._a_rows @ (slopes * dz[columns]) + state.residuals)

        return step

    @np.errstate(all="ignore")
    def slacks(self, stack: Stack, points: Points) -> Array:
        """For each variable, then each constraint: its scaled distance inside its limits, or where it binds its price.

        At an optimum none is negative.
        """
        (lower, upper), (values, _, y, gradient) = stack.limits(), self._lagrangian(stack, points)
        levels = np.vstack([points.x, values[1:]])
        room = np.minimum(levels - lower, upper - levels) * self.scale[:, None]
        prices = np.vstack([gradient, -y]) * np.where(self._above, -1, 1)[:, None]
        prices[self._equal] = np.where(lower == upper, np.inf, -np.inf)[self._equal]
        return np.asarray(np.where(self._binds[:, None], prices, room))

    @np.errstate(all="ignore")
    def strict_optima(self, stack: Stack, points: Points) -> Array:
        """In which cases every small change that keeps to the binding limits loses, to second order."""
        return self._factorised(stack, points)[0].positive_definite
