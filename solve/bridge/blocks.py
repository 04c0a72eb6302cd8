"""The matrices W + ρ·AᵀA of many cases, which have one pattern, factorised together by Cholesky's method.

Time makes such a matrix banded, but for a border of variables that reach far, such as a free final time:

    | B   C |      The cases' bands B, end to end, are one long band for LAPACK.
    | Cᵀ  D |      Each border then leaves a small dense matrix, D − Cᵀ·B⁻¹·C.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpbtrf, dpbtrs
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ...models.problem.numeric import Array
from .nlp import OVERFLOWING

PENALTY = 1e8
"""ρ, for variables, rows and an objective that are scaled to slopes of about 1."""
FLOOR = 1e-10
"""Added to the diagonal, so that rounding does not decide on a matrix of zeros."""
_REACHES = (np.inf, 8, 4, 2)
"""The borders to choose from: the variables with more than this many times the usual number of neighbours."""

Pattern = tuple[Array, Array]
"""The row and the column of each entry."""


def adding(targets: Array, height: int, factors: Array | float = 1.0) -> sparse.csr_array:
    """The matrix that adds factor × entry to each entry's target."""
    count = len(targets)
    return sparse.csr_array((factors * np.ones(count), (targets, np.arange(count))), (height, count))


@dataclass(frozen=True, eq=False)
class Factors:
    """Arrays are by case, and in the `order` of the band and then the border."""

    order: Array
    band: Array
    response: Array
    """B⁻¹·C."""
    inverse: Array
    """Of D − Cᵀ·B⁻¹·C."""
    positive_definite: Array

    def solve(self, right: Array) -> Array:
        """A column for each case. The factors of a single case serve any number of columns."""
        count, size, _ = self.response.shape
        # In one long band, a case's overflow would turn its neighbours into NaN.
        ordered = np.where(np.abs(right) < OVERFLOWING, right, 0)[self.order]
        ordered = ordered[None] if count == 1 else ordered.T[..., None]
        border = self.inverse @ (ordered[:, size:] - self.response.swapaxes(1, 2) @ ordered[:, :size])
        found = np.hstack([_through_band(self.band, ordered[:, :size]) - self.response @ border, border])
        result = np.empty(right.shape)
        result[self.order] = found[0] if count == 1 else found[..., 0].T
        return result


def _through_band(band: Array, right: Array) -> Array:
    """B⁻¹ times an array by case, row and column."""
    if not right.size:
        return right
    result: Array = dpbtrs(band, right.reshape(-1, right.shape[-1]), lower=1)[0].reshape(right.shape)
    return result


class Blocks:
    """`w` is the pattern of one triangle of W, and `a` that of A, whose rows must come in order."""

    def __init__(self, w: Pattern, a: Pattern, size: int) -> None:
        (rows, columns), diagonal = a, np.arange(size)
        # AᵀA has a term for each pair of entries in one row of A. Here too one triangle will do.
        partners = np.arange(len(rows)) - np.searchsorted(rows, rows) + 1
        self._left = np.repeat(np.arange(len(rows)), partners)
        self._right = self._left - (np.arange(partners.sum()) - np.repeat(partners.cumsum() - partners, partners))
        pattern = np.hstack([w, [columns[self._left], columns[self._right]], [diagonal, diagonal]])
        self._order, self._inner, self._width = _arranged(pattern, size)
        j, i = np.sort(np.argsort(self._order)[pattern], axis=0)
        # Each column of the lower triangle is stored as its part in the band, and then its part in the border.
        self._length = self._width + size - self._inner
        places = j * self._length + np.where(i < self._inner, i - j, self._width + i - self._inner)
        self._from_w = adding(places[: len(w[0])], size * self._length)
        self._from_a = adding(places[len(w[0]) : len(places) - size], size * self._length, PENALTY)
        self._diagonal = places[len(places) - size :]

    def factorise(self, w: Array, a: Array) -> Factors:
        """From the entries of W and A, by case. A case whose band is not positive definite gets useless factors."""
        sound, count, inner = np.abs(np.vstack([w, a])).max(axis=0, initial=0) < PENALTY, w.shape[1], self._inner
        w, a = np.where(sound, w, 0), np.where(sound, a, 0)
        entries = self._from_a @ (a[self._left] * a[self._right]) + self._from_w @ w
        entries[self._diagonal] += FLOOR
        bands, borders = np.split(entries.T.reshape(count, -1, self._length), [self._width], axis=2)
        band, first = np.empty((count, inner, self._width)), 0
        while first < count:
            # LAPACK stops at a pivot that is not positive, and is started again on the next case.
            band[first:] = bands[first:, :inner]
            failure = dpbtrf(band[first:].reshape(-1, self._width).T, lower=1, overwrite_ab=1)[1]
            if not failure:
                break
            failed = first + (failure - 1) // inner
            band[failed], sound[failed], first = np.eye(1, self._width), False, failed + 1
        whole, (side, corner) = band.reshape(-1, self._width).T, np.split(borders, [inner], axis=1)
        response = _through_band(whole, side)
        curvatures, axes = np.linalg.eigh(np.nan_to_num(corner - side.swapaxes(1, 2) @ response), "U")
        inverse = axes / curvatures[:, None] @ axes.swapaxes(1, 2)
        return Factors(self._order, whole, response, inverse, sound & (curvatures > 0).all(axis=1))


def _arranged(pattern: Array, size: int) -> tuple[Array, int, int]:
    """The order of the variables that makes for least work, how many of them are in the band, and its width."""
    graph = sparse.csr_array((np.ones(pattern.shape[1]), tuple(pattern)), (size, size))
    graph = (graph + graph.T).tocsr()
    neighbours, choices = np.diff(graph.indptr), []
    for most in {neighbours[neighbours <= reach * np.median(neighbours)].max() for reach in _REACHES}:
        inner, border = np.flatnonzero(neighbours <= most), np.flatnonzero(neighbours > most)
        part = graph[inner][:, inner]
        order = reverse_cuthill_mckee(part, symmetric_mode=True)
        width = 1 + int(np.abs(np.subtract(*np.argsort(order)[np.array(part.nonzero())])).max())
        choices.append((np.append(inner[order], border), len(inner), width))
    return min(choices, key=lambda choice: (choice[2] + size - choice[1], choice[1]))
