"""The matrices W + ρ·AᵀA of many cases, which have one pattern, factorised together as the blocks of one diagonal."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from ...models.problem.numeric import Array

PENALTY = 1e8
"""ρ, for variables, rows and an objective that are scaled to slopes of about 1."""
FLOOR = 1e-10
"""Added to the diagonal, so that no matrix is exactly singular."""

Pattern = tuple[Array, Array]
"""The row and the column of each entry."""


def adding(targets: Array, height: int, factors: Array | float = 1.0) -> sparse.csr_array:
    """The matrix that adds factor × entry to each entry's target."""
    count = len(targets)
    return sparse.csr_array((factors * np.ones(count), (targets, np.arange(count))), (height, count))


@dataclass(frozen=True, eq=False)
class Factors:
    """Elimination keeps to the diagonal, so the pivots have the signs of the eigenvalues."""

    count: int
    whole: SuperLU

    def solve(self, right: Array) -> Array:
        """A column for each case. The factors of a single case serve any number of columns."""
        right = np.nan_to_num(right, posinf=0, neginf=0)
        if self.count == 1:
            return np.asarray(self.whole.solve(right))
        return np.asarray(self.whole.solve(right.T.ravel())).reshape(self.count, -1).T

    @property
    def positive_definite(self) -> Array:
        whole = self.whole
        positive = (whole.U.diagonal()[whole.perm_c] > 0) & (whole.perm_r == whole.perm_c)
        result: Array = positive.reshape(self.count, -1).all(axis=1)
        return result


class Blocks:
    """`w` is the pattern of one triangle of W, and `a` that of A, whose rows must come in order."""

    def __init__(self, w: Pattern, a: Pattern, size: int) -> None:
        (rows, columns), diagonal = a, np.arange(size)
        # AᵀA has a term for each pair of entries in one row of A. Here too one triangle will do.
        partners = np.arange(len(rows)) - np.searchsorted(rows, rows) + 1
        self._left = np.repeat(np.arange(len(rows)), partners)
        self._right = self._left - (np.arange(partners.sum()) - np.repeat(partners.cumsum() - partners, partners))
        i, j = np.hstack([[diagonal, diagonal], w, [columns[self._left], columns[self._right]]])
        entries, places = np.unique(np.append(i * size + j, j * size + i), return_inverse=True)
        both = adding(places[: len(i)], len(entries)) + adding(places[len(i) :], len(entries), 1.0 * (i != j))
        self._from_diagonal, self._from_w, self._from_a = (
            both[:, part] for part in (np.s_[:size], np.s_[size : size + len(w[0])], np.s_[size + len(w[0]) :])
        )
        self._size, self._rows, self._starts = size, entries % size, np.searchsorted(entries, diagonal * size)

    def factorise(self, w: Array, a: Array) -> Factors:
        """From the entries of W and A, by case. A case without finite ones gets a matrix that is not positive."""
        sound, count, size = np.abs(np.vstack([w, a])).max(axis=0, initial=0) < PENALTY, w.shape[1], self._size
        w, a = np.where(sound, w, 0), np.where(sound, a, 0)
        entries = self._from_w @ w + PENALTY * (self._from_a @ (a[self._left] * a[self._right]))
        entries += self._from_diagonal.sum(axis=1)[:, None] * np.where(sound, FLOOR, -1)
        cases = np.arange(count)[:, None]
        rows, starts = (self._rows + size * cases).ravel(), (self._starts + len(entries) * cases).ravel()
        matrix = sparse.csc_array((entries.T.ravel(), rows, np.append(starts, entries.size)), (size * count,) * 2)
        options = {"SymmetricMode": True, "Equil": False}
        return Factors(count, splu(matrix, "MMD_AT_PLUS_A", 0, relax=1, panel_size=1, options=options))
