"""The values that the decisions may take, as slacks c(k) ≥ 0.

Besides their bounds and the constraints among them, a problem with no controls has one for each path condition: the
least slack that it has at any time, for the decisions alone then settle the whole path.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import minimize, nnls

from ...models.errors import InputError
from ...models.problem.numeric import Array
from ...models.problem.problem import Condition, Problem
from ..direct.infinite.uncontrolled import least_slacks

NUDGE = 1e-5
"""The step of a difference, as a share of a decision's size."""
TOUCHING = 1e-7
"""A limit that a move of this share of the decisions' sizes would reach binds."""
ROUNDING = 1e-9
"""A limit may be crossed by this share of its size."""
NO_SLOPE, JUMP = 1e-5, 1e3
"""A least slack with a gradient outside this range is flat, as on a vanishing stock; or jumps, as at a collapse."""
PROJECTIONS = 12


@dataclass(frozen=True, eq=False)
class Binding:
    """The limits that bind at a point: their `rows` in `Limits.slacks`, their gradients, and which are equalities."""

    rows: Array
    normals: Array
    either: Array

    @property
    def along(self) -> Array:
        """The directions that keep to them, by column."""
        return np.asarray(null_space(self.normals) if len(self.rows) else np.eye(self.normals.shape[1]))

    def balanced(self, gradients: Array, others: Array) -> tuple[Array, Array, Array, float]:
        """The mean of some `gradients` (by row), plus pushes from these limits and along `others`, that leaves least.

        Returns the gradients' shares, the limits' multipliers, the other pushes, and the largest part of what is left.
        """
        norms = np.linalg.norm(self.normals, axis=1)
        normals = self.normals / norms[:, None]
        columns = np.vstack([gradients, normals, -normals[self.either], others]).T
        # One more row, weighted heavily, makes the shares add up to one.
        total = 1e3 * max(np.abs(columns).max(), 1) * (np.arange(columns.shape[1]) < len(gradients))
        weights = nnls(np.vstack([columns, total]), np.append(np.zeros(len(columns)), total[0]))[0]
        left = float(np.abs(columns @ weights).max())
        shares, pushes, pulls, rest = np.split(weights, np.cumsum([len(gradients), len(norms), self.either.sum()]))
        pushes[self.either] -= pulls
        return shares, pushes / norms, rest, left


@dataclass(frozen=True, eq=False)
class Limits:
    """Decisions come as an array k, in units of their `sizes`."""

    problem: Problem
    sizes: Array
    _simulated: dict[bytes, Array] = field(default_factory=dict)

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
    def _among(self) -> list[Condition]:
        """The constraints on decisions alone."""
        problem = self.problem
        return [c for c in problem.path_conditions if problem.variables_in(c.slack) <= problem.decisions.keys()]

    @cached_property
    def _on_the_path(self) -> int:
        """How many path conditions are limits on the decisions."""
        problem = self.problem
        return 0 if problem.controls or not problem.autonomous else len(problem.path_conditions) - len(self._among)

    @cached_property
    def equalities(self) -> Array:
        among = [condition.relation == "==" for condition in self._among]
        return np.array([False] * self.bounds.size + among + [False] * self._on_the_path)

    def slacks(self, k: Array) -> Array:
        """The lower bounds', the upper bounds', those of the constraints among the decisions, and the least slacks."""
        return np.concatenate([k - self.bounds[0], self.bounds[1] - k, self._slacks_among(k), self._least_slacks(k)])

    def normals(self, k: Array) -> Array:
        """The gradients of the `slacks`, by row."""
        on_the_path = self._differences(self._least_slacks, k)
        steepest = np.abs(on_the_path).max(axis=1)
        on_the_path[(steepest < NO_SLOPE) | (steepest > JUMP)] = 0
        return np.vstack([np.eye(len(k)), -np.eye(len(k)), self._differences(self._slacks_among, k), on_the_path])

    def _slacks_among(self, k: Array) -> Array:
        return np.array([float(self.problem.evaluate(condition.slack, self.named(k))) for condition in self._among])

    def _least_slacks(self, k: Array) -> Array:
        if self._on_the_path and k.tobytes() not in self._simulated:
            try:
                self._simulated[k.tobytes()] = least_slacks(self.problem.with_decisions(self.named(k)))
            except InputError:
                self._simulated[k.tobytes()] = np.full(self._on_the_path, -1.0)
        return self._simulated.get(k.tobytes(), np.zeros(0))

    def _differences(self, function: Callable[[Array], Array], k: Array) -> Array:
        columns = []
        for move in NUDGE * np.eye(len(k)):
            ahead, behind = (np.clip(k + sign * move, *self.bounds) for sign in (1, -1))
            columns.append((function(ahead) - function(behind)) / ((ahead - behind).sum() or 1))
        return np.array(np.nan_to_num(columns)).T

    def allows(self, k: Array) -> bool:
        slacks, sizes = self.slacks(k), np.abs(self._differences(self._slacks_among, k)).sum(axis=1)
        sizes = np.pad(sizes, (self.bounds.size, self._on_the_path), constant_values=1)
        return bool((np.where(self.equalities, np.abs(slacks), -slacks) <= ROUNDING * sizes).all())

    def binding(self, k: Array) -> Binding:
        normals = self.normals(k)
        norms = np.linalg.norm(normals, axis=1)
        rows = np.flatnonzero((self.equalities | (self.slacks(k) <= TOUCHING * norms)) & (norms > 0))
        return Binding(rows, normals[rows], self.equalities[rows])

    def least(
        self, loss: Callable[[Array], tuple[float, Array]], start: Array, reach: float, others: list[dict[str, Any]]
    ) -> Array:
        """Minimise a quadratic within `reach` of `start`, and within the limits as linearised there, by SLSQP.

        `start` may have more variables after the decisions, which only the `others` among the constraints limit.
        """
        count = len(self.sizes)
        k, extra = start[:count], len(start) - count
        lower, upper = np.maximum(self.bounds[0], k - reach), np.minimum(self.bounds[1], k + reach)
        slacks, normals, constraints = self.slacks(k), np.pad(self.normals(k), ((0, 0), (0, extra))), list(others)
        norms = np.linalg.norm(normals, axis=1) * (np.arange(len(slacks)) >= self.bounds.size)
        for kind, rows in (("eq", self.equalities & (norms > 0)), ("ineq", ~self.equalities & (norms > 0))):
            if rows.any():
                constraints.append(linear(kind, slacks[rows] / norms[rows], normals[rows] / norms[rows, None], start))
        bounds = [*zip(lower, upper, strict=True), *[(-math.inf, math.inf)] * extra]
        found = minimize(
            loss, start, jac=True, method="SLSQP", bounds=bounds, constraints=constraints, options={"ftol": 1e-20}
        )
        return np.array(np.clip(found.x[:count], lower, upper))

    def nearest(self, k: Array) -> Array | None:
        """Decisions near `k` that the limits allow, by Newton's method; None if it finds none."""
        lower, upper = self.bounds
        k = np.array(np.select([k < lower + TOUCHING, k > upper - TOUCHING], [lower, upper], k))
        for _ in range(PROJECTIONS):
            if self.allows(k):
                return k
            k = self._projected(k)
        return None

    def _projected(self, k: Array) -> Array:
        return self.least(lambda other: ((other - k) @ (other - k) / 2, other - k), k, math.inf, [])


def linear(kind: str, offsets: Array, matrix: Array, origin: Array) -> dict[str, Any]:
    """offsets + matrix·(z − origin), as a constraint in SciPy's form."""
    return {"type": kind, "fun": lambda z: offsets + matrix @ (z - origin), "jac": lambda _: matrix}
