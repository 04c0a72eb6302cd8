"""Expectations of formulas that have a corner in a shock, such as the catch min(quota, z·recruits).

A fixed quadrature rule turns each of its points into a corner of the expectation, and the best control then sits on
one of those. So for each trial the shock's range is cut at the true corner, and each side gets Gauss's rule.
"""

from collections.abc import Iterable

import numpy as np

from ...models.formulas.expressions import Node, evaluate
from ...models.problem.numeric import Array
from ...models.problem.problem import Formula
from .model import ARRAYS, Model, Scope
from .shocks import Quadrature, quadrature

MOST_SECANT_STEPS = 6
_FOUND = 1e-5
"""A secant step below this share of the shock's spread is the last. A cut that misses the corner is only less exact."""


class Expectation:
    """Over the shocks with these `names`. A corner is followed if there is one shock, and one state."""

    def __init__(self, model: Model, formulas: Iterable[Formula], names: set[str], fineness: int) -> None:
        self._model, self._fixed = model, quadrature(model.shocks, names, fineness)
        self._corner, self.points = None, len(self._fixed.weights)
        if len(names) == len(model.motions) == 1 and model.shocks[min(names)].b:
            nodes = model.problem.nodes_in(formulas)
            corners = [node for node in nodes if node.op in ("min", "max", "abs") and len(node.args) <= 2]
            self._corner = next((node for node in corners if names <= model.problem.variables_in(node)), None)
        if self._corner:
            self.points = 2 * (self.points // 2 + 5)

    def rule(self, scope: Scope) -> Quadrature:
        """For the trials in the scope."""
        if self._corner is None:
            return self._fixed
        (name,) = self._fixed.values
        values, weights = self._model.shocks[name].cut_at(self._place(self._corner, name, scope), self.points // 2)
        return Quadrature({name: values}, weights)

    def _place(self, corner: Node, name: str, scope: Scope) -> Array:
        """The shock's value at the corner, or the nearest that it can have; by the secant method."""

        def gap(value: Array) -> Array:
            shocked = scope.shocked({name: value})
            first, *second = (evaluate(side, shocked, ARRAYS) for side in corner.args)
            return np.asarray(first - sum(second))

        least, before, place, most = self._model.shocks[name].at(np.array([-6.0, -1, 1, 6]))
        spread, gap_before = place - before, gap(before)
        for _ in range(MOST_SECANT_STEPS):
            gap_here = gap(place)
            step = gap_here * (place - before) / (gap_before - gap_here)
            before, gap_before = place, gap_here
            place = np.clip(place + np.where(np.isfinite(step), step, 0.0), least, most)
            if not (np.abs(place - before) > _FOUND * spread).any():
                break
        return np.atleast_2d(place)
