"""The constraints of a user's model that IPOPT is better off without. The answer is still tested against them."""

import numpy as np
from scipy import linalg, sparse

from ...models.problem.numeric import Array
from .nlp import Nlp

MOST_EQUATIONS = 2000
"""Repeats are looked for in a dense matrix."""
DEPENDENT = 1e-10


def needless_rows(nlp: Nlp) -> Array:
    """Marks the rows with no bound, and, if there are more equations than free variables, those that repeat others."""
    lower, upper = nlp.limits.values
    needless = np.append(False, (np.isinf(lower) & np.isinf(upper))[nlp.n :])
    free, equations = np.flatnonzero((lower < upper)[: nlp.n]), 1 + np.flatnonzero((lower == upper)[nlp.n :])
    if 0 < len(free) < len(equations) <= MOST_EQUATIONS:
        anywhere = np.clip(np.random.default_rng(0).uniform(0.5, 1, nlp.n), lower[: nlp.n], upper[: nlp.n])
        slopes = np.nan_to_num(nlp.evaluate(anywhere)[1], nan=1, posinf=1, neginf=-1)
        jacobian = sparse.csr_array((slopes, (nlp.first.rows, nlp.first.columns)), (nlp.m + 1, nlp.n))
        block = jacobian[equations][:, free].toarray()
        for axis in (1, 0):
            block /= np.maximum(np.abs(block).max(axis=axis, keepdims=True), np.finfo(float).tiny)
        triangle, order = linalg.qr(block.T, mode="r", pivoting=True)
        rank = np.count_nonzero(np.abs(np.diag(triangle)) > DEPENDENT)
        needless[equations[order[rank:]]] = True
    return needless
