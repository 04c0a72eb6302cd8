"""Solve c·V − b = G(V) by improving the controls and solving for their value in turn (Howard's method).

G interpolates by limited cubics, so it is not linear even with the controls held. Each value is therefore found by
defect correction: the residual of the accurate equation is fed to the sparse matrix of a plain monotone scheme.
"""

import math
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator, gcrotmk, splu

from ...models.problem.numeric import Array
from .. import clock
from .axes import Grid
from .stage import Stage

MOST_IMPROVEMENTS = 60
MOST_CORRECTIONS = 8
SETTLED = 1e-9
"""A correction below this share of the value is not worth another."""
_KRYLOV_RESIDUAL = 1e-4
_SPARSE_ROW = 6
"""With two states, a matrix with more entries than this in a row fills in too much to be factorised."""

Linear = Callable[[Array], Array]


class Settled(NamedTuple):
    """`change` is the last iteration's, as a share of the likely states' values. `solve` inverts c − ∂G/∂V."""

    values: Array
    controls: Array
    change: float
    solve: Linear


def scale_of(grid: Grid, values: Array) -> Array:
    return np.abs(values) + grid.layout.stakes


def settle(stage: Stage, c: float, b: Array | float, values: Array, controls: Array | None, enough: float) -> Settled:
    """Iterate from `values` and `controls` until an iteration changes the values by less than `enough`."""
    grid, was_settled = stage.grid, False
    for _ in range(MOST_IMPROVEMENTS):
        clock.check()
        before, scale = values, scale_of(grid, values)
        choice = stage.improve(values, controls, scale)
        controls, alive, held = choice.controls, choice.admissible, stage.hold(choice.controls)
        solve, first = _inverse(stage, c, held.matrices(), alive, scale), math.nan
        for _ in range(MOST_CORRECTIONS):
            step = solve(np.where(alive, held.apply(values) + b - c * values, c * (grid.layout.ruin - values)))
            values = values + step
            size = float(np.max(np.abs(step) / scale_of(grid, values)))
            # The next improvement will change the values by about the square of this one's change.
            first = size if math.isnan(first) else first
            if not size > max(SETTLED, first * min(first, 0.1)):
                break
        changes = np.abs(values - before) / scale_of(grid, values)
        change = float(changes[grid.in_core].max())
        # Far from the likely states a few nodes may flicker for ever.
        if not changes.max() > enough or (change <= enough and (was_settled or np.ndim(b))):
            break
        was_settled = change <= enough
    assert controls is not None
    return Settled(values, controls, change, solve)


def _inverse(stage: Stage, c: float, matrices: list[Any], alive: Array, scale: Array) -> Linear:
    """The inverse of c − (the product of the matrices), in which a dead end's row has c alone."""
    count, first = len(alive), matrices[0]
    if first.format == "dia" and len(first.offsets) == 3:
        stage.effort += 4000
        below, on, above = (first.diagonal(k) for k in (-1, 0, 1))
        # Each row is scaled to a unit diagonal, so that the huge rates beside a vanishing stock cause no pivoting.
        weights = 1 / (c - on * alive)
        factors = lapack.dgttrf(-below * (alive * weights)[1:], np.ones(count), -above * (alive * weights)[:-1])[:-1]
        return lambda r: lapack.dgttrs(*factors, weights * r)[0]
    matrices = [sparse.diags_array(alive.astype(float)) @ first, *matrices[1:]]
    if len(stage.grid.nodes) == 1 or (len(matrices) == 1 and first.nnz <= _SPARSE_ROW * count):
        matrix = sparse.csc_array(c * sparse.eye_array(count) - reduce(operator.matmul, matrices))
        stage.effort += 20_000 + (100 * count if len(stage.grid.nodes) == 2 else 4 * matrix.nnz)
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
    result: Array = scale * gcrotmk(scaled, r / scale, rtol=_KRYLOV_RESIDUAL, m=15, k=10, maxiter=40)[0]
    return result
