"""Where a period's shocks take the states, on a grid: the mean of V there, and the chance of each node."""

import math
from collections.abc import Sequence
from functools import reduce
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from ...models.problem.numeric import Array
from .axes import Grid
from .interpolation import Interpolant, locate
from .shocks import Quadrature

ROUNDING = 1e-10
_FEW = 150
"""With fewer nodes, even a matrix with two entries in a row is quicker dense."""


class Landing:
    """Where the states land, for each point of a quadrature rule. Landing beyond a `hazard` wall is ruin."""

    def __init__(self, grid: Grid, x: Sequence[Any], rule: Quadrature, hazards: Sequence[tuple[int, int, float]]):
        self._grid, self._rule, self._places = grid, rule, locate(grid.nodes, x)
        beyond = [sign * (x[i] - wall) < -ROUNDING * grid.layout.axes[i].size for i, sign, wall in hazards]
        self._lost = reduce(np.logical_or, [*beyond, *(np.isnan(values) for values in x)])
        self.ruinous = bool(self._lost.any())

    @property
    def size(self) -> int:
        return int(self._places.cells.size)

    def mean(self, value: Interpolant) -> Array:
        terms = value(self._places)
        return self._rule.mean(np.where(self._lost, self._grid.layout.ruin, terms) if self.ruinous else terms)

    def matrix(self) -> Any:
        """The chances of each node, if a landing between nodes is shared among them. There is one landing a node."""
        grid, count, places = self._grid, self._grid.size, self._places
        shape = (len(self._rule.weights), 1, count)
        cells = np.unravel_index(places.cells, [len(x) - 1 for x in grid.nodes]) if grid.shape[1:] else [places.cells]
        shares = [gap / widths[cell] for widths, cell, gap in zip(grid.widths, cells, places.offsets, strict=True)]
        corners = list(product((0, 1), repeat=len(cells)))
        columns, chances = np.empty((len(corners), *shape), int), np.empty((len(corners), *shape))
        for k, corner in enumerate(corners):
            columns[k] = sum((cell + up) * step for cell, up, step in zip(cells, corner, grid.strides, strict=True))
            chances[k] = math.prod(share if up else 1 - share for share, up in zip(shares, corner, strict=True))
        chances *= self._rule.weights if self._rule.weights.ndim > 1 else self._rule.weights[:, None, None]
        if self.ruinous:
            chances = np.where(self._lost, 0.0, chances)
        if grid.small and (shape[0] > 1 or count < _FEW):
            entries = (columns + count * np.arange(count)).ravel()
            return np.bincount(entries, chances.ravel(), count * count).reshape(count, count)
        data, indices = (array.reshape(-1, count).T.ravel() for array in (chances, columns))
        matrix = sparse.csr_array((data, indices, np.arange(count + 1) * (len(data) // count)), (count, count))
        matrix.sum_duplicates()
        return matrix
