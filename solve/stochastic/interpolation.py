"""V between the nodes: the limited cubics of `solve/dynamic`, with room for a peak or ridge inside a cell."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ...models.problem.numeric import Array
from ..dynamic import interpolation
from ..dynamic.interpolation import CURVATURE_RATIO, Places, locate

__all__ = ["Interpolant", "even_cells", "locate"]

UNEVEN = 2.0
"""Where one cell is this many times as wide as the next, far out on a coarse grid, curvature is no guide."""
_BLOCK = 4096
"""Points at a time, so that their coefficients stay in the processor's cache."""


class Interpolant(interpolation.Interpolant):
    """A value may pass those at its cell's corners by as much as the least bent corner suggests, and no more.

    Shocks carry the states across a ridge again and again, so cutting it off would cost two orders of accuracy.
    """

    def __init__(self, axes: Sequence[Array], values: Array, cubic: bool = True) -> None:
        super().__init__(axes, values, cubic)
        if cubic and len(axes) == 1:
            low, high = np.minimum(values[:-1], values[1:]), np.maximum(values[:-1], values[1:])
            room = _bulge(axes[0], values)
            self._range = low - room, high + room
        elif self._range is not None:
            table = values.reshape(len(axes[0]), -1)
            across, along = _bulge(axes[1], table), _bulge(axes[0], table.T)
            room = (np.minimum(across[:-1], across[1:]) + np.minimum(along[:-1], along[1:]).T).ravel()
            self._range = self._range[0] - room, self._range[1] + room

    def __call__(self, places: Places) -> Array:
        if places.cells.size <= 2 * _BLOCK:
            return super().__call__(places)
        cells, *offsets = (array.ravel() for array in np.broadcast_arrays(places.cells, *places.offsets))
        values = np.empty(cells.size)
        for first in range(0, cells.size, _BLOCK):
            block = slice(first, first + _BLOCK)
            values[block] = super().__call__(Places(cells[block], [offset[block] for offset in offsets]))
        return values.reshape(places.cells.shape)


def even_cells(x: Array) -> Array:
    """Which cells are about as wide as their neighbours."""
    widths = x[1:] - x[:-1]
    alike = np.ones(len(x), bool)
    alike[1:-1] = (widths[1:] < UNEVEN * widths[:-1]) & (widths[:-1] < UNEVEN * widths[1:])
    result: Array = alike[:-1] & alike[1:]
    return result


def _bulge(x: Array, table: Array) -> Array:
    """For each cell along the last axis, how far a parabola may stray from its chord."""
    widths, spans, reach, beside = _spacing(x.tobytes())
    slopes = (table[..., 1:] - table[..., :-1]) / widths
    bends = (np.abs(slopes[..., 1:] - slopes[..., :-1]) / spans).take(beside, axis=-1)
    result: Array = np.minimum(bends[..., :-1], bends[..., 1:]) * reach
    return result


@lru_cache(maxsize=8)
def _spacing(nodes: bytes) -> tuple[Array, Array, Array, Array]:
    """The cells' widths, those of pairs of cells, the bulge for a unit bend, and each node's nearest inner one."""
    x = np.frombuffer(nodes)
    widths, inner = np.diff(x), np.clip(np.arange(len(x)) - 1, 0, len(x) - 3)
    return widths, x[2:] - x[:-2], CURVATURE_RATIO / 4 * widths**2 * even_cells(x), inner
