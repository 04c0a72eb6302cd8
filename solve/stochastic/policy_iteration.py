"""Solve c·V − b = G(V) by improving the controls and solving for their value in turn (Howard's method).

G interpolates by limited cubics, so it is not linear even with the controls held. Each value is therefore found by
defect correction: the residual of the accurate equation is fed to the sparse matrix of a plain monotone scheme.
"""

import math
import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator, gcrotmk, splu

from ...models.problem.numeric import Array
from .. import clock
from .axes import Grid
from .choice import Choice
from .stage import Stage

MOST_IMPROVEMENTS = 60
PATIENCE = 8
"""The iteration is given up if this many more improvements do not halve its change."""
FAR = 0.1
"""A correction above this share of the value is taken whole."""
LITTLE = 0.02
"""In discrete time a matrix serves again if no control moved by more than this share of its size."""
_KRYLOV_RESIDUAL = 1e-4
_SPARSE_ROW = 6
"""With two states, a matrix with more entries than this in a row fills in too much to be factorised."""

Linear = Callable[[Array], Array]


class Settled(NamedTuple):
    """`change` is the last iteration's, as a share of the likely states' values."""

    values: Array
    controls: Array
    change: float


def scale_of(grid: Grid, values: Array) -> Array:
    return np.abs(values) + grid.layout.stakes


def settle(stage: Stage, c: float, values: Array, controls: Array | None, enough: float) -> Settled:
    """c·V = G(V), from `values` and `controls`, until an iteration changes the values by less than `enough`."""
    grid, changes, laxity, solve = stage.grid, list[float](), 0.0, None
    for _ in range(MOST_IMPROVEMENTS):
        # The first values are from another grid or are none at all, so their best controls need not be exact.
        choice = stage.improve(values, controls, scale_of(grid, values), laxity, hasty=not changes)
        if controls is None or not stage.model.discrete or moved(stage, controls, choice.controls, LITTLE).any():
            solve = None
        rule = HeldRule(stage, c, values, choice, solve)
        before, values = values, rule.corrected(0.0, values, stage.corrections, enough / 2)
        controls, solve, moves = choice.controls, rule.solve, np.abs(values - before) / scale_of(grid, values)
        change, everywhere = float(moves[grid.in_core].max()), max(float((moves / grid.leniency).max()), laxity)
        changes.append(max(change, laxity))
        laxity = FAR * min(change, FAR) ** 2
        # Far from the likely states a few nodes may flicker for ever.
        if len(changes) > 1 and (not everywhere > enough or max(changes[-2:]) <= enough):
            break
        if len(changes) > 2 * PATIENCE and min(changes[-PATIENCE:]) > min(changes[PATIENCE - 1 : -PATIENCE]) / 2:
            break
    return Settled(values, choice.controls, change)


def moved(stage: Stage, before: Array, after: Array, share: float) -> Array:
    """At which nodes some control changed by more than a share of its size, or a dead end opened or closed."""
    sizes = np.abs(after) + np.reshape(stage.grid.layout.control_sizes, (-1, 1))
    return np.asarray(((np.abs(after - before) > share * sizes) | (np.isnan(after) != np.isnan(before))).any(axis=0))


class HeldRule:
    """A choice that was the best for the values `near`, held. `solve` inverts c − ∂G/∂V, and may be a like one's."""

    def __init__(self, stage: Stage, c: float, near: Array, choice: Choice, solve: Linear | None = None) -> None:
        clock.check()
        self._grid, self._c, self._near, self.choice = stage.grid, c, near, choice
        self._held = stage.hold(choice.controls, near)
        self.solve = solve or _inverse(stage, c, self._held.matrices(), choice.admissible, scale_of(stage.grid, near))

    def corrected(self, b: Array | float, values: Array, shares: Sequence[float], settled: float) -> Array:
        """Towards c·V − b = G(V): take these `shares` of successive corrections, until one is below `settled`."""
        grid, c, alive, first = self._grid, self._c, self.choice.admissible, math.nan
        for share in shares:
            gain = self.choice.value if values is self._near else self._held.apply(values)
            step = self.solve(np.where(alive, gain + b - c * values, c * (grid.layout.ruin - values)))
            sizes = np.abs(step) / scale_of(grid, values + step)
            values = values + (share * step if share < 1 and sizes.max() < FAR else step)
            size = float((sizes / grid.leniency).max())
            # The next improvement will change the values by about the square of this one's change.
            first = size if math.isnan(first) else first
            if not size > max(settled, first * min(first, FAR)):
                break
        return values


def _inverse(stage: Stage, c: float, matrices: list[Any], alive: Array, scale: Array) -> Linear:
    """The inverse of c − (the product of the matrices), in which a dead end's row has c alone."""
    count, first = len(alive), matrices[0]
    if isinstance(first, sparse.dia_array) and len(first.offsets) == 3:
        stage.effort += 15_000
        on, above, below = first.data[0], first.data[1, 1:], first.data[2, :-1]
        # Each row is scaled to a unit diagonal, so that the huge rates beside a vanishing stock cause no pivoting.
        weights = 1 / (c - on * alive)
        factors = lapack.dgttrf(-below * (alive * weights)[1:], np.ones(count), -above * (alive * weights)[:-1])[:-1]
        return lambda r: lapack.dgttrs(*factors, weights * r)[0]
    if stage.grid.small:
        stage.effort += 5000
        dense = reduce(operator.matmul, matrices)
        dense = (dense.toarray() if sparse.issparse(dense) else dense) * scale
        dense *= -(alive / scale)[:, None]
        dense.flat[:: count + 1] += c
        lu, pivots, _ = lapack.dgetrf(dense.T, overwrite_a=True)
        return lambda r: scale * lapack.dgetrs(lu, pivots, r / scale, trans=1)[0]
    matrices = [sparse.diags_array(alive.astype(float)) @ first, *matrices[1:]]
    if len(stage.grid.nodes) == 1 or (len(matrices) == 1 and first.nnz <= _SPARSE_ROW * count):
        matrix = sparse.csc_array(c * sparse.eye_array(count) - reduce(operator.matmul, matrices))
        stage.effort += 20_000 + (25 * count if len(stage.grid.nodes) == 2 else 4 * matrix.nnz)
        order = "NATURAL" if len(stage.grid.nodes) == 1 else "MMD_AT_PLUS_A"
        solve: Linear = splu(matrix, permc_spec=order, diag_pivot_thresh=0).solve
        return solve

    def product(v: Array) -> Array:
        stage.effort += 1000 + sum(matrix.nnz for matrix in matrices) / 20
        return c * v - carried(matrices, v)

    return lambda r: krylov(product, r, scale)


def carried(matrices: list[Any], v: Array) -> Array:
    """The product of the matrices and `v`."""
    for matrix in reversed(matrices):
        v = matrix @ v
    return v


def krylov(product: Linear, r: Array, scale: Array) -> Array:
    """Roughly, the d for which product(d) = r. Each entry's error is measured against `scale`."""
    if not np.isfinite(r).all():
        return r
    scaled = LinearOperator((len(r), len(r)), lambda v: product(scale * v) / scale, dtype=float)
    result: Array = scale * gcrotmk(scaled, r / scale, rtol=_KRYLOV_RESIDUAL, atol=0, m=15, k=10, maxiter=40)[0]
    return result
