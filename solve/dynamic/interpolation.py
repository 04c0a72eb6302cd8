"""Piecewise cubic interpolation on a grid of any spacing, which does not overshoot beside a kink.

The optimiser would seek out any overshoot and count it as profit. On the cell from x₀ to x₁, with s = x − x₀,

    V = V₀ + V[x₀, x₁]·s + s·(s − Δ)·(a + b·s),

where a + b·s joins the second divided differences at the cell's two ends. Neither may exceed a few times the other.
With two states this is done along each axis in turn, and the result is kept between the values at the cell's corners.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...models.problem.numeric import Array

CURVATURE_RATIO = 3.0


class Places(NamedTuple):
    """Points on a grid: the number of each one's cell, and its distance into that cell along each axis."""

    cells: Array
    offsets: list[Array]


def locate(axes: Sequence[Array], x: Sequence[Any]) -> Places:
    """A point outside the grid is moved to its edge."""
    cells, offsets = np.intp(0), []
    for nodes, values in zip(axes, x, strict=True):
        inside = np.minimum(np.maximum(values, nodes[0]), nodes[-1])
        cell = nodes[1:-1].searchsorted(inside)
        cells = cells * (len(nodes) - 1) + cell
        offsets.append(inside - nodes[cell])
    return Places(np.asarray(cells), offsets)


class Interpolant:
    """A function with the given values at the nodes; multilinear unless `cubic`."""

    def __init__(self, axes: Sequence[Array], values: Array, cubic: bool = True) -> None:
        table = values.reshape([len(nodes) for nodes in axes])
        for nodes in reversed(axes):
            # The last axis of nodes becomes the first of cells, and an axis of powers goes in front.
            powers = _coefficients(nodes, table, cubic)
            table = powers.swapaxes(-1, -len(axes))
        self._table = table.reshape(*table.shape[: len(axes)], -1)
        self._range = None
        if cubic and len(axes) == 2:
            grid = values.reshape(len(axes[0]), -1)
            corners = np.array([grid[:-1, :-1], grid[:-1, 1:], grid[1:, :-1], grid[1:, 1:]]).reshape(4, -1)
            self._range = corners.min(axis=0), corners.max(axis=0)

    def __call__(self, places: Places) -> Array:
        terms: Array = self._table.take(places.cells, axis=-1)
        for offset in places.offsets:
            total = terms[-1]
            for coefficient in terms[-2::-1]:
                total *= offset
                total += coefficient
            terms = total
        if self._range:
            terms = np.minimum(np.maximum(terms, self._range[0].take(places.cells)), self._range[1].take(places.cells))
        return terms


def _coefficients(x: Array, values: Array, cubic: bool) -> Array:
    """The coefficients of 1, s, s² and s³ on each cell along the last axis, stacked in front."""
    widths = x[1:] - x[:-1]
    slopes = (values[..., 1:] - values[..., :-1]) / widths
    if not cubic:
        return np.array([values[..., :-1], slopes])
    bends = (slopes[..., 1:] - slopes[..., :-1]) / (x[2:] - x[:-2])
    bends = np.concatenate([bends[..., :1], bends, bends[..., -1:]], axis=-1)
    left, right = bends[..., :-1], bends[..., 1:]
    limit = CURVATURE_RATIO * np.minimum(np.abs(left), np.abs(right))
    left, right = (np.minimum(np.maximum(bend, -limit), limit) for bend in (left, right))
    padded = np.concatenate([x[:1], x, x[-1:]])
    b = (right - left) / (padded[3:] - padded[:-3])
    a = left + b * (x[:-1] - padded[:-3])
    return np.array([values[..., :-1], slopes - a * widths, a - b * widths, b])
