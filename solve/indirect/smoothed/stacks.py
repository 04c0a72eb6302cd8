"""One sparse matrix for each element of a mesh, all with their entries in the same places."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ....models.problem.numeric import Array


@dataclass(frozen=True, eq=False)
class Stack:
    """`values` are by entry and element. Entries in one place add up."""

    rows: Array
    columns: Array
    values: Array

    def __add__(self, other: "Stack") -> "Stack":
        pairs = ((self.rows, other.rows), (self.columns, other.columns), (self.values, other.values))
        return Stack(*map(np.concatenate, pairs))

    def __mul__(self, factors: Array | float) -> "Stack":
        """By a number, by one for each element, or by one for each row and element."""
        return Stack(
            self.rows,
            self.columns,
            self.values * (np.take(factors, self.rows, 0) if np.ndim(factors) == 2 else factors),
        )

    def __matmul__(self, other: "Stack") -> "Stack":
        other = other.merged()
        first, last = (np.searchsorted(other.rows, self.columns, side) for side in ("left", "right"))
        counts = last - first
        size = 1 + max(int(places.max(initial=0)) for places in (self.rows, self.columns, other.rows, other.columns))
        if counts.sum() > size**2:  # As where every patch feels the total catch.
            products = self.merged().dense(size) @ other.dense(size)
            rows, columns = np.nonzero(products.any(axis=0))
            return Stack(rows, columns, products[:, rows, columns].T)
        left = np.repeat(np.arange(len(counts)), counts)
        right = np.arange(len(left)) + (last - np.cumsum(counts))[left]
        return Stack(self.rows[left], other.columns[right], self.values[left] * other.values[right])

    def part(self, rows: slice, to: int = 0) -> "Stack":
        """Some rows, moved so as to begin at the row `to`."""
        first = rows.start or 0
        kept = (first <= self.rows) & (self.rows < rows.stop)
        return Stack(self.rows[kept] - first + to, self.columns[kept], self.values[kept])

    def merged(self) -> "Stack":
        """With one entry in each place, sorted by row."""
        order = np.lexsort([self.columns, self.rows])
        rows, columns = self.rows[order], self.columns[order]
        new = np.ones(len(order), bool)
        new[1:] = (rows[1:] != rows[:-1]) | (columns[1:] != columns[:-1])
        adding = sparse.csr_array(
            (np.ones(len(order)), order, np.append(np.flatnonzero(new), len(order))), (new.sum(), len(order))
        )
        return Stack(rows[new], columns[new], adding @ self.values)

    def dense(self, size: int) -> Array:
        """A merged stack as square matrices, by element."""
        matrices = np.zeros((self.values.shape[1], size, size))
        matrices[:, self.rows, self.columns] = self.values.T
        return matrices
