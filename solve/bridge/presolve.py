"""Hide from IPOPT the variables that only pass a value from one equation to another.

Pyomo.DAE makes a variable of each derivative, which one linear equation defines and one other uses. Adding a multiple
of the first equation to the second drops both the variable and its definition, and halves the linear algebra.
"""

import numpy as np

from ...models.problem.numeric import Array
from .nlp import Nlp, Sparse


class Reduced:
    """An NLP without those variables and their definitions, and without the rows that `dropped` marks.

    `columns` and `rows` list what it keeps; row 0 is kept.
    """

    def __init__(self, nlp: Nlp, dropped: Array | None = None) -> None:
        self.nlp, self.sense, first = nlp, nlp.sense, nlp.first
        wanted = np.ones(nlp.m + 1, bool) if dropped is None else ~dropped
        self._hidden, self._definitions, self._users, self._pivots, self._factors = _pairs(nlp, wanted)
        kept_columns, kept_rows = np.ones(nlp.n, bool), wanted.copy()
        kept_columns[self._hidden] = kept_rows[self._definitions] = False
        self.columns, self.rows = np.flatnonzero(kept_columns), np.flatnonzero(kept_rows)
        self.n, self.m = len(self.columns), len(self.rows) - 1
        new_column, new_row, factor = np.cumsum(kept_columns) - 1, np.cumsum(kept_rows) - 1, np.ones(nlp.m + 1)
        new_row[self._definitions], factor[self._definitions] = new_row[self._users], self._factors
        self.new_rows, self.row_factors = new_row, factor
        """The row that each of the whole NLP's is added to, and its multiple there."""
        self._entries = np.flatnonzero(kept_columns[first.columns] & wanted[first.rows])
        self._entry_factors = factor[first.rows[self._entries]]
        self.first = Sparse(new_row[first.rows[self._entries]], new_column[first.columns[self._entries]], self.n)
        self.second = Sparse(new_column[nlp.second.rows], new_column[nlp.second.columns], self.n)
        self._x, self._weights = np.zeros(nlp.n), np.zeros(nlp.m + 1)

    @property
    def limits(self) -> Array:
        """Lower and upper bounds of the variables, then of the constraints."""
        return self.nlp.limits.values[:, np.append(self.columns, self.nlp.n - 1 + self.rows[1:])]

    def evaluate(self, x: Array) -> tuple[Array, Array]:
        self._x[self.columns] = x
        values, slopes = self.nlp.evaluate(self._x)
        values[self._users] += self._factors * values[self._definitions]
        return values[self.rows], self.first.collect(slopes[self._entries] * self._entry_factors)

    def hessian(self, x: Array, weights: Array) -> Array:
        self._x[self.columns], self._weights[self.rows] = x, weights
        return self.nlp.hessian(self._x, self._weights)

    def restore(self, x: Array, duals: Array, reduced: Array) -> tuple[Array, Array, Array]:
        """The whole NLP's variables, constraint duals and reduced costs."""
        whole, all_duals, all_reduced = np.zeros(self.nlp.n), np.zeros(self.nlp.m + 1), np.zeros(self.nlp.n)
        whole[self.columns], all_duals[self.rows[1:]], all_reduced[self.columns] = x, duals, reduced
        whole[self._hidden] = -self.nlp.evaluate(whole)[0][self._definitions] / self._pivots
        all_duals[0] = -1  # The Lagrangian is objective − Σ dual × constraint, and the objective may be a user.
        all_duals[self._definitions] = self._factors * all_duals[self._users]
        return whole, all_duals[1:], all_reduced


def _pairs(nlp: Nlp, wanted: Array) -> tuple[Array, Array, Array, Array, Array]:
    """Each variable to hide, its defining and its using row, its coefficient in the first, and the multiple to add.

    It must be unbounded and enter just those two rows, linearly. The definition must be linear and read `… = 0`.
    """
    first, (lower, upper) = nlp.first, nlp.limits.values
    fixed = np.ones(nlp.n + nlp.m, bool)
    for _, _, where in nlp.limits.mutable:
        fixed[where] = False
    passing = (np.isinf(lower) & np.isinf(upper) & fixed)[: nlp.n] & (np.bincount(first.columns, minlength=nlp.n) == 2)
    defining = np.append(False, ((lower == 0) & (upper == 0) & fixed)[nlp.n :])
    for group in nlp.groups:
        passing[group.columns.ravel()] = defining[group.rows] = False
    found = np.flatnonzero(passing[first.columns])
    entries = found[np.argsort(first.columns[found], kind="stable")].reshape(-1, 2)
    entries = np.where(defining[first.rows[entries[:, :1]]], entries, entries[:, ::-1])
    rows, slopes = first.rows[entries], nlp.linear_slopes()[entries]
    # No row may serve twice, and the last variable must stay for IPOPT to have one.
    once = (np.bincount(rows.ravel(), minlength=nlp.m + 1)[rows] == 1).all(axis=1)
    keep = defining[rows[:, 0]] & (slopes[:, 0] != 0) & once & (len(entries) < nlp.n)
    keep &= wanted[rows].all(axis=1)
    # Nor does it take constraints with no variable in any of them.
    if rows[keep, 1].any() and np.count_nonzero(rows[keep]) == np.count_nonzero(first.rows * wanted[first.rows]):
        keep[:] = False
    rows, slopes = rows[keep], slopes[keep]
    return first.columns[entries[keep, 0]], rows[:, 0], rows[:, 1], slopes[:, 0], -slopes[:, 1] / slopes[:, 0]
