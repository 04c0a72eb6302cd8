"""One NLP at many values of its mutable parameters: the cases side by side, and as one large NLP for IPOPT.

The Pyomo model is read once. Each shape's code then runs on arrays with one more axis, the last, for the case.
"""

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import value
from scipy import sparse

from ...models.problem.numeric import Array
from .blocks import adding
from .ipopt import run_ipopt
from .kernels import Group
from .nlp import Sparse
from .presolve import Reduced
from .reader import Terms

Values = Mapping[int, Array]
"""The parameters that differ from the model's own, by their `id`, with a value for each case."""


@dataclass(frozen=True, eq=False)
class Points:
    """Each case's variables, and its objective's derivatives with respect to the constraints' bounds."""

    x: Array
    duals: Array

    def take(self, cases: Array) -> "Points":
        return Points(self.x[:, cases], self.duals[:, cases])


class _Shapes:
    """Groups of terms, each bound to the cases' parameters."""

    def __init__(self, groups: Sequence[Group], parameters: Sequence[Any]) -> None:
        self.groups, self.keys = groups, [id(parameter) for parameter in parameters]
        self._own = np.array([value(parameter) for parameter in parameters], float)
        self._numbers = [[np.reshape(number, (-1, 1)) for number in group.numbers] for group in groups]
        self._parameters: list[list[Array]] = []

    def at(self, values: Values, count: int) -> "_Shapes":
        other, table = copy(self), np.repeat(self._own[:, None], count, axis=1)
        for slot, key in enumerate(self.keys):
            table[slot] = values.get(key, table[slot])
        other._parameters = [[table[slots] for slots in group.shared_slots] for group in self.groups]
        return other

    def outputs(self, order: str, x: Array) -> Array:
        """What each group's `first` or `second` code gives, end to end: by output, then by member."""
        blocks = []
        for group, parameters, numbers in zip(self.groups, self._parameters, self._numbers, strict=True):
            results = getattr(group.kernel, order).bind([*parameters, *numbers])(*x[group.columns])
            blocks += [np.broadcast_to(result, (group.size, x.shape[1])) for result in results]
        return np.concatenate([x[:0], *blocks])

    def by_parameter(self, x: Array, weights: Array) -> dict[int, Array]:
        """∂(Σ weight × row)/∂parameter, keyed by each parameter's `id`."""
        totals = np.zeros((len(self.keys), weights.shape[1]))
        for group, parameters, numbers in zip(self.groups, self._parameters, self._numbers, strict=True):
            slopes = group.kernel.by_parameter.bind(numbers)(*x[group.columns], *parameters)
            for slots, slope in zip(group.slots, slopes, strict=True):
                parts = group.factors[:, None] * weights[group.rows] * slope
                np.add.at(totals, slots, np.where(np.isnan(parts), 0, parts))  # As in `Nlp.sensitivities`.
        return dict(zip(self.keys, totals, strict=True))


def _summing(parts: Iterable[tuple[Array, Array]], height: int) -> sparse.csr_array:
    """The matrix that adds factor × input to a row, for these rows and factors end to end."""
    rows, factors = (np.concatenate(side) for side in zip((np.zeros(0, int), np.zeros(0)), *parts, strict=True))
    return adding(rows, height, factors)


def _places(pattern: Sparse, rows: Array, columns: Array, width: int) -> Array:
    return np.asarray(np.searchsorted(pattern.rows * width + pattern.columns, rows * width + columns))


class Stack:
    """A presolved NLP for `count` cases. Row 0 is the objective. `at` gives the cases their parameters.

    The variables that are `unfloored`, by their columns before the presolve, lose their lower bounds.
    """

    def __init__(self, reduced: Reduced, unfloored: Array) -> None:
        self.reduced, self.count, self._unfloored = reduced, 0, unfloored
        self.values: Values = {}
        nlp, n = reduced.nlp, reduced.n
        self._shapes = _Shapes(nlp.groups, nlp.terms.parameters)
        row, factor = reduced.new_rows, reduced.row_factors
        column = np.full(nlp.n, -1)
        column[reduced.columns] = np.arange(n)

        kept = column[nlp.first.columns] >= 0
        rows, columns = nlp.first.rows[kept], column[nlp.first.columns[kept]]
        linear = nlp.linear_slopes()[kept] * factor[rows]
        self._linear = sparse.csr_array((linear, (row[rows], columns)), (reduced.m + 1, n))
        self._linear_slopes = np.bincount(_places(reduced.first, row[rows], columns, n), linear)[:, None]
        self._offsets = np.bincount(row, nlp.offsets * factor)[:, None]

        firsts, seconds, slopes_from = [], [], reduced.m + 1
        for group in nlp.groups:
            rows, columns = row[group.rows], column[group.columns]
            firsts.append((rows, group.factors))
            firsts += [(slopes_from + _places(reduced.first, rows, at, n), group.factors) for at in columns]
            for i, j in group.kernel.pairs:
                high, low = np.maximum(columns[i], columns[j]), np.minimum(columns[i], columns[j])
                twice = (i != j) & (high == low)  # As in `Nlp`.
                seconds.append((_places(reduced.second, high, low, n), group.factors * (1 + twice)))
        self._to_first = _summing(firsts, slopes_from + len(reduced.first.rows))
        self._to_second = _summing(seconds, len(reduced.second.rows))
        self._pair_rows = np.concatenate([row[:0], *(row[g.rows] for g in nlp.groups for _ in g.kernel.pairs)])
        self._read_bounds()

    def _read_bounds(self) -> None:
        """The bounds that are expressions in the parameters, as rows of terms without variables."""
        mutable = self.reduced.nlp.limits.mutable
        terms = Terms(len(mutable))
        for row, (bound, _, _) in enumerate(mutable):
            terms.add(row, bound, 1.0)
        groups = [Group(operations, shape) for operations, shape in terms.shapes.items()]
        self._bounds, self._bound_offsets = _Shapes(groups, terms.parameters), np.array(terms.offsets)[:, None]
        self._to_bounds = _summing([(group.rows, group.factors) for group in groups], len(mutable))
        self._kept = np.append(self.reduced.columns, self.reduced.nlp.n - 1 + self.reduced.rows[1:])

    def at(self, values: Values, count: int) -> "Stack":
        other = copy(self)
        other.values, other.count = values, count
        other._shapes, other._bounds = self._shapes.at(values, count), self._bounds.at(values, count)
        return other

    def take(self, cases: Array) -> "Stack":
        """The cases with these indices."""
        return self.at({key: row[cases] for key, row in self.values.items()}, len(cases))

    def limits(self) -> Array:
        """Lower and upper bounds of the variables, then of the constraints."""
        limits = self.reduced.nlp.limits
        whole = np.repeat(limits.values[..., None], self.count, axis=-1)
        found = self._bound_offsets + self._to_bounds @ self._bounds.outputs("first", np.zeros((0, self.count)))
        for (_, side, where), row in zip(limits.mutable, found, strict=True):
            whole[side, where] = row
        whole[0, self._unfloored] = -np.inf
        return whole[:, self._kept]

    def whole(self, x: Array) -> Array:
        """Variables in the order of the NLP before its presolve, with zeros for those that were hidden."""
        result = np.zeros((self.reduced.nlp.n, x.shape[1]))
        result[self.reduced.columns] = x
        return result

    def whole_duals(self, duals: Array) -> Array:
        """Likewise for the constraints' duals."""
        result = np.zeros((self.reduced.nlp.m, duals.shape[1]))
        result[self.reduced.rows[1:] - 1] = duals
        return result

    def evaluate(self, x: Array) -> tuple[Array, Array]:
        """Each row's value, and the derivatives at the entries of `reduced.first`."""
        values, slopes = np.split(self._to_first @ self._shapes.outputs("first", self.whole(x)), [self.reduced.m + 1])
        return values + self._linear @ x + self._offsets, slopes + self._linear_slopes

    def hessian(self, x: Array, weights: Array) -> Array:
        """The second derivatives of Σ weight × row, at the entries of `reduced.second`."""
        result: Array = self._to_second @ (self._shapes.outputs("second", self.whole(x)) * weights[self._pair_rows])
        return result

    def sensitivities(self, points: Points) -> dict[int, Array]:
        """∂(optimal objective)/∂parameter by the envelope theorem, as in `Nlp.sensitivities`."""
        first, sense, x = self.reduced.first, self.reduced.sense, self.whole(points.x)
        weights = np.vstack([np.ones(self.count), -points.duals])
        pressure = np.zeros(points.x.shape)
        np.add.at(pressure, first.columns, self.evaluate(points.x)[1] * weights[first.rows])
        duals = self.whole_duals(points.duals)
        result = self._shapes.by_parameter(x, np.vstack([weights[0], -duals]))
        prices, mutable = np.vstack([self.whole(pressure), duals]), self.reduced.nlp.limits.mutable
        pressing = [(prices[at] * (sense * prices[at] * (1 - 2 * side) > 0)).sum(axis=0) for _, side, at in mutable]
        for key, slope in self._bounds.by_parameter(x, np.reshape(pressing, (-1, self.count))).items():
            result[key] = result.get(key, 0.0) + slope
        return result


class _Pattern(NamedTuple):
    rows: Array
    columns: Array


class _Joined:
    """The cases as one NLP that maximises or minimises the sum of their objectives. The case runs fastest."""

    def __init__(self, stack: Stack) -> None:
        self.stack, one, count = stack, stack.reduced, stack.count
        self.n, self.m, self.sense = one.n * count, one.m * count, one.sense
        self.columns, self.rows, self.limits = np.arange(self.n), np.arange(self.m + 1), stack.limits().reshape(2, -1)

        def spread(indices: Array) -> Array:
            return np.ravel(indices[:, None] * count + np.arange(count))

        self.first = _Pattern(np.maximum(spread(one.first.rows - 1) + 1, 0), spread(one.first.columns))
        self.second = _Pattern(spread(one.second.rows), spread(one.second.columns))

    def evaluate(self, x: Array) -> tuple[Array, Array]:
        values, slopes = self.stack.evaluate(x.reshape(-1, self.stack.count))
        return np.append(values[0].sum(), values[1:]), slopes.ravel()

    def hessian(self, x: Array, weights: Array) -> Array:
        count = self.stack.count
        by_case = np.append(np.full(count, weights[0]), weights[1:]).reshape(-1, count)
        return self.stack.hessian(x.reshape(-1, count), by_case).ravel()

    def restore(self, x: Array, duals: Array, reduced: Array) -> tuple[Array, Array, Array]:
        return x, duals, reduced


def run_ipopt_on(stack: Stack, start: Points, sizes: Array, options: Mapping[str, Any]) -> tuple[Points, float]:
    """Solve all the cases as one NLP, from a warm start. Gives their largest residual, infinite if IPOPT failed."""
    joined: Any = _Joined(stack)
    point = run_ipopt(joined, start.x.ravel(), np.repeat(sizes, stack.count), options, start.duals.ravel())
    found = Points(point.x.reshape(start.x.shape), point.duals.reshape(start.duals.shape))
    return found, point.residual if point.converged else np.inf
