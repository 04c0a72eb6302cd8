"""Test a point of an NLP against the Karush-Kuhn-Tucker conditions, in the point's own scale.

IPOPT's test is in the scale of the start. From x = 50, exp(x) − 2x has a slope of 5e21, beside which any slope below
1e11 passes for zero. Here each condition is held against the terms that it is made of, at the point itself:

    a constraint    violation ≤ ε/100 × span,  where span = Σ_j |∂c/∂x_j|·size_j
    a multiplier    counts only if its constraint is within ε × span of the bound that its sign belongs to
    a variable      gain ≤ ε × stake,  where gain = |∂L/∂x_j|·min(room_j, size_j)
                    and stake = size_j·(|∂f/∂x_j| + Σ_i |y_i·∂c_i/∂x_j| + Σ_k |∂²L/∂x_j∂x_k|·size_k)

L = f − Σ y_i·c_i is the Lagrangian, and `room` is the distance to the bound that its slope leads to. A variable's
size is its own value, unless that may be a rounded zero.
"""

from dataclasses import dataclass

import numpy as np

from ...models.problem.numeric import Array
from .ipopt import Point
from .nlp import Nlp

FEASIBLE_SHARE = 1e-2
"""Constraints are held to this share of the accuracy that is asked of the optimum."""
NOISE, SIZE_OF_ZERO = 1e-9, 1e-3
"""As shares of a variable's first size, or of 1 if that is less: a value that is taken for zero, and its size then."""
ROUNDING = 1e-13
"""A change of this share of the objective is lost in its rounding."""
CANCELLING = 1e3
"""Multipliers' terms that outweigh the whole objective by more than this only cancel each other, and excuse nothing."""


@dataclass(frozen=True, eq=False)
class Verdict:
    """How a point stands. The arrays have an entry for each variable."""

    broken_row: int | None
    """The constraint that is furthest from holding, if any fails."""
    sizes: Array
    stakes: Array
    gains: Array
    unsettled: Array
    """The variable fails its condition."""
    doubtful: Array
    """It passes by curvature alone, with much to gain. That may be the floor of a narrow valley, far from its end."""
    open_ended: Array
    """It fails, and has no bound in its way."""
    flat: Array
    """It has no effect here."""
    held_back: float
    """What the objective would gain if all that IPOPT's barrier keeps just off a bound were on it."""
    resolution: float
    """The smallest change of the objective that counts."""

    @property
    def feasible(self) -> bool:
        return self.broken_row is None

    @property
    def sharp(self) -> bool:
        """Every condition holds, and the objective has all its digits."""
        clear = not (self.unsettled | self.doubtful).any()
        return self.feasible and clear and self.held_back <= FEASIBLE_SHARE * self.resolution

    @property
    def sound(self) -> bool:
        """The variables that fail have, all together, too little to gain to change the objective."""
        return self.feasible and bool(self.gains[self.unsettled].sum() <= self.resolution)


def examine(nlp: Nlp, point: Point, first_sizes: Array, family_sizes: Array, accuracy: float) -> Verdict | None:
    """The verdict on a point, or None where the model has no value there.

    `first_sizes` are those that the search began with, and `family_sizes` those of each variable's neighbours.
    IPOPT's barrier keeps a weak inequality well off its limit. So a point that fails is tried again with those counted
    as binding whose gaps, if all were closed, would not change the objective.
    """
    x, n, first = point.x, nlp.n, nlp.first
    lower, upper = nlp.limits.values
    movable = (lower < upper)[:n]
    values, slopes = nlp.evaluate(x)
    slopes = np.where(movable[first.columns], slopes, 0)
    if not all(np.isfinite(array).all() for array in (x, values, slopes, point.duals, point.objective)):
        return None
    unit = np.minimum(first_sizes, 1)
    zero = np.abs(x) <= NOISE * unit
    sizes = np.where(zero, SIZE_OF_ZERO * unit, np.abs(x))
    steepness, objective_curvature, curvature = _steady_derivatives(nlp, point, sizes * movable, zero)
    steepness *= movable[first.columns]
    effects = steepness * sizes[first.columns]

    # Where a path passes through zero, its equations keep the rounding errors of its other points.
    along_paths = np.maximum(sizes, SIZE_OF_ZERO * np.minimum(family_sizes, first_sizes))
    swings = np.bincount(first.rows, steepness * along_paths[first.columns], nlp.m + 1)
    spans = np.maximum(swings, nlp.magnitudes(x))[1:]
    below, above = values[1:] - lower[n:], upper[n:] - values[1:]
    excess = np.nan_to_num(-np.minimum(below, above) / (FEASIBLE_SHARE * accuracy * spans))

    varying, first_order = abs(values[0] - nlp.offsets[0]), effects[first.rows == 0].sum()
    level, worth = varying + first_order, first_order + objective_curvature.sum()

    # With the objective minimised, a positive multiplier belongs to a lower bound. That of a slack constraint should
    # be zero: it is taken to be, and if it mattered the variables will show it.
    multipliers = nlp.sense * point.duals
    slacks = np.where(multipliers > 0, below, above)

    def verdict_with(binding: Array) -> Verdict:
        weights = np.append(nlp.sense, -multipliers * binding)[first.rows]
        pressure = np.bincount(first.columns, weights * slopes, n)
        room = np.where(pressure > 0, x - lower[:n], upper[:n] - x)
        gains = np.abs(pressure) * np.minimum(room, sizes)

        balanced = np.bincount(first.columns, np.abs(weights) * effects, n)
        stakes = np.minimum(balanced + curvature, CANCELLING * worth)
        if not (worth or slopes[first.rows == 0].any()):
            gains = np.zeros(n)  # With a constant objective, every feasible point is optimal.
        unsettled = gains > np.maximum(accuracy * stakes, ROUNDING * level)
        doubtful = ~unsettled & (gains > accuracy * np.maximum(balanced, varying))
        return Verdict(
            broken_row=1 + int(np.argmax(excess)) if (excess > 1).any() else None,
            sizes=sizes,
            stakes=np.maximum(stakes, gains),
            gains=gains,
            unsettled=unsettled,
            doubtful=doubtful,
            open_ended=(unsettled | (doubtful & (not point.converged))) & np.isinf(room),
            flat=np.maximum(stakes, gains) <= 10 * ROUNDING * level,
            held_back=float(np.abs(multipliers * slacks)[binding].sum() + gains[room <= accuracy * sizes].sum()),
            resolution=float(accuracy * level + accuracy**2 * worth),
        )

    at_limit, weak = slacks <= accuracy * spans, nlp.m * np.abs(multipliers * slacks) <= accuracy * varying
    verdict = verdict_with(at_limit)
    if verdict.feasible and not verdict.sound and (other := verdict_with(at_limit | weak)).sound:
        return other
    return verdict


def _steady_derivatives(nlp: Nlp, point: Point, sizes: Array, zero: Array) -> tuple[Array, Array, Array]:
    """|∂row/∂x| at the entries of `first`, and Σ_k |∂²/∂x_j∂x_k|·size_j·size_k of the objective and of L.

    Each derivative is the smaller of those at the point and with the zeros moved off by their size. One that is huge
    only beside a singularity, such as that of log x, would otherwise excuse any error.
    """
    x, (lower, upper), second = point.x, nlp.limits.values[:, : nlp.n], nlp.second
    downwards = np.where(np.isinf(lower) & np.isinf(upper), x < 0, x - lower > upper - x)
    places = (x, np.clip(x + zero * np.where(downwards, -sizes, sizes), lower, upper))

    def smaller(here: Array, there: Array) -> Array:
        return np.nan_to_num(np.fmin(np.abs(here), np.abs(there), dtype=float), posinf=0)

    def curvature(weights: Array) -> Array:
        bends = smaller(*(nlp.hessian(place, weights) for place in places))
        entries = bends * sizes[second.rows] * sizes[second.columns]
        mirrored = entries * (second.rows != second.columns)
        return np.bincount(second.rows, entries, nlp.n) + np.bincount(second.columns, mirrored, nlp.n)

    steepness = smaller(*(nlp.evaluate(place)[1] for place in places))
    return steepness, curvature(np.eye(1, nlp.m + 1)[0]), curvature(np.append(1, -point.duals))
