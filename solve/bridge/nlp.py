"""A Pyomo model as functions of a flat vector: values, a sparse Jacobian and the sparse Hessian of the Lagrangian."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from pyomo.core import value
from pyomo.core.expr.numvalue import native_numeric_types

from ...models.problem.numeric import Array
from .kernels import Group
from .reader import Shape, Terms
from .rows import ModelTerms

OVERFLOWING = 1e50


def _joined(parts: Iterable[Any], dtype: type) -> Array:
    return np.concatenate([np.zeros(0, dtype), *(np.ravel(part) for part in parts)]).astype(dtype, copy=False)


class Sparse:
    """A fixed pattern whose entries arrive with repeats, which are added up."""

    def __init__(self, rows: Array, columns: Array, width: int) -> None:
        keys = rows * width + columns
        order = np.argsort(keys, kind="stable")  # They come in sorted runs, of which `np.unique` would make no use.
        new = np.diff(keys[order], prepend=-1) > 0
        self._place = np.empty(len(keys), int)
        self._place[order] = np.cumsum(new) - 1
        self.rows, self.columns = np.divmod(keys[order[new]], max(width, 1))

    def collect(self, values: Array) -> Array:
        return np.bincount(self._place, values, len(self.rows))


class Limits:
    """Lower and upper bounds, some of them expressions in mutable parameters."""

    def __init__(self, pairs: Sequence[tuple[Any, Any]]) -> None:
        self.values = np.empty((2, len(pairs)))
        self.mutable: list[tuple[Any, int, Array]] = []
        for side, missing in enumerate((-np.inf, np.inf)):
            places: dict[int, tuple[Any, list[int]]] = {}
            numbers = []
            for k, pair in enumerate(pairs):
                bound = pair[side]
                if bound is not None and bound.__class__ not in native_numeric_types:
                    places.setdefault(id(bound), (bound, []))[1].append(k)
                    bound = None
                numbers.append(missing if bound is None else bound)
            self.values[side] = numbers
            self.mutable += [(bound, side, np.array(where)) for bound, where in places.values()]

    def refresh(self) -> None:
        for bound, side, where in self.mutable:
            self.values[side, where] = value(bound)


class Nlp:
    """Row 0 is the objective and the others are the constraints. `limits` covers the variables, then the constraints.

    The model's structure is read once, and its variables' domain must be `Reals`.
    `refresh` picks up new values of its mutable parameters.
    """

    def __init__(self, model: Any) -> None:
        self.terms = terms = ModelTerms(model)
        self.variables, self.constraints = terms.variables, terms.constraints
        self.n, self.m = len(self.variables), len(self.constraints)
        self.sense = 1.0 if terms.objective.is_minimizing() else -1.0
        # A variable's `lower` and `upper` would also take in its domain, at several times the cost.
        self.limits = Limits([*((variable._lb, variable._ub) for variable in self.variables), *terms.limits])
        self.groups = groups = [Group(operations, shape) for operations, shape in terms.shapes.items()]
        self.offsets = np.array(terms.offsets, float)
        linear_rows, self._linear, self._linear_columns = (table.ravel() for table in terms.linear.tables()[:3])
        terms.shapes, terms.linear, terms.limits = {}, Shape(), []

        self._term_rows = _joined([linear_rows, *(g.rows for g in groups)], int)
        self._term_factors = _joined([self._linear, *(g.factors for g in groups)], float)
        self._slope_factors = _joined([self._linear, *(np.tile(g.factors, len(g.columns)) for g in groups)], float)
        self.first = Sparse(
            _joined([linear_rows, *(np.tile(g.rows, len(g.columns)) for g in groups)], int),
            _joined([self._linear_columns, *(g.columns for g in groups)], int),
            self.n,
        )
        pairs = [(g, i, j) for g in groups for i, j in g.kernel.pairs]
        left, right = (
            _joined((g.columns[i] for g, i, _ in pairs), int),
            _joined((g.columns[j] for g, _, j in pairs), int),
        )
        self.second = Sparse(np.maximum(left, right), np.minimum(left, right), self.n)
        self._pair_rows = _joined((g.rows for g, _, _ in pairs), int)
        # Where two leaves of a member are one variable, the cross derivative lands on the diagonal from both sides.
        self._pair_factors = _joined(
            (g.factors * (1 + (i != j) * (g.columns[i] == g.columns[j])) for g, i, j in pairs), float
        )

        self._terms, self._slopes = np.empty(len(self._term_rows)), np.ones(len(self._slope_factors))
        self._curvatures = np.empty(len(self._pair_rows))
        self._views = []
        term = slope = len(self._linear)
        pair = 0
        for g in groups:
            first = [
                self._terms[term : term + g.size],
                *self._slopes[slope : slope + g.columns.size].reshape(-1, g.size),
            ]
            count = len(g.kernel.pairs) * g.size
            self._views.append((g, first, list(self._curvatures[pair : pair + count].reshape(-1, g.size))))
            term, slope, pair = term + g.size, slope + g.columns.size, pair + count
        self.refresh()

    def refresh(self) -> None:
        self.parameters = np.array([value(parameter) for parameter in self.terms.parameters], float)
        self.limits.refresh()
        for group in self.groups:
            group.bind(self.parameters)

    def columns_of(self, variables: Iterable[Any]) -> Array:
        """Where variables are in the flat vector; −1 for one that is in no equation."""
        columns = self.terms.columns
        return np.array([columns.get(id(variable), -1) for variable in variables], int)

    def evaluate(self, x: Array) -> tuple[Array, Array]:
        """Each row's value, and the derivatives at the entries of `first`."""
        self._terms[: len(self._linear)] = x[self._linear_columns]
        for group, outputs, _ in self._views:
            for output, result in zip(outputs, group.first(*x[group.columns]), strict=True):
                output[:] = result
        values = self.offsets + np.bincount(self._term_rows, self._terms * self._term_factors, self.m + 1)
        return values, self.first.collect(self._slopes * self._slope_factors)

    def magnitudes(self, x: Array) -> Array:
        """Σ |term| in each row, without its constant."""
        self.evaluate(x)
        return np.bincount(self._term_rows, np.abs(self._terms * self._term_factors), self.m + 1)

    def undefined(self, x: Array) -> Array:
        """Which variables are in a term whose value or slope at `x` is NaN, infinite, or on its way to overflow."""
        self.evaluate(x)
        found = np.zeros(self.n, bool)
        for group, outputs, _ in self._views:
            found[group.columns[:, ~(np.abs(outputs) < OVERFLOWING).all(axis=0)]] = True
        return found

    def linear_slopes(self) -> Array:
        """The part of the derivatives that comes from linear terms, at the entries of `first`."""
        return self.first.collect(np.pad(self._linear, (0, len(self._slopes) - len(self._linear))))

    def hessian(self, x: Array, weights: Array) -> Array:
        """The second derivatives of Σ weight × row, at the entries of `second` (the lower triangle)."""
        for group, _, outputs in self._views:
            if outputs:
                for output, result in zip(outputs, group.second(*x[group.columns]), strict=True):
                    output[:] = result
        return self.second.collect(self._curvatures * self._pair_factors * weights[self._pair_rows])

    def sensitivities(self, x: Array, duals: Array, reduced: Array) -> dict[int, float]:
        """∂(optimal objective)/∂parameter by the envelope theorem, keyed by each mutable parameter's `id`.

        `duals` and `reduced` are the objective's derivatives with respect to the constraints' and variables' bounds.
        """
        result = _by_parameter(self.terms, self.groups, x, np.append(1, -duals), self.parameters)
        prices, bounds = np.concatenate([reduced, duals]), Terms(1)
        for bound, side, where in self.limits.mutable:
            # Raising a lower bound can only make the objective worse, and raising an upper one better.
            if price := float(prices[where][self.sense * prices[where] * (1 - 2 * side) > 0].sum()):
                bounds.add(0, bound, price)
        groups = [Group(operations, shape) for operations, shape in bounds.shapes.items()]
        values = np.array([value(parameter) for parameter in bounds.parameters], float)
        for key, slope in _by_parameter(bounds, groups, x, np.ones(1), values).items():
            result[key] = result.get(key, 0.0) + slope
        return result


def _by_parameter(terms: Terms, groups: list[Group], x: Array, weights: Array, parameters: Array) -> dict[int, float]:
    """∂(Σ weight × row)/∂parameter, keyed by each parameter's `id`."""
    totals = np.zeros(len(parameters))
    with np.errstate(all="ignore"):
        for group in groups:
            weight = group.factors * weights[group.rows]
            for slots, slope in zip(group.slots, group.by_parameter(x, parameters), strict=True):
                # x^m has the limit 0 for its derivative in m at x = 0, where x^m·log x is NaN.
                parts = weight * slope
                totals += np.bincount(slots, np.where(np.isnan(parts), 0, parts), len(totals))
    return dict(zip(terms.slots, totals.tolist(), strict=True))
