"""What a parameter θ does to the objective, from a path's prices and the typed formulas (the envelope theorem):

    dJ/dθ = ∂upfront/∂θ + λ(0)·∂x(0)/∂θ + ∫ ∂/∂θ [e^(−δt)·L] + e^(−δt)·(λ·∂f/∂θ + μ·∂g/∂θ + β·∂bound/∂θ) dt + Σ η·∂g/∂θ

β is what is left of ∂(H + μ·g)/∂u where a control is on a bound, and η the size of a jump in the costates where a
state constraint binds. The formulas are differenced in θ along the path as it is, which needs no second solve.
"""

import math
from collections.abc import Iterable

import numpy as np

from ...models.problem.problem import Problem
from ..paths import Path
from .cells import Cells
from .fields import Array
from .typed import TypedProblem

STEP = 1e-5
"""The share of its value by which a parameter is moved; one that is zero is moved by this much."""
TOUCHING = 1e-3
"""Nearer than this share of its size, a limit may have a price."""


@np.errstate(all="ignore")
def parameter_slopes(problem: Problem, path: Path, names: Iterable[str]) -> dict[str, float]:
    """dJ/dθ in the user's sign and units, for a problem with no decisions left, and but for all that follows the path.

    So a terminal payoff, end conditions and the tail of an infinite horizon are left to the caller. Parameters that
    are defined by θ follow it. θ must not move a break, the horizon or a stepped control's periods.
    """
    typed = TypedProblem(problem)
    prices = _Prices(Cells(typed, path), path)
    slopes = {}
    for name in names:
        value = typed.number(name)
        step = STEP * (abs(value) or 1)
        up, down = (prices.gain(TypedProblem(problem, {name: value + sign * step})) / step for sign in (1, -1))
        # At the edge of its range a parameter can move only one way.
        slopes[name] = (up - down) / 2 if math.isfinite(up - down) else up if math.isfinite(up) else -down
    return slopes


class _Prices:
    """The prices of everything that a parameter can move, held fixed."""

    def __init__(self, cells: Cells, path: Path) -> None:
        self.cells, typed = cells, cells.typed
        self.first_costates = path.sample(np.zeros(1)).costates[:, 0]
        slopes = cells.slopes(cells.multipliers)
        left_over, near = slopes[typed.n : -1], TOUCHING * cells.sizes.controls[:, None, None]
        at_lower, at_upper = cells.u - cells.lower < near, cells.upper - cells.u < near
        rising = typed.sense * left_over > 0
        self.of_lower = np.where(at_lower & ~(at_upper & rising), left_over, 0)
        self.of_upper = np.where(at_upper & ~(at_lower & ~rising), left_over, 0)
        self.jumps = self._jumps(slopes[: typed.n])

    def _jumps(self, by_state: Array) -> Array:
        """η by condition, cell and point: what explains the change in the costates that their equations do not."""
        cells, typed = self.cells, self.cells.typed
        discounts, sizes = np.exp(-typed.discount * cells.t), cells.sizes
        changes = np.diff((discounts * cells.costates)[:, :, -1], prepend=self.first_costates[:, None])
        unexplained = changes + (cells.weights * discounts * by_state)[..., 1:-1].sum(axis=-1)
        on_states = np.array([cells.is_on_states(k) for k in range(typed.k)], bool)
        touching = (TOUCHING * sizes.slacks > cells.slacks.min(axis=-1).T) & on_states
        jumps = np.zeros(cells.slacks.shape)
        for cell in np.flatnonzero(touching.any(axis=1)):
            binding = np.flatnonzero(touching[cell])
            # A jump is at a cell's start, if the condition binds there as well as anywhere.
            later = TOUCHING**2 * sizes.slacks[binding, None] * (np.arange(cells.t.shape[1]) > 0)
            points = (cells.slacks[binding, cell] + later).argmin(axis=1)
            gradients = np.zeros((typed.n, len(binding)))
            for place, (k, point) in enumerate(zip(binding, points, strict=True)):
                for column, slope in cells.gradient(int(k)).items():
                    if column < typed.n:
                        gradients[column, place] = slope[cell, point] * sizes.states[column] / sizes.slacks[k]
            fitted = np.linalg.pinv(np.nan_to_num(gradients)) @ (-unexplained[:, cell] * sizes.states)
            jumps[binding, cell, points] = fitted / sizes.slacks[binding]
        return jumps

    def gain(self, other: TypedProblem) -> float:
        """How much more the path is worth in another problem, with each change in a limit at its price."""
        cells, typed, start = self.cells, self.cells.typed, self.cells.x[:, 0, 0]
        rates, payoff, slacks = other.running(cells.t, cells.x, cells.u)
        lower, upper = other.control_limits(cells.t, cells.x)
        priced = (
            _worth(cells.costates, rates, cells.rates)
            + _worth(cells.multipliers, slacks, cells.slacks)
            + _worth(self.of_lower, lower, cells.lower)
            + _worth(self.of_upper, upper, cells.upper)
        )
        flows = np.exp(-other.discount * cells.t) * payoff + np.exp(-typed.discount * cells.t) * (priced - cells.payoff)
        at_start = other.upfront(start)[0] - typed.upfront(start)[0]
        at_start += self.first_costates @ (other.initial - typed.initial)
        along = (cells.weights * flows)[:, 1:-1].sum() + _worth(self.jumps, slacks, cells.slacks).sum()
        return float(at_start + along)


def _worth(prices: Array, new: Array, old: Array) -> Array:
    """Σ price·change. A limit that is infinite has no price, and does not change."""
    total: Array = np.where((prices == 0) | (new == old), 0, prices * (new - old)).sum(axis=0)
    return total
