"""Where many mixes of the controls sustain the same stocks and the same maximum, the one to report."""

import numpy as np
from scipy.linalg import null_space, orth
from scipy.optimize import minimize

from .model import ABSENT, Array, Model
from .newton import SAME_ROOT, ZERO, find_roots

NO_EFFECT = 1e-8
"""A mix of scaled controls that moves the equations by less than this share of the most that any does is free."""


def best_mix(model: Model, z: Array, row: int) -> Array:
    """The steady state with the stocks of `z` and its value of one row that pays best within the controls' bounds.

    Only controls that can change without effect are moved. If that cannot bring them within bounds, `z` stands.
    """
    rows = [*model.rest_rows, row]
    (target,), (slopes,) = (part[:, rows] for part in model.evaluate(z[None]))
    if not np.isfinite(slopes).all():
        return z
    free = np.zeros(len(z), bool)
    free[model.n :] = np.abs(null_space(slopes[:, model.n :], NO_EFFECT)).max(axis=1, initial=0) > SAME_ROOT
    if not free.any():
        return z

    def misses(points: Array) -> tuple[Array, Array]:
        values, jacobian = model.evaluate(points)
        return values[:, rows] - target, jacobian[:, rows]

    def placed(controls: Array) -> Array:
        point = z.copy()
        point[free] = controls
        return point[None]

    def loss(controls: Array) -> tuple[float, Array]:
        values, jacobian = model.evaluate(placed(controls))
        return -values[0, model.n], -jacobian[0, model.n, free]

    # Some of the equations repeat others, or do not feel these controls at all, which SLSQP cannot abide.
    effects = np.where(np.abs(slopes[:, free]) > NO_EFFECT * np.abs(slopes).max(), slopes[:, free], 0)
    independent = orth(effects, NO_EFFECT).T
    kept = {
        "type": "eq",
        "fun": lambda controls: independent @ misses(placed(controls))[0][0],
        "jac": lambda controls: independent @ misses(placed(controls))[1][0][:, free],
    }
    low, high = np.array([model.problem.bounds(name) for name in model.names])[free].T / model.sizes[free]
    low = np.where(model.unsigned[free], np.maximum(low, ABSENT), low)
    best = minimize(
        loss,
        np.clip(z[free], low, high),
        jac=True,
        method="SLSQP",
        bounds=list(zip(low, high, strict=True)),
        constraints=[kept] if len(independent) else [],
        tol=ZERO**2,
    )
    inside = (np.arange(len(z)) >= model.n) & ~model.absent(z)
    inside[free] = (low + ZERO < best.x) & (best.x < high - ZERO)
    exact = find_roots(misses, placed(best.x), model.unsigned, inside)
    return np.asarray(exact[0]) if len(exact) else z
