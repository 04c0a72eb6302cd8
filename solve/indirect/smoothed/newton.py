"""Newton's method on the smoothed conditions, for one value of ε.

An inequality g ≥ 0 with multiplier μ becomes g = s and μ·s = ε. That has the same solution as the smoothed
Fischer-Burmeister equation, and steps that keep μ and s above zero never take a control outside its bounds.
A path condition is eased to g + ε = s, so that one that can only just be met still leaves room.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgbtrf, dgbtrs
from scipy.sparse.linalg import splu

from ....models.problem.numeric import Array
from ... import clock
from ...checks.tolerances import SHOOTING_RESIDUAL
from .equations import Equations

MAX_STEPS = 80
MAX_WORK = 300_000
"""Newton steps times elements, over all the attempts from one seed."""
MANY_ENTRIES = 2000
"""An element with more entries than this counts for more, in proportion."""
WIDEST_BAND = 200
"""A matrix with a wider band is factorised as a sparse one, unless its blocks are dense."""
TO_BOUNDARY = 0.99
"""The share of the way to zero that a slack or multiplier may go in one step."""
HALVINGS = 12
SETBACK = 10.0
"""A step may multiply the residuals by this. Demanding that they fall would make the steps needlessly short."""


class Stalled(Exception):
    """Newton's method is getting nowhere from here."""


@dataclass(eq=False)
class Trial:
    """The unknowns y, and the slack s of each inequality."""

    equations: Equations
    y: Array
    slacks: Array
    smoothing: float
    residual: float = np.inf

    @cached_property
    def misses(self) -> Array:
        """The equations' residuals; for an inequality, g − s."""
        equations = self.equations
        misses = equations.residuals(self.y) + self.smoothing * equations.eased
        misses[equations.paired] -= self.slacks
        return misses


def centred(equations: Equations, y: Array, smoothing: float) -> Trial:
    """A trial near y with μ·s = ε. Each pair keeps its difference μ − g, which says whether it binds."""
    y, paired = y.copy(), equations.paired
    excess = np.maximum(y[paired], 0) - np.maximum(equations.residuals(y)[paired], 0)
    larger = (np.abs(excess) + np.sqrt(excess**2 + 4 * smoothing)) / 2
    y[paired] = np.where(excess > 0, larger, smoothing / larger)
    slacks = np.zeros(len(y))
    slacks[paired] = smoothing / y[paired]
    for limit, unknowns in zip(equations.limits, equations.forces, strict=True):
        if limit.places.shape[1] == 1 and not limit.equality and np.isin(limit.places, equations.controls).all():
            # A control moves off its bound with its slack, though never so far as to near its other bound.
            places, sign = limit.places[:, 0], limit.coefficients[0]
            y[places] = sign * np.maximum(sign * y[places], limit.level + np.minimum(slacks[unknowns], 0.3))
    return Trial(equations, y, slacks[paired], smoothing)


class Linearisation:
    """Newton's matrix at a trial. The slacks are eliminated: (μ·dg + s·dμ)/(μ + s) stands for an inequality."""

    def __init__(self, trial: Trial) -> None:
        self.trial, self.equations = trial, trial.equations
        paired, order = self.equations.paired, self.equations.order
        self.entries = rows, columns, values = self.equations.jacobian(trial.y)
        self.row_factors, self._diagonal = np.ones(len(order)), np.zeros(len(order))
        self.pair_sizes = trial.y[paired] + trial.slacks
        self.row_factors[paired] = trial.y[paired] / self.pair_sizes
        self._diagonal[paired] = trial.slacks / self.pair_sizes
        self._sorted = np.append(order[rows], order), np.append(order[columns], order)
        self._values = values * self.row_factors[rows]

    def factorise(self, damping: float) -> None:
        """With −damping/2·du² added to H. A further ε holds any control that has no effect and no bound."""
        equations, diagonal, point = self.equations, self._diagonal.copy(), self.equations.point
        diagonal[equations.controls] -= (damping + self.trial.smoothing) * equations.shares
        (rows, columns), values = self._sorted, np.append(self._values, diagonal)
        below, above = int((rows - columns).max()), int((columns - rows).max())
        if max(below, above) <= WIDEST_BAND or point.entries == len(point.sizes) ** 2:
            self._solve = _banded_solver(rows, columns, values, (below, above), equations.size)
            return
        try:
            self._solve = splu(sparse.csc_array((values, (rows, columns)), (equations.size,) * 2)).solve
        except RuntimeError:  # It is singular. LAPACK's factors would give NaN.
            self._solve = lambda right: np.full(len(right), np.nan)

    def times(self, vector: Array, absolute: bool = False) -> Array:
        """The equations' Jacobian times a vector."""
        rows, columns, values = self.entries
        products = values * vector[columns]
        return np.bincount(rows, np.abs(products) if absolute else products, len(vector))

    def solve(self, right: Array) -> Array:
        order, sorted_right = self.equations.order, np.empty(len(right))
        sorted_right[order] = right
        solution: Array = self._solve(sorted_right)[order]
        return solution

    def response(self, tilt: Array) -> Array:
        """How the controls move when `tilt` is added to ∂H/∂u. At a maximum they move with it."""
        equations, right = self.equations, np.zeros(self.equations.size)
        right[equations.controls] = -tilt * equations.shares
        moves: Array = self.solve(right)[equations.controls]
        return moves

    def upward_curvature(self, moves: Array) -> float:
        """How the objective curves upwards along the direction that prevails in some moves; zero if it does not."""
        weights, response = self.equations.weights, self.response(moves)
        agreement = weights @ (moves * response).sum(axis=1)
        return float(-agreement / (weights @ (response**2).sum(axis=1))) if agreement < 0 else 0.0


def _banded_solver(
    rows: Array, columns: Array, values: Array, widths: tuple[int, int], size: int
) -> Callable[[Array], Array]:
    # LAPACK's band storage: entry (i, j) is in column j, i − j rows below the diagonal's row.
    height = 2 * widths[0] + widths[1] + 1
    band = np.bincount(columns * height + sum(widths) + rows - columns, values, height * size).reshape(-1, height).T
    factors, pivots, _ = dgbtrf(band, *widths, overwrite_ab=True)
    return lambda right: dgbtrs(factors, *widths, right, pivots)[0]


def solve(trial: Trial, steps: int = MAX_STEPS) -> Trial:
    """Step until every equation holds to about ε of its terms, and each μ·s is near ε. Raises `Stalled`."""
    equations, damping = trial.equations, 0.0
    for _ in range(steps):
        clock.check()
        equations.point.work += len(equations.edges) * max(equations.point.entries / MANY_ENTRIES, 1)
        if equations.point.work > MAX_WORK:
            break
        linear = Linearisation(trial)
        step, damping = _uphill_step(linear, trial, damping / 3)
        trial, share = _stepped(linear, trial, step)
        products = trial.y[equations.paired] * trial.slacks / trial.smoothing
        near_the_path = products.max(initial=0) < SETBACK and share > 1 / 2
        if near_the_path and trial.residual <= max(trial.smoothing, SHOOTING_RESIDUAL / 100):
            return trial
    raise Stalled


def _uphill_step(linear: Linearisation, trial: Trial, damping: float) -> tuple[Array, float]:
    """Newton's step, and the damping that it took for the objective to curve downwards along it.

    Undamped steps are drawn to saddles as much as to maxima, and stick where the two meet.
    """
    equations, right = trial.equations, -trial.misses * linear.row_factors
    right[equations.paired] += (trial.smoothing - trial.y[equations.paired] * trial.slacks) / linear.pair_sizes
    for _ in range(HALVINGS):
        linear.factorise(damping)
        step = linear.solve(right)
        if not (curvature := linear.upward_curvature(step[equations.controls])):
            return step, damping
        damping = 2 * (damping + curvature)
    raise Stalled


def _stepped(linear: Linearisation, trial: Trial, step: Array) -> tuple[Trial, float]:
    """The trial moved by as large a share of the step as keeps μ and s above zero and the residuals in hand."""
    paired, terms = trial.equations.paired, np.maximum(linear.times(trial.y, absolute=True), 1)
    slack_step = (trial.misses + linear.times(step))[paired]
    fall = -min((step[paired] / trial.y[paired]).min(initial=0), (slack_step / trial.slacks).min(initial=0))
    share = TO_BOUNDARY / max(fall, TO_BOUNDARY)
    allowed = max(SETBACK * np.abs(trial.misses / terms).max(), np.sqrt(trial.smoothing))
    for _ in range(HALVINGS):
        moved = replace(trial, y=trial.y + share * step, slacks=trial.slacks + share * slack_step)
        moved.residual = float(np.abs(moved.misses / terms).max())
        if moved.residual <= allowed:
            return moved, share
        share /= 2
    raise Stalled
