"""One instant in continuous time: g = L + Σ f·∂V/∂x + ½ Σ σ²·∂²V/∂x², the Hamiltonian of Itô's equation.

Each slope is taken on the side towards which the state drifts. It is of third order, but kept between the slopes of
the two cells beside the node, so that it cannot overshoot at a kink.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from ...models.problem.numeric import Array
from ..dynamic.interpolation import CURVATURE_RATIO
from .axes import Grid
from .interpolation import Interpolant, even_cells, locate
from .model import Model, Scope
from .stage import DAMPED, Held, Stage

STRETCH = (0.1, 4.0)
"""Limits on the ratio of the two slopes, which says nothing where V is nearly flat."""
_UP_AND_DOWN = np.array([[1], [-1]])


def derivatives(x: Array, values: Array) -> Array:
    """Along the last axis: the slope for moving up, the slope for moving down, and half the second derivative.

    Each is zero where it would reach beyond the grid.
    """
    widths = x[1:] - x[:-1]
    slopes = (values[..., 1:] - values[..., :-1]) / widths
    result = np.zeros((3, *values.shape))
    result[2, ..., 1:-1] = inner = (slopes[..., 1:] - slopes[..., :-1]) / (x[2:] - x[:-2])
    bends = np.concatenate([inner[..., :1], inner, inner[..., -1:]], axis=-1)
    limit = CURVATURE_RATIO * np.minimum(np.abs(bends[..., :-1]), np.abs(bends[..., 1:]))
    left, right = (np.minimum(np.maximum(bend, -limit), limit) for bend in (bends[..., :-1], bends[..., 1:]))
    padded = np.concatenate([x[:1], x, x[-1:]])
    change = (right - left) / (padded[3:] - padded[:-3])
    up = slopes - widths * (left + change * (x[:-1] - padded[:-3]))
    down = slopes + widths * (left + change * (x[1:] - padded[:-3]))
    # At an edge the missing cell's slope may be anything near that of the cell which is there.
    below = np.concatenate([slopes[..., :1] / 2, slopes[..., :-1], slopes[..., -1:] / 2], axis=-1)
    above = np.concatenate([slopes[..., :1] * 2, slopes[..., 1:], slopes[..., -1:] * 2], axis=-1)
    least, most = np.minimum(below, above), np.maximum(below, above)
    even = even_cells(x)
    result[0, ..., :-1] = np.where(even, np.minimum(np.maximum(up, least[..., :-1]), most[..., :-1]), slopes)
    result[1, ..., 1:] = np.where(even, np.minimum(np.maximum(down, least[..., 1:]), most[..., 1:]), slopes)
    return result


class DiffusionStage(Stage):
    # Controls that steer the state to the wrong place from both sides leave a kink there, which the accurate slopes
    # misjudge. So their exact value is no guide, and they are improved after every correction.
    corrections = (DAMPED,)

    def __init__(self, model: Model, grid: Grid, t: float, points: Array | None = None) -> None:
        super().__init__(model, grid, t, points)
        self._last: tuple[Array, list[Array]] | None = None
        self.cost = 0.3 * len(grid.nodes)

    def _derivatives(self, values: Array) -> list[Array]:
        """For each axis. The last are remembered, since an iteration asks for them three times."""
        if self._last is None or self._last[0] is not values:
            self._last = values, self._worked_out(values)
        return self._last[1]

    def _worked_out(self, values: Array) -> list[Array]:
        grid, table = self.grid, values.reshape(self.grid.shape)
        found = [
            derivatives(x, table.swapaxes(i, -1)).swapaxes(i + 1, -1).reshape(3, -1) for i, x in enumerate(grid.nodes)
        ]
        if self.at_nodes:
            return found
        places = locate(grid.nodes, list(self.points))
        return [np.array([Interpolant(grid.nodes, field)(places) for field in fields]) for fields in found]

    def _terms(self, scope: Scope) -> tuple[Any, list[Any], list[Any]]:
        """L, f and σ²."""
        model = self.model
        return model.payoff(scope), [scope(rate) for rate in model.motions], [scope(s) ** 2 for s in model.noises]

    def gain(self, values: Array) -> Callable[[Array, Scope], Any]:
        fields = self._derivatives(values)
        return lambda rows, scope: _hamiltonian(*self._terms(scope), [field.take(rows, axis=1) for field in fields])

    def hold(self, controls: Array, near: Array) -> Held:
        payoff, rates, variances = self._terms(self.scope(slice(None), controls))

        def apply(values: Array) -> Array:
            self.effort += self.count * self.cost + 1500
            return _hamiltonian(payoff, rates, variances, self._derivatives(values))

        return Held(apply, lambda: [self._generator(rates, variances, near)])

    def _generator(self, rates: list[Any], variances: list[Any], values: Array) -> Any:
        """The rates of a Markov chain that jumps to the next node up or down, with this drift and variance.

        Each drift is stretched by the ratio of the accurate slope of `values` to the plain one. The chain then nearly
        is the accurate scheme, and a step with it cannot overshoot, however far from the solution it starts.
        """
        grid = self.grid
        diagonals = np.zeros((1 + 2 * len(grid.nodes), grid.size))  # The main one; then up and down along each axis.
        for i, (slopes, stride) in enumerate(zip(self._derivatives(values), grid.strides, strict=True)):
            gaps, rises = grid.gaps[i], np.zeros((2, grid.size))
            rises[0, :-stride] = rises[1, stride:] = values[stride:] - values[:-stride]
            stretch = slopes[:2] * gaps / rises
            stretch = np.where(stretch > 0, np.minimum(np.maximum(stretch, STRETCH[0]), STRETCH[1]), 1.0)
            drift = np.fmax(rates[i] * _UP_AND_DOWN, 0) * stretch
            up, down = (drift + np.fmax(variances[i], 0) / (gaps[0] + gaps[1])) / gaps
            diagonals[0] -= up + down
            diagonals[1 + 2 * i, stride:], diagonals[2 + 2 * i, :-stride] = up[:-stride], down[stride:]
        offsets = [0, *(sign * stride for stride in grid.strides for sign in (1, -1))]
        return sparse.dia_array((diagonals, offsets), (grid.size, grid.size))

    def _inward(self, rows: Array, scope: Scope, edge: tuple[int, int, float], at_wall: bool = False) -> Any:
        """On an edge, the rate into the grid; no noise may act there if it is a wall. Elsewhere 1."""
        (i, sign, place), layout = edge, self.grid.layout
        on_edge = self.points[i][rows] == place
        if not on_edge.any():
            return 1.0
        size = place if layout.axes[i].logarithmic and place else layout.axes[i].size
        inward = sign * scope(self.model.motions[i]) / (size * layout.pace)
        if at_wall:
            variance = (scope(self.model.noises[i]) / size) ** 2 / layout.pace
            inward = np.where(variance > 1e-20, -1e3 * np.sqrt(variance), inward)
        return np.where(on_edge, inward, 1.0)

    def slacks(self, rows: Array, scope: Scope) -> list[Any]:
        walls = [self._inward(rows, scope, wall, at_wall=True) for wall in self.grid.walls]
        return [*walls, *(self.slack(condition, scope) for condition in self.model.conditions)]

    def inside_cuts(self, rows: Array, scope: Scope) -> list[Any]:
        return [self._inward(rows, scope, cut) for cut in self.grid.cuts if self.model.steered[cut[0]]]


def _hamiltonian(payoff: Any, rates: list[Any], variances: list[Any], fields: list[Array]) -> Array:
    total: Array = payoff
    for rate, variance, (up, down, bend) in zip(rates, variances, fields, strict=True):
        total = total + rate * np.where(rate > 0, up, down) + variance * bend
    return total
