"""V between the nodes: the limited cubics of `solve/dynamic`, with room for a ridge that crosses a cell."""

from collections.abc import Sequence

import numpy as np

from ...models.problem.numeric import Array
from ..dynamic import interpolation
from ..dynamic.interpolation import CURVATURE_RATIO, locate

__all__ = ["Interpolant", "locate"]


class Interpolant(interpolation.Interpolant):
    """With two states a value may pass those at its cell's corners, by as much as the least bent corner suggests.

    Shocks carry the states across such ridges again and again, so cutting them off would cost two orders of accuracy.
    """

    def __init__(self, axes: Sequence[Array], values: Array, cubic: bool = True) -> None:
        super().__init__(axes, values, cubic)
        if self._range is not None:
            table = values.reshape(len(axes[0]), -1)
            room = (_bulge(axes[1], table) + _bulge(axes[0], table.T).T).ravel()
            self._range = self._range[0] - room, self._range[1] + room


def _bulge(x: Array, table: Array) -> Array:
    """For each cell, how far a parabola along the last axis may stray from its chord."""
    widths = np.diff(x)
    bends = np.abs(np.diff(np.diff(table) / widths)) / (x[2:] - x[:-2])
    bends = np.concatenate([bends[:, :1], bends, bends[:, -1:]], axis=1)
    least = np.minimum(bends[:, :-1], bends[:, 1:])
    result: Array = CURVATURE_RATIO * np.minimum(least[:-1], least[1:]) * widths**2 / 4
    return result
