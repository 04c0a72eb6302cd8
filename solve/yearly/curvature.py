"""The second-order condition on a yearly NLP: no small change that keeps to the binding limits improves the plan.

The method is that of `checks/second_order.py`. A kink's parts are variables, so a path on a kink is held there.
"""

import numpy as np
from scipy import sparse

from ...models.yearly.recursion import Array
from ..bridge.ipopt import Point
from ..bridge.nlp import Nlp
from ..checks.projection import projector
from ..checks.second_order import BINDING, STEP, highest_curvature


@np.errstate(all="ignore")
def best_change(nlp: Nlp, point: Point, sizes: Array, weights: Array, objective: float) -> tuple[float, Array]:
    """What a change of size `STEP` can gain, relative to the `objective`; and a larger change in that direction."""
    scaling, change = sparse.diags_array(sizes), np.zeros(nlp.n)
    values, slopes = nlp.evaluate(point.x)
    jacobian = sparse.csr_array((slopes, (nlp.first.rows, nlp.first.columns)), (nlp.m + 1, nlp.n))[1:] @ scaling
    norms = np.maximum(abs(jacobian).max(axis=1).toarray().ravel(), 1e-300) if nlp.m else np.zeros(0)
    (lower, upper), levels = nlp.limits.values, np.append(point.x, values[1:])
    held = np.minimum(levels - lower, upper - levels) < BINDING * np.append(sizes, norms)
    free, binding = np.flatnonzero(~held[: nlp.n]), np.flatnonzero(held[nlp.n :])
    if not free.size:
        return 0.0, change
    conditions = (sparse.diags_array(1 / norms) @ jacobian).tocsr()[binding][:, free]
    entries = -nlp.sense * nlp.hessian(point.x, np.append(1, -point.duals)) / objective
    triangle = sparse.csr_array((entries, (nlp.second.rows, nlp.second.columns)), (nlp.n, nlp.n))
    hessian = (scaling @ (triangle + sparse.tril(triangle, -1).T) @ scaling).tocsr()[free][:, free]
    try:
        highest, change[free] = highest_curvature(hessian, projector(conditions, weights[free]), weights[free])
    except (RuntimeError, np.linalg.LinAlgError):
        return np.nan, change
    return max(highest, 0.0) * STEP**2 / 2, 3 * STEP * sizes * change / max(np.abs(change).max(), 1.0)
