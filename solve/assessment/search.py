"""Maximum likelihood from many starting points, or for many sets of data, at once.

SciPy's optimisers take one problem at a time, and each would pay for a Python loop over the years. Here one such loop
serves every problem still running, which is what makes a bootstrap take a second.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .likelihood import SHAPE, START, K, Likelihood, R
from .production import Array
from .sensitivity import follow_valley, sensitivities

MAX_ITERATIONS = 300
COST_TOLERANCE = 1e-10
"""A search ends when its next step promises less than this gain in log-likelihood."""
ROUGH_TOLERANCE = 1e-6
_LONGEST_STEP = 1.0
_DAMPING_RANGE = (1e-14, 1e10)
_GRID = {R: np.log([0.02, 0.06, 0.12, 0.25, 0.5, 0.9, 1.6]), START: np.log([0.2, 0.5, 1, 2]), SHAPE: np.log([1, 2, 4])}
_SIZES = 120


@dataclass(frozen=True, eq=False)
class Optima:
    """Where each search ended, its negative log-likelihood there, and whether it ended by itself."""

    theta: Array
    cost: Array
    converged: NDArray[np.bool_]


def starting_points(likelihood: Likelihood, lower: Array, upper: Array) -> Array:
    """A grid over growth rate, start and shape, each point with the K that suits it best."""
    axes = [np.unique(np.clip(_GRID.get(i, [lower[i]]), lower[i], upper[i])) for i in range(len(lower))]
    sizes = np.unique(np.linspace(lower[K], upper[K], _SIZES))
    grid = np.repeat(np.array(list(itertools.product(*axes)))[:, None], len(sizes), axis=1)
    grid[..., K] = sizes
    cost = likelihood.cost(likelihood.residuals(grid, likelihood.observed))
    return np.asarray(grid[np.arange(len(grid)), cost.argmin(axis=1)])


class _Point(NamedTuple):
    """Where the searches stand, with a row for each. Residuals and Jacobian are in units of σ."""

    theta: Array
    cost: Array
    residuals: Array
    jacobian: Array
    precision: Array
    """The sum of 1/σ², which is the scale of the curvature."""
    path: Array
    path_slopes: Array


def minimise(
    likelihood: Likelihood,
    starts: Array,
    observed: Array,
    lower: Array,
    upper: Array,
    *,
    rough: bool = False,
    goal: float = np.inf,
) -> Optima:
    """Levenberg-Marquardt within bounds. Data and bounds are shared, or have a row for each start.

    A `rough` search is for a test or an interval, which needs fewer digits than an estimate. A search is given up
    if, at its present pace, its cost would not come down to `goal` in all the steps allowed.
    """
    tolerance, free = ROUGH_TOLERANCE if rough else COST_TOLERANCE, likelihood.free
    observed = np.broadcast_to(observed, (len(starts), observed.shape[-1]))
    lower, upper = (np.broadcast_to(bound, starts.shape) for bound in (lower, upper))
    best = _linearise(likelihood, starts.copy(), observed)
    damping = np.full(len(starts), 1e-3)
    rows = np.flatnonzero(np.isfinite(best.cost))
    for _ in range(MAX_ITERATIONS):
        here = _Point(*(part[rows] for part in best))
        at_lower, at_upper = (here.theta <= lower[rows])[:, free], (here.theta >= upper[rows])[:, free]
        step, promised = _bounded_step(here, at_lower, at_upper, damping[rows])
        worthwhile = np.maximum(tolerance, (here.cost - goal) / MAX_ITERATIONS)
        going = (promised > worthwhile) & (damping[rows] < _DAMPING_RANGE[1])
        rows, step, promised = rows[going], step[going], promised[going]
        if not len(rows):
            break
        theta = best.theta[rows]
        theta[:, free] += step
        expected = best.path[rows] + np.einsum("nyi,ni->ny", best.path_slopes[rows], step)
        theta = follow_valley(likelihood, np.clip(theta, lower[rows], upper[rows]), expected, lower[rows], upper[rows])
        trial = _linearise(likelihood, theta, observed[rows])
        gain = (best.cost[rows] - trial.cost) / promised
        for kept, new in zip(best, trial, strict=True):
            kept[rows[gain > 0]] = new[gain > 0]
        # Nielsen's rule: damp more when a step keeps little of its promise, or it would bounce across the valley.
        change = np.where(gain > 0, np.maximum(1 / 5, 1 - (2 * np.clip(gain, 0, 1) - 1) ** 3), 5)
        damping[rows] = np.maximum(damping[rows] * change, _DAMPING_RANGE[0])
    converged = np.isfinite(best.cost)
    converged[rows] = False
    return Optima(best.theta, best.cost, converged)


def _linearise(likelihood: Likelihood, theta: Array, observed: Array) -> _Point:
    biomass, measured = likelihood.biomass(theta)
    residuals = likelihood.centred(likelihood.log_ratios(biomass, measured, observed))
    weights = likelihood.variances(residuals) ** -0.5
    path = np.log(biomass.T)
    slopes = sensitivities(likelihood, theta, path, likelihood.free)
    jacobian = -likelihood.centred(slopes.measured[:, likelihood.year].swapaxes(1, 2)) * weights[:, None]
    cost = np.where(np.isfinite(jacobian).all(axis=(1, 2)), likelihood.cost(residuals), np.inf)
    return _Point(theta, cost, residuals * weights, jacobian, (weights**2).sum(axis=1), path, slopes.path)


def _bounded_step(
    here: _Point, at_lower: NDArray[np.bool_], at_upper: NDArray[np.bool_], damping: Array
) -> tuple[Array, Array]:
    """The damped Gauss-Newton step, holding what it would push through a bound, and the fall in cost it promises."""
    held = at_lower & at_upper
    while True:
        # The normal equations would square a condition number that a narrow valley takes to 1e10.
        left, sizes, right = np.linalg.svd(here.jacobian * ~held[..., None], full_matrices=False)
        along = np.einsum("nij,nj->ni", right, here.residuals)
        filters = sizes / (sizes**2 + (damping * here.precision)[:, None])
        step = -np.einsum("nij,nj->ni", left, filters * along) * ~held
        outward = (at_lower & (step < 0)) | (at_upper & (step > 0))
        if not outward.any():
            break
        held = held | outward
    moves = np.concatenate([step, np.einsum("nyi,ni->ny", here.path_slopes, step)], axis=1)
    share = _LONGEST_STEP / np.maximum(_LONGEST_STEP, np.abs(moves).max(axis=1, keepdims=True, initial=0))
    taken = share * sizes * filters
    return share * step, (along**2 * taken * (1 - taken / 2)).sum(axis=1)
