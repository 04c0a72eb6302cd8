"""Whether the records determine the model, judged from the likelihood alone.

A parameter is determined when the likelihood has a peak in it and falls away on both sides. So each is pinned in turn
at the ends of its range, with the others fitted afresh, and the loss of likelihood is held against the χ² distribution.
None of this depends on the units of the data or on the bootstrap.
"""

import math
from statistics import NormalDist

import numpy as np

from ..results import Check
from .likelihood import NAMES, SHAPE, START, K, Likelihood, R
from .production import LEAST_STOCK, Array
from .search import MAX_ITERATIONS, Optima, minimise, starting_points
from .sensitivity import sensitivities

SPARE_VALUES = 3
"""Index values needed beyond the parameters fitted. With fewer, a t-distributed error has no finite variance."""
PEAK_LEVEL = 0.5
"""With a p-value above this at the end of the range, not even the 50% likelihood interval is closed."""
SIGNIFICANCE = 0.05
DECISIVE_LOSS = 10.0
"""A loss of log-likelihood with a p-value under 1e-5. Beyond it the p-value need only be rough."""
GREATEST_SENSITIVITY = 1e12
"""Of ln B to ln K. A float's last digit in K then moves the biomass by 0.1%."""
HIGH_START = 1.5
"""An unfished stock scatters about K, but half as much again suggests early catch rates that fell by themselves."""
RIVAL_RATIO = 1.25
"""A second peak is worth a warning when its MSY differs by this factor."""

_ENDS = {
    (R, 0): ("r runs to zero: a stock that never grows fits as well", "The index needs years in which it recovers."),
    (R, 1): ("r runs to its upper limit: the stock would renew itself within the year", "A longer series would help."),
    (K, 1): (
        "K runs to infinity: the catches leave no trace that can be told from chance in the index",
        "It needs years of both heavy and light fishing.",
    ),
}


def diagnose(likelihood: Likelihood, optima: Optima) -> tuple[list[Check], list[str]]:
    """The checks that a fit must pass, each with what its failure means, and the warnings that it deserves."""
    best = int(optima.cost.argmin())
    theta, cost = optima.theta[best], optima.cost[best]
    values, needed = len(likelihood.observed), likelihood.unknowns + SPARE_VALUES
    few = f"There are {values} index values, and {likelihood.unknowns} parameters need at least {needed}."
    checks = [Check("index values needed", needed, values, few)]
    # An unlimited stock is the error that does harm, so it must be ruled out, and not merely be less likely. The test
    # is one-sided, as 1/K cannot be negative.
    p_values = _p_values(likelihood, theta, cost)
    other_start = "" if likelihood.model.start is None else " If the stock was already fished, try --start estimate."
    for end, (fault, cure) in _ENDS.items():
        name = f"p-value of {('the least', 'the greatest')[end[1]]} {NAMES[end[0]]}"
        value, limit = (p_values[end] / 2, SIGNIFICANCE) if end[0] == K else (p_values[end], PEAK_LEVEL)
        checks.append(Check(name, value, limit, f"{fault}. {cure}{other_start * (end[0] == K)}"))
    cures = {START: "Fix it, with --start 1 if the records begin with the fishery.", SHAPE: "Fix it with --shape."}
    for k in sorted(cures.keys() & set(likelihood.free)):
        stuck = not likelihood.lower[k] < theta[k] < likelihood.upper[k]
        value = math.exp(theta[k]) - (k == SHAPE)
        fault = (
            f"{NAMES[k]} runs to {value:.2g}, the end of its range, and takes r to {math.exp(theta[R]):.2g}. {cures[k]}"
        )
        checks.append(Check(f"{NAMES[k]} at the end of its range", float(stuck), 0, fault))
    unsettled = (
        f"The search had not settled after {MAX_ITERATIONS} steps, which is the mark of a ridge in the likelihood."
    )
    checks.append(Check("search unsettled", float(not optima.converged[best]), 0, unsettled))
    checks += _brink(likelihood, theta)
    if not all(check.passed for check in checks):
        return checks, []
    return checks, [*_weak_spots(likelihood, theta, p_values), *_rivals(likelihood, optima), *_runs(likelihood, theta)]


def _brink(likelihood: Likelihood, theta: Array) -> list[Check]:
    """A search can also end against the collapse of the stock, where the likelihood is cut off and has no peak."""
    path = np.log(likelihood.biomass(theta)[0])
    emptied = "The best fit has the last catch all but empty the stock. Check the last years' catches and index values."
    sensitivity = np.abs(sensitivities(likelihood, theta[None], path[None], np.array([K])).path).max()
    knife_edge = "The fitted history is so unstable that rounding error decides it. Fit fewer years, with --years."
    return [
        Check("K over the last biomass", math.exp(theta[K] - path[-1]), 1 / LEAST_STOCK, emptied),
        Check("sensitivity of the biomass to K", float(sensitivity), GREATEST_SENSITIVITY, knife_edge),
    ]


def _p_values(likelihood: Likelihood, theta: Array, cost: float) -> dict[tuple[int, int], float]:
    """The likelihood-ratio p-value of each end of each free parameter's range, all in one search."""
    ends = [*_ENDS, *((k, side) for k in (START, SHAPE) if k in likelihood.free for side in (0, 1))]
    starts, lowers, uppers, owners = [], [], [], []
    for n, (k, side) in enumerate(ends):
        lower, upper = likelihood.lower.copy(), likelihood.upper.copy()
        lower[k] = upper[k] = (lower, upper)[side][k]
        points = starting_points(likelihood, lower, upper)
        if lower[k] == theta[k]:
            points = theta[None]  # The best fit is at this end already.
        starts += list(points)
        lowers += [lower] * len(points)
        uppers += [upper] * len(points)
        owners += [n] * len(points)
    bounds = np.array(lowers), np.array(uppers)
    pinned = minimise(likelihood, np.array(starts), likelihood.observed, *bounds, rough=True, goal=cost + DECISIVE_LOSS)
    return {end: _p_value(pinned.cost[np.equal(owners, n)].min() - cost) for n, end in enumerate(ends)}


def _p_value(lost_likelihood: float) -> float:
    """P(χ²₁ > twice the loss of log-likelihood)."""
    return math.erfc(math.sqrt(max(lost_likelihood, 0)))


def _weak_spots(likelihood: Likelihood, theta: Array, p_values: dict[tuple[int, int], float]) -> list[str]:
    doubts = {
        R: "r is weakly determined: its 95% likelihood interval reaches the end of its range, so MSY is uncertain too.",
        START: "The starting biomass is weakly determined; compare a fit with --start 1.",
        SHAPE: "The shape is weakly determined, and B_MSY with it; compare fits with --growth schaefer and fox.",
    }
    warnings = [text for k, text in doubts.items() if max(p_values.get((k, side), 0) for side in (0, 1)) > SIGNIFICANCE]
    if likelihood.model.start is None and (start := math.exp(theta[START])) > HIGH_START:
        warnings.append(
            f"The fitted B0 is {start:.2f} times K, well above an unfished stock; compare a fit with --start 1."
        )
    return warnings


def _rivals(likelihood: Likelihood, optima: Optima) -> list[str]:
    order = optima.cost.argsort()
    msy = likelihood.stock(optima.theta).msy
    for k in order[1:]:
        plausible = optima.converged[k] and _p_value(optima.cost[k] - optima.cost[order[0]]) > SIGNIFICANCE
        if plausible and abs(math.log(msy[k] / msy[order[0]])) > math.log(RIVAL_RATIO):
            return [
                f"The likelihood has a second peak, nearly as high, with MSY {msy[k] / msy[order[0]]:.2g} times this."
            ]
    return []


def _runs(likelihood: Likelihood, theta: Array) -> list[str]:
    """Test the correlation of each residual with the next year's, which the likelihood takes to be zero."""
    residuals = likelihood.residuals(theta, likelihood.observed)
    scaled = residuals / np.sqrt(likelihood.variances(residuals))
    neighbours = (np.diff(likelihood.year) == 1) & (np.diff(likelihood.index) == 0)
    products = (scaled[1:] * scaled[:-1])[neighbours]
    if products.sum() <= NormalDist().inv_cdf(1 - SIGNIFICANCE) * math.sqrt(len(products)):
        return []
    return [
        f"The residuals come in runs (year-to-year correlation {products.mean():.2f}): something that the model lacks "
        "moves the index, and the intervals are too narrow."
    ]
