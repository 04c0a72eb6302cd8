"""From a gradient r to the step d that keeps A·d = 0 and minimises ½ d·M·d − r·d, where M = diag(weights).

With multipliers y, that is M·d + Aᵀ·y = r and A·d = 0.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...models.problem.numeric import Array

Projection = Callable[[Array], Array]

DAMPING = 1e-13
"""Lets the conditions be redundant."""
DENSE = 200
"""A variable in more conditions than this, such as a free final time, would fill the factors if it came early."""
MANY = 2000
"""With more conditions than this, the normal equations are tried first."""
LEAK = 1e-9
"""They square the condition number, and are used only if a step of length one keeps to the conditions this well."""


def projector(conditions: sparse.csr_array, weights: Array) -> Projection:
    if conditions.shape[0] > MANY:
        with suppress(RuntimeError):
            project = _by_normal_equations(conditions, weights)
            step = project(weights * np.random.default_rng(0).standard_normal(len(weights)))
            if np.linalg.norm(conditions @ step) <= LEAK * np.sqrt(weights @ step**2):
                return project
    return _as_it_stands(conditions, weights)


def symmetric_factors(matrix: Any) -> Any:
    """L·D·Lᵀ as far as SuperLU has it, with D on the diagonal of `U`. Raises `RuntimeError` on a pivot of zero."""
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})


def _as_it_stands(conditions: sparse.csr_array, weights: Array) -> Projection:
    count, size = conditions.shape
    below, diagonal = size + np.repeat(np.arange(count), np.diff(conditions.indptr)), np.arange(size + count)
    rows = np.concatenate([below, conditions.indices, diagonal])
    columns = np.concatenate([conditions.indices, below, diagonal])
    values = np.concatenate([conditions.data, conditions.data, weights, np.full(count, -DAMPING)])
    shrink = np.where(np.bincount(rows) > DENSE, 1e-12, 1.0)  # Scaled down, a dense row is pivoted on last.
    factors = splu(sparse.csc_array((shrink[rows] * values, (rows, columns)), (len(diagonal),) * 2))

    def project(gradient: Array) -> Array:
        right = np.zeros(size + count)
        right[:size] = gradient
        step: Array = factors.solve(shrink * right)[:size]
        return step

    return project


def _by_normal_equations(conditions: sparse.csr_array, weights: Array) -> Projection:
    """Eliminate d, but for its dense columns. What is left is a fifth as large, and needs no pivoting."""
    expand, others = _without_weightless(conditions, weights)
    matrix, weights = (others @ expand).tocsc(), weights[weights > 0]
    dense = np.diff(matrix.indptr) > DENSE + 2 * np.median(np.diff(matrix.indptr))
    inverse = np.where(dense, 0, 1 / weights)
    spread, border = (matrix @ sparse.diags_array(inverse)).tocsr(), matrix[:, dense]
    normal = spread @ matrix.T
    normal += sparse.diags_array(DAMPING + np.finfo(float).eps * normal.diagonal())
    factors = symmetric_factors(
        sparse.block_array([[normal, -border], [-border.T, -sparse.diags_array(weights[dense])]])
    )

    def project(gradient: Array) -> Array:
        gradient = gradient @ expand
        prices, own = np.split(factors.solve(np.append(spread @ gradient, -gradient[dense])), [matrix.shape[0]])
        step = inverse * gradient - prices @ spread
        step[dense] = own
        whole: Array = expand @ step
        return whole

    return project


def _without_weightless(conditions: sparse.csr_array, weights: Array) -> tuple[sparse.csr_array, sparse.csr_array]:
    """All the variables from those that have a weight, and the conditions that are left.

    A variable with no weight is a state's rate, and is worked out from the condition that it counts for most in.
    """
    weightless = conditions[:, weights == 0]
    pivots = abs(weightless).argmax(axis=0) if weightless.shape[1] else np.zeros(0, int)
    expand = sparse.eye_array(len(weights), format="csc")[:, weights > 0]
    placed = sparse.eye_array(len(weights), format="csc")[:, weights == 0]
    expand -= placed @ sparse.diags_array(1 / weightless[pivots].diagonal()) @ conditions[pivots] @ expand
    return expand.tocsr(), conditions[np.setdiff1d(np.arange(conditions.shape[0]), pivots)]
