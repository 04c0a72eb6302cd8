"""The values that the decisions may take, as slacks c(k) ≥ 0.

Besides their bounds and the constraints among them, a problem with no controls has one for each path condition: the
least slack that it has at any time, for the decisions alone then settle the whole path.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy.optimize import minimize

from ...models.errors import InputError
from ...models.problem.numeric import Array
from ...models.problem.problem import Condition, Problem
from ..direct.infinite.uncontrolled import least_slacks

NUDGE = 1e-6
"""The step of a difference, as a share of a decision's size."""
TOUCHING = 1e-7
"""A limit that a move of this share of the decisions' sizes would reach binds."""
ROUNDING = 1e-9
"""A limit may be crossed by this share of its size."""
JUMP = 1e4
"""A least slack whose gradient seems to be above this jumps, as when the last steady state disappears."""
NO_SLOPE = 1e-5
"""A least slack whose gradient is below this does not depend on the decisions: that of a stock which vanishes, say."""
SLSQP = {"ftol": 1e-15, "maxiter": 25}


@dataclass(frozen=True, eq=False)
class Limits:
    """Decisions come as an array k, in units of their `sizes`."""

    problem: Problem
    sizes: Array

    def named(self, k: Array) -> dict[str, float]:
        """In the user's units, and exactly on any bound that they are on but for rounding."""
        values = k * self.sizes
        for bounds in self._bounds:
            values = np.where(np.abs(values - bounds) <= 1e-13 * self.sizes, bounds, values)
        return dict(zip(self.problem.decisions, values.tolist(), strict=True))

    @cached_property
    def _bounds(self) -> Array:
        return np.array([self.problem.bounds(name) for name in self.problem.decisions]).T

    @cached_property
    def bounds(self) -> Array:
        """The lower ones and the upper ones, as two rows."""
        bounds: Array = self._bounds / self.sizes
        return bounds

    @cached_property
    def among(self) -> list[Condition]:
        """The constraints on decisions alone."""
        problem = self.problem
        return [c for c in problem.path_conditions if problem.variables_in(c.slack) <= problem.decisions.keys()]

    @cached_property
    def _on_the_path(self) -> int:
        """How many path conditions are limits on the decisions."""
        problem = self.problem
        return 0 if problem.controls or not problem.autonomous else len(problem.path_conditions) - len(self.among)

    @cached_property
    def equalities(self) -> Array:
        return np.array([c.relation == "==" for c in self.among] + [False] * self._on_the_path, bool)

    def slacks(self, k: Array) -> Array:
        """Of all but the bounds."""
        values = self.named(k)
        slacks = [float(self.problem.evaluate(condition.slack, values)) for condition in self.among]
        return np.append(slacks, self._least_slacks(tuple(values.values())) if self._on_the_path else [])

    @cached_property
    def _least_slacks(self) -> Callable[[tuple[float, ...]], Array]:
        @cache
        def simulated(values: tuple[float, ...]) -> Array:
            try:
                return least_slacks(self.problem.with_decisions(dict(zip(self.problem.decisions, values, strict=True))))
            except InputError:
                return np.full(self._on_the_path, -1.0)

        return simulated

    def gradients(self, k: Array) -> Array:
        """∂slack/∂k, a row for each slack."""
        columns = []
        for move in NUDGE * np.eye(len(k)):
            ahead, behind = (np.clip(k + sign * move, *self.bounds) for sign in (1, -1))
            columns.append((self.slacks(ahead) - self.slacks(behind)) / ((ahead - behind).sum() or 1))
        gradients: Array = np.nan_to_num(np.array(columns).T)
        on_the_path = gradients[len(self.among) :]
        on_the_path[np.abs(on_the_path).max(axis=1) < NO_SLOPE] = 0
        return gradients

    def allows(self, k: Array) -> bool:
        if not len(self.equalities):
            return True
        slacks, allowed = self.slacks(k), np.full(len(self.equalities), ROUNDING)
        allowed[: len(self.among)] = [ROUNDING * self._size_of(condition, k) for condition in self.among]
        return bool((np.where(self.equalities, np.abs(slacks), -slacks) <= allowed).all())

    def _size_of(self, condition: Condition, k: Array) -> float:
        """What a change in each decision by its own size does to a slack."""
        moved = (k[:, None] + NUDGE * np.eye(len(k), len(k) + 1)) * self.sizes[:, None]
        slacks = self.problem.evaluate(condition.slack, dict(zip(self.problem.decisions, moved, strict=True)))
        return float(np.nansum(np.abs(slacks[:-1] - slacks[-1])) / NUDGE)

    def all_slacks(self, k: Array) -> Array:
        """The lower bounds', the upper bounds', and then the others."""
        return np.concatenate([k - self.bounds[0], self.bounds[1] - k, self.slacks(k)])

    def normals(self, k: Array) -> Array:
        """The gradients of `all_slacks`."""
        return np.vstack([np.eye(len(k)), -np.eye(len(k)), self.gradients(k)])

    def binding(self, k: Array) -> tuple[Array, Array]:
        """Which of `all_slacks` bind, and for each of those whether it is an equality."""
        either, norms = np.append(np.zeros(2 * len(k), bool), self.equalities), np.linalg.norm(self.normals(k), axis=1)
        jumping = np.append(
            np.zeros(len(either) - self._on_the_path, bool), norms[len(either) - self._on_the_path :] > JUMP
        )
        rows = np.flatnonzero((either | (self.all_slacks(k) <= TOUCHING * norms)) & (norms > 0) & ~jumping)
        return rows, either[rows]

    def least(
        self, loss: Callable[[Array], tuple[float, Array]], start: Array, reach: float, others: list[dict[str, Any]]
    ) -> Array:
        """Minimise a cheap function within the limits, and within `reach` of `start`, by SLSQP.

        `start` may have more variables after the decisions, which only the `others` among the constraints limit.
        """
        count = len(self.sizes)
        k, extra = start[:count], len(start) - count
        lower, upper = np.maximum(self.bounds[0], k - reach), np.minimum(self.bounds[1], k + reach)
        bounds = [*zip(lower, upper, strict=True), *[(-math.inf, math.inf)] * extra]

        def solved(constraints: list[dict[str, Any]]) -> Array:
            found = minimize(
                loss, start, jac=True, method="SLSQP", bounds=bounds, constraints=constraints, options=SLSQP
            )
            return np.array(np.clip(found.x[:count], lower, upper))

        # Most limits are far off, and some cost a simulation.
        return found if self.allows(found := solved(others)) else solved([*others, *self._constraints(k, extra)])

    def _constraints(self, k: Array, extra: int) -> Iterator[dict[str, Any]]:
        """In SciPy's form, each scaled by its gradient at `k`, for `extra` more variables than the decisions."""
        norms = np.linalg.norm(self.gradients(k), axis=1)

        def scaled(kind: str, rows: Array) -> dict[str, Any]:
            def jacobian(z: Array) -> Array:
                return np.pad(self.gradients(z[: len(k)])[rows] / norms[rows, None], ((0, 0), (0, extra)))

            return {"type": kind, "fun": lambda z: self.slacks(z[: len(k)])[rows] / norms[rows], "jac": jacobian}

        stuck = (norms == 0) & (np.abs(self.slacks(k)) <= ROUNDING)
        norms = np.where(norms > 0, norms, 1)
        for kind, rows in (("eq", self.equalities & ~stuck), ("ineq", ~self.equalities & ~stuck)):
            if rows.any():
                yield scaled(kind, rows)

    def nearest(self, k: Array) -> Array | None:
        """The nearest decisions that the limits allow, if any are found."""
        lower, upper = self.bounds
        inside = np.select([k < lower + TOUCHING, k > upper - TOUCHING], [lower, upper], k)
        if not self.allows(inside):
            inside = self.least(lambda other: ((other - k) @ (other - k) / 2, other - k), inside, math.inf, [])
        return inside if self.allows(inside) else None
