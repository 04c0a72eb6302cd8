"""Krotov's sufficient condition, for a Hamiltonian that is not concave, as it seldom is where catch is q·E·x.

Let d = (x − x*)/size over the stocks, and W = ½·p(t)·|d|² with p(T) = 0. W vanishes at both ends of every admissible
plan, so adding d/dt (e^(−δt)·W) to the discounted payoff changes no plan's worth. The bound in `sufficiency` becomes

    J − J* ≤ ∫ e^(−δt) [Λ(x, u) − Λ(x*, u*) − Λₓ·(x − x*) + p·d·(f − f*)/size + ½·(dp/dt − δp)·|d|²] dt + …

A p that falls fast enough makes up for a convex Λ. It has its price, since other plans are now valued at the costates
λ + p·d/size, and past a conjugate point or with a better plan in reach no p will do.

p is fitted backwards from T on a coarse table. That is only a proposal: the evidence is that the bracket, at its
maximum over u, is nowhere above zero on fresh points.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...models.problem.numeric import Array, Numeric
from ..paths import Sample
from .lagrangian import ROUNDING, Lagrangian

POINTS = {1: 5000, 2: 20_000}
"""By the number of stocks. No Hessian in them is tested, so the points must cover their whole range by themselves."""
TIMES, TRIALS = 16, {1: 64, 2: 400}
"""p is fitted at this many times, on this many other states at each."""
LEVELS = np.append(0, 2.0 ** np.arange(-6, 3))
"""The values of p in the table, as shares of what it would come to if it had no price."""
STEPS = 4
"""Of p's equation, from one time of the table to the next."""
SPARE = 0.1
"""The share by which p falls faster than the table asks."""


def stocks_of(numeric: Numeric) -> list[int]:
    """The states that Λ depends on, which leaves out running totals."""
    return [i for i in numeric.code.used_by(numeric.code.lagrangian) if i < numeric.n]


def krotov_points(numeric: Numeric, horizon: float) -> int:
    """On how many points the condition is tested; none where it does not apply."""
    applies = numeric.m and np.isfinite(horizon) and not (numeric.decisions or numeric.steps)
    return POINTS.get(len(stocks_of(numeric)), 0) if applies else 0


@dataclass(eq=False)
class Krotov:
    """`along` is the solution, and `others(rows)` draws other states and controls for the times in those rows."""

    lagrangian: Lagrangian
    along: Sample
    others: Callable[[Array], Sample]

    def __post_init__(self) -> None:
        lagrangian, along, numeric = self.lagrangian, self.along, self.lagrangian.numeric
        self.stocks = stocks_of(numeric)
        self.values, self.slopes = lagrangian.value(along), lagrangian.slopes(along)[: numeric.n]
        self.rates = numeric.running(along.t, along.x, along.u)[0][self.stocks]

    def holds(self, random: np.random.Generator) -> bool:
        sound = np.isfinite(self.values).all() and np.isfinite(self.slopes).all()
        if not sound or (fitted := self._fitted()) is None:
            return False
        rows = random.integers(len(self.along.t), size=POINTS[len(self.stocks)])
        knots, p = fitted
        piece = np.clip(np.searchsorted(knots, self.along.t) - 1, 0, len(knots) - 2)
        weights = np.interp(self.along.t, knots, p)
        falls = self.lagrangian.numeric.discount * weights - (np.diff(p) / np.diff(knots))[piece]
        other = self.others(rows)
        repriced, excess, squares = self._excess(rows, other, weights[rows])
        # Where there is no value, no admissible plan goes.
        return not (excess - falls[rows] * squares > self.lagrangian.slight).any() and self.lagrangian.is_concave(
            repriced
        )

    def _excess(self, rows: Array, other: Sample, p: Array) -> tuple[Sample, Array, Array]:
        """The points at their new costates; the bracket's maximum over u, but for its last term; and ½·|d|²."""
        sizes, moves = self.lagrangian.scales.states[self.stocks, None], other.x - self.along.x.take(rows, axis=1)
        d, costates = moves[self.stocks] / sizes, other.costates.copy()
        premiums = p * d / sizes
        costates[self.stocks] += self.lagrangian.numeric.sense * premiums
        repriced = replace(other, costates=costates)
        tangent = self.values[rows] + (self.slopes.take(rows, axis=1) * moves).sum(axis=0)
        tangent += (premiums * self.rates.take(rows, axis=1)).sum(axis=0)
        excess = self.lagrangian.maximised(repriced)[1] - tangent - ROUNDING * np.abs(tangent)
        return repriced, excess, (d**2).sum(axis=0) / 2

    def _needed(self, rows: Array, other: Sample, levels: Array) -> Array:
        """The least δp − dp/dt that the points allow, by time of the table and level of p."""
        every = np.tile(np.arange(len(rows)), len(levels))
        _, excess, squares = self._excess(rows[every], other.take(every), np.repeat(levels, len(rows)))
        ratios = ((excess - self.lagrangian.slight / 2) / squares).reshape(len(levels), TIMES, -1)
        needed: Array = np.fmax.reduce(ratios, axis=2).T
        return needed

    def _fitted(self) -> tuple[Array, Array] | None:
        """Rising times and p there, unless p leaves the table."""
        t, discount = self.along.t, self.lagrangian.numeric.discount
        # The times crowd towards both ends, where the prices change fastest.
        knots = t[-1] * (1 - np.cos(np.linspace(0, np.pi, (TIMES - 1) * STEPS + 1))) / 2
        rows = np.repeat(np.searchsorted(t, knots[::STEPS]).clip(max=len(t) - 1), TRIALS[len(self.stocks)])
        other = self.others(rows)
        at_zero = np.maximum(self._needed(rows, other, np.zeros(1))[:, 0], self.lagrangian.slight)
        levels = LEVELS * np.trapezoid(at_zero, knots[::STEPS])
        if not np.isfinite(levels).all():
            return None
        table = self._needed(rows, other, levels)
        table = np.maximum(table[:-1], table[1:])
        table += SPARE * (np.abs(table) + at_zero.mean()) - discount * levels
        p = np.zeros(len(knots))
        for k in range(len(knots) - 1, 0, -1):
            falls, length = table[(k - 1) // STEPS], knots[k] - knots[k - 1]
            now = np.interp(p[k], levels, falls)
            p[k - 1] = max(p[k] + length * max(now, np.interp(p[k] + length * now, levels, falls)), 0)
            if not p[k - 1] <= levels[-1]:
                return None
        return knots, p
