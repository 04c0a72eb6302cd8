"""Lay out the grid for a problem, and put prices on its end conditions: a plan's own, or those of the least bound."""

import math
from dataclasses import replace

import numpy as np

from ...models.problem.numeric import Array
from ..results import Trajectory
from .model import GridModel
from .refinement import Estimate, affordable, solve_level
from .space import Space, space_of

FIRMNESS, FIRMER, FIRMNESS_OF_A_RULE = 10.0, 100.0, 1000.0
"""ρ, in units of the objective's size over the square of the state's: with a plan's prices, with prices searched for,
and for a rule. One price suits only one path, so a rule's other paths are held to the condition by ρ alone."""
NO_PRICE = 1e-8
"""A price below this, in units of the objective's size over the state's, is that of a condition that does not bind."""
MOST_TRIALS = 25
"""Coarse grids solved in the search for prices."""


def space_around(model: GridModel, plan: Trajectory, every_stock: bool = False) -> Space:
    """With the plan's sizes, and its multipliers as prices."""
    (x, sizes), prices = _states_and_sizes(model, plan), prices_of(model, plan)
    u = np.array([plan.controls[name] for name in model.problem.controls])
    space = space_of(replace(model, prices=prices), (plan.t, x, u), every_stock)
    firmness = FIRMNESS_OF_A_RULE if every_stock else FIRMNESS
    return _with_prices(space, prices, firmness * (abs(plan.objective) + np.abs(prices) @ sizes))


def _states_and_sizes(model: GridModel, plan: Trajectory) -> tuple[Array, Array]:
    x = np.array([plan.states[name] for name in model.problem.states])
    return x, np.maximum(np.abs(x).max(axis=1), np.abs(np.nan_to_num(model.targets, posinf=0, neginf=0)).max(axis=0))


def prices_of(model: GridModel, plan: Trajectory) -> Array:
    """For each state, the plan's multiplier on its end condition, as a present value."""
    numeric, problem, (x, sizes) = model.numeric, model.problem, _states_and_sizes(model, plan)
    prices, weight = np.zeros(numeric.n), math.exp(-numeric.discount * plan.t[-1])
    for i in model.targeted:
        costate = plan.costates[list(problem.states)[i]]
        if i in model.tallies:  # In present value its costate is constant.
            prices[i] = numeric.sense * costate[0] - model.worth[i]
        else:
            nudge = 1e-6 * (sizes[i] or 1.0)
            nearby = x[:, -1:] + nudge * np.outer(np.arange(numeric.n) == i, [-1, 1])
            terminal_slope = np.diff(numeric.terminal(plan.t[-1], nearby))[0] / (2 * nudge)
            prices[i] = numeric.sense * weight * (costate[-1] - terminal_slope)
    prices = np.clip(np.nan_to_num(prices), *_price_range(model))
    return np.where(np.abs(prices) * sizes <= NO_PRICE * abs(plan.objective), 0, prices)


def space_unaided(model: GridModel, every_stock: bool) -> Space:
    """With no plan to go by, a coarse grid shows the size of things."""
    space = space_of(model, None, every_stock)
    if not affordable(space):
        return space
    pilot = _coarse(space, 0)
    if model.targeted:
        space = with_least_bound(space, pilot.size)
        pilot = _coarse(space, 0)
    if pilot.guess is None or pilot.path.edge_effect > 0:
        return space
    return space_of(space.model, (pilot.path.t, pilot.path.x, pilot.path.u), every_stock)


def with_least_bound(space: Space, value_size: float) -> Space:
    """Search for the prices that give the lowest value. That is convex in them, and its slope is the path's miss."""
    from scipy.optimize import minimize  # The reports import this package for `Rule`, and have no use for SciPy.

    model, targeted, sizes = space.model, space.model.targeted, space.scales.states
    value_size = value_size if 0 < value_size < math.inf else 1.0
    units = (value_size / sizes)[targeted]
    low, high = (ends[targeted] / units for ends in _price_range(model))
    # A price of exactly zero would turn an infinite horizon stationary, and change the scheme in mid-search.
    low, high = np.where(low == 0, NO_PRICE, low), np.where(high == 0, -NO_PRICE, high)
    tried: list[tuple[float, Array]] = []

    def priced(scaled: Array) -> Space:
        prices = np.zeros(model.numeric.n)
        prices[targeted] = scaled * units
        return _with_prices(space, prices, (FIRMNESS_OF_A_RULE if space.every_stock else FIRMER) * value_size)

    def bound(scaled: Array) -> tuple[float, Array]:
        grid = _coarse(priced(scaled), 1)
        if grid.guess is None:
            return math.inf, np.zeros(len(targeted))
        tried.append((grid.policy.value, scaled.copy()))
        misses = [grid.space.model.miss(i, grid.path.x[i, -1]) for i in targeted]
        return grid.policy.value / value_size, np.array(misses) * units / value_size

    start = np.clip(model.prices[targeted] / units + NO_PRICE, low, high)
    if affordable(priced(start)):
        limits = {"maxfun": MOST_TRIALS, "maxls": 8, "ftol": 1e-7}
        minimize(bound, start, jac=True, method="L-BFGS-B", bounds=np.column_stack([low, high]), options=limits)
    best = min(tried, key=lambda trial: trial[0])[1] if tried else start
    return priced(np.where(np.abs(best) > 2 * NO_PRICE, best, 0.0))


def _coarse(space: Space, level: int) -> Estimate:
    policy = solve_level(space, level)
    return Estimate(space, policy, (policy.value,) * (level + 1))


def _price_range(model: GridModel) -> tuple[Array, Array]:
    """A price is negative only against a ceiling, and positive only against a floor."""
    has_floor, has_ceiling = np.isfinite(model.targets)
    return np.where(has_ceiling, -np.inf, 0.0), np.where(has_floor, np.inf, 0.0)


def _with_prices(space: Space, prices: Array, penalty: float) -> Space:
    """`penalty` is twice the cost of missing a gridded state's target by that state's whole size."""
    model = space.model
    firmness = np.where(np.isin(np.arange(len(prices)), model.gridded), penalty / space.scales.states**2, 0.0)
    return replace(space, model=replace(model, prices=prices, firmness=firmness))
