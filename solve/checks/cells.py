"""A path cut into cells within which both it and the typed formulas are smooth, for the referee to integrate over."""

from collections import defaultdict
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import leggauss

from ..paths import Path, after
from .fields import SAME_TIME, Array
from .sizes import path_sizes, sizes_along
from .stakes import flow_stakes, start_stakes
from .typed import TypedProblem

GAUSS_POINTS, GAUSS_WEIGHTS = leggauss(5)
OFF_BOUND = 1e-12
"""Derivatives are taken this share of a control's size inside its bounds: √u has none at zero."""
LEAST_STAKES = 1e-3
"""The stakes are at least this share of a stock's worth, p·x, for paths on which nothing flows."""


def with_breaks(typed: TypedProblem, path: Path, *others: Array) -> Array:
    """The path's edges, and any of the typed formulas' breaks or of some `others` that is not among them."""
    edges, rounding = np.unique(path.edges), SAME_TIME * path.horizon
    times = np.sort(np.concatenate([typed.breaks(0.0, path.horizon), *others]))
    times = times[(np.diff(times, prepend=0) > rounding) & (times < path.horizon)]
    following = edges[np.searchsorted(edges, times - rounding)]
    return np.union1d(edges, times[following > times + rounding])


def inner_ends(typed: TypedProblem, edges: Array) -> tuple[Array, Array]:
    """Each cell's first and last instant. Where formulas may jump, they keep clear of a break's rounding."""
    if not typed.piecewise:
        return after(edges[:-1]), edges[1:]
    inset = np.minimum(2 * SAME_TIME * edges[-1], np.diff(edges) / 100)
    return edges[:-1] + inset, edges[1:] - inset


class Cells:
    """The path by cell and point: each cell's two ends, which have no weight, and the Gauss points between them.

    `worth` turns a current value into a present one, as a share of the `stakes`, with the sign of a gain.
    """

    def __init__(self, typed: TypedProblem, path: Path) -> None:
        self.typed, self.horizon = typed, path.horizon
        edges = with_breaks(typed, path, *(periods.edges for periods in typed.periods.values()))
        lengths, (first, last) = np.diff(edges)[:, None], inner_ends(typed, edges)
        self.t = t = np.column_stack([first, edges[:-1, None] + lengths * (GAUSS_POINTS + 1) / 2, last])
        self.weights = lengths * np.concatenate([[0], GAUSS_WEIGHTS / 2, [0]])

        at = path.sample(t.ravel())
        self.x, self.u, self.costates, self.multipliers = (
            values.reshape(len(values), *t.shape).copy() for values in (at.x, at.u, at.costates, at.multipliers)
        )
        self.costates[len(typed.states) :] = 0  # What a decision is worth is worked out here, and not taken on trust.
        self.sizes = sizes = path_sizes(typed, at.t, at.x, at.u)
        self.rates, self.payoff, self.slacks = typed.running(t, self.x, self.u)
        self.lower, self.upper = typed.control_limits(t, self.x)
        margin = OFF_BOUND * sizes.controls[:, None, None]
        inside = np.maximum(np.minimum(self.u, self.upper - margin), self.lower + margin)
        self.partials = typed.partials(t, self.x, inside)

        discounts = np.exp(-typed.discount * t)
        flows = (self.weights * discounts * flow_stakes(typed, sizes, t, self.x, self.u, self.costates)).sum()
        held = sizes_along(sizes, self.x, discounts * self.costates)
        wealth = np.abs(discounts * self.costates * held).max(axis=(1, 2))
        self.stakes = max(flows + start_stakes(typed, sizes, self.x[:, 0, 0]), LEAST_STAKES * wealth.max()) or 1.0
        self.worth = typed.sense * discounts / self.stakes
        # A stock that is worth more than the stakes moves only by as much as is worth them.
        self.state_steps = held.mean(axis=2) / np.maximum(wealth / self.stakes, 1)[:, None]
        """By state and cell."""

    def hamiltonian(self, rates: Array, payoff: Array) -> Array:
        value: Array = payoff + (self.costates * rates).sum(axis=0)
        return value

    def slopes(self, multipliers: Array) -> Array:
        """The derivatives of H + μ·g by the columns (x, u, t)."""
        slopes, weights = np.zeros((self.typed.n + self.typed.m + 1, *self.t.shape)), [*self.costates, 1, *multipliers]
        for (row, column), slope in self.partials.items():
            if row <= self.typed.n or multipliers[row - self.typed.n - 1].any():
                slopes[column] += weights[row] * slope
        return slopes

    def gradient(self, k: int) -> dict[int, Array]:
        """The derivatives of path condition k that are not always zero, by column."""
        return dict(self._by_row[self.typed.n + 1 + k])

    @cached_property
    def _by_row(self) -> dict[int, dict[int, Array]]:
        rows: dict[int, dict[int, Array]] = defaultdict(dict)
        for (row, column), slope in self.partials.items():
            rows[row][column] = slope
        return rows

    def is_on_states(self, k: int) -> bool:
        """Whether path condition k has no control in it."""
        return not any(self.typed.n <= column < self.typed.n + self.typed.m for column in self.gradient(k))

    def integral(self, values: Array) -> Array:
        """What a current-value flow gains over each cell."""
        gains: Array = (self.weights * self.worth * values)[..., 1:-1].sum(axis=-1)
        return gains
