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
from .stage import DAMPED, Stage

MOST_IMPROVEMENTS = 60
PATIENCE = 8
"""The iteration is given up if this many more improvements do not halve its change."""
FAR = 0.1
"""A correction above this share of the value is taken whole."""
MUCH = 0.25
"""The controls have changed much if they moved by this share of their size, at this share of the likely nodes."""
SETTLED = 1e-9
"""A correction below this share of the value is not worth another."""
_KRYLOV_RESIDUAL = 1e-4
_SMALL = 300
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


def settle(stage: Stage, c: float, values: Array, controls: Array | None, enough: float) -> Settled:
    """c·V = G(V), from `values` and `controls`, until an iteration changes the values by less than `enough`."""
    changes: list[float] = []
    laxity = FAR if controls is None else 0.0
    for _ in range(MOST_IMPROVEMENTS):
        found = _iteration(stage, c, 0.0, values, controls, stage.corrections, laxity)
        everywhere = float((np.abs(found.values - values) / scale_of(stage.grid, found.values)).max())
        values, controls = found.values, found.controls
        changes.append(max(found.change, laxity))
        everywhere, laxity = max(everywhere, laxity), FAR * min(found.change, FAR) ** 2
        # Far from the likely states a few nodes may flicker for ever.
        if not everywhere > enough or (len(changes) > 1 and max(changes[-2:]) <= enough):
            break
        if len(changes) > 2 * PATIENCE and min(changes[-PATIENCE:]) > min(changes[PATIENCE - 1 : -PATIENCE]) / 2:
            break
    return found


def step_back(stage: Stage, c: float, b: Array, values: Array, controls: Array | None) -> Settled:
    """c·V − b = G(V), from the `values` and `controls` of a moment later.

    One iteration is accurate to second order in the time between, unless the controls change much.
    """
    sizes = np.reshape(stage.grid.layout.control_sizes, (-1, 1))
    for _ in range(MOST_IMPROVEMENTS):
        found = _iteration(stage, c, b, values, controls, (1.0, DAMPED), 0.0)
        if controls is not None:
            moved = np.abs(found.controls - controls) > MUCH * (np.abs(found.controls) + sizes)
            if moved.any(axis=0)[stage.grid.in_core].mean() <= MUCH:
                break
        values, controls = found.values, found.controls
    return found


def _iteration(
    stage: Stage,
    c: float,
    b: Array | float,
    before: Array,
    controls: Array | None,
    shares: Sequence[float],
    laxity: float,
) -> Settled:
    """Improve the controls once, and then take these `shares` of successive corrections."""
    clock.check()
    grid, values, first = stage.grid, before, math.nan
    choice = stage.improve(values, controls, scale_of(grid, values), laxity)
    alive, held = choice.admissible, stage.hold(choice.controls, values)
    solve = _inverse(stage, c, held.matrices(), alive, scale_of(grid, values))
    for share in shares:
        step = solve(np.where(alive, held.apply(values) + b - c * values, c * (grid.layout.ruin - values)))
        size = float(np.max(np.abs(step) / scale_of(grid, values + step)))
        values = values + (share if size < FAR else 1.0) * step
        # The next improvement will change the values by about the square of this one's change.
        first = size if math.isnan(first) else first
        if not size > max(SETTLED, first * min(first, FAR)):
            break
    change = float((np.abs(values - before) / scale_of(grid, values))[grid.in_core].max())
    return Settled(values, choice.controls, change, solve)


def _inverse(stage: Stage, c: float, matrices: list[Any], alive: Array, scale: Array) -> Linear:
    """The inverse of c − (the product of the matrices), in which a dead end's row has c alone."""
    count, first = len(alive), matrices[0]
    if first.format == "dia" and len(first.offsets) == 3:
        stage.effort += 15_000
        below, on, above = (first.diagonal(k) for k in (-1, 0, 1))
        # Each row is scaled to a unit diagonal, so that the huge rates beside a vanishing stock cause no pivoting.
        weights = 1 / (c - on * alive)
        factors = lapack.dgttrf(-below * (alive * weights)[1:], np.ones(count), -above * (alive * weights)[:-1])[:-1]
        return lambda r: lapack.dgttrs(*factors, weights * r)[0]
    if len(stage.grid.nodes) == 1 and count <= _SMALL:
        stage.effort += 5000
        dense = c * np.eye(count) - alive[:, None] * carried(matrices[:-1], matrices[-1].toarray())
        lu, pivots, _ = lapack.dgetrf(dense * scale / scale[:, None])
        return lambda r: scale * lapack.dgetrs(lu, pivots, r / scale)[0]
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
    result: Array = scale * gcrotmk(scaled, r / scale, rtol=_KRYLOV_RESIDUAL, m=15, k=10, maxiter=40)[0]
    return result
